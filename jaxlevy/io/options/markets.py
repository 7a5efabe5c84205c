"""One asset at one moment: pick it out of the rows, or refuse with the argument that does."""

import re

import numpy as np

from jaxlevy.io.messages import listed, shown
from jaxlevy.io.options.base import Hints, by_expiry, drop, is_live, typical
from jaxlevy.io.tables.dates import time_of_day

# The weekly, quarterly and afternoon series of an index, as SPXW is of SPX.
_SERIES = re.compile(r"(?<=[A-Z]{3})(?:W|Q|PM|P|AM)$")
# What follows the asset in the name of a future, as in ESM4 and BTC-21JUN24.
_DELIVERY = re.compile(r"(?<=[A-Z])(?:[FGHJKMNQUVXZ]\d\d?|[-_ ]?\d\d?[A-Z]{3}\d\d|[-_ ]\d{6})$")
# No asset's price moves so much while its quotes are collected.
_WIDEST_SPOT = 1.2
# Two series of one asset may differ by so much at a strike that they share, and this share of quotes may be stale.
_SAME_QUOTE, _STALE_SHARE = 0.02, 0.2
# Snapshots have several strikes each, where the times of last trades have few, and lie further apart than a download.
_LEAST_SNAPSHOT, _LONGEST_DOWNLOAD = 3, np.timedelta64(10, "m")


def keep_one_market(rows: np.ndarray, hints: Hints, name: str) -> None:
    """Drop the rows of other tickers, dates, times and expiries than those asked for."""
    _keep_one_ticker(rows, hints.ticker, name)
    dated = ~np.isnat(rows["date"])
    days = np.unique(rows["date"][dated & is_live(rows)])
    if hints.date is not None and len(days) and hints.date not in days:
        raise ValueError(f'{name} has no quotes of {hints.date}. Choose one of its dates, as date="{days[-1]}".')
    if hints.date is not None:
        drop(rows, dated & (rows["date"] != hints.date), "other date")
    elif len(days) > 1:
        raise ValueError(
            f'The quotes are from {len(days)} dates, {days[0]} to {days[-1]}. Choose one, as date="{days[-1]}".'
        )
    if hints.time is not None:
        _keep_one_time(rows, hints.time, name)
    if hints.expiry is not None:
        days_left = (hints.expiry - rows["date"]) / np.timedelta64(1, "D")
        drop(rows, np.abs(365 * rows["maturity"] - days_left) >= 1 - 1e-9, "other expiry")
    has_spot = (rows["spot"] > 0) & is_live(rows)
    # A row of totals has no expiry.
    spots = rows["spot"][is_quote if (is_quote := has_spot & ~np.isnan(rows["maturity"])).any() else has_spot]
    if len(spots) and spots.max() > _WIDEST_SPOT * spots.min():
        raise ValueError(f"The spot runs from {spots.min():g} to {spots.max():g}. {_remedy(rows)}")
    # A spreadsheet often gives the spot once, on the first row.
    rows["spot"][~(rows["spot"] > 0)] = typical(spots)


def require_one_quote_each(rows: np.ndarray, hints: Hints, name: str) -> None:
    """Refuse contracts that are quoted twice, and differently. The rows are sorted by contract."""
    live = rows[is_live(rows)]
    first, second = live[:-1], live[1:]
    is_same = np.logical_and.reduce([first[key] == second[key] for key in ("maturity", "strike", "kind", "ticker")])
    first, second = first[is_same], second[is_same]
    change = np.fmax(*(np.abs(np.log(first[role] / second[role])) for role in ("price", "implied_vol")))
    overlaps = (first["bid"] <= second["ask"]) & (second["bid"] <= first["ask"])
    is_later = np.abs(first["time"] - second["time"]) > np.timedelta64(0, "s")
    has_moved = (is_later | (np.abs(first["spot"] - second["spot"]) > 0)) & (change > 0)
    differs = has_moved | ((change > _SAME_QUOTE) & ~overlaps)
    if differs.sum() > max(_STALE_SHARE * (len(live) - len(first)), not is_later.any()):
        lines = sorted(int(part["line"][differs][0]) for part in (first, second))
        raise ValueError(
            f"{name} has {differs.sum()} contracts with different quotes, as in lines {lines[0]} and {lines[1]}, so it "
            f"seems to hold several markets. {_remedy(rows)}"
        )
    if (count := (change > 0).sum()) > max((len(live) - len(first)) / 2, 1):
        hints.doubts.append(f"{name} quotes {count} contracts twice, and the tighter quote was used. {_remedy(rows)}")


