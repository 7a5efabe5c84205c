"""The inputs: how they are drawn, and how they are stored with their reference values."""

import dataclasses
import json
import math
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.solvers.exponents import MODELS, Asset

STRIKE, SPOTS = 100.0, 4
FOLDER = Path(__file__).parent / "values"
_ROTA = dict(enumerate(MODELS)) | {10: "CGMY", 14: "VarianceGamma"}
"""A model's slot chooses its contracts. Those with nearly straight paths have two, one even and one odd."""
_MATURITIES = (1 / 365, 2 / 365, 7 / 365, 14 / 365, 1 / 12, 1 / 6, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)


@dataclasses.dataclass
class Case:
    """One contract, model and market, at four spots."""

    model: str
    parameters: list[float]
    rate: float
    dividend: float
    contract: str
    terms: dict[str, Any]
    """The contract's arguments. A `Payoff` has the `weights` of `payoffs.portfolio` in place of a function."""
    spots: list[float] = dataclasses.field(default_factory=list)
    references: list[list[float | None]] = dataclasses.field(default_factory=list)
    """For each spot: the price, its uncertainty, and delta and gamma, which are None where they can't be judged."""

    @property
    def asset(self) -> Asset:
        return Asset(MODELS[self.model](*self.parameters), self.rate, self.dividend)

    @property
    def unit(self) -> float:
        """What errors are measured in."""
        return 1.0 if "Touch" in self.contract or self.terms.get("pays") == "cash" else STRIKE

    def describe(self, spot: float) -> str:
        terms = ", ".join(f"{name}={value!r}" for name, value in self.terms.items())
        model = f"{self.model}({', '.join(map(repr, self.parameters))})"
        return f"jl.{model}, jl.Market({spot}, {self.rate}, {self.dividend}), jl.{self.contract}({terms})"


def load(kind: str) -> list[Case]:
    return [Case(*json.loads(line)) for line in (FOLDER / f"{kind}.jsonl").read_text("utf-8").splitlines()]


def save(kind: str, cases: list[Case]) -> None:
    lines = [json.dumps(dataclasses.astuple(case), separators=(",", ":")) + "\n" for case in cases]
    (FOLDER / f"{kind}.jsonl").write_text("".join(lines), "utf-8")


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


class Draws:
    """Random numbers from `random.random` alone, whose stream Python keeps the same in every version."""

    def __init__(self, *seed: Any) -> None:
        self._next = random.Random(" ".join(map(str, seed))).random

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._next()

    def log_uniform(self, low: float, high: float) -> float:
        return low * (high / low) ** self._next()

    def chance(self, probability: float) -> bool:
        return self._next() < probability

    def near(self) -> float:
        """A distance in the log-price from a level, boundary or strike."""
        return self.log_uniform(1e-3, 1e-2)


