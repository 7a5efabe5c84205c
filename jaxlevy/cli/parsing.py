"""From the words of a command line to models, numbers and constraints."""

import ast
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxlevy.calibration.objective import has_starts
from jaxlevy.calibration.results import model_name
from jaxlevy.cli.output import note
from jaxlevy.io.messages import shown
from jaxlevy.io.models import CLOCKS, VARYING_MODELS, construct, load_model, named_models, nested_fields
from jaxlevy.io.provenance import Provenance
from jaxlevy.processes.base import Process, sum_of
from jaxlevy.processes.levy.base import Model

_NICKNAMES = {
    "vg": "variancegamma",
    "bs": "brownian",
    "blackscholes": "brownian",
    "normal": "brownian",
    "ou": "ornsteinuhlenbeck",
    "regimes": "regimeswitching",
}
_USUAL = "brownian, merton, kou, vg, nig, cgmy, meixner"
_EXAMPLES = {
    "CEV": "cev(0.2, 0.5, 100)",
    "OrnsteinUhlenbeck": "ou(brownian(0.2), 2)",
    "RegimeSwitching": "regimes([bs(0.1), bs(0.3)], [[-1, 1], [2, -2]])",
    "Heston": "heston(0.04, 2, 0.04, 0.3, -0.6)",
    "Bates": "bates(0.04, 2, 0.04, 0.3, -0.6, 0.5, -0.1, 0.15)",
    "TimeChanged": "timechanged(nig(10, -3, 0.4), cir(1, 1, 1))",
    "CIR": "timechanged(nig(10, -3, 0.4), cir(1, 1, 1))",
    "Sato": "sato(nig(10, -3, 0.4), 0.5)",
    "Piecewise": "piecewise([nig(10, -3, 0.4), nig(8, -3, 0.3)], [0.5])",
}
_MOST_POINTS = 1_000_000


class Recorded(NamedTuple):
    """A model, with what its file says of it."""

    model: Any
    provenance: Provenance = Provenance()
    is_saved: bool = False


def models(words: Iterable[str]) -> list[Recorded]:
    """Processes, and tuples of classes for their sums."""
    found = []
    for word in words:
        if word.lower().endswith(".json") or (word.startswith(("/", ".")) and Path(word).exists()):
            model, provenance = load_model(word, with_provenance=True)
            found.append(Recorded(model, provenance, is_saved=True))
            continue
        text = _USUAL if word.lower() == "all" else re.sub(r"(?<=[a-zA-Z]{2})[-_](?=[a-zA-Z]+\s*(?:[(,+]|$))", "", word)
        try:
            tree = ast.parse(text.strip(), mode="eval").body
            parts = tree.elts if isinstance(tree, ast.Tuple) else [tree]
            found += [Recorded(_sum(_summands(part, word), word)) for part in parts]
        except (SyntaxError, RecursionError, MemoryError):
            raise _not_a_model(word) from None
    if not found:
        raise _not_a_model(" ".join(words))
    return found


def starts(found: list[Recorded], time_unit: float | str | None) -> dict[str, Any]:
    """By label. Values in another unit of time are no start, so such a model gives only its classes."""
    labelled = by_label(found)
    for name, (model, provenance, _) in labelled.items():
        if provenance.time_unit not in (None, time_unit):
            if not model.is_levy:
                raise ValueError(
                    f"The unit of time of the saved {name} is {provenance.unit_in_words()}, so it is no start here. "
                    f"Give values, as in {_example(model)}."
                )
            note(f"The unit of time of the saved {name} is {provenance.unit_in_words()}, so its values are not used.")
            labelled[name] = Recorded(tuple(map(type, model.summands)))
    return {name: recorded.model for name, recorded in labelled.items()}


def processes(words: Iterable[str]) -> dict[str, Recorded]:
    """Models with values for their parameters, by label."""
    found = models(words)
    for model, *_ in found:
        if not isinstance(model, Process):
            raise ValueError(
                f"--model {model_name(model)} needs values, as in {_example(model)}, or a saved .json file."
            )
        if model.event_shape:
            raise ValueError(f"--model must be one-dimensional, got {model_name(model)}. Use it from Python.")
    return by_label(found)


def by_label(found: list[Recorded]) -> dict[str, Recorded]:
    """By name, numbered where names repeat."""
    names = [model_name(recorded.model) for recorded in found]
    labels = [f"{name} ({at})" if names.count(name) > 1 else name for at, name in enumerate(names, 1)]
    return dict(zip(labels, found, strict=True))


def numbers(option: str, words: Iterable[str]) -> np.ndarray:
    """From lists such as 90,100,110 or 1/12, and ranges start:stop:count."""
    found = []
    for item in (item for word in words for item in word.split(",")):
        parts = [number(option, part) for part in item.split(":")]
        if len(parts) == 3 and 1 <= parts[2] <= _MOST_POINTS and parts[2].is_integer():
            parts = list(np.linspace(parts[0], parts[1], int(parts[2])))
        elif len(parts) != 1:
            raise ValueError(
                f"{option} takes a range as start:stop:count, of up to {_MOST_POINTS:,}, got {shown(item)}."
            )
        found += parts
    return np.array(found)


