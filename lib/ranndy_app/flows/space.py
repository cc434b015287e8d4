"""Where particles move: a plane or a volume, perhaps with periodic axes, or the Earth's surface."""

import math
from dataclasses import dataclass

import numpy as np

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    periods: tuple[float | None, ...]
    sphere: bool = False
    """The axes are longitude and latitude, in degrees."""
    unit: str | None = None
    """Of distances."""

    @classmethod
    def earth(cls) -> "Space":
        return cls(("lon", "lat"), (360.0, None), sphere=True, unit="km")

    def ball(self, radius: np.ndarray | float) -> np.ndarray | float:
        """The area or the volume within a short distance."""
        half = len(self.names) / 2
        return math.pi**half / math.gamma(half + 1) * radius ** len(self.names)

    def radius(self, volume: float) -> float:
        """Of the disc or ball of this size."""
        return (volume / float(self.ball(1.0))) ** (1 / len(self.names))

    def offsets(self, positions: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The short way round, and by the chord on the sphere."""
        if self.sphere:
            return self.embed(positions) - self.embed(point)
        return self.wrap(positions, point) - point

    def distances(self, positions: np.ndarray, point: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.offsets(positions, point), axis=-1)

    def embed(self, positions: np.ndarray) -> np.ndarray:
        """Points with no seam, whose short distances are the true ones."""
        columns = list(np.moveaxis(np.asarray(positions, dtype=float), -1, 0))
        if self.sphere:
            lon, lat = np.radians(columns)
            unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            return EARTH_RADIUS_KM * np.stack(unit, axis=-1)
        embedded = []
        for column, period in zip(columns, self.periods, strict=True):
            if period:
                radius = period / (2 * np.pi)
                embedded += [radius * np.cos(column / radius), radius * np.sin(column / radius)]
            else:
                embedded.append(column)
        return np.stack(embedded, axis=-1)

    def centre(self, positions: np.ndarray) -> np.ndarray:
        """The mean of (n, axes) positions, up to whole periods."""
        if self.sphere:
            mean = self.embed(positions).mean(axis=0)
            return np.degrees(np.arctan2(mean[1:], [mean[0], np.hypot(*mean[:2])]))
        centre = positions.mean(axis=0, dtype=float)
        for axis, period in enumerate(self.periods):
            if period:
                phases = np.exp(2j * np.pi * positions[:, axis] / period)
                centre[axis] = np.angle(phases.mean()) * period / (2 * np.pi)
        return centre

    def wrap(self, positions: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """The same places, within half a period of `middle`."""
        periods = np.array([period or 0 for period in self.periods])
        return positions - periods * np.round((positions - middle) / np.where(periods, periods, 1))
