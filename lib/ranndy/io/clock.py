"""Reading a steady rhythm from time stamps that are rounded, and may have gaps."""

import numpy as np

# A step may be off by this share of the spacing through rounding. A lost frame adds a whole one.
STEP_TOLERANCE = 0.3


def resolution(times: np.ndarray) -> np.ndarray:
    """How far each stamp may be off if it was stored in single precision."""
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    return np.spacing(np.abs(single if np.array_equal(single, times) else times)).astype(float)


def steady_spacing(times: np.ndarray) -> float | None:
    """The usual step, as the shortest decimal that fits; None if there is no usual step."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    steps = np.diff(times.astype(float))
    typical = float(np.quantile(steps, 0.5, method="lower"))
    regular = steps[np.abs(steps - typical) < 2 * STEP_TOLERANCE * typical]
    if len(regular) == 0 or len(regular) < 0.5 * len(steps):
        return None
    mean = float(regular.mean())
    # Rounding cancels along an unbroken stretch, and is left over only at its ends.
    stretches = len(steps) - len(regular) + 1
    error = float(np.ptp(regular)) * stretches / len(regular) + 3e-7 * mean
    if times.dtype == np.float32:
        error += float(resolution(times).max()) * stretches / len(regular)
    candidates = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    return next(value for value in candidates if abs(value - mean) <= error)


def is_progression(values: np.ndarray) -> bool:
    """Whether a column counts upwards as evenly as only a time or an index does."""
    spacing = steady_spacing(values) if len(values) >= 4 else None
    if spacing is None:
        return False
    units = (10.0**-digits for digits in range(7))
    printed = next((u for u in units if np.abs(values / u - np.rint(values / u)).max() < 1e-6), 0)
    rounding = max(printed, float(resolution(values).max()))
    tolerance = 1e-3 * spacing + (rounding if rounding < spacing / 2 else 0)
    return bool(np.mean(np.abs(np.diff(values) - spacing) <= tolerance) >= 0.75)
