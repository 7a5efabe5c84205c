"""Lévy densities on the line."""
