"""The default accuracy of `price` under jit, on seeded inputs, against stored independent values."""
