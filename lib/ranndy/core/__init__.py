"""The method: pairs, moments, solves, cross-validation and resampling, in NumPy and SciPy."""
