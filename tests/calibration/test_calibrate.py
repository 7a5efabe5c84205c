import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxlevy as jl
from jaxlevy.calibration.calibrate import _kernel
from jaxlevy.calibration.coordinates import Coordinates
from jaxlevy.calibration.parameters import parameters
from jaxlevy.pricing.european import draft_price
from jaxlevy.processes.martingale import require_exponential_moment
from tests.calibration.markets import DATA, MARKET, NIG, errors, needs_data, surface, values


@pytest.mark.parametrize("X", [NIG, jl.NIG(4, -3, 0.2), jl.NIG(40, 10, 2.5), jl.NIG(3, 1.9, 0.1)], ids=repr)
def test_the_class_alone_recovers_a_model(X):
    result = jl.calibrate(jl.NIG, surface(X))
    assert result.converged
    assert result.rmse < 1e-9
    np.testing.assert_allclose(values(result), [X.alpha, X.beta, X.delta], rtol=1e-6)


def test_optimum_residuals_and_errors_agree_with_scipy():
    quotes = surface(noise=0.02)
    result = jl.calibrate(jl.NIG, quotes)
    best, covariance = optimize.curve_fit(
        lambda _, *point: surface(jl.NIG(*point)).implied_vol, None, quotes.implied_vol, [15, -5, 0.5], ftol=1e-13
    )
    np.testing.assert_allclose(values(result), best, rtol=1e-5)
    np.testing.assert_allclose(errors(result), np.sqrt(np.diag(covariance)), rtol=1e-4)
    np.testing.assert_allclose(result.residuals, surface(result.model).implied_vol - quotes.implied_vol, atol=1e-10)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(result.residuals**2)))
    assert "NIG: RMSE" in str(result)


def test_new_quotes_of_a_similar_number_compile_nothing():
    jl.calibrate(jl.NIG, surface())
    before = _kernel._cache_size()
    jl.calibrate(jl.NIG, surface(noise=0.01)[:99], max_steps=50)
    assert _kernel._cache_size() == before


def test_a_search_cut_short_says_so():
    result = jl.calibrate(jl.NIG, surface(), max_steps=1)
    assert not result.converged
    assert "max_steps" in result.message


def test_a_quote_of_weight_zero_is_ignored():
    clean = surface()
    spoiled = eqx.tree_at(lambda q: q.implied_vol, clean, clean.implied_vol + 0.5 * (np.arange(104) == 7))
    result = jl.calibrate(jl.NIG, spoiled, weights=np.arange(104) != 7)
    assert result.rmse < 1e-9
    assert result.residuals[7] == pytest.approx(-0.5)


def test_parameters_that_the_quotes_do_not_determine_have_infinite_errors():
    result = jl.calibrate(jl.NIG, surface(), weights=np.arange(104) == 60)
    assert np.isinf(errors(result)).all()


def test_each_expiry_gets_its_own_model():
    other, strikes = jl.NIG(8, -4, 0.3), np.linspace(80, 120, 104)
    vols = [jl.synthetic_quotes(X, MARKET, strikes, T).implied_vol for X, T in ((NIG, 0.5), (other, 1.0))]
    quotes = jl.Quotes(strikes, [[0.5], [1.0]], MARKET.forward([[0.5], [1.0]]), implied_vol=np.array(vols))
    results = jl.calibrate_by_expiry(jl.NIG, quotes[:150])
    assert {T: len(result.residuals) for T, result in results.items()} == {0.5: 104, 1.0: 46}
    np.testing.assert_allclose([values(one) for one in results.values()], [[15, -5, 0.5], [8, -4, 0.3]], rtol=1e-5)


def test_cgmy_is_recovered_in_few_steps_and_its_boundary_is_found():
    strike, ones = np.linspace(50, 150, 101), np.ones(101)

    def smile(X, steepening=0.0):
        price = jax.jit(draft_price)(X, 110 * ones, strike, ones)[0]
        vol = (
            jl.implied_vol(price, 110, strike, 1, strike >= 110) + steepening * np.minimum(np.log(strike / 80), 0) ** 2
        )
        return jl.Quotes(strike, 1, 110, implied_vol=vol)

    result = jl.calibrate(jl.CGMY, smile(jl.CGMY(1, 5, 5, 0.5)))
    np.testing.assert_allclose(values(result), [1, 5, 5, 0.5], rtol=1e-7)
    assert result.steps <= 15
    result = jl.calibrate(jl.CGMY, smile(jl.CGMY(0.02, 1e-9, 8, 1.3), steepening=0.05))
    assert result.converged
    assert [name for name, flag in result.at_bound.items() if flag] == ["G"]
    assert 0 < result.model.G < 1e-5
    assert np.isnan(result.standard_errors["G"])


