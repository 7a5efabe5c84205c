from jaxlevy.chain.killed import truncate
from jaxlevy.chain.semigroup import deficit, distribution, expectation, generator, transition_matrix

__all__ = ["deficit", "distribution", "expectation", "generator", "transition_matrix", "truncate"]
