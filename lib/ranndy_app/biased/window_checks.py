"""Whether each umbrella window fits its own line, the joint profile, and its neighbours."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ranndy.errors import InputError, abridged
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.umbrella import Windows
from ranndy_app.kinetics.sample import Sample
from ranndy_app.kinetics.verdict import Finding

LEAST_OVERLAP = 0.03
"""With less, a few frames decide the step from one window to the next."""
_FEWEST_FRAMES, _FEWEST_SHARED = 10, 0.1  # in a window, and between two that are connected
_SPRING_FACTOR = 1.2  # within which the estimate is not exact for a curved potential
_ERRORS = 4  # standard errors, beyond which nothing is put down to chance
_LEAST_MISFIT, _MISFIT_BY_CHANCE = 0.04, 20  # in squared spreads, and in squared standard errors
_SUSPECTS = 4
_MOST_STRAIN = 50  # kT: ten widths, by which the potential would push a window off its centre
_DISAGREE = 1.5  # spreads
_TINY = 1e-30


def _numbers(values: np.ndarray, digits: int = 6) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


def _name(bias: Bias, window: int) -> str:
    assert bias.restraints
    path = Path(bias.paired[window].table.path)
    is_unique = sum(Path(own.table.path).name == path.name for own in bias.paired) == 1
    name = path.name if is_unique else f"{path.parent.name}/{path.name}"
    return f"{name} (at {_numbers(bias.restraints.centres[window])})"


def _gaps(bias: Bias, pairs: list[tuple[int, int]]) -> str:
    return abridged([f"{_name(bias, a)} and {_name(bias, b)}" for a, b in pairs], 3, "; ")


def _require_frames(bias: Bias, windows: Windows) -> None:
    if (fewest := windows.sizes.min()) < _FEWEST_FRAMES:
        raise InputError(
            f"The window {_name(bias, int(windows.sizes.argmin()))} has only {fewest} frames of "
            "its own. Run it for longer, or remove its line."
        )


def require_whole(bias: Bias, windows: Windows) -> None:
    """Frames of a variable that wraps are near their centre, or the data's whole span from it."""
    _require_frames(bias, windows)
    restraints, spans = (
        windows.restraints,
        np.ptp(windows.positions[np.concatenate(windows.members)], axis=0),
    )
    for variable in np.flatnonzero(restraints.periods == 0):
        held, span = np.flatnonzero(restraints.springs[:, variable]), spans[variable]
        every = [np.abs(windows.series(window)[:, variable]) for window in held.tolist()]
        # A start may lie anywhere.
        far = np.array([np.mean(np.abs(own[len(own) // 4 :] - span) < span / 4) for own in every])
        if not far.any() or far.mean() > 0.75:
            continue
        distances, name = np.concatenate(every), bias.columns[variable]
        if np.quantile(np.minimum(distances, np.abs(distances - span)), 0.9) < span / 6:
            raise InputError(
                f"The variable {name} seems to wrap: frames of the window "
                f"{_name(bias, held[far.argmax()])} lie about {span:.3g} from its centre. Give "
                f"the exact period, as in --periodic '{name}=PERIOD'. If it has none, correct that "
                "window's line."
            )


def spring_factor(windows: Windows) -> tuple[float, float]:
    """By how much the springs that acted exceed the given ones, and its relative error.

    Whatever the potential is, a change of restraint moves the mean energy gain by its variance
    (Shirts 2013).
    """
    (means, variances), pairs = windows.gains, np.array(windows.restraints.neighbours)
    spread = variances.mean(axis=1)
    if not (differ := spread > 0).any():
        return 1.0, 0.0
    factors = (means[differ, 0] - means[differ, 1]) / spread[differ]
    factor = float(np.median(factors))
    chance = np.sum(1 / windows.moments[2].min(axis=1)[pairs[differ]], axis=1)
    # Of the difference of the means, as large as the given springs or the measured ones make it.
    errors = chance * (0.5 + 1 / (max(factor, 1) ** 2 * spread[differ]))
    return factor, float(1.25 * np.sqrt(np.median(errors) / differ.sum()))


def _why_no_springs(bias: Bias, windows: Windows, factor: float) -> str:
    """What makes all windows contradict their springs."""
    restraints, (means, variances, _) = windows.restraints, windows.moments
    variable = np.argmax(np.ptp(restraints.centres, axis=0) ** 2 * restraints.springs.mean(axis=0))
    held = restraints.springs[:, variable] > 0
    centres, springs = restraints.centres[held, variable], restraints.springs[held, variable]
    offsets, variances = means[held, variable], variances[held, variable]
    follows = np.ptp(centres) and np.median(np.abs(offsets)) < centres.std() / 3
    ratio, way = (factor, "stiff") if factor > 1 else (1 / max(factor, 1e-9), "soft")
    as_forces = np.median(variances / springs) / (bias.thermal_energy or 1) ** 2
    roams = np.median(variances) > max(centres.var() / 10, 4 / np.median(springs))
    is_within = np.median(np.abs(offsets + centres - centres.mean())) < np.ptp(centres) / 2
    if roams and is_within and np.median(variances) < 2 * centres.var():
        return (
            "Each file roams over the ground of many windows, as the replicas of an exchange "
            "between windows do. Sort the frames by window, and give one file for each."
        )
    if not follows and 1 / 20 < as_forces < 20 and not 1 / 4 < np.median(variances * springs) < 4:
        return (
            "The series do not lie at their centres, and spread as the forces of these springs "
            "would. Give the positions, as in GROMACS's pullx.xvg and not pullf.xvg."
        )
    if factor <= 0 or not (follows or 0.1 < factor < 10):
        return (
            "The series do not follow their centres. Check that each line has its own file, that "
            "the variable comes right after the first column, and that it has the centres' unit."
        )
    return (
        f"The springs do not fit the spread of the data: those that acted were "
        f"{float(f'{ratio:.3g}'):,g} times as {way} as the ones given. The energy must be half the "
        "spring times the squared distance, in the variable's own unit. Amber and LAMMPS's fix "
        "restrain leave out the half, a kcal is 4.184 kJ, and a square radian is 3,283 square "
        "degrees. Check --energy-unit, --temperature and the metadata file."
    )


def _require_own_lines(bias: Bias, windows: Windows) -> None:
    factor, error = spring_factor(windows)
    allowed = _SPRING_FACTOR * (1 + _ERRORS * error)
    if not (1 - _ERRORS * error) / _SPRING_FACTOR < factor < allowed:
        raise InputError(_why_no_springs(bias, windows, factor))
    # A common offset would pass for a slope of the potential.
    offsets = windows.moments[0]
    strains = np.sum(windows.restraints.springs * offsets**2, axis=1) / 2
    if np.median(strains) > _MOST_STRAIN:
        window = int(np.argsort(strains)[len(strains) // 2])
        raise InputError(
            f"Most windows lie far from their centres, as {_name(bias, window)} does by "
            f"{_numbers(offsets[window], 3)}. Give the centres the series' own origin and unit or, "
            "if that is a whole turn, give the period with --periodic."
        )
    # Whatever the potential, two windows cost less under their own restraints than exchanged.
    (means, variances), pairs = windows.gains, np.array(windows.restraints.neighbours)
    errors = np.sqrt(np.sum(variances / windows.moments[2].min(axis=1)[pairs], axis=1))
    crossed = pairs[means[:, 1] - means[:, 0] > (_ERRORS + 1) * errors + _TINY]
    if len(crossed):
        window = crossed.flat[strains[crossed].argmax()]
        place = _numbers(windows.restraints.centres[window] + offsets[window], 3)
        raise InputError(
            f"The window {_name(bias, window)} contradicts its line: its frames lie at {place}, on "
            "the wrong side of a neighbour's. Its centre is wrong, or the file is another's. "
            "Correct the line, or remove it."
        )


def _expected(windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    return windows.mbar.expected(windows.restraints.centres + windows.moments[0])


def _misfits(windows: Windows) -> np.ndarray:
    """For each window, how far it is from what the joint profile expects of it. 1 is too far.

    It is Jeffreys' divergence between normal distributions of those means and variances.
    """
    (shifts, expected), (_, variances, counts) = _expected(windows), windows.moments
    ratios = (variances + _TINY) / (expected + _TINY)
    divergences = shifts**2 / (np.maximum(variances, expected) + _TINY) + np.log(ratios) ** 2 / 2
    divergences *= windows.restraints.springs.any(axis=0)  # the others are not resolved
    chance = (_MISFIT_BY_CHANCE + 2 * np.log(counts.size)) / counts  # the largest of so many
    return np.max(divergences / np.maximum(_LEAST_MISFIT, chance), axis=1)


def _require_joint_fit(bias: Bias, windows: Windows) -> None:
    """A window drags the profile along, so the one to blame is that without which the rest fit."""
    if (misfits := _misfits(windows)).max() < 1:
        return
    every, widest = range(len(misfits)), windows.restraints.springs.sum(axis=1).argmin()
    suspects = np.unique([*np.argsort(-misfits)[:_SUSPECTS], widest, windows.sizes.argmax()])
    window = int(misfits.argmax())
    if len(every) > 2:
        rests = (windows.of_windows([k for k in every if k != own]) for own in suspects)
        window = suspects[np.argmin([_misfits(rest).sum() for rest in rests])]
    (shifts, expected), variances = _expected(windows), windows.moments[1]
    widths = variances[window] + _TINY, expected[window] + _TINY
    cause = "Its centre or its spring is wrong, or it is trapped by a slow motion"
    if np.max(np.log(widths[0] / widths[1]) ** 2 / 2) > np.max(shifts[window] ** 2 / widths[1]):
        cause = "Its spring is not the one that acted, or it is trapped in part of its range"
    if not windows.restraints.springs[window].any():
        cause = "It has no spring, and has not been everywhere that a free run goes in equilibrium"
    raise InputError(
        f"The window {_name(bias, window)} contradicts the profile that the others give. {cause}. "
        "Correct its line, run it for longer, or remove it."
    )


def sound_windows(bias: Bias, windows: Windows) -> Windows:
    """Their frames in equilibrium. A window that contradicts the rest is refused."""
    _require_frames(bias, windows)
    windows = windows.relaxed()
    _require_own_lines(bias, windows)
    groups = connected_components(windows.mbar.shared > _FEWEST_SHARED, directed=False)[1]
    if gaps := [(a, b) for a, b in windows.restraints.neighbours if groups[a] != groups[b]]:
        raise InputError(
            f"The windows do not connect: there is no overlap between {_gaps(bias, gaps)}. So "
            "nothing relates the free energies on the two sides. Check their centres, add windows "
            "there, or analyze each side apart."
        )
    _require_joint_fit(bias, windows)
    return windows


def require_agreement(bias: Bias, windows: Windows, sample: Sample) -> None:
    contrasts = windows.contrasts(sample.frames, sample.points[:, sample.linear])
    if apart := [pair for pair, own in contrasts if own.max() > _DISAGREE]:
        raise InputError(
            f"The windows disagree along a slow mode that was not biased: {_gaps(bias, apart)} "
            "differ in other features even where they overlap. Each stays near where it started, "
            "so nothing relates their free energies. Bias that mode too, or run for longer."
        )


def weak_links(bias: Bias, windows: Windows) -> Iterator[Finding]:
    pairs, weak = np.array(windows.restraints.neighbours), windows.overlaps < LEAST_OVERLAP
    links = coo_array((np.ones(len(pairs))[~weak], pairs[~weak].T), (len(windows.members),) * 2)
    groups = connected_components(links, directed=False)[1]
    # In a plane, other neighbours can stand in for a weak link.
    weak &= (groups[pairs[:, 0]] != groups[pairs[:, 1]]) | (len(bias.columns) == 1)
    if weak.any():
        yield Finding(
            "poor_overlap",
            f"Overlap is missing between {_gaps(bias, pairs[weak].tolist())}, so few frames "
            "decide the free energy there, and its interval is wide. Add a window in between.",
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
        "spring_factor": spring_factor(windows)[0],
    }
