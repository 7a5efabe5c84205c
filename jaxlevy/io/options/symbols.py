"""The expiry, kind and strike that a contract's symbol spells."""

import contextlib
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from jaxlevy.io.tables.dates import to_datetime
from jaxlevy.io.tables.headings import CALL, KINDS, PUT


class Spelling(NamedTuple):
    pattern: str
    ticks: int = 1
    """How many of the symbol's units make one of the strike."""
    is_crypto: bool = False


_YYMMDD, _KIND, _STRIKE = (
    r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    "(?P<kind>[CP])",
    r"(?P<strike>\d+(?:[.d]\d+)?)",
)
_SPELLINGS = (
    # The OCC's SPX260618C00600000, and brokers' .SPX260618C600.
    Spelling(rf"(?:O:|\.)?(?P<root>[A-Z][A-Z\d.]{{0,5}})\s*{_YYMMDD}{_KIND}(?P<strike>\d{{8}})", 1000),
    Spelling(rf"[-.]?(?P<root>[A-Z]{{1,6}}) ?{_YYMMDD}{_KIND}{_STRIKE}"),
    # Deribit's BTC-21JUN24-60000-C, and OKX's BTC-USD-240621-60000-C.
    Spelling(rf"(?P<root>\w+)-(?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d)-{_STRIKE}-{_KIND}(?:-\w+)?", 1, True),
    Spelling(rf"(?P<root>\w+)(?:-USD\w*)?-{_YYMMDD}-{_STRIKE}-{_KIND}", 1, True),
    # CBOE's "11 Jun 900.00 (SPX1118F900-E)", whose letter is the month: from A for calls, and from M for puts.
    Spelling(rf"\d\d \w{{3}} {_STRIKE} \([A-Z]+\d?(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])[\d.]+(?:-\w+)?\)"),
    # Bloomberg's SPX US 06/21/24 C5000 Index.
    Spelling(
        rf"(?P<root>\w+)(?: [A-Z]{{2}})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) {_KIND}{_STRIKE}(?: \w+)?"
    ),
)
_PATTERNS = [(re.compile(spelling.pattern, re.IGNORECASE), spelling) for spelling in _SPELLINGS]
_PARTS = np.dtype([("expiry", "datetime64[D]"), ("kind", float), ("strike", float), ("root", object), ("crypto", bool)])
_NO_SYMBOL = (None, np.nan, np.nan, "", False)
_LONGEST_SYMBOL = 60


def is_symbol(cell: str) -> bool:
    return _parts(cell) is not _NO_SYMBOL


def read_symbols(cells: list[str]) -> np.ndarray:
    """The "expiry", "kind", "strike" and "root" of each, and whether it is a "crypto" exchange's."""
    return np.array([_parts(cell) for cell in cells], _PARTS)


@functools.lru_cache(maxsize=2**14)
def _parts(cell: str) -> tuple[Any, ...]:
    for pattern, spelling in _PATTERNS if len(cell) < _LONGEST_SYMBOL else ():
        if match := pattern.fullmatch(cell):
            found = match.groupdict()
            if letter := found.get("letter"):
                is_put, month = divmod(ord(letter.upper()) - ord("A"), 12)
                found["month"], kind = str(month + 1), PUT if is_put else CALL
            else:
                kind = KINDS[found["kind"].lower()]
            with contextlib.suppress(ValueError):
                if expiry := to_datetime("20{year}-{month}-{day}".format(**found), None):
                    strike = float(found["strike"].lower().replace("d", ".")) / spelling.ticks
                    return expiry.date(), kind, strike, found.get("root", "").upper(), spelling.is_crypto
    return _NO_SYMBOL
