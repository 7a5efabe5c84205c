"""What models and contracts of your own are built from.

For a Lévy process, subclass `JumpModel`, or `Model` if it has no Lévy density. For any other model with a known
characteristic function, subclass `FourierModel`. For a contract, subclass `Contract`.
"""

from jaxlevy.induction.base import Claim
from jaxlevy.induction.events import Exercise, Kill
from jaxlevy.induction.payouts import Formula, vanilla
from jaxlevy.induction.schedule import schedule
from jaxlevy.measures.base import Activity
from jaxlevy.pricing.contracts import Contract
from jaxlevy.processes.base import Growth
from jaxlevy.processes.levy.base import JumpModel, Model
from jaxlevy.processes.varying.fourier_model import FourierModel
from jaxlevy.support.checks import FINITE, NON_NEGATIVE, POSITIVE, Interval, parameter

__all__ = [
    "FINITE",
    "NON_NEGATIVE",
    "POSITIVE",
    "Activity",
    "Claim",
    "Contract",
    "Exercise",
    "Formula",
    "FourierModel",
    "Growth",
    "Interval",
    "JumpModel",
    "Kill",
    "Model",
    "parameter",
    "schedule",
    "vanilla",
]
