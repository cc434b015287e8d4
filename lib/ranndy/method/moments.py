"""Sums of products of basis functions, accumulated in float64 a chunk at a time."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranndy.data.frames import Run, read_rows
from ranndy.method.pairs import Pairs
from ranndy.parallel import own_threads, parallel_map, slices

_BLOCK_BYTES = 2**28  # for all blocks together; a wide basis gets fewer
# With 256 functions, 30 blocks stay below the 32 MiB from which malloc maps fresh pages each time.
_MOST_BLOCKS, _FEWEST_BLOCKS = 30, 8


@dataclass(frozen=True)
class Moments:
    """`sums` is (..., 3, n, n): the sums over pairs of x x', x y' and y y'.

    Function 0 is the constant, so row 0 holds the count and the plain sums. Reversible moments
    count each pair in both directions, with half the weight, and leave out y y', which is x x'.
    Leading axes, if any, are blocks of consecutive pairs.
    """

    sums: np.ndarray

    @property
    def reversible(self) -> bool:
        return self.sums.shape[-3] == 2

    @property
    def xx(self) -> np.ndarray:
        return self.sums[..., 0, :, :]

    @property
    def xy(self) -> np.ndarray:
        return self.sums[..., 1, :, :]

    @property
    def yy(self) -> np.ndarray:
        return self.sums[..., 0 if self.reversible else 2, :, :]

    @property
    def count(self) -> np.ndarray:
        return self.xx[..., 0, 0].real

    def total(self) -> "Moments":
        return Moments(self.sums.sum(axis=0))

    def subset(self, rows: np.ndarray) -> "Moments":
        """The moments of some of the functions, the constant first."""
        return Moments(self.sums[..., rows, :][..., rows])

    def project(self, weights: np.ndarray) -> "Moments":
        """The moments of the combinations in the columns of `weights`, the constant first."""
        return Moments(weights.conj().T @ (self.sums @ weights))


def product_sums(x: np.ndarray, y: np.ndarray, out: np.ndarray, dtype: type = float) -> np.ndarray:
    """Write the `Moments.sums` of paired function values to `out`, (2 or 3, n + 1, n + 1)."""
    left: np.ndarray = np.empty_like(x, dtype, shape=(len(x), x.shape[1] + 1))
    right: np.ndarray = np.empty_like(left)
    if len(out) == 3:
        left[:, 0], left[:, 1:] = 1, x
        right[:, 0], right[:, 1:] = 1, y
        out[0], out[1], out[2] = left.T @ left, left.T @ right, right.T @ right
        return out
    # The sum and the difference need only symmetric products, at half the cost.
    # Forming them in float32 rounds no more than the forward pass did.
    left[:, 0], right[:, 0] = 2, 0
    np.add(y, x, out=left[:, 1:])
    np.subtract(y, x, out=right[:, 1:])
    out[0] = left.T @ left
    steps: np.ndarray = right.T @ right
    np.subtract(out[0], steps, out=out[1])
    out[0] += steps
    out *= 0.25
    return out


def _float32_sums(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Reversible `product_sums`, quickly. About their mean, values round with their variance."""
    sums, steps = x + y, y - x
    mean = np.full(len(x), 1 / len(x), np.float32) @ sums
    sums -= mean
    level = np.r_[1, mean / 2].astype(float)
    out[:] = np.outer(len(x) * level, level)
    spread, change = sums.T @ sums / 4, steps.T @ steps / 4
    out[:, 1:, 1:] += spread
    out[0, 1:, 1:] += change
    out[1, 1:, 1:] -= change
    return out


