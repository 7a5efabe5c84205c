from jaxlevy.chain.mixed_moments import chi
from jaxlevy.processes.joined import ClaytonCopula, Independent
from jaxlevy.processes.linear import diagonalize, linear_image, margin
from jaxlevy.processes.multi_merton import MultiBrownian, MultiMerton
from jaxlevy.processes.subordinated import IsotropicStable, NormalTemperedStable

__all__ = [
    "ClaytonCopula",
    "Independent",
    "IsotropicStable",
    "MultiBrownian",
    "MultiMerton",
    "NormalTemperedStable",
    "chi",
    "diagonalize",
    "linear_image",
    "margin",
]
