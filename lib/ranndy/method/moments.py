"""The moments C00 = E[psi(x) psi(x)'], C01 = E[psi(x) psi(y)'] and C11, as sums over pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ranndy.data.frames import join
from ranndy.data.reweighting import reweighted_sums
from ranndy.data.streaming import Chunk, Pairs, paired_values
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
    # NumPy mirrors each product, which is slow where rows lie a power of two apart.
    spread, change = np.empty((2, len(mean), len(mean) | 1), np.float32)[..., : len(mean)]
    np.matmul(sums.T, sums, out=spread)
    np.matmul(steps.T, steps, out=change)
    np.outer(len(x) * level, level, out=out[0])
    out[0, 1:, 1:] += spread / 4
    out[1] = out[0]
    out[:, 1:, 1:] += [change / 4, change / -4]  # in float64, or a slow decay would lose its digits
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

    `widest` is the most numbers that `functions` holds per frame, if that is known.
    With `float32`, each chunk's products round to about 1e-7 of the functions' variance.
    """
    part = range(pairs.n_pairs) if part is None else part
    shape, numbers = (2 if reversible else 3, width + 1, width + 1), len(part) * widest
    sums = np.zeros((n_blocks, *shape))

    def sums_of(chunk: Chunk) -> np.ndarray:
        x, y = join(chunk.starts), join(chunk.ends)
        if pairs.weights is not None:
            return reweighted_sums(x, y, pairs.weights[chunk.first_pair :][: len(x)])
        return (_float32_sums if float32 and reversible else product_sums)(x, y, np.empty(shape))

    def multiply(chunks: list[Chunk]) -> dict[int, np.ndarray]:
        return {chunk.block: sums_of(chunk) for chunk in chunks}

    with own_threads():
        batches = paired_values(functions, width, pairs, part, n_blocks, numbers)
        for products in parallel_map(multiply, batches, numbers):
            for block, block_sums in products.items():
                sums[block] += block_sums
            if progress and products:
                progress(round(Moments(sums).count.sum()), len(part))
    return Moments(sums)
