"""Self-similar processes with independent increments."""

from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.sums import combined
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.martingale import WHY_MOMENT, upper_end
from jaxlevy.processes.rescaled import Rescaled
from jaxlevy.processes.varying.base import Varying, require_part
from jaxlevy.support.checks import POSITIVE, Interval, Parameter, epsilon, is_traced, negligible, octaves, parameter

# Self-decomposability is judged on cells of jump sizes this many to an octave, to this share of the digits.
_CELLS_AN_OCTAVE, _MONOTONE_DIGITS = 8, 0.4


class Sato(Varying):
    """Independent increments, and X_t has the law of t^hurst times that of `process` at time 1.

    In `price`, S_t = F_t·exp(X_t)/E exp(X_t), up to the maturity at which t^hurst leaves the strip of `process`.
    Such increments exist only if that law is self-decomposable, as it is for NIG, VarianceGamma and Meixner.
    Any other `process` still has laws and Europeans.

    >>> import jaxlevy as jl
    >>> X = jl.Sato(jl.NIG(8, -4, 0.25), hurst=0.45)
    >>> print(f"{jl.price(X, jl.Market(100, 0.03, 0.01), jl.European(90, 0.5)):.7f}")
    2.1617374
    """

    process: Process
    hurst: Parameter = parameter()

    has_transform = True
    is_stationary = False

    def __check_init__(self) -> None:
        require_part(self.process, "Sato's process")

    def at_state(self, x: Array) -> NoReturn:
        raise ValueError("Sato's triplet changes all the while. It is taken by the laws, price and calibrate.")

    @property
    def has_closed_law(self) -> bool:
        return self.process.has_closed_form

    def law_at(self, t: Array) -> Process:
        return Rescaled(self.process, t**self.hurst, 1 / t)

    def between(self, s: Any, t: Any) -> Process:
        # An instant has the mean exponent of a short period around it.
        is_long, half = t > s, epsilon() ** (1 / 3)
        s, t = jnp.where(is_long, s, t * (1 - half)), jnp.where(is_long, t, jnp.where(t > 0, t * (1 + half), 1.0))
        earlier = Rescaled(self.process, jnp.where(s > 0, s, t) ** self.hurst, jnp.where(s > 0, -1 / (t - s), 0.0))
        return _Increment(Rescaled(self.process, t**self.hurst, 1 / (t - s)), earlier)

    def has_increments(self) -> Any:
        """Whether |x| times the Lévy density falls away from 0: then so do the masses of cells of one ratio."""
        measure = jax.lax.stop_gradient(self.process).triplet().measure
        if measure is None:
            return True
        edges = 2.0 ** np.arange(-octaves() // 3, 6, 1 / _CELLS_AN_OCTAVE)
        masses = jax.vmap(lambda lower, upper: measure.moment(0, lower, upper), out_axes=1)(edges[:-1], edges[1:])
        slack = epsilon() ** _MONOTONE_DIGITS * masses[:, :-1] + negligible()
        rate = measure.activity().mass
        return jnp.all(jnp.diff(masses) <= slack) & (jnp.isinf(rate) | (rate == 0))

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        rates = rates_of(self.process)
        powers = t ** (self.hurst * np.arange(1, len(rates) + 1))
        return rates * jnp.where(jnp.isfinite(rates), powers, 1.0)

    def has_forward(self, t: Array) -> Array:
        return t**self.hurst <= self.process.strip()[1]

    def require_forward(self, t: Any) -> None:
        if t is None or is_traced(t, self.hurst) or not np.size(t) or (upper := upper_end(self.process)) is None:
            return
        if np.max(t) > 0 and np.max(t) ** np.asarray(self.hurst) >= upper:
            raise ValueError(
                f"E exp(X) is infinite at the maturity {np.max(t):.6g}: this Sato has it only before "
                f"{upper ** (1 / float(self.hurst)):.6g}, when t^hurst reaches {upper:.6g}, the end of its process's "
                f"strip. {WHY_MOMENT} Use a shorter maturity, a smaller hurst or a lighter upper tail."
            )

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"hurst": POSITIVE}

    def is_valid(self) -> Array:
        return super().is_valid() & self.process.is_valid()

    def require_single(self) -> None:
        super().require_single()
        require_part(self.process, "Sato's process")


class _Increment(Process):
    """The exponent of the later law less that of the earlier, which has a negative pace."""

    end: Rescaled
    start: Rescaled

    exponent = combined("exponent")
    exponent_on_line = combined("exponent_on_line")
    centred_exponent = combined("centred_exponent")
    centred_exponent_on_line = combined("centred_exponent_on_line")
    real_cumulant = combined("real_cumulant")
    ripple = combined("ripple")

    def parts(self) -> tuple[Rescaled, Rescaled]:
        return self.end, self.start

    @property
    def has_closed_form(self) -> bool:
        return self.end.has_closed_form

    def strip(self) -> tuple[Array, Array]:
        return self.end.strip()

    def growth(self) -> Growth:
        """Two exponents that grow as a logarithm differ by a bounded one, so the increment has an atom."""
        own = self.end.growth()
        is_bounded = (own.index == 0) & (self.start.pace != 0)
        far = jnp.full(1, 2.0 ** (octaves() * 2 // 3))
        rate = -self.centred_exponent_on_line(far, jnp.zeros(()))[0].real
        return own._replace(
            velocity=own.velocity + self.start.growth().velocity,
            index=jnp.where(is_bounded, -1.0, own.index),
            jump_rate=jnp.where(is_bounded, rate, own.jump_rate),
        )

    def triplet(self) -> NoReturn:
        raise ValueError("An increment of Sato offers its exponent, but no triplet.")

    def is_valid(self) -> Array:
        return self.end.is_valid()
