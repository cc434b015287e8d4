"""Features of molecular structures."""
