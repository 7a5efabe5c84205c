"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_DECORATION = re.compile(r"R\$|US\$|[\s'’$€£¥₹₩₽₺%]|^=|\"|\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|PLN|zł|kr)\b")
_DIGITS = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(?:[eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.(?:\d\d?|\d{4})")
_OTHER = {".": ",", ",": "."}
_MISSING = {"", "na", "nan", "nat", "null", "none", "nil", "missing", "nd"}
_LONGEST_NUMBER = 400


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value: empty, "-", "N/A", "#DIV/0!" and the like."""
    return cell.startswith("#") or re.sub(r"[\W_]", "", cell).casefold() in _MISSING


def bare(cell: str) -> str | None:
    """The cell without currency, spaces or percent sign, if that leaves a number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _DIGITS.fullmatch(cell):
        return None if _DOTTED_DATE.fullmatch(cell) else cell
    text = _DECORATION.sub("", cell).replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return text if _DIGITS.fullmatch(text) else None


def decimal_mark(number: str) -> str | None:
    """The decimal mark that a bare number proves: "" if it needs none, None if it is like 1,234 or 1.234."""
    point, comma = number.rfind("."), number.rfind(",")
    if point == comma:
        return ""
    last = "." if point > comma else ","
    if min(point, comma) >= 0:
        return last
    if number.count(last) > 1:
        return _OTHER[last] if _GROUPED[last].fullmatch(number) else ""
    return None if _GROUPED[last].fullmatch(number) else last


def agreed_mark(numbers: Iterable[str | None]) -> str | None:
    """The one decimal mark that bare numbers prove, or None if they prove neither or both."""
    marks = {decimal_mark(number) for number in numbers if number} - {"", None}
    return marks.pop() if len(marks) == 1 else None


def to_float(number: str, mark: str) -> float:
    """The value of a bare number with this decimal mark; NaN if its digits are grouped in no known way."""
    whole, point, fraction = number.partition(mark)
    if _OTHER[mark] in whole:
        if not _GROUPED[_OTHER[mark]].fullmatch(whole):
            return math.nan
        whole = whole.replace(_OTHER[mark], "")
    try:
        value = float(f"{whole}.{fraction}" if point else whole)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def spelled(value: float) -> str:
    """A number from a workbook or JSON, written so that its point can't be taken for a thousands mark."""
    text = repr(value)
    return text + "0" if decimal_mark(text) is None else text
