"""Filon's rule on a vertical line, for an exponent that is known only inside its strip.

The amplitude exp(tK(s))/Π(s - pole) is interpolated on panels that widen as fast as it allows, and each
interpolant is integrated exactly against exp(-sx). So the nodes don't depend on x.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.integrand import Integrand, log_epsilon
from jaxlevy.fourier.saddle import Saddle
from jaxlevy.fourier.trapezoid import Quadrature
from jaxlevy.numerics.checks import epsilon


def integrate_on_line(
    integrand: Integrand,
    saddle: Saddle,
    points: tuple[Array, Array, Array, Array],
    tail_size: Callable[[Array, Array], Array],
) -> Quadrature:
    raise NotImplementedError