def moments_of(
    x: np.ndarray,
    y: np.ndarray,
    functions: Callable[[np.ndarray], np.ndarray] = np.asarray,
    width: int | None = None,
    *,
    reversible: bool,
    dtype: type = float,
) -> Moments:
    """The moments of values that are already in memory, or of `width` `functions` of them."""
    size = (width or x.shape[1]) + 1
    total = np.zeros((2 if reversible else 3, size, size))
    for rows in slices(len(x), max(1024, 2**17 // size)):
        total += product_sums(functions(x[rows]), functions(y[rows]), np.empty_like(total), dtype)
    return Moments(total)


def block_count(n_pairs: int, width: int, *, reversible: bool) -> tuple[int, int]:
    """Into how many blocks the pairs are cut, and the bytes that they and their solve need."""
    block_bytes = (2 if reversible else 3) * 8 * (width + 1) ** 2
    count = min(n_pairs, max(_FEWEST_BLOCKS, min(_MOST_BLOCKS, _BLOCK_BYTES // block_bytes)))
    return count, (count + 6) * block_bytes


def chunk_length(width: int) -> int:
    """Frames per chunk: few enough for the cache, and enough to keep BLAS busy."""
    return int(np.clip(2**19 // width, 512, 4096))


_Paired = dict[int, tuple[list[np.ndarray], list[np.ndarray]]]
"""Per block, the pieces of function values at the starts and at the ends of its pairs."""


class _Read(NamedTuple):
    """Frames to evaluate for a block. If they end pairs, the starts of those were read before."""

    run: Run
    rows: slice
    block: int
    starts_pairs: bool
    ends_pairs: bool
    opens_series: bool = False

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start


def _reads(pairs: Pairs, part: range, n_blocks: int, length: int) -> Iterator[_Read]:
    edges = [block * pairs.n_pairs // n_blocks for block in range(n_blocks + 1)]
    offset = 0
    for series in pairs.series:
        start, stop = max(part.start - offset, 0), min(part.stop - offset, series.n_pairs)
        before, after, shift = pairs.runs[series.before], pairs.runs[series.after], series.shift
        heads = slices(shift, length)
        while start < stop:
            block = bisect_right(edges, offset + start) - 1
            end = min(stop, start + length, edges[block + 1] - offset)
            for rows in heads if shift else slices(end - start, length):
                head = slice(start + rows.start, start + rows.stop)
                yield _Read(before, head, block, True, False, opens_series=rows.start == 0)
            yield _Read(after, slice(start + shift, end + shift), block, shift > 0, True)
            start, heads = end, []
        offset += series.n_pairs


def _batches(reads: Iterator[_Read], length: int) -> Iterator[list[_Read]]:
    """Neighbouring reads, evaluated in one call, so that short runs cost no more than long ones."""
    batch: list[_Read] = []
    rows = 0
    for read in reads:
        if batch and rows + read.length > length:
            yield batch
            batch, rows = [], 0
        batch.append(read)
        rows += read.length
    if batch:
        yield batch


def _join(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _pop_rows(waiting: deque[np.ndarray], count: int) -> Iterator[np.ndarray]:
    while count:
        oldest = waiting.popleft()
        if len(oldest) > count:
            waiting.appendleft(oldest[count:])
        yield oldest[:count]
        count -= min(count, len(oldest))


def accumulate(
    functions: Callable[[np.ndarray], np.ndarray],
    width: int,
    pairs: Pairs,
    *,
    reversible: bool,
    n_blocks: int,
    part: range | None = None,
    progress: Callable[[int, int], None] | None = None,
    widest: float = np.inf,
    float32: bool = False,
) -> Moments:
    """Moments per block of all pairs, or of a `part` of them. The parts' moments add up.

    Each frame is evaluated once. Its values wait one lag for their partner and are then dropped.
    `widest` is the most numbers that `functions` holds per frame, if that is known.
    With `float32`, each chunk's products round to about 1e-7 of the functions' variance.
    """
    part = range(pairs.n_pairs) if part is None else part
    shape = (2 if reversible else 3, width + 1, width + 1)
    sums, length = np.zeros((n_blocks, *shape)), chunk_length(max(width, pairs.n_features))
    waiting: deque[np.ndarray] = deque()
    sums_of = _float32_sums if float32 and reversible else product_sums

    def evaluate(batch: list[_Read]) -> tuple[list[_Read], np.ndarray]:
        return batch, functions(_join([read_rows(read.run, read.rows) for read in batch]))

    def pair_up(evaluated: tuple[list[_Read], np.ndarray]) -> _Paired:
        batch, rest = evaluated
        paired: _Paired = {}
        for read in batch:
            values, rest = rest[: read.length], rest[read.length :]
            if read.opens_series:
                waiting.clear()
            if read.starts_pairs:
                waiting.append(values)
            if read.ends_pairs:
                starts, ends = paired.setdefault(read.block, ([], []))
                starts += _pop_rows(waiting, len(values))
                ends.append(values)
        return paired

    def multiply(paired: _Paired) -> dict[int, np.ndarray]:
        return {
            block: sums_of(_join(starts), _join(ends), np.empty(shape))
            for block, (starts, ends) in paired.items()
        }

    with own_threads():
        batches, numbers = (
            _batches(_reads(pairs, part, n_blocks, length), length),
            len(part) * widest,
        )
        evaluated = parallel_map(evaluate, batches, numbers)
        for products in parallel_map(multiply, map(pair_up, evaluated), numbers):
            for block, own in products.items():
                sums[block] += own
            if progress and products:
                progress(round(Moments(sums).count.sum()), len(part))
    return Moments(sums)
