"""The chain on finitely many states: its generator and its semigroup."""
