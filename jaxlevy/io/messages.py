"""Users' text in messages: short, and with nothing in it that a terminal would obey."""

import re
from collections.abc import Collection
from typing import Any

from jaxlevy.support.checks import require_choice

_LONGEST_VALUE, _MOST_VALUES, _LONGEST_MESSAGE = 40, 12, 900
# Control codes, the marks that reverse the direction of writing, and halves of characters.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With each control code spelled out as Python would."""
    return _UNPRINTABLE.sub(lambda code: ascii(code[0])[1:-1], text)


def clipped(text: str, length: int = _LONGEST_MESSAGE) -> str:
    """Printable, and without its middle if it is too long. A message has its remedy at the end."""
    if len(text) <= length and len(whole := printable(text)) <= length:
        return whole
    return f"{printable(text[:length])[: length // 2]}...{printable(text[-length:])[-length // 2 :]}"


def shown(value: Any) -> str:
    """A cell, a heading or an argument: text in quotation marks, anything else as it is."""
    if not isinstance(value, str):
        return clipped(repr(value), _LONGEST_VALUE)
    return '"' + clipped(value, _LONGEST_VALUE).replace('"', '\\"') + '"'


def listed(values: Collection[Any]) -> str:
    """The first few values, and how many more there are."""
    first = ", ".join(map(shown, list(values)[:_MOST_VALUES]))
    return first if len(values) <= _MOST_VALUES else f"{first} and {len(values) - _MOST_VALUES:,} more"


def require_optional_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if value is not None:
        require_choice(name, value, choices, shown)
