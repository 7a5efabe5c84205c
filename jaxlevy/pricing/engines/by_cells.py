"""Claims on dates, and Americans: backward induction on Legendre cells, with the exact law between dates.

It assumes increments that depend on a regime at most, and at most one pair of levels, which the cells' edges then
follow. The first attempt has cells of one width. The second divides them where the value is rough, and serves the hard
spots alone; with regimes it has finer cells everywhere. Given a tolerance, half as many cells are tried before either.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.induction.american import american_terms
from jaxlevy.induction.base import Claim
from jaxlevy.induction.bermudans import Terms
from jaxlevy.induction.dynamics import Dynamics
from jaxlevy.induction.events import Exercise, Kill, levels_of
from jaxlevy.induction.path_events import Ratchet
from jaxlevy.induction.payouts import Formula, Option
from jaxlevy.induction.roll_back import roll_back
from jaxlevy.induction.spaces.cell_layout import Layout, lay_cells, lay_nested_cells
from jaxlevy.induction.spaces.cells import Cells
from jaxlevy.induction.timeline import timeline_of
from jaxlevy.numerics.quadrature.galerkin import POLYNOMIALS
from jaxlevy.numerics.special.elementary import horner
from jaxlevy.passage import jump_counts
from jaxlevy.pricing.engines.base import Engine
from jaxlevy.pricing.engines.one_asset import solve_in_groups
from jaxlevy.pricing.market import Market
from jaxlevy.processes.base import Process
from jaxlevy.support.batching.rare import until_met
from jaxlevy.support.checks import is_float32
from jaxlevy.support.verify import Attempt, Refine, Request, local_error, more_finely, unless_good

_MORE_DATES = 3
"""Each further effort at an American has this many times the dates."""
_CAUTION = 10.0
"""The estimates are about this many times an option's error, and so may be this much larger before it is refused."""
_DRAFT_SHARE, _DRAFT_DIGITS = 1 / 8, 0.63
"""A draft has this share of the cells, but gives up hardly more paths."""
_FIRST_RESOLUTION = 0.5
_RATCHET_LOSSES = 8.0
"""Paths come back to a running extreme again and again, and each time feel what nested cells lose."""
_MOST_STOPPING = 5e-3
"""The estimate of the error at a level is too rough to refuse a price by itself."""


