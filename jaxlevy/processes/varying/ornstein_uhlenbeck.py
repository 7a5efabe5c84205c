"""Mean reversion driven by a Lévy process."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.numerics.quadrature.panels import PANEL_ORDER, unit_rule
from jaxlevy.numerics.special.elementary import exprel
from jaxlevy.numerics.special.moments import split_divergent
from jaxlevy.processes.base import Growth, Process
from jaxlevy.processes.levy.brownian import normal_log_density
from jaxlevy.processes.triplet import with_extra_drift
from jaxlevy.processes.varying.base import Marginal, Varying, require_part
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, Interval, Parameter, parameter, require
from jaxlevy.support.control_flow import any_in_batch, cond, scan
from jaxlevy.support.tables import Table

# Of κs. The first are short, since the exponent may be taken near a singularity; by the last a shock is forgotten.
_EDGES = Table(np.array([0, 0.02, 0.2, 1, *range(2, 20, 2), *range(20, 44, 4), 50, 60, 80]))


class OrnsteinUhlenbeck(Varying):
    """dX = kappa·(theta - X) dt + dL from `start`, for any Lévy process L on the line as the `driver`.

    `price` replaces the drift by the risk-neutral one, so there it is its driver. For a claim on a quantity that does
    revert, such as a spread, use `expected_value` and `first_passage`.

    >>> import jaxlevy as jl
    >>> print(f"{jl.first_passage(jl.OrnsteinUhlenbeck(jl.Brownian(1), kappa=1), 1, upper=1):.6f}")
    0.238830
    """

    driver: Process
    kappa: Parameter = parameter()
    theta: Parameter = parameter(0.0)
    start: Parameter = parameter(0.0)

    varies_with_state = True

    def __check_init__(self) -> None:
        require_part(self.driver, "OrnsteinUhlenbeck's driver")
        require("OrnsteinUhlenbeck's start", self.start, FINITE)

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return (with_extra_drift(self.driver, self.kappa * (self.theta - x)),)

    @property
    def initial_state(self) -> Array:
        return self.start

    @property
    def as_asset(self) -> Process:
        return self.driver

    @property
    def has_transform(self) -> bool:
        """The integral over time needs an exponent that is cheap, and doesn't oscillate for ever."""
        return self.driver.has_closed_form and jax.eval_shape(lambda X: X.split_atoms()[1], self.driver) is None

    def law_at(self, t: Array) -> Process:
        return _RevertedLaw(self, t)

    def undisturbed(self, x: Array, t: Array) -> Array:
        """Where the state x would be after a time t without the driver."""
        return x - (self.theta - x) * jnp.expm1(-self.kappa * t)

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array:
        rates, divergent = split_divergent(rates_of(self.driver))
        found = rates * t * exprel(-self.kappa * t * np.arange(1, len(rates) + 1))
        return found.at[0].add(self.undisturbed(self.start, t)) + divergent

    def strip(self) -> tuple[Array, Array]:
        return self.driver.strip()

    def ranges(self, moment: float = 0.0) -> dict[str, Interval]:
        return {"kappa": NON_NEGATIVE, "theta": FINITE}

    def is_valid(self) -> Array:
        return super().is_valid() & self.driver.is_valid() & FINITE.contains(self.start)


class _RevertedLaw(Marginal):
    """log E exp(ipX_t) = ip·undisturbed + ∫ Ψ(p·exp(-κs)) ds over [0, t], by Gauss's rule."""

    source: OrnsteinUhlenbeck

    def _mean_over_time(self, fn: Callable[[Array], Any], p: Array) -> Array:
        # Jumps of nearly one size make the exponent oscillate.
        oscillates = not isinstance(self.source.driver.ripple(p), float)
        span, (nodes, weights) = self.source.kappa * self.t, unit_rule(PANEL_ORDER * (4 if oscillates else 1))
        is_inside = _EDGES[:] < span
        shares = jnp.where(is_inside, _EDGES[:] / jnp.where(is_inside, span, 1.0), 1.0).at[0].set(0.0)

        def on_panel(start: Array, width: Array) -> Array:
            return width * jnp.sum(weights * fn(p[..., None] * jnp.exp(-span * (start + width * nodes))), axis=-1)

        def add_panel(total: Array, panel: tuple[Array, Array]) -> tuple[Array, None]:
            return total + cond(any_in_batch(panel[1] > 0), on_panel, lambda *_: jnp.zeros_like(total), *panel), None

        shape = jax.eval_shape(on_panel, span, span)
        return scan(add_panel, jnp.zeros(shape.shape, shape.dtype), (shares[:-1], jnp.diff(shares)))[0]

    def centred_exponent(self, p: Array) -> Array:
        return self._mean_over_time(self.source.driver.centred_exponent, jnp.asarray(p) + 0j)

    def growth(self) -> Growth:
        X, growth = self.source, self.source.driver.growth()
        velocity = X.undisturbed(X.start, self.t) / self.t + growth.velocity * exprel(-X.kappa * self.t)
        return growth._replace(velocity=velocity)

    def closed_log_density(self, x: Array, t: Array) -> Array | None:
        triplet = self.source.driver.triplet()
        if triplet.measure is not None:
            return None
        variance = triplet.covariance * exprel(-2 * self.source.kappa * self.t)
        return normal_log_density(x - self.growth().velocity * t, variance * t)
