"""Model laws against returns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxlevy.calibration.fit import checked_sample
from jaxlevy.io.returns import Returns, date_span
from jaxlevy.laws.distribution_functions import cdf, density
from jaxlevy.plot.labels import add_legend, add_title, labelled, line_style, process_of
from jaxlevy.processes.base import Process

_POINTS = 400
_MOST_STEPS = 16


def plot_returns(returns: Any, models: Any = (), dt: Any = 1, *, title: str | None = None) -> Figure:
    """The returns' histogram against each model's density on a log scale, and their quantiles against its own.

    `models` is a process, a result of `fit`, a list of these, or a mapping from labels to them. `dt` is as in
    `fit`; where it is uneven, a model's law is the mixture of its laws over the steps. The dates that
    `read_returns` found follow the `title`.

    >>> from jaxlevy.plot import plot_returns
    >>> [axes.get_title() for axes in plot_returns([0.02, -0.01, 0.04, -0.01]).axes]
    ['Density', 'Quantiles']
    """
    span = date_span(returns) if isinstance(returns, Returns) else ""
    returns, dt = map(np.asarray, checked_sample(returns, dt))
    returns, (steps, shares) = np.sort(returns), _usual_steps(dt)
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    heights = _draw_histogram(left, returns)
    # Wide, since a heavy-tailed model's quantiles lie far beyond the data.
    x = _graded(returns, _POINTS, widening=30)
    levels = (np.arange(len(returns)) + 0.5) / len(returns)
    for colour, (label, model) in enumerate(labelled(models).items()):
        X = process_of(model)
        if X.varies_with_state:
            raise ValueError(f"The returns of {type(X).__name__} depend on its level, so they have no one law to draw.")
        left.plot(x, _mixture(density, X, x, steps, shares), label=label, **line_style(colour))
        below = np.maximum.accumulate(_mixture(cdf, X, x, steps, shares))
        quantiles = np.interp(_logit(levels), _logit(below), x, left=np.nan, right=np.nan)
        right.plot(quantiles, returns, "o", color=f"C{colour}", markersize=2.5, label=label)
    margin = 0.05 * np.ptp(returns)
    ends = returns[0] - margin, returns[-1] + margin
    left.set(title="Density", xlabel="log return", ylabel="density", yscale="log")
    left.set(xlim=ends, ylim=(heights.min() / 10, heights.max() * 2))
    right.plot(ends, ends, color="0.4", linewidth=0.8, zorder=1)
    right.set(title="Quantiles", xlabel="quantile of the model", ylabel="quantile of the returns")
    for axes in (left, right):
        axes.grid(alpha=0.25)
        axes.locator_params(axis="x", nbins=6)
    add_legend(left, [(line, str(line.get_label())) for line in left.get_lines()], loc="upper left")
    add_title(figure, title, f"{len(returns)} log returns{span}")
    return figure


def _usual_steps(dt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct steps and their shares; of very many, a few that stand for the rest."""
    if len(np.unique(dt)) > _MOST_STEPS:
        dt = np.quantile(dt, (np.arange(_MOST_STEPS) + 0.5) / _MOST_STEPS)
    steps, counts = np.unique(dt, return_counts=True)
    return steps, counts / counts.sum()


def _mixture(law: Any, X: Process, x: np.ndarray, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return shares @ np.array([law(X, x, step) for step in steps])


def _graded(returns: np.ndarray, count: int, widening: float = 1) -> np.ndarray:
    """Points across the returns, dense in the middle and sparse in the tails."""
    centre = np.median(returns)
    scale = 2 * np.mean(np.abs(returns - centre))
    ends = np.arcsinh(widening * (returns[[0, -1]] - centre) / scale + (widening - 1) * np.array([-1, 1]))
    return centre + scale * np.sinh(np.linspace(ends[0], ends[1], count))


def _draw_histogram(axes: Axes, returns: np.ndarray) -> np.ndarray:
    edges = _graded(returns, int(np.clip(np.sqrt(len(returns)), 4, 50)))
    heights, _ = np.histogram(np.clip(returns, edges[0], edges[-1]), edges, density=True)
    middles, seen = (edges[1:] + edges[:-1]) / 2, heights > 0
    axes.plot(middles[seen], heights[seen], "o", color="0.15", markersize=3.5, label="returns")
    return heights[seen]


def _logit(probability: np.ndarray) -> np.ndarray:
    probability = np.clip(probability, 1e-15, 1 - 1e-15, dtype=np.float64)
    return np.log(probability / (1 - probability))
