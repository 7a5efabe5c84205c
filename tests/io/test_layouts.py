"""One chain, as vendors lay it out, count it and mix it with others."""

import datetime as dt
import gzip
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.io.chains import (
    MATURITY,
    STRIKE,
    STRIKES,
    TODAY,
    assert_is_the_chain,
    chain,
    options,
    read,
    sides,
    symbol,
    tidy,
    workbook,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATED, CARRIED = {"date": TODAY}, {"date": TODAY, "spot": 1000, "rate": 0.04, "dividend": 0.01}
EXPIRIES, WORDS = sorted({row[0] for row in chain()}), {"C": "call", "P": "put"}
FRAME = pd.read_csv(io.StringIO(tidy()))
HEADER, CELLS = (
    ["Expiry", "Strike", "Type", "Bid", "Ask"],
    [[d, int(K), c, p - 0.1, p + 0.1] for d, K, c, p in options()],
)


def plain(header, day="%Y-%m-%d", kinds=WORDS, strike=str, quote=sides):
    return written(header, lambda d, K, c, p: f"{d:{day}},{strike(K)},{kinds[c]},{quote(p)}")


def beside(header, row):
    return written(header, row, chain())


def continental(text):
    return re.sub(r"(?<=\d)\.(?=\d{5})", ",", text.replace(",", ";"))


def unix(day, hours=0):
    return (day - dt.date(1970, 1, 1)).days * 86400 + 3600 * hours


def contracts(kind, day=None):
    return [
        {"strike": K, "bid": bid, "ask": ask} | ({} if day else {"expiry": str(d)})
        for d, K, c, bid, ask in CELLS
        if c == kind and day in (None, d)
    ]


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("quotes.csv", text)
    return file.getvalue()


def old_cboe(day, kind, strike):
    return f"{day:%y %b} {strike}.00 (XYZ{day:%y%d}{chr(64 + day.month + 12 * (kind == 'P'))}{strike}-E)"


LAYOUTS = {
    "OptionMetrics": (
        written(
            "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer",
            lambda d, K, c, p: f"7,{TODAY:%d%b%Y},{d:%Y%m%d},{c},{K}000,{sides(p)}",
        ),
        {},
    ),
    "thousandths by the spot": (plain("expiry,strike,type,bid,ask", strike=lambda K: 1000 * K), DATED | {"spot": 1000}),
    "a merge of calls and puts": (
        beside(
            "expiry,strike,type_x,bid_x,ask_x,type_y,bid_y,ask_y",
            lambda d, K, c, p: f"{d},{K},put,{sides(p)},call,{sides(c)}",
        ),
        DATED,
    ),
    "a total under tickers and codes": (
        written("ticker,days,strike,type,bid,ask", lambda d, K, c, p: f"X,{(d - TODAY).days},{K},{ord(c)},{sides(p)}")
        + "Total,2440,20000,1470,900,904\n",
        {},
    ),
    "times of last trades": (
        written(
            "time,expiry,strike,type,bid,ask",
            lambda d, K, c, p: f"{10 if K == 900 else 15}:45,{d},{K},{c},{sides(p)}",
        ),
        DATED,
    ),
    "strikes with percent signs": (
        plain("expiry,strike,type,bid,ask", strike=lambda K: f"{K // 10}%"),
        DATED | {"spot": 1000},
    ),
    "premiums with percent signs": (
        plain("expiry,strike,type,bid,ask", quote=lambda p: f"{p / 10 - 0.01}%,{p / 10 + 0.01}%"),
        DATED | {"spot": 1000},
    ),
    "DataShop": (
        written(
            "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545,ask_size_1545,bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545",
            lambda d, K, c, p: f"^XYZ,{TODAY},XYZ{'W' * (d.month == 4)},{d},{K},{c},{p + 1},5,6,{sides(p)},999,1001",
        ),
        {},
    ),
    "ORATS": (
        beside(
            "ticker,stkPx,expirDate,yte,strike,cVolu,cBidPx,cAskPx,pBidPx,pAskPx,cBidIv,cAskIv,trade_date",
            lambda d, K, c, p: (
                f"XYZ,1000,{d:%m/%d/%Y},{(d - TODAY).days / 365},{K},3,{sides(c)},{sides(p)},1,2,3/5/2024"
            ),
        ),
        {},
    ),
    "OptionsDX": (
        beside(
            "[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_LAST], [C_BID], [C_ASK], "
            "[STRIKE], [P_BID], [P_ASK]",
            lambda d, K, c, p: f"{unix(TODAY, 21)}, {TODAY}, 1000, {d}, 1, {sides(c)}, {K}, {sides(p)}",
        ),
        {},
    ),
    "CBOE in 2011": (
        "XYZ (AN INDEX),1000,+1,\nMar 05 2024 @ 14:03 ET,\n"
        + beside(
            "Calls,Bid,Ask,Puts,Bid,Ask,",
            lambda d, K, c, p: f"{old_cboe(d, 'C', K)},{sides(c)},{old_cboe(d, 'P', K)},{sides(p)},",
        ),
        {},
    ),
    "Bloomberg's tickers": (
        written("Ticker,PX_BID,PX_ASK", lambda d, K, c, p: f"XYZ US {d:%m/%d/%y} {c}{K} Index,{sides(p)}"),
        DATED,
    ),
    "instrument names, in dollars": (
        written("instrument_name,bid_price,ask_price", lambda d, K, c, p: f"ETH-{d:%d%b%y}-{K}-{c},{sides(p)}".upper()),
        DATED,
    ),
    "puts on the left, types twice": (
        beside("Expiry,Type,Bid,Ask,Strike,Type,Bid,Ask", lambda d, K, c, p: f"{d},P,{sides(p)},{K},C,{sides(c)}"),
        DATED,
    ),
    "two whole tables side by side": (
        beside(
            "Type,Expiry,Strike,Bid,Ask,Type,Expiry,Strike,Bid,Ask",
            lambda d, K, c, p: f"Call,{d},{K},{sides(c)},Put,{d},{K},{sides(p)}",
        ),
        DATED,
    ),
    "repeated headings with no labels": (
        beside("Expiry,Bid,Ask,Strike,Bid,Ask", lambda d, K, c, p: f"{d},{sides(p)},{K},{sides(c)}"),
        DATED,
    ),
    "merged cells": (
        beside(
            "Expiry,Calls,,Strike,Puts,\n,Bid,Ask,,Bid,Ask",
            lambda d, K, c, p: f"{d if K == 900 else ''},{sides(c)},{K},{sides(p)}",
        ),
        DATED,
    ),
    "sides under each heading": (
        beside(
            "Expiry,Strike,Bid,,Ask,\n,,Call,Put,Call,Put",
            lambda d, K, c, p: f"{d},{K},{c - 0.1},{p - 0.1},{c + 0.1},{p + 0.1}",
        ),
        DATED,
    ),
    "blocks by expiry": (
        "".join(
            f'"{day:%B %d, %Y}"\n'
            + written(
                "Strike,Type,Bid,Ask",
                lambda d, K, c, p: f"{K},{c},{sides(p)}",
                [row for row in options() if row[0] == day],
            )
            for day in EXPIRIES
        ),
        DATED,
    ),
    "blocks by kind": (
        "".join(
            f"{WORDS[kind]}s\n"
            + written(
                "Expiry,Strike,Bid,Ask",
                lambda d, K, c, p: f"{d},{K},{sides(p)}",
                [row for row in options() if row[2] == kind],
            )
            for kind in "PC"
        ),
        DATED,
    ),
    "types in code": (plain("expiry,strike,type,bid,ask", kinds={"C": 1, "P": 0}), DATED),
    "German": (continental(plain("Fälligkeit,Basispreis,Typ,Geld,Brief", "%d.%m.%Y")).encode("cp1252"), DATED),
    "French": (
        plain("Échéance,Prix d'exercice,Type,Achat,Vente", "%d %b %Y").replace("Apr", "avr.").replace("Sep", "sept."),
        DATED,
    ),
    "Russian": (continental(plain("Экспирация,Страйк,Тип,Покупка,Продажа")).encode("cp1251"), DATED),
    "Chinese": (plain("到期日,行权价,类型,买价,卖价", "%Y年%m月%d日", {"C": "认购", "P": "认沽"}).encode("gbk"), DATED),
    "headings of one's own": (
        plain("Fin,Niveau,Sens,Bas,Haut"),
        DATED | {"columns": {"expiry": "Fin", "strike": "Niveau", "kind": "Sens", "bid": "Bas", "ask": "Haut"}},
    ),
    "no header": (plain("").lstrip(), DATED | {"columns": {"expiry": 0, "strike": 1, "kind": 2, "bid": 3, "ask": 4}}),
    "R's row names": (
        '"expiry" "strike" "type" "bid" "ask"\n'
        + "".join(f'"{n}" {d} {K} "{c}" {b} {a}\n' for n, (d, K, c, b, a) in enumerate(CELLS, 1)),
        DATED,
    ),
    "printed by pandas": (FRAME.to_string(float_format="%.9f"), {}),
    "set out with spaces": (plain("Expiration Date,Strike Price,Option Type,Bid,Ask").replace(",", "   "), DATED),
    "gzip": (gzip.compress(tidy().encode()), {}),
    "zip": (zipped(tidy()), {}),
    **{f"pandas' {orient}": (FRAME.to_json(orient=orient), {}) for orient in ("columns", "index", "split", "table")},
    "JSON Lines": (FRAME.to_json(orient="records", lines=True), {}),
    "JSON columns": (json.dumps({"s": "ok", **FRAME.to_dict("list")}), {}),
    "JSON by expiry": (
        json.dumps(
            {
                "optionChain": {
                    "result": [
                        {
                            "strikes": STRIKES.tolist(),
                            "quote": {"regularMarketPrice": 1000, "bid": 999},
                            "options": [
                                {"expirationDate": unix(day), "calls": contracts("C", day), "puts": contracts("P", day)}
                                for day in EXPIRIES
                            ],
                        }
                    ]
                }
            }
        ),
        DATED,
    ),
    "JSON with nested records": (
        json.dumps(
            {
                "results": [
                    {
                        "day": {"close": 1},
                        "details": {"contract_type": c, "expiration_date": str(d), "strike_price": K},
                        "last_quote": {"bid": b, "ask": a},
                        "underlying_asset": {"price": 1000},
                    }
                    for d, K, c, b, a in CELLS
                ]
            }
        ),
        DATED,
    ),
    "JSON with both sides in a record": (
        json.dumps(
            {
                "records": {
                    "timestamp": "05-Mar-2024 15:30:00",
                    "data": [
                        {
                            "strikePrice": int(K),
                            "expiryDate": f"{d:%d-%b-%Y}",
                            "CE": {"bidprice": c - 0.1, "askPrice": c + 0.1},
                            "PE": {"bidprice": p - 0.1, "askPrice": p + 0.1},
                        }
                        for d, K, c, p in chain()
                    ],
                }
            }
        ),
        {},
    ),
    "a workbook with notes and titles": (
        workbook(
            Notes=[["Source", "made up"], ["Date", TODAY]],
            Data=[[], [None, "Options as of", TODAY], [], *([None, *row] for row in (HEADER, *CELLS))],
        ),
        {},
    ),
    "a sheet for each kind": (
        workbook(
            **{
                f"{WORDS[kind]}s": [row[:2] + row[3:] for row in (HEADER, *CELLS) if row[2] in (kind, "Type")]
                for kind in "CP"
            }
        ),
        DATED,
    ),
    "a sheet for each expiry": (
        workbook(**{str(day): [row[1:] for row in (HEADER, *CELLS) if row[0] in (day, "Expiry")] for day in EXPIRIES}),
        DATED,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_chain(layout):
    content, arguments = LAYOUTS[layout]
    assert_is_the_chain(read(content, **arguments))


def vol(strike):
    return 0.45 - strike / 4000


CALLS = {(day, K): call for day, K, call, _ in chain()}
GRIDS = {
    "dates": written(
        "Spot,1000\nExpiry/Strike,{},{}".format(*EXPIRIES), lambda K: f"{K},{vol(K)},{vol(K)}", STRIKES[:, None]
    ),
    "tenors and no corner": written(
        ",45D,199D", lambda K: f"{K // 10}%,{100 * vol(K)},{100 * vol(K)}", STRIKES[:, None]
    ),
    "turned": written(
        "days," + ",".join(map(str, STRIKES)), lambda days: f"{days}," + ",".join(map(str, vol(STRIKES))), [[45], [199]]
    ),
    "a workbook's percentages": workbook(
        Vols=[["K \\ T", *EXPIRIES], *([K, *[(vol(K), "0.0%")] * 2] for K in STRIKES)]
    ),
    "prices": written(
        "Strike,{},{}".format(*EXPIRIES),
        lambda K: ",".join(map(str, [K, *(CALLS[day, K] for day in EXPIRIES)])),
        STRIKES[:, None],
    ),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_grid_gives_the_surface(grid):
    quotes = read(GRIDS[grid], **CARRIED, kind="call" if grid == "prices" else None, in_the_money=True)
    np.testing.assert_allclose([quotes.maturity, quotes.strike, quotes.implied_vol], [MATURITY, STRIKE, vol(STRIKE)])


@pytest.mark.parametrize("name", ["ETH-{d:%d%b%y}-{K}-{c}", "ETH-USD-{d:%y%m%d}-{K}-{c}"])
def test_premiums_in_coins_are_converted_at_the_forward(name):
    def row(d, K, c, p):
        T = (d - TODAY).days / 365
        forward = 1000 * np.exp(0.03 * T)
        return (
            f"{name.format(d=d, K=K, c=c).upper()},{1000 * unix(TODAY, 8)},{forward},{p * np.exp(0.04 * T) / forward}"
        )

    quotes = read(written("instrument_name,timestamp,underlying_price,mark_price", row))
    np.testing.assert_allclose([quotes.forward, quotes.implied_vol], [1000 * np.exp(0.03 * MATURITY), vol(STRIKE)])


def twice(heading, wanted, other):
    """The chain, and the same contracts at other prices."""
    rows = [(label, d, K, c, p * factor) for label, factor in ((other, 1.1), (wanted, 1)) for d, K, c, p in options()]
    return written(
        f"{heading},expiry,strike,type,bid,ask", lambda label, d, K, c, p: f"{label},{d},{K},{c},{sides(p)}", rows
    )


def scaled(factor):
    return lambda price: f"{(price - 0.1) * factor},{(price + 0.1) * factor}"


SETTLED = {
    "tickers": (twice("ticker", "BBB", "AAA"), DATED, 'ticker="AAA"', {"ticker": "bbb"}),
    "roots": (
        written(
            "contractSymbol,bid,ask",
            lambda root, d, K, c, p: f"{symbol(d, c, K).replace('XYZ', root)},{sides(p)}",
            [(root, *row) for root in ("AB", "CD") for row in options()],
        ),
        DATED,
        "ticker=",
        {"ticker": "CD"},
    ),
    "days": (twice("DataDate", TODAY, "2024-03-04"), {}, "date=", DATED),
    "days in stamps": (twice("timestamp", unix(TODAY, 15), unix(TODAY, -9)), {}, "date=", DATED),
    "times": (twice("quote_datetime", f"{TODAY} 15:45:00", f"{TODAY} 10:00:00"), {}, 'time="15:45"', {"time": "15:45"}),
    "times in a column": (twice("time", "3:45 PM", "9:45 AM"), DATED, 'time="15:45"', {"time": dt.time(15, 45)}),
    "times with other strikes": (
        written(
            "time,expiry,strike,type,bid,ask",
            lambda at, d, K, c, p: f"{at},{d},{K + 5 * (at == '09:45')},{c},{sides(p)}",
            [(at, *row) for at in ("09:45", "15:45") for row in options()],
        ),
        DATED,
        'snapshots.*time="15:45"',
        {"time": "15:45"},
    ),
    "an unknown column": (
        twice("Desk", "x", "y"),
        DATED,
        "several markets.*columns=",
        {"columns": {"ticker": "Desk"}, "ticker": "x"},
    ),
    "sheets": (workbook(AAA=[HEADER, *CELLS[:4]], BBB=[HEADER, *CELLS]), DATED, 'sheet="AAA"', {"sheet": "BBB"}),
    "lists in JSON": (json.dumps({name: FRAME.to_dict("records") for name in "AB"}), {}, "ticker=", {"ticker": "B"}),
    "strikes in percent": (
        plain("expiry,strike,type,bid,ask", strike=lambda K: K / 10),
        DATED | {"spot": 1000},
        'strike_unit="percent"',
        {"strike_unit": "percent"},
    ),
    "moneyness": (
        plain("expiry,moneyness,type,bid,ask", strike=lambda K: K / 1000),
        DATED | {"spot": 1000},
        "strike_unit=",
        {"strike_unit": "fraction"},
    ),
    "premiums in percent": (
        plain("expiry,strike,type,bid,ask", quote=scaled(0.1)),
        DATED | {"spot": 1000},
        'premium_unit="percent"',
        {"premium_unit": "percent"},
    ),
    "premiums in coins": (
        plain("expiry,strike,type,bid,ask", quote=scaled(1e-3)),
        DATED | {"spot": 1000},
        'premium_unit="coin"',
        {"premium_unit": "coin"},
    ),
    "a type against its symbol": (
        written("symbol,type,bid,ask", lambda d, K, c, p: f"{symbol(d, c, K)},call,{sides(p)}"),
        DATED,
        "contradicts",
        {"columns": {"kind": None}},
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_what_would_be_misread_is_refused_with_the_argument_that_settles_it(case):
    content, arguments, message, remedy = SETTLED[case]
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)
    assert_is_the_chain(read(content, **arguments | remedy))


def test_a_settlement_comes_before_the_close_and_thousandths_need_no_puts():
    rows = [row for row in options() if row[2] == "C"]
    content = written("expiry,strike,close,settle_pr", lambda d, K, c, p: f"{d},{K}000,{1.2 * p},{p}", rows)
    quotes = read(content, kind="call", in_the_money=True, **CARRIED)
    np.testing.assert_allclose(quotes.implied_vol, 0.45 - STRIKE / 4000, rtol=1e-8)


def test_words_that_could_be_one_heading_stay_two_where_the_rows_say_so():
    quotes = read(written("expiry type strike price", lambda d, K, c, p: f"{d} {c} {K} {p}"), **DATED)
    np.testing.assert_allclose(quotes.implied_vol, vol(STRIKE))


def test_expiry_stands_for_a_column_or_picks_from_one():
    first = [row for row in options() if row[0] == EXPIRIES[0]]
    bare = written("strike,type,bid,ask", lambda d, K, c, p: f"{K},{c},{sides(p)}", first)
    with pytest.raises(ValueError, match="expiry="):
        read(bare, **DATED)
    for content in (bare, tidy()):
        quotes = read(content, **DATED, expiry=EXPIRIES[0])
        np.testing.assert_allclose([quotes.maturity, quotes.implied_vol], [MATURITY[:5], vol(STRIKES)])


@pytest.mark.parametrize("wrong", [lambda day: (day - TODAY).days / 252, lambda day: day + dt.timedelta(28)])
def test_symbols_overrule_an_expiry_that_contradicts_them(wrong):
    content = written("Contract Name,Expiration,Bid,Ask", lambda d, K, c, p: f"{symbol(d, c, K)},{wrong(d)},{sides(p)}")
    with pytest.warns(UserWarning, match='"Expiration" contradicts'):
        assert_is_the_chain(read(content, **DATED))
    assert_is_the_chain(read(content, **DATED, columns={"expiry": None}))


def test_a_weekend_is_doubted_until_the_date_is_given():
    sunday = tidy().replace(str(TODAY), "2024-03-03")
    with pytest.warns(UserWarning, match='weekend.*date="2024-03-01"'):
        assert read(sunday).date == dt.date(2024, 3, 3)
    assert read(sunday, date="2024-03-03").maturity[0] == 47 / 365
    assert_is_the_chain(read(sunday, **DATED))


def test_premiums_in_percent_are_noticed_with_nothing_in_the_money():
    outside = [row for row in options() if (row[2] == "C") == (row[1] > 1000)]
    text = written("expiry,strike,type,bid,ask", lambda d, K, c, p: f"{d},{K},{c},{scaled(0.1)(p)}", outside)
    with pytest.raises(ValueError, match='premium_unit="percent"'):
        read(text, **CARRIED)
    assert_is_the_chain(read(text, **CARRIED, premium_unit="percent"))


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (tidy(), {"spot": 50}, "far from the spot.*spot="),
        ("days,strike,iv\n30,9000,0.2\n30,11000,0.2", {"spot": 100, "rate": 0}, "far from the strikes.*strike_unit="),
        ("days,strike,forward,iv\n30,100,100,2000", {}, "2e\\+03%.*percent="),
        ("days,strike,type,price\n90,4000,C,4\n90,4200,C,2", {"spot": 4000, "rate": 0}, "at the money.*premium_unit="),
        (plain("expiry,strike,type,bid,ask", quote=scaled(0.85)), DATED, "interest rate of \\+1..%.*american=True"),
        (plain("expiry,strike,type,bid,ask", kinds={"C": "P", "P": "C"}), DATED, "wrong way.*kind="),
        (plain("expiry,strike,type,bid,ask", quote=scaled(100)), CARRIED, "another unit.*premium_unit="),
        ("days,strike,type,price\n90,51e3,C,.04\n90,52e3,C,.03\n90,53e3,C,.02", {"spot": 5e4}, 'premium_unit="coin"'),
        (GRIDS["prices"], CARRIED, "kind="),
    ],
    ids=["spot", "strikes", "volatility", "premiums", "rate", "swapped", "contracts", "coins", "grid of prices"],
)
def test_what_no_market_has_is_refused(content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"), [({"spot": 700}, "far from the spot"), (CARRIED | {"spot": 1050}, "other forwards")]
)
def test_what_few_markets_have_is_read_with_a_warning(arguments, message):
    with pytest.warns(UserWarning, match=message):
        assert len(read(tidy(), **arguments)) == 10
