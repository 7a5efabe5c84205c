"""Pictures, drawn with matplotlib. Each function returns a `Figure` and opens no window."""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError("Plots need matplotlib: pip install 'jaxlevy[plot]'", name="matplotlib") from None

from jaxlevy.plot.convergence import plot_convergence
from jaxlevy.plot.quotes import plot_smiles
from jaxlevy.plot.returns import plot_returns

__all__ = ["plot_convergence", "plot_returns", "plot_smiles"]
