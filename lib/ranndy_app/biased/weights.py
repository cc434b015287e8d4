"""The weight that each frame of a biased run would have without the bias."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ranndy.data.frames import Run, take_rows
from ranndy.data.reweighting import effective_count
from ranndy.errors import InputError
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.pairing import unexplained
from ranndy_app.biased.settling import settling
from ranndy_app.biased.states import ENOUGH_FRAMES, weights_of
from ranndy_app.biased.umbrella import Windows
from ranndy_app.biased.window_checks import sound_windows
from ranndy_app.kinetics.observables import Equilibrium
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.sample import bias_axes, rough_encoder, thinned
from ranndy_app.kinetics.verdict import Finding

WHY_NO_RATES = (
    "A bias changes how fast the system moves, and reweighting restores only where it stays, so "
    "there are no timescales, rates, passage times or Chapman-Kolmogorov test."
)
_MOST_PLACING_FRAMES, _MOST_VALUES = 40_000, 2**24
_SHARED, _SHARED_KT = 0.1, 1.0  # what a fit to one bias leaves: a share, and in kT


class FrameWeights(NamedTuple):
    logs: np.ndarray
    """Per frame of all runs, and -inf for one that is left out."""
    pooled: np.ndarray | None = None
    """The same if all runs felt one bias, where `logs` gives each its own zero of energy."""
    windows: Windows | None = None
    resampling: Equilibrium | None = None
    left_out: int = 0
    findings: tuple[Finding, ...] = ()


def for_fitting(logs: np.ndarray) -> np.ndarray:
    """Where a few frames carry all weight, a power of it that leaves enough to fit modes to."""
    logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
    wanted = min(ENOUGH_FRAMES, np.isfinite(logs).sum() / 2)
    while effective_count(np.exp(logs - logs.max())) < wanted:
        logs = logs / 2
    return weights_of(logs)


def _growing(bias: Bias, growth: float) -> InputError:
    """Hills only add to a bias. One that goes below zero is made to level off, and may yet."""
    cause = f"The bias {' + '.join(bias.columns)} keeps growing, by {growth:.3g} kT in half a run"
    if bias.adaptive or np.nanmin(bias.energies) < 0:
        return InputError(f"{cause}, so it cannot reweight yet. Simulate until it levels off.")
    return InputError(
        f"{cause}, as the raw bias of metadynamics does, and so it cannot reweight. From METAD, "
        "print rbias with CALC_RCT. From PBMETAD or any other, run the frames through plumed "
        "driver with the final hills (RESTART, and HEIGHT=0), and give that bias."
    )


def _settled(bias: Bias, runs: list[Run], periods: dict[int, float]) -> FrameWeights:
    """Without each run's first stretch, if the bias still changed in it."""
    logs, left_out, growth = np.nan_to_num(bias.energies, nan=-np.inf), 0, 0.0
    encoder = rough_encoder(runs, periods)
    for start, stop in pairwise(bias.starts):
        frames = start + np.flatnonzero(np.isfinite(logs[start:stop]))
        if not len(frames):
            continue
        # OPES and metadynamics both start at their lowest.
        adaptive = bias.adaptive or logs[frames[0]] <= logs[frames].min()
        frames = thinned(frames, min(_MOST_PLACING_FRAMES, _MOST_VALUES // encoder.width))
        inputs, late = take_rows(runs, frames, encoder), slice(len(frames) // 2, None)
        places = inputs @ bias_axes(inputs[late], logs[frames][late, None])
        found = settling(places, logs[frames], adaptive=adaptive)
        count = round(found.share * (stop - start))
        logs[start : start + count] = -np.inf
        left_out, growth = left_out + count, max(growth, found.growth)
    if growth:
        raise _growing(bias, growth)
    return FrameWeights(_each_on_its_own(logs, bias.starts), logs, left_out=left_out)


def _each_on_its_own(logs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each run's bias has its own zero, so each counts by its effective frames."""
    parts = np.split(logs.copy(), starts[1:-1])
    for own in parts:
        if np.isfinite(own).any():
            own -= np.logaddexp.reduce(own)
            own += np.log(effective_count(np.exp(own)))
    return np.concatenate(parts)


def frame_weights(bias: Bias, runs: list[Run], periods: dict[int, float]) -> FrameWeights:
    if windows := bias.windows:
        relaxed = sound_windows(bias, windows)
        logs, resampling = relaxed.combined()
        left_out = int(windows.sizes.sum() - relaxed.sizes.sum())
        return FrameWeights(logs, None, relaxed, resampling, left_out)
    if bias.thermal_energy is None:
        return FrameWeights(np.nan_to_num(bias.energies, nan=-np.inf))
    return _settled(bias, runs, periods)


def _is_shared(logs: np.ndarray, runs: list[Run], periods: dict[int, float]) -> bool:
    """Whether one function of the features gives the bias's step between any two frames."""
    encoder = rough_encoder(runs, periods)
    frames = thinned(np.flatnonzero(np.isfinite(logs)), min(4000, _MOST_VALUES // encoder.width))
    inputs, others = (
        take_rows(runs, frames, encoder),
        np.random.default_rng(0).permutation(len(frames)),
    )
    energies = logs[[frames, frames[others]]]
    left = unexplained(np.array([inputs, inputs[others]]), energies[..., None])[0]
    return left < _SHARED and np.sqrt(left) * np.abs(np.diff(energies, axis=0)).mean() < _SHARED_KT


def pooled_unless_all_roam(
    weights: FrameWeights,
    labels: np.ndarray,
    projection: Projection,
    starts: np.ndarray,
    periods: dict[int, float],
    runs: list[Run],
) -> FrameWeights:
    """Runs keep their own zeros if each visits every state, or both halves of a single one."""
    if weights.pooled is None or len(starts) == 2:
        return weights
    used = np.isfinite(weights.logs)
    if not labels.any():
        first_mode = projection.coordinates[:, 0]
        labels = first_mode > np.median(first_mode[used])
    visited = (np.unique(labels[a:b][used[a:b]]) for a, b in pairwise(starts) if used[a:b].any())
    if all(len(own) == len(np.unique(labels[used])) for own in visited):
        return weights
    if not _is_shared(weights.pooled, runs, periods):
        raise InputError(
            "The runs cover different states and felt different biases, so nothing relates their "
            "weights. Give umbrella windows with --windows. Of other runs, leave out those that "
            "miss a state, or simulate for longer."
        )
    finding = Finding(
        "runs_differ",
        "Some runs miss a state. They all felt the same bias, and are pooled. The intervals allow "
        "for the few crossings.",
    )
    return weights._replace(logs=weights.pooled, findings=(*weights.findings, finding))
