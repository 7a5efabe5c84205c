from jaxlevy.pricing.contracts import American, Barrier, Bermudan, Digital, European, NoTouch, OneTouch, Payoff
from jaxlevy.pricing.price import price
from jaxlevy.pricing.sensitivities import exercise_boundary, greeks
from jaxlevy.pricing.survival import first_passage, survival

__all__ = [
    "American",
    "Barrier",
    "Bermudan",
    "Digital",
    "European",
    "NoTouch",
    "OneTouch",
    "Payoff",
    "exercise_boundary",
    "first_passage",
    "greeks",
    "price",
    "survival",
]
