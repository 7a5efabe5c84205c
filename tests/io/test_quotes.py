import datetime as dt
import io
import re

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from tests.calibration.markets import DATA, needs_data
from tests.io.chains import TODAY, assert_is_the_chain, chain, read, sides, symbol, tidy
from tests.pricing.oracles import black

VOLS = "days,strike,rate,implied_vol\n13,3400,0.0357,0.6625\n13,4500.5,0.0357,0.162\n41,5000,0.0349,0.2781\n"


def cboe(titles, date_format):
    rows = [
        f"{expiry:{date_format}},{symbol(expiry, 'C', K)},0,{sides(call)},7,0.5,"
        f"{K}.000,{symbol(expiry, 'P', K)},0,{sides(put)},7,0.5\n"
        for expiry, K, call, put in chain()
    ]
    header = "Expiration Date,Calls,Last Sale,Bid,Ask,Vol,IV,Strike,Puts,Last Sale,Bid,Ask,Vol,IV\n"
    return titles + header + "".join(rows)


def yfinance(kind, stamp="2024-03-05 19:59:01+00:00"):
    rows = [
        f"{index},{symbol(expiry, kind, K)},{stamp},{K}.0,1.0,{sides(call if kind == 'C' else put)},0.9,False\n"
        for index, (expiry, K, call, put) in enumerate(chain())
    ]
    return ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney\n" + "".join(rows)


def dates_as(spelling):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda day: f"{dt.date.fromisoformat(day[0]):{spelling}}", tidy())


LAYOUTS = {
    "tidy": tidy(),
    "CBOE": cboe('\nS&P 500 INDEX,Last: 1000,Change: 2\n"Date: March 5, 2024 at 6:03 PM EST",Bid: 9\n', "%a %b %d %Y"),
    "older CBOE": cboe(
        "^SPX (Standard & Poors 500 Index),1000,-4\nMar 05 2024 @ 18:24 ET,Bid,999,Ask,1001,Size,1x1,Vol,\n", "%m/%d/%Y"
    ),
    "yfinance": [yfinance("C"), yfinance("P")],
    "yfinance in India": [yfinance(kind, "2024-03-06 01:29:01+05:30") for kind in "CP"],
    "UTF-16": tidy().encode("utf-16"),
    "UTF-16 with no mark": tidy().encode("utf-16-le"),
    "marked UTF-8 from Windows": tidy().replace("\n", "\r\n").encode("utf-8-sig"),
    "code page, title and blank rows": ("Cotações, exported 2025-01-01\n\n" + tidy() + ",,,,,\n\n").encode("cp1252"),
    "decimal commas": tidy().replace(",", ";").replace(".", ","),
    "tabs and capitals": tidy().replace(",", "\t").upper(),
    "full-width": tidy().replace("put", "ｐｕｔ").replace("950", "９５０"),
    "thousands": tidy().replace(",1050,", ',"1,050",'),
    "day first": dates_as("%d/%m/%Y"),
    "month first": dates_as("%m/%d/%y"),
    "month in words": dates_as("%d-%b-%Y"),
    "compact dates": dates_as("%Y%m%d"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_quotes_by_parity(layout):
    quotes = read(LAYOUTS[layout])
    assert_is_the_chain(quotes)
    assert [row.reason for row in quotes.dropped] == ["in the money"] * 10


def test_a_data_frame_and_given_rates():
    frame = pd.read_csv(io.StringIO(tidy()), parse_dates=["quote_date", "expiry"])
    assert_is_the_chain(jl.read_quotes(frame))
    beside = pd.read_csv(io.StringIO(cboe("", "%Y-%m-%d")))
    assert_is_the_chain(jl.read_quotes(beside, date=TODAY))
    with pytest.raises(ValueError, match=r"0\.05 for 5%"):
        jl.read_quotes(frame, rate=4)
    calls = frame[frame.type == "call"].drop(columns="type")
    assert_is_the_chain(jl.read_quotes(calls, 1000, rate=0.04, dividend=0.01, kind="call", in_the_money=True))


def test_every_dropped_row_has_its_line_and_reason():
    bad = {
        "2024-04-19,1200,call,0,0.05": "zero bid",
        "2024-04-19,1210,call,2,1": "crossed",
        "2024-04-19,1100,call,1,9": "duplicate",
        "2024-04-19,1220,call,1500,1501": "outside arbitrage bounds",
        "2024-04-19,1230,call,N/A,-": "missing value",
        "2024-03-01,1000,call,1,2": "expired",
        "2024-04-19,,call,1,2": "no strike",
        "2024-04-19,1240,straddle,1,2": "neither call nor put",
        "2024-04-19,1250,call,1,2,3": "too many cells",
    }
    quotes = read(tidy() + "".join(f"{TODAY},{row}\n" for row in bad))
    assert_is_the_chain(quotes)
    assert {row.line: row.reason for row in quotes.dropped if row.line > 21} == dict(enumerate(bad.values(), 22))


def test_a_stale_quote_does_not_move_the_forward():
    assert_is_the_chain(read(re.sub(r"(2024-04-19,900,call),.*", r"\1,150,150.2", tidy())))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (VOLS, {}),
        (VOLS.replace("0.162", "16.2%"), {}),
        (VOLS + "41,5200,0.0349,-\n41,5400,0.0349,N/A\n", {}),
        ("Days,Strike,Rate (%),IV\n13,3400,3.57,66.25\n13,4500.5,3.57,16.2\n41,5000,3.49,27.81", {}),
        (VOLS.replace("days", "maturity"), {"maturity_unit": "days"}),
        (VOLS.replace("days", "years").replace("13,", f"{13 / 365},").replace("41,", f"{41 / 365},"), {}),
        (VOLS.replace("days", "Time to expiry (days)"), {}),
        (VOLS.replace("days", "tenor").replace("13,", "13D,").replace("41,", "41 days,"), {}),
    ],
)
def test_implied_volatilities_with_a_spot_and_rates(content, options):
    quotes, growth = read(content, spot=4000, **options), np.array([13 * 0.0357, 13 * 0.0357, 41 * 0.0349]) / 365
    np.testing.assert_allclose(quotes.implied_vol, [0.6625, 0.162, 0.2781])
    np.testing.assert_allclose([quotes.forward, quotes.discount], [4000 * np.exp(growth), np.exp(-growth)])


