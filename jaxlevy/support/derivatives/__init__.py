"""Derivative rules for adaptive loops and for users' formulas."""
