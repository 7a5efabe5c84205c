"""Schemes, the lattice chain, truncation, propagation, error diagnostics and paths."""
