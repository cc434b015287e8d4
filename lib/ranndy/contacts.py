"""The closest distance between groups of atoms, the kernel behind contacts and distances.

Frames are handled in blocks, laid out so that the innermost loop runs over frames. That loop
then fills the vector registers, however few atoms a group has.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ranndy.compiled import kernel
from ranndy.parallel import parallel_map, slices

_BLOCK_FRAMES = 128
_TASK_FRAMES = 2 * _BLOCK_FRAMES
_TILE_FRAMES = 16  # transposed together, to fill one cache line
_TILE_PAIRS = 32  # written out together, likewise
_FAR = np.float32(1e30)
# How a pair is measured, if not with the shift that has its number.
_DIRECT, _NEAREST = -1, -2
_NO_SHIFTS = np.empty((0, 3, 0), dtype=np.float32)

Vector = tuple[float, float, float]


def closest_distances(
    xyz: np.ndarray,
    cells: np.ndarray | None,
    groups: Sequence[Sequence[int]],
    pairs: np.ndarray,
    images: tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]] | None = None,
) -> np.ndarray:
    """(frames, pairs) distances, each to its own nearest image in the reduced boxes `cells`.

    `images` chooses them instead. It holds the number of each pair's shift, or -1 for none, and a
    function from frames and boxes to the (shifts, 3, frames) that move a pair's first group.
    """
    xyz = np.ascontiguousarray(xyz, dtype=np.float32)
    atoms = np.concatenate(groups).astype(np.int64)
    starts = np.cumsum([0, *map(len, groups)], dtype=np.int64)
    pairs = np.ascontiguousarray(pairs, dtype=np.int64)
    usual = _DIRECT if cells is None else _NEAREST
    routes, shifts_of = images or (np.full(len(pairs), usual), lambda *_: _NO_SHIFTS)
    if cells is None:
        cells = np.ones((len(xyz), 3, 3), dtype=np.float32)
    skewed = bool(routes[0] == _NEAREST and np.tril(cells, -1).any())
    distances = np.empty((len(xyz), len(pairs)), dtype=np.float32)

    def fill(part: slice) -> None:
        shifts = shifts_of(xyz[part], cells[part])
        _fill(xyz[part], cells[part], atoms, starts, pairs, routes, shifts, skewed, distances[part])

    for _ in parallel_map(fill, slices(len(xyz), _TASK_FRAMES)):
        pass
    return distances


@kernel(fastmath=True)
def _fill(
    xyz: np.ndarray,
    boxes: np.ndarray,
    atoms: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    routes: np.ndarray,
    shifts: np.ndarray,
    skewed: bool,
    distances: np.ndarray,
) -> None:
    largest = 0
    for group in range(len(starts) - 1):
        largest = max(largest, starts[group + 1] - starts[group])
    for offset in range(0, len(xyz), _BLOCK_FRAMES):
        n_frames = min(_BLOCK_FRAMES, len(xyz) - offset)
        points = np.empty((len(atoms), 3, n_frames), dtype=np.float32)
        # The diagonal, its inverse, then the skews bx, cx and cy.
        cell = np.empty((9, n_frames), dtype=np.float32)
        finished = np.empty((_TILE_PAIRS, n_frames), dtype=np.float32)
        for frame in range(n_frames):
            box = boxes[offset + frame]
            for axis in range(3):
                cell[axis, frame] = box[axis, axis]
                cell[3 + axis, frame] = 1 / box[axis, axis]
            cell[6, frame], cell[7, frame], cell[8, frame] = box[1, 0], box[2, 0], box[2, 1]
        for tile in range(0, n_frames, _TILE_FRAMES):
            for place in range(len(atoms)):
                for frame in range(tile, min(tile + _TILE_FRAMES, n_frames)):
                    for axis in range(3):
                        points[place, axis, frame] = xyz[offset + frame, atoms[place], axis]
        half_width = cell[:3].min() / 2
        moved = np.empty((largest, 3, n_frames), dtype=np.float32)

        for pair in range(len(pairs)):
            first = points[starts[pairs[pair, 0]] : starts[pairs[pair, 0] + 1]]
            second = points[starts[pairs[pair, 1]] : starts[pairs[pair, 1] + 1]]
            best = finished[pair % _TILE_PAIRS]
            best[:] = _FAR
            route = routes[pair]
            if route != _NEAREST:
                if route != _DIRECT:
                    if (
                        pair == 0
                        or route != routes[pair - 1]
                        or pairs[pair, 0] != pairs[pair - 1, 0]
                    ):
                        _move(first, shifts[route], offset, moved)
                    first = moved[: len(first)]
                _open_space(first, second, best)
            elif not skewed:
                _rectangular(first, second, cell, best)
            else:
                _triclinic(first, second, cell, np.float32(0), np.float32(0), best)
                # Rounding finds any image within half the box. Beyond, a neighbour may be nearer.
                if best.max() > half_width * half_width:
                    for layer in range(-1, 2):
                        for row in range(-1, 2):
                            if layer or row:
                                steps = np.float32(layer), np.float32(row)
                                _triclinic(first, second, cell, steps[0], steps[1], best)
            for frame in range(n_frames):
                best[frame] = np.sqrt(best[frame])
            waiting = pair % _TILE_PAIRS + 1
            if waiting == _TILE_PAIRS or pair == len(pairs) - 1:
                for frame in range(n_frames):
                    written = distances[offset + frame, pair + 1 - waiting :]
                    for place in range(waiting):
                        written[place] = finished[place, frame]


@kernel(fastmath=True)
def _move(group: np.ndarray, shift: np.ndarray, offset: int, moved: np.ndarray) -> None:
    for atom in range(len(group)):
        for axis in range(3):
            along = shift[axis, offset:]
            for frame in range(moved.shape[2]):
                moved[atom, axis, frame] = group[atom, axis, frame] + along[frame]


@kernel(fastmath=True, inline="always")
def _apart(first: np.ndarray, a: int, second: np.ndarray, b: int, frame: int) -> Vector:
    return (
        first[a, 0, frame] - second[b, 0, frame],
        first[a, 1, frame] - second[b, 1, frame],
        first[a, 2, frame] - second[b, 2, frame],
    )


@kernel(fastmath=True, inline="always")
def _square(vector: Vector) -> float:
    x, y, z = vector
    return x * x + y * y + z * z


@kernel(fastmath=True, inline="always")
def _wrapped_square(vector: Vector, sides: Vector, inverses: Vector) -> float:
    x, y, z = vector
    x -= sides[0] * np.rint(x * inverses[0])
    y -= sides[1] * np.rint(y * inverses[1])
    z -= sides[2] * np.rint(z * inverses[2])
    return x * x + y * y + z * z


# The next two take two atoms of each group at a time (an odd last one twice), which halves the
# loads from memory.


@kernel(fastmath=True)
def _open_space(first: np.ndarray, second: np.ndarray, best: np.ndarray) -> None:
    for a in range(0, len(first), 2):
        next_a = min(a + 1, len(first) - 1)
        for b in range(0, len(second), 2):
            next_b = min(b + 1, len(second) - 1)
            for frame in range(len(best)):
                best[frame] = min(
                    _square(_apart(first, a, second, b, frame)),
                    _square(_apart(first, a, second, next_b, frame)),
                    _square(_apart(first, next_a, second, b, frame)),
                    _square(_apart(first, next_a, second, next_b, frame)),
                    best[frame],
                )


@kernel(fastmath=True)
def _rectangular(first: np.ndarray, second: np.ndarray, cell: np.ndarray, best: np.ndarray) -> None:
    for a in range(0, len(first), 2):
        next_a = min(a + 1, len(first) - 1)
        for b in range(0, len(second), 2):
            next_b = min(b + 1, len(second) - 1)
            for frame in range(len(best)):
                sides = cell[0, frame], cell[1, frame], cell[2, frame]
                inverses = cell[3, frame], cell[4, frame], cell[5, frame]
                best[frame] = min(
                    _wrapped_square(_apart(first, a, second, b, frame), sides, inverses),
                    _wrapped_square(_apart(first, a, second, next_b, frame), sides, inverses),
                    _wrapped_square(_apart(first, next_a, second, b, frame), sides, inverses),
                    _wrapped_square(_apart(first, next_a, second, next_b, frame), sides, inverses),
                    best[frame],
                )


@kernel(fastmath=True)
def _triclinic(
    first: np.ndarray,
    second: np.ndarray,
    cell: np.ndarray,
    layer: np.float32,
    row: np.float32,
    best: np.ndarray,
) -> None:
    """Try the image that lies `layer` steps along c and `row` along b from the rounded one."""
    for a in range(len(first)):
        for b in range(len(second)):
            for frame in range(len(best)):
                x, y, z = _apart(first, a, second, b, frame)
                along_c = np.rint(z * cell[5, frame]) + layer
                z -= along_c * cell[2, frame]
                y -= along_c * cell[8, frame]
                along_b = np.rint(y * cell[4, frame]) + row
                y -= along_b * cell[1, frame]
                x -= along_c * cell[7, frame] + along_b * cell[6, frame]
                x -= cell[0, frame] * np.rint(x * cell[3, frame])
                best[frame] = min(best[frame], x * x + y * y + z * z)
