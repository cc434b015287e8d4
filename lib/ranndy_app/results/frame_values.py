"""A user's quantity at each analyzed frame, from arrays, a column or the trajectories."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import mdtraj
import numpy as np

from ranndy.data.frames import JoinedRun, read_chunks, spread_rows
from ranndy.errors import InputError, abridged
from ranndy_app.biased.variables import Variable
from ranndy_app.inputs.chosen_frames import places_of, read_frames
from ranndy_app.inputs.quantities import contacts_of, measure, quantities_of
from ranndy_app.memory import is_readable
from ranndy_app.molecules.order_parameters import ORDER_PARAMETERS
from ranndy_app.molecules.system import load_system
from ranndy_app.molecules.topologies.loading import subset
from ranndy_app.molecules.whole import skeleton_of
from ranndy_app.progress import progress_bar
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.results.beside_tables import Atoms
from ranndy_app.results.descriptions import contact_numbers, spread_by_weight
from ranndy_app.results.stored import Stored
from ranndy_app.results.structures import read_features, require_same_frames
from ranndy_app.storage.provenance import checksum

_FRAMES_PER_STATE = 500  # of a contact map


def _analyzed(stored: Stored, by_file: list[np.ndarray]) -> np.ndarray:
    """From the kept frames of each input to the frames of all runs."""
    spans = (span for run in stored.dataset.spans for span in run)
    return np.concatenate([by_file[file][start:stop] for file, start, stop in spans])


def _kept(stored: Stored, index: int, values: np.ndarray) -> np.ndarray | None:
    """From a value for each kept frame of an input, or each of its frames, in the file's order."""
    survey = stored.survey
    kept = np.asarray(survey.kept_frames(index), int)
    spare = len(values) - kept.max(initial=-1)
    most_spare = survey.stride_of(index) + len(survey.repeats[index])
    if len(values) != len(kept) and not 0 < spare <= most_spare:
        return None
    if survey.reordered and survey.reordered[index]:
        kept = np.asarray(survey.table(index).order)[kept]
    if len(values) != len(kept):
        return values[kept]
    return values[np.argsort(np.argsort(kept))] if np.any(np.diff(kept) < 0) else values


def per_frame(stored: Stored, given: Any, what: str = "values") -> np.ndarray:
    """From an array for each input or each run, or from one for all."""
    lengths, counts = stored.dataset.lengths, stored.survey.n_frames
    several = isinstance(given, list | tuple) and len(given) and np.ndim(given[0])
    try:
        parts = [np.asarray(own) for own in (given if several else [given])]
    except ValueError:
        parts = [np.zeros(())]
    if parts[0].shape == (len(counts), counts[0]) and len(parts) == 1:
        parts = list(parts[0])
    parts = [own[:, 0] if own.shape[1:] == (1,) else own for own in parts]
    if all(own.ndim == 1 for own in parts):
        if len(parts) == 1 < len(counts) and len(parts[0]) == sum(counts):
            parts = np.split(parts[0], np.cumsum(counts)[:-1])
        if len(parts) == len(counts):
            kept = [_kept(stored, index, own) for index, own in enumerate(parts)]
            if len(fitting := [own for own in kept if own is not None]) == len(kept):
                return _analyzed(stored, fitting)
        if list(map(len, parts)) in (lengths, [sum(lengths)]):
            return np.concatenate(parts)
    shapes = [" by ".join(f"{n:,}" for n in own.shape) or "none" for own in parts]
    raise InputError(
        f"The {what} have the wrong length ({abridged(shapes, 4, '; ')}). The inputs have "
        f"{abridged([f'{n:,}' for n in counts], 4, '; ')} frames. Give an array for each, with "
        "one entry per frame."
    )


def _tables(stored: Stored) -> tuple[list[Table], list[Table]]:
    """The input tables, and those of the bias, where all are still there."""
    survey, files = stored.survey, [path for path, _ in stored.bias_rows]
    has_inputs = not survey.molecular and all(map(is_readable, survey.files))
    inputs = [survey.table(index) for index in range(len(survey.files))] if has_inputs else []
    return inputs, list(map(open_table, files)) if all(map(is_readable, files)) else []


