"""The leading oscillation: along time, round its cycle, and against the measured correlation."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ranndy_app.drawing.canvas import PAGE_WIDTH, letter
from ranndy_app.drawing.parts import Keywords, time_unit

_HEIGHT = 4.7
_BOXES = ((0.68, 3.0, 6.1, 1.4), (0.68, 0.45, 1.75, 1.75), (3.2, 0.45, 3.58, 1.75))  # in inches
_KEYS: Keywords = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "borderaxespad": 0}


def _terms(lags: np.ndarray, period: float, decay: float | None) -> np.ndarray:
    """(lags, 4): a damped cosine and sine, a constant and a slope."""
    wave = np.exp(lags * (2j * np.pi / period - 1 / (decay or np.inf)))
    return np.column_stack([wave.real, wave.imag, np.ones(len(lags)), lags / period])


def oscillation(result: Any) -> Figure | None:
    if not result.summary.get("oscillations"):
        return None
    numbers, first = result.numbers, result.summary["oscillations"][0]
    size, unit = time_unit(np.array(first["period"]), result.summary["time_unit"])
    figure, inches = Figure(figsize=(PAGE_WIDTH, _HEIGHT)), np.tile([PAGE_WIDTH, _HEIGHT], 2)
    trace, plane, check = (figure.add_axes(tuple(box / inches)) for box in _BOXES)

    times = numbers["oscillation_times"] / size
    trace.plot(times, numbers["oscillation_signal"], color="0.6", lw=0.8, label="Data")
    trace.plot(times, numbers["oscillation_part"], color="C0", lw=1.1, label="The mode's part")
    trace.set(xlabel=f"Time ({unit})", xlim=times[[0, -1]])
    trace.set_ylabel(fill(f"{first['features'][0][:40]} (s.d.)", 24), parse_math=False)
    trace.legend(**_KEYS)

    mode = numbers["oscillation_mode"]
    reach = 1.08 * np.abs([mode.real, mode.imag]).max()
    plane.plot(mode.real, mode.imag, color="C0", lw=0.6)
    plane.set(
        xlabel="Real part", ylabel="Imaginary part", xlim=(-reach, reach), ylim=(-reach, reach)
    )

    lags, measured = numbers["oscillation_lags"], numbers["oscillation_correlations"]
    shape, fine = (first["period"], first["decay"]), np.linspace(0, lags[-1], 400)
    # At lag 0 the noise counts too. A line allows for motion that is slower than the cycle.
    heights = np.linalg.lstsq(_terms(lags[1:], *shape), measured[1:])[0]
    check.axhline(0, color="0.8", lw=0.5)
    check.plot(lags / size, measured, "o", color="0.4", ms=2.2, mew=0, label="Data")
    check.plot(fine / size, _terms(fine, *shape) @ heights, lw=1.1, label="Mode")
    check.set(xlabel=f"Lag ({unit})", ylabel="Autocorrelation", xlim=(0, fine[-1] / size))
    check.legend(**_KEYS)
    letter([trace, plane, check], ["Along time", "The mode", "Period and decay"])
    return figure
