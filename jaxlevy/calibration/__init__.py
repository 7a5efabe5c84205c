"""Fitting models to quotes and to returns."""
