"""Reasons to doubt quantum levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranndy.method.basis import Hamiltonian
from ranndy.quantum.level_bounds import Levels
from ranndy.quantum.quadrature import Box

TOLERANCE = 1e-4
"""Of a state's kinetic energy, which no shift or singularity of the potential distorts."""
_DEGENERATE = 1e-9  # of the same: within one well, levels as close as this count as equal
_RIM = 0.025  # of the box, at each wall
_WELLS = 8  # the deepest are searched for a missed level
_PACKET_WIDTHS = 2.0 ** np.arange(0, 8, 0.5)  # in spacings of the nodes


@dataclass(frozen=True)
class LevelChecks:
    """`nodes` are those of `Box.gauss_nodes`, on which the levels' states are given."""

    levels: Levels
    nodes: Hamiltonian
    box: Box

    @cached_property
    def allowed(self) -> np.ndarray:
        """The error that each level may have without a warning."""
        kinetic = self.levels.energies - self.nodes.potential @ self.levels.states**2
        in_the_box = np.min(self.nodes.kinetic_factors * (np.pi / self.box.lengths) ** 2)
        return TOLERANCE * np.maximum(kinetic, in_the_box)

    @property
    def precise(self) -> bool:
        """Whether levels and tunnel splittings are so good that no other basis is worth a try."""
        errors, gaps = self.levels.errors, np.diff(self.levels.energies)
        rough = np.flatnonzero(errors[1:] + errors[:-1] > TOLERANCE * gaps)
        good = np.all(errors <= self.allowed) and not any(map(self._tunnels, rough))
        return bool(good) and self._missed_well() is None

    def doubts(self, table_errors: np.ndarray, *, walls_are_meant: bool) -> Iterator[str]:
        """`table_errors` is what the interpolation of a table adds to each level's error."""
        errors = self.levels.errors
        if np.any(errors > self.allowed):
            yield (
                f"The levels may be off by {errors.max():.2g} or more (see errors_). Use more "
                "points, a smaller domain or a wider basis. A singularity or a jump of the "
                "potential is resolved only on a wall, as in a radial equation."
            )
        if np.any(table_errors > self.allowed):
            yield (
                f"The potential's table is coarse, so the levels may be off by "
                f"{table_errors.max():.2g} (see errors_). Tabulate it more finely."
            )
        if np.all(np.maximum(errors, table_errors) <= self.allowed):  # else all is in doubt
            yield from self._unresolved_splittings(errors + table_errors)
        if (place := self._missed_well()) is not None:
            yield (
                f"A level is missing: the well near {np.round(place, 3).tolist()} holds a state "
                "below the highest that was found. Use more points there, or a smaller domain."
            )
        if not walls_are_meant and np.any(self._squeeze() > self.allowed):
            yield (
                "The states reach the edge of the points, where they are forced to vanish, so the "
                "levels are too high. Spread the points wider or, if walls are meant, give the "
                "domain."
            )

    def _unresolved_splittings(self, errors: np.ndarray) -> Iterator[str]:
        gaps, errors = np.diff(self.levels.energies), errors[1:] + errors[:-1]
        equal = gaps < _DEGENERATE / TOLERANCE * self.allowed[1:]
        pairs = [k for k in np.flatnonzero(gaps < errors) if not equal[k] or self._tunnels(k)]
        if pairs:
            yield (
                f"The splitting of levels {', '.join(f'{k} and {k + 1}' for k in pairs)} is "
                f"smaller than its error, {errors[pairs].max():.1g}. Take it as zero or unknown. "
                "Unless symmetry makes them equal, more points, a smaller domain or a finer table "
                "may resolve it."
            )

    @cached_property
    def _landscape(self) -> np.ndarray:
        return self.nodes.potential.reshape([len(np.unique(axis)) for axis in self.nodes.points.T])

    def _tunnels(self, level: np.integer) -> bool:
        """Whether a classical particle of this energy has several wells that it cannot leave."""
        from scipy.ndimage import label

        inside = self._landscape <= self.levels.energies[level]
        for axis in np.flatnonzero(~self.box.walled):  # a ring is cut where it is emptiest
            filled = np.moveaxis(inside, axis, 0).reshape(inside.shape[axis], -1).sum(axis=1)
            inside = np.roll(inside, -np.argmin(filled), axis)
        return bool(label(inside)[1] > 1)

    def _missed_well(self) -> np.ndarray | None:
        """Where a Gaussian packet, less the states found, has a lower energy than the last."""
        from scipy.ndimage import minimum_filter

        nodes, levels, landscape = self.nodes, self.levels, self._landscape
        minima = np.flatnonzero(landscape == minimum_filter(landscape, 3))
        spacing, roots = self.box.lengths / landscape.shape, np.sqrt(nodes.volumes)
        for centre in nodes.points[minima[np.argsort(nodes.potential[minima])[:_WELLS]]]:
            offsets = nodes.points - centre
            offsets -= ~self.box.walled * self.box.lengths * np.round(offsets / self.box.lengths)
            for width in _PACKET_WIDTHS[min(landscape.shape) > 8 * _PACKET_WIDTHS]:
                scaled = offsets / (width * spacing)
                bell = roots * np.exp(-np.sum(scaled**2, axis=1) / 2)
                bell /= np.linalg.norm(bell * nodes.window)
                slopes = nodes.window_gradient - nodes.window[:, None] * scaled / (width * spacing)
                packet = bell * nodes.window
                energy = bell**2 @ slopes**2 @ nodes.kinetic_factors + nodes.potential @ packet**2
                shares = (packet @ levels.states) ** 2
                highest = levels.energies[-1] - levels.errors[-1] - self.allowed[-1]
                rest = 1 - shares.sum()
                if rest > 0.5 and energy - shares @ levels.energies < rest * highest:
                    return np.asarray(centre)
        return None

    def _squeeze(self) -> np.ndarray:
        """About how far the walls raise each level: by its kinetic energy in the box's rim."""
        box, depths = self.box, _RIM * self.box.lengths
        rim = np.abs(self.nodes.points - box.limits.mean(axis=1)) > box.lengths / 2 - depths
        # A state that falls linearly to the wall has this energy per probability.
        energies = (rim & box.walled) @ (3 * self.nodes.kinetic_factors / depths**2)
        return np.asarray(energies @ self.levels.states**2)
