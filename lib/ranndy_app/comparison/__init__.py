"""Several results side by side, in states that they share."""
