"""The Markov chain on the lattice hℤᵈ: itself a compound Poisson process."""
