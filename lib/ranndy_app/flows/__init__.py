"""Coherent sets: the parts of a flow that stay together."""
