"""The verb `discretize`: from a process to its chain."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlevy.chain.schemes.build import build_chain, cell_sums
from jaxlevy.chain.schemes.differences import is_diagonal
from jaxlevy.chain.varying.on_lattice import VaryingChain
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import POSITIVE, checked, is_traced, require_choice, scalar
from jaxlevy.support.entry import entry_point

SCHEMES = ("matched", "paper", "central", "upwind")


@entry_point
def discretize(X: Process, h: Any, scheme: str = "matched", *, moving: bool = False) -> Any:
    """The Markov chain on the lattice of step `h` that approximates `X`.

    Every scheme jumps to a lattice point at the rate that the Lévy measure gives its cell. They differ in
    the short jumps that stand in for the rest:

    - "matched" gives the chain the mean and variance of the process, and is always a Markov chain;
    - "central" is the paper's scheme 1, and refuses an `h` that would make a rate negative;
    - "upwind" is its scheme 2, with one-sided differences for the drift;
    - "paper" chooses between those two, and the cutoff, by its Table 1.

    In several dimensions "matched" takes any covariance up to d = 3, and beyond that those that jumps to
    neighbouring points can make. The paper's schemes need a diagonal one: see `diagonalize`.

    With `moving=True` the lattice carries the drift exactly: the chain is at `chain.velocity`·t + k·h.

    If the triplet of `X` varies, each state and regime gets the row of the Lévy process there. Such a chain is for
    `truncate` and `sample_paths`.

    >>> import jaxlevy as jl
    >>> float(jl.discretize(jl.Brownian(1.0), 0.5).total_rate)
    4.0
    """
    require_scheme(X, scheme, may_vary=True)
    h = scalar("h", checked("h", h, POSITIVE, "It is the lattice step."), "Use jax.vmap for several steps.")
    if not X.is_levy:
        _require_one_lattice(X)
        if moving:
            raise ValueError(
                f"A lattice can't move with the drift of {type(X).__name__}, which varies. Pass moving=False."
            )
        return VaryingChain(X, scheme, h) if is_traced(h) else VaryingChain(X, scheme, None, float(h))
    chain, feasible = build_chain(X, h, scheme, moving)
    if not is_traced(feasible) and not feasible:
        raise ValueError(_refusal(X, float(h), scheme, moving))
    if is_traced(h):
        return chain
    return dataclasses.replace(chain, process=X, traced_step=None, concrete_step=float(h))


def require_scheme(X: Process, scheme: str, may_vary: bool = False) -> None:
    """Refuse anything but one process and the name of a scheme."""
    require_process(X, may_vary=may_vary)
    require_choice("scheme", scheme, SCHEMES)


def _require_one_lattice(X: Process) -> None:
    """Refuse a process whose triplet is not a function of its state and its regime alone."""
    if X.is_stationary and (X.has_transition or X.varies_with_state):
        return
    has_paths = X.has_clock or X.has_transition
    reason = "has a variance of its own" if X.has_clock else "changes with time" if has_paths else "states only its law"
    raise ValueError(
        f"discretize can't take {type(X).__name__}, which {reason}. Pass it itself to the laws, price"
        f"{', sample_paths' if has_paths else ''} or calibrate."
    )


def _refusal(X: Process, h: float, scheme: str, moving: bool) -> str:
    def works(step: float) -> bool:
        return bool(build_chain(X, np.asarray(step), scheme, moving)[1])

    if X.event_shape and (reason := _refusal_in_space(X, h, scheme)):
        return reason
    cause = f"h = {h:g} makes a jump rate negative under scheme {scheme!r}, because the drift outweighs the diffusion."
    other = 'scheme "matched" or "upwind", which work for every h'
    good = next((step for step in h * 0.5 ** np.arange(1, 31) if works(step)), None)
    if good is None:
        return f"{cause} No smaller h helps: use {other}."
    bad = 2 * good
    for _ in range(24):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle) else (good, middle)
    unit = 10.0 ** (math.floor(math.log10(good)) - 3)
    shown = next((step for step in unit * (math.floor(bad / unit) - np.arange(3)) if works(float(f"{step:.4g}"))), good)
    return f"{cause} Use h = {shown:.4g} or less, or {other}."


def _refusal_in_space(X: Process, h: float, scheme: str) -> str | None:
    covariance, rate = _covariance_and_rate(X, h)
    shown = np.round(covariance, 10).tolist()
    if not np.isfinite(rate):
        return (
            "The jumps of X can't be integrated over cells: their density is discontinuous or narrowly peaked away "
            "from the axes, or they lie in or very near a subspace. Smooth the density, or discretize the process "
            "in coordinates where its jumps are less correlated (see linear_image)."
        )
    if scheme == "matched":
        return (
            f"No short jumps with non-negative rates have the covariance {shown}. That happens beyond three "
            "dimensions, and for axes of very different scales. Rescale the axes with linear_image, or use diagonalize."
        )
    if not is_diagonal(covariance):
        return (
            f"Scheme {scheme!r} needs a diagonal covariance, but X has {shown}. "
            'Use scheme "matched", or rotate X with diagonalize.'
        )
    return None


@jax.jit
def _covariance_and_rate(X: Process, h: Array) -> tuple[Array, Array]:
    triplet = X.triplet()
    return triplet.covariance, cell_sums(triplet, h).rate
