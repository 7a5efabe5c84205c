"""Mathematics that knows nothing of Lévy processes."""
