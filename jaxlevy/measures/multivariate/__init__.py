"""Lévy measures in several dimensions."""
