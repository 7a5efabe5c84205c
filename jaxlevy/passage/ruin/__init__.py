"""Scale functions and the probability of ruin."""
