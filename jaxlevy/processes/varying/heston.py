"""Heston's stochastic volatility, and Bates's with jumps."""

from jaxlevy.processes.base import Clocking
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.merton import Merton
from jaxlevy.processes.martingale import with_growth
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.time_changed import Clocked
from jaxlevy.support.checks import Parameter, parameter


class Heston(Clocked):
    """dX = -v/2 dt + √v dB, with dv = kappa·(theta - v) dt + sigma·√v dW and correlation `rho`."""

    v0: Parameter = parameter()
    kappa: Parameter = parameter()
    theta: Parameter = parameter()
    sigma: Parameter = parameter()
    rho: Parameter = parameter()

    def clocking(self) -> Clocking:
        return Clocking(CIR(self.kappa, self.theta, self.sigma, self.v0), Brownian(1.0, -0.5), None, self.rho)


class Bates(Heston):
    """`Heston` with independent Merton jumps, compensated so that exp(X) is a martingale."""

    intensity: Parameter = parameter()
    jump_mean: Parameter = parameter()
    jump_std: Parameter = parameter()

    def clocking(self) -> Clocking:
        jumps = Merton(0.0, self.intensity, self.jump_mean, self.jump_std)
        return super().clocking()._replace(steady=with_growth(jumps, 0.0))
