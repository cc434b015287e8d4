"""Biased runs: their weights, states, checks and figures."""
