"""Toeplitz algebra, matrix exponentials and Selling's decomposition."""
