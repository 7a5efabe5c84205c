"""One history, as vendors write its times and its values."""

import datetime as dt
import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from tests.io.chains import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRICES = np.array([100, 100.9, 100.3, 101.8, 103.1, 102.2, 104.05, 105.5, 104.6, 106.3, 107.7, 107.1, 109.25])
LOGS = np.diff(np.log(PRICES))
SIMPLE = np.expm1(LOGS)
DAYS = pd.bdate_range("2024-01-15", periods=len(PRICES))
MONTHS = pd.date_range("2023-03-31", periods=len(PRICES), freq="ME")
MINUTES = pd.date_range("2024-01-15 09:54", periods=len(PRICES), freq="min")
SERIES = pd.Series(PRICES, DAYS.rename("Date"), name="Close")


def read(content, **options):
    return jl.read_returns(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def newest_first(header, row, times=DAYS, values=PRICES):
    rows = [
        row.format(t=time, unix=time.value // 10**9, p=value)
        for time, value in zip(times[-len(values) :], values, strict=True)
    ]
    return "\n".join([header, *rows[::-1]]).lstrip("\n") + "\n"


def of_returns(heading, values, row="{t:%Y-%m-%d},{p}"):
    return newest_first(f"Date,{heading}", row, values=values)


def commas(text):
    return text.replace(",", ";").replace(".", ",").replace("/", ".")


TIMES = {
    **{f"Unix times 10^{n}": (newest_first("stamp,close", "{unix}" + "0" * n + ",{p}"), DAYS) for n in (0, 3, 6, 9)},
    "Unix times that change their unit": (
        newest_first("time,close", "{unix}000000,{p}", DAYS[6:], PRICES[6:])
        + newest_first("", "{unix}000,{p}", DAYS[:6], PRICES[:6]),
        DAYS,
    ),
    "Unix times last": (newest_first("volume,close,when", "877000000,{p},{unix}.0"), DAYS),
    "Unix times round 1970": (
        newest_first("time,close", "{unix},{p}", old := pd.date_range("1962", periods=13, freq="YS")),
        old,
    ),
    "Unix times in groups": (newest_first("unix;close", "{unix:,};{p}"), DAYS),
    "a total and no header": (newest_first("", "{t:%Y-%m-%d},{p}") + "Total,1354\n", DAYS),
    "months as decimals": (newest_first("Date,Close", "{t:%Y.%m},{p}", MONTHS).replace(".10,", ".1,"), MONTHS),
    "yyyymmdd": (newest_first("when,close", "{t:%Y%m%d},{p}"), DAYS),
    "yymmdd": (newest_first("date,close", "{t:%y%m%d},{p}"), DAYS),
    "ddmmyyyy": (newest_first("date,close", "{t:%d%m%Y},{p}"), DAYS),
    "yyyymmddhhmm": (newest_first("when,close", "{t:%Y%m%d%H%M},{p}", MINUTES), MINUTES),
    "Stooq's minutes": (
        newest_first("<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>", "X,1,{t:%Y%m%d,%H%M%S},{p}", MINUTES),
        MINUTES,
    ),
    "a day beside a stamp": (newest_first("date,timestamp,close", "{t:%Y-%m-%d},{unix},{p}", MINUTES), MINUTES),
    "in parts": (newest_first("Year,Month,Day,Close", "{t:%Y,%m,%d},{p}"), DAYS),
    "1968": (newest_first("Date,Close", "{t:%m/%d/%y},{p}", old := pd.bdate_range("1968-12-23", periods=13)), old),
    "a century": (
        newest_first("Date,Close", "{t:%d-%b-%y},{p}", old := pd.date_range("1905", periods=13, freq="9YE")),
        old,
    ),
    **{
        form: (newest_first("Date,Price", f"{{t:{form}}},{{p}}", MONTHS), MONTHS)
        for form in ("%b %y", "%B %Y", "%Y-%m", "%m/%Y", "%Y%m", "%YM%m")
    },
    "years": (newest_first("Year,Level", "{t:%Y},{p}", old := pd.date_range("2001", periods=13, freq="YE")), old),
    "Spanish": (newest_first("Fecha,Cierre,Apertura", "{t:%d} de enero de 2024,{p},1"), DAYS),
    "Polish": (commas(newest_first("Data,Otwarcie,Zamknięcie", "{t:%d/%m/%Y},1,{p}")).encode("cp1250"), DAYS),
    "Japanese": (newest_first("日付,始値,終値", "{t:%Y/%m/%d},1,{p}").encode("cp932"), DAYS),
    "unknown headings": (commas(newest_first("A title\n\nNap,Záró", "{t:%d/%m/%Y},{p}")), DAYS),
    "a comma and a space": (newest_first("Date, Adj Close, Close, Volume", "{t:%Y-%m-%d}, {p}, 1, 2"), DAYS),
    "spaces": (newest_first("Date Adj Close Volume", "{t:%Y-%m-%d %H:%M} {p} 2", MINUTES), MINUTES),
    "R's row names": (newest_first('"XYZ"', '"{t:%Y-%m-%d}" {p}'), DAYS),
    "no header": (commas(newest_first("", "{t:%d/%m/%Y},{p}")), DAYS),
    "xts": (newest_first("Index,X.Open,X.Close,X.Adjusted", "{t:%a %b %d %H:%M:%S UTC %Y},1,2,{p}"), DAYS),
    "MetaTrader": (newest_first("", "{t:%Y.%m.%d,%H:%M},100,120,90,{p},7", MINUTES), MINUTES),
    "a JSON series": (SERIES.to_json(date_format="iso"), DAYS),
    "JSON by date": (
        json.dumps(
            {
                "Meta Data": {"2. Symbol": "X"},
                "Time Series": {f"{t:%Y-%m-%d}": {"1. open": "1", "4. close": str(p)} for t, p in SERIES[::-1].items()},
            }
        ),
        DAYS,
    ),
    "JSON pairs": (json.dumps({"prices": [[t.value // 10**6, p] for t, p in SERIES.items()]}), DAYS),
    "JSON columns": (
        json.dumps(
            {
                "chart": {
                    "result": [
                        {
                            "meta": {"validRanges": ["1d"]},
                            "timestamp": [t.value // 10**9 for t in DAYS],
                            "indicators": {"quote": [{"close": [1] * 13}], "adjclose": [{"adjclose": list(PRICES)}]},
                        }
                    ]
                }
            }
        ),
        DAYS,
    ),
    "a workbook": (
        workbook(
            Readme=[["Made up"]],
            Data=[["Prices"], [], ["Day", "XYZ"], *([t.to_pydatetime(), p] for t, p in SERIES.items())],
        ),
        DAYS,
    ),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_in_any_form_put_the_prices_in_order(form):
    content, times = TIMES[form]
    returns = read(content)
    np.testing.assert_allclose(returns, LOGS)
    np.testing.assert_array_equal(returns.dates, times[1:])
    np.testing.assert_allclose(returns.days, np.diff(times) / np.timedelta64(1, "D"))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S%z", "%m/%d/%Y %I:%M %p %Z", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize("minutes", [30, 60])
def test_the_hour_that_is_repeated_keeps_its_place(form, minutes):
    times = pd.date_range("2023-11-05 03:00", periods=13, freq=f"{minutes}min", tz="UTC").tz_convert("America/New_York")
    returns = read(newest_first("Datetime,Close", f"{{t:{form}}},{{p}}", times), day_first=False)
    np.testing.assert_allclose([returns.values, returns.days], [LOGS, np.full(12, minutes / 1440)])


def test_days_stay_whole_when_the_clocks_change():
    returns = read("Date,Close\n2024-03-08 00:00:00-05:00,1\n2024-03-11 00:00:00-04:00,2")
    assert (returns.days, returns.dates) == (3, np.datetime64(dt.date(2024, 3, 11)))


RETURNS = {
    "simple": of_returns("ret", SIMPLE),
    "log": of_returns("Log return", LOGS),
    "percent in the heading": of_returns("Return (%)", 100 * SIMPLE),
    "percent signs": of_returns("XYZ", 100 * SIMPLE, "{t:%Y-%m-%d},{p}%"),
    "pandas' changes": SERIES.pct_change().rename("pct_change").to_csv(),
    "basis points": of_returns("Return (bp)", 1e4 * SIMPLE),
    "no logarithm in the name": of_returns("Technology", SIMPLE),
    "an unnamed series": pd.Series(PRICES, name="value").pct_change().to_csv(),
    "gross": of_returns("Gross return", 1 + SIMPLE),
    "no header": "\n".join(map(str, SIMPLE)),
    "decimal commas and no header": "\n".join(map(str, SIMPLE)).replace(".", ","),
    "a JSON list": json.dumps(list(SIMPLE)),
    "a total return index": newest_first("Date,Gross Total Return", "{t:%Y-%m-%d},{p}"),
    "a bond's price": newest_first("Date,Close", "{t:%Y-%m-%d},{p}%"),
    "times of day alone": newest_first("Time,Price", "{t:%H:%M},{p}", MINUTES),
    "counted down": "t,price\n" + "\n".join(f"{n},{price}" for n, price in list(enumerate(PRICES))[::-1]),
}


@pytest.mark.parametrize("form", RETURNS)
def test_returns_of_any_kind_become_log_returns(form):
    np.testing.assert_allclose(read(RETURNS[form]), LOGS)


def test_a_missing_return_does_not_lengthen_the_next():
    returns = read("date,ret\n2024-01-15,0.01\n2024-01-16,-99.99\n2024-01-17,-0.01\n2024-01-19,0.02\n2024-01-20,0")
    assert returns.days.tolist() == [1, 1, 2, 1]
    assert [row.reason for row in returns.dropped] == ["missing value"]


WIDE = pd.concat(
    {("Close", "AAA"): 2 * SERIES[::-1].set_axis(SERIES.index), ("Close", "BBB"): SERIES},
    axis=1,
    names=["Price", "Ticker"],
)
TICKS = newest_first("time,price", "{t},{p}\n{t},104", MINUTES)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (of_returns("XYZ", 100 * SIMPLE), "percent=", {"percent": True}),
        (of_returns("XYZ", 1 + SIMPLE), "holds=", {"holds": "gross_returns"}),
        (of_returns("Return", 1 + SIMPLE), "holds=", {"holds": "gross_returns"}),
        (of_returns("Close", LOGS), "holds=", {"holds": "log_returns"}),
        (newest_first("date,ticker,close", "{t},A,5\n{t},B,{p}"), 'ticker="B"', {"ticker": "B"}),
        (newest_first("date,ticker,close", "{t},B,{p}") + "2024-02-01,A,5\n", "ticker=", {"ticker": "B"}),
        (
            newest_first("date,Desk,close", "{t},A,105\n{t},B,{p}"),
            "one asset",
            {"columns": {"ticker": "Desk"}, "ticker": "B"},
        ),
        (WIDE.to_csv(), 'ticker="AAA"', {"ticker": "BBB"}),
        (TICKS, "repeated=", {"repeated": "last"}),
        (newest_first("", "{t},7,{p}"), "column=", {"column": 2}),
        (workbook(A=[["Close"], [1], [2]], B=[["Close"], *PRICES[:, None]]), 'sheet="A"', {"sheet": 1}),
    ],
    ids=range(11),
)
def test_what_would_be_misread_is_refused_with_the_argument_that_settles_it(content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_allclose(read(content, **remedy), LOGS)


@pytest.mark.parametrize("day", ["{t:%Y}. hó {t:%j}", "{t:%d} {t:%B} {t:%Y}"])
def test_dates_that_cannot_be_read_are_not_passed_over_in_silence(day):
    with pytest.warns(UserWarning, match="YYYY-MM-DD"):
        read(newest_first("Nap;Close", day + ";{p}", MONTHS).replace("Ju", "Xu").replace("Ma", "Xa"))


def test_gross_returns_in_percent_are_not_taken_for_prices_in_silence():
    content = of_returns("XYZ", 100 + np.array([1, -1, 2, -1.5, 0.5, -0.3, 1, -2, 0.4, -0.2]))
    with pytest.warns(UserWarning, match='holds="gross_returns"'):
        read(content)
    np.testing.assert_allclose(read(content, holds="gross_returns")[:2], np.log([1.01, 0.99]))


def test_the_dates_can_be_named():
    content = newest_first("Date,Valued,Close", "2024-02-01,{t},{p}")
    np.testing.assert_array_equal(read(content, columns={"date": "Valued"}).dates, DAYS[1:])
