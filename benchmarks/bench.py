"""What a job measures with."""

import contextlib
import importlib
import math
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    value: Any
    """What the function returned."""
    warm: float
    """The least time, in seconds, of the calls after the first."""
    compile: float | None
    """What the first call took beyond that."""
    error: float | None
    memory: float | None
    """The peak in GB: of the whole process during these calls on a CPU, of the device so far on a GPU."""
    median: float
    """The median time of the calls after the first."""


class Bench:
    """Collects a job's timings, figures and skips."""

    def __init__(self, quick: bool, precision: int) -> None:
        self.quick = quick
        """Whether this is a smoke run: use small sizes, and as few shapes as will touch all the code."""
        self.precision = precision
        self.timings: list[dict[str, Any]] = []
        self.figures: list[dict[str, Any]] = []
        self.skipped: list[str] = []

    def time(
        self,
        label: str,
        function: Callable[..., Any],
        *arguments: Any,
        reference: Any = None,
        size: int | None = None,
        compiles: bool = True,
    ) -> Timing:
        """Time `function(*arguments)`: once cold, then warm for about a second.

        Args:
            reference: the true result, to report the largest absolute error; or a function that finds the error.
            size: where this row falls on a scaling curve.
            compiles: False for a peer with nothing to compile. If its first call takes seconds, that is the timing.
        """
        _reset_peak_memory()
        first, value = _call(function, arguments)
        samples = [first] if not compiles and (first > 5 or self.quick) else []
        while not samples or (not self.quick and _needs_more(samples)):
            samples.append(_call(function, arguments)[0])
        warm, memory = min(samples), _peak_memory()

        if reference is None:
            error = None
        elif callable(reference):
            error = float(reference(value))
        else:
            error = float(np.max(np.abs(np.asarray(value) - np.asarray(reference))))
        timing = Timing(
            value, warm, max(first - warm, 0.0) if compiles else None, error, memory, statistics.median(samples)
        )
        self.timings.append(
            {
                "label": label,
                "size": size,
                "compile_seconds": timing.compile,
                "warm_seconds": warm,
                "median_seconds": timing.median,
                "repeats": len(samples),
                "peak_memory_gb": memory,
                "error": _for_json(error),
            }
        )
        return timing

    def figure(
        self,
        label: str,
        value: float | None,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        aim: float | None = None,
    ) -> None:
        """Record a ratio or any other figure, against its target. Only a full run in float64 is judged."""
        if value is None:
            self.skip(f"{label}: it can't be measured on this machine")
            return
        value = float(value)
        judged = not self.quick and self.precision == 64 and (at_least is not None or at_most is not None)
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        targets = {"at_least": at_least, "at_most": at_most, "aim": aim}
        self.figures.append({"label": label, "value": _for_json(value), **targets, "met": met if judged else None})

    def peer(self, module: str) -> ModuleType | None:
        """The peer's module; or None, with the reason recorded, if it can't be imported."""
        try:
            return importlib.import_module(module)
        # A peer that is installed but broken can raise anything.
        except Exception as error:
            self.skip(f"{module}: {error}. Install the peers with pip install '.[benchmark]'")
            return None

    def skip(self, reason: str) -> None:
        """Record why part of the job didn't run."""
        self.skipped.append(reason)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = function(*arguments)
    # Walking a pytree costs microseconds that would show in the fastest jobs.
    value = value.block_until_ready() if isinstance(value, jax.Array) else jax.block_until_ready(value)
    return time.perf_counter() - start, value


def _needs_more(samples: list[float]) -> bool:
    return len(samples) < 2_000 and sum(samples) < (6 if len(samples) < 3 else 1)


def _for_json(number: float | None) -> float | str | None:
    return number if number is None or math.isfinite(number) else str(number)


def _reset_peak_memory() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory() -> float | None:
    if stats := jax.devices()[0].memory_stats():
        return stats["peak_bytes_in_use"] / 1e9
    with contextlib.suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    with contextlib.suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return None
