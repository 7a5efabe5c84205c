"""Living with JAX: checks, precision, back ends, batching, derivative rules and `verify`."""
