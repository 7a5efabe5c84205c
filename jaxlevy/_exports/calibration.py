from jaxlevy.pricing.black import black_price, implied_vol

__all__ = ["black_price", "implied_vol"]
