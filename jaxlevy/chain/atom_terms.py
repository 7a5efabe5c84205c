"""The atoms within a Lévy measure, for methods that treat them apart from its density."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Measure, MeasureSum
from jaxlevy.measures.multivariate.axes import AxisJumps


def atoms_of(measure: Measure | None) -> list[tuple[Array, Array]]:
    """The points (n, d) and the weights (n,) of each term that is made of atoms."""
    return [(points, jnp.ravel(atoms.weights)) for atoms, points in _terms(measure)]


def reweigh_atoms(measure: Measure, factor: Callable[[Array], Any]) -> Measure:
    """The measure with the weights of its atoms multiplied by `factor(points)`."""
    weights = [(old * factor(points)) for points, old in atoms_of(measure)]
    if not weights:
        return measure
    shaped = [new.reshape(atoms.weights.shape) for new, (atoms, _) in zip(weights, _terms(measure), strict=True)]
    return eqx.tree_at(lambda whole: [atoms.weights for atoms, _ in _terms(whole, placed=False)], measure, shaped)


def _terms(measure: Measure | None, placed: bool = True) -> list[tuple[Atoms, Any]]:
    if isinstance(measure, Atoms):
        return [(measure, jnp.reshape(measure.points, (-1, math.prod(measure.event_shape))) if placed else 0.0)]
    if isinstance(measure, MeasureSum):
        return [found for term in measure.terms for found in _terms(term, placed)]
    if isinstance(measure, AxisJumps):
        axes = zip(np.eye(len(measure.margins)), measure.margins, strict=True)
        return [(atoms, points * axis) for axis, margin in axes for atoms, points in _terms(margin, placed)]
    return []
