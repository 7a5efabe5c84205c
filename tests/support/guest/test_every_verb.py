"""Every verb gives its usual result in each kind of program. Run it with `make sweep`."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl
from tests.support.guest.programs import TIMES, assert_usual, each_verb, mesh, on_each_device, placed, strict_promotion
from tests.verbs import HOT_PATHS, ONE_PER_ENGINE, VERBS

pytestmark = pytest.mark.sweep


def of_time(name):
    verb, model = HOT_PATHS[name]
    X = model()
    return lambda t: verb(X, t)


@each_verb()
def test_under_strict_promotion(name):
    """The gradient of a jitted verb is traced under it too, in tests/support/devices/test_accelerator.py."""
    with strict_promotion():
        found = of_time(name)(0.5)
    assert_usual(name, found)


@each_verb()
def test_under_debug_nans(name):
    with jax.debug_nans(True):
        found = of_time(name)(0.5)
    assert_usual(name, found)


@each_verb(in_ci=ONE_PER_ENGINE)
def test_in_shard_map(name):
    assert_usual(name, jax.jit(on_each_device(of_time(name)))(placed(TIMES)), TIMES)


@each_verb(in_ci=(ONE_PER_ENGINE & {*VERBS, "Bermudan to a tolerance", "density in 2-d"}) - {"calibrate"} | {"fit"})
def test_in_vmap_on_an_explicit_mesh(name):
    chex.clear_trace_counter()
    batched = jax.jit(jax.vmap(chex.assert_max_traces(of_time(name), n=1)))
    for times in (TIMES, TIMES[::-1]):
        assert_usual(name, batched(placed(times)), times)


@pytest.mark.exhaustive
@each_verb()
def test_under_set_mesh(name):
    with jax.set_mesh(mesh()):
        plain = of_time(name)(0.5)
        batches = jax.jit(jax.vmap(of_time(name)))(placed(TIMES)), jl.batch_map(of_time(name), placed(TIMES))
    assert_usual(name, plain)
    for batch in batches:
        assert_usual(name, batch, TIMES)


@pytest.mark.exhaustive
@each_verb()
def test_gradients(name):
    verb, model = HOT_PATHS[name]
    X = model()
    # A stable process has a scale function only while its skewness stays at -1.
    rates = jax.tree.map(lambda leaf: 0.0 if np.all(leaf == -1) else 1.0, X)

    def total(t):
        return jnp.sum(verb(jax.tree.map(lambda leaf, rate: leaf * (1 + rate * (t - 0.5)), X, rates), t))

    # What the forward pass keeps for the backward one is an output of the jit, and so is checked for NaN.
    with jax.debug_nans(True), strict_promotion():
        expected = [jax.grad(jax.jit(total))(t) for t in TIMES]
    inside = jax.jit(on_each_device(jax.grad(total)))(placed(TIMES))
    with jax.set_mesh(mesh()):
        outside = jax.jit(jax.grad(lambda times: jax.vmap(total)(times).sum()))(placed(TIMES))
    np.testing.assert_allclose([inside, outside], [expected] * 2, rtol=1e-5, atol=1e-7, equal_nan=False)
