"""Lévy processes that take turns at fixed times."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Measure
from jaxlevy.measures.multiples import Multiple
from jaxlevy.measures.sums import concatenated
from jaxlevy.numerics.special.moments import split_divergent
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.martingale import has_exponential_moment, require_exponential_moment
from jaxlevy.processes.rescaled import Rescaled
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.varying.base import Varying, each_regime, have_one_form, require_part
from jaxlevy.support.checks import FINITE, POSITIVE, all_of, checked, is_traced, require_ascending, require_type
from jaxlevy.support.settings import with_default_settings


class Piecewise(Varying):
    """It moves as `processes[0]` up to `times[0]`, then as `processes[1]`, and so on; the last goes on for ever.

    There is one time fewer than there are processes. In `price`, each has its own risk-neutral drift. A fit leaves
    the times alone.

    >>> import jaxlevy as jl
    >>> X = jl.Piecewise([jl.Brownian(0.3), jl.Brownian(0.1)], times=[0.5])
    >>> print(f"{jl.cumulants(X, 2)[1]:.4f}")
    0.0600
    """

    processes: tuple[Process, ...]
    times: Array

    has_transform = True
    is_stationary = False

    @with_default_settings
    def __init__(self, processes: Any, times: Any) -> None:
        require_type("Piecewise's processes", processes, list | tuple, "be a list of Lévy processes")
        for number, part in enumerate(processes):
            require_part(part, f"Piecewise's processes[{number}]")
        times = checked("Piecewise's times", times, POSITIVE, "They are the switches, so leave out time 0.")
        times = times if times.ndim else times[None]
        if times.shape != (len(processes) - 1,):
            raise ValueError(
                f"Piecewise's times must be the switches, one fewer than its {len(processes)} processes, but they "
                f"have shape {times.shape}."
            )
        require_ascending("Piecewise's times", times)
        self.processes, self.times = tuple(processes), times

    def at_state(self, x: Array) -> NoReturn:
        raise ValueError("Piecewise has a triplet for each period, and no one chain. Pass one of its processes.")

    @property
    def switch_times(self) -> Array:
        return self.times

    def _shares(self, s: Any, t: Any) -> Array:
        """Of the period, or of the instant after s. At a switch, derivatives are those from within the period."""
        edges, is_long = jnp.concatenate([jnp.full(1, -jnp.inf), self.times, jnp.full(1, jnp.inf)]), t > s
        spans = jnp.diff(jnp.where(edges <= s, s, jnp.where(edges >= t, t, edges)))
        return jnp.where(is_long, spans / jnp.where(is_long, t - s, 1.0), jnp.diff(1.0 * (edges > s)))

    def between(self, s: Any, t: Any) -> Process:
        shares = self._shares(s, t)
        return _Blend(tuple(Rescaled(X, 1.0, shares[k]) for k, X in enumerate(self.processes)))

    def at_time(self, t: Any) -> Process:
        if not have_one_form(self.processes):
            return self.between(t, t)
        number = jnp.sum(self.times <= t)
        return jax.tree.map(lambda *leaves: jnp.stack(leaves)[number], *self.processes)

    def later(self, elapsed: Array) -> Process:
        return eqx.tree_at(lambda X: X.times, self, self.times - elapsed)

    def mapped(self, change: Callable[[Process], Process]) -> Self:
        return eqx.tree_at(lambda X: X.processes, self, tuple(map(change, self.processes)))

    @property
    def has_closed_law(self) -> bool:
        return all(X.has_closed_form for X in self.processes)

    def law_at(self, t: Array) -> Process:
        blend = self.between(0.0, t)
        return eqx.tree_at(lambda X: X.is_sound, blend, 1.0 * self.is_valid(), is_leaf=lambda leaf: leaf is None)

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        (rates, divergent), shares = split_divergent(each_regime(rates_of, self.processes)), self._shares(0.0, t)
        return jnp.sum(t * shares[:, None] * rates + jnp.where(shares[:, None] > 0, divergent, 0.0), axis=0)

    def has_forward(self, t: Array) -> Array:
        starts = jnp.concatenate([jnp.full(1, -jnp.inf), self.times])
        return t <= jnp.where(each_regime(has_exponential_moment, self.processes), jnp.inf, starts).min()

    def require_forward(self, t: Any) -> None:
        is_known = t is not None and not is_traced(t, self.times) and np.size(t)
        for number in range(1 + (np.sum(np.asarray(self.times) < np.max(t)) if is_known else 0)):
            try:
                require_exponential_moment(self.processes[number])
            except ValueError as error:
                when = f"at the maturity {np.max(t):.6g}" if is_known else "from the start"
                raise ValueError(f"E exp(X) is infinite {when}, in Piecewise's processes[{number}]. {error}") from None

    def is_valid(self) -> Array:
        ordered = jnp.all(FINITE.contains(self.times)) & jnp.all(jnp.diff(self.times, prepend=0.0) > 0)
        return ordered & jnp.all(each_regime(lambda X: X.is_valid(), self.processes))

    def require_single(self) -> None:
        if np.ndim(self.times) != 1:
            raise ValueError("X is a batch of Piecewise, but a verb takes one process. Use jax.vmap.")


def _summed(method: str) -> Any:
    def summed(self: "_Blend", *arguments: Any) -> Array:
        return jnp.sum(each_regime(lambda X: getattr(X, method)(*arguments), self.parts), axis=0)

    return summed


class _Blend(Process):
    """The sum of the pieces, each slowed to its share of a period."""

    parts: tuple[Rescaled, ...]
    is_sound: Any = None
    """0 if the times are out of order, which the shares need not show."""

    exponent = _summed("exponent")
    exponent_on_line = _summed("exponent_on_line")
    centred_exponent = _summed("centred_exponent")
    centred_exponent_on_line = _summed("centred_exponent_on_line")
    real_cumulant = _summed("real_cumulant")

    @property
    def has_closed_form(self) -> bool:
        return all(X.has_closed_form for X in self.parts)

    def ripple(self, p: Array) -> Any:
        return sum(X.ripple(p) for X in self.parts)

    def strip(self) -> tuple[Array, Array]:
        lower, upper = each_regime(lambda X: X.strip(), self.parts)
        return lower.max(), upper.min()

    def growth(self) -> Growth:
        each = each_regime(lambda X: jax.tree.map(jnp.asarray, X.growth()), self.parts)
        velocity, jump_rate = each.velocity.sum(), each.jump_rate.sum()
        return Growth(velocity, each.index.max(), each.sector.min(), jump_rate, each.tail_index.min())

    def split_atoms(self) -> tuple[Process, Atoms | None]:
        rests, found = zip(*(X.split_atoms() for X in self.parts), strict=True)
        return _Blend(rests, self.is_sound), concatenated(*filter(None, found)) if any(found) else None

    def triplet(self) -> Triplet:
        return functools.reduce(Triplet.plus, [_slowed(X.process.triplet(), X.pace) for X in self.parts])

    def is_valid(self) -> Array:
        is_sound = self.is_sound is None or self.is_sound > 0
        return all_of([is_sound, jnp.all(each_regime(lambda X: X.is_valid(), self.parts))])


def _slowed(own: Triplet, pace: Array) -> Triplet:
    def thinned(part: Measure) -> Measure:
        if not part.has_atoms:
            return Multiple(pace, part)
        points, weights = part.list_atoms()
        return Atoms(points.ravel(), pace * weights)

    measure = own.measure and functools.reduce(operator.add, map(thinned, own.measure.summands))
    return Triplet(pace * own.covariance, measure, pace * own.drift, own.cutoff)
