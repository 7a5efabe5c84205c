"""What a model of your own is built from. Subclass `JumpModel`, or `Model` if it has no Lévy density."""

from jaxlevy.measures.base import Activity
from jaxlevy.numerics.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, parameter
from jaxlevy.processes.base import Growth, Model
from jaxlevy.processes.jump_model import JumpModel

__all__ = ["FINITE", "NON_NEGATIVE", "POSITIVE", "Activity", "Growth", "Interval", "JumpModel", "Model", "parameter"]
