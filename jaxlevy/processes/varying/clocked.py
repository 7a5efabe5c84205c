"""The law of a Lévy process on a `CIR` clock: the clock's transform, taken at the process's exponent."""

import abc
import math
from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.sums import common_strip
from jaxlevy.numerics.bisection import bisect
from jaxlevy.numerics.special.moments import split_divergent
from jaxlevy.processes.base import Clocking, Growth, Process
from jaxlevy.processes.triplet import off_axis
from jaxlevy.processes.varying.base import Marginal, Varying
from jaxlevy.support.checks import epsilon, log_epsilon

# Halvings of the logarithm of a moment's order. They leave the end of a strip nine digits, and always inside.
_STRIP_STEPS = 38


class Clocked(Varying):
    """A process whose volatility is the rate of a `CIR` clock. It has only to state its `clocking`."""

    has_clock = True
    has_transform = True
    has_transition = False

    @abc.abstractmethod
    def clocking(self) -> Clocking: ...

    def at_state(self, x: Array) -> NoReturn:
        raise ValueError(
            f"{type(self).__name__} has a variance of its own, and no lattice of one dimension. It is taken by the "
            "laws, price, sample_paths and calibrate."
        )

    @property
    def has_closed_law(self) -> bool:
        return True

    def law_at(self, t: Array) -> Process:
        return _ClockedLaw(self, t)

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        clock, clocked, steady, correlation = self.clocking()
        rates, divergent = split_divergent(rates_of(clocked))
        factorials = np.cumprod(np.arange(1.0, len(rates) + 1))
        found = factorials * clock.transform_series(rates / factorials, t, 0.0 if correlation is None else correlation)
        return found + jnp.where(clock.stands_still(), 0.0, divergent) + (0 if steady is None else t * rates_of(steady))


class _ClockedLaw(Marginal):
    """It is centred as the steady part is: the velocity that correlation gives grows without bound as sigma falls."""

    source: Clocked

    @property
    def has_closed_form(self) -> bool:
        return self.source.has_closed_law

    def _arguments(self, exponent: Array, s: Array) -> tuple[Any, ...]:
        """Those of the clock's transform, where the clocked process has this exponent at p = -is."""
        _, clocked, _, rho = self.source.clocking()
        if rho is None:
            return exponent, self.t
        return exponent, self.t, rho * s, s * ((1 - rho) * (1 + rho) / 2 * s + clocked.triplet().drift)

    def _is_punctual(self) -> Any:
        """Whether the clock isn't random, so that the law keeps the centre of the clocked process, and its peak."""
        clock, clocked, _, rho = self.source.clocking()
        return rho is None and (clock.sigma == 0) & (clocked.growth().index < 1)

    def _combined(self, centred: Callable[[Process], Array], s: Array) -> Array:
        clock, clocked, steady, rho = self.source.clocking()
        own = centred(clocked)
        exponent = own + clocked.growth().velocity * s
        found = clock.log_transform(*self._arguments(exponent, s))
        if rho is None:
            # What randomness adds is then 0, but has a second derivative.
            added = found - clock.mean(self.t) * exponent
            found = jnp.where(
                self._is_punctual(), added - jax.lax.stop_gradient(added) + clock.mean(self.t) * own, found
            )
        return found * (1 / self.t) + (0.0 if steady is None else centred(steady))

    def centred_exponent(self, p: Array) -> Array:
        if not self.has_closed_form:
            return off_axis(self.centred_exponent_on_line, p + 0j, ())
        return self._combined(lambda X: X.centred_exponent(p), 1j * p)

    def centred_exponent_on_line(self, p: Array, tilt: Any) -> Array:
        return self._combined(lambda X: X.centred_exponent_on_line(p, tilt), 1j * p + tilt)

    def real_cumulant(self, u: Array) -> Array:
        return self._combined(lambda X: X.real_cumulant(u), u).real

    def ripple(self, p: Array) -> Any:
        clock, clocked, steady, _ = self.source.clocking()
        own, dip = 0.0 if steady is None else steady.ripple(p), clocked.ripple(p)
        if isinstance(dip, float):
            return own
        if not self.has_closed_form:
            return own + dip * clock.mean(self.t) / self.t
        exponent = clocked.exponent(p)
        low, high = clock.log_transform(jnp.stack([exponent, exponent + dip]), self.t).real
        # Off the real axis, only an exponent that oscillates can reach the cut of the clock's transform.
        may_cross = (dip > math.sqrt(epsilon()) * jnp.abs(exponent)) & clock.explodes(exponent.real + dip, self.t)
        return own + jnp.where(may_cross, 1 / epsilon(), jnp.maximum(high - low, 0.0)) / self.t

    def growth(self) -> Growth:
        clock, clocked, steady, rho = self.source.clocking()
        own, is_punctual = clocked.growth(), self._is_punctual()
        # A drift on a random clock smooths the paths that never jump, which otherwise make an atom.
        keeps_centre = is_punctual | ((own.velocity == 0) & (rho is None))
        jump_rate: Any = jnp.inf
        if rho is None:
            has_atom = keeps_centre & jnp.isfinite(own.jump_rate)
            log_mass = clock.log_transform(-jnp.where(has_atom, own.jump_rate, 0.0), self.t).real
            jump_rate = jnp.where(has_atom, -log_mass / self.t, jnp.inf)
        growth = Growth(
            velocity=jnp.where(is_punctual, own.velocity * clock.mean(self.t) / self.t, 0.0),
            index=jnp.where(is_punctual, own.index, jnp.where(keeps_centre, own.index, jnp.maximum(own.index, 1)) / 2),
            sector=own.sector,
            jump_rate=jnp.where(clock.stands_still(), 0.0, jump_rate),
            tail_index=own.tail_index,
        )
        return growth if steady is None else growth.plus(steady.growth())

    def strip(self) -> tuple[Array, Array]:
        """That of the Lévy processes, less the moments that have exploded by now."""
        law = jax.lax.stop_gradient(self)
        clock, clocked, steady, _ = law.source.clocking()
        ends, sides = jnp.stack(clocked.strip()), np.array([-1.0, 1.0])

        def explodes(u: Array) -> Array:
            return clock.explodes(*law._arguments(clocked.real_cumulant(u) + clocked.growth().velocity * u, u))

        widest = -1.5 * log_epsilon()
        most = jnp.clip(jnp.log(jnp.abs(ends)), -widest, widest)
        bracket = jnp.stack([jnp.full(2, -widest), most])
        inner, outer = bisect(lambda log: explodes(sides * jnp.exp(log)), bracket, _STRIP_STEPS)
        lower, upper = jnp.where(outer == most, ends, sides * jnp.exp(inner))
        # The moment of order 1 may be within rounding of the first that is infinite.
        upper = jnp.where((ends[1] >= 1) & ~explodes(jnp.ones(())), jnp.maximum(upper, 1), upper)
        return (lower, upper) if steady is None else common_strip((lower, upper), steady.strip())
