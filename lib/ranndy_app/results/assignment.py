"""New runs in the modes and states of a finished analysis."""

import math
import tempfile
from dataclasses import dataclass, replace
from itertools import product, zip_longest
from pathlib import Path

import numpy as np

from ranndy.data.frames import JoinedRun, read_chunks, spread_rows
from ranndy.errors import InputError, abridged
from ranndy_app.biased.borders import Borders
from ranndy_app.inputs.cluster_numbers import as_clusters
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.feature_files import FeatureFiles
from ranndy_app.inputs.flaws import sound_frames
from ranndy_app.inputs.plumed_input import require_one_length_unit
from ranndy_app.inputs.survey import Survey, split_runs, survey
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.projection import Projection, project
from ranndy_app.memory import is_readable
from ranndy_app.options import Options
from ranndy_app.progress import SILENT, Progress, progress_bar
from ranndy_app.reading.discovery import discover
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.results.files import write_files
from ranndy_app.results.stored import Stored, read_stored
from ranndy_app.storage.folders import Content, require_ours, require_outside, writing
from ranndy_app.storage.store import Store
from ranndy_app.units import TURNS

_CHECKED_VALUES = 2**22
_MARGIN = 0.5  # of a feature's range. Further beyond it, a frame is like none that was analyzed.
_FEWEST_FOR_UNIT = 20  # frames. Fewer may all lie near zero by chance.


@dataclass(frozen=True)
class Assigned:
    survey: Survey
    dataset: Dataset
    projection: Projection
    labels: np.ndarray
    """Of each frame of all runs, and -1 for one that is like none of the analysis."""
    warnings: list[str]


def _trajectories(known: Survey, options: Options) -> Survey:
    from ranndy_app.molecules.system import features_of

    same = replace(options, features=known.features, select=known.select, ligand=known.ligand)
    found = survey(same)
    try:
        asked = known.select, known.features, known.subset, known.ligand
        labels = features_of(found.atoms_from, *asked).labels
    except IndexError:  # the subset is of a larger molecule
        labels = found.labels
    if labels != known.labels:
        pairs = [pair for pair in zip_longest(labels, known.labels) if pair[0] != pair[1]]
        new, old = (abridged(list(filter(None, own))) or "none" for own in zip(*pairs, strict=True))
        raise InputError(
            f"The topology {found.topology} gives other features ({new}) than those that were "
            f"analyzed ({old}). Give runs of the same molecule, with the same names and numbers of "
            "residues."
        )
    return replace(found, labels=labels, subset=known.subset)


def _tables(known: Survey, options: Options, first: str) -> Survey:
    """Columns are matched by name or, where either side has none, by their order."""
    table, columns = open_table(first, tuple(known.labels)), list[str]()
    named = not all(label.startswith("column ") for label in known.labels)
    if named and table.named:
        if missing := [label for label in known.labels if label not in table.names]:
            raise InputError(
                f"{first} lacks columns that were analyzed: {abridged(missing)}. Give tables with "
                "the same columns."
            )
        found = survey(replace(options, columns=("*",)))
        return replace(found.with_labels(known.labels), columns=known.labels)
    if len(table.names) == len(known.labels):
        columns = ["*"]
    elif not named:
        columns = known.columns or []
    found = survey(replace(options, columns=tuple(columns) or None))
    if len(found.labels) != len(known.labels):
        raise InputError(
            f"{first} has {len(found.labels):,} features, and {len(known.labels):,} were analyzed "
            f"({abridged(known.labels)}). Give tables with the same columns."
        )
    if named and not table.named and len(known.labels) > 1:
        order = f"The columns have no names, and are taken to be {abridged(known.labels)}."
        return replace(found, warnings=[*found.warnings, order])
    return found


def _same_features(known: Survey, options: Options) -> Survey:
    """The analysis's own topology serves where the files bring none."""
    try:
        inventory = discover(options)
    except InputError:
        if options.topology or not known.topology or not is_readable(known.topology):
            raise
        options = replace(options, topology=known.topology)
        inventory = discover(options)
    if inventory.molecular != known.molecular:
        kind = "trajectories" if known.molecular else "tables"
        raise InputError(f"The analysis is of {kind}, and these files are not. Give {kind}.")
    if known.molecular:
        return _trajectories(known, options)
    require_one_length_unit([*known.files, *inventory.files])
    if known.clusters:
        column = replace(known, labels=[known.clusters["column"]])
        return as_clusters(_tables(column, options, inventory.files[0]), known.clusters)
    return _tables(known, options, inventory.files[0])


def _at_spacing(chain: HiddenChain, known: Survey, found: Survey) -> HiddenChain:
    """The chain for the new frames. Without times to compare, they are as far apart as the old."""
    ratio = float(known.stride)
    if known.spacing and found.spacing and known.time_unit == found.time_unit:
        ratio *= known.spacing / found.spacing
    step = chain.step * ratio
    matrix = np.linalg.matrix_power(chain.matrix, max(round(1 / step), 1))
    return replace(chain, matrix=matrix, step=max(round(step), 1))


