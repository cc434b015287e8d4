"""The public estimators of transfer operators and generators."""
