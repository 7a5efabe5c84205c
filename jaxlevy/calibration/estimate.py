"""What `calibrate` and `fit` share: starts, the search, its derivative and its standard errors."""

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration import solver
from jaxlevy.calibration.parameters import Bounds, Fixed, Space
from jaxlevy.calibration.solver import Box, Local, Solution
from jaxlevy.numerics.checks import as_real, epsilon, is_traced, nan_unless
from jaxlevy.processes.base import Model, Process, require_process

Decode = Callable[[Array], Process]


class Objective(eqx.Module):
    """A cost over processes."""

    @abc.abstractmethod
    def evaluate(self, X: Process) -> tuple[Array, Any]:
        """The cost, and the details that the result reports."""

    @abc.abstractmethod
    def expand(self, decode: Decode, u: Array) -> Local:
        """The cost of `decode(u)` to second order in `u`."""

    @abc.abstractmethod
    def information(self, decode: Decode, u: Array, local: Local, is_free: Array) -> Array:
        """The inverse covariance of `u` at the optimum."""

    @abc.abstractmethod
    def start(self, typical: Callable[[Any, Any, Any], Process], lean: Array, size: Array) -> Process:
        """A start on the data's scale, for a `lean` in [-1, 1] and a jump `size` from 0 to 1."""

    @abc.abstractmethod
    def unit(self) -> Array:
        """A natural size for a parameter that has no bound."""


class Problem(eqx.Module):
    """Everything that a search depends on."""

    objective: Objective
    space: Space
    model: Process
    """The start, or for `classes` only the form of one."""
    max_steps: Array
    classes: tuple[type[Model], ...] = eqx.field(static=True)
    starts: int = eqx.field(static=True)
    optimizer: Any = eqx.field(static=True)
    in_parallel: bool = eqx.field(static=True)

    def decode(self, u: Array) -> Process:
        return self.space.decode(self.model, u, self.objective.unit())


class Estimate(NamedTuple):
    model: Process
    cost: Array
    details: Any
    standard_errors: dict[str, Array]
    at_bound: dict[str, Array]
    converged: Array
    steps: Array


@dataclasses.dataclass
class Search:
    """The options that `calibrate` and `fit` have in common."""

    fixed: Fixed | None
    bounds: Bounds | None
    starts: int
    max_steps: int | None
    optimizer: Any

    def problem(self, X0: Any, objective: Objective, moment: float, free_drifts: int) -> Problem:
        """Check the options against `X0`: a process, a model's class, or a tuple of classes for their sum."""
        given = tuple(X0) if isinstance(X0, tuple | list) else (X0,)
        classes = given if all(isinstance(one, type) and issubclass(one, Model) for one in given) else ()
        if classes and self.fixed and not isinstance(self.fixed, Mapping):
            raise ValueError(
                f'A class has no values to hold, so fixed must give them, as {{"Y": 0.5}}; got {self.fixed!r}.'
            )
        if not classes and isinstance(X0, type):
            raise ValueError(f"X0 is the class {X0.__name__}, which has no starts of its own. Pass an instance.")
        X = _form(classes) if classes else X0
        require_process(X, "X0")
        if X.event_shape:
            raise ValueError(f"X0 must be one-dimensional, got {X.event_shape[0]} dimensions. Fit each asset alone.")
        steps = self.max_steps if self.max_steps is not None else 200 if self.optimizer is None else 1000
        for name, count, least in (("starts", self.starts, 1), ("max_steps", steps, 0)):
            if not isinstance(count, int | np.integer) or count < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, got {count!r}.")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise ValueError(f"optimizer must be optax's, such as optax.adam(0.05), got {self.optimizer!r}.")
        X = jax.tree.map(as_real, X)
        space = Space.of(X, moment, self.fixed, self.bounds, free_drifts)
        starts = self.starts if classes else 1
        in_parallel = jax.default_backend() != "cpu"
        return Problem(objective, space, X, as_real(steps), classes, starts, self.optimizer, in_parallel)


@functools.cache
def _form(classes: tuple[type[Model], ...]) -> Process:
    shapes = jax.eval_shape(lambda variance: _typical(classes, variance, 0.0, 0.1), 0.04)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes)


def _typical(classes: tuple[type[Model], ...], variance: Any, skew: Any, jump_size: Any) -> Process:
    # Terms of one class with equal parameters would stay equal, so each gets smaller jumps than the last.
    terms = [one.typical(variance / len(classes), skew, jump_size / 2**n) for n, one in enumerate(classes)]
    return functools.reduce(operator.add, terms)


def require_started(problem: Problem, cost: Array, what: str) -> None:
    """Raise if a concrete search found no point at which the cost is finite."""
    if not is_traced(cost) and not np.isfinite(cost):
        remedy = "Check that fixed and bounds leave a valid model, or start from one nearer the data."
        name = " + ".join(one.__name__ for one in problem.classes) or repr(problem.space.fill(problem.model))
        raise ValueError(f"{what} not finite at the start, for {name}. {remedy}")


