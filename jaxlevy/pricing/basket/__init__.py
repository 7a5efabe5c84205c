"""Payoffs on two or three assets."""