class CellEngine(Engine):
    def refusal(self, X: Process, market: Market, claim: Claim) -> str | None:
        has_dates = all(event.dates is not None for event in claim.events) or claim.only(Exercise)
        if X.event_shape or not X.has_transition or not has_dates or len(claim.of_kind(Kill)) > 1:
            return "Cells take one asset and one Kill, on dates; or continuous exercise alone."
        return None

    def solve(self, X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
        return solve_in_groups(_solve, X, market, claim, resolution)

    def attempt(self, X: Process, market: Market, claim: Claim, request: Request) -> Attempt:
        full = functools.partial(super().attempt, X, market, claim, request)
        is_free = request.tol is not None and request.resolution is None and not request.derivatives
        if not (is_free and X.is_levy and isinstance(claim.payout, Option)):
            return full()
        draft = solve_in_groups(_solve, X, market, claim, _FIRST_RESOLUTION)
        return unless_good(draft, full, request)

    def refiner(self, X: Process, market: Market, claim: Claim) -> Refine | None:
        if is_float32():
            # Rounding swamps the finest cells, and an American's many short steps.
            return None if _is_american(claim) else more_finely(functools.partial(self.solve, X, market, claim))
        # Nested cells hold one regime, and need a transition for each date of an American that changes all the while.
        if len(X.switching_rates) > 1 or market.paid or (X.switch_times is None and _is_american(claim)):
            return more_finely(functools.partial(self.solve, X, market, claim))
        return lambda resolution, goal: solve_in_groups(_refine, X, market, claim, resolution, goal=goal)


def on_few_cells(X: Process, market: Market, claim: Claim, resolution: float) -> Attempt:
    """A draft, which is enough where the law over one period is smooth."""
    return solve_in_groups(_solve, X, market, claim, resolution * _DRAFT_SHARE, _DRAFT_DIGITS)


def _solve(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float, *digits: float) -> Any:
    layout = lay_cells(dynamics, claim, x, resolution, *digits)
    terms, errors, _ = _taylor_terms(layout, claim, x, 3, resolution)
    found = Attempt(terms[0], errors[0], local_error(errors))
    if claim.only(Kill) and X.is_levy and dynamics.is_uniform and not isinstance(claim.payout, Formula):
        found = jump_counts.knock_out(found, dynamics.over(0.0, claim.maturity), claim, x, resolution)
    return found, _size(claim, x, found.value, layout.size)


def _refine(X: Process, dynamics: Dynamics, claim: Claim, x: Array, resolution: float, goal: Array) -> Any:
    def rows(claim: Claim, points: Array, focus: Array, effort: Array) -> Array:
        layout, parts = lay_nested_cells(dynamics, claim, points, focus, resolution), _MORE_DATES ** effort.astype(int)
        terms, errors, cell_errors = _taylor_terms(layout, claim, points, POLYNOMIALS, resolution, parts)
        shortfalls = errors[0] - cell_errors[0], local_error(cell_errors.at[2].multiply(_gamma_weight(terms)))
        return jnp.stack([*terms, layout.size + 0 * points, errors[0], local_error(errors), *shortfalls], axis=1)

    # A formula's steps cost several times an option's.
    most_effort = (1 if isinstance(claim.payout, Formula) else 2) if _is_american(claim) else 0
    *terms, size, error, local, _, _ = until_met(rows, claim, x, goal, most_effort).T
    # The spot enters only here, so derivatives in it cost nothing.
    value = horner(terms, x - jax.lax.stop_gradient(x))
    return Attempt(value, error, local), _size(claim, x, value, size)


def _gamma_weight(terms: Array) -> Array:
    """A spot that shares the cells of another's path must have its gamma to a share of itself, however small."""
    return 4 / jnp.clip(jax.lax.stop_gradient(jnp.abs(terms[2] - terms[1] / 2)), 0.01, 1)


def _taylor_terms(
    layout: Layout, claim: Claim, x: Array, count: int, resolution: float, parts: Array | None = None
) -> Terms:
    space, dynamics = layout.cells, layout.cells.dynamics
    if _is_american(claim):
        terms, errors, cell_errors = american_terms(space, claim, x, count, resolution, parts)
    else:
        pays = claim.exercise_pays(*dynamics.over(0.0, claim.maturity)[1:]) if dynamics.is_uniform else True
        timeline = timeline_of(claim, dynamics).acting_if(pays)
        value, records = roll_back(space, claim, timeline)
        terms, errors = space.expand(value, x, count)
        if isinstance(space, Cells):
            stops = levels_of(claim.events)
            stops += [ends[max(len(ends) - 2, 0), 0] for ends in records if ends is not None]
            stopping = space.stopping_error(value, jnp.array(stops), timeline.shortest, x)
            stopping += space.edge_error(timeline.shortest) if claim.only(Ratchet) else 0.0
            errors = errors.at[0].add(jnp.minimum(stopping, _MOST_STOPPING * jnp.maximum(jnp.abs(terms[0]), 1)))
        elif claim.only(Ratchet):
            errors = errors.at[0].add(_RATCHET_LOSSES * jax.lax.stop_gradient(space.lost_details(value)))
        cell_errors = errors
    return Terms(terms, errors.at[0].add(layout.error), cell_errors)


def _is_american(claim: Claim) -> bool:
    return any(event.dates is None for event in claim.events)


def _size(claim: Claim, x: Array, value: Array, far_size: Any) -> Array:
    if not isinstance(claim.payout, Formula):
        return jnp.full_like(x, _CAUTION)
    return jnp.abs(value) + claim.payout.largest_near(x) + 1e-5 * far_size