def number(option: str, word: str) -> float:
    top, slash, bottom = word.partition("/")
    try:
        return float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{option} takes numbers such as 0.25 or 1/12, got {shown(word)}.") from None


def schedule(option: str, words: Iterable[str], example: str) -> np.ndarray:
    """Rows of a time and a value, from TIME=VALUE with commas between several."""
    items = [item for word in words for item in word.split(",")]
    for item in items:
        if item.count("=") != 1:
            raise ValueError(f"{option} takes times in years with their values, such as {example}, got {shown(item)}.")
    return np.reshape([number(option, part) for item in items for part in item.split("=")], (-1, 2))


def interval(option: str, word: str) -> tuple[float, float]:
    """From lower:upper, of which either may be left out."""
    lower, colon, upper = word.partition(":")
    if not colon:
        raise ValueError(f"{option} takes lower:upper, of which either may be left out, got {shown(word)}.")
    return number(option, lower or "-inf"), number(option, upper or "inf")


def constraints(fix: Iterable[str] | None, bound: Iterable[str] | None) -> dict[str, Any]:
    """The `fixed` and `bounds` of a fit, from NAME=VALUE and NAME=LOWER:UPPER."""
    return {
        "fixed": {name: number("--fix", value) for name, value in _assignments("--fix", fix, "Y=0.5")},
        "bounds": {name: interval("--bound", value) for name, value in _assignments("--bound", bound, "Y=0:1")},
    }


def columns(words: Iterable[str] | None) -> dict[str, str | None] | None:
    """From ROLE=HEADING, with commas between several. No heading means that the role is ignored."""
    items = [item for word in words or () for item in re.split(r",(?=\s*\w+=)", word)]
    return {role: heading or None for role, heading in _assignments("--columns", items, "strike=Basis")} or None


def _assignments(option: str, words: Iterable[str] | None, example: str) -> Iterable[tuple[str, str]]:
    for word in words or ():
        name, equals, value = word.partition("=")
        if not equals:
            raise ValueError(f"{option} takes a name and its value, such as {example}, got {shown(word)}.")
        yield name.strip(), value.strip()


def _classes() -> dict[str, Any]:
    on_line = Model, *VARYING_MODELS, *CLOCKS
    found = {name.lower(): kind for name, kind in named_models().items() if issubclass(kind, on_line)}
    return found | {nickname: found[name] for nickname, name in _NICKNAMES.items()}


def _example(model: Any) -> str:
    return f'"{_EXAMPLES.get(model_name(model), "cgmy(C=1, G=5, M=5, Y=0.5)")}"'


def _not_a_model(word: str) -> ValueError:
    return ValueError(
        f"--model {shown(word)} is not a model. Use one of {_USUAL}, stable, temperedstable, heston, bates; a sum such "
        'as brownian+nig; values such as "nig(15, -5, 0.5)", which cev, ou, regimes, timechanged, sato and piecewise '
        "need; or a saved .json file."
    )


def _summands(node: ast.expr, word: str) -> list[Any]:
    """The classes or processes in a sum. Only names and literals are read: nothing is evaluated."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _summands(node.left, word) + _summands(node.right, word)
    name = node.func if isinstance(node, ast.Call) else node
    if not isinstance(name, ast.Name) or (kind := _classes().get(name.id.lower())) is None:
        raise _not_a_model(word)
    if not isinstance(node, ast.Call):
        if not has_starts(kind):
            raise ValueError(f"--model {shown(word)} needs values, even as a start: {_example(kind)}.")
        return [kind]

    def read(value: ast.expr) -> Any:
        if nested_fields(kind) and any(isinstance(part, ast.Name) for part in ast.walk(value)):
            if isinstance(value, ast.List | ast.Tuple):
                return list(map(read, value.elts))
            parts = _summands(value, word)
            if any(isinstance(part, type) for part in parts):
                raise ValueError(f"--model {shown(word)} needs values for its parts too: {_example(kind)}.")
            return parts[0] if len(parts) == 1 else _sum(parts, word)
        try:
            return ast.literal_eval(value)
        except (ValueError, TypeError):
            raise ValueError(f"--model {shown(word)} must have plain numbers for its parameters.") from None

    return [
        construct(kind, *map(read, node.args), **{str(keyword.arg): read(keyword.value) for keyword in node.keywords})
    ]


def _sum(summands: list[Any], word: str) -> Any:
    if any(isinstance(summand, CLOCKS) for summand in summands):
        raise ValueError(f"--model {shown(word)} has a clock in place of a process. Use it as in {_example(CLOCKS)}.")
    if all(isinstance(summand, Process) for summand in summands):
        return sum_of(summands)
    if any(isinstance(summand, Process) for summand in summands):
        raise ValueError(f"--model {shown(word)} must give values for every term or for none.")
    return tuple(summands)
