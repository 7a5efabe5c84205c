"""One made-up chain of options, and the pieces from which the tests write it in each layout."""

import datetime as dt
import io

import numpy as np
import openpyxl

import jaxlevy as jl
from tests.pricing.oracles import black

TODAY, DAYS, STRIKES = dt.date(2024, 3, 5), (45, 199), np.arange(900, 1101, 50)
MATURITY, STRIKE = np.repeat(DAYS, 5) / 365, np.tile(STRIKES, 2)


def chain():
    """Black's prices at spot 1000, rate 4% and dividend 1%, on a skew."""
    for days in DAYS:
        T, expiry = days / 365, TODAY + dt.timedelta(days)
        forward, discount = 1000 * np.exp(0.03 * T), np.exp(-0.04 * T)
        for strike in STRIKES:
            deviation = (0.45 - strike / 4000) * np.sqrt(T)
            call = discount * black(forward, strike, deviation, 1)
            yield expiry, strike, call, call - discount * (forward - strike)


def sides(price):
    return f"{price - 0.1:.9f},{price + 0.1:.9f}"


def symbol(expiry, kind, strike):
    return f"XYZ{expiry:%y%m%d}{kind}{1000 * strike:08d}"


def tidy():
    rows = [
        f"{TODAY},{expiry},{strike},{kind},{sides(price)}\n"
        for expiry, strike, *prices in chain()
        for kind, price in zip(("call", "put"), prices, strict=True)
    ]
    return "quote_date,expiry,strike,type,bid,ask\n" + "".join(rows)


def options():
    """The expiry, strike, kind and price of each."""
    return [(day, K, kind, price) for day, K, *prices in chain() for kind, price in zip("CP", prices, strict=True)]


def written(header, row, rows=None):
    return header + "\n" + "".join(row(*fields) + "\n" for fields in (options() if rows is None else rows))


def workbook(**sheets):
    """The bytes of one with these rows in each sheet. A cell may be a value with its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for line, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                made = sheet.cell(line, column, value)
                made.number_format = form or made.number_format
    book.save(file := io.BytesIO())
    return file.getvalue()


def read(content, **options):
    parts = content if isinstance(content, list) else [content]
    return jl.read_quotes([io.BytesIO(part if isinstance(part, bytes) else part.encode()) for part in parts], **options)


def assert_is_the_chain(quotes):
    np.testing.assert_allclose([quotes.maturity, quotes.strike], [MATURITY, STRIKE])
    np.testing.assert_allclose(quotes.forward, 1000 * np.exp(0.03 * MATURITY), rtol=1e-9)
    np.testing.assert_allclose(quotes.discount, np.exp(-0.04 * MATURITY), rtol=1e-9)
    np.testing.assert_allclose(quotes.implied_vol, 0.45 - STRIKE / 4000, rtol=1e-8)
    np.testing.assert_allclose(quotes.spread, 0.2, rtol=1e-7)
