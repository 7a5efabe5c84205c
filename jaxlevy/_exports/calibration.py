from jaxlevy.calibration.quotes import Quotes
from jaxlevy.io.quotes import read_quotes
from jaxlevy.io.returns import read_returns
from jaxlevy.pricing.black import black_price, implied_vol

__all__ = ["Quotes", "black_price", "implied_vol", "read_quotes", "read_returns"]
