"""One clock for every format: a steady rhythm from stamps that are rounded, repeat or have gaps."""

from dataclasses import dataclass, field, replace

import numpy as np

# Stamps that were summed up step by step jitter by less than this share of the spacing.
# A lost frame adds a whole one.
_JITTER = 0.3
# C's %g, the coarsest format in which programs print times, keeps this many digits.
_FEWEST_DIGITS = 6
# Restarts and lost frames are rare. Odd steps beyond this share and count are due to rounding.
_RARE_SHARE, _RARE_COUNT = 0.08, 4
# With two rows to each time, as several walkers write, half of the steps are zero.
_MOST_REPEATS = 0.4
# A time or an index advances this evenly, in this share of its rows. No measured quantity does.
_EVENNESS, _EVEN_SHARE = 1e-3, 0.75
_SINGLE_PRECISION = 3e-7
_TELLING_STAMPS = 10_000  # say all about any number that are exactly even


@dataclass(frozen=True)
class Clock:
    """What the stamps of one file say, in their own unit."""

    step: float | None  # None for a single frame
    first: float
    last: float
    rounding: float  # the most by which a difference of two stamps may be off
    repeats: list[int] = field(default_factory=list)  # frames with the stamp of the one before
    breaks: list[int] = field(default_factory=list)  # frames that follow a gap or an overlap
    first_break: tuple[float, float] | None = None  # the stamps on its two sides

    @property
    def coarse(self) -> bool:
        """Whether a single lost or repeated frame could pass for rounding."""
        return self.step is not None and bool(_tolerance(self.step, self.rounding) >= self.step)


def read_clock(stamps: np.ndarray, *, gaps: bool = False) -> Clock | None:
    """The clock behind the stamps of all frames; None if they have no steady step.

    With `gaps`, a missing stamp is a step after the one before.
    """
    times = stamps.astype(float)
    known = np.flatnonzero(~np.isnan(times))
    if gaps and len(times) > len(known) > max(len(times) / 2, 1):
        before = known[np.maximum(np.searchsorted(known, np.arange(len(times)), "right") - 1, 0)]
        usual = np.median(np.diff(times[known]) / np.diff(known))
        times = times[before] + usual * (np.arange(len(times)) - before)
    if not np.isfinite(times).all():
        return None
    if len(times) > _TELLING_STAMPS and np.ptp(np.diff(times)) < 1e-6 * (times[1] - times[0]):
        clock = read_clock(times[-_TELLING_STAMPS:].astype(stamps.dtype))
        return clock and replace(clock, first=float(times[0]))
    rounding = _rounding(times)
    ends = float(times[0]), float(times[-1]), float(rounding.max())
    if len(times) == 1:
        return Clock(None, *ends)
    steps, rounding = np.diff(times), np.maximum(rounding[:-1], rounding[1:])
    step = _fitted_step(steps, rounding, single=stamps.dtype == np.float32)
    if step is None:
        return None
    follows, repeats = judge_steps(steps, step, rounding)
    if repeats.mean() > _MOST_REPEATS:
        return None
    breaks = (np.flatnonzero(~follows & ~repeats) + 1).tolist()
    sides = (float(times[breaks[0] - 1]), float(times[breaks[0]])) if breaks else None
    return Clock(step, *ends, (np.flatnonzero(repeats) + 1).tolist(), breaks, sides)


def judge_steps(
    steps: np.ndarray | float, step: float, rounding: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Which differences of stamps are one `step`, and which are a repeated frame."""
    follows = np.abs(steps - step) <= _tolerance(step, rounding)
    return follows, ~follows & (np.abs(steps) <= _JITTER * step)


def is_progression(values: np.ndarray) -> bool:
    """Whether a column counts upwards as evenly as only a time or an index does."""
    clock = read_clock(values) if len(values) >= _RARE_COUNT else None
    if clock is None or clock.step is None:
        return False
    printed = _last_decimal(values.astype(float))
    tolerance = _EVENNESS * clock.step + clock.rounding * _rounds(clock.step, clock.rounding)
    tolerance += printed if printed < clock.step / 2 else 0
    return bool(np.mean(np.abs(np.diff(values) - clock.step) <= tolerance) >= _EVEN_SHARE)


def _on_grid(values: np.ndarray, unit: np.ndarray | float) -> bool:
    places = values / unit
    return bool(np.abs(places - np.rint(places)).max() < 1e-5)


def _last_decimal(times: np.ndarray) -> float:
    """The unit of the last decimal place that is in use, or 0 if the times were never printed."""
    units = (10.0**-places for places in range(7))
    return next((u for u in units if _on_grid(times[-20:], u) and _on_grid(times, u)), 0.0)


def _rounding(times: np.ndarray) -> np.ndarray:
    """For each stamp, the coarsest grid to which storing or printing may have rounded it."""
    printed = _last_decimal(times)
    grid = np.zeros(len(times))
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    if np.abs(single - times).max() <= printed / 2:
        grid = np.spacing(np.abs(single)).astype(float)
    decade = 10.0 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    for digits in range(_FEWEST_DIGITS, _FEWEST_DIGITS + 3):
        unit = decade / 10.0 ** (digits - 1)
        if _on_grid(times[-20:], unit[-20:]) and _on_grid(times, unit):
            grid = np.maximum(grid, unit)
            break
    # Fixed decimals look like lost frames, unless all stamps lie that close to one line.
    if 0 < printed < 1 and np.all(np.diff(times) > 0):
        line = np.linspace(times[0], times[-1], len(times))
        if len(times) > _RARE_COUNT / _RARE_SHARE and np.abs(times - line).max() <= printed:
            odd = np.abs(np.diff(times) - np.median(np.diff(times))) > printed / 2
            grid = np.maximum(grid, printed * (odd.mean() > _RARE_SHARE))
    return grid


def _rounds(step: float, rounding: np.ndarray | float) -> np.ndarray:
    """Rounding leaves the steps as they are if they are a whole multiple of its grid."""
    multiple = step / np.maximum(rounding, 1e-12 * step)
    return np.abs(multiple - np.maximum(np.rint(multiple), 1)) > 1e-4


def _tolerance(step: float, rounding: np.ndarray | float) -> np.ndarray:
    return np.maximum(_JITTER * step, 1.001 * rounding * _rounds(step, rounding))


def _fitted_step(steps: np.ndarray, rounding: np.ndarray, single: bool) -> float | None:
    """The mean of the regular steps, as the shortest decimal that fits."""

    def near(centre: float) -> np.ndarray:
        if centre <= 0:
            return steps == 0
        # Twice the jitter, since the centre is itself a step that may be off.
        tolerance = np.maximum(2 * _JITTER * centre, _tolerance(centre, rounding))
        return np.abs(steps - centre) < tolerance

    typical = float(np.sort(steps)[(len(steps) - 1) // 2])
    regular = near(typical)
    rounded = regular | (np.abs(steps - typical) <= 1.001 * rounding)
    if np.sum(rounded & ~regular) >= max(_RARE_COUNT, _RARE_SHARE * len(steps)):
        regular = near(float(steps[rounded].mean()))
    count = int(regular.sum())
    if 2 * count < len(steps) or (mean := float(steps[regular].mean())) <= 0:
        return None
    # Rounding cancels along an unbroken stretch, and is left over only at its ends.
    at_ends = float(np.ptp(steps[regular]))
    if single and _rounds(float(f"{mean:.2g}"), rounding.max()):
        at_ends += float(rounding.max())
    error = at_ends * (len(steps) - count + 1) / count + _SINGLE_PRECISION * mean
    candidates = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    return next(value for value in candidates if abs(value - mean) <= error)
