"""What a model of your own is built from. Subclass `JumpModel`, or `Model` if it has no Lévy density."""

from jaxlevy.measures.base import Activity
from jaxlevy.processes.base import Growth
from jaxlevy.processes.levy.base import Model
from jaxlevy.processes.levy.jump_model import JumpModel
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, parameter

__all__ = ["FINITE", "NON_NEGATIVE", "POSITIVE", "Activity", "Growth", "Interval", "JumpModel", "Model", "parameter"]
