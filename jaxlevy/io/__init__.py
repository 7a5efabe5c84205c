"""Reading quotes and price histories; saving and loading models."""
