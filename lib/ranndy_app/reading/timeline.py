"""The time between frames, and which files continue which."""

import math
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.reading import desres
from ranndy_app.reading.discovery import Inventory
from ranndy_app.reading.filenames import format_of, series_step
from ranndy_app.reading.inspection import STEPS, FileFacts
from ranndy_app.units import display_unit, parse_time

# Spacings that are fitted to rounded stamps differ by less, and settings of a run by more.
_SAME_SPACING = 1e-3
_MOST_COARSENING = 10  # of the widest spacing. Beyond it, hardly a frame would be left.


@dataclass
class Timeline:
    spacing: float | None = None
    unit: str = "frames"
    follows: list[bool] = field(default_factory=list)
    thinning: dict[str, int] = field(default_factory=dict)  # a file's frames to one of `spacing`
    arrangement: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def build_timeline(inventory: Inventory, facts: list[FileFacts], dt: str | None) -> Timeline:
    timeline, files = Timeline(), inventory.files
    if inventory.molecular and desres.run_of(files[0]):
        recorded, origin = _read_deliveries(timeline, files, facts), "the DESRES times file"
    else:
        _arrange(timeline, inventory, facts)
        spaced = {path: own for path, own in zip(files, facts, strict=True) if own.spacing}
        recorded = {path: (own.spacing or 0, own.unit) for path, own in spaced.items()}
        origin = "the time stamps" if inventory.molecular else "the time column"
        _doubt_stamps(timeline, spaced, dt is not None)
        if dt is None:
            _require_times_in_all_or_none(files, facts)

    if dt is not None:
        _apply_dt(timeline, dt, recorded)
        origin = "--dt"
    elif (common := _common_spacing(timeline, recorded, files))[1] != STEPS:
        timeline.spacing, timeline.unit = common
    else:
        consequence = "Times are given in frames; --dt gives the spacing."
        if format_of(files[0]) == ".dcd":
            timeline.warnings.append(
                f"The time step in a DCD header is often wrong, so it is ignored. {consequence}"
            )
        elif not any(own.counted for own in facts):
            timeline.notes.append(f"The input records no times. {consequence}")
        return timeline
    assert timeline.spacing is not None
    timeline.notes.append(
        f"Frames are {_exact_time(timeline.spacing, timeline.unit)} apart, by {origin}."
    )
    return timeline


def _exact_time(value: float, unit: str) -> str:
    size, name = display_unit(value, unit) if value >= 1e6 else (1, unit)
    return f"{value / size:g} {name.removesuffix('s') if value == size and len(name) > 2 else name}"


def _same(first: tuple[float, str], second: tuple[float, str]) -> bool:
    return first[1] == second[1] and math.isclose(first[0], second[0], rel_tol=_SAME_SPACING)


def _common_spacing(
    timeline: Timeline, recorded: dict[str, tuple[float, str]], files: list[str]
) -> tuple[float, str]:
    """The least multiple of all the files' spacings, to which the finer ones are thinned."""
    spacings = list(recorded.values())
    if all(_same(own, spacings[0]) for own in spacings):
        return next(iter(spacings), (1, STEPS))
    widest, unit = max(spacings)
    timed = set(recorded) <= set(files)  # and not by the times file of a delivery
    for common in (widest * factor for factor in range(1, _MOST_COARSENING + 1) if timed):
        steps = {path: round(common / spacing) for path, (spacing, _) in recorded.items()}
        if all(_same((steps[p] * own, of), (common, unit)) for p, (own, of) in recorded.items()):
            timeline.thinning = steps
            finest = max(steps, key=steps.__getitem__)
            timeline.warnings.append(
                f"The files have different spacings, and are brought to a common one of {common:g} "
                f"{unit}. Of {Path(finest).name}, one frame in {steps[finest]:,} is kept. --lag "
                "and --stride count these frames."
            )
            return common, unit
    (path, first), (other, second) = next(
        pair for pair in pairwise(recorded.items()) if not _same(pair[0][1], pair[1][1])
    )
    raise InputError(
        f"{path} has frames {first[0]:g} {first[1]} apart and {other} {second[0]:g} {second[1]}. "
        "They have no common spacing, so a lag would mean two things. Analyze them separately or, "
        "if the times are wrong, give --dt."
    )


