"""Each expiry's forward and discount factor."""

import numpy as np

from jaxlevy.io.options import parity
from jaxlevy.io.options.base import Hints, by_expiry, drop, fill, is_live


def fill_given(rows: np.ndarray) -> None:
    """From their own columns, or from the spot, the rate and the dividend."""
    fill(rows, "discount", np.exp(-rows["rate"] * rows["maturity"]))
    fill(rows, "forward", rows["spot"] * np.exp(-rows["dividend"] * rows["maturity"]) / rows["discount"])
    for field in ("discount", "forward"):
        lacking = np.intersect1d(rows["maturity"][rows[field] > 0], rows["maturity"][~(rows[field] > 0)])
        for _, part in by_expiry(rows, lacking):
            fill(part, field, part[field][part[field] > 0][0])


def fill_implied(rows: np.ndarray, hints: Hints, name: str) -> None:
    """The rest: from parity, or else the spot carried at the rate."""
    paired = parity.paired_expiries(rows)
    for T, part, pairs in paired:
        fill(part, "discount", parity.implied_discount(pairs, T))
    live = is_live(rows)
    known = rows[live & (rows["discount"] > 0)]
    curve = (known["maturity"], -np.log(known["discount"]) / known["maturity"]) if len(known) else ([0], [0])
    fill(rows, "discount", np.exp(-np.interp(rows["maturity"], *curve) * rows["maturity"]))
    for _, part, pairs in paired:
        fill(part, "forward", parity.implied_forward(pairs, part["discount"][0]))
    needs_rate = (live & ~(np.isfinite(rows["forward"]) & np.isnan(rows["price"]))).any()
    if not paired or np.isfinite(rows["rate"]).any():
        carry = np.exp(-np.nan_to_num(rows["dividend"]) * rows["maturity"]) / rows["discount"]
        fill(rows, "forward", rows["spot"] * carry)
    if live.any() and not (rows["forward"][live] > 0).any():
        reasons = ", ".join(sorted(set(rows["reason"][~live])))
        raise ValueError(
            f"{name} has no spot or forward, and no call and put at one strike to imply it"
            f"{reasons and f' (rows were dropped as: {reasons})'}. Pass spot=."
        )
    if needs_rate and not len(known):
        hints.doubts.append(f"{name} gives no interest rate, so 0 is assumed. Pass rate= to set it.")
    drop(rows, ~(rows["forward"] > 0), "no forward")
