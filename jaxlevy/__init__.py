"""Lévy processes in JAX: laws, Markov chain approximation, option prices and calibration."""

from jaxlevy.calibration.calibrate import calibrate, calibrate_by_expiry, synthetic_quotes
from jaxlevy.calibration.contract_quotes import ContractQuotes
from jaxlevy.calibration.fit import fit
from jaxlevy.calibration.loss import calibration_loss
from jaxlevy.calibration.quotes import Quotes
from jaxlevy.calibration.results import Calibration, Fit
from jaxlevy.chain.base import Chain
from jaxlevy.chain.grid_density import density_grid
from jaxlevy.chain.killed.killed_chains import KilledChain
from jaxlevy.chain.killed.semigroup import deficit, distribution, expectation, generator, transition_matrix
from jaxlevy.chain.killed.truncate import truncate
from jaxlevy.chain.refinement.refine import refine
from jaxlevy.chain.refinement.result import Refinement
from jaxlevy.chain.schemes.discretize import discretize
from jaxlevy.chain.schemes.largest_step import largest_step
from jaxlevy.chain.theory.bounds import (
    blumenthal_getoor_index,
    chi,
    error_bound,
    gamma,
    kappa,
    orey_exponent,
    predicted_order,
    zeta,
)
from jaxlevy.chain.theory.convergence import Convergence, convergence_study
from jaxlevy.chain.theory.worst_cases import sharp_examples
from jaxlevy.io.models import load_model, save_model
from jaxlevy.io.quotes import read_quotes
from jaxlevy.io.returns import read_returns
from jaxlevy.laws.distribution_functions import cdf, density, log_cdf, log_density, log_sf, sf
from jaxlevy.laws.statistics import cumulants, expected_value, quantile
from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.base import Measure
from jaxlevy.measures.density_measure import DensityMeasure
from jaxlevy.passage.ruin.probabilities import ruin_probability
from jaxlevy.passage.ruin.scale_functions import scale_function
from jaxlevy.passage.survival import first_passage, survival
from jaxlevy.pricing.black import black_price, implied_vol
from jaxlevy.pricing.boundary import exercise_boundary
from jaxlevy.pricing.contracts import American, Barrier, Bermudan, Digital, European, NoTouch, OneTouch, Payoff
from jaxlevy.pricing.curve import Curve
from jaxlevy.pricing.market import Market
from jaxlevy.pricing.path_contracts import Asian, Lookback
from jaxlevy.pricing.price import price
from jaxlevy.pricing.sensitivities import greeks
from jaxlevy.processes.base import Process
from jaxlevy.processes.exponent import exponent
from jaxlevy.processes.levy.brownian import Brownian
from jaxlevy.processes.levy.cgmy import CGMY
from jaxlevy.processes.levy.kou import Kou
from jaxlevy.processes.levy.meixner import Meixner
from jaxlevy.processes.levy.merton import Merton
from jaxlevy.processes.levy.nig import NIG
from jaxlevy.processes.levy.stable import Stable
from jaxlevy.processes.levy.tempered_stable import TemperedStable
from jaxlevy.processes.levy.variance_gamma import VarianceGamma
from jaxlevy.processes.multivariate.joined import ClaytonCopula, Independent
from jaxlevy.processes.multivariate.linear import diagonalize, linear_image, margin
from jaxlevy.processes.multivariate.multi_merton import MultiBrownian, MultiMerton
from jaxlevy.processes.multivariate.subordinated import IsotropicStable, NormalTemperedStable
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.varying.cir import CIR
from jaxlevy.processes.varying.heston import Bates, Heston
from jaxlevy.processes.varying.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxlevy.processes.varying.piecewise import Piecewise
from jaxlevy.processes.varying.regime_switching import RegimeSwitching
from jaxlevy.processes.varying.sato import Sato
from jaxlevy.processes.varying.state_dependent import CEV, StateDependent
from jaxlevy.processes.varying.time_changed import TimeChanged
from jaxlevy.sampling.verbs import sample, sample_paths
from jaxlevy.support.batching.sharding import batch_map
from jaxlevy.support.estimates import AccuracyWarning, Status

__all__ = [
    "CEV",
    "CGMY",
    "CIR",
    "NIG",
    "AccuracyWarning",
    "American",
    "Asian",
    "Atoms",
    "Barrier",
    "Bates",
    "Bermudan",
    "Brownian",
    "Calibration",
    "Chain",
    "ClaytonCopula",
    "ContractQuotes",
    "Convergence",
    "Curve",
    "DensityMeasure",
    "Digital",
    "European",
    "Fit",
    "Heston",
    "Independent",
    "IsotropicStable",
    "KilledChain",
    "Kou",
    "Lookback",
    "Market",
    "Measure",
    "Meixner",
    "Merton",
    "MultiBrownian",
    "MultiMerton",
    "NoTouch",
    "NormalTemperedStable",
    "OneTouch",
    "OrnsteinUhlenbeck",
    "Payoff",
    "Piecewise",
    "Process",
    "Quotes",
    "Refinement",
    "RegimeSwitching",
    "Sato",
    "Stable",
    "StateDependent",
    "Status",
    "TemperedStable",
    "TimeChanged",
    "Triplet",
    "VarianceGamma",
    "batch_map",
    "black_price",
    "blumenthal_getoor_index",
    "calibrate",
    "calibrate_by_expiry",
    "calibration_loss",
    "cdf",
    "chi",
    "convergence_study",
    "cumulants",
    "deficit",
    "density",
    "density_grid",
    "diagonalize",
    "discretize",
    "distribution",
    "error_bound",
    "exercise_boundary",
    "expectation",
    "expected_value",
    "exponent",
    "first_passage",
    "fit",
    "gamma",
    "generator",
    "greeks",
    "implied_vol",
    "kappa",
    "largest_step",
    "linear_image",
    "load_model",
    "log_cdf",
    "log_density",
    "log_sf",
    "margin",
    "orey_exponent",
    "predicted_order",
    "price",
    "quantile",
    "read_quotes",
    "read_returns",
    "refine",
    "ruin_probability",
    "sample",
    "sample_paths",
    "save_model",
    "scale_function",
    "sf",
    "sharp_examples",
    "survival",
    "synthetic_quotes",
    "transition_matrix",
    "truncate",
    "zeta",
]
