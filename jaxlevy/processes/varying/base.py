"""A Markov process on the line that behaves, at each state and in each regime, like some Lévy process."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.processes.base import Growth, Process, require_process, require_ranges
from jaxlevy.processes.levy.base import described, require_scalars
from jaxlevy.processes.triplet import Triplet
from jaxlevy.support.checks import is_traced
from jaxlevy.support.concrete import evaluate_now

Result = TypeVar("Result")


class Varying(Process):
    """It has no exponent and no one triplet, but a Lévy process `at_state`."""

    is_levy = False
    has_closed_form = False
    ranges_cover_moments = True
    array_fields: ClassVar[tuple[str, ...]] = ()
    """Those that need not be scalars."""

    @abc.abstractmethod
    def at_state(self, x: Array) -> tuple[Process, ...]: ...

    def exponent(self, p: Array) -> NoReturn:
        self.triplet()

    def triplet(self) -> NoReturn:
        raise ValueError(f"{type(self).__name__} is not a Lévy process, so it has no one exponent or triplet.")

    def cumulants_at(self, t: Array, rates_of: Callable[[Process], Array]) -> Array | None:
        """Those of X_t for a scalar t, if they follow from those of its Lévy processes at time 1, `rates_of`."""
        return None

    def strip(self) -> tuple[Array, Array]:
        """No limit that holds at all states: moments are checked at each."""
        return jnp.asarray(-jnp.inf), jnp.asarray(jnp.inf)

    def require_single(self) -> None:
        require_scalars(self, self.array_fields)

    def __repr__(self) -> str:
        return described(self)


class Marginal(Process):
    """A stand-in for Fourier inversion: its exponent times `t` is the log characteristic function of `source` then."""

    source: Any
    t: Array

    @abc.abstractmethod
    def growth(self) -> Growth: ...

    @abc.abstractmethod
    def centred_exponent(self, p: Array) -> Array: ...

    def exponent(self, p: Array) -> Array:
        return self.centred_exponent(p) + 1j * self.growth().velocity * p

    def triplet(self) -> Triplet:
        raise ValueError(f"The law of {type(self.source).__name__} at one time has no triplet.")

    def strip(self) -> tuple[Array, Array]:
        return self.source.strip()

    def is_valid(self) -> Array:
        return self.source.is_valid() & (self.t > 0)


def require_part(X: Any, name: str) -> None:
    """Refuse anything but one Lévy process on the line."""
    require_process(X, name)
    if X.event_shape or X.lattice is not None:
        raise ValueError(f"{name} must be a Lévy process on the line, and not a chain; got {X!r}.")


def require_increments(X: Process) -> None:
    """Raise `ValueError` if the laws of a concrete X at single times are those of no process."""
    exists = True if is_traced(X) else evaluate_now(lambda: _has_increments(X))
    if not is_traced(exists) and not exists:
        raise ValueError(
            f"{X!r} has no paths, since its increments are not probability laws: the law at time 1 must be "
            "self-decomposable, as those of NIG, VarianceGamma and CGMY with Y ≥ 0 are. It is still taken by the "
            "laws, by price for a European without cash dividends, and by calibrate."
        )


@jax.jit
def _has_increments(X: Process) -> Array:
    return X.has_increments()


def have_one_form(processes: tuple[Process, ...]) -> bool:
    """Whether they differ only in their numbers."""
    return len({(jax.tree.structure(X), *map(np.shape, jax.tree.leaves(X))) for X in processes}) == 1


def each_regime(fn: Callable[[Process], Result], processes: tuple[Process, ...]) -> Result:
    """`fn` of each process, stacked along a first axis. Processes of one form share its compiled code."""
    if len(processes) > 1 and have_one_form(processes):
        return jax.vmap(fn)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *processes))
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(fn, processes))


def has_jumps(X: Process) -> bool:
    """Whether the triplet of any regime has a Lévy measure. That is the same at every state."""
    masses = jax.eval_shape(lambda X: [local.triplet().measure and 0 for local in X.at_state(jnp.zeros(()))], X)
    return any(mass is not None for mass in masses)


def is_valid_at(X: Process, x: Array, moment: float = 0.0) -> Array:
    """Whether X has a valid Lévy process at the state x, in every regime, with E exp(moment·X) finite."""

    def is_valid(local: Process) -> Array:
        return local.is_valid() & (local.strip()[1] >= moment if moment else True)

    return jnp.all(each_regime(is_valid, X.at_state(x)))


def refuse_state(X: Process, x: float, moment: float = 0.0) -> NoReturn:
    """Raise the `ValueError` for a concrete state at which X is not `is_valid_at`."""
    state = f"x = {x:.6g}" + (f", a spot of {np.exp(x):.6g}" if moment else "")
    reason = "Prices need E exp(X) < ∞ there." if moment else "Its parameters there are out of range."
    try:
        for part in (part for local in X.at_state(np.float64(x)) for part in local.summands):
            if not is_traced(part):
                require_ranges(part, moment, "Prices need E exp(X) < ∞." if moment else "")
    except ValueError as error:
        reason = str(error)
    raise ValueError(
        f"{type(X).__name__} has no valid Lévy process at the state {state}, which it can reach. {reason} "
        "Keep the parameters in range at every state, as with jnp.clip, or stop it at a level before."
    )
