"""The numbers behind the report's section on what to run next."""

from typing import Any

import numpy as np

from ranndy_app.kinetics.convergence import convergence, frames_by_run
from ranndy_app.kinetics.interpretation import free_energy_surface
from ranndy_app.kinetics.restarts import allocate, usual_length
from ranndy_app.kinetics.states import States
from ranndy_app.states.modelling import Kinetics

_RESTARTS = 20
_MOST_COLUMNS = 200  # of more runs, neighbours share one
TRACE_FRAMES = 4000  # about as many dots as a page's width can part


def sampling_numbers(states: Any, frame_time: float) -> dict[str, Any]:
    """Empty where there are no rates: for a biased run, or a single state."""
    network = getattr(states, "network", None)
    if network is None or network.blocks is None or (count := len(network.dwell)) == 1:
        return {}
    growing, frames = convergence(states.labels, network), frames_by_run(states.labels, count)
    edges = np.linspace(0, len(frames), min(len(frames), _MOST_COLUMNS) + 1).round().astype(int)
    columns = np.add.reduceat(frames, edges[:-1])
    length = usual_length(list(map(len, states.labels)), _RESTARTS)
    plan = allocate(network, _RESTARTS, length)
    errors = np.array([plan.errors[0], plan.errors[-1], plan.unguided])
    return {
        "growing_times": growing.frames * frame_time,
        "growing_timescale": growing.timescale.value * frame_time,
        "growing_timescale_intervals": growing.timescale.interval * frame_time,
        "growing_populations": growing.populations.value,
        "growing_population_intervals": growing.populations.interval,
        "visit_shares": columns / np.maximum(columns.sum(axis=1, keepdims=True), 1),
        "visit_edges": edges,
        "visiting_runs": np.count_nonzero(frames, axis=0),
        "restart_counts": np.bincount(plan.states, minlength=count),
        "restart_time": length * frame_time,
        # Errors that rest on a jump which was only supposed are not for reading.
        "restart_errors": errors if network.reached.all() else errors[:0],
    }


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
