"""The densities of models, for the command line."""

import numpy as np
from matplotlib.figure import Figure

from jaxlevy.laws.distribution_functions import density
from jaxlevy.plot.labels import add_legend, add_title
from jaxlevy.processes.base import Process


def plot_densities(models: dict[str, Process], lower: float, upper: float, t: float, title: str) -> Figure:
    """Each model's density at time `t`, on a linear scale and on a logarithmic one."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels, x = figure.subplots(1, 2), np.linspace(lower, upper, 400)
    curves = {label: np.asarray(density(X, x, t)) for label, X in models.items()}
    for axes, scale in zip(panels, ("linear", "log"), strict=True):
        for label, values in curves.items():
            axes.plot(x, values, label=label)
        axes.set(xlabel="x", ylabel=f"density at t = {t:.4g}", yscale=scale)
        axes.grid(alpha=0.25)
    add_legend(panels[0], zip(panels[0].get_lines(), curves, strict=True))
    add_title(figure, title)
    return figure
