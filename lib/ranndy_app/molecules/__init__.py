"""Molecules: their topologies, trajectories and features."""
