"""What `calibrate` and `fit` return: pytrees of arrays, so that they batch under `jax.vmap`."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.calibration.parameters import find_slot, parameters
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import is_traced
from jaxlevy.support.entry import entry_point


def model_name(X: Any) -> str:
    """Such as "CGMY" or "Brownian + NIG", for a process, a class or a tuple of these."""
    parts = X if isinstance(X, tuple) else X.summands if isinstance(X, Process) else (X,)
    return " + ".join((part if isinstance(part, type) else type(part)).__name__ for part in parts)


class FitResult(eqx.Module):
    """A fitted process with an account of the search."""

    model: Process
    standard_errors: dict[str, Array]
    """By name, for each fitted parameter: NaN at a bound, infinite if the data do not determine it."""
    at_bound: dict[str, Array]
    """By name, whether the optimum lies at an end of the parameter's range."""
    converged: Array
    """Whether no step from here promises a gain that matters."""
    steps: Array
    """How many the best start took."""

    @property
    def parameters(self) -> dict[str, Array]:
        """The fitted parameters by name, in the model's order."""
        return {name: value for name, value in parameters(self.model).items() if name in self.at_bound}

    @property
    def message(self) -> str:
        """How the search ended, in words, with the remedy if it did not converge."""
        if not self.converged:
            return (
                f"Not converged after {int(self.steps)} steps. Raise max_steps or starts, fix or bound a parameter "
                "that the data do not determine, or leave out quotes that no parameter can move."
            )
        names = [name for name in self.parameters if np.any(self.at_bound[name])]
        return f"Converged in {int(self.steps)} steps" + (f", with {', '.join(names)} at a bound." if names else ".")

    def rows(self) -> list[tuple[str, float, float, bool]]:
        """The name, value, standard error and `at_bound` of each fitted number."""
        errors, at_bound = self.standard_errors, self.at_bound
        return [
            (name + (str(list(at)) if at else ""), float(value[at]), float(errors[name][at]), bool(at_bound[name][at]))
            for name, value in self.parameters.items()
            for at in self._fitted_entries(name, value.shape)
        ]

    def _fitted_entries(self, name: str, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        places = list(np.ndindex(shape))
        return [places[place] for place in find_slot(self.model, name, "").free_entries(np.zeros(shape))]

    def _headline(self) -> str:
        """How good the fit is, in words."""
        return ""

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.converged):
            return repr(self)
        rows = self.rows()
        width = max(len(name) for name, *_ in rows)
        lines = [
            f"  {name:<{width}} {value:>12.6g}  {'at a bound' if at_bound else f'± {error:.2g}'}"
            for name, value, error, at_bound in rows
        ]
        return "\n".join([f"{model_name(self.model)}: {self._headline()}", *lines, self.message])


class Calibration(FitResult):
    """The result of `calibrate`. Print it for a table of the parameters."""

    residuals: Array
    """Model less market for each quote, in implied volatility; in price for `ContractQuotes`."""
    rmse: Array
    """The root mean square of the residuals that have any weight."""
    loss: Array
    """The value of `calibration_loss` at the model."""

    def _headline(self) -> str:
        return f"RMSE {float(self.rmse):.6g} on {len(self.residuals)} quotes"


class Fit(FitResult):
    """The result of `fit`. Print it for a table of the parameters."""

    log_likelihood: Array
    observations: Array

    @property
    def aic(self) -> Array:
        """2k - 2·log-likelihood, for k fitted parameters."""
        return 2 * self._count() - 2 * self.log_likelihood

    @property
    @entry_point
    def bic(self) -> Array:
        """k·log n - 2·log-likelihood, for n observations."""
        return self._count() * jnp.log(self.observations) - 2 * self.log_likelihood

    def _count(self) -> Any:
        batch = self.converged.ndim
        return sum(len(self._fitted_entries(name, flags.shape[batch:])) for name, flags in self.at_bound.items())

    def _headline(self) -> str:
        figures = f"{float(self.log_likelihood):.4f}, AIC {float(self.aic):.2f}, BIC {float(self.bic):.2f}"
        return f"log-likelihood {figures} on {int(self.observations)} returns"
