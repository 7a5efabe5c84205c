"""Lévy processes that take turns, as a Markov chain of regimes decides."""

import functools
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.sums import common_strip
from jaxlevy.numerics.linear.expm import stiff_expm
from jaxlevy.numerics.special.elementary import complex_log, computed_once
from jaxlevy.numerics.special.moments import cumulants_of_moments, split_divergent
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.martingale import with_growth
from jaxlevy.processes.triplet import off_axis
from jaxlevy.processes.varying.base import Marginal, Varying, each_regime, require_part
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import FINITE, Interval, all_of, checked, epsilon, is_traced, nan_unless, require_type
from jaxlevy.support.settings import with_default_settings

# Rates are often typed to a few digits fewer than floating point has.
_ROW_SUM_DIGITS = 0.6


class RegimeSwitching(Varying):
    """In regime i it moves as `processes[i]`, and it switches to regime j at the rate `rates[i][j]`, without a jump.

    The rows of `rates` sum to 0. Each diagonal entry follows from the others, so the derivative in it is 0, and that in
    another entry includes its change. `start` is the first regime, counted from 0; the process starts at 0. In `price`,
    each regime has its own risk-neutral drift.

    >>> import jaxlevy as jl
    >>> X = jl.RegimeSwitching([jl.Brownian(0.15), jl.Brownian(0.25)], [[-0.5, 0.5], [0.5, -0.5]], start=1)
    >>> print(f"{jl.price(X, jl.Market(100, 0.1), jl.European(100, 1, 'call')):.8f}")
    14.40798027
    """

    processes: tuple[Process, ...]
    rates: Array
    start: int = eqx.field(static=True)

    array_fields = ("rates",)
    has_transform = True

    @with_default_settings
    def __init__(self, processes: Any, rates: Any, start: int = 0) -> None:
        require_type("processes", processes, list | tuple, "be a list of Lévy processes")
        for X in processes:
            require_part(X, "each of RegimeSwitching's processes")
        count, rates = len(processes), checked("RegimeSwitching's rates", rates)
        if rates.shape != (count, count) or not count:
            raise ValueError(f"rates must have a row and a column for each of {count} processes, got {rates.shape}.")
        if is_traced(start) or isinstance(start, bool) or np.ndim(start) or start not in range(count):
            raise ValueError(f"start must be a regime: a Python int from 0 to {count - 1}, got {start!r}.")
        if not is_traced(rates):
            _require_generator(np.asarray(rates))
        self.processes, self.rates, self.start = tuple(processes), rates, int(start)

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return self.processes

    @property
    def switching_rates(self) -> Array:
        return as_generator(self.rates)

    @property
    def initial_regime(self) -> int:
        return self.start

    def mapped(self, change: Callable[[Process], Process]) -> Self:
        return eqx.tree_at(lambda X: X.processes, self, tuple(map(change, self.processes)))

    def law_at(self, t: Array) -> Process:
        return _SwitchedLaw(self, t)

    def priced_law_at(self, t: Array) -> Process:
        return self.mapped(lambda regime: with_growth(regime, jnp.zeros(()))).law_at(t)

    @property
    def is_cheap(self) -> bool:
        return all(X.has_closed_form for X in self.processes)

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        """The Taylor terms of a matrix exponential are the first row of that of a block Toeplitz matrix."""
        rates, divergent = split_divergent(each_regime(rates_of, self.processes))
        count, order = rates.shape
        # About the first regime's mean, so that a large drift cancels no digits.
        factorials, centre = np.cumprod(np.arange(1.0, order + 1)), rates[self.start, 0]
        terms = rates.at[:, 0].add(-centre) / factorials
        blocks = [self.switching_rates, *map(jnp.diag, terms.T)]
        matrix = sum(jnp.kron(np.eye(order + 1, k=k), block) for k, block in enumerate(blocks))
        moments = stiff_expm(t * matrix)[self.start].reshape(-1, count).sum(axis=1)[1:] * factorials
        return cumulants_of_moments(moments).at[0].add(centre * t) + jnp.sum(divergent, axis=0)

    def strip(self) -> tuple[Array, Array]:
        return functools.reduce(common_strip, [X.strip() for X in self.processes])

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"rates": FINITE}

    def is_valid(self) -> Array:
        is_generator = ~jnp.any(_is_negative(self.rates)) & ~jnp.any(_is_unbalanced(self.rates))
        return all_of([super().is_valid(), is_generator, *(X.is_valid() for X in self.processes)])

    def require_single(self) -> None:
        if np.ndim(self.rates) != 2:
            raise ValueError("X is a batch of RegimeSwitching, but a verb takes one process. Use jax.vmap.")


def as_generator(rates: Array) -> Array:
    """With the diagonal that makes each row sum to 0."""
    identity = np.eye(len(rates))
    switches = jnp.where(identity > 0, 0.0, rates)
    return switches - identity * jnp.sum(switches, axis=1)


