"""Moments of the dynamics without a bias, from frames that were sampled under it.

With w = exp(bias / kT), the covariance counts a frame by w, and the squared step of a pair by
sqrt(w w'), the ratio of the two dynamics' path weights over a short lag. The modes are the
functions that step least for their variance.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ranndy.data.frames import is_set_of_runs, read_rows
from ranndy.errors import InputError
from ranndy.method.moments import Moments, chunk_length
from ranndy.method.pairs import Pairs, Series
from ranndy.parallel import parallel_map

# Added to each function's squared step. Without it, one excursion of no weight is a slow mode.
_DAMPING = 1e-5
_EQUAL = 1e-6  # weights that differ by less change no digit that the data could show


def effective_count(weights: np.ndarray) -> float:
    """How many equal weights would give a mean as precise (Kish)."""
    scaled = weights / (weights.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / (np.sum(scaled**2) or 1))


def _per_run(given: Any, lengths: list[int]) -> list[np.ndarray]:
    remedy = "Give one weight per frame, as a list of arrays for a list of runs."
    try:
        parts = [np.asarray(own, float) for own in (given if is_set_of_runs(given) else [given])]
    except (TypeError, ValueError):
        raise InputError(f"sample_weight is not an array of numbers. {remedy}") from None
    shapes = [part.shape for part in parts]
    if shapes not in ([(n,) for n in lengths], [(sum(lengths),)], [(len(lengths), max(lengths))]):
        raise InputError(
            f"sample_weight has the shape {', '.join(map(str, shapes[:5]))}, and the runs have "
            f"{', '.join(map(str, lengths[:5]))} frames. {remedy}"
        )
    weights = np.concatenate(parts, axis=None)
    if len(weights) != sum(lengths) or not np.isfinite(weights).all() or weights.min() < 0:
        raise InputError(
            "sample_weight must have a finite weight of at least 0 for each frame. For a bias, "
            "give exp((bias - bias.max()) / kT)."
        )
    return np.split(weights, np.cumsum(lengths)[:-1])


def with_weights(pairs: Pairs, given: Any, lengths: list[int], lag: int | None) -> Pairs:
    """Weigh the frames of runs or, with no `lag`, the rows of X and Y that `pairs` came from."""
    runs = _per_run(given, lengths)
    ends = [np.column_stack([w[:-lag], w[lag:]] if lag else [w, w]) for w in runs]
    weights = np.concatenate(ends)
    if not weights.all(axis=1).any():
        raise InputError("sample_weight is zero in every pair of frames. Give positive weights.")
    if np.ptp(weights) <= _EQUAL * weights.max():
        return pairs
    weights /= weights.max()
    return replace(pairs, weights=weights / weights.mean())


def reweighted_moments(
    functions: Callable[[np.ndarray], np.ndarray],
    width: int,
    pairs: Pairs,
    n_blocks: int,
    part: range | None = None,
) -> Moments:
    """Reversible moments per block, in which x y' is x x' less half the squared steps."""
    assert pairs.weights is not None
    weights, part = pairs.weights, part or range(pairs.n_pairs)
    firsts = np.cumsum([0, *(series.n_pairs for series in pairs.series)])
    blocks = np.arange(n_blocks + 1) * pairs.n_pairs // n_blocks
    chunks = np.arange(part.start, part.stop, chunk_length(max(width, pairs.n_features)))
    damping = np.diag(np.r_[0, np.full(width, _DAMPING)])
    edges = np.unique(np.clip(np.r_[firsts, blocks, chunks], part.start, part.stop))

    def frames(series: Series, start: int, stop: int) -> np.ndarray:
        """They begin with the starts of these pairs, and finish with their ends."""
        before, after, shift = pairs.runs[series.before], pairs.runs[series.after], series.shift
        if 0 < shift < stop - start:  # they overlap
            return read_rows(before, slice(start, stop + shift))
        reads = ((before, slice(start, stop)), (after, slice(start + shift, stop + shift)))
        return np.concatenate([read_rows(*read) for read in reads])

    def products(chunk: int) -> np.ndarray:
        start, stop = edges[chunk : chunk + 2]
        owner = np.searchsorted(firsts, start, side="right") - 1
        found = functions(frames(pairs.series[owner], start - firsts[owner], stop - firsts[owner]))
        values = np.ones((len(found), 1 + width))
        values[:, 1:] = found
        first, second = weights[start:stop].T / 2
        shares, count = np.zeros(len(found)), stop - start
        shares[:count] = first
        shares[-count:] += second
        step = values[-count:] - values[:count]
        step *= np.sqrt(np.sqrt(first) * np.sqrt(second))[:, None]
        values *= np.sqrt(shares)[:, None]
        squares = values.T @ values
        return np.array([squares, squares - step.T @ step - squares[0, 0] * damping])

    sums = np.zeros((n_blocks, 2, width + 1, width + 1))
    found = parallel_map(products, range(len(edges) - 1), len(part) * max(width, pairs.n_features))
    for start, own in zip(edges, found, strict=False):
        sums[np.searchsorted(blocks, start, side="right") - 1] += own
    return Moments(sums)
