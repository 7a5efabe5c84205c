"""How the models in a picture are named and drawn."""

from collections.abc import Mapping
from typing import Any

from jaxlevy.calibration.results import FitResult, model_name
from jaxlevy.processes.base import Process, require_process


def labelled(models: Any) -> dict[str, Any]:
    """Models by label, from one, a list, or a mapping from labels. Fits by expiry count as one."""
    if isinstance(models, Mapping) and all(isinstance(key, str) for key in models):
        return dict(models)
    found: dict[str, Any] = {}
    for number, model in enumerate(models if isinstance(models, list | tuple) else [models], 1):
        name = model_name(process_of(next(iter(model.values()), None) if isinstance(model, Mapping) else model))
        found[f"{name} ({number})" if name in found else name] = model
    return found


def line_style(number: int) -> dict[str, Any]:
    """Dashes as well as colours, since good fits lie on top of each other."""
    return {"color": f"C{number}", "linestyle": ("-", "--", "-.", ":")[number % 4], "linewidth": 1.4}


def process_of(model: Any) -> Process:
    """The process itself, or that of a result."""
    X = model.model if isinstance(model, FitResult) else model
    require_process(X, "each of models")
    if X.event_shape:
        raise ValueError(f"models must be one-dimensional, got {X.event_shape[0]} dimensions.")
    return X
