"""What can be proved about a GPU without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.devices.graph import Census, census
from tests.verbs import HOT_PATHS

CUDA_LIBRARIES = re.compile(r"cusolver_\w+|cu_\w+")
# Exercise dates must be taken in order, and so must the boxes of an adaptive rule.
SEQUENTIAL_STEPS = {"American": 1500, "chain density in 2-d": 1200}


def test_the_census_sees_what_it_looks_for():
    def wasteful(x):
        x = jax.lax.fori_loop(0, 5, lambda _, x: jax.lax.fori_loop(0, 7, lambda _, x: x @ x, x), x)
        return jax.lax.while_loop(lambda x: x.sum() > 1, lambda x: x.at[np.zeros(9, int)].add(-1), x)

    assert census(jax.make_jaxpr(wasteful)(jnp.eye(2)).jaxpr) == Census(35, 1, 9, 1)


@pytest.mark.parametrize("name", HOT_PATHS)
def test_value_and_gradient_lower_for_cuda(name):
    verb, model = HOT_PATHS[name]
    both = jax.jit(jax.value_and_grad(lambda X, t: jnp.sum(verb(X, t)), argnums=(0, 1)))
    module = jax.export.export(both, platforms=["cuda"])(model(), 0.5).mlir_module()
    # A host callback would be a custom call to something else.
    assert [call for call in re.findall(r"custom_call @(\w+)", module) if not CUDA_LIBRARIES.fullmatch(call)] == []

    found = census(both.trace(model(), 0.5).jaxpr.jaxpr)
    assert found.imprecise_products == 0
    assert found.sequential_steps <= SEQUENTIAL_STEPS.get(name, 250)
    assert found.open_loops <= 12
    assert found.largest_scatter <= 1200
