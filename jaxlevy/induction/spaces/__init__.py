"""Ways to hold a value function: Legendre cells, and the states of the chain."""
