"""Markets, contracts, prices and implied volatility."""
