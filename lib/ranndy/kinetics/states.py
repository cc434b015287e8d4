"""Metastable states, their populations and the traffic between them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ranndy.checks import whole_number
from ranndy.core.frames import spread_rows
from ranndy.core.timescales import timescales
from ranndy.errors import InputError
from ranndy.kinetics.clusters import k_means
from ranndy.kinetics.pcca import membership_matrix
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.transitions import passage_times, transition_counts

_CLEAR_GAP = 3
_CLUSTERS_PER_STATE = 10
_REPRESENTATIVES = 10
_ALL_EVEN_ODD = (slice(None), slice(0, None, 2), slice(1, None, 2))


@dataclass(frozen=True)
class States:
    """States are numbered from the most populated."""

    matrix: np.ndarray
    """(states, states): turns the leading eigenfunctions into memberships."""
    labels: list[np.ndarray]
    """Per run, each frame's state."""
    populations: np.ndarray
    transition_counts: np.ndarray
    """(from, to), between the states' cores, so that flicker at a border does not count."""
    passage_times: np.ndarray
    """(from, to), in frames. NaN where no passage was seen."""
    representatives: list[list[tuple[int, int]]]
    """Per state, the (run, frame) of typical frames, the most central first."""

    @property
    def n_states(self) -> int:
        return len(self.populations)


def suggest_state_count(projection: Projection) -> int:
    """The last gap of a factor of 3 between slow timescales, or else the widest."""
    if not projection.n_slow:
        return 1
    values = np.r_[projection.model.uncertainty_.eigenvalues[1:], 0][: projection.n_slow + 1]
    times = timescales(np.clip(values, 0.05, 1 - 1e-12), 1)
    ratios = times[:-1] / times[1:]
    clear = np.flatnonzero(ratios >= _CLEAR_GAP)
    return 2 + int(clear[-1] if len(clear) else np.argmax(ratios))


def _pcca(slow: list[np.ndarray], n_states: int) -> np.ndarray:
    if n_states == 1:
        return np.ones((1, 1))
    # Cluster centres stand in for the frames, or a single outlier would set a simplex corner.
    sample = spread_rows(slow, 50_000).astype(float)
    centres = k_means(sample, _CLUSTERS_PER_STATE * n_states, restarts=1).cluster_centers_
    return membership_matrix(np.column_stack([np.ones(len(centres)), centres]))


def _cores(memberships: list[np.ndarray]) -> list[np.ndarray]:
    """Each frame's core, or -1: the surer half of a state's frames, and any nearly certain ones."""
    joined = np.concatenate(memberships)
    labels, strength = joined.argmax(axis=1), joined.max(axis=1)
    cores = np.full(len(labels), -1)
    for state in np.unique(labels):
        own = labels == state
        cores[own & (strength >= min(np.median(strength[own]), 0.8))] = state
    return np.split(cores, np.cumsum([len(run) for run in memberships[:-1]]))


def _steady_cores(memberships: list[np.ndarray], timescale: float) -> list[np.ndarray]:
    """Cores that single noisy frames do not enter.

    Real visits last, so skipping every other frame loses few of them. Where it loses many,
    memberships are first averaged over a tenth of the timescale.
    """
    cores, count = _cores(memberships), memberships[0].shape[1]
    seen = [transition_counts([run[rows] for run in cores], count).sum() for rows in _ALL_EVEN_ODD]
    if seen[1] + seen[2] >= 1.7 * seen[0]:
        return cores
    window = 2 * int(min(timescale, max(map(len, memberships)) / 10) / 20) + 1
    return _cores([uniform_filter1d(run, window, axis=0) for run in memberships])


def _typical(slow: np.ndarray, core: np.ndarray) -> np.ndarray:
    """The core's frame nearest to its median, and others from all over the data."""
    if not len(core):
        return core
    distances = np.linalg.norm(slow[core] - np.median(slow[core], axis=0), axis=1)
    stretches = np.array_split(np.arange(len(core)), min(_REPRESENTATIVES, len(core)))
    nearest = np.array([stretch[np.argmin(distances[stretch])] for stretch in stretches])
    return core[nearest[np.argsort(distances[nearest], kind="stable")]]


def metastable_states(projection: Projection, n_states: int | None = None) -> States:
    """States by PCCA+ on the eigenfunctions. By default the spectral gap sets their number."""
    count = suggest_state_count(projection) if n_states is None else n_states
    if whole_number("n_states", count) > projection.model.n_components:
        raise InputError(
            f"{count} states need as many components, and the model has "
            f"{projection.model.n_components}. Ask for fewer states or more components."
        )
    slow_runs = [run[:, : count - 1] for run in projection.runs]
    matrix, slow = _pcca(slow_runs, count), np.concatenate(slow_runs)
    sizes = np.bincount(np.argmax(slow @ matrix[1:] + matrix[0], axis=1), minlength=count)
    order = np.argsort(-sizes, kind="stable")
    matrix, populations = matrix[:, order], sizes[order] / len(slow)
    memberships = [run @ matrix[1:] + matrix[0] for run in slow_runs]
    cores_by_run = _steady_cores(memberships, projection.model.timescales_[max(count - 2, 0)])
    starts = np.cumsum([0, *map(len, slow_runs)])

    def locate(frame: int) -> tuple[int, int]:
        run = int(np.searchsorted(starts, frame, side="right")) - 1
        return run, int(frame - starts[run])

    cores = np.concatenate(cores_by_run)
    return States(
        matrix,
        [run.argmax(axis=1) for run in memberships],
        populations,
        transition_counts(cores_by_run, count),
        passage_times(cores_by_run, count),
        [list(map(locate, _typical(slow, np.flatnonzero(cores == s)))) for s in range(count)],
    )