def estimate(problem: Problem) -> Estimate:
    """Search, and describe the optimum. Standard errors carry no derivative."""
    (u, cost, details), (local, at_bound, converged, steps) = _optimum(problem)
    model = problem.decode(nan_unless(jnp.isfinite(cost), u))
    frozen, u = jax.lax.stop_gradient((problem, u))
    information = frozen.objective.information(frozen.decode, u, local, ~at_bound)
    slopes = jax.jacfwd(lambda u: frozen.space.ravel(frozen.decode(u)))(u) * ~at_bound
    weight, matrix = _balanced(information, ~at_bound)
    sizes, directions = jnp.linalg.eigh(matrix)
    # A direction that the data do not see makes infinite the error of each parameter that it moves.
    is_blind = (sizes < 1e3 * epsilon()) | jnp.any((jnp.abs(directions) > 0.5) & (weight == 0)[:, None], axis=0)
    loadings = jnp.matmul(slopes * jnp.where(weight > 0, weight, 1.0), directions, precision="highest") ** 2
    variances = jnp.sum(jnp.where(is_blind, 0.0, loadings / sizes), axis=1)
    unseen = jnp.sum(loadings * is_blind, axis=1) > epsilon() ** 0.5 * jnp.sum(loadings, axis=1)
    errors = nan_unless(~at_bound & jnp.isfinite(information.trace()), jnp.where(unseen, jnp.inf, jnp.sqrt(variances)))
    named = functools.partial(problem.space.by_name, model)
    return Estimate(model, cost, details, named(errors), named(at_bound), converged, steps)


def _balanced(matrix: Array, is_free: Array) -> tuple[Array, Array]:
    """Weights that scale the free part of a matrix to a unit diagonal, and that matrix, padded by the identity."""
    is_free &= jnp.diagonal(matrix) > 0
    weight = jnp.where(is_free, jax.lax.rsqrt(jnp.where(is_free, jnp.diagonal(matrix), 1.0)), 0.0)
    inside = is_free & is_free[:, None]
    return weight, jnp.where(inside, matrix * weight * weight[:, None], jnp.eye(len(weight)))


@jax.custom_jvp
def _optimum(problem: Problem) -> Any:
    objective, space = problem.objective, problem.space
    # Jitted, so that it is traced once although the solver asks for its shapes first.
    expand = jax.jit(functools.partial(objective.expand, problem.decode))

    def search(lean_and_size: Array, max_steps: Array) -> tuple[Solution, Box, Array]:
        X = problem.model
        if problem.classes:
            X = objective.start(functools.partial(_typical, problem.classes), *lean_and_size)
        start, least, most = space.encode(X, objective.unit())
        start = start if problem.classes else nan_unless(space.fill(X).is_valid(), start)
        box = Box(least, most)
        if problem.optimizer is None:
            return solver.levenberg_marquardt(expand, start, box, max_steps), box, start
        cost = jax.jit(lambda u: objective.evaluate(problem.decode(u))[0])
        return solver.descend(problem.optimizer, cost, expand, start, box, max_steps), box, start

    def search_unless_exact(is_exact: Array, lean_and_size: Array) -> Any:
        found = search(lean_and_size, jnp.where(is_exact, -1, max_steps))
        cost, scale = found[0].local.cost, found[0].local.scale
        return is_exact | (found[0].converged & (jnp.abs(cost) < epsilon() ** 0.5 * scale)), found

    grid, max_steps = jnp.asarray(_spread_evenly(problem.starts)), problem.max_steps.astype(int)
    if problem.in_parallel or problem.starts > 1:
        if problem.in_parallel:
            found = jax.vmap(search, (0, None))(grid, max_steps)
        else:
            found = jax.lax.scan(search_unless_exact, jnp.asarray(False), grid)[1]
        local = found[0].local
        # Between starts that reach the same cost, prefer one that converged.
        score = local.cost - epsilon() ** 0.5 * local.scale * found[0].converged
        winner = jnp.argmin(jnp.where(jnp.isnan(score), jnp.inf, score))
        (u, local, steps, converged), box, start = jax.tree.map(lambda leaf: leaf[winner], found)
    else:
        (u, local, steps, converged), box, start = search(grid[0], max_steps)
    # At an interior optimum the Newton step vanishes. Towards a boundary it never does.
    last = solver.newton(u, local, box)
    meets_wall = jnp.where(last.step < 0, *space.walls(problem.model)) | (jnp.abs(u - start) > 8)
    has_faded = solver.is_small(jnp.abs(local.gradient) / local.scale)
    at_bound = last.is_spent | (has_faded & meets_wall & (jnp.abs(last.step) > 0.2))
    return (u, local.cost, local.details), (local._replace(details=None), at_bound, converged, steps)


@_optimum.defjvp
def _optimum_jvp(primals: tuple[Problem], tangents: tuple[Problem]) -> Any:
    """The implicit function theorem on ∇cost = 0, over the coordinates that are not at a bound."""
    (problem,), (change,) = primals, tangents
    outputs, diagnostics = _optimum(problem)
    u, (_, at_bound, converged, _) = outputs[0], diagnostics

    def evaluate(u: Array, problem: Problem) -> tuple[Array, Any]:
        return problem.objective.evaluate(problem.decode(u))

    gradient = jax.jacfwd(lambda u, problem: evaluate(u, problem)[0])
    weight, matrix = _balanced(jax.jacfwd(gradient)(u, problem), ~at_bound)
    push = jax.jvp(functools.partial(gradient, u), (problem,), (change,))[1]
    shift = -weight * jnp.linalg.solve(matrix + epsilon() * jnp.eye(len(u)), weight * push)
    shift = nan_unless(converged, shift)
    changes = (shift, *jax.jvp(evaluate, (u, problem), (shift, change))[1])
    return (outputs, diagnostics), (changes, jax.tree.map(jax.custom_derivatives.zero_from_primal, diagnostics))


def _spread_evenly(count: int) -> np.ndarray:
    """Leans and sizes: first a typical index, then a sequence that fills the square at any length."""
    n = np.arange(count)
    return np.stack([2 * ((0.2 + 0.7548777 * n) % 1) - 1, (0.6 + 0.5698403 * n) % 1], axis=1)
