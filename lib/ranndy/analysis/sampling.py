"""The numbers behind the report's section on what to run next."""

from typing import Any

import numpy as np

from ranndy.kinetics.convergence import convergence, frames_by_run
from ranndy.kinetics.restarts import allocate, usual_length

_RESTARTS = 20
_MOST_COLUMNS = 200  # of more runs, neighbours share one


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
