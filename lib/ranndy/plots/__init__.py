"""Figures, drawn from saved numbers in one style."""
