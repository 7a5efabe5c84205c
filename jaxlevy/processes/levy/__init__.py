"""The named Lévy models on the line."""
