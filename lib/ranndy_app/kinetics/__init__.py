"""The lag, the states, their rates and the checks. Times are in frames."""
