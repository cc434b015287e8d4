"""A user's quantity at each analyzed frame, from a column's name or from arrays."""

from difflib import get_close_matches
from typing import Any

import numpy as np

from ranndy.data.frames import JoinedRun, read_chunks, spread_rows
from ranndy.errors import InputError, abridged
from ranndy_app.biased.variables import Variable
from ranndy_app.inputs.quantities import measure, quantities_of
from ranndy_app.memory import is_readable
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.results.stored import Stored


def _analyzed(stored: Stored, by_file: list[np.ndarray]) -> np.ndarray:
    """From the kept frames of each input to the frames of all runs."""
    spans = (span for run in stored.dataset.spans for span in run)
    return np.concatenate([by_file[file][start:stop] for file, start, stop in spans])


def _kept(stored: Stored, index: int, values: np.ndarray) -> np.ndarray | None:
    """From a value for each kept frame of an input, or each of its frames, in the file's order."""
    survey = stored.survey
    kept = np.asarray(survey.kept_frames(index), int)
    spare = len(values) - kept.max(initial=-1)
    if len(values) != len(kept) and not 0 < spare <= survey.stride_of(index) + len(
        survey.repeats[index]
    ):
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
    shapes = abridged(
        [" by ".join(f"{n:,}" for n in own.shape) or "none" for own in parts], 4, "; "
    )
    raise InputError(
        f"The {what} have the wrong length ({shapes}). The inputs have "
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


def named(stored: Stored, name: str) -> Variable:
    """A feature, an angle behind two features, or a column of the inputs or the bias files."""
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
    known = [own.name for own in quantities] + [
        n for t in (*inputs[:1], *beside[:1]) for n in t.names
    ]
    known = list(dict.fromkeys([*get_close_matches(name, known), *known]))
    raise InputError(
        f"There is no column {name!r}. Give arrays, or choose among: {abridged(known, 8)}."
    )


def variable_of(stored: Stored, values: Any) -> Variable:
    if isinstance(values, str):
        found = named(stored, values)
    else:
        found = Variable(str(getattr(values, "name", None) or "Value"), per_frame(stored, values))
    if found.values.dtype.kind not in "biuf" or np.isinf(found.values).any():
        raise InputError("The values are not all finite numbers. Give numbers, and NaN for a gap.")
    if np.isnan(found.values).all():
        raise InputError("The values are all NaN. Give a number for at least some frames.")
    return found if found.values.dtype.kind == "f" else found._replace(values=1.0 * found.values)
