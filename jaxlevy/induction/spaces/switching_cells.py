"""Cells for a process with regimes: a value in each, and a transition from each to each.

A value is that of `Cells` with a first axis for the regimes. Beyond the interval it is the same in all of them, since
each has the same forward.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.induction.dynamics import Period
from jaxlevy.induction.payouts import Payout
from jaxlevy.induction.spaces.cells import Cells, CellTransition, CellValue
from jaxlevy.numerics.quadrature import galerkin
from jaxlevy.numerics.special.elementary import complex_exp, complex_log
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.processes.varying.regime_switching import switched_transform
from jaxlevy.support.estimates import Estimate


class SwitchingCells(Cells):
    @property
    def _process(self) -> Any:
        return self.dynamics.over(0.0, 1.0).process

    def _exponent(self, period: Period, p: Array) -> Array:
        own = super()._exponent
        return each_regime(lambda X: own(period._replace(process=X), p), period.process.at_state(0.0))

    def _in_first_regime(self, value: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[self._process.initial_regime], value)

    def project(self, payout: Payout) -> CellValue:
        count = len(self._process.switching_rates)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), super().project(payout))

    def transition(self, s: Any, t: Any) -> Any:
        rates, exponents = self._process.switching_rates, self.exponent(s, t)
        matrix, log_factor = switched_transform(rates, exponents, t - s)
        # The rule wants logarithms with a continuous phase. So a switch, whose rate may be 0, is added to staying.
        is_switch, phase = 1 - np.eye(len(rates))[..., None], 1j * (t - s) * exponents.imag[:, None]
        both = (jnp.diagonal(matrix).T[:, None] + is_switch * matrix) * complex_exp(1j * log_factor.imag - phase)
        is_lost = jnp.abs(both) < jnp.finfo(exponents.dtype).tiny ** 0.25
        logs = phase + jnp.where(is_lost, -1e3, log_factor.real + complex_log(jnp.where(is_lost, 1.0, both)))
        changes = jax.vmap(jax.vmap(lambda log: galerkin.convolution_change(log, self.size)))(logs)
        stays = jnp.moveaxis(jnp.diagonal(changes), -1, 0)
        switches = changes - stays[:, None]
        return jax.vmap(lambda whole: self.with_inflow(whole, s, t))(stays + jnp.sum(switches, axis=1)), switches

    def expect(self, transition: tuple[CellTransition, Array], value: CellValue) -> CellValue:  # type: ignore[override]
        """As if each regime's own value held in the others, and then what those differ by."""
        # `block_circulant.multiply` would transform each pair of regimes, and take a fifth longer.
        (wholes, switches), spectra = transition, jnp.fft.rfft(value.near)
        held, gaps = jax.vmap(super().expect)(wholes, value), spectra - spectra[:, None]
        return held._replace(near=held.near + jnp.fft.irfft(jnp.sum(switches * gaps[:, :, None], (1, 3)), self.size))

    def maximum(self, payout: Payout, x: Any = 0.0) -> Callable[[CellValue], tuple[CellValue, Array]]:
        larger = jax.vmap(super().maximum(payout, x))

        def in_each(held: CellValue) -> tuple[CellValue, Array]:
            value, ends = larger(held)
            return value, self._in_first_regime(ends)

        return in_each

    def remap(self, value: CellValue, amount: Array, levels: list[Array]) -> CellValue:
        return jax.vmap(functools.partial(super().remap, amount=amount, levels=levels))(value)

    def expand(self, value: CellValue, x: Array, count: int) -> Estimate:
        return super().expand(self._in_first_regime(value), x, count)

    def stopping_error(self, value: CellValue, stops: Array, period: Array, x: Array) -> Array:
        own = super().stopping_error
        return jnp.max(jax.vmap(lambda one: own(one, stops, period, x))(value), axis=0)
