"""The paper's four figures, redrawn."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.laws.distribution_functions import density
from jaxlevy.paper.densities import BROWNIAN, STABLE, STEPS, VARIANCE_GAMMA, Example, killed_law
from jaxlevy.processes.exponent import exponent


def exponents() -> Figure:
    """Ψ^h against Ψ for the four stable processes."""

    def draw(axes: Axes, example: Example) -> None:
        p = np.linspace(0, math.pi, 101)
        for h in STEPS:
            axes.plot(p, np.real(exponent(discretize(example.process, h, "paper"), p)), label=_step(h))
        axes.plot(p, np.real(exponent(example.process, p)), "k--", label="exact")
        axes.set(title=example.name, xlabel="p", ylabel="exponent")

    return _figure(draw, STABLE)


def brownian_densities() -> Figure:
    return _figure(_draw_densities, (BROWNIAN,))


def stable_densities() -> Figure:
    return _figure(_draw_densities, STABLE)


def variance_gamma_densities() -> Figure:
    return _figure(_draw_densities, (VARIANCE_GAMMA,))


FIGURES = (exponents, brownian_densities, stable_densities, variance_gamma_densities)


def _step(h: float) -> str:
    return "h = 1" if h == 1 else f"h = 1/{1 / h:g}"


def _draw_densities(axes: Axes, example: Example) -> None:
    start = -1 if example is BROWNIAN else 0  # The others are symmetric.
    for h in STEPS:
        law = killed_law(example, h)
        shown = (law.states >= start) & (law.states <= 1)
        axes.plot(law.states[shown], law.density[shown], "o-", markersize=4, linewidth=0.8, label=_step(h))
    x = np.linspace(start, 1, 101)
    axes.plot(x, density(example.process, x, 1.0), "k--", label="exact")
    axes.set(title=f"{example.name}, M = {example.radius}", xlabel="x", ylabel="density at t = 1")


def _figure(draw: Callable[[Axes, Example], None], examples: tuple[Example, ...]) -> Figure:
    side = math.isqrt(len(examples))
    figure = Figure(figsize=(3 + 3 * side, 1.5 + 2.5 * side), layout="constrained")
    for axes, example in zip(figure.subplots(side, side, squeeze=False).flat, examples, strict=True):
        draw(axes, example)
    figure.axes[0].legend(frameon=False)
    return figure
