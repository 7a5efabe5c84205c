import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlevy.support.derivatives.adjoint import call_with_pullback


def _power(count, x):
    return jax.lax.fori_loop(0, count, lambda _, y: y * x, jnp.ones_like(x))


def _power_pullback(count, x, cotangent):
    return cotangent * count * _power(count - 1, x)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_a_loop_of_traced_length_has_derivatives_in_every_mode(outer, inner):
    def total(x, counts):
        return jnp.sum(jax.vmap(lambda count: call_with_pullback(_power, _power_pullback, count, x))(counts))

    assert jax.jit(outer(inner(total)))(2.0, np.array([3, 4])) == pytest.approx(6 * 2 + 12 * 2**2)
