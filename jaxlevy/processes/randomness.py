"""The random variables from which a process builds its `closed_draws`."""

from typing import Any, Protocol

from jax import Array


class Randomness(Protocol):
    """Each call gives fresh, independent variables of shape (periods, count). Times are positive, (periods, 1)."""

    def uniform(self) -> tuple[Array, Array]:
        """A sign and a size in (0, 1/2]: the end of (0, 1) that it is nearer to, and how near, to full precision."""

    def exponential(self) -> Array:
        """Of mean 1."""

    def normal_pair(self) -> tuple[Array, Array]:
        """Two standard normal variables."""

    def correlated_normal(self, covariance: Array) -> Array:
        """Of mean 0, along a further axis. The covariance (d, d) may be singular."""

    def inverse_gaussian_and_normal(self, shape: Array) -> tuple[Array, Array]:
        """One of mean 1 and variance 1/shape, and a standard normal variable."""

    def poisson(self, mean: Array, is_smoothed: Any = False) -> Array:
        """Counts, for means (periods, 1, ...). Their derivative is NaN; or 0 where the caller supplies another."""

    def increments(self, X: Any, t: Array) -> Array | None:
        """Draws of another Lévy process, if there is a way."""

    def as_quantiles(self, X: Any, t: Array, offsets: Array, where: Array) -> Array:
        """Draws of X_t - velocity·t on the line, given the derivative of a quantile `where` it says."""

    def across_counts(self, counts: Array, mean: Array, draws: Array, normal_law: Any) -> Array:
        """Draws (periods, count, d) that are normal given Poisson `counts`, with a derivative in the counts' `mean`.

        `normal_law` is (covariance, jump_mean, jump_covariance): given n, a draw has the mean n·jump_mean and the
        covariance `covariance` (periods, 1, d, d) + n·jump_covariance.
        """


def keeps_exponent_of(X: Any, model: type) -> bool:
    """Whether X has the law of `model`, whose formula for draws a subclass with its own exponent must not inherit."""
    subclasses = [kind for kind in type(X).__mro__ if kind not in model.__mro__]
    return not any(name.endswith("exponent") for kind in subclasses for name in vars(kind))
