"""Contracts on the average or the extreme of the spot's path."""

from jaxlevy.pricing.contracts import Contract


class Asian(Contract):
    """An option on the average of the spot."""


class Lookback(Contract):
    """An option on the extreme of the spot."""
