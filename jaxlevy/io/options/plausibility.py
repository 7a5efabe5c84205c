"""The net under every layout: what was read, checked against itself.

What no market has is refused. What few markets have, or what the caller's arguments vouch for, is a warning.
"""

from typing import NamedTuple

import numpy as np

from jaxlevy.calibration.quotes import Quotes
from jaxlevy.io.options import parity
from jaxlevy.io.options.base import Hints, direction, is_live, typical
from jaxlevy.io.tables.headings import CALL, PUT

# Each pair of ranges has what is usual, and what is possible.
_RATES = (-0.03, 0.25), (-0.15, 0.6)
_VOLS = (0.015, 3.0), (0.001, 10.0)
# Prices that no parity confirms are more likely in another unit than of a volatility below this.
_LEAST_UNCONFIRMED_VOL = 0.01
# The forward over the spot, or over the nearest strike: it may differ by these factors, and by this carry a year.
_FROM_SPOT, _FROM_STRIKES, _CARRY = (1.1, 4.0), (2.5, 5.0), 0.25
_BETWEEN_EXPIRIES = 1.25
# How far parity may be from a rate, and from a forward, that was given.
_RATE_SLACK, _FORWARD_SLACK = 0.03, 0.01
# Neither early exercise nor stale quotes move a discount factor by the first share, and no rate by the second.
_OFF, _FAR_OFF = 0.12, 0.45
# A price is rounded to about this share of the strike.
_TICK = 1e-4
_PAIRS_FOR_CURVE = 6


def check_kinds(rows: np.ndarray, name: str) -> None:
    for kind, word, other in ((CALL, "calls", "put"), (PUT, "puts", "call")):
        own = rows[is_live(rows) & (rows["kind"] == kind)]
        # The gap keeps one expiry's last price from being compared with the next one's first.
        prices = np.where(np.diff(own["maturity"], prepend=own["maturity"][:1]) > 0, np.nan, own["price"])
        if direction(own["strike"], prices) == -kind:
            raise ValueError(
                f"{name}: the prices of its {word} run the wrong way with the strike, as those of {other}s would. "
                f'Check which column is which, and pass kind="{other}" or columns=.'
            )


class _ImpliedRate(NamedTuple):
    maturity: float
    rate: float
    is_unusual: bool
    is_impossible: bool
    is_bent: bool


def check_parity(rows: np.ndarray, hints: Hints, name: str) -> None:
    """The rates that parity implies, beyond the noise of the quotes; and its forwards, against those given."""
    found = []
    for T, part, pairs in parity.paired_expiries(rows):
        if len(pairs.strike) < 2:
            continue
        live, line = part[is_live(part)], parity.fitted_line(pairs)
        spread, tick = typical(live["ask"] - live["bid"]), _TICK * pairs.strike.mean()
        noise = np.nanmax([3 * np.median(np.abs(pairs.gap - np.polyval(line, pairs.strike))), spread, tick])
        discounts = -line[0] + np.array([2, 0, -2]) * noise / np.ptp(pairs.strike)
        lowest, rate, highest = -np.log(np.maximum(discounts, 1e-300)) / T
        given = -np.log(typical(live["discount"])) / T
        ranges = _RATES if np.isnan(given) else [(given - slack, given + slack) for slack in (_RATE_SLACK, _OFF / T)]
        is_unusual, is_impossible = (highest < low or lowest > high for low, high in ranges)
        found.append(_ImpliedRate(T, rate, is_unusual, is_impossible, _is_bent(pairs, np.fmax(spread / 2, tick))))
        # Early exercise moves parity's forward too.
        forward, slack = typical(live["forward"]), _FORWARD_SLACK + hints.american * _OFF * T
        if abs(forward + line[1] / line[0]) > slack * forward + 2 * noise:
            hints.doubts.append(
                f"{name}: calls and puts imply other forwards than those given, which were used. The spot may be stale "
                "or the dividend wrong. Check spot=, or leave out dividend= to infer the forwards."
            )
    odd = [one for one in found if one.is_unusual and (abs(one.rate) * one.maturity > _FAR_OFF or not hints.american)]
    if odd:
        T, rate, *_ = max(odd, key=lambda one: abs(one.rate))
        units = "The strikes or the premiums may be in another unit: pass strike_unit= or premium_unit=."
        cause = (
            f'{units} Or the quotes are stale, or of several assets: pass columns={{"ticker": "HEADING"}} and ticker=.'
            if abs(rate) * T > _FAR_OFF
            else f"Options on stocks are American: pass american=True and rate=. For stale quotes, pass rate=. {units}"
        )
        message = f"{name}: calls and puts imply an interest rate of {rate:+.0%} at {365 * T:.0f} days. {cause}"
        is_vouched = hints.strike_unit and hints.premium_unit
        _object(
            hints, message, is_impossible=2 * sum(one.is_impossible for one in odd) >= len(found) and not is_vouched
        )
    elif any(one.is_bent for one in found) and not hints.american:
        hints.doubts.append(
            f"{name}: the call less the put is not a straight line in the strike, as for American options. Pass "
            "american=True and rate=."
        )


