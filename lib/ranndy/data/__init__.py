"""Runs of frames and time-lagged pairs, read a chunk at a time."""
