"""The frames from which to start new runs: where they are in the user's files, and copies."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ranndy.checks import whole_number
from ranndy.errors import InputError
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.adaptive_sampling import allocate, starting_frames, usual_length
from ranndy_app.memory import is_readable
from ranndy_app.results.beside_tables import Atoms
from ranndy_app.results.structures import save_restarts, whole_systems
from ranndy_app.storage.folders import Content, require_ours, require_outside, writing
from ranndy_app.storage.records import write_csv
from ranndy_app.units import counted, readable_time, to_frames

TABLE = "restarts.csv"
_MOST_RESTARTS = 100_000


class Restart(NamedTuple):
    """A frame from which to start a new run. All numbers count from 0."""

    run: int
    frame: int
    """Of the run, as in `states.labels[run][frame]`."""
    state: int
    file: str
    file_frame: int
    """Among all of the file's frames or rows of data, whatever the stride was."""
    timescale_error: float
    """The relative standard error that is expected once this run and those before it are added."""
    population_error: float
    """The same for the populations, as a root mean square over the states."""


def _run_length(dataset: Dataset, count: int, length: int | str | None) -> int:
    if length is None:
        return usual_length(dataset.lengths, count)
    return to_frames(length, dataset.frame_time, dataset.time_unit, "--length")


def _require_file(path: str) -> None:
    if not is_readable(path):
        raise InputError(
            f"{path} is no longer there, and the frames are read from it. Put it back, or run the "
            "analysis again where the files are now."
        )


def _file_frames(survey: Survey, places: list[tuple[int, int]]) -> list[int]:
    """From (file, kept frame) to the frame as the file counts."""
    frames = {}
    for index in {index for index, _ in places}:
        frames[index] = survey.kept_frames(index)
        if survey.reordered and survey.reordered[index]:  # a table whose runs take turns
            _require_file(survey.files[index])
            if (order := survey.table(index).order) is not None:
                frames[index] = order[np.asarray(frames[index], int)].tolist()
    return [frames[index][row] for index, row in places]


def restarts(
    states: Any,
    survey: Survey,
    dataset: Dataset,
    count: int,
    length: int | str | None = None,
    atoms: Atoms | None = None,
) -> list[Restart]:
    """The frames from which new runs would most narrow the slowest timescale and the populations.

    The most useful comes first. `length` is that of each new run, in analyzed frames or as a time
    such as "10ns". With a single state, the frames are only spread evenly. Of tables with
    `atoms` beside them, only rows that have some are chosen.
    """
    if whole_number("count", count) > (most := min(sum(dataset.lengths), _MOST_RESTARTS)):
        raise InputError(f"count is {count:,}. Ask for at most {most:,} restarts.")
    plan = allocate(states.network, count, _run_length(dataset, count, length))
    usable = None if atoms is None else atoms.frames >= 0
    frames = starting_frames(states.labels, plan.states, states.network.step, usable)
    places = [dataset.locate(*frame) for frame in frames]
    columns = frames, plan.states.tolist(), places, _file_frames(survey, places), plan.errors[1:]
    return [
        Restart(run, frame, state, survey.files[index], raw, *errors.tolist())
        for (run, frame), state, (index, _), raw, errors in zip(*columns, strict=True)
    ]


def write_restarts(
    chosen: list[Restart], survey: Survey, dataset: Dataset, out: Path, atoms: Atoms | None = None
) -> None:
    """Their table and, of trajectories, each frame with all atoms and its box."""
    require_ours(out, Content.RESTARTS)
    source, frames = survey, [(own.run, own.frame) for own in chosen]
    if atoms:
        starts = np.cumsum([0, *dataset.lengths])
        frames = [(0, int(atoms.frames[starts[run] + frame])) for run, frame in frames]
        source, dataset = atoms.survey, atoms.dataset
    require_outside([*survey.files, *source.files, *filter(None, [source.topology])], out)
    header = ["rank", "state", "file", "frame (from 0)", "timescale error", "population error"]
    rows: list[list[Any]] = [
        [rank, own.state + 1, own.file, own.file_frame]
        + ["" if np.isnan(error) else f"{error:.3g}" for error in own[-2:]]
        for rank, own in enumerate(chosen, start=1)
    ]
    names, systems = list[str](), None
    if source.molecular:
        for file in (source.atoms_from, *(source.files[dataset.locate(*f)[0]] for f in frames)):
            _require_file(file)
        systems = whole_systems(source, dataset, frames)
        names = [f"restart-{row[0]:0{len(str(len(rows)))}}.pdb" for row in rows]
        header, rows = [*header, "structure"], [[*r, n] for r, n in zip(rows, names, strict=True)]
    with writing(out, Content.RESTARTS) as new:
        write_csv(new / TABLE, header, rows)
        if systems is not None:
            save_restarts(systems, [new / name for name in names], new / "restarts.trr")


def describe_restarts(
    chosen: list[Restart], states: Any, dataset: Dataset, length: str | None
) -> str:
    """Where they start, and what they should gain."""
    if len(states.network.dwell) == 1:
        return (
            "The data stays in 1 state, so there are no rates to rank frames by. They are spread "
            "evenly over the runs."
        )
    frames, numbers = _run_length(dataset, len(chosen), length), [own.state for own in chosen]
    where = ", ".join(f"{n:,} in state {s}" for s, n in enumerate(np.bincount(numbers), 1) if n)
    text = (
        f"Start {counted(len(chosen), 'run')} of "
        f"{readable_time(frames * dataset.frame_time, dataset.time_unit)}: {where}."
    )
    if not states.network.reached.all():
        return (
            f"{text} The runs so far do not lead from every state to every other, so the gain "
            "cannot be foreseen."
        )
    plan = allocate(states.network, len(chosen), frames)
    now, then, unguided = (
        " and ".join(f"{error:.1%}" for error in own)
        for own in (*plan.errors[[0, -1]], plan.unguided)
    )
    return (
        f"{text} The slowest timescale and the populations have relative standard errors of {now}. "
        f"These runs should leave {then}, and runs that start from equilibrium {unguided}."
    )
