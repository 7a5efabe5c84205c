import io

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl

CLEAN = "Date,Close\n2024-01-12,1000\n2024-01-15,1100.5\n2024-01-16,990\n"


def read(content, **options):
    return jl.read_returns(io.StringIO(content) if isinstance(content, str) else content, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        'Date,Close/Last\n01/16/2024,$990\n01/15/2024,"$1,100.50"\n01/12/2024,"$1,000"',
        "Kurse\n\nDatum;Schluss\n12.01.2024;1.000\n15.01.2024;1.100,5\n16.01.2024;990",
        'date,close,adj close\n"Jan 12, 2024",1,1000\n"Jan 15, 2024",2,1100.5\n"Jan 16, 2024",3,990',
        "Price,Close,Volume\nTicker,X,X\nDate,,\n2024-01-12,1000,1\n2024-01-15,1100.5,1\n2024-01-16,990,1",
        "DATE,SP500\n45303,1000\n45306,1100.5\n45307,990",
        pd.read_csv(io.StringIO(CLEAN), index_col=0, parse_dates=True),
        pd.read_csv(io.StringIO(CLEAN), index_col=0, parse_dates=True)["Close"],
    ],
    ids=["clean", "newest first", "German", "adjusted", "yfinance", "serial days", "DataFrame", "Series"],
)
def test_every_spelling_gives_the_same_returns(content):
    returns = read(content)
    np.testing.assert_allclose(returns, np.log([1.1005, 990 / 1100.5]))
    assert returns.days.tolist() == [3, 1]


def test_a_gap_lengthens_a_return_and_is_reported():
    returns = read(CLEAN + "2024-01-17,null\n2024-01-18,0\n2024-01-16,990\nTotal,5\n2024-01-19,1089")
    assert returns.days.tolist() == [3, 1, 3]
    assert returns[-1] == pytest.approx(np.log(1.1))
    reasons = {5: "missing value", 6: "price not positive", 7: "duplicate", 8: "no date"}
    assert {row.line: row.reason for row in returns.dropped} == reasons


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,close\n01/02/2024,1\n01/03/2024,2", "day_first="),
        ("date,A,B\n2024-01-12,1,2\n2024-01-15,2,3", "column="),
        (CLEAN + "2024-01-16,5", "lines 4 and 5"),
        ("date,close\n2024-01-12,1", "fewer than two"),
        ("date,close\n2024-01-12,0.01\n2024-01-15,-0.02\n2024-01-16,0.03", "returns already"),
    ],
)
def test_a_doubtful_history_is_refused_with_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
