from jaxlevy.chain.convergence import Convergence, convergence_study
from jaxlevy.chain.largest_step import largest_step
from jaxlevy.chain.paths import sample, sample_paths
from jaxlevy.chain.refinement.refine import refine
from jaxlevy.chain.refinement.result import Refinement
from jaxlevy.chain.sharp import sharp_examples
from jaxlevy.chain.theory import (
    blumenthal_getoor_index,
    error_bound,
    gamma,
    kappa,
    orey_exponent,
    predicted_order,
    zeta,
)

__all__ = [
    "Convergence",
    "Refinement",
    "blumenthal_getoor_index",
    "convergence_study",
    "error_bound",
    "gamma",
    "kappa",
    "largest_step",
    "orey_exponent",
    "predicted_order",
    "refine",
    "sample",
    "sample_paths",
    "sharp_examples",
    "zeta",
]
