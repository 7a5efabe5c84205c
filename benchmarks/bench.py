"""What a job measures with."""

import contextlib
import functools
import importlib
import itertools
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

_SLOW = 5
"""A call that takes so many seconds is timed only once."""
_CANDIDATES = 4


class Timing(NamedTuple):
    value: Any
    """What the function returned."""
    warm: float
    """The median time, in seconds, of the calls after the first."""
    compile: float | None
    """What the first call took beyond that."""
    error: float | None
    memory: float | None
    """The peak in GB: of the whole process during these calls on a CPU, of the device so far on a GPU."""


class _Trial(NamedTuple):
    seconds: float
    """Infinite unless the setting is accurate enough."""
    error: float
    first: float
    setting: dict[str, Any]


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
        """Time `function(*arguments)`: once cold, then warm in two rounds of about a second. The better counts.

        Args:
            reference: the true result, to report the largest absolute error; or a function that finds the error.
            size: where this row falls on a scaling curve.
            compiles: False for a peer with nothing to compile. Its second round is on one thread.
        """
        _reset_peak_memory()
        first, value = _call(function, arguments)
        samples = [first] if not compiles and (first > _SLOW or self.quick) else self._samples(function, arguments)
        # Both sides get a second round: a machine is often slow for a second after a long compilation.
        if not self.quick:
            with contextlib.nullcontext() if compiles else threadpool_limits(1):
                samples = min(samples, self._samples(function, arguments), key=statistics.median)
        warm, memory, error = statistics.median(samples), _peak_memory(), _error(value, reference)
        timing = Timing(value, warm, max(first - warm, 0.0) if compiles else None, error, memory)
        self.timings.append(
            {
                "label": label,
                "size": size,
                "compile_seconds": timing.compile,
                "warm_seconds": warm,
                "least_seconds": min(samples),
                "repeats": len(samples),
                "peak_memory_gb": memory,
                "error": _for_json(error),
            }
        )
        return timing

    def cheapest(
        self,
        label: str,
        function: Callable[..., Any],
        settings: Iterable[dict[str, Any]],
        *,
        reference: Any,
        limit: float,
        compiles: bool = True,
    ) -> Timing:
        """`time` `function(**setting)`, at the fastest of the settings whose error is within `limit`.

        They should come in about the order of their cost, since the search ends after a few that are good enough. If
        none is, the most accurate is timed, and its error shows as a missed target.
        """
        trials: list[_Trial] = []
        for setting in itertools.islice(settings, 1 if self.quick else None):
            call = functools.partial(function, **setting)
            first, value = _call(call, ())
            error = _error(value, reference)
            is_good = error is not None and error <= limit and not self.quick
            seconds = statistics.median(self._samples(call, (), 0.2)) if is_good else math.inf
            trials.append(_Trial(seconds, math.inf if error is None or math.isnan(error) else error, first, setting))
            if sum(trial.seconds < math.inf for trial in trials) == _CANDIDATES:
                break
        best = min(trials, key=lambda trial: trial[:2])
        name = ", ".join([label, *(f"{key}={value}" for key, value in best.setting.items())])
        timing = self.time(name, functools.partial(function, **best.setting), reference=reference, compiles=compiles)
        if compiles:
            timing = timing._replace(compile=max(best.first - timing.warm, 0.0))
            self.timings[-1]["compile_seconds"] = timing.compile
        self.figure(f"{label}: error", timing.error, at_most=limit)
        return timing

    def _samples(self, function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float = 1) -> list[float]:
        samples = [_call(function, arguments)[0]]
        while not self.quick and len(samples) < 2_000 and sum(samples) < seconds * (_SLOW if len(samples) < 3 else 1):
            samples.append(_call(function, arguments)[0])
        return samples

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


def _error(value: Any, reference: Any) -> float | None:
    if reference is None or callable(reference):
        return reference and float(reference(value))
    return float(np.max(np.abs(np.asarray(value) - np.asarray(reference))))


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


def grid(**choices: Iterable[Any]) -> list[dict[str, Any]]:
    """Settings for `Bench.cheapest`: every combination, with the first keyword changing most slowly."""
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
