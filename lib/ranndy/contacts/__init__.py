"""Contact maps from coordinates: closest distances in a periodic box."""
