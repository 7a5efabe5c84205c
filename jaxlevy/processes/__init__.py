"""The triplet and the named models."""
