"""Levels and states of a quantum particle."""
