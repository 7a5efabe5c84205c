"""Every contract on the Markov chain. It uses the Lévy measure where the other engines use the exponent."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.galerkin import unit_rule
from jaxlevy.pricing.chain_grid import Grid, Problem, solve
from jaxlevy.pricing.dated import roll_back
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.terms import KnockOut, Schedule
from jaxlevy.processes.base import Process
from jaxlevy.support.control_flow import scan

Result = tuple[Array, Array]
GridPayoff = Callable[[Grid], Array]


def _size(resolution: float) -> int:
    return 512 * round(16 * resolution)


def european(X: Process, resolution: float, x: Array, market: Market, maturity: Array, payoff: GridPayoff) -> Result:
    """The value at `x` of `payoff` at maturity."""

    def values(grid: Grid) -> Array:
        return grid.expect(grid.transition(maturity), payoff(grid))

    return solve(X, Problem(x, maturity, market), _size(resolution), values)


def early_exercise(
    dates: Schedule | None, X: Process, resolution: float, x: Array, market: Market, maturity: Array, payoff: GridPayoff
) -> Result:
    """The value at `x` of the right to `payoff` on `dates` or, if that is None, at any time."""

    def bermudan(grid: Grid) -> Array:
        assert dates is not None
        reward = payoff(grid)
        return roll_back(grid, reward, lambda held: (jnp.maximum(held, reward), None), dates, maturity)[0]

    def american(grid: Grid) -> Array:
        # The dates are as many times fewer as the step is longer, so that one limit removes both errors.
        count = _size(resolution) // 16
        reward, transition = payoff(grid), grid.transition(maturity / count)

        def step(held: Array, index: Array) -> tuple[Array, None]:
            return grid.expect(transition, jnp.where((index % grid.stride == 0) & (reward > held), reward, held)), None

        return scan(step, reward, jnp.arange(count))[0]

    return solve(X, Problem(x, maturity, market), _size(resolution), american if dates is None else bermudan)


def knock_out(
    dates: Schedule | None, X: Process, resolution: float, x: Array, market: Market, terms: KnockOut
) -> Result:
    """The value at `x` of `terms`, watched on `dates` or, if that is None, continuously."""
    deferred, discount = terms.rebate * (1 - terms.at_hit), market.discount(terms.maturity)

    def on_dates(grid: Grid) -> Array:
        assert dates is not None
        alive, payoff = grid.between(terms.lower, terms.upper), grid.vanilla(terms.sign) - deferred

        def monitor(held: Array) -> tuple[Array, None]:
            return alive * held + (1 - alive) * (terms.rebate - deferred), None

        return roll_back(grid, payoff, monitor, dates, terms.maturity)[0] + discount * deferred

    def continuously(grid: Grid) -> Array:
        # By parts, E[exp(-rτ); τ ≤ T] = exp(-rT)·P(τ ≤ T) + r·∫ exp(-rt)·P(τ ≤ t) dt.
        roots, weights = unit_rule(12)
        times = terms.maturity * np.append(roots**2, 1)
        found = grid.killed(jnp.stack([grid.vanilla(terms.sign), jnp.ones_like(grid.points)]), times)
        interest = terms.at_hit * market.rate * terms.maturity * np.append(2 * roots * weights, 0)
        shares = (interest + (np.arange(times.size) == roots.size)) * market.discount(times)
        return discount * found[-1, 0] + terms.rebate * jnp.sum(shares[:, None] * (1 - found[:, 1]), axis=0)

    if dates is None:
        return solve(X, Problem(x, terms.maturity, market, terms.lower, terms.upper), _size(resolution), continuously)
    return solve(X, Problem(x, terms.maturity, market), _size(resolution), on_dates)


def first_passage(X: Process, resolution: float, t: Array, lower: Array, upper: Array) -> Result:
    """P(a level is reached by t), for a vector of positive times."""
    problem = Problem(jnp.zeros(1), jnp.max(t), None, lower, upper)
    alive, error = solve(X, problem, _size(resolution), lambda grid: grid.killed(jnp.ones_like(grid.points), t))
    return 1 - alive[:, 0], error[:, 0]
