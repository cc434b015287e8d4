"""The numbers behind the figures of a report."""

from typing import Any

import numpy as np

from ranndy.analysis.modelling import Kinetics
from ranndy.analysis.sampling import sampling_numbers
from ranndy.kinetics.interpretation import free_energy_surface
from ranndy.kinetics.states import States

TRACE_FRAMES = 4000  # about as many dots as a page's width can part


def _trace(found: Kinetics, frames: np.ndarray, step: float) -> dict[str, Any]:
    starts = found.projection.starts
    places = np.linspace(0, starts[-1] - 1, len(frames)).astype(int)
    return {
        "trace_times": places * step,
        "trace": found.model.transform(frames),
        "trace_bands": found.model.eigenfunction_bands(frames),
        "trace_states": np.concatenate(found.states.labels)[places],
        "run_starts": starts[:-1] * step,
    }


def figure_numbers(found: Kinetics, frames: np.ndarray, step: float) -> dict[str, Any]:
    """`frames` are spread evenly through the runs."""
    # The modes of a single feature would lie on a line.
    modes = (1, 2)[: min(found.model.n_components - 1, frames.shape[1])]
    surface = free_energy_surface(found.projection, modes, weights=found.states.weights)
    numbers = _trace(found, frames, step)
    numbers |= {"free_energy": surface.energy, "free_energy_edges": surface.edges}
    if found.test is None or not isinstance(found.states, States):  # a biased run has no kinetics
        return numbers
    numbers |= sampling_numbers(found.states, step)
    slow, test = found.states.relaxation, found.test
    lags, timescales, intervals = slow.by_lag()
    return numbers | {
        "lags": lags * step,
        "implied": timescales * step,
        "implied_intervals": intervals * step,
        "implied_plain": slow.plain_by_lag()[1] * step,
        "measured_at": slow.lags * step,
        "test_lags": test.lags * step,
        "predicted": test.predicted,
        "observed": test.observed,
        "observed_half_widths": test.half_widths,
        "predicted_stays": test.predicted_stays,
        "observed_stays": test.observed_stays,
        "stay_half_widths": test.stay_half_widths,
    }
