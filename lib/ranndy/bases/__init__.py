"""Sets of functions in which an operator is approximated."""
