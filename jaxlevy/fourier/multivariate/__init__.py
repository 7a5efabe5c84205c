"""Fourier inversion in several dimensions."""
