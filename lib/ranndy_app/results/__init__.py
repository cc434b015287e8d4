"""A finished analysis: its summary, its files, and the questions that it answers."""
