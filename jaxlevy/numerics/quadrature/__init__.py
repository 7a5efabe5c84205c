"""Quadrature rules, and projections on piecewise polynomials."""
