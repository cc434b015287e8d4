"""Frames that are no observations: those with missing values, frozen ones, and copies of others.

Each would pass for a state, or for more data. They are found in the stored features, so it is the
same for tables and molecules. A frame is known by a 64-bit hash of its values.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ranndy.data.frames import Run, read_chunks
from ranndy.errors import InputError, abridged
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.units import counted

_CHANCE = 1e-6  # that sound data has so long a stretch of equal frames anywhere
_FEWEST_VISITS = 10  # a value that runs enter and leave this often may be a true state
_DISCRETE = 0.5  # where this share of the values lasts, equal frames are the signal itself
_COPY_BITS = 100  # no two runs share so much by chance
_MOST_CANDIDATES = 256  # places in a run at which others may start. Only discrete data has more.

Stretch = tuple[int, int, int]
"""A run, and the start and stop of frames in it."""


@dataclass
class Sound:
    dataset: Dataset
    kept: np.ndarray
    """For each frame of the runs that were given."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _scan(run: Run, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's hash, and whether it is whole. Each feature's missing values add to `gaps`."""
    hashes, whole = np.empty(len(run), np.uint64), np.ones(len(run), bool)
    factors = np.random.PCG64(0).random_raw(run.shape[1]) | np.uint64(1)
    for start, chunk in read_chunks(run):
        rows = slice(start, start + len(chunk))
        if (missing := np.isnan(chunk)).any():
            gaps += missing.sum(axis=0)
            whole[rows] = ~missing.any(axis=1)
        bits = np.ascontiguousarray(chunk).view(f"u{chunk.itemsize}")
        if chunk.itemsize == 8:  # whole numbers differ only in bits that a product would lose
            bits = bits ^ (bits >> np.uint64(32))
        hashes[rows] = np.einsum("tf,f->t", bits, factors)
    return hashes, whole


