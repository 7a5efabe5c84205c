from jaxlevy.fourier.cumulants import cumulants
from jaxlevy.fourier.expectation import expected_value
from jaxlevy.fourier.laws import cdf, density, log_density, sf
from jaxlevy.fourier.quantile import quantile
from jaxlevy.pricing.market import Market

__all__ = ["Market", "cdf", "cumulants", "density", "expected_value", "log_density", "quantile", "sf"]
