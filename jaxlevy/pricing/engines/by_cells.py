"""Claims on dates, and Americans: backward induction on Legendre cells, with the exact law between dates.

It assumes independent increments, and at most one pair of levels, which the cells' edges then follow.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.american import american_on_cells
from jaxlevy.induction.base import Claim
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise, Kill
from jaxlevy.induction.payouts import Formula
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.cell_layout import lay_cells
from jaxlevy.passage import jump_counts
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.verify import Estimate


class CellEngine(Engine):
    def refusal(self, X: Process, claim: Claim) -> str | None:
        has_dates = all(event.dates is not None for event in claim.events) or claim.only(Exercise)
        if X.event_shape or not has_dates or len(claim.of_kind(Kill)) > 1:
            return "Cells take one asset and one Kill, on dates; or continuous exercise alone."
        return None

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Estimate:
        return solve_in_groups(_solve, X, market, claim, resolution)


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float) -> tuple[Estimate, Any]:
    cells, outside_error, size = lay_cells(dynamics, claim, x, resolution)
    if any(event.dates is None for event in claim.events):
        found = american_on_cells(cells, claim, x, resolution)[0]
    else:
        found = cells.evaluate(roll_back(cells, claim)[0], x)
    if isinstance(claim.payout, Formula):
        scale = jnp.abs(found.value) + claim.payout.largest_near(x, 0.7, 15) + 1e-5 * size
        return found._replace(error=found.error + outside_error), scale
    if claim.only(Kill) and dynamics.is_stationary:
        found = jump_counts.knock_out(found, dynamics.over(0.0, claim.maturity), claim, x, resolution)
    return found, None
