"""What gives the frames of a biased run their weights, and where it was read."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ranndy_app.biased.mbar import Restraints
from ranndy_app.biased.umbrella import Windows
from ranndy_app.inputs.row_matching import Paired, spacing_of


@dataclass(frozen=True)
class Bias:
    paired: list[Paired]
    """Their frames follow each other as in the runs."""
    starts: np.ndarray
    """The first frame of each independent run, and then the number of frames."""
    columns: list[str]
    thermal_energy: float | None = None
    """None for weights that were computed elsewhere."""
    energy_unit: str | None = None
    adaptive: bool = False
    """Whether its components show a bias that is built during the run, and made to converge."""
    restraints: Restraints | None = None
    """One for each of the `paired` tables, if those are umbrella windows."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def _values(self) -> np.ndarray:
        return np.vstack([own.at_frames(own.values) for own in self.paired])

    @property
    def energies(self) -> np.ndarray:
        """Per frame of all runs, in kT. NaN where it is not known."""
        return self._values[:, 0]

    @property
    def spacing(self) -> int:
        """Frames from one known energy to the next."""
        return spacing_of(np.flatnonzero(~np.isnan(self.energies)))

    @cached_property
    def windows(self) -> Windows | None:
        if not self.restraints:
            return None
        known = np.flatnonzero(~np.isnan(self.energies))
        ends = np.cumsum([len(own.rows) for own in self.paired])
        members = np.split(known, np.searchsorted(known, ends[:-1]))
        return Windows(self.restraints, self._values, members)

    def of_frames(self, kept: np.ndarray) -> "Bias":
        """The bias of just the `kept` ones."""
        masks = np.split(kept, np.cumsum([len(own.rows) for own in self.paired])[:-1])
        paired = [
            replace(own, rows=own.rows[m], by_time=None if own.by_time is None else own.by_time[m])
            for own, m in zip(self.paired, masks, strict=True)
        ]
        starts = np.unique(np.r_[0, np.cumsum(kept)][self.starts])
        return replace(self, paired=paired, starts=starts)
