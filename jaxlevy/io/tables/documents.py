"""Rows from JSON: records, columns or arrays, however deep they lie."""

import itertools
import json
import re
from typing import Any

from jaxlevy.io.tables import numbers
from jaxlevy.io.tables.delimited import Rows
from jaxlevy.io.tables.headings import KINDS, Vocabulary, column_key
from jaxlevy.io.tables.sheet import require_shape

Records = list[dict[str, Any]]
# A key that is a row's number or date, not a field's name.
_INDEX = re.compile(r"-?\d[\d\W_TZ]*")
_NAMES_OF_COLUMNS = ("columns", "column_names", "fields", "header", "headers")
# By this allowance, a document with too many records is refused before it is parsed.
_OBJECTS_IN_RECORD = 4
_SPACE = re.compile(r"[\s,]*")


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|null|-?\d[\d.eE+-]*\s*[,\]]))', text[:1000]))


def document_rows(name: str, text: str, vocabulary: Vocabulary) -> Rows:
    """A header and the records, which are numbered from 1 in place of lines."""
    require_shape(name, (text.count("{") + text.count("[")) // _OBJECTS_IN_RECORD)
    try:
        records = _Flattener(name, vocabulary).records(_parsed(text), "value")
    except json.JSONDecodeError as error:
        raise ValueError(f"{name}, line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a table.") from None
    header = _fields(records)
    require_shape(name, len(records), len(header))
    if not header:
        raise ValueError(f"{name} has no records.")
    rows = ((line, [_text(record.get(field)) for field in header]) for line, record in enumerate(records, 1))
    return rows if all(field.isdigit() for field in header) else itertools.chain([(0, header)], rows)


def _parsed(text: str) -> Any:
    """One document, or a list of those that follow each other as in JSON Lines."""
    decoder, documents, at = json.JSONDecoder(parse_int=str), [], len(text) - len(text.lstrip())
    while at < len(text):
        document, at = decoder.raw_decode(text, at)
        documents.append(document)
        at = _SPACE.match(text, at).end()  # type: ignore[union-attr]
    return documents[0] if len(documents) == 1 else documents


def _fields(records: Records) -> list[str]:
    return list(dict.fromkeys(itertools.chain.from_iterable(records)))


def _text(value: Any) -> str:
    return "" if value is None else numbers.spelled(value) if isinstance(value, float) else str(value)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_indexed(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_INDEX.fullmatch, node))


class _Flattener:
    """Turns any node of a document into flat records."""

    def __init__(self, name: str, vocabulary: Vocabulary) -> None:
        self.name, self.vocabulary, self.count = name, vocabulary, 0

    def records(self, node: Any, field: str) -> Records:
        if _is_scalar(node):
            self._add(1)
            return [{field: node}]
        require_shape(self.name, len(node))
        if isinstance(node, list):
            if all(isinstance(row, list) and all(map(_is_scalar, row)) for row in node):
                return [{str(at): cell for at, cell in enumerate(row)} for row in node]
            return [record for item in node for record in self.records(item, field)]
        if _is_indexed(node):
            return [{"index": key} | record for key, item in node.items() for record in self.records(item, field)]
        scalars: dict[str, Any] = {}
        nested: dict[str, Any] = {}
        self._gather(node, "", scalars, nested)
        rows = self._table(nested) if nested else []
        if not rows:
            return [scalars]
        # What is said once holds for every row, unless the rows say it themselves.
        wanted = self.vocabulary.shared.difference(map(column_key, _fields(rows)))
        shared = {key: value for key, value in scalars.items() if column_key(key) in wanted}
        require_shape(self.name, len(rows), len(shared))
        return [row | shared for row in rows]

    def _add(self, count: int) -> None:
        """Many short lists must not add up to what one long list may not be."""
        self.count += count
        require_shape(self.name, self.count // _OBJECTS_IN_RECORD)

    def _gather(self, node: dict[str, Any], parent: str, scalars: dict[str, Any], nested: dict[str, Any]) -> None:
        """Sort an object's fields, and those of the objects in it, into single values and collections."""
        for key, value in sorted(node.items(), key=lambda item: not _is_scalar(item[1])):
            # An inner field goes by its own name, unless that would lose whose it is.
            is_owned = column_key(parent) in KINDS or parent.lower().startswith("underlying")
            name = f"{parent} {key}" if parent and (is_owned or key in scalars or key in nested) else key
            only = value[0] if isinstance(value, list) and len(value) == 1 else None
            is_wrapped = isinstance(only, dict) and not any(map(_is_scalar, only.values()))
            if is_wrapped or (isinstance(value, dict) and not _is_indexed(value)):
                self._gather(only if is_wrapped else value, key, scalars, nested)  # type: ignore[arg-type]
            elif _is_scalar(value):
                scalars[name] = value
            elif value:
                nested[name] = value

    def _table(self, nested: dict[str, Any]) -> Records:
        """The rows in an object's collections: arrays under a list of names, columns, or the largest list."""
        names = next((nested[key] for key in _NAMES_OF_COLUMNS if key in nested), None)
        arrays = [value for value in nested.values() if isinstance(value, list) and isinstance(value[0], list)]
        if isinstance(names, list) and arrays and all(isinstance(row, list) for row in arrays[0]):
            header = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
            index = itertools.chain(nested.get("index", ()), itertools.repeat(None))
            return [{"index": next(index)} | dict(zip(header, row, strict=False)) for row in arrays[0]]
        require_shape(self.name, max(map(len, nested.values())))
        indexed = {key: value if isinstance(value, dict) else dict(enumerate(value)) for key, value in nested.items()}
        columns = {key: column for key, column in indexed.items() if all(map(_is_scalar, column.values()))}
        tables = {key: self.records(value, "value") for key, value in nested.items() if key not in columns}
        if not tables:
            return self._zipped(columns)
        largest = set(_fields(max(tables.values(), key=self._weight)))
        if columns and self._weight(zipped := self._zipped(columns)) > max(map(self._weight, tables.values())):
            return zipped
        alike = {
            key: rows for key, rows in tables.items() if 2 * len(largest.intersection(_fields(rows))) > len(largest)
        }
        # Lists of one form are the calls and the puts, or else different assets.
        field = "kind" if all(re.search("call|put", key, re.IGNORECASE) for key in alike) else "ticker"
        if len(alike) == 1 and field == "ticker":
            return next(iter(alike.values()))
        labels = {key: key if field == "ticker" else "call" if "call" in key.lower() else "put" for key in alike}
        return [{field: labels[key]} | row for key, rows in alike.items() for row in rows]

    def _zipped(self, columns: dict[str, dict[Any, Any]]) -> Records:
        longest = max(columns.values(), key=len)
        # Lists of another length are no columns of this table.
        kept = {key: cells for key, cells in columns.items() if len(cells) == len(longest) or 0 not in cells}
        require_shape(self.name, len(longest), len(kept))
        self._add(len(longest))
        rows = [{key: cells.get(index) for key, cells in kept.items()} for index in longest]
        return rows if 0 in longest else [{"index": index} | row for index, row in zip(longest, rows, strict=True)]

    def _weight(self, rows: Records) -> tuple[int, int]:
        return len(self.vocabulary.known.intersection(map(column_key, _fields(rows)))), len(rows)