def _apply_dt(timeline: Timeline, dt: str, recorded: dict[str, tuple[float, str]]) -> None:
    try:
        given = timeline.spacing, timeline.unit = parse_time(dt)
    except InputError as error:
        raise InputError(f"--dt {error}") from None
    own_spacings = list(recorded.values())
    uneven = not all(_same(own, own_spacings[0]) for own in own_spacings)
    for path, own in recorded.items():
        # Giving a unit to a unitless time column contradicts nothing.
        if not _same(own, given) and (uneven or own[1] in ("ps", given[1])):
            timeline.warnings.append(
                f"--dt {dt} is used, although {Path(path).name} records frames {own[0]:g} "
                f"{own[1]} apart."
            )
            return


def _doubt_stamps(timeline: Timeline, spaced: dict[str, FileFacts], dt_given: bool) -> None:
    coarse = [path for path, own in spaced.items() if own.clock and own.clock.coarse]
    if coarse:
        timeline.notes.append(
            f"The times in {Path(coarse[0]).name} are rounded more coarsely than its frames are "
            "apart. The spacing is fitted to their span, and short gaps cannot be noticed."
        )
    if not dt_given and (counted := [path for path, own in spaced.items() if own.counted]):
        timeline.notes.append(
            f"The time stamps in {Path(counted[0]).name} are 1 ps apart, as programs make "
            "them up, so they only count frames. If they are true, give --dt 1ps."
        )


def _require_times_in_all_or_none(files: list[str], facts: list[FileFacts]) -> None:
    timed = {
        bool(own.spacing) and own.unit != STEPS: path
        for path, own in zip(files, facts, strict=True)
        if own.n_frames > 1
    }
    if len(timed) > 1:
        raise InputError(
            f"{timed[False]} records no times and {timed[True]} does, so their frames may not be "
            "equally far apart. If they are, give that time with --dt."
        )


def _read_deliveries(
    timeline: Timeline, files: list[str], facts: list[FileFacts]
) -> dict[str, tuple[float, str]]:
    recorded, n_runs = {}, 0
    entries = zip(files, facts, strict=True)
    for run, pieces in groupby(entries, key=lambda entry: desres.run_of(entry[0])):
        assert run is not None  # discovery refuses a mixture
        found = desres.schedule(run, {Path(path).name: own.n_frames for path, own in pieces})
        timeline.follows += found.follows
        timeline.warnings += found.warnings
        n_runs += 1
        if found.spacing is not None:
            recorded[str(run.times)] = (found.spacing, "ps")
    timeline.arrangement = (
        f"The input is {n_runs} DESRES run{'s, kept apart' if n_runs > 1 else ''}; the pieces of "
        "a run are joined in order."
    )
    return recorded


def _arrange(timeline: Timeline, inventory: Inventory, facts: list[FileFacts]) -> None:
    files = inventory.files
    timeline.follows = [False, *(a == b for a, b in pairwise(inventory.run_of_file))]
    if len(files) == 1:
        timeline.arrangement = "The input is a single file."
        return
    if not any(timeline.follows):
        timeline.arrangement = (
            f"The {len(files)} files are taken as independent runs; --pieces would join them."
        )
        return
    n_runs = len(set(inventory.run_of_file))
    timeline.arrangement = (
        f"The {len(files)} files are taken as consecutive pieces of "
        f"{'one run' if n_runs == 1 else f'{n_runs} runs'}, in natural order from "
        f"{Path(files[0]).name} to {Path(files[-1]).name}."
    )
    # Without time stamps, only a jump in the files' numbers shows that a piece is missing.
    pairs = zip(pairwise(files), timeline.follows[1:], strict=True)
    steps = [series_step(*pair) if follows else None for pair, follows in pairs]
    usual = math.gcd(*(step for step in steps if step)) if len(files) > 2 else 1
    any_step = any(own.spacing for own in facts)
    stamped = [any_step and own.clock is not None for own in facts]
    for later, step in enumerate(steps, start=1):
        timed = stamped[later - 1] and stamped[later]
        if step and step > usual and not timed:
            timeline.follows[later] = False
            timeline.warnings.append(
                f"A piece seems to be missing between {Path(files[later - 1]).name} and "
                f"{Path(files[later]).name}, so the run is cut there."
            )