def require_one_snapshot(rows: np.ndarray, name: str) -> None:
    """Refuse an expiry whose strikes are shared out among a few times of day. The rows are sorted by contract."""
    for _, part in by_expiry(rows[is_live(rows) & ~np.isnat(rows["time"])]):
        for kind in np.unique(part["kind"]):
            times, counts = np.unique(part["time"][part["kind"] == kind], return_counts=True)
            if counts.min() >= _LEAST_SNAPSHOT and np.any(np.diff(times) > _LONGEST_DOWNLOAD):
                raise ValueError(
                    f"{name} has several snapshots of one expiry. {_remedy(rows)} If the market stood still, pass "
                    'date= and columns={"date": None, "stamp": None}.'
                )


def _remedy(rows: np.ndarray) -> str:
    if len(clocks := _clocks(rows)) > 1:
        return f'They are from {len(clocks)} times, {clocks[0]} to {clocks[-1]}. Choose one, as time="{clocks[-1]}".'
    return 'Read one at a time: name the column that parts them, as columns={"ticker": "HEADING"}, and pass ticker=.'


def _clocks(rows: np.ndarray) -> list[str]:
    """The live rows' times of day, to the minute unless all are in the same one."""
    times = np.unique(rows["time"][is_live(rows) & ~np.isnat(rows["time"])])
    exact = [str(np.datetime64(0, "s") + time)[-8:] for time in times]
    minutes = sorted({clock[:5] for clock in exact})
    return minutes if len(minutes) > 1 else exact


def _keep_one_time(rows: np.ndarray, time: str, name: str) -> None:
    clocks, unit = _clocks(rows), "timedelta64[s]" if time.count(":") > 1 else "timedelta64[m]"
    is_then = rows["time"].astype(unit) == np.array(time_of_day(time), unit)
    if not (is_then & is_live(rows)).any():
        choice = f"Pass time= with one of {listed(clocks)}" if clocks else "It has no times, so leave out time="
        raise ValueError(f"{name} has no quotes at {shown(time)}. {choice}.")
    drop(rows, ~is_then, "other time")


def _asset(ticker: str) -> str:
    return _SERIES.sub("", ticker.upper().strip("^$._"))


def _keep_one_ticker(rows: np.ndarray, ticker: str | None, name: str) -> None:
    named = rows[(rows["ticker"] != "") & (rows["strike"] > 0) & ~np.isnan(rows["maturity"])]
    tickers = sorted(set(named["ticker"]))
    if ticker is not None:
        wanted = [one for one in tickers if one.upper() == ticker.upper()]
        wanted = wanted or [one for one in tickers if _asset(ticker) in (_asset(one), _DELIVERY.sub("", _asset(one)))]
        if not wanted:
            choice = f"Pass ticker= with one of {listed(tickers)}" if tickers else 'Pass columns={"ticker": "HEADING"}'
            raise ValueError(f"{name} has no ticker {shown(ticker)}. {choice}.")
        drop(rows, ~np.isin(rows["ticker"], wanted), "other ticker")
        return
    assets = {one: _asset(one) for one in tickers}
    # Options on futures have another underlying for each expiry.
    owners = {(maturity, assets[one]) for maturity, one in set(named[["maturity", "ticker"]].tolist()) if maturity > 0}
    if len({_DELIVERY.sub("", asset) for asset in assets.values()}) > 1 or len(owners) > len(dict(owners)):
        raise ValueError(f"{name} has quotes of {listed(tickers)}. Choose one, as ticker={shown(tickers[0])}.")
