"""Simulated C-alpha models that take the place of the paper's licensed proteins."""