def draw(kind: str, *seed: int) -> Iterator[Case]:
    """Every maturity for every model. The spots of Bermudans and Americans lack the two beside the boundary."""
    for step, maturity in enumerate(_MATURITIES):
        for slot, model in _ROTA.items():
            draws, forms = Draws(kind, slot, step, *seed), KINDS[kind](slot)
            contract, form = forms[(step + slot // 2) % len(forms)]
            rate = 0.0 if draws.chance(0.1) else round(draws.uniform(-0.01, 0.1), 4)
            dividend = 0.0 if draws.chance(0.35) else round(draws.uniform(0, 0.07), 4)
            parameters = [rounded(value) for value in _parameters(model, draws)]
            case = Case(model, parameters, rate, dividend, contract, dict(form))
            _complete(case, maturity, draws)
            yield case


Forms = list[tuple[str, dict[str, Any]]]
"""The contracts that one model meets, each with the arguments that make it a program of its own."""


def _kind(slot: int) -> dict[str, Any]:
    return {"strike": STRIKE, "kind": ("call", "put")[slot % 2]}


def _vanillas(contract: str) -> Callable[[int], Forms]:
    return lambda slot: [(contract, _kind(0)), (contract, _kind(1))]


def _digitals(slot: int) -> Forms:
    return [("Digital", _kind(slot) | {"pays": "cash"}), ("Digital", _kind(slot + 1) | {"pays": "asset"})]


_LEVELS = ({"lower": None}, {"upper": None}, {"lower": None, "upper": None})
_FEATURES = (
    {},
    {"rebate": None},
    {"knock": "in"},
    {},
    {"rebate": None, "rebate_at": "maturity"},
    {},
    {"knock": "in", "rebate": None},
)
_COUNTS = (21, 4, 252)


def _barriers(slot: int) -> Forms:
    return [("Barrier", _kind(slot + n) | _LEVELS[n] | _FEATURES[(3 * slot + n) % 7]) for n in range(3)]


def _dated_barriers(slot: int) -> Forms:
    """Levels are always numbers here, with 0 and infinity for absent ones, so one program takes every side."""
    return [
        ("Barrier", _kind(slot + n) | _LEVELS[2] | _FEATURES[(3 * slot + n) % 7] | {"dates": _COUNTS[(slot + n) % 3]})
        for n in range(3)
    ]


def _touches(slot: int) -> Forms:
    pay_at = "maturity" if slot % 4 == 2 else "hit"
    return [("OneTouch", _LEVELS[slot % 3] | {"pay_at": pay_at}), ("NoTouch", _LEVELS[(slot + 1) % 3])]


def _dated_touches(slot: int) -> Forms:
    counts = (21, 252 if slot % 3 else 4)
    return [
        (name, form | _LEVELS[2] | {"dates": counts[(slot + n) % 2]}) for n, (name, form) in enumerate(_touches(slot))
    ]


def _bermudans(slot: int) -> Forms:
    return [("Bermudan", _kind(n) | {"dates": (21, 4, 52)[(slot + n) % 3]}) for n in range(2)]


def _payoffs(slot: int) -> Forms:
    return [("Payoff", {"american": False})] * 4 + [("Payoff", {"american": True})]


KINDS: dict[str, Callable[[int], Forms]] = {
    "european": _vanillas("European"),
    "digital": _digitals,
    "barrier": _barriers,
    "barrier-dates": _dated_barriers,
    "touch": _touches,
    "touch-dates": _dated_touches,
    "bermudan": _bermudans,
    "american": _vanillas("American"),
    "payoff": _payoffs,
}


def _parameters(model: str, draws: Draws) -> tuple[float, ...]:
    uniform, log_uniform = draws.uniform, draws.log_uniform
    volatility, down, up = log_uniform(0.08, 0.6), log_uniform(3, 20), log_uniform(5, 30)
    diffusion = log_uniform(5e-4, 0.03) if draws.chance(0.25) else volatility

    def index() -> float:
        return (
            uniform(0.1, 0.5) if draws.chance(0.5) else uniform(0.5, 0.95) if draws.chance(0.5) else uniform(1.05, 1.8)
        )

    def weight(y: float, *decays: float) -> float:
        return volatility**2 / math.gamma(2 - y) / sum(decay ** (y - 2) for decay in decays)

    match model:
        case "Brownian":
            return (diffusion,)
        case "Merton":
            return 0.8 * diffusion, log_uniform(0.1, 5), uniform(-0.2, 0.05), uniform(0.05, 0.25)
        case "Kou":
            return 0.8 * diffusion, log_uniform(0.3, 8), uniform(0.2, 0.6), up, down
        case "VarianceGamma":
            return log_uniform(0.04, 0.8), uniform(0.05, 0.7), uniform(-0.3, 0.05)
        case "NIG":
            alpha = (up + down) / 2
            return alpha, (down - up) / 2, volatility**2 * (up * down) ** 1.5 / alpha**2
        case "CGMY":
            return weight(y := index(), down, up), down, up, y
        case "Meixner":
            a, b = 2 * math.pi / (up + down), math.pi * (down - up) / (up + down)
            return a, b, 2 * (volatility * math.cos(b / 2) / a) ** 2
        case "TemperedStable":
            share, rising, falling = 0.0 if draws.chance(0.15) else uniform(0.2, 0.6), index(), index()
            return share * weight(rising, up), up, rising, (1 - share) * weight(falling, down), down, falling
    return uniform(1.3, 1.95), -1, volatility / 2


def _complete(case: Case, maturity: float, draws: Draws) -> None:
    """Add the numbers that the form leaves open, and the spots."""
    terms = case.terms
    # Dates are daily where they would be more than a few a day.
    if (dates := terms.get("dates", 0)) > 1200 * maturity:
        maturity = dates / 252
    terms["maturity"] = rounded(maturity, 6)
    mean, deviation = case.asset.spread()
    scale = float(np.clip(np.hypot(deviation * maturity**0.5, mean * maturity / 2), 0.012, 0.8))
    if "rebate" in terms:
        terms["rebate"] = rounded(draws.uniform(0.5, 5))
    if case.contract == "Payoff":
        # An American one is a put or a call, and any other a pair of shapes.
        chosen = [int(draws.uniform(0, 2))] if terms["american"] else [int(draws.uniform(0, 6)) for _ in range(2)]
        terms["weights"] = [float(shape in chosen) for shape in range(6)]
    if "lower" in terms or "upper" in terms:
        logs = _place_levels(terms, scale, draws)
    elif case.contract in ("American", "Bermudan") or terms.get("american"):
        logs = [draws.near() * (1 if draws.chance(0.5) else -1), draws.uniform(-1.2, 1.2) * scale]
    else:
        logs = [-draws.near(), draws.near(), -draws.uniform(0, 2) * scale, draws.uniform(0, 2) * scale]
    case.spots = [rounded(STRIKE * math.exp(x), 6) for x in logs]


def _place_levels(terms: dict[str, Any], scale: float, draws: Draws) -> list[float]:
    """Fill in the levels, and return log-spots: one well inside, two near a level, and one perhaps beyond it."""
    sides = [side for side, name in ((-1, "lower"), (1, "upper")) if name in terms]
    if "dates" in terms and draws.chance(0.75):
        sides = [1 if draws.chance(0.5) else -1]
    paying = {"call": 1, "put": -1}.get(terms.get("kind", ""))
    while True:
        centre = draws.uniform(-0.7, 0.7) * scale
        levels = {side: centre + side * draws.uniform(0.5, 1.5) * scale for side in sides}
        if paying not in levels or paying * levels[paying] > 0.3 * scale:
            break
    for side, name, absent in ((-1, "lower", 0.0), (1, "upper", math.inf)):
        if name in terms:
            terms[name] = rounded(STRIKE * math.exp(levels[side]), 5) if side in levels else absent
    first, last = sides if len(sides) == 2 else 2 * sides
    # Beyond a level that is watched continuously there is little to get wrong.
    beyond = draws.chance(0.8 if "dates" in terms else 0.25)
    fourth = draws.near() if beyond else -draws.uniform(0.2, 0.9) * abs(levels[last] - centre)
    side = first if draws.chance(0.5) else last
    inside = [levels[first] - first * draws.near(), levels[last] - last * draws.near()]
    return [centre, *inside, levels[side] + side * fourth]
