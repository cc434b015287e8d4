"""A ligand's sites and binding constants."""
