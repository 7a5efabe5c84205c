"""Lévy measures: masses and moments of cells, and the jump integral."""
