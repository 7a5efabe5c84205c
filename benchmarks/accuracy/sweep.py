"""jaxlevy's answers under jit. Cases that differ only in their numbers share a program."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy import ndarray

import jaxlevy as jl
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.payoffs import portfolio


def answers(case: Case, greeks: bool, with_error: bool) -> ndarray:
    """For each spot: the price, its estimated error, delta and gamma. What was not asked for is NaN."""
    fixed = tuple((name, value) for name, value in case.terms.items() if isinstance(value, str | int))
    numbers = {name: np.asarray(value) for name, value in case.terms.items() if isinstance(value, float | list)}
    inputs = np.array(case.parameters), np.array(case.spots), case.rate, case.dividend, numbers
    return np.asarray(_program(case.model, case.contract, fixed, greeks, with_error, *inputs), float)


@functools.partial(jax.jit, static_argnums=range(5))
def _program(
    model: str,
    contract: str,
    fixed: tuple[tuple[str, Any], ...],
    greeks: bool,
    with_error: bool,
    parameters: Array,
    spots: Array,
    rate: Array,
    dividend: Array,
    numbers: dict[str, Any],
) -> Array:
    terms, absent = dict(fixed) | numbers, jnp.full_like(spots, jnp.nan)
    if contract == "Payoff":
        terms["fn"] = jax.tree_util.Partial(portfolio, terms.pop("weights"))
    X, option = getattr(jl, model)(*parameters), getattr(jl, contract)(**terms)

    def price(spots: Array) -> tuple[Array, Array]:
        found = jl.price(X, jl.Market(spots, rate, dividend), option, with_error=with_error)
        return (found.value, found.error) if with_error else (found, absent)

    def delta(spots: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope, error = jax.jvp(price, (spots,), (jnp.ones_like(spots),), has_aux=True)
        return slope, (value, error)

    if not greeks:
        return jnp.stack([*price(spots), absent, absent], axis=1)
    slope, curvature, priced = jax.jvp(delta, (spots,), (jnp.ones_like(spots),), has_aux=True)
    return jnp.stack([*priced, slope, curvature], axis=1)
