"""Self-similar processes with independent increments."""

from jax import Array

from jaxlevy.processes.base import Process
from jaxlevy.processes.varying.base import Varying
from jaxlevy.support.checks import Parameter, parameter


class Sato(Varying):
    """Independent increments, and X_t has the law of t^hurst times that of `process` at time 1."""

    process: Process
    hurst: Parameter = parameter()

    has_transform = True
    is_stationary = False

    def at_state(self, x: Array) -> tuple[Process, ...]:
        return (self.process,)
