"""The figures of the paper, drawn from saved numbers."""