def _is_bent(pairs: parity.Pairs, noise: float) -> bool:
    """Whether a parabola fits far better than a line, which stale quotes alone would not bring about."""
    if len(pairs.strike) < _PAIRS_FOR_CURVE or not np.isfinite(pairs.gap).all():
        return False
    powers = np.vander((pairs.strike - pairs.strike[0]) / np.ptp(pairs.strike), 3)
    curve, line = (np.std(pairs.gap - x @ np.linalg.lstsq(x, pairs.gap)[0]) for x in (powers, powers[:, 1:]))
    return bool(line > max(2 * curve, noise))


def check_forwards(rows: np.ndarray, hints: Hints, name: str) -> None:
    live = rows[is_live(rows)]
    if not len(live):
        return
    is_vouched = bool(hints.strike_unit or hints.premium_unit)
    distance = np.nan_to_num(np.abs(np.log(live["forward"] / live["spot"])) - _CARRY * live["maturity"])
    if (worst := distance.max()) > np.log(_FROM_SPOT[0]):
        row = live[distance.argmax()]
        message = (
            f"{name}: the forward at {365 * row['maturity']:.0f} days is {row['forward']:.6g}, far from the spot of "
            f"{row['spot']:.6g}. The spot may be another asset's, or the strikes in another unit. Pass spot= or "
            "strike_unit=."
        )
        _object(hints, message, is_impossible=worst > np.log(_FROM_SPOT[1]) and not is_vouched)
    maturities, first = np.unique(live["maturity"], return_index=True)
    jumps = np.abs(np.diff(np.log(live["forward"][first]))) - _CARRY * np.diff(maturities)
    if (jumps > np.log(_BETWEEN_EXPIRIES)).any():
        hints.doubts.append(
            f"{name}: the forward jumps after {365 * maturities[jumps.argmax()]:.0f} days. The expiries may be of "
            'different assets. Pick one with expiry=, or with columns={"ticker": "HEADING"} and ticker=.'
        )
    forward, lowest, highest = typical(live["forward"]), live["strike"].min(), live["strike"].max()
    factor = max(lowest / forward, forward / highest)
    # Strikes on both sides of 100 or of 1, and none near the forward, look relative to it.
    is_relative = factor > _FROM_SPOT[0] and any(lowest < whole < highest for whole in (1, 100)) and not is_vouched
    is_confirmed = bool(parity.paired_expiries(rows))
    if factor > _FROM_STRIKES[0] or is_relative:
        message = (
            f"{name}: the forward of {forward:.6g} is far from the strikes, {lowest:.6g} to {highest:.6g}. They may be "
            "in another unit, such as percent of the spot, or the spot wrong. Pass strike_unit= or spot=."
        )
        _object(hints, message, is_impossible=factor > _FROM_STRIKES[1] and not (is_vouched or is_confirmed))


def check_vols(quotes: Quotes, rows: np.ndarray, hints: Hints, name: str) -> None:
    """The volatility nearest the money, in the median over the expiries; and how many prices have none."""
    distance, vols = np.abs(np.log(quotes.strike / quotes.forward)), np.asarray(quotes.implied_vol)
    order = np.lexsort((distance, quotes.maturity))
    vol = np.median(vols[order[np.unique(np.asarray(quotes.maturity)[order], return_index=True)[1]]])
    is_priced = not np.isnan(rows["price"]).all()
    usual, possible = _VOLS
    is_vouched = hints.premium_unit or hints.maturity_unit if is_priced else hints.percent is not None
    lowest, highest = possible if is_vouched else usual
    if not lowest <= vol <= highest:
        is_confirmed = not is_priced or {CALL, PUT} <= set(rows["kind"][rows["reason"] == "in the money"])
        least = possible[0] if is_confirmed else _LEAST_UNCONFIRMED_VOL
        cause = (
            "The premiums may be in another unit, the maturities too, or the date wrong. Pass premium_unit=, "
            "maturity_unit= or date=."
            if is_priced
            else "The column may be in another unit, or hold something else. Pass percent= or columns=."
        )
        message = f"{name}: the volatility at the money comes to {100 * vol:.3g}%. {cause}"
        _object(hints, message, is_impossible=not least <= vol <= possible[1] and not is_vouched)
    count = (rows["reason"] == "outside arbitrage bounds")[rows["price"] > 0].sum()
    if count > max(len(quotes), 2):
        message = (
            f"{name}: {count} prices have no implied volatility, which is most of them. The spot may be wrong, or the "
            "premiums in another unit, such as for a whole contract. Pass spot= or premium_unit=."
        )
        _object(hints, message, is_impossible=not (hints.premium_unit or usual[0] <= vol <= usual[1]))


def _object(hints: Hints, message: str, is_impossible: bool) -> None:
    if is_impossible:
        raise ValueError(message)
    hints.doubts.append(message)
