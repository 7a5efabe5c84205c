"""One module for each benchmark; see the docstring of `benchmarks`."""
