from jaxlevy.fourier.laws import cdf, density, log_density, sf
from jaxlevy.pricing.market import Market

__all__ = ["Market", "cdf", "density", "log_density", "sf"]
