"""Pairs of frames that stay on disk, and are read as a sample or a chunk at a time."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranndy.data.frames import Columns, Run, join, read_rows, take_rows
from ranndy.data.statistics import Statistics, measure
from ranndy.parallel import parallel_map, slices


@dataclass(frozen=True)
class Segment:
    """Pair t joins frame t of run `before` with frame t + `shift` of run `after`."""

    before: int
    after: int
    shift: int
    n_pairs: int


@dataclass(frozen=True)
class PairSample:
    """Pairs held in memory, in time order: pair i is (frames[first[i]], frames[second[i]])."""

    frames: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True)
class Pairs:
    runs: list[Run]
    names: list[str]
    segments: list[Segment]
    weights: np.ndarray | None = None
    """(pairs, 2): the equilibrium weights of both frames, with a mean of 1. None if all equal."""
    columns: Columns = None

    @cached_property
    def n_pairs(self) -> int:
        return sum(segment.n_pairs for segment in self.segments)

    @property
    def n_features(self) -> int:
        return self.runs[0].shape[1]

    @cached_property
    def statistics(self) -> Statistics:
        return measure(self.runs, self.names)

    def sample(
        self, encode: Callable[[np.ndarray], np.ndarray], max_pairs: int | None = None
    ) -> PairSample:
        """All pairs, or at most `max_pairs` spread evenly over the data, with encoded frames."""
        starts = np.cumsum([0, *map(len, self.runs)])
        ends = np.cumsum([segment.n_pairs for segment in self.segments])
        count = min(max_pairs or self.n_pairs, self.n_pairs)
        chosen = np.arange(count) * self.n_pairs // count
        owner = np.searchsorted(ends, chosen, side="right")
        time = chosen - np.r_[0, ends][owner]
        first = time + np.array([starts[s.before] for s in self.segments])[owner]
        second = time + np.array([starts[s.after] + s.shift for s in self.segments])[owner]
        # Asking for the indices too selects a merge sort, which is quick on two rising halves.
        needed, _, position = np.unique(np.r_[first, second], True, True)
        return PairSample(take_rows(self.runs, needed, encode), position[:count], position[count:])


class Chunk(NamedTuple):
    """Pieces of function values at the starts and ends of consecutive pairs in one block."""

    block: int
    first_pair: int
    starts: list[np.ndarray]
    ends: list[np.ndarray]


class _Read(NamedTuple):
    """Frames to evaluate for a block. If they end pairs, the starts of those were read before."""

    run: Run
    rows: slice
    block: int
    starts_pairs: bool
    ends_pairs: bool
    opens_segment: bool = False

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start


def _reads(pairs: Pairs, part: range, n_blocks: int, length: int) -> Iterator[_Read]:
    edges = [block * pairs.n_pairs // n_blocks for block in range(n_blocks + 1)]
    offset = 0
    for segment in pairs.segments:
        start, stop = max(part.start - offset, 0), min(part.stop - offset, segment.n_pairs)
        before, after, shift = pairs.runs[segment.before], pairs.runs[segment.after], segment.shift
        heads = slices(shift, length)
        while start < stop:
            block = bisect_right(edges, offset + start) - 1
            end = min(stop, start + length, edges[block + 1] - offset)
            for rows in heads if shift else slices(end - start, length):
                head = slice(start + rows.start, start + rows.stop)
                yield _Read(before, head, block, True, False, opens_segment=rows.start == 0)
            yield _Read(after, slice(start + shift, end + shift), block, shift > 0, True)
            start, heads = end, []
        offset += segment.n_pairs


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


def _pop_rows(waiting: deque[np.ndarray], count: int) -> Iterator[np.ndarray]:
    while count:
        oldest = waiting.popleft()
        if len(oldest) > count:
            waiting.appendleft(oldest[count:])
        yield oldest[:count]
        count -= min(count, len(oldest))


def paired_values(
    functions: Callable[[np.ndarray], np.ndarray],
    width: int,
    pairs: Pairs,
    part: range,
    n_blocks: int,
    numbers: float,
) -> Iterator[list[Chunk]]:
    """The values of `width` functions for a `part` of the pairs, a batch of reads at a time.

    Each frame is evaluated once. Its values wait one lag for their partner and are then dropped.
    """
    # Few enough frames for the cache, and enough to keep BLAS busy.
    length = int(np.clip(2**19 // max(width, pairs.n_features), 512, 4096))
    waiting: deque[np.ndarray] = deque()
    next_pair = part.start

    def evaluate(batch: list[_Read]) -> tuple[list[_Read], np.ndarray]:
        return batch, functions(join([read_rows(read.run, read.rows) for read in batch]))

    batches = _batches(_reads(pairs, part, n_blocks, length), length)
    for batch, rest in parallel_map(evaluate, batches, numbers):
        chunks: dict[int, Chunk] = {}
        for read in batch:
            values, rest = rest[: read.length], rest[read.length :]
            if read.opens_segment:
                waiting.clear()
            if read.starts_pairs:
                waiting.append(values)
            if read.ends_pairs:
                chunk = chunks.setdefault(read.block, Chunk(read.block, next_pair, [], []))
                chunk.starts.extend(_pop_rows(waiting, len(values)))
                chunk.ends.append(values)
                next_pair += len(values)
        yield list(chunks.values())
