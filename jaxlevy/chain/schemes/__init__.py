"""From a triplet to the rates of its chain."""
