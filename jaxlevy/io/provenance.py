"""What a saved model records besides its parameters: its unit of time, and where it came from."""

import dataclasses
from typing import Any

from jaxlevy.io.messages import shown

QUOTES, RETURNS = "quotes", "returns"
STEP = "step"
"""The unit of a model fitted to rows without dates: one row, of unknown length."""


@dataclasses.dataclass(frozen=True)
class Provenance:
    """None stands for what is not known."""

    time_unit: float | str | None = None
    """The years in one unit of the model's time, or "step"."""
    origin: str | None = None
    """Either "quotes", for a risk-neutral model whose drift means nothing, or "returns"."""
    date: str | None = None
    """Of the quotes, or of the last return."""
    carry: tuple[tuple[float, float], ...] = ()
    """Each maturity of the quotes, ascending, with the yearly rate at which the spot grows to its forward."""

    def __post_init__(self) -> None:
        unit = self.time_unit
        if unit is not None and unit != STEP and not (_is_finite(unit) and unit > 0):  # type: ignore[operator]
            raise ValueError(
                f'time_unit must be a positive number of years, such as 1/252, or "step"; got {shown(unit)}.'
            )
        if self.origin not in (None, QUOTES, RETURNS):
            raise ValueError(f'"data" must be "{QUOTES}" or "{RETURNS}", got {shown(self.origin)}.')
        if not isinstance(self.date, str | None):
            raise ValueError(f'"date" must be text, got {shown(self.date)}.')

    def entries(self) -> dict[str, Any]:
        """As they stand in the file."""
        origin = {"data": self.origin, "date": self.date, "carry": [list(pair) for pair in self.carry]}
        return {"time_unit": self.time_unit, "origin": {key: value for key, value in origin.items() if value} or None}

    @classmethod
    def of(cls, document: dict[str, Any]) -> "Provenance":
        origin = {} if document.get("origin") is None else document["origin"]
        if not isinstance(origin, dict):
            raise ValueError(f'"origin" must be an object or null, got {shown(origin)}.')
        carry = origin.get("carry", [])
        are_pairs = isinstance(carry, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in carry)
        if not are_pairs or not all(_is_finite(maturity) and _is_finite(rate) for maturity, rate in carry):
            raise ValueError(f'"carry" must list pairs of a maturity and a rate, got {shown(carry)}.')
        return cls(document.get("time_unit"), origin.get("data"), origin.get("date"), tuple(sorted(map(tuple, carry))))

    @property
    def is_yearly(self) -> bool:
        """A model that does not say is taken to be."""
        return self.time_unit in (None, 1)

    def unit_in_words(self) -> str:
        if isinstance(self.time_unit, str):
            return "one row of its history"
        years = self.time_unit or 1
        return "a year" if years == 1 else f"1/{1 / years:.6g} of a year" if years < 1 else f"{years:.6g} years"


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and -1e300 < value < 1e300
