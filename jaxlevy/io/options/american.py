"""American quotes without their premium for early exercise.

Each option gets the Black–Scholes volatility at which an American has its price, with dividends as a continuous
yield. The forward is the one at which the calls and the puts near the money agree on that volatility.

Every quote has a volatility of its own and is priced dozens of times, so this takes Leisen and Reimer's binomial
tree, which prices a whole chain at once on the host, rather than a backward induction for each.
"""

import numpy as np

from jaxlevy.io.options import parity
from jaxlevy.io.options.base import by_expiry, drop, is_live

# The tree's error is of order 1/steps, and two sizes cancel that.
_STEPS = (75, 151)
# In the money, a price moves little with the volatility, and the boundary of exercise is near.
_STEPS_INSIDE = (401, 801)
# Options that are priced together. More would leave the processor's cache.
_CHUNK = 256
_VOLS = (0.002, 12.0)
_BISECTIONS, _SECANTS = 7, 4
# The pairs nearest the money say most about the forward.
_PAIRS, _MOST_ROUNDS, _FORWARD_TOLERANCE = 6, 12, 1e-6
# A price within this share of the strike from the payoff says nothing of the volatility.
_LEAST_TIME_VALUE = 1e-4
# Beyond so many deviations from the strike, a branch's probability would round to 0.
_FARTHEST = 8.0


def require_carry(rows: np.ndarray, name: str) -> None:
    """The premium depends on the spot and the rate, of which American prices say too little."""
    priced = rows[is_live(rows) & ~np.isnan(rows["price"])]
    lacking = [word for field, word in (("spot", "spot="), ("discount", "rate=")) if not (priced[field] > 0).all()]
    if lacking:
        raise ValueError(f"{name}: American prices need the spot and the interest rate. Pass {' and '.join(lacking)}.")


def drop_exercised(rows: np.ndarray) -> None:
    payoff = rows["kind"] * (rows["spot"] - rows["strike"])
    drop(rows, (payoff > 0) & (rows["price"] < payoff + _LEAST_TIME_VALUE * rows["strike"]), "no time value")


def infer_forwards(parts: list[np.ndarray]) -> None:
    """Correct the forwards that European parity gave to these expiries, all together, by the secant method."""
    found = [(part, *_near_the_money(part)) for part in parts]
    if not (found := [entry for entry in found if len(entry[1])]):
        return
    calls, puts = (np.concatenate([entry[side] for entry in found]) for side in (1, 2))
    counts = [len(entry[1]) for entry in found]
    is_call = calls["strike"] >= calls["forward"]
    outside, inside = np.where(is_call, calls, puts), np.where(is_call, puts, calls)
    widths = np.split(parity.paired(calls, puts).width, np.cumsum(counts)[:-1])

    def shortfall(forwards: np.ndarray) -> np.ndarray:
        """By how much parity would raise each forward, once the premiums for early exercise are gone."""
        outside["forward"] = inside["forward"] = np.repeat(forwards, counts)
        misses = inside["kind"] * (inside["price"] - american_price(inside, american_vol(outside))) / inside["discount"]
        groups = zip(np.split(misses, np.cumsum(counts)[:-1]), widths, strict=True)
        known = [(miss[~np.isnan(miss)], width[~np.isnan(miss)]) for miss, width in groups]
        pairs = [parity.Pairs(np.zeros(len(miss)), miss, width) for miss, width in known]
        return np.array([parity.implied_forward(one, 1.0) if len(one.gap) else 0.0 for one in pairs])

    forwards = np.array([entry[1]["forward"][0] for entry in found])
    step = miss = shortfall(forwards)
    for _ in range(_MOST_ROUNDS):
        forwards = forwards + step
        if (np.abs(step) < _FORWARD_TOLERANCE * forwards).all():
            break
        before, miss = miss, shortfall(forwards)
        # Without early exercise the slope would be 1.
        step = miss / np.clip(np.nan_to_num((before - miss) / step, nan=1.0), 0.2, 2)
    for (part, *_), forward in zip(found, forwards, strict=True):
        part["forward"] = forward


def expiries_without_forward(rows: np.ndarray) -> list[np.ndarray]:
    return [part for _, part in by_expiry(rows) if not (part["forward"] > 0).any()]


