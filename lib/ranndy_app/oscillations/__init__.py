"""Periods and decay times of dynamics that go round."""
