"""Fourier inversion on the line."""
