"""Runs of frames: checking, reading and encoding them a chunk at a time."""
