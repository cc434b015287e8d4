import numpy as np
import pytest

from ranndy_app.reading.clock import is_progression, read_clock


def printed(times, form):
    return np.array([float(form % time) for time in times])


@pytest.mark.parametrize(
    ("start", "step", "count", "form"),
    [
        (1e6, 15, 200, "%g"),
        (1e6, 2, 500, "%g"),
        (1e6, 12, 500, "%g"),
        (1e6, 25, 50, "%g"),
        (999_000, 2, 5000, "%g"),
        (990_000, 12, 900, "%g"),
        (0, 0.5, 250_000, "%g"),
        (99_900, 0.2, 3000, "%g"),
        (0, 0.0025, 500, "%.3f"),
        (0, 0.0015, 500, "%.3f"),
        (2e6, 0.3, 400, "%.7g"),
        (3e7, 1, 400, "single"),
        (1e6, 0.2, 40, "single"),
        (4e6, 0.4, 400, "single, printed"),
    ],
)
def test_rounded_times_give_the_spacing_and_no_gap(start, step, count, form):
    times = start + step * np.arange(count)
    if form.startswith("single"):
        times = times.astype(np.float32)
    if form != "single":
        times = printed(times, form if "%" in form else "%.3f")
    clock = read_clock(times)
    assert (clock.step, clock.repeats, clock.breaks) == (step, [], [])
    assert is_progression(times)


@pytest.mark.parametrize("seed", range(40))
def test_gaps_and_repeats_are_found_wherever_the_digits_show_them(seed):
    rng = np.random.default_rng(seed)
    step, first = rng.choice([0.002, 0.1, 1, 10, 15, 500]), rng.choice([0, 7, 100_000])
    advances = np.ones(rng.integers(60, 400), dtype=int)
    repeats, gaps = np.sort(rng.choice(np.arange(1, len(advances)), (2, 2), replace=False))
    advances[repeats], advances[gaps] = 0, rng.choice([2, 3, -5, 1000], 2)
    times = step * (first + np.cumsum(advances))
    clock = read_clock([times, times.astype(np.float32), printed(times, "%f")][seed % 3])
    assert (clock.step, clock.repeats, clock.breaks) == (step, list(repeats), list(gaps))


def test_a_long_even_clock_keeps_its_ends():
    clock = read_clock(7 + 0.002 * np.arange(50_001))
    assert (clock.step, clock.first, clock.last, clock.breaks) == (0.002, 7, 107, [])


def test_a_long_gap_is_found_among_coarse_times():
    clock = read_clock(printed(1e6 + 2 * np.r_[:1000, 1100:2000], "%g"))
    assert (clock.step, clock.breaks, clock.coarse) == (2, [1000], True)


def test_short_pieces_are_not_taken_for_rounding():
    clock = read_clock(printed(0.1 * np.add.outer(4 * np.arange(30), range(5)).ravel(), "%.1f"))
    assert (clock.step, clock.repeats) == (0.1, list(range(5, 150, 5)))


@pytest.mark.parametrize(
    "times",
    [np.zeros(50), np.repeat(np.arange(50.0), 2), np.repeat(np.arange(50.0), 3), -np.arange(9.0)],
    ids=["constant", "two walkers", "three walkers", "backwards"],
)
def test_stamps_without_a_rhythm(times):
    assert read_clock(times) is None
