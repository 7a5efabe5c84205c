from jaxlevy.pricing.market import Market

__all__ = ["Market"]
