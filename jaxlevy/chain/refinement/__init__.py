"""`refine`: the choice of the step and of the truncation, for a tolerance."""
