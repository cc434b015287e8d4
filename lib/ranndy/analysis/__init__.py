"""The steps from inputs to a summary, as plain functions, and the report."""
