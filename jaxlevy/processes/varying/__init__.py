"""Processes whose triplet varies with the state, or with a regime."""
