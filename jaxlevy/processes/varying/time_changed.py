"""Lévy processes on a random clock."""

import abc
from typing import NoReturn

from jax import Array

from jaxlevy.processes.base import Clocking, Process
from jaxlevy.processes.varying.base import Varying
from jaxlevy.processes.varying.cir import CIR


class Clocked(Varying):
    """A process whose volatility is the rate of a `CIR` clock. It has only to state its `clocking`."""

    has_clock = True
    has_transform = True
    has_transition = False

    @abc.abstractmethod
    def clocking(self) -> Clocking: ...

    def at_state(self, x: Array) -> NoReturn:
        raise ValueError(f"{type(self).__name__} has a variance of its own, and no lattice of one dimension.")


class TimeChanged(Clocked):
    """A Lévy `process` on a `clock` that is independent of it."""

    process: Process
    clock: CIR

    def clocking(self) -> Clocking:
        return Clocking(self.clock, self.process)
