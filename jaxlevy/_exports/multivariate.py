from jaxlevy.processes.multi_merton import MultiBrownian, MultiMerton
from jaxlevy.processes.subordinated import IsotropicStable, NormalTemperedStable

__all__ = ["IsotropicStable", "MultiBrownian", "MultiMerton", "NormalTemperedStable"]