def _column(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    table.measure()
    values = table.column(name)
    if rows.max(initial=0) >= len(values):
        raise InputError(f"{table.path} has changed since the analysis. Give the values as arrays.")
    return np.where(rows >= 0, values[rows], np.nan) if rows.min(initial=0) < 0 else values[rows]


def _atoms_of(stored: Stored) -> Atoms:
    """Whether the trajectories were the input, or came beside its tables."""
    survey = (stored.atoms or stored).survey
    if not survey.molecular:
        raise InputError("Tables have no atoms, and so no contacts or shape. Give `trajectories`.")
    if lost := [file for file in (*survey.files, survey.atoms_from) if not is_readable(file)]:
        raise InputError(f"{lost[0]} has moved or is gone. Put it back, or run the analysis again.")
    if stored.atoms:
        return stored.atoms
    last = [(file, stop - 1) for run in stored.dataset.spans for file, _, stop in run]
    require_same_frames(survey, stored.dataset, last)
    by_file = np.split(np.arange(sum(survey.n_frames)), np.cumsum(survey.n_frames)[:-1])
    return Atoms(survey, _analyzed(stored, by_file))


def _order_parameter(stored: Stored, name: str, reference: Any, progress: bool) -> Variable:
    """From whole molecules. NaN for the row of a table that has no frame."""
    atoms = _atoms_of(stored)
    survey, known = atoms.survey, atoms.frames >= 0
    system = load_system(survey.atoms_from, survey.select)
    label, used, measure = ORDER_PARAMETERS[name](system, reference)
    skeleton = skeleton_of(system.composition, used)
    topology, columns = subset(system.composition.topology, used), skeleton.positions(used)
    frames, order = np.unique(atoms.frames[known], return_inverse=True)
    parts, values = [], np.full(len(known), np.nan)
    with progress_bar(label, progress) as bar:
        for part in read_frames(survey, places_of(atoms.dataset.spans[0], frames), skeleton.atoms):
            skeleton.make_whole(part.xyz, part.boxes)
            skeleton.gather(part.xyz, part.boxes)
            parts.append(measure(mdtraj.Trajectory(part.xyz[:, columns], topology)))
            bar.progress(label)(sum(map(len, parts)), len(frames))
    values[known] = np.concatenate(parts)[order]
    return Variable(label, values)


def state_contacts(stored: Stored, states: Any) -> dict[str, Any]:
    """The numbers of a contact map, from frames that are spread through each state."""
    atoms, labels, shares = _atoms_of(stored), np.concatenate(states.labels), []
    survey = replace(atoms.survey, features="contacts", subset=None, ligand=None)
    contacts = contacts_of(survey)
    assert contacts is not None
    for state in range(states.n_states):
        inside = (labels == state) & (atoms.frames >= 0)
        frames = atoms.frames[spread_by_weight(inside, states.weights, _FRAMES_PER_STATE)]
        distances = read_features(survey, places_of(atoms.dataset.spans[0], frames))
        shares.append(np.mean(distances < contacts.cutoff, axis=0))
    return contact_numbers(contacts, np.array(shares))


def named(stored: Stored, name: str, *, progress: bool = False) -> Variable:
    """A feature, an angle behind two, a column of the inputs or the bias files, or a shape."""
    survey, dataset = stored.survey, stored.dataset
    chunks = (chunk for _, chunk in read_chunks(JoinedRun(dataset.runs())))
    if name in survey.labels:
        column = survey.labels.index(name)
        values = np.concatenate([chunk[:, column].copy() for chunk in chunks])
        return Variable(name, values, dataset.periods.get(column, 0))
    quantities = quantities_of(survey, dataset.periods, spread_rows(dataset.runs(), 100))
    if angle := next((own for own in quantities if own.name == name), None):
        values = np.concatenate([measure([angle], chunk)[:, 0] for chunk in chunks])
        return Variable(f"{name} ({angle.unit})", values, angle.period)
    inputs, beside = _tables(stored)
    if inputs and all(name in table.names for table in inputs):
        rows = (np.asarray(survey.kept_frames(index), int) for index in range(len(inputs)))
        values = _analyzed(stored, [_column(t, name, r) for t, r in zip(inputs, rows, strict=True)])
        return Variable(name, values, inputs[0].periods.get(name, 0))
    if beside and all(name in table.names for table in beside):
        parts = [_column(t, name, r) for t, (_, r) in zip(beside, stored.bias_rows, strict=True)]
        return Variable(name, np.concatenate(parts), beside[0].periods.get(name, 0))
    if name in ORDER_PARAMETERS and (stored.atoms or stored).survey.molecular:
        return _order_parameter(stored, name, None, progress)
    known = [*ORDER_PARAMETERS] * survey.molecular + [own.name for own in quantities]
    known += [column for table in (*inputs[:1], *beside[:1]) for column in table.names]
    known = list(dict.fromkeys([*get_close_matches(name, known), *known]))
    raise InputError(
        f"There is no column {name!r}. Give arrays, or choose among: {abridged(known, 8)}."
    )


def require_same_topology(stored: Stored, checksums: dict[str, str]) -> None:
    """Where its coordinates are the reference. A trajectory that brings its own may have grown."""
    survey = (stored.atoms or stored).survey
    path = survey.topology
    is_recorded = path in checksums and path not in survey.files
    if path and is_recorded and is_readable(path) and checksum(path) != checksums[path]:
        raise InputError(f"{path} has changed since the analysis. Give a structure as `reference`.")


def variable_of(stored: Stored, values: Any, reference: Any, *, progress: bool) -> Variable:
    if isinstance(values, str) and values in ORDER_PARAMETERS and reference is not None:
        found = _order_parameter(stored, values, reference, progress)
    elif isinstance(values, str):
        found = named(stored, values, progress=progress)
    else:
        found = Variable(str(getattr(values, "name", None) or "Value"), per_frame(stored, values))
    if found.values.dtype.kind not in "biuf" or np.isinf(found.values).any():
        raise InputError("The values are not all finite numbers. Give numbers, and NaN for a gap.")
    if np.isnan(found.values).all():
        raise InputError("The values are all NaN. Give a number for at least some frames.")
    return found if found.values.dtype.kind == "f" else found._replace(values=1.0 * found.values)
