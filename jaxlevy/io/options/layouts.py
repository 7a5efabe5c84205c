"""The one table of layouts: the ways in which a table sets out its calls, puts, strikes and expiries."""

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlevy.io.messages import shown
from jaxlevy.io.options.base import Hints, direction
from jaxlevy.io.options.columns import Roles, roles, side_roles
from jaxlevy.io.options.symbols import read_symbols
from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.header import is_datum
from jaxlevy.io.tables.headings import CALL, KINDS, PUT, SPANS, VALUES, column_key, keys_of
from jaxlevy.io.tables.sheet import Sheet, require_shape

# No smile falls or rises so many times over without turning.
_STEEPEST_SMILE = 3


class Side(NamedTuple):
    """Columns that give one option for each row, and its kind if they all have the same."""

    table: Sheet
    columns: dict[str, int]
    kind: float | None = None


def sides(table: Sheet, hints: Hints) -> list[Side]:
    """By the first layout that the table has."""
    found = roles(table)
    return next(parts for layout in _LAYOUTS if (parts := layout(table, found, hints)))


def _at(found: Roles, place: int = 0) -> dict[str, int]:
    return {role: columns[place] for role, columns in found.items()}


def _has_values(found: Roles) -> bool:
    return any(role in found for role in VALUES)


def _named_sides(table: Sheet, found: Roles, _: Hints) -> list[Side]:
    """Calls beside puts, under headings that say which is which."""
    named = {kind: own for kind in (CALL, PUT) if _has_values(own := side_roles(table, kind))}
    if len(named) == 1 and _has_values(found) and ("kind" in found or "symbol" in found):
        return []
    common = {role: columns for role, columns in found.items() if role not in (*VALUES, "kind")}
    return [Side(table, _at(common | own), kind) for kind, own in named.items()]


def _repeated_headings(table: Sheet, found: Roles, _: Hints) -> list[Side]:
    """Calls beside puts, under the same headings twice."""
    doubled = next((found[role] for role in VALUES if len(found.get(role, ())) > 1), None)
    if doubled is None:
        return []
    # The kinds that each column of types or of symbols holds.
    held = {at: {KINDS.get(column_key(cell)) for cell in set(table.cells(at))} for at in found.get("kind", ())}
    held |= {at: set(read_symbols(table.cells(at))["kind"]) for at in found.get("symbol", ())}
    if any({CALL, PUT} <= kinds for kinds in held.values()):
        return []
    if len(doubled) > 2:
        raise ValueError(
            f"{table.name} has {len(doubled)} columns {shown(table.header[doubled[0]])}. Keep one for the calls and "
            "one for the puts."
        )
    keys = (map(column_key, row) for row in (table.header, *table.titles[::-1]))
    labels = [(column, KINDS[key]) for row in keys for column, key in enumerate(row) if key in KINDS]
    labels += [(column, kind) for column in sorted(held) for kind in (CALL, PUT) if kind in held[column]]
    if labels:
        column, kind = labels[0]
        left = kind if column < np.mean(doubled) else -kind
    else:
        strike = table.numbers(found["strike"][0]) if "strike" in found else np.zeros(len(table.rows))
        left, right = (direction(strike, table.numbers(column)) for column in doubled)
        if left * right != -1 or doubled == found.get("implied_vol"):
            raise ValueError(f"{table.name} repeats its headings. Name them call_bid, put_bid and so on.")
    return [Side(table, _at(found), left), Side(table, _at(found, -1), -left)]


def _grid(table: Sheet, found: Roles, hints: Hints) -> list[Side]:
    """Strikes down the side and expiries along the top, or the other way round."""
    across = [column for column, heading in enumerate(table.header) if column and is_datum(heading)]
    if not table.has_header or not across or _has_values(found):
        return []
    down = sorted(set(range(len(table.header))).difference(across))
    keys = [table.keys[column] for column in down]
    is_numeric_top = all(numbers.bare(table.header[column]) for column in across)
    # A corner such as "Strike / Expiry" may be meant either way round.
    if table.keys[0] in keys_of("corner") or not any(role in found for role in ("strike", *SPANS)):
        has_strikes_down = table.keys[0].startswith(("strike", "k"))
        if table.is_numeric(0) != is_numeric_top:
            has_strikes_down = table.is_numeric(0)
        elif table.keys[0] not in keys_of("corner"):
            raise ValueError(
                f'{table.name} may have strikes or maturities in its first column. Head it "strike" or "days".'
            )
        top, keys[0] = ("expiry", "strike") if has_strikes_down else ("strike", "expiry")
    else:
        top = "expiry" if "strike" in found else "strike"
    require_shape(table.name, len(across) * len(table.rows), len(down) + 2)
    rows = [[*(row[at] for at in down), table.header[column], row[column]] for column in across for row in table.rows]
    header = [*(table.header[column] for column in down), top, "value"]
    long = dataclasses.replace(table, header=header, rows=rows, lines=table.lines * len(across))
    long.keys[: len(down)] = keys
    long.keys[-1] = "price" if _holds_prices(long, hints) else "impliedvol"
    return _tidy(long, roles(long), hints)


def _holds_prices(long: Sheet, hints: Hints) -> bool:
    """Whether the cells of a grid are prices, rather than implied volatilities."""
    words = " ".join([long.tab, long.header[0], *(cell for row in long.titles for cell in row)])
    if hints.premium_unit:
        return True
    if hints.percent is not None or long.has_percent_signs(-1) or re.search(r"(?i)\b(?:vol|iv\b)", words):
        return False
    found, value = _at(roles(long)), long.numbers(-1)
    strike, expiry = long.numbers(found.get("strike", 0)), next((found[role] for role in SPANS if role in found), 0)
    smile = (np.array(long.cells(expiry)) == long.rows[0][expiry]) & (value > 0)
    slope = direction(strike[smile], value[smile])
    is_steep = bool(slope) and value[smile].max() > _STEEPEST_SMILE * value[smile].min()
    is_named = bool(re.search(r"(?i)\b(?:prices|premi)", words))
    return is_steep or is_named or slope == KINDS.get(hints.kind or "")


def _tidy(table: Sheet, found: Roles, _: Hints) -> list[Side]:
    """One option in each row."""
    return [Side(table, _at(found))]


_LAYOUTS: tuple[Callable[[Sheet, Roles, Hints], list[Side]], ...] = (_named_sides, _repeated_headings, _grid, _tidy)