def switched_transform(rates: Array, exponents: Array, t: Any) -> tuple[Array, Array]:
    """exp(t·(rates + diag(exponents))) as a matrix (m, m, ...) and the log (...) of a factor, for exponents (m, ...).

    Entry [i, j] is the transform of the increment from regime i, over the paths that end in regime j.
    """
    # The top regime's gap must be exactly 0. A product fused into the difference would leave its rounding error.
    exponents, t = computed_once(exponents), computed_once(t * 1.0)
    (fixed, fixed_t), axes = jax.lax.stop_gradient((exponents, t)), tuple(range(2, exponents.ndim + 1))
    highest = jnp.take_along_axis(fixed, jnp.argmax(fixed.real, axis=0)[None], axis=0)[0]
    top, gaps = fixed_t * highest, t * (exponents - highest) + (t - fixed_t) * highest
    # Such a regime is as good as barred, and the matrix needs a squaring for each bit of its size.
    gaps = jnp.where(gaps.real < -1 / epsilon(), -1 / epsilon(), gaps)
    return stiff_expm(jnp.expand_dims(t * rates, axes) + jnp.expand_dims(np.eye(len(rates)), axes) * gaps), top


class _SwitchedLaw(Marginal):
    """The regimes may drift apart, so that no bent contour suits them all: it is taken within its strip alone."""

    source: RegimeSwitching

    has_closed_form = False

    @property
    def is_cheap(self) -> bool:
        return self.source.is_cheap

    def _combined(self, exponent: Callable[[Process], Array]) -> Array:
        X = self.source
        exponents = each_regime(exponent, X.processes)
        # A regime that can't be reached must not set the scale, where it would swamp the others.
        links = (jax.lax.stop_gradient(X.rates) != 0) + np.eye(len(X.rates))
        for _ in range(len(links).bit_length()):
            links = jnp.minimum(matmul(links, links), 1)
        is_reached = jnp.expand_dims(links[X.start] > 0, tuple(range(1, exponents.ndim)))
        highest = jnp.max(jnp.where(is_reached, exponents.real, -jnp.inf), axis=0)
        exponents = jnp.where(self.t * (exponents.real - highest) > 100, exponents[X.start], exponents)
        matrix, top = switched_transform(X.switching_rates, exponents, self.t)
        total = jnp.sum(matrix[X.start], axis=0)
        # With very fast switching it underflows: a transform is then negligible, and a moment unknown.
        tiny = jnp.finfo(total.dtype).tiny ** 0.9
        is_lost = jnp.abs(total) < tiny
        total = jnp.where(is_lost, tiny, total)
        return (
            top + (complex_log(total) if jnp.iscomplexobj(total) else nan_unless(~is_lost, jnp.log(total)))
        ) / self.t

    def _centred(self, X: Process, centred: Array, u: Array) -> Array:
        return centred + u * (X.growth().velocity - self.growth().velocity)

    def centred_exponent(self, p: Array) -> Array:
        if not self.is_cheap:
            return off_axis(self.centred_exponent_on_line, p + 0j, ())
        return self._combined(lambda X: self._centred(X, X.centred_exponent(p), 1j * p))

    def centred_exponent_on_line(self, p: Array, tilt: Any) -> Array:
        return self._combined(lambda X: self._centred(X, X.centred_exponent_on_line(p, tilt), 1j * p + tilt))

    def real_cumulant(self, u: Array) -> Array:
        return self._combined(lambda X: self._centred(X, X.real_cumulant(u), u))

    def ripple(self, p: Array) -> Any:
        return functools.reduce(jnp.maximum, [X.ripple(p) for X in self.source.processes])

    def growth(self) -> Growth:
        """The first regime's velocity, and the atom of the paths that neither jump nor switch."""
        X = self.source
        each = each_regime(lambda part: jax.tree.map(jnp.asarray, part.growth()), X.processes)
        jump_rate = each.jump_rate[X.start] - X.switching_rates[X.start, X.start]
        return Growth(each.velocity[X.start], each.index.min(), 0.0, jump_rate, each.tail_index.min())


def _is_negative(rates: Any) -> Any:
    return (rates < 0) & ~np.eye(len(rates), dtype=bool)


def _is_unbalanced(rates: Any) -> Any:
    return abs(rates.sum(axis=1)) > epsilon() ** _ROW_SUM_DIGITS * abs(rates).sum(axis=1)


def _require_generator(rates: np.ndarray) -> None:
    for i, j in np.argwhere(_is_negative(rates)):
        raise ValueError(f"rates[{i}][{j}] is {rates[i, j]:g}, but it is a rate of switching. Make it at least 0.")
    for (i,) in np.argwhere(_is_unbalanced(rates)):
        raise ValueError(
            f"Each row of rates must sum to 0, but row {i} sums to {rates[i].sum():g}. These are rates, not "
            f"probabilities: set rates[{i}][{i}] to {rates[i, i] - rates[i].sum():.12g}, minus the sum of the others."
        )
