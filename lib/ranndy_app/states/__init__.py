"""One interface to states, and a finder each for plain and for biased runs."""
