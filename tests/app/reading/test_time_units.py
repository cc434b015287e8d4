import pytest

from ranndy.errors import InputError
from ranndy_app.units import parse_time, to_frames


@pytest.mark.parametrize(
    ("value", "frames"),
    [
        (10, 10),
        ("10", 10),
        ("1e3", 1000),
        ("10ns", 50),
        ("400 ps", 2),
        ("1µs", 5000),
        ("1US", 5000),
    ],
)
def test_frames_and_times(value, frames):
    assert to_frames(value, 200.0, "ps", "--lag") == frames


@pytest.mark.parametrize(
    ("value", "spacing", "unit", "cause"),
    [
        (0, 1.0, "ps", "positive"),
        ("-1ns", 1.0, "ps", "positive"),
        ("2.5", 1.0, "ps", "whole number"),
        ("300ps", 200.0, "ps", "Use 200ps or 400ps"),
        ("1ps", 200.0, "ps", "Use 200ps"),
        ("1ns", None, "frames", "--dt"),
        ("1ns", 0.5, "time units", "--dt"),
        ("10 parsecs", 1.0, "ps", "neither"),
    ],
)
def test_refusals_name_the_option(value, spacing, unit, cause):
    with pytest.raises(InputError, match=f"^--lag .*{cause}"):
        to_frames(value, spacing, unit, "--lag")


def test_parse_time():
    assert parse_time("1ns") == (1000.0, "ps")
    assert parse_time("0.5") == (0.5, "time units")


@pytest.mark.parametrize("length", [10**13, "1e300ns"])
def test_a_number_of_frames_has_a_limit(length):
    with pytest.raises(InputError, match="limit of 1,000,000,000,000 frames"):
        to_frames(length, 1e-300, "ps", "--length")
