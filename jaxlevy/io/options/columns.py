"""Which column plays which role, by the table of headings or by the caller's word."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from jaxlevy.io.options.symbols import is_symbol
from jaxlevy.io.tables.headings import (
    CALL,
    CONTRACT,
    HEADINGS,
    KINDS,
    MARKET,
    PUT,
    SPANS,
    VALUES,
    Vocabulary,
    column_key,
    keys_of,
    own_keys,
)
from jaxlevy.io.tables.sheet import Sheet

Roles = dict[str, list[int]]
_ROLES = (*CONTRACT, *VALUES, *MARKET, "last_trade", "spot_ask")
_AFFIXES = {CALL: ("calls", "call", "ce", "c"), PUT: ("puts", "put", "pe", "p")}
_STEMS = keys_of(*VALUES, "strike", "symbol")
_SIDED = {f"{side}_{role}": side + HEADINGS[role][0] for side in ("call", "put") for role in VALUES}
CHOICES = (*CONTRACT, *VALUES, *MARKET, *_SIDED)
"""The roles that the caller may give to columns."""
_KNOWN = keys_of(*_ROLES, "corner") | {"call", "put"}
_KNOWN |= {key for side in _AFFIXES.values() for part in side for stem in _STEMS for key in (part + stem, stem + part)}
# To choose a column is to pass over those that would otherwise come first.
_PASSED_OVER = {"price": ("bid", "ask"), "implied_vol": ("bid", "ask", "price")} | dict.fromkeys(SPANS, SPANS)
_NO_PREMIUM = re.compile("si?ze?|qty|quant|amount|count|vol|iv|delta|yield|time|date|exch|cond|underl|stock|spot|index")


def vocabulary(columns: Mapping[str, Any]) -> Vocabulary:
    own = own_keys(columns.values())
    return Vocabulary(_KNOWN | own, keys_of(*MARKET, "strike", "kind", *SPANS) | own)


def rename(table: Sheet, columns: Mapping[str, Any]) -> None:
    """As the caller asked."""
    bases = {role.removeprefix("call_").removeprefix("put_"): heading for role, heading in columns.items()}
    passed_over = [
        rival for base, heading in bases.items() if heading is not None for rival in _PASSED_OVER.get(base, ())
    ]
    table.rename(
        columns, {role: _SIDED.get(role) or HEADINGS[role][0] for role in columns}, keys_of(*bases, *passed_over)
    )


def roles(table: Sheet, keys: list[str] | None = None) -> Roles:
    """The columns of each role that has any. A heading may be repeated."""
    keys = table.keys if keys is None else keys

    def holds(test: Callable[[str], bool]) -> Callable[[int], bool]:
        return lambda column: any(map(test, table.sample(column)))

    def is_name(column: int) -> bool:
        return not has_symbols(column) and (keys[column] not in HEADINGS["spot"] + ("stock",) or not is_numeric(column))

    has_symbols, is_numeric = holds(is_symbol), table.is_numeric
    suits: dict[str, Callable[[int], bool]] = dict.fromkeys((*VALUES, "strike", "spot"), is_numeric)
    suits |= {"kind": holds(lambda cell: column_key(cell) in KINDS), "ticker": is_name}
    found: Roles = {}
    for role in _ROLES:
        candidates = list(table.find_all(HEADINGS[role], keys))
        suitable = [columns for columns in candidates if role not in suits or suits[role](columns[0])]
        if role == "symbol":
            suitable = [sorted(column for columns in candidates for column in columns if has_symbols(column))]
        if columns := next(iter(suitable or (candidates if role in (*VALUES, "strike", "kind") else ())), None):
            found[role] = columns
    return found if "bid" in found and "ask" in found else found | _bid_and_ask(table, keys)


def side_roles(table: Sheet, kind: float) -> Roles:
    """The columns whose headings name calls, or puts, as "call_bid", "cBidPx" and "LTP_CALLS" do."""

    def stem(column: int, key: str) -> str:
        if KINDS.get(key) == kind:
            return "price" if table.is_numeric(column) else "symbol"
        rests = (rest for part in _AFFIXES[kind] for rest in (key.removeprefix(part), key.removesuffix(part)))
        return next((rest for rest in rests if rest != key and (rest in _STEMS or re.search("bid|ask", rest))), "")

    return roles(table, [stem(column, key) for column, key in enumerate(table.keys)])


def _bid_and_ask(table: Sheet, keys: list[str]) -> Roles:
    """Under two headings that differ only in those words, as "bid_1545" and "ask_1545" do."""
    places = (
        {key: column for column, key in enumerate(keys) if table.has_values(column)} if "bid" in "".join(keys) else {}
    )
    for bid in (key for key in reversed(places) if "bid" in key and not _NO_PREMIUM.search(key)):
        if ask := next((key for word in ("ask", "offer") if (key := bid.replace("bid", word)) in places), None):
            return {"bid": table.find([bid], keys), "ask": table.find([ask], keys)}
    return {}
