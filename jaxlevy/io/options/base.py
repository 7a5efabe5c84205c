"""What the steps share: one record for each option quoted, and what the caller asked for."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxlevy.io.tables.headings import VALUES

NUMBERS = ("strike", "maturity", "kind", *VALUES, "spot", "forward", "discount", "rate", "dividend")
RECORD = np.dtype(
    [("source", int), ("line", int), ("date", "datetime64[D]"), ("time", "timedelta64[s]")]
    + [("ticker", object), ("reason", object)]
    + [(name, float) for name in NUMBERS]
)
"""NaN or NaT for what the file does not say. A row is live until it has a reason to be dropped."""


@dataclasses.dataclass
class Hints:
    """The arguments of `read_quotes`, and what the steps notice on the way."""

    date: np.datetime64 | None
    expiry: np.datetime64 | None
    time: str | None
    ticker: str | None
    kind: str | None
    percent: bool | Collection[str] | None
    maturity_unit: str | None
    strike_unit: str | None
    premium_unit: str | None
    columns: Mapping[str, Any]
    american: bool
    last_trade: np.datetime64 | None = None
    marked_units: dict[str, str] = dataclasses.field(default_factory=dict)
    """The units of "strike" and "premium" that headings, signs or symbols point to."""
    doubts: list[str] = dataclasses.field(default_factory=list)
    """To be given as warnings, if the file is read."""


def is_live(rows: np.ndarray) -> np.ndarray:
    return rows["reason"] == ""


def drop(rows: np.ndarray, condition: np.ndarray, reason: str) -> None:
    """Give a reason to the rows that have none yet."""
    rows["reason"][condition & is_live(rows)] = reason


def fill(rows: np.ndarray, field: str, values: Any) -> None:
    rows[field] = np.where(rows[field] > 0, rows[field], values)


def typical(values: np.ndarray) -> float:
    """The median of those that are positive; NaN if none is."""
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan


def by_expiry(rows: np.ndarray, maturities: np.ndarray | None = None) -> list[tuple[float, np.ndarray]]:
    """Each maturity to come, or each of those given, with a view of its rows, which must be sorted by maturity."""
    maturities = np.unique(rows["maturity"]) if maturities is None else maturities
    starts, stops = (np.searchsorted(rows["maturity"], maturities, side) for side in ("left", "right"))
    return [(T, rows[start:stop]) for T, start, stop in zip(maturities, starts, stops, strict=True) if T > 0]


def direction(strike: np.ndarray, price: np.ndarray) -> float:
    """1 if nearly all neighbouring prices fall as the strike rises, as calls' do; -1 if they rise; else 0."""
    steps = np.sign(np.diff(strike) * np.diff(price))
    steps = steps[np.abs(steps) == 1]
    return -np.sign(steps.sum()) if len(steps) > 1 and 2 * abs(steps.sum()) > len(steps) else 0.0
