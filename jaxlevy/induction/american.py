"""Continuous exercise, as the limit of Bermudans with ever more dates, by Richardson extrapolation.

Four Bermudans, each with twice the dates of the last, cancel errors of order 1, 3/2 and 2 in the spacing.
The dates crowd toward the present, which keeps that expansion good for a spot next to the exercise boundary.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.base import Claim
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.cells import Cells
from jaxlevy.induction.timeline import Timeline
from jaxlevy.numerics.extrapolation import limit_weights
from jaxlevy.support.control_flow import select
from jaxlevy.support.tables import Table
from jaxlevy.support.verify import Estimate

_LEVELS = 4
# From maturity back to now, the coarsest Bermudan has runs of dates whose spacing is halved this often.
_HALVINGS = Table([0] * 7 + [1, 2, 3, 4, 4])


def _periods(resolution: float) -> np.ndarray:
    """The coarsest Bermudan's periods, from the last to the first, as fractions of the maturity."""
    periods = np.repeat(0.5 ** _HALVINGS[:], max(1, round(4 * resolution)))
    return periods / periods.sum()


def date_fractions(resolution: float) -> np.ndarray:
    """The times at which `american_on_cells` finds the boundary, as fractions of the maturity."""
    return np.append(0, np.cumsum(_periods(resolution)[:0:-1]))


def _bermudans(maturity: Array, periods: np.ndarray) -> Timeline:
    """One pass for each level, coarsest first. They follow each other in one loop, which then compiles once."""
    halvings = np.concatenate([np.repeat(_HALVINGS[:] + level, 2**level) for level in range(_LEVELS)])
    lengths, repeats = periods[0] * 0.5 ** np.arange(halvings.max() + 1), len(periods) // len(_HALVINGS)
    levels = np.repeat(np.arange(_LEVELS), len(_HALVINGS) * 2 ** np.arange(_LEVELS))
    ends = levels + 1 - repeats * (np.cumsum(lengths[halvings]) - lengths[halvings])
    # Nothing is exercised at the end of a pass, which is now.
    acts = (np.diff(np.repeat(levels, repeats), append=_LEVELS) == 0).reshape(-1, repeats, 1)
    return Timeline(maturity * ends, maturity * lengths, acts, halvings, np.diff(levels, prepend=0) > 0)


def american_on_cells(space: Cells, claim: Claim, x: Array, resolution: float) -> tuple[Estimate, Any]:
    """The value of waiting at `x`. For an option, also the ends of the exercise region at `date_fractions`."""
    periods = _periods(resolution)
    values, (records,) = roll_back(space, claim, _bermudans(claim.maturity, periods))
    levels, errors = jax.vmap(space.evaluate, (0, None))(values, x)

    def extrapolated(*orders: float) -> Estimate:
        limit, rough = (jnp.sum(limit_weights(used, _LEVELS)[:, None] * levels, 0) for used in (orders, orders[:-1]))
        return Estimate(limit, errors[-1] + jnp.abs(jax.lax.stop_gradient(limit - rough)))

    smooth = extrapolated(1, 1.5, 2)
    if isinstance(claim.payout, Formula):
        # Stopping at a cap or a jump of the payout is like hitting a barrier, and brings an error of order 1/2.
        kinked = extrapolated(0.5, 1, 1.5)
        return select(4 * kinked.error < smooth.error, kinked, smooth), None

    counts, sign = 2 ** np.arange(_LEVELS)[:, None], claim.payout.sign
    ends = records[(2 * counts - 1) * len(periods) - 1 - counts * np.arange(len(periods))]
    # A Bermudan's boundary is off by the distance moved in a period: of order 1/2 to 1 in its length.
    boundary = jnp.sum(limit_weights((0.5, 1), _LEVELS - 1)[:, None, None] * ends[1:], axis=0)
    now, margin = ends[-1, 0], 2.5 * jnp.abs(ends[-1, 0] - ends[-2, 0])
    is_deep = (sign * (x - now[0]) > margin[0]) & ~(sign * (x - now[1]) > -margin[1])
    return select(is_deep, Estimate(sign * jnp.expm1(x), jnp.zeros(())), smooth), boundary
