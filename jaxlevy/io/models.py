"""Named models as JSON. Every release reads every earlier version of the format."""

import dataclasses
import inspect
import json
import os
import warnings
from collections.abc import Iterator
from typing import Any, Literal, get_args, overload

import equinox as eqx
import numpy as np

from jaxlevy.calibration.results import Calibration, FitResult
from jaxlevy.io.messages import clipped, shown
from jaxlevy.io.provenance import QUOTES, RETURNS, Provenance
from jaxlevy.io.text import as_text, read_content, source_name, write_atomically
from jaxlevy.processes.base import Process, ProcessSum, require_process
from jaxlevy.processes.levy.base import Model, argument_names
from jaxlevy.processes.multivariate.spatial_model import SpatialModel
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.heston import Bates, Heston
from jaxlevy.processes.varying.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxlevy.processes.varying.piecewise import Piecewise
from jaxlevy.processes.varying.regime_switching import RegimeSwitching
from jaxlevy.processes.varying.sato import Sato
from jaxlevy.processes.varying.state_dependent import CEV
from jaxlevy.processes.varying.time_changed import TimeChanged
from jaxlevy.support.checks import is_traced, require_type

FORMAT, VERSION = "jaxlevy-model", 2
MAX_TERMS = 1000
VARYING_MODELS = CEV, OrnsteinUhlenbeck, RegimeSwitching, Heston, Bates, TimeChanged, Sato, Piecewise
CLOCKS = (CIR,)
_SUM = "Sum"


def save_model(X: Process | FitResult, path: str | os.PathLike, *, time_unit: float | None = None) -> None:
    """Write a named model, a sum of them, or the model of a result to a JSON file, with every digit.

    The file is replaced atomically: a reader, or a crash, finds the old one or the new one whole. A sum may have up
    to 1,000 terms. A result's origin, quotes or returns, is recorded, and the command line acts on it.

    Args:
        time_unit: the years in one unit of the model's time: 1/252 for daily parameters. For a calibration it is 1.

    >>> import pathlib, tempfile, jaxlevy as jl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jl.save_model(jl.NIG(15, -5, 0.5), pathlib.Path(folder, "nig.json"))
    ...     jl.load_model(pathlib.Path(folder, "nig.json"))
    NIG(alpha=15, beta=-5, delta=0.5, drift=0)
    """
    origin = QUOTES if isinstance(X, Calibration) else RETURNS if isinstance(X, FitResult) else None
    time_unit = 1 if time_unit is None and origin == QUOTES else time_unit
    write_model(X.model if isinstance(X, FitResult) else X, path, Provenance(time_unit, origin))


def write_model(X: Process, path: str | os.PathLike, provenance: Provenance) -> None:
    require_process(X, may_vary=True)
    require_type("path", path, str | os.PathLike, "be the name of a file")
    if is_traced(X):
        raise ValueError("X is being traced, so it has no values to save. Save it outside jit, vmap and grad.")
    document = to_document(X, provenance)
    _build(document)  # What can't be loaded, such as a gradient, must not replace a good file.
    write_atomically(path, json.dumps(document, indent=2) + "\n")


@overload
def load_model(path: Any, *, with_provenance: Literal[False] = ...) -> Process: ...
@overload
def load_model(path: Any, *, with_provenance: Literal[True]) -> tuple[Process, Provenance]: ...
def load_model(path: Any, *, with_provenance: bool = False) -> Any:
    """The model in a file that `save_model` wrote, from a path or an open file. No code in it is run.

    Prices count time in years, so a model with another unit brings a warning, unless you ask for its provenance.

    Args:
        with_provenance: also return a record with the `time_unit` in years, the `origin` ("quotes" or "returns"),
            and the `date` of the data. Each is None where the file does not say.
    """
    name = source_name(path)
    text = as_text(name, read_content(path))
    try:
        # Each term is two objects. Counting them is far quicker than parsing them.
        _require_terms(text.count("{") // 4)
        document = _migrated(json.loads(text, object_pairs_hook=_without_repeats))
        X, provenance = _build(document), Provenance.of(document)
        require_process(X, "the model", may_vary=True)
    except json.JSONDecodeError as error:
        raise ValueError(f"{name}, line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a model.") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name}: {clipped(str(error))}") from None
    if not (with_provenance or provenance.is_yearly):
        warnings.warn(
            f"The unit of time of {name} is {provenance.unit_in_words()}, whereas maturities and rates are yearly. "
            "Pass with_provenance=True to get it.",
            stacklevel=2,
        )
    return (X, provenance) if with_provenance else X


def named_models() -> dict[str, Any]:
    """The library's own models and clocks by name. A Lévy model is found by descent, and needs no entry here."""
    found = (kind for base in (Model, SpatialModel) for kind in _descendants(base) if not inspect.isabstract(kind))
    kinds = *found, *VARYING_MODELS, *CLOCKS
    return {kind.__name__: kind for kind in kinds if kind.__module__.startswith("jaxlevy.")}