def replace_prices_by_vols(rows: np.ndarray) -> None:
    is_inside = rows["kind"] * (rows["forward"] - rows["strike"]) > 0
    inside = np.flatnonzero(is_inside & is_live(rows))
    time_value = rows["price"][inside] - american_price(rows[inside], np.full(len(inside), _VOLS[0]))
    rows["reason"][inside[time_value < _LEAST_TIME_VALUE * rows["strike"][inside]]] = "no time value"
    for group, steps in ((is_inside, _STEPS_INSIDE), (~is_inside, _STEPS)):
        priced = np.flatnonzero(group & is_live(rows) & ~np.isnan(rows["price"]))
        rows["implied_vol"][priced], rows["price"][priced] = american_vol(rows[priced], steps), np.nan
    drop(rows, np.isnan(rows["implied_vol"]), "outside arbitrage bounds")


def _near_the_money(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    calls, puts = parity.calls_and_puts(part)
    nearest = np.argsort(np.abs(calls["strike"] - calls["forward"]))[:_PAIRS]
    return calls[nearest], puts[nearest]


def american_vol(options: np.ndarray, steps: tuple[int, int] = _STEPS) -> np.ndarray:
    """By bisection and then false position, in logarithms; NaN where no volatility gives the price."""

    def excess(log_vol: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(american_price(options, np.exp(log_vol), steps) / options["price"], 1e-300))

    low, high = (np.full(len(options), np.log(vol)) for vol in _VOLS)
    below, above = np.full((2, len(options)), np.nan)
    for step in range(_BISECTIONS + _SECANTS + 1):
        share = np.nan_to_num(below / (below - above), nan=0.5) if step >= _BISECTIONS else 0.5
        middle = low + share * (high - low)
        if step < _BISECTIONS + _SECANTS:
            is_low = (found := excess(middle)) < 0
            low, below = np.where(is_low, middle, low), np.where(is_low, found, below)
            high, above = np.where(is_low, high, middle), np.where(is_low, above, found)
    return np.where(np.isnan(below + above), np.nan, np.exp(middle))


def american_price(options: np.ndarray, vol: np.ndarray, steps: tuple[int, int] = _STEPS) -> np.ndarray:
    few, many = steps
    chunks = [(options[at : at + _CHUNK], vol[at : at + _CHUNK]) for at in range(0, len(vol), _CHUNK)]
    prices = [(many * _tree(*chunk, many) - few * _tree(*chunk, few)) / (many - few) for chunk in chunks]
    return np.concatenate([np.empty(0), *prices])


def _tree(options: np.ndarray, vol: np.ndarray, steps: int) -> np.ndarray:
    deviation = vol * np.sqrt(options["maturity"])
    distance = np.clip(np.log(options["forward"] / options["strike"]) / deviation, -_FARTHEST, _FARTHEST)
    # The chance of a step up, with cash and with the asset as the numeraire.
    chance, tilted = (_peizer_pratt(distance + half * deviation, steps) for half in (-0.5, 0.5))
    growth, discount = (options["forward"] / options["spot"]) ** (1 / steps), options["discount"] ** (1 / steps)
    up, down = growth * tilted / chance, growth * (1 - tilted) / (1 - chance)
    rises = np.arange(steps + 1)[:, None]
    asset = options["kind"] * options["spot"] * np.exp(rises * np.log(up) + (steps - rises) * np.log(down))
    strike, if_up, if_down = options["kind"] * options["strike"], discount * chance, discount * (1 - chance)
    value = np.maximum(asset - strike, 0)
    for _ in range(steps):
        asset = asset[:-1] / down
        value = np.maximum(if_up * value[1:] + if_down * value[:-1], asset - strike)
    return value[0]


def _peizer_pratt(z: np.ndarray, steps: int) -> np.ndarray:
    """The chance of a success at which most of so many trials succeed with probability Φ(z)."""
    exponent = (z / (steps + 1 / 3 + 0.1 / (steps + 1))) ** 2 * (steps + 1 / 6)
    return 0.5 + 0.5 * np.sign(z) * np.sqrt(-np.expm1(-exponent))
