import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxlevy.support.batching.rare import until_met

POINTS = np.array([0.0, 0.1, 5.0, 9.0])


def turns_and_rows(scale, goals, turns):
    """A row holds scale²·point. Its errors fall with the effort, and grow with the distance from the focus."""

    def rows(scale, points, focus, effort):
        jax.debug.callback(lambda *turn: turns.append(tuple(map(float, turn))), focus, effort)
        return jnp.stack([scale**2 * points, 0.1**effort + 0 * points, jnp.abs(points - focus)], axis=1)

    return until_met(rows, scale, jnp.asarray(POINTS), goals, 2)[:, 0]


def test_a_turn_serves_every_point_that_it_can_and_effort_rises_only_as_needed():
    turns = []
    found = turns_and_rows(jnp.array(2.0), jnp.array([2, 2, np.inf, 1e-9]), turns)
    assert_allclose(found, [0, 0.4, 0, 36])
    assert turns == [(0, 0), (9, 0), (9, 1), (9, 2)]


def test_in_a_batch_only_the_hard_member_is_solved_and_it_has_derivatives():
    turns, goals = [], np.full((3, 4), np.inf)
    goals[1, 2] = 2

    def total(scale, goals):
        return turns_and_rows(scale, goals, turns).sum()

    scales = np.array([1.0, 2, 3])
    assert_allclose(jax.jit(jax.vmap(total))(scales, goals), [0, 20, 0])
    assert turns == [(5, 0)]
    assert_allclose(jax.grad(lambda scales: jax.vmap(total)(scales, goals).sum())(scales), [0, 20, 0])
    assert_allclose(jax.vmap(jax.hessian(total))(scales, goals), [0, 10, 0])


def test_a_closure_over_a_traced_value_has_a_gradient():
    def total(scale):
        def rows(_, points, focus, effort):
            return jnp.stack([jnp.sin(scale) * points, 0 * points, 0 * points], axis=1)

        return until_met(rows, (), jnp.asarray(POINTS), jnp.ones(4), 0)[:, 0].sum()

    assert_allclose(jax.grad(jax.jit(total))(0.5), np.cos(0.5) * POINTS.sum())
