"""Lévy processes in several dimensions."""