@pytest.mark.parametrize(
    ("content", "message", "remedy", "field", "expected"),
    [
        ("days,strike,rate,iv\n30,90,0,0.2", "spot=", {"spot": 95}, "forward", 95),
        ("days,strike,forward,iv\n30,90,99,3.5", "percent=", {"percent": False}, "implied_vol", 3.5),
        ("maturity,strike,forward,iv\n30,90,99,0.2", "maturity_unit=", {"maturity_unit": "years"}, "maturity", 30),
        ("days;strike;forward;iv\n30;1.234;999;20%", "decimal=", {"decimal": ","}, "strike", 1234),
        ("expiry,strike,forward,iv\n2024-03-06,90,99,0.2", "date=", {"date": TODAY}, "maturity", 1 / 365),
        ("days,strike,forward,df,price\n30,90,99,1,2", "kind=", {"kind": "put"}, "price", 2),
        (
            "date,expiry,strike,forward,iv\n01/02/2024,01/03/2024,90,99,0.2",
            "line 2.*day_first=",
            {"day_first": True},
            "maturity",
            29 / 365,
        ),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(content, message, remedy, field, expected):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert getattr(read(content, **remedy), field) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6", "no header"),
        ("days,strike,iv", "no rows"),
        ("days,strike,iv\n30,90,", 'no values under "iv"'),
        (tidy().replace("put", "Verkauf"), 'line 3: "Verkauf"'),
        (tidy() + tidy().replace("03-05", "03-06"), "from 2 dates"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=range(7),
)
def test_an_unusable_file_is_refused_with_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_missing_rate_is_a_warning():
    with pytest.warns(UserWarning, match="rate="):
        assert read("days,strike,iv\n30,90,0.2", spot=95).forward == 95


@needs_data
def test_forwards_and_volatilities_agree_with_cboes_own():
    path = DATA / "cboe_spx_2025-10-01_b.csv"
    quotes, theirs = jl.read_quotes(path), pd.read_csv(path, skiprows=3)
    assert -np.log(quotes.discount) / quotes.maturity == pytest.approx(0.038, abs=0.002)
    their_vol = np.where(quotes.is_call, theirs["IV"], theirs["IV.1"])
    bid, ask = (np.where(quotes.is_call, theirs[side], theirs[f"{side}.1"]) for side in ("Bid", "Ask"))
    # In the far wing, at quotes such as 0.4 to 0.7, CBOE's figure is not that of the middle price.
    tight = ask < 1.25 * bid
    assert tight.mean() > 0.75
    np.testing.assert_allclose(quotes.implied_vol[tight], their_vol[tight], atol=0.003)
    sign, deviation = np.where(quotes.is_call, 1, -1), quotes.implied_vol * np.sqrt(quotes.maturity)
    np.testing.assert_allclose(
        quotes.discount * black(quotes.forward, quotes.strike, deviation, sign), (bid + ask) / 2, rtol=1e-9
    )
