"""Whether umbrella windows fit together: in their springs, their overlap and other features."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ranndy.errors import InputError, abridged
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.umbrella import Windows
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.verdict import Finding

LEAST_OVERLAP = 0.03
"""With less, a few frames decide the step from one window to the next."""
_FEWEST_FRAMES = 10
_SPRING_DOUBTED, _SPRING_REFUSED = 1.4, 10  # factors
_DISAGREE = 1.5  # spreads
_SPRING_REMEDY = (
    "The energy must be half the spring times the squared distance, in the variable's own unit. "
    "Amber and LAMMPS leave out the half, a kcal is 4.184 kJ, and a square radian is 3,283 square "
    "degrees. Check --energy-unit, --temperature and the metadata file."
)


def _name(bias: Bias, window: int) -> str:
    assert bias.restraints
    centre = ", ".join(f"{value:g}" for value in bias.restraints.centres[window])
    return f"{Path(bias.paired[window].table.path).name} (at {centre})"


def _gaps(bias: Bias, pairs: list[tuple[int, int]]) -> str:
    return abridged([f"{_name(bias, a)} and {_name(bias, b)}" for a, b in pairs], 3, "; ")


def _springs(factor: float) -> str:
    ratio, way = (factor, "stiff") if factor > 1 else (1 / max(factor, 1e-9), "soft")
    how = f"{float(f'{ratio:.3g}'):,g} times as {way}"
    return (
        f"The springs do not fit the spread of the data: those that acted were {how} as the ones "
        f"given. {_SPRING_REMEDY}"
    )


def require_sound(bias: Bias, windows: Windows) -> None:
    for window, frames in enumerate(windows.members):
        if len(frames) < _FEWEST_FRAMES:
            raise InputError(
                f"The window {_name(bias, window)} has only {len(frames)} frames of its own. Run "
                "it for longer, or remove its line."
            )
    if not 1 / _SPRING_REFUSED < (factor := windows.spring_factor) < _SPRING_REFUSED:
        raise InputError(_springs(factor))
    groups = windows.connected_groups()
    if gaps := [(a, b) for a, b in windows.restraints.neighbours if groups[a] != groups[b]]:
        raise InputError(
            f"The windows do not connect: there is no overlap between {_gaps(bias, gaps)}. So "
            "nothing relates the free energies on the two sides. Add windows there, or analyze "
            "each side apart."
        )


def window_findings(bias: Bias, windows: Windows, sample: Sample) -> Iterator[Finding]:
    if not 1 / _SPRING_DOUBTED < (factor := windows.spring_factor) < _SPRING_DOUBTED:
        yield Finding("springs_do_not_fit", _springs(factor))
    pairs, weak = np.array(windows.restraints.neighbours), windows.overlaps < LEAST_OVERLAP
    links = np.zeros((len(windows.members),) * 2)
    links[*pairs[~weak].T] = 1
    groups = connected_components(links, directed=False)[1]
    # In a plane, other neighbours can stand in for a weak link.
    weak &= (groups[pairs[:, 0]] != groups[pairs[:, 1]]) | (len(bias.columns) == 1)
    if weak.any():
        yield Finding(
            "poor_overlap",
            f"Overlap is missing between {_gaps(bias, pairs[weak].tolist())}, so few frames "
            "decide the free energy there. Add a window in between.",
        )
    contrasts = windows.contrasts(sample.frames, sample.points[:, sample.linear])
    if apart := [pair for pair, own in contrasts if own.max() > _DISAGREE]:
        yield Finding(
            "windows_disagree",
            f"The windows disagree along a slow mode that was not biased: {_gaps(bias, apart)} "
            "differ in other features even where they overlap. Each stays near where it started, "
            "so the profile and the populations are unreliable. Bias that mode too, or run for "
            "longer.",
        )


def window_summary(bias: Bias, windows: Windows) -> dict[str, Any]:
    """Windows count from 1, in the order of `files`."""
    restraints = windows.restraints
    return {
        "files": [own.table.path for own in bias.paired],
        "centres": restraints.centres,
        "periods": restraints.periods,
        "neighbours": np.add(restraints.neighbours, 1),
        "overlaps": windows.overlaps,
        "least_overlap": LEAST_OVERLAP,
        "spring_factor": windows.spring_factor,
    }
