"""Modes as collective variables for other programs."""
