"""The default basis, which chooses its own settings by cross-validation."""