def _stretches(mask: np.ndarray) -> np.ndarray:
    """(stretches, 2): where each unbroken stretch of true values starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _frozen(hashes: list[np.ndarray], whole: list[np.ndarray]) -> tuple[np.ndarray, int]:
    """Stretches of equal frames that are too long for chance, and frames in such that recur.

    Lengths are geometric. A value that is often visited is judged by its own other visits.
    """
    found = [
        _stretches((h[1:] == h[:-1]) & w[1:]) + np.arange(2)
        for h, w in zip(hashes, whole, strict=True)
    ]
    runs = np.repeat(range(len(found)), list(map(len, found)))
    values = np.concatenate([h[own[:, 0]] for h, own in zip(hashes, found, strict=True)])
    starts, stops = np.concatenate(found).T
    repeats = stops - starts - 1
    n_values = sum(map(np.count_nonzero, whole)) - repeats.sum()
    if not 0 < len(runs) < _DISCRETE * n_values:
        return np.empty((0, 3), int), 0
    inner = (starts > 0) & (stops < np.array(list(map(len, hashes)))[runs])
    owner = np.unique(values, return_inverse=True)[1]
    visits = np.bincount(owner, inner)[owner] - inner
    usual = (np.bincount(owner, repeats * inner)[owner] - repeats * inner) / np.maximum(visits, 1)
    recurs, least = visits >= _FEWEST_VISITS, np.log(_CHANCE / n_values)
    odd = repeats * np.log(len(runs) / n_values) < least
    frozen = odd & (~recurs | (repeats * np.log1p(-1 / (usual + 1 + 1e-9)) < least))
    frozen |= ~inner & ~recurs & np.isin(values, values[frozen])  # the same padding, but short
    steady = recurs & ~frozen & (usual * np.log(len(runs) / n_values) < least)
    return np.column_stack([runs, starts, stops])[frozen], int((repeats + 1)[steady].sum())


def _blank(hashes: list[np.ndarray]) -> list[Stretch]:
    """Runs of zeros that far outlast the zeros of any run that varies, however coarse the data."""
    stays = [np.diff(_stretches(own == 0)).max(initial=1) for own in hashes if np.ptp(own)]
    longest = _FEWEST_VISITS * max(stays, default=np.inf)
    return [(run, 0, len(h)) for run, h in enumerate(hashes) if len(h) > longest and not h.any()]


def _shared(first: np.ndarray, second: np.ndarray) -> int:
    """How many frames two runs have in common from their starts, if that is beyond chance."""
    for length in (256, None):  # most differ at once
        size = min(len(first[:length]), len(second))
        if (differ := first[:size] != second[:size]).any():
            size = int(differ.argmax())
            break
    start = first[: min(size, 100_000)]
    bits = np.count_nonzero(np.diff(start)) * np.log2(max(len(np.unique(start)), 1))
    return size if bits >= _COPY_BITS else 0


def _copies(hashes: list[np.ndarray], kept: list[np.ndarray]) -> Iterator[tuple[Stretch, int]]:
    """Each run that starts with frames of another, and that other. The longer one keeps them."""
    order = sorted(range(len(hashes)), key=lambda run: -np.count_nonzero(kept[run]))
    opens = [int(own.argmax()) for own in kept]
    firsts = np.array([own[first] for own, first in zip(hashes, opens, strict=True)])
    places, wanted = defaultdict(list), np.unique(firsts)
    for run in order if len(order) > 1 else ():
        for start, rows in read_chunks(hashes[run][:, None]):
            near = wanted[np.searchsorted(wanted, rows[:, 0]) % len(wanted)]
            for frame in start + np.flatnonzero(near == rows[:, 0])[:_MOST_CANDIDATES]:
                places[hashes[run][frame]].append((int(frame) - opens[run], run))
    rank = np.argsort(order)
    places = defaultdict(list, {key: sorted(own)[:_MOST_CANDIDATES] for key, own in places.items()})
    for run, first in enumerate(opens):
        for offset, other in places[firsts[run]]:
            # Of two that overlap, the one that starts later gives way, however long it is.
            if other == run or offset < 0 or (not offset and rank[other] > rank[run]):
                continue
            if size := _shared(hashes[run][first:], hashes[other][opens[other] + offset :]):
                yield (run, first, first + size), other
                break


def _cut(dataset: Dataset, kept: list[np.ndarray]) -> Dataset:
    runs = []
    for spans, mask in zip(dataset.spans, kept, strict=True):
        ends = np.cumsum([stop - start for _, start, stop in spans]).tolist()
        for first, last in _stretches(mask).tolist():
            parts = (
                (file, max(start, stop - end + first), min(stop, stop - end + last))
                for (file, start, stop), end in zip(spans, ends, strict=True)
            )
            runs.append([part for part in parts if part[1] < part[2]])
    return replace(dataset, spans=runs)


def _first(places: list[str]) -> str:
    return "; ".join(places[:3]) + "; and more" * (len(places) > 3)


def sound_frames(survey: Survey, dataset: Dataset, *, only_missing: bool = False) -> Sound:
    """The runs without their flawed frames, and cut where those were."""
    gaps, notes, warnings = np.zeros(dataset.n_features, int), [], []
    hashes, kept = map(list, zip(*(_scan(run, gaps) for run in dataset.runs()), strict=True))

    def place(run: int, frame: int) -> str:
        file, row = dataset.locate(run, frame)
        return f"{Path(survey.files[file]).name} from frame {survey.kept_frames(file)[row] + 1:,}"

    total = sum(dataset.lengths)
    if n_missing := total - sum(map(np.count_nonzero, kept)):
        worst = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]
        names = abridged([survey.labels[column] for column in worst], 4)
        if n_missing == total or (2 * n_missing > total > 2 * gaps.min()):
            raise InputError(
                f"Values are missing (NaN or empty) in {n_missing:,} of {total:,} rows, in "
                f"{names}. Choose the other columns with --columns, or remove those rows."
            )
        run = next(run for run, whole in enumerate(kept) if not whole.all())
        notes.append(
            f"Values are missing in {counted(n_missing, 'row')} ({names}), first in "
            f"{place(run, int(kept[run].argmin()))}. Those rows are left out, and the run is cut "
            "at each gap."
        )
    if only_missing:
        return Sound(_cut(dataset, kept), np.concatenate(kept), notes)

    frozen, n_steady = np.empty((0, 3), int), 0
    if not survey.clusters:  # a long stay in one is no fault
        frozen, n_steady = _frozen(hashes, kept)
        frozen = np.unique(np.vstack([frozen, *_blank(hashes)]), axis=0)
    for run, start, stop in frozen:
        kept[run][start:stop] = False
    if len(frozen):
        n_frozen = int(np.ptp(frozen[:, 1:], axis=1).sum())
        warnings.append(
            f"{counted(n_frozen, 'frame')} are frozen or padded: every "
            "feature is constant, as it never is elsewhere. They are left out, and runs are cut "
            f"there: {_first([place(run, start) for run, start, _ in frozen[:4]])}."
        )
    # A molecule's contacts may stay the same while it moves. Nothing vouches for a table's values.
    are_contacts = survey.molecular and survey.features == "contacts"
    if n_steady and not (survey.columns or are_contacts):
        raise InputError(
            f"In {counted(n_steady, 'frame')}, every feature is frozen at a value that keeps "
            "coming back, which would make a state. If they are padding or dropouts, set them to "
            "NaN. If that state is real, confirm the features with --columns, such as '*'."
        )
    if n_steady:
        notes.append(
            f"In {counted(n_steady, 'frame')}, every feature stays at a value that keeps coming "
            "back. They are kept, and may make a state."
        )
    if copies := list(_copies(hashes, kept)):
        for (run, start, stop), _ in copies:
            kept[run][start:stop] = False
        n_copied = sum(stop - start for (_, start, stop), _ in copies)
        named = [
            f"{place(run, start)} repeats {Path(survey.files[dataset.spans[other][0][0]]).name}"
            for (run, start, _), other in copies[:4]
        ]
        warnings.append(
            f"Copies count once, so {counted(n_copied, 'frame')} are "
            f"left out: {_first(named)}. Independent runs need seeds of their own."
        )
    return Sound(_cut(dataset, kept), np.concatenate(kept), notes, warnings)
