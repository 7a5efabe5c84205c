"""Switching x64 on and off within one program."""

import functools
import importlib
import pkgutil

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from tests.test_layers import PURE
from tests.verbs import COVARIANCE

# No array of these reaches JAX.
HOST_MODULES = ("jaxlevy.numerics.quadrature.splines", "jaxlevy.paper.")


def test_turning_on_x64_later_gives_every_digit():
    X = jl.CGMY(1, 3, 6, 1.5)
    with jax.enable_x64(False):
        # JAX keeps a table's rounded copy for as long as a jaxpr holds it.
        held = jax.make_jaxpr(jl.exponent)(X.triplet(), 3.0)
    np.testing.assert_allclose(jl.exponent(X.triplet(), 3.0), jl.exponent(X, 3.0), rtol=1e-13)
    assert held.out_avals[0].dtype == np.complex64


@pytest.mark.parametrize("first", [False, True])
def test_a_model_that_was_traced_serves_after_the_switch(first):
    X, Y, p = jl.Brownian(0.3), jl.MultiBrownian(COVARIANCE), np.array([1.0, 2.0])

    def exponents(scale):
        slope = jax.grad(lambda X: jl.exponent(X, scale).real)(X).sigma
        return jnp.stack([jl.exponent(X, scale).real, jl.exponent(Y, scale * p.copy()).real, scale * X.sigma, slope])

    held = []
    for x64 in (first, not first, first):
        with jax.enable_x64(x64):
            held.append(jax.make_jaxpr(exponents)(1.0))
            for found in (exponents(1.0), jax.jit(exponents)(1.0)):
                assert found.dtype == (np.float64 if x64 else np.float32)
                expected = [-0.045, -p @ COVARIANCE @ p / 2, 0.3, -0.3]
                np.testing.assert_allclose(found, expected, rtol=1e-14 if x64 else 1e-6)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("move", [jax.device_put, jax.device_get])
def test_the_leaves_of_a_result_are_converted(first, move):
    with jax.enable_x64(first):
        X = move(jax.jit(jl.Brownian)(0.25))
    with jax.enable_x64(not first):
        found = jl.density(X, 0.1, 1)
    assert found.dtype == (np.float32 if first else np.float64)
    np.testing.assert_allclose(found, stats.norm.pdf(0.1, scale=0.25), rtol=1e-6 if first else 1e-14)


def test_a_switch_leaves_the_users_compiled_functions_alone():
    chex.clear_trace_counter()
    own = jax.jit(chex.assert_max_traces(lambda x: 2 * x, n=1))
    own(1.0)
    with jax.enable_x64(False):
        jl.black_price(100, 100, 1, 0.2)
    jl.black_price(100, 100, 1, 0.2)
    assert own(2.0) == 4


def test_no_array_outlives_a_call_unless_it_is_a_table():
    names = [
        found.name
        for layer in PURE
        for found in pkgutil.walk_packages([f"{jl.__path__[0]}/{layer}"], f"jaxlevy.{layer}.")
    ]
    modules = [importlib.import_module(name) for name in names if not name.startswith(HOST_MODULES)]
    members = {name: value for module in modules for name, value in vars(module).items() if not name.startswith("__")}
    arrays = {name for name, value in members.items() if np.ndarray in map(type, jax.tree.leaves(value))}
    assert arrays == set()
    # What these keep is no array, or only a pattern whose leaves are replaced.
    cached = {name for name, value in members.items() if isinstance(value, type(functools.cache(id)))}
    assert cached == {"short_kernel_options", "_rules", "_slots", "_form"}
