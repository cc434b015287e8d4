"""Trajectories, topologies and DESRES folders."""
