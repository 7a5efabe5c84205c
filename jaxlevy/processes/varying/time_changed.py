"""Lévy processes on a random clock."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxlevy.processes.base import Clocking, Process
from jaxlevy.processes.levy.base import require_scalars
from jaxlevy.processes.martingale import has_exponential_moment, require_exponential_moment, with_growth
from jaxlevy.processes.varying.base import require_part
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.clocked import Clocked
from jaxlevy.support.checks import require_type


class TimeChanged(Clocked):
    """X_t = L(∫v ds over [0, t]), for a Lévy `process` L and the rate v of a `CIR` clock that is independent of it.

    In `price`, exp(L) is first made a martingale and then run on the clock, while interest accrues in calendar time.
    The clock's `v0` only sets its unit, so `calibrate` holds it unless `bounds` names it.

    >>> import jaxlevy as jl
    >>> X = jl.TimeChanged(jl.NIG(18, -5, 0.5), jl.CIR(kappa=0.5, theta=1.5, sigma=1.9))
    >>> print(f"{jl.cumulants(X, 1)[1]:.6f}")
    0.053318
    """

    process: Process
    clock: CIR

    def __check_init__(self) -> None:
        require_part(self.process, "TimeChanged's process")
        require_type("TimeChanged's clock", self.clock, CIR, "be a jl.CIR(kappa, theta, sigma)")

    def clocking(self) -> Clocking:
        return Clocking(self.clock, self.process)

    @property
    def has_closed_law(self) -> bool:
        return self.process.has_closed_form

    def priced_law_at(self, t: Array) -> Process:
        return eqx.tree_at(lambda X: X.process, self, with_growth(self.process, jnp.zeros(()))).law_at(t)

    def has_forward(self, t: Array) -> Array:
        return has_exponential_moment(self.process)

    def require_forward(self, t: object) -> None:
        require_exponential_moment(self.process)

    def is_valid(self) -> Array:
        return self.process.is_valid() & self.clock.is_valid()

    def require_single(self) -> None:
        require_part(self.process, "TimeChanged's process")
        require_scalars(self.clock)
