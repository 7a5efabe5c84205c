"""Chains for a triplet that varies: on the paper's lattice, and on graded grids whose limit the verbs take."""
