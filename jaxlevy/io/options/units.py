"""Strikes and premiums in the asset's currency, whatever unit the file counts them in."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxlevy.io.options import parity
from jaxlevy.io.options.base import Hints, by_expiry, fill, is_live, typical
from jaxlevy.io.tables.headings import CALL

STRIKE_UNITS = {
    "price": "as they stand",
    "thousandths": "in thousandths",
    "percent": "in percent of the spot",
    "fraction": "fractions of the spot",
}
PREMIUM_UNITS = {"price": "as they stand", "coin": "in coins", "percent": "in percent of the spot"}
# Units differ by large factors, so these bounds are loose: on a discount factor, and on a strike over the spot.
_DISCOUNTS, _FARTHEST = (0.5, 1.4), 2.5
# An option is well in the money beyond this share of the spot, and then worth at least this share of its payoff.
_WELL_INSIDE, _SHARE_OF_PAYOFF = 0.05, 0.3
# Of several options near the money, one is worth at least this share of the spot.
_LEAST_PREMIUM = 1e-5
# At the money a price moves by about half as much as the strike. Jumps can flatten that, but only near expiry.
_LEAST_SLOPE, _SHORTEST = 0.08, 14 / 365


class Evidence(NamedTuple):
    """What the live rows say of their units; NaN where they are silent."""

    rows: np.ndarray
    spot: float
    slope: float
    """Of the put less the call, against the strike."""
    crossing: float
    """The strike at which they are equal."""


def settle_units(rows: np.ndarray, hints: Hints, name: str) -> None:
    """Convert from the units that were given or that the file points to; refuse if only others make sense."""
    lines = np.array([parity.fitted_line(pairs) for *_, pairs in parity.paired_expiries(rows)]).reshape(-1, 2)
    live = rows[is_live(rows)]
    if not len(live):
        return
    spot = np.nan_to_num(typical(live["spot"]), nan=typical(live["forward"]))
    evidence = Evidence(live, spot, typical(-lines[:, 0]), typical(-lines[:, 1] / lines[:, 0]))
    strike_unit, premium_unit = _chosen(evidence, hints, name)
    strike_scale, premium_scale = _scales(evidence._replace(crossing=np.nan), strike_unit, premium_unit)
    if np.isnan(strike_scale) or (np.isnan(premium_scale) and premium_unit != "coin"):
        raise ValueError(f"{name} is quoted relative to the spot, which it does not give. Pass spot=.")
    rows["strike"] = rows["strike"] / 1000 if strike_unit == "thousandths" else rows["strike"] * strike_scale
    for T, part in by_expiry(rows) if premium_unit != "price" else ():
        scale = _price_of_coin(part, T, name) if premium_unit == "coin" else premium_scale
        for role in ("bid", "ask", "price"):
            part[role] *= scale


def _chosen(evidence: Evidence, hints: Hints, name: str) -> tuple[str, str]:
    has_premiums = not np.isnan(evidence.rows["price"]).all()
    strikes = [hints.strike_unit] if hints.strike_unit else list(STRIKE_UNITS)
    premiums = [hints.premium_unit] if hints.premium_unit else list(PREMIUM_UNITS) if has_premiums else ["price"]
    fitting = [units for units in itertools.product(strikes, premiums) if _makes_sense(evidence, *units)]
    marked = hints.marked_units
    for units in itertools.product((marked.get("strike"), strikes[0]), (marked.get("premium"), premiums[0])):
        if units in fitting:
            return units
    if fitting[:1] == [("thousandths", "price")] and all(strike == "thousandths" for strike, _ in fitting):
        return fitting[0]
    if not fitting:
        return strikes[0], premiums[0]
    guesses, arguments = [], []
    for strike, premium in fitting[:2]:
        parts = [("strike", strike, STRIKE_UNITS), ("premium", premium, PREMIUM_UNITS)]
        parts = [part for part in parts if part[1] != "price"]
        guesses.append(" and ".join(f"the {what}s are {words[unit]}" for what, unit, words in parts))
        arguments.append(" with ".join(f'{what}_unit="{unit}"' for what, unit, _ in parts))
    raise ValueError(
        f"{name} makes no sense as it stands, but would if {', or if '.join(guesses)}. Pass {', or '.join(arguments)}; "
        'or strike_unit="price" with premium_unit="price" to read it as it stands.'
    )


def _scales(evidence: Evidence, strike_unit: str, premium_unit: str) -> tuple[float, float]:
    spot = evidence.spot
    strike_scale = {"price": 1, "thousandths": 1e-3, "percent": spot / 100, "fraction": spot}[strike_unit]
    level = spot if spot > 0 else evidence.crossing * strike_scale
    return strike_scale, {"price": 1, "coin": level, "percent": level / 100}[premium_unit]


def _makes_sense(evidence: Evidence, strike_unit: str, premium_unit: str) -> bool:
    rows, spot, slope, crossing = evidence
    strike_scale, premium_scale = _scales(evidence, strike_unit, premium_unit)
    strike, price = rows["strike"] * strike_scale, rows["price"] * premium_scale
    if np.isnan(strike_scale * premium_scale) or strike.min() > _FARTHEST * spot or strike.max() < spot / _FARTHEST:
        return False
    if slope > 0:
        is_far = abs(np.log(crossing * strike_scale / spot)) > np.log(_FARTHEST)
        return _DISCOUNTS[0] < slope * premium_scale / strike_scale < _DISCOUNTS[1] and not is_far
    payoff = rows["kind"] * (spot - strike)
    inside = (payoff > _WELL_INSIDE * spot) & (price > 0)
    is_too_dear = price > np.where(rows["kind"] == CALL, spot, strike)
    near = price[(np.abs(payoff) < 2 * _WELL_INSIDE * spot) & (price > 0)]
    if (len(near) > 2 and near.max() < _LEAST_PREMIUM * spot) or _is_too_flat(rows, payoff, price):
        return False
    return 2 * (price < _SHARE_OF_PAYOFF * payoff)[inside].sum() <= inside.sum() and is_too_dear.mean() < 0.25


def _is_too_flat(rows: np.ndarray, payoff: np.ndarray, price: np.ndarray) -> bool:
    """Of neighbours that are near the money, to judge by how little their prices differ, which no unit affects."""
    order = np.lexsort((payoff, rows["kind"], rows["maturity"]))
    rows, payoff, price = rows[order], payoff[order], price[order]
    slope = np.diff(price) / np.diff(payoff)
    are_alike = (np.diff(rows["maturity"]) == 0) & (np.diff(rows["kind"]) == 0) & (rows["maturity"][1:] >= _SHORTEST)
    are_near = (np.abs(payoff[1:] + payoff[:-1]) * slope < price[1:] + price[:-1]) & (price[1:] < 4 * price[:-1])
    slopes = slope[are_alike & are_near & (slope > 0)]
    return len(slopes) > 1 and slopes.max() < _LEAST_SLOPE


def _price_of_coin(part: np.ndarray, maturity: float, name: str) -> float:
    """Today's price of what one expiry's premiums are counted in. It also fills in the forward and the discount.

    In coins, call - put = a·(1 - strike/forward), where a is the coin's own discount factor.
    """
    slope, own = parity.fitted_line(parity.pairs_of(part))
    spot, rate = typical(part["spot"]), part["rate"][0]
    fill(part, "forward", -own / slope)
    fill(part, "forward", spot * np.exp(np.nan_to_num(rate - np.nan_to_num(part["dividend"][0])) * maturity))
    forward = typical(part["forward"])
    if np.isnan(forward) and is_live(part).any():
        raise ValueError(f"{name} has premiums in coins, but not the price of a coin. Pass spot=.")
    own = own if abs(np.log(own)) < 0.02 + 0.1 * maturity else 1.0
    for discount in (np.exp(-rate * maturity), own * spot / forward, own):
        fill(part, "discount", discount)
    return forward * typical(part["discount"]) / own
