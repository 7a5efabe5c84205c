"""The paper's examples that show its orders of convergence to be the best possible."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Activity
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.tables import Table

# The atoms left out add less than 1e-18 to the variance.
_THIRDS = Table(3.0 ** -np.arange(1, 41))


class AccumulatingAtoms(Atoms):
    """The first atoms of an endless sequence that tends to 0, with the activity of the whole sequence."""

    limit_index: float = eqx.field(static=True, default=0.0)

    def activity(self) -> Activity:
        return Activity(jnp.asarray(self.limit_index), jnp.asarray(jnp.inf))


def sharp_examples() -> dict[str, Triplet]:
    """A process for each case of the paper's theorem on which scheme "paper" does no better than it says.

    At t = 1 and h = 3⁻ⁿ, the error in the density at 0 is of exactly the order that `predicted_order` gives, since
    at those steps atoms lie on the edges of cells. Each measure is symmetric; with x_k = 1.5/3ᵏ its positive atoms are:

        "brownian"                         σ² = 1, none
        "diffusion, finite activity"       σ² = 1, 1/2 at 1/2
        "diffusion, finite variation"      σ² = 1, 1/2 at 3/2 and at each 3⁻ᵏ
        "diffusion, infinite variation"    σ² = 1, 1/x_k at each x_k
        "finite variation"                 σ² = 0, 1/(2√x_k) at each x_k
        "infinite variation"               σ² = 0, 1/x_k at each x_k

    >>> import jaxlevy as jl
    >>> print(jl.orey_exponent(jl.sharp_examples()["finite variation"]))
    0.5
    """
    edges = 1.5 * _THIRDS[:]
    infinite_variation = _symmetric(edges, 1 / edges, 1.0)
    return {
        "brownian": Triplet(1.0),
        "diffusion, finite activity": Triplet(1.0, Atoms([-0.5, 0.5], [0.5, 0.5]), cutoff=0),
        "diffusion, finite variation": Triplet(1.0, _symmetric(np.append(1.5, _THIRDS[:-1]), np.full(40, 0.5), 0.0)),
        "diffusion, infinite variation": Triplet(1.0, infinite_variation),
        "finite variation": Triplet(0.0, _symmetric(edges, 0.5 / np.sqrt(edges), 0.5)),
        "infinite variation": Triplet(0.0, infinite_variation),
    }


def _symmetric(sizes: np.ndarray, weights: np.ndarray, index: float) -> AccumulatingAtoms:
    return AccumulatingAtoms(np.outer(sizes, [-1, 1]).ravel(), np.repeat(weights, 2), index)
