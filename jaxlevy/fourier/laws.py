"""The density and the distribution function of a Lévy process or a chain, in any dimension, with their checks."""

from typing import Any

from jax import Array

from jaxlevy.fourier.multivariate.joint_laws import joint_law
from jaxlevy.fourier.univariate.line_laws import law_on_line
from jaxlevy.fourier.univariate.trust import refuse_nan
from jaxlevy.processes.base import Process, require_process
from jaxlevy.support.checks import NON_NEGATIVE, NOT_NAN, POSITIVE, checked, require_broadcast, require_event_shape


def levy_law(verb: str, X: Process, x: Any, t: Any) -> Array:
    """The "density", "log_density", "cdf", "sf", "log_cdf" or "log_sf" of X_t at x."""
    require_process(X)
    x, t = checked_points(verb, X, x, t)
    if X.event_shape:
        return joint_law(verb, X, x, t)
    return refuse_nan(law_on_line(verb, X, x, t), X, verb, x=x, t=t)


def checked_points(verb: str, X: Process, x: Any, t: Any) -> tuple[Array, Array]:
    x, t = checked("x", x, NOT_NAN), checked("t", t, POSITIVE if "density" in verb else NON_NEGATIVE)
    require_event_shape("x", x, X.event_shape)
    require_broadcast(x=x.shape[: x.ndim - len(X.event_shape)], t=t.shape)
    return x, t
