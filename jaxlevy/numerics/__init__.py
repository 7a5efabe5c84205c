"""Quadrature, special functions, Toeplitz algebra and extrapolation. Knows nothing of Lévy."""
