"""Streaming one input file into an array of features."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ranndy.atomic import atomic_path
from ranndy.errors import InputError
from ranndy_app.inputs.cluster_numbers import coordinates_of
from ranndy_app.inputs.ligand_contacts import contacts_file, packed, row_bytes
from ranndy_app.inputs.survey import Survey, split_runs
from ranndy_app.limits import require_disk

__all__ = ["contact_layout", "extract", "split_runs"]

_CHUNK_VALUES = 8_000_000  # 32 MB of features or coordinates at a time

Chunk = tuple[np.ndarray, np.ndarray | None]  # features and times


def extract(
    survey: Survey,
    index: int,
    out: Path,
    progress: Callable[[int, int], None] | None = None,
) -> np.ndarray | None:
    """Write the (frames, features) array of file `index` to `out`, and return its frames' times.

    The times are those that the file records, or None if it has none that can be trusted. They
    are in ps for a trajectory, unless it only counts steps, and in its own unit for a table.
    `progress` is called with the number of frames done and their total. The contacts of any
    ligands go into a file beside `out`.
    """
    path, shape = survey.files[index], (survey.n_frames[index], len(survey.labels))
    chunks = (
        _molecular_chunks(survey, index, out) if survey.molecular else _table_chunks(survey, index)
    )
    first = next(chunks, (np.empty((0, shape[1]), dtype=np.float32), None))
    dtype = first[0].dtype
    stamps, done = [], 0
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("wb") as handle:
        n_bytes = shape[0] * shape[1] * dtype.itemsize
        require_disk(n_bytes, out.parent, f"The features of {path}", "Raise --stride.")
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(handle, header)
        for values, times in chain([first], chunks):
            handle.write(np.ascontiguousarray(values).data)
            if times is not None:
                stamps.append(np.array(times))
            done += len(values)
            if progress:
                progress(done, shape[0])
        if done != shape[0]:
            raise _changed(path)
    return np.concatenate(stamps) if stamps else None


def _changed(path: str) -> InputError:
    return InputError(f"{path} changed while it was being read. Run again once it is complete.")


def only_column(survey: Survey) -> list[np.ndarray]:
    """The unbroken runs of a survey of tables that has one feature."""
    by_file = [
        np.concatenate([values[:, 0] for values, _ in _table_chunks(survey, index)])
        for index in range(len(survey.files))
    ]
    runs = split_runs(survey)[0]
    return [np.concatenate([by_file[file][a:b] for file, a, b in run]) for run in runs]


def _table_chunks(survey: Survey, index: int) -> Iterator[Chunk]:
    table, clock, clusters = survey.table(index), survey.clock_columns[index], survey.clusters
    columns = [clusters["column"]] if clusters else survey.labels
    names = [*columns, clock] if clock else columns
    if not set(names) <= set(table.names):
        raise _changed(table.path)
    frames, done = survey.kept_frames(index), 0
    for block in table.blocks(names):
        rows = frames[bisect_left(frames, done) : bisect_left(frames, done + len(block))]
        if isinstance(rows, range):
            kept = block[rows.start - done : rows.stop - done : rows.step] if rows else block[:0]
        else:
            kept = block[np.asarray(rows) - done]
        done += len(block)
        values = coordinates_of(kept[:, 0], clusters) if clusters else kept[:, : len(columns)]
        yield values, kept[:, -1] if clock else None


def _molecular_chunks(survey: Survey, index: int, out: Path) -> Iterator[Chunk]:
    from ranndy_app.molecules.boxes import reduced, volumes
    from ranndy_app.molecules.system import complex_of, load_system
    from ranndy_app.molecules.trajectories.opening import open_trajectory
    from ranndy_app.molecules.trajectories.reader import as_indices

    source = survey.atoms_from
    topology = load_system(source, survey.select).composition.topology
    features = survey.molecular_features()
    atoms, kept = features.skeleton.atoms, survey.kept_frames(index)
    contacts = []
    if ligands := survey.complex and complex_of(source, survey.select, survey.ligand):
        atoms = np.union1d(atoms, ligands.atoms)
        contacts.append(np.empty((0, row_bytes(len(ligands.pairs))), np.uint8))
    size = max(1, _CHUNK_VALUES // max(len(survey.labels), 3 * len(atoms)))
    with open_trajectory(survey.files[index], topology, source) as reader:
        if kept and kept[-1] >= reader.n_frames:
            raise _changed(reader.path)
        stamps = reader.stamps() if survey.stamped[index] else None
        for start in range(0, len(kept), size):
            part = as_indices(kept[start : start + size])
            frames = reader.read(part, atoms)
            times = None if stamps is None else stamps.scale * stamps.values[part]
            if ligands:
                xyz = frames.xyz[:, np.searchsorted(atoms, ligands.atoms)]
                touches = ligands.touches(xyz, reduced(frames.boxes))
                contacts.append(packed(volumes(frames.boxes, len(part)), touches))
                frames = frames.take(slice(None), np.searchsorted(atoms, features.skeleton.atoms))
            yield features.compute(frames.xyz, frames.boxes), times
    if contacts:
        with atomic_path(contacts_file(out)) as temporary, temporary.open("wb") as handle:
            np.save(handle, np.concatenate(contacts))


def contact_layout(survey: Survey) -> tuple[np.ndarray, list[str], bool]:
    """Each contact's two places in a list of residues, that list, and whether atoms are all CA."""
    from ranndy_app.molecules.features import plan_features
    from ranndy_app.molecules.system import load_system

    source = survey.atoms_from
    system = load_system(source, survey.select)
    contacts = plan_features(system.composition, system.selected, "contacts", source)
    # With one atom to a residue, by topology or by selection, contacts need a longer cutoff.
    return contacts.rows, contacts.names, all(len(g) == 1 for g in contacts.groups)
