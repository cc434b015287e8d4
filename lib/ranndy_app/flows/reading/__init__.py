"""Particle tracks and velocity fields, from files and from memory."""
