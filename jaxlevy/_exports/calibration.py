from jaxlevy.calibration.calibrate import calibrate, calibrate_by_expiry, synthetic_quotes
from jaxlevy.calibration.contract_quotes import ContractQuotes
from jaxlevy.calibration.fit import fit
from jaxlevy.calibration.loss import calibration_loss
from jaxlevy.calibration.quotes import Quotes
from jaxlevy.calibration.results import Calibration, Fit
from jaxlevy.io.models import load_model, save_model
from jaxlevy.io.quotes import read_quotes
from jaxlevy.io.returns import read_returns
from jaxlevy.pricing.black import black_price, implied_vol

__all__ = [
    "Calibration",
    "ContractQuotes",
    "Fit",
    "Quotes",
    "black_price",
    "calibrate",
    "calibrate_by_expiry",
    "calibration_loss",
    "fit",
    "implied_vol",
    "load_model",
    "read_quotes",
    "read_returns",
    "save_model",
    "synthetic_quotes",
]