def _states_of(stored: Stored, found: Survey, projection: Projection) -> np.ndarray:
    if isinstance(stored.assigner, Borders):
        return stored.merged[stored.assigner.labels(projection)]
    chain = _at_spacing(stored.assigner, stored.survey, found)
    return stored.merged[chain.decode(chain.cells(projection), projection.starts)]


def _angle_factors(stored: Stored, found: Survey, frames: np.ndarray) -> dict[int, float]:
    """By column, what turns an angle that has another period into the unit that was analyzed."""
    factors = {}
    for column, period in stored.dataset.periods.items():
        name, other = stored.survey.labels[column], found.periods.get(column)
        span, known = np.ptp(frames[:, column]), np.ptp(stored.feature_range[:, column])
        turns = [any(math.isclose(p, t, rel_tol=1e-3) for t in TURNS) for p in (period, other or 0)]
        if other and not math.isclose(other, period, rel_tol=1e-3):
            if not all(turns):
                raise InputError(
                    f"{name!r} has the period {other:.4g} in {found.files[0]}, and had "
                    f"{period:.4g} in the analysis. Give it in the same unit."
                )
            factors[column] = period / other
        # The files say nothing, so only the values can show the other unit.
        elif turns[0] and not other and len(frames) >= _FEWEST_FOR_UNIT:
            as_radians = period > TURNS[0] * 2 and np.abs(frames[:, column]).max() < 6.3 < known / 4
            as_degrees = (
                period < TURNS[1] / 2
                and np.median(np.abs(np.diff(frames[:, column]))) > math.pi / 2
                and span > 4 * period
            )
            if as_radians or as_degrees:
                raise InputError(
                    f"{name!r} had the period {period:.4g} in the analysis, and seems to be in "
                    f"{'radians' if as_radians else 'degrees'} in {found.files[0]}. Give it in the "
                    "same unit."
                )
    return factors


def _foreign(stored: Stored, dataset: Dataset) -> np.ndarray:
    """Per frame, whether it lies where the model has seen none, and would only be guessing."""
    low, high = stored.feature_range
    ranges = high - low + 1e-6 * np.abs(high)
    if stored.survey.molecular:  # a contact that never formed has hardly any range
        ranges = np.maximum(ranges, np.median(ranges))
    ranges[list(stored.dataset.periods)] = np.inf  # any turn is the same angle
    if np.size(getattr(stored.assigner, "levels", ())):  # each run has its own gain and offset
        ranges[:] = np.inf
    low, high = low - _MARGIN * ranges, high + _MARGIN * ranges
    chunks = (chunk for _, chunk in read_chunks(JoinedRun(dataset.runs())))
    return np.concatenate([((chunk < low) | (chunk > high)).any(axis=1) for chunk in chunks])


def assigned(stored: Stored, options: Options, progress: Progress = SILENT) -> Assigned:
    """Every frame of the files, whatever stride the analysis had."""
    found = _same_features(stored.survey, options)
    if max(found.thinning, default=1) > 1:
        raise InputError("The runs have different spacings in time. Assign each spacing by itself.")
    with tempfile.TemporaryDirectory(prefix="ranndy-") as scratch:
        features = FeatureFiles(found, Store(Path(scratch), temporary=True))
        features.require_room()
        features.fill(progress=progress)
        spans, cuts = split_runs(found)
        files = list(map(str, features.paths))
        dataset = Dataset(files, spans, len(found.labels), None, 1, found.time_unit)
        sound = sound_frames(found, dataset, only_missing=True)
        dataset, count = sound.dataset, max(_CHECKED_VALUES // dataset.n_features, 100)
        factors = _angle_factors(stored, found, spread_rows(dataset.runs(), count))
        for file, (column, factor) in product(files, factors.items()):
            np.load(file, mmap_mode="r+")[:, column] *= factor
        progress.say("Assigning")
        projection = project(stored.model, dataset.runs())
        labels = _states_of(stored, found, projection)
        warnings = found.warnings + cuts + sound.notes
        if (foreign := _foreign(stored, dataset)).any():
            labels[foreign], projection.coordinates[foreign] = -1, np.nan
            warnings.append(
                f"{foreign.sum():,} of {len(foreign):,} frames lie far outside the data that was "
                "analyzed, and get no state. Check the units, or analyze old and new runs together."
            )
    return Assigned(found, dataset, projection, labels, warnings)


def assign_files(folder: Path, options: Options, out: Path) -> None:
    """Write projections/ and states/ for new files into `out`, and print the states' shares."""
    stored = read_stored(folder)
    require_ours(out, Content.ASSIGNMENT)
    require_outside([*options.files, *filter(None, [options.topology])], out)
    with progress_bar("Reading", wanted=True) as bar:
        new = assigned(stored, options, bar)
    with writing(out, Content.ASSIGNMENT) as aside:
        write_files(aside, new.survey, new.dataset, new.projection, new.labels, [])
    for warning in new.warnings:
        print(f"Warning: {warning}")
    shares = np.bincount(new.labels + 1, minlength=stored.n_states + 1)[1:] / len(new.labels)
    listed = ", ".join(f"{share:.1%} in state {state}" for state, share in enumerate(shares, 1))
    print(f"Of {len(new.labels):,} frames, there are {listed}.")
    print(f"Modes: {out / 'projections'}\nStates: {out / 'states'}")
