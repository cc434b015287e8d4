"""RaNNDy for a user's own data. The public names are those of `ranndy`."""
