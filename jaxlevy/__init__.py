"""Lévy processes in JAX."""

from jaxlevy._exports.calibration import *  # noqa: F403
from jaxlevy._exports.contracts import *  # noqa: F403
from jaxlevy._exports.core import *  # noqa: F403
from jaxlevy._exports.killed import *  # noqa: F403
from jaxlevy._exports.laws import *  # noqa: F403
from jaxlevy._exports.multivariate import *  # noqa: F403
from jaxlevy._exports.refinement import *  # noqa: F403
