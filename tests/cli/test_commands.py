import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.cli import app, encoding, main, output, parsing
from tests.calibration.markets import nig_returns
from tests.pricing.oracles import black

PRICE = ("price", "--spot", "100", "--strike", "100", "--maturity", "1", "--model")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds a smile, and gives its status, output and errors."""

    def command(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(arguments)
        return exit.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app.compiling, "use_compilation_cache", lambda: None)
    Path("smile.csv").write_text("days,strike,spot,rate,iv\n73,90,100,0,24%\n73,110,100,0,20%\n73,120,100,0,N/A\n")
    return command


def test_synthetic_quotes_are_calibrated_compared_drawn_and_saved(run):
    assert run("synthetic-quotes", "quotes.csv", "--model", "brownian(0.25)", "--noise", "0")[0] == 0
    assert Path("quotes.csv").read_text().startswith("Synthetic quotes")
    # The first model ends where it starts, so the second must come out on top.
    models = "-m", "brownian(0.4), brownian(0.25)", "--max-steps", "0", "--days", "365:", "--moneyness", "0.6:"
    status, out, err = run("calibrate", "quotes.csv", *models, "--json", "--plot", "fit.png", "--save", "best.json")
    found = json.loads(out)
    assert (status, found["quotes"]) == (0, 15)
    assert [(one["name"], one["converged"]) for one in found["results"]] == [("Brownian (2)", 1), ("Brownian (1)", 0)]
    assert found["results"][1]["rmse"] == pytest.approx(0.15)
    assert jl.load_model("best.json").sigma == pytest.approx(0.25)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "Calibrating" in err


def test_tables_account_for_the_fit_and_the_dropped_rows(run):
    status, out, _ = run("calibrate", "smile.csv", "-m", "brownian(0.3)", "--list-dropped")
    assert status == 0
    assert "smile.csv, line 4: missing value" in out
    assert "RMSE 0.020000. Converged" in out
    assert ["sigma", "0.22", "0.02"] in [line.split() for line in out.splitlines()]
    out = run("calibrate", "smile.csv", "-m", "brownian(0.3)", "--by-expiry")[1]
    assert ["73", "2", "0.22", "0.0004", "0.020000", "yes"] in [line.split() for line in out.splitlines()]


def test_a_fit_that_does_not_converge_fails_and_is_not_saved(run):
    status, out, _ = run("calibrate", "smile.csv", "-m", "brownian(0.9)", "--max-steps", "0", "--save", "model.json")
    assert status == 3
    assert "--max-steps" in out
    assert not Path("model.json").exists()


def test_fit(run):
    prices = 100 * np.exp(np.cumsum([0, *nig_returns()]))
    np.savetxt("prices.csv", prices, header="close", comments="")
    found = json.loads(run("fit", "prices.csv", "-m", "nig", "--dt", "1/252", "--json")[1])["results"][0]
    daily = jl.fit(jl.NIG, nig_returns())
    assert found["log_likelihood"] == pytest.approx(float(daily.log_likelihood), abs=1e-6)
    assert found["parameters"]["delta"] == pytest.approx(252 * float(daily.model.delta), rel=1e-5)
    assert f"{daily.aic:.4f}" in run("fit", "prices.csv", "-m", "nig")[1]


@pytest.mark.parametrize(
    ("options", "loss"),
    [((), 0.02**2), pytest.param(("--robust", "0.02"), 2 * 0.02**2 * (2**0.5 - 1), marks=pytest.mark.slow)],
)
def test_calibrate_says_what_it_assumed_and_tabulates_its_loss(run, options, loss):
    rows = [
        f"2024-03-05,{days},{strike},100,0.05,0.01,{vol}"
        for days in (73, 365)
        for strike, vol in ((90, 0.24), (110, 0.2))
    ]
    Path("surface.csv").write_text("\n".join(["date,days,strike,spot,rate,dividend,iv", *rows]))
    out = run("calibrate", "surface.csv", "-m", "brownian(0.22)", "--max-steps", "0", *options)[1]
    lines = [line.split() for line in out.splitlines()]
    assert "Quoted on 2024-03-05, at a spot of 100" in out
    assert ["365", "104.08108", "5.000%"] in lines
    assert ["365", "2", f"{loss:.6g}"] in lines


def test_a_calibrated_model_has_the_risk_neutral_density(run):
    Path("smile.csv").write_text("days,strike,spot,rate,dividend,iv\n73,90,100,0.05,0.01,0.2\n73,110,100,0.05,0.01,0.2")
    run("calibrate", "smile.csv", "-m", "brownian(0.3)", "--save", "model.json")
    for options, carry in (((), 0.04), (("--rate", "0.1"), 0.1)):
        found = json.loads(run("density", "-m", "model.json", "-t", "2", "-x", "-1:1:4", "--json", *options)[1])
        law = stats.norm(2 * (carry - 0.02), 0.2 * 2**0.5)
        assert found["results"][0]["cdf"] == pytest.approx(law.cdf(found["x"]), abs=1e-7)


@pytest.mark.parametrize(
    ("step", "options", "rows_in_year"),
    [("B", (), 252), ("B", ("--dt", "1/250"), 250), ("D", (), 365), ("ME", (), 12), (None, (), 252)],
)
def test_a_fitted_model_is_priced_in_its_own_unit_of_time(run, step, options, rows_in_year):
    prices = pd.Series(np.exp([0, 0.01] * 10 + [0]), pd.date_range("2024", periods=21, freq=step or "D"), name="close")
    prices.to_csv("prices.csv", index=bool(step))
    assert run("fit", "prices.csv", "-m", "brownian", "--save", "model.json", *options)[0] == 0
    unit = () if step else ("--time-unit", "1/252")
    if unit:
        assert "--time-unit" in run(*PRICE, "model.json")[2]
    found = json.loads(run(*PRICE, "model.json", "--rate", "0.05", "--json", *unit)[1])["results"][0]["price"]
    assert found == pytest.approx([np.exp(-0.05) * black(100 * np.exp(0.05), 100, 0.01 * rows_in_year**0.5, -1)])


def test_users_text_stays_text(run):
    Path("date=1").mkdir()
    Path("date=1/spot=2.csv").write_text("days,strike,iv\n30,90,0.2\n30,\x1b[2J,0.2\nx")
    assert "date=1/spot=2.csv has no spot" in (err := run("calibrate", "./date=1/spot=2.csv", "-m", "nig")[2])
    assert err.endswith("Pass --spot.\n")
    Path("names.csv").write_text("date,ticker,close\n2024-01-02,rate=1 \x1b[2J,1\n2024-01-02,B,9\n2024-01-03,B,8")
    assert (
        """rows of "rate=1 \\x1b[2J", "B". Choose one, as --ticker 'rate=1 \\x1b[2J'."""
        in run("fit", "names.csv", "-m", "nig")[2]
    )


def test_columns_are_named_on_the_command_line(run):
    Path("own.csv").write_text("days,Level,spot,rate,Sigma BS\n73,90,100,0,24%\n73,110,100,0,20%")
    assert "Pass --columns strike=HEADING." in run("calibrate", "own.csv", "-m", "nig")[2]
    assert (
        "RMSE 0.020000"
        in run("calibrate", "own.csv", "-m", "bs(0.3)", "--columns", "strike=Level,implied_vol=Sigma BS")[1]
    )


def test_price_from_a_saved_model(run):
    jl.save_model(jl.Brownian(0.2), "model.json")
    assert "10.450584" in run(*PRICE, "model.json", "--rate", "0.05", "--kind", "call")[1]
    assert json.loads(run(*PRICE, "bs(0.2)", "--json")[1])["results"][0]["price"] == pytest.approx([7.9655675])


def test_density(run):
    found = json.loads(run("density", "-m", "brownian(2)", "-t", "1/4", "-x", "-1:1:3,2.5", "--json")[1])
    assert found["x"] == [-1, 0, 1, 2.5]
    assert found["results"][0]["density"] == pytest.approx(stats.norm.pdf(found["x"]))
    assert found["results"][0]["cdf"] == pytest.approx(stats.norm.cdf(found["x"]))


def test_models_are_spelled_in_several_ways():
    found = parsing.models(["variance-gamma,CGMY", "bs + nig", "nig(15, -5, delta=0.5) + brownian(1e-2)"])
    found = [recorded.model for recorded in found]
    assert found[:3] == [(jl.VarianceGamma,), (jl.CGMY,), (jl.Brownian, jl.NIG)]
    assert repr(found[3]) == repr(jl.NIG(15, -5, 0.5) + jl.Brownian(0.01))
    assert len(parsing.models(["all"])) == 7


def test_models_are_made_of_models():
    nig, words = jl.NIG(10, -3, 0.4), "nig(10, -3, 0.4)"
    for word, X in {
        "heston,bates": (jl.Heston,),
        "heston(0.04, 2, 0.04, 0.3, rho=-0.6)": jl.Heston(0.04, 2, 0.04, 0.3, -0.6),
        f"sato({words} + bs(0.1), 0.5)": jl.Sato(nig + jl.Brownian(0.1), 0.5),
        f"time-changed({words}, clock=cir(1, 2, 3))": jl.TimeChanged(nig, jl.CIR(1, 2, 3)),
        f"piecewise([{words}, bs(0.1)], [0.5])": jl.Piecewise([nig, jl.Brownian(0.1)], [0.5]),
    }.items():
        assert repr(parsing.models([word])[0].model) == repr(X)


def test_price_on_curves_in_a_model_s_own_unit_of_time(run):
    curves = "--rate", "1/2=0.01,2=0.04", "--dividend", "1=0.02", "--time-unit", "1/4"
    found = json.loads(run(*PRICE, "bs(0.1)", *curves, "--json")[1])["results"][0]["price"]
    assert found == pytest.approx([np.exp(-0.03) * black(100 * np.exp(0.01), 100, 0.2, -1)])


@pytest.mark.exhaustive
def test_price_of_an_asian_and_a_lookback_in_a_model_s_own_unit_of_time(run):
    def price(*options):
        common = "price", "-m", "bs(0.1)", "--spot", "100", "--maturity", "1", "--time-unit", "1/4", "--json"
        return json.loads(run(*common, *options)[1])["results"][0]["price"]

    spread = 0.04 / 12
    geometric = black(np.sqrt(90 * 100) * np.exp(spread / 2 - 0.005), 100, np.sqrt(spread), -1)
    terms = "--strike", "100", "--so-far", "90", "--past", "1"
    assert price("--asian", "--geometric", *terms) == pytest.approx([geometric])
    assert price("--lookback", "--dates", "1", "--extreme", "110") == pytest.approx([black(100, 110, 0.2, -1)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--strike", "1", "--asian", "--lookback"), "--asian does not go with --lookback"),
        (("--strike", "1", "--so-far", "1"), "--so-far needs --asian"),
        (("--asian",), "--strike is missing"),
    ],
)
def test_price_refuses_terms_that_make_no_contract(run, options, message):
    status, _, err = run("price", "-m", "bs(0.2)", "--spot", "1", "--maturity", "1", *options)
    assert status and message in err


@pytest.mark.exhaustive
def test_price_with_a_cash_dividend(run):
    # Just before the maturity, it only raises the strike.
    paid = "--cash-dividend", "0.999999=5", "--time-unit", "1/4", "--kind", "call"
    found = json.loads(run(*PRICE, "bs(0.1)", *paid, "--json")[1])["results"][0]["price"]
    assert found == pytest.approx([black(100, 105, 0.2, 1)], abs=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "model",
    [
        "heston(0.04, 2, 0.04, 0, -0.6)",
        "timechanged(bs(0.2, 1), cir(1, 1, 0))",
        "sato(bs(0.2, 1), 0.5)",
        "piecewise([bs(0.1, 1), bs(0.2645751311)], [1])",
    ],
)
def test_risk_neutral_densities_of_models_that_are_normal_in_disguise(run, model):
    found = json.loads(run("density", "-m", model, "-t", "2", "--rate", "0.1", "--json")[1])
    assert found["results"][0]["cdf"] == pytest.approx(stats.norm(0.16, 0.08**0.5).cdf(found["x"]), abs=1e-7)


@pytest.mark.exhaustive
def test_heston_is_recovered_drawn_and_saved(run):
    assert run("synthetic-quotes", "quotes.csv", "-m", "heston(0.04, 2, 0.06, 0.5, -0.6)", "--noise", "0")[0] == 0
    search = "-m", "heston", "--fix", "kappa=2", "--bound", "rho=-0.9:0"
    assert run("calibrate", "quotes.csv", *search, "--save", "model.json", "--plot", "fit.png")[0] == 0
    X = jl.load_model("model.json")
    assert [X.v0, X.kappa, X.theta, X.sigma, X.rho] == pytest.approx([0.04, 2, 0.06, 0.5, -0.6], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("calibrate", "absent.csv", "-m", "nig"), "absent.csv: No such file"),
        (("calibrate", "smile.csv", "-m", "sabr"), "is not a model"),
        (("calibrate", "smile.csv", "-m", "sato"), 'even as a start: "sato(nig'),
        (("calibrate", "smile.csv", "-m", "sato(nig, 0.5)"), "values for its parts too"),
        ((*PRICE, "cir(1, 1, 1)"), "a clock in place of a process"),
        ((*PRICE, "heston"), 'needs values, as in "heston(0.04'),
        ((*PRICE, "heston(0.04, 2, 0.04, 0.3, -2)"), "rho must be"),
        ((*PRICE, "bs(0.2)", "--rate", "1=0.02,0.5=0.01"), "times must"),
        ((*PRICE, "bs(0.2)", "--cash-dividend", "2"), "such as 0.25=1.5"),
        ((*PRICE, "bs(0.2)", "--cash-dividend", "0.5=-1"), "Each amount"),
        (("calibrate", "smile.csv", "-m", "cgmy", "--fix", "Y=3"), "Y must be less than 2"),
        (("calibrate", "smile.csv", "-m", "cgmy", "--bound", "Y"), "such as Y=0:1"),
        (("calibrate", "smile.csv", "-m", "nig", "--days", ":7"), "leaves no quote"),
        (("calibrate", "smile.csv", "-m", "nig", "--loss", "spread"), "Use --loss vega"),
        (("calibrate", "smile.csv", "-m", "nig", "--save", "smile.csv"), "overwrite the data"),
        (("calibrate", "smile.csv", "-m", "nig", "--plot", "fit.doc"), "picture format"),
        (("calibrate", "smile.csv", "-m", "nig", "--plot", "absent/fit.png"), "folder that exists"),
        (("synthetic-quotes", "smile.csv"), "does not hold synthetic quotes"),
        ((*PRICE, "cgmy"), "needs values"),
        ((*PRICE, "nig(1, 2)"), "takes alpha, beta, delta"),
        ((*PRICE, "nig(len('a'), 0, 1)"), "plain numbers"),
        ((*PRICE, "cgmy(1, 5, 0.5, 0.5)"), "finite forward"),
        (("density", "-m", "bs(1)", "-x", "one"), 'got "one"'),
    ],
)
def test_an_error_is_one_line_with_its_remedy(run, arguments, message):
    status, _, err = run(*arguments)
    assert status == 1
    assert err.splitlines()[-1].startswith("Error: ")
    assert message in err


def test_an_ambiguity_names_the_option(run):
    Path("prices.csv").write_text("date,close\n01/02/2024,1\n01/03/2024,2")
    assert "Pass --day-first or --month-first." in run("fit", "prices.csv", "-m", "nig")[2]


@pytest.mark.parametrize("command", ["", "calibrate", "density", "fit", "paper", "price", "synthetic-quotes"])
@pytest.mark.parametrize("codec", ["cp1252", "ascii"])
def test_help_is_printed_in_any_encoding(command, codec, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), codec, write_through=True))
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert b"Usage" in stream.buffer.getvalue()


def test_a_table_spells_out_what_its_stream_lacks_and_stays_aligned(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    encoding.spell_out_what_streams_lack()
    output.print_table("Mijatović, √(2π)", ["case", "Δ"], [["σ² > 0, λ = 0", "1"], ["±3⁻ᵏ", "2"]])
    title, heading, _, *rows = stream.buffer.getvalue().decode("cp1252").strip().splitlines()
    assert title == "Mijatovic, sqrt(2pi)"
    assert [row.rsplit(None, 1)[0].strip(" |") for row in rows] == ["sigma² > 0, lambda = 0", "±3^-k"]
    assert len({len(line) for line in (heading, *rows)}) == 1


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "typer", None)
    with pytest.raises(SystemExit, match=r"pip install 'jaxlevy\[cli\]'"):
        main([])


@pytest.mark.skipif(sys.platform != "linux", reason="the cache is redirected by a variable of Linux")
def test_a_new_process_imports_no_extra_then_works_in_float64_and_fills_and_mends_the_cache(tmp_path):
    script = (
        "import sys, jaxlevy; assert not {'matplotlib', 'pandas', 'typer', 'rich'} & set(sys.modules); "
        "from jaxlevy.cli import main; main()"
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", script, *PRICE, "bs(0.2)", "--json"]
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    assert json.loads(done.stdout)["results"][0]["price"] == pytest.approx([200 * stats.norm.cdf(0.1) - 100], abs=1e-10)
    entry = max((tmp_path / "jaxlevy").glob("*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(damaged := entry.read_bytes()[:100])
    again = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    assert (again.stdout, again.stderr) == (done.stdout, done.stderr)
    assert len(entry.read_bytes()) > len(damaged)
