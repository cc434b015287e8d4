"""The first step of every basis: inputs become numbers without units."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ranndy.checks import positive_number
from ranndy.data.statistics import Statistics
from ranndy.errors import InputError

_SMALL_OFFSET = 100  # in standard deviations; rounding such a centre moves it by under 1e-5 of one
_FEW = 16  # NumPy is faster along columns than along rows as short as this


@dataclass(frozen=True)
class Encoder:
    """z = (x - centre) * factor. A periodic input gives its cosine in place, and a sine at the end.

    Both are multiplied by sqrt(2), for unit variance around the circle.
    """

    centre: np.ndarray
    factor: np.ndarray
    periodic: np.ndarray

    @classmethod
    def fit(
        cls, statistics: Statistics, periods: Mapping[int, float] | None, *, scale: bool = True
    ) -> "Encoder":
        varies = statistics.deviation > 0
        centre = statistics.mean.copy() if scale else np.zeros(len(varies))
        factor = varies / np.where(varies & scale, statistics.deviation, 1)
        periods = {} if periods is None else periods
        if not isinstance(periods, Mapping) or not all(
            isinstance(column, Integral) and 0 <= column < len(centre) for column in periods
        ):
            raise InputError(
                f"periodic is {periods!r}. Map columns from 0 to {len(centre) - 1} to their "
                "periods, such as {0: 6.283}."
            )
        for column, period in periods.items():
            centre[column] = 0
            factor[column] = varies[column] * 2 * np.pi / positive_number("A period", period)
        return cls(centre, factor, np.array(sorted(periods), dtype=int))

    @property
    def width(self) -> int:
        return len(self.centre) + len(self.periodic)

    def __call__(self, x: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        # Centring comes before rounding to float32, so that a large offset costs no digits.
        rounded = x.dtype == dtype and np.abs(self.centre * self.factor).max() < _SMALL_OFFSET
        precision = dtype if rounded else np.float64
        z = np.subtract(x, self.centre.astype(precision), order="F" if x.shape[1] < _FEW else "K")
        z *= self.factor.astype(precision)
        if len(self.periodic):
            angles = z[:, self.periodic]
            z[:, self.periodic] = np.sqrt(2) * np.cos(angles)
            z = np.hstack([z, np.sqrt(2) * np.sin(angles)])
        return z.astype(dtype, copy=False)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z (m, width), and its first and second derivative along each input (m, inputs, width)."""
        z = self(x, np.float64)
        n_inputs = len(self.centre)
        first = np.tile(np.eye(n_inputs, self.width) * self.factor[:, None], (len(x), 1, 1))
        second = np.zeros_like(first)
        for sine, column in enumerate(self.periodic, start=n_inputs):
            rate = self.factor[column]
            first[:, column, column] = -rate * z[:, sine]
            first[:, column, sine] = rate * z[:, column]
            second[:, column, [column, sine]] = -(rate**2) * z[:, [column, sine]]
        return z, first, second