def test_the_draft_pricer_is_within_its_own_error():
    quotes = surface()
    for X in (NIG, jl.NIG(300, -100, 10), jl.NIG(1.2, 0.1, 0.05)):
        exact = surface(X).price / quotes.discount
        price, error = jax.jit(draft_price)(X, quotes.forward, quotes.strike, quotes.maturity)
        assert np.all(np.abs(price - exact) <= error + 1e-11 * exact)
        assert np.max(error) < 1e-11


@pytest.mark.slow
def test_prices_too_small_for_the_draft_go_to_the_full_pricer():
    # The wings are worth 1e-40 and less.
    quotes = jl.Quotes([50, 100, 200], 0.05, 100, implied_vol=[0.22, 0.17, 0.21])
    result = jl.calibrate(jl.Brownian(0.3), quotes)
    assert result.converged
    assert result.model.sigma == pytest.approx(0.2, abs=1e-8)


@pytest.mark.exhaustive
def test_a_density_of_the_user_is_calibrated():
    def kou(x, params):
        return params["rate"] * jnp.where(x > 0, 0.3 * 20 * jnp.exp(-20 * x), 0.7 * 8 * jnp.exp(8 * x))

    strike, ones = np.linspace(80, 120, 8), np.ones(8)
    price = jax.jit(draft_price)(jl.Kou(0.15, 2, 0.3, 20, 8), 100 * ones, strike, ones)[0]
    quotes = jl.Quotes(strike, 1, 100, price=price, kind=strike >= 100)
    result = jl.calibrate(jl.Triplet(0.03, jl.DensityMeasure(kou, {"rate": 1.5})), quotes)
    assert result.converged
    assert list(result.parameters) == ["covariance", "measure.rate"]
    np.testing.assert_allclose(values(result), [0.15**2, 2], rtol=1e-6)


@pytest.mark.slow
def test_american_prices_are_fitted():
    # Longstaff and Schwartz's first case, at volatility 0.2; its converged value is 4.48667.
    quotes = jl.ContractQuotes(jl.Market(36, 0.06), jl.American(40, 1.0, kind="put"), 4.48667)
    result = jl.calibrate(jl.Brownian(0.25), quotes)
    assert result.converged
    assert result.model.sigma == pytest.approx(0.2, abs=1e-4)


def deep_put(price):
    return jl.ContractQuotes(jl.Market(100, 0.05), jl.American(130, 1.0, kind="put"), price)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.2, 0.01, 3.0])
def test_a_start_at_which_an_american_is_exercised_at_once(start):
    # The price is that of QuantLib's QdFpAmericanEngine at volatility 0.35.
    result = jl.calibrate(jl.Brownian(start), deep_put(32.21051811577621))
    assert result.converged
    assert result.model.sigma == pytest.approx(0.35, abs=1e-4)


@pytest.mark.slow
def test_a_search_that_stays_on_a_plateau_has_not_converged():
    assert not jl.calibrate(jl.Brownian(0.2), deep_put(32.2), max_steps=0).converged
    # At the intrinsic value the plateau is an exact fit.
    assert jl.calibrate(jl.Brownian(0.2), deep_put(30.0)).converged


