"""Trajectories, topologies, tables and model files."""