def nested_fields(kind: type[eqx.Module]) -> set[str]:
    """Those that are declared to hold a model, a clock or a tuple of them."""
    return {
        field.name
        for field in dataclasses.fields(kind)
        for held in (field.type, *get_args(field.type))
        if inspect.isclass(held) and issubclass(held, (Process, *CLOCKS))
    }


def to_document(X: Process, provenance: Provenance) -> dict[str, Any]:
    """What `save_model` writes."""
    return {"format": FORMAT, "version": VERSION, **provenance.entries(), **_describe(X)}


def construct(kind: type[eqx.Module], *values: Any, **named: Any) -> Any:
    """`kind(*values, **named)`, with a `ValueError` that lists the parameters if they don't fit."""
    try:
        inspect.signature(kind).bind(*values, **named)
    except TypeError as error:
        names = ", ".join(argument_names(kind))
        raise ValueError(f"{kind.__name__} takes {names}: {clipped(str(error), 100)}.") from None
    return kind(*values, **named)


def _descendants(base: type) -> Iterator[type]:
    kinds: list[type] = base.__subclasses__()
    for kind in kinds:
        yield kind
        yield from _descendants(kind)


def _describe(X: eqx.Module) -> dict[str, Any]:
    if isinstance(X, ProcessSum):
        return {"model": _SUM, "terms": [_describe(summand) for summand in X.summands]}
    if type(X) not in named_models().values():
        raise ValueError(
            f"Only the named models and their sums can be saved, not a {type(X).__name__}, which may hold code. "
            "Use equinox.tree_serialise_leaves for its numbers."
        )
    values = {name: _as_json(getattr(X, name)) for name in argument_names(type(X))}
    return {"model": type(X).__name__, "parameters": values}


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_as_json, value))
    return _describe(value) if isinstance(value, eqx.Module) else np.asarray(value).tolist()


def _from_json(value: Any) -> Any:
    """Build the models in a parameter of a model that is made of them."""
    if isinstance(value, list) and any(isinstance(entry, dict) for entry in value):
        return list(map(_build, value))
    return _build(value) if isinstance(value, dict) else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries and entries[key] != value:
            raise ValueError(f"{shown(key)} is given twice, as {shown(entries[key])} and {shown(value)}. Keep one.")
        entries[key] = value
    return entries


def _migrated(document: Any) -> dict[str, Any]:
    """A document of any version, in the form of the latest."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'this is not a saved model, which has "format": "{FORMAT}". Write one with save_model.')
    version: Any = document.get("version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise ValueError(f'"version" must be a whole number from 1, got {shown(version)}.')
    if version > VERSION:
        raise ValueError(
            f"the format is version {shown(version)}, and this release reads up to {VERSION}. Upgrade jaxlevy."
        )
    # Version 1 recorded neither, and ignored any entry that it did not know.
    return document | {"time_unit": None, "origin": None} if version == 1 else document


def _require_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise ValueError(f"the sum is over the limit of {MAX_TERMS:,} terms. Use fewer.")


def _build(document: Any) -> Process:
    entries, kinds = list(_terms(document)), {name.casefold(): kind for name, kind in named_models().items()}
    _require_terms(len(entries))
    first, *others = (_build_term(entry, kinds) for entry in entries)
    for term in (first, *others) if others else ():
        require_type("each term of a sum", term, Process, "be a process")
    # Adding them one by one would check each partial sum.
    return ProcessSum((first, *others)) if others else first


def _terms(entry: Any) -> Iterator[Any]:
    if not isinstance(entry, dict) or str(entry.get("model")).strip().casefold() != _SUM.casefold():
        yield entry
        return
    if not isinstance(summands := entry.get("terms"), list) or not summands:
        raise ValueError(f'a sum needs a list of "terms", got {shown(summands)}.')
    _require_terms(len(summands))
    for summand in summands:
        yield from _terms(summand)


def _build_term(entry: Any, kinds: dict[str, type[Process]]) -> Process:
    name = entry.get("model") if isinstance(entry, dict) else None
    kind = kinds.get(str(name).strip().casefold())
    if kind is None:
        raise ValueError(f'"model" must be {_SUM} or one of {", ".join(sorted(named_models()))}, got {shown(name)}.')
    if not isinstance(values := entry.get("parameters"), dict):
        raise ValueError(f'{kind.__name__} needs "parameters" by name, got {shown(values)}.')
    settings = {field.name for field in dataclasses.fields(kind) if field.metadata.get("static")}
    nested = nested_fields(kind)
    values = {key: _from_json(value) if key in nested else value for key, value in values.items()}
    for key, value in values.items():
        if key not in settings | nested and not _is_numeric(value):
            raise ValueError(f"{kind.__name__}'s {shown(key)} must be a number or a list of them, got {shown(value)}.")
    try:
        return construct(kind, **values)
    except TypeError as error:
        raise ValueError(f"{kind.__name__} can't take these parameters: {error}") from None


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)
