from jaxlevy.chain.grid_density import density_grid
from jaxlevy.chain.schemes import discretize
from jaxlevy.measures.atoms import Atoms
from jaxlevy.measures.density_measure import DensityMeasure
from jaxlevy.numerics.sharding import batch_map
from jaxlevy.processes.brownian import Brownian
from jaxlevy.processes.cgmy import CGMY
from jaxlevy.processes.exponent import exponent
from jaxlevy.processes.kou import Kou
from jaxlevy.processes.meixner import Meixner
from jaxlevy.processes.merton import Merton
from jaxlevy.processes.nig import NIG
from jaxlevy.processes.stable import Stable
from jaxlevy.processes.tempered_stable import TemperedStable
from jaxlevy.processes.triplet import Triplet
from jaxlevy.processes.variance_gamma import VarianceGamma

__all__ = [
    "CGMY",
    "NIG",
    "Atoms",
    "Brownian",
    "DensityMeasure",
    "Kou",
    "Meixner",
    "Merton",
    "Stable",
    "TemperedStable",
    "Triplet",
    "VarianceGamma",
    "batch_map",
    "density_grid",
    "discretize",
    "exponent",
]
