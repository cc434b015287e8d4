"""Slow modes as collective variables for PLUMED."""
