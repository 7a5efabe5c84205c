"""The likelihood of returns, as the objective of a search."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.calibration.objective import Decode, Objective, Typical
from jaxlevy.calibration.parameters import slots, with_leaves
from jaxlevy.calibration.solver import Local, is_small
from jaxlevy.laws.distribution_functions import log_density
from jaxlevy.numerics.linear.expm import stiff_expm
from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import each_regime
from jaxlevy.support.backend import matmul
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.control_flow import scan, select, while_loop


class Likelihood(Objective):
    """Minus the mean log-density of the returns."""

    returns: Array
    dt: Array

    free_drifts = 1
    needs_density = True

    def terms(self, X: Any) -> Array:
        """The log-density of each return, given those before it."""
        return log_density(X, self.returns, self.dt)

    def evaluate(self, X: Process) -> tuple[Array, None]:
        return -jnp.mean(self.terms(X)), None

    def expand(self, decode: Decode, u: Array, is_slow: Array, draft: bool) -> Local:
        """The mean outer product of the scores stands in for the Hessian (Berndt, Hall, Hall and Hausman).

        That fails where the model is far from the data. So when the search is slow, and at its end, the Hessian
        is found by differences of the exact gradient: a second derivative would take far longer to compile.
        """
        # A forward difference balances its bias against the rounding of the gradient near this step.
        count, identity, probe_step = len(u), jnp.eye(len(u)), epsilon() ** 0.4

        def probe(carry: tuple[Array, Local, Array]) -> tuple[Array, Local, Array]:
            index, centre, hessian = carry
            is_moved = jnp.arange(1, count + 1) == index
            steps = probe_step / jnp.clip(jnp.sqrt(jnp.diagonal(centre.curvature)), 30 * probe_step, 1e3)
            found = self._by_scores(decode, u + jnp.where(is_moved, steps, 0.0))
            hessian = jnp.where(is_moved, (found.gradient - centre.gradient)[:, None] / steps, hessian)
            return index + 1, select(index == 0, found, centre), hessian

        def goes_on(carry: tuple[Array, Local, Array]) -> Array:
            index, centre, _ = carry
            is_near = jnp.all(is_small(centre.gradient**2 / jnp.diagonal(centre.curvature)))
            return (index == 0) | ((index <= count) & (is_slow | is_near) & jnp.isfinite(centre.cost))

        blank = Local(jnp.zeros(()), jnp.zeros(count), identity, jnp.ones(()), None, jnp.zeros(()), identity)
        probes, centre, hessian = while_loop(goes_on, probe, (jnp.zeros((), int), blank, identity))
        # Less what logarithmic coordinates add, which would slow the way to an optimum on a boundary.
        hessian = (hessian + hessian.T) / 2 - identity * jnp.abs(centre.gradient)
        hessian = _made_positive(hessian, jnp.abs(jnp.diagonal(hessian)) + jnp.diagonal(centre.curvature))
        is_known = (probes > 1) & jnp.isfinite(hessian).all()
        return centre._replace(curvature=jnp.where(is_known, hessian, centre.curvature))

    def _by_scores(self, decode: Decode, u: Array) -> Local:
        scores, values = jax.jacfwd(lambda u: (self.terms(decode(u)),) * 2, has_aux=True)(u)
        outer = matmul(scores.T, scores) / len(values)
        return Local(-jnp.mean(values), -jnp.mean(scores, axis=0), outer, jnp.ones(()), None, jnp.zeros(()), outer)

    def information(self, X: Process, local: Local, is_free: Array) -> Array:
        assert local.outer_product is not None
        # On a cusp of the density, as variance gamma has, one return makes the Hessian meaningless.
        is_cusp = jnp.any(is_free & (jnp.diagonal(local.curvature) > 10 * jnp.diagonal(local.outer_product)))
        return len(self.returns) * jnp.where(is_cusp, local.outer_product, local.curvature)

    def _location_and_scales(self) -> tuple[Array, Array, Array]:
        """Per unit time, from medians, since the data may have no variance. The second scale heeds rare jumps too."""
        velocity = jnp.median(self.returns / self.dt)
        distances = jnp.abs(self.returns - velocity * self.dt) / jnp.sqrt(self.dt)
        core = 1.8 * jnp.median(distances)
        whole = jnp.maximum(core, 0.1 * jnp.mean(distances))
        return velocity, jnp.where(core > 0, core, whole), whole

    def start(self, typical: Typical, skew: Array, size: Array) -> Process:
        (velocity, _, scale), step = self._location_and_scales(), jnp.mean(self.dt)
        spread = scale * jnp.sqrt(step)
        X = typical(scale**2, 0.15 * skew, spread * 4 ** (size - 0.7))
        if not X.has_closed_form:
            return X
        # The phase of the characteristic function near 0 locates a law whether or not it has a mean.
        p = 0.5 / spread
        observed = jnp.angle(jnp.mean(jnp.exp(1j * p * (self.returns - velocity * self.dt)))) / step
        drift = next(slot for slot in slots(X) if slot.is_drift)
        shift = velocity + (observed - X.exponent(p).imag) / p
        X = with_leaves(X, {drift.leaf: drift.value(X) + shift})
        estimate = X.estimated(self.returns, step, size)
        return X if estimate is X else select(estimate.is_valid(), estimate, X)

    def bulk_velocity(self, X: Process) -> Any:
        return X.bulk_velocity(jnp.mean(self.dt))

    def diverges(self, slopes: Array) -> Array:
        # A peak that closes in on one return adds 1 to the log-likelihood for each unit of its log-width.
        return jnp.any(jnp.abs(slopes) * len(self.returns) > 0.5)

    def unit(self) -> Array:
        step = jnp.mean(self.dt)
        return self._location_and_scales()[1] * jnp.maximum(jnp.sqrt(step), 1 / jnp.sqrt(step))


class SeriesLikelihood(Likelihood):
    """For a process that reverts: the transition densities of a series, whose changes are the `returns`."""

    levels: Array
    """Before each change."""

    # The driver's drift does what theta does.
    free_drifts = 0

    def terms(self, X: Any) -> Array:
        shocks = self.returns + (self.levels - X.undisturbed(self.levels, self.dt))
        return log_density(eqx.tree_at(lambda X: (X.theta, X.start), X, (jnp.zeros(()),) * 2), shocks, self.dt)


class FilteredLikelihood(Likelihood):
    """For regimes: Hamilton's forward filter. It takes a regime to last through each return."""

    def terms(self, X: Any) -> Array:
        logs = each_regime(super().terms, X.at_state(0.0)).T
        rates, count = X.switching_rates, len(self.returns)
        moves = jnp.broadcast_to(stiff_expm(rates[..., None] * jnp.ravel(self.dt)), (*rates.shape, count))

        def update(belief: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            log, move = step
            top = jax.lax.stop_gradient(jnp.max(jnp.where(belief > 0, log, -jnp.inf)))
            joint = belief * jnp.exp(jnp.minimum(log - top, -log_epsilon()))
            return matmul(joint, move) / jnp.sum(joint), top + jnp.log(jnp.sum(joint))

        return scan(update, jnp.eye(len(rates))[X.initial_regime], (logs, jnp.moveaxis(moves, -1, 0)))[1]


def _made_positive(matrix: Array, diagonal: Array) -> Array:
    """The matrix with the signs of its negative eigenvalues changed, after scaling by a positive `diagonal`."""
    root = jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1.0))
    sizes, directions = jnp.linalg.eigh(matrix / root / root[:, None])
    return matmul(directions * jnp.abs(sizes), directions.T) * root * root[:, None]
