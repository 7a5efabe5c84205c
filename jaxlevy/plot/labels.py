"""How the models in a picture are named and drawn."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.figure import Figure

from jaxlevy.calibration.results import FitResult, model_name
from jaxlevy.io.messages import clipped
from jaxlevy.processes.base import Process, require_process

_LONGEST_LABEL, _LONGEST_TITLE = 80, 120


def labelled(models: Any) -> dict[str, Any]:
    """Models by label, from one, a list, or a mapping from labels. Fits by expiry count as one."""
    if isinstance(models, Mapping) and all(isinstance(key, str) for key in models):
        return dict(models)
    found: dict[str, Any] = {}
    for number, model in enumerate(models if isinstance(models, list | tuple) else [models], 1):
        name = model_name(process_of(next(iter(model.values()), None) if isinstance(model, Mapping) else model))
        found[f"{name} ({number})" if name in found else name] = model
    return found


def add_legend(target: Any, entries: Iterable[tuple[Any, str]], **options: Any) -> None:
    """A legend of these artists, whose labels stay as written: matplotlib would typeset a $ and hide a leading _."""
    entries = list(entries)
    legend = target.legend([artist for artist, _ in entries], ["label"] * len(entries), **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=clipped(str(label), _LONGEST_LABEL), parse_math=False)


def add_title(figure: Figure, *parts: Any) -> None:
    """Those of the parts that are given, as written."""
    figure.suptitle(", ".join(clipped(str(part), _LONGEST_TITLE) for part in parts if part), parse_math=False)


def line_style(number: int) -> dict[str, Any]:
    """Dashes as well as colours, since good fits lie on top of each other."""
    return {"color": f"C{number}", "linestyle": ("-", "--", "-.", ":")[number % 4], "linewidth": 1.4}


def process_of(model: Any) -> Process:
    """The process itself, or that of a result."""
    X = model.model if isinstance(model, FitResult) else model
    require_process(X, "each of models", may_vary=True)
    if X.event_shape:
        raise ValueError(f"models must be one-dimensional, got {X.event_shape[0]} dimensions.")
    return X