@pytest.mark.parametrize("start", [1e-5, 0.002])
def test_a_start_at_which_every_price_underflows(start):
    result = jl.calibrate(jl.Brownian(start), jl.Quotes([50, 60, 200], 0.05, 100, implied_vol=[0.22, 0.17, 0.21]))
    assert result.converged
    assert result.model.sigma == pytest.approx(0.2, abs=1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("start", [jl.Merton(0.2, 1e-14, 0.1, 0.1), jl.Merton(0.2, 1, 1e-7, 1e-7)], ids=repr)
def test_a_start_that_has_no_jumps(start):
    result = jl.calibrate(start, surface(jl.Merton(0.15, 0.5, -0.2, 0.1)))
    assert result.converged
    np.testing.assert_allclose(values(result), [0.15, 0.5, -0.2, 0.1], rtol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("start", "spot", "converges"), [(3.0, 100, True), (0.2, 130, False)])
def test_a_start_at_which_a_barrier_is_sure_to_be_hit(start, spot, converges):
    # The chance that a Brownian motion without drift stays in (-a, a), by its eigenfunctions.
    n, a = np.arange(1, 40, 2), 0.2
    price = np.exp(-0.02) * np.sum(4 / np.pi * (-1) ** (n // 2) / n * np.exp(-((n * np.pi * 0.2 / a) ** 2) / 8))
    quotes = jl.ContractQuotes(
        jl.Market(spot, 0.02), jl.NoTouch(1, lower=100 / np.exp(a), upper=100 * np.exp(a)), price
    )
    result = jax.jit(jl.calibrate)(jl.Brownian(start), quotes)
    assert result.converged == converges
    assert result.model.sigma == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize(
    "X",
    [
        NIG,
        jl.VarianceGamma(0.2, 0.3, -0.1),
        jl.Meixner(0.3, -0.5, 1),
        jl.Kou(0.1, 1, 0.3, 20, 8) + jl.CGMY(1, 5, 5, 0.5),
    ],
    ids=repr,
)
def test_all_coordinates_give_a_process_with_a_forward(X):
    coordinates = Coordinates.of(X, 1.0, None, None, 0)
    u = np.random.default_rng(0).uniform(-4, 4, (200, len(coordinates.free)))
    batch = jax.jit(jax.vmap(lambda u: coordinates.decode(X, u, 0.3)))(u)
    for part in batch.summands:
        require_exponential_moment(type(part)(**vars(part)))
    back = jax.jit(lambda: coordinates.decode(X, coordinates.encode(X, 0.3)[0], 0.3))()
    np.testing.assert_allclose(list(parameters(back).values()), list(parameters(X).values()), rtol=1e-12)


@pytest.mark.parametrize(
    ("X0", "options", "message"),
    [
        (jl.CGMY, {"fixed": {"Y": 3}}, "fixed Y must be less than 2, got 3"),
        (jl.CGMY, {"fixed": {"M": 0.5}}, "fixed M must be .*greater than 1"),
        (jl.CGMY, {"fixed": ["Y"]}, "must give them"),
        (jl.CGMY, {"fixed": {"Z": 1}}, '"Z", which is unknown'),
        ((jl.NIG, jl.NIG), {"fixed": {"beta": 0}}, "ambiguous. Use one of 0.beta, 1.beta"),
        (jl.CGMY, {"bounds": {"Y": (2.5, 3)}}, "lower bound on Y"),
        (jl.CGMY, {"bounds": {"Y": (1, 0)}}, "upper less lower"),
        (jl.Brownian(0.2), {"fixed": "sigma"}, "no parameter to fit"),
        (jl.CGMY(1, 5, 0.5, 0.5), {}, "finite forward"),
        (jl.Triplet, {}, "Pass an instance"),
        (jl.NIG, {"loss": "spread"}, "needs a bid and an ask"),
        (jl.NIG, {"loss": "huber"}, "loss must be one of"),
        (jl.NIG, {"weights": [1]}, "one entry for each of 2"),
        (jl.NIG, {"weights": [0, 0]}, "all 0"),
        (jl.NIG, {"starts": 0}, "starts must be"),
        (jl.NIG, {"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_arguments_are_named(X0, options, message):
    with pytest.raises(ValueError, match=message):
        jl.calibrate(X0, jl.Quotes([90, 110], 1, 100, implied_vol=0.2), **options)


@needs_data
@pytest.mark.parametrize(
    ("model", "independent"),
    [(jl.CGMY, 0.038775), (jl.NIG, 0.039074), (jl.VarianceGamma, 0.039977), (jl.Kou, 0.038444), (jl.Merton, 0.038567)],
)
def test_the_dax_surface(model, independent):
    result = jl.calibrate(model, jl.read_quotes(DATA / "dax_2002-07-05.csv", spot=4468.17))
    assert result.converged
    assert result.rmse == pytest.approx(independent, abs=1e-6)


@needs_data
@pytest.mark.parametrize(("pattern", "rmse"), [("cboe_spx_2025*", 0.005), ("cboe_spx_2020*", 0.04)])
@pytest.mark.slow
def test_cboe_smiles(pattern, rmse):
    quotes = jl.read_quotes(sorted(DATA.glob(pattern)))
    for maturity in quotes.expiries[[0, len(quotes.expiries) // 2, -1]]:
        smile = quotes[quotes.maturity == maturity]
        result = jl.calibrate(jl.CGMY, smile[np.linspace(0, len(smile) - 1, 104).round().astype(int)])
        assert result.converged
        assert result.rmse < rmse
