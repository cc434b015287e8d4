"""The paper's simulators."""
