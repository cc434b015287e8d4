"""Slow processes of dynamical systems, from randomized neural networks in closed form."""

__version__ = "0.1.0"
