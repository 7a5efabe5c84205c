"""Named models as JSON. Every release reads every earlier version of the format."""

import dataclasses
import inspect
import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlevy.calibration.results import FitResult
from jaxlevy.io.text import read_text, source_name, write_atomically
from jaxlevy.processes.base import Process, ProcessSum, require_process, sum_of
from jaxlevy.processes.levy.base import Model
from jaxlevy.processes.multivariate.spatial_model import SpatialModel
from jaxlevy.support.checks import is_traced, require_type

FORMAT, VERSION = "jaxlevy-model", 1
_SUM = "Sum"


def save_model(X: Process | FitResult, path: str | os.PathLike) -> None:
    """Write a named model, a sum of them, or the model of a result to a JSON file, with every digit.

    The file is replaced atomically: a reader, or a crash, finds the old one or the new one whole.

    >>> import pathlib, tempfile, jaxlevy as jl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jl.save_model(jl.NIG(15, -5, 0.5), pathlib.Path(folder, "nig.json"))
    ...     jl.load_model(pathlib.Path(folder, "nig.json"))
    NIG(alpha=15, beta=-5, delta=0.5, drift=0)
    """
    X = X.model if isinstance(X, FitResult) else X
    require_process(X)
    require_type("path", path, str | os.PathLike, "be the name of a file")
    if is_traced(X):
        raise ValueError("X is being traced, so it has no values to save. Save it outside jit, vmap and grad.")
    document = to_document(X)
    _build(document)  # What can't be loaded, such as a gradient, must not replace a good file.
    write_atomically(path, json.dumps(document, indent=2) + "\n")


def load_model(path: Any) -> Process:
    """The model in a file that `save_model` wrote, from a path or an open file. No code in it is run."""
    name, text = source_name(path), read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
        _require_format(document)
        X = _build(document)
        require_process(X, "the model")
    except json.JSONDecodeError as error:
        raise ValueError(f"{name}, line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a model.") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return X


def named_models() -> dict[str, type[Process]]:
    """The library's own models by name, found by descent so that a new one needs no entry here."""
    found = (kind for base in (Model, SpatialModel) for kind in _descendants(base) if not inspect.isabstract(kind))
    return {kind.__name__: kind for kind in found if kind.__module__.startswith("jaxlevy.")}


def to_document(X: Process) -> dict[str, Any]:
    """What `save_model` writes."""
    return {"format": FORMAT, "version": VERSION, **_describe(X)}


def construct(kind: type[Process], *values: Any, **named: Any) -> Process:
    """`kind(*values, **named)`, with a `ValueError` that lists the parameters if they don't fit."""
    try:
        inspect.signature(kind).bind(*values, **named)
    except TypeError as error:
        names = ", ".join(field.name for field in dataclasses.fields(kind))
        raise ValueError(f"{kind.__name__} takes {names}: {error}.") from None
    return kind(*values, **named)


def _descendants(base: type) -> Iterator[type]:
    kinds: list[type] = base.__subclasses__()
    for kind in kinds:
        yield kind
        yield from _descendants(kind)


def _describe(X: Process) -> dict[str, Any]:
    if isinstance(X, ProcessSum):
        return {"model": _SUM, "terms": [_describe(summand) for summand in X.summands]}
    if type(X) not in named_models().values():
        raise ValueError(
            f"Only the named models and their sums can be saved, not a {type(X).__name__}, which may hold code. "
            "Use equinox.tree_serialise_leaves for its numbers."
        )
    values = {field.name: np.asarray(getattr(X, field.name)).tolist() for field in dataclasses.fields(X)}
    return {"model": type(X).__name__, "parameters": values}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries and entries[key] != value:
            raise ValueError(f'"{key}" is given twice, as {entries[key]!r} and {value!r}. Keep one.')
        entries[key] = value
    return entries


def _require_format(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'this is not a saved model, which has "format": "{FORMAT}". Write one with save_model.')
    version: Any = document.get("version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise ValueError(f'"version" must be a whole number from 1, got {version!r}.')
    if version > VERSION:
        raise ValueError(f"the format is version {version}, and this release reads up to {VERSION}. Upgrade jaxlevy.")


def _build(entry: Any) -> Process:
    name = entry.get("model") if isinstance(entry, dict) else None
    spelling = str(name).strip().casefold()
    if spelling == _SUM.casefold():
        if not isinstance(summands := entry.get("terms"), list) or not summands:
            raise ValueError(f'a sum needs a list of "terms", got {summands!r}.')
        return sum_of(map(_build, summands))
    kind = next((kind for known, kind in named_models().items() if known.casefold() == spelling), None)
    if kind is None:
        raise ValueError(f'"model" must be {_SUM} or one of {", ".join(sorted(named_models()))}, got {name!r}.')
    if not isinstance(values := entry.get("parameters"), dict):
        raise ValueError(f'{name} needs "parameters" by name, got {values!r}.')
    settings = {field.name for field in dataclasses.fields(kind) if field.metadata.get("static")}
    for key, value in values.items():
        if key not in settings and not _is_numeric(value):
            raise ValueError(f"{name}'s {key} must be a number or a list of them, got {json.dumps(value)}.")
    return construct(kind, **values)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)
