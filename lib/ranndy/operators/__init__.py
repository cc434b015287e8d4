"""Moments, solves, and the estimators built from them."""
