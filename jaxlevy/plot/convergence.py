"""Errors against the lattice step."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxlevy.chain.theory.convergence import Convergence
from jaxlevy.plot.labels import add_legend


def plot_convergence(*studies: Convergence, labels: Sequence[str] | None = None) -> Figure:
    """The errors of `convergence_study` on logarithmic axes, each with a dotted line of its predicted order."""
    if not studies or not all(isinstance(study, Convergence) and study.h.size for study in studies):
        raise ValueError(f"plot_convergence takes results of jl.convergence_study with some steps, got {studies!r}.")
    labels = [study.scheme for study in studies] if labels is None else labels
    if len(labels) != len(studies):
        raise ValueError(f"labels has {len(labels)} entries for {len(studies)} studies. Give one for each.")
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.set_title("Convergence")
    for study, label in zip(studies, labels, strict=True):
        order, finest = study.predicted_order, np.argmin(study.h)
        (line,) = axes.loglog(study.h, study.error, "o-", label=f"{label} (predicted order {order:.3g})")
        axes.loglog(study.h, study.error[finest] * (study.h / study.h[finest]) ** order, ":", color=line.get_color())
    axes.set(xlabel="lattice step h", ylabel="largest error in the density")
    axes.set_xscale("log", base=2)
    axes.grid(alpha=0.3)
    add_legend(axes, [(line, str(line.get_label())) for line in axes.get_lines()[::2]], frameon=False)
    return figure
