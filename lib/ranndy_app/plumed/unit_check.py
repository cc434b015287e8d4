"""A check of the unit of length, for an exported file: PLUMED cannot be asked which it uses."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ranndy_app.molecules.trajectories.reader import Frames
from ranndy_app.molecules.whole import Skeleton
from ranndy_app.plumed.script import PREFIX, Script

PER_NM = {"nm": 1, "A": 10}
"""By the names in PLUMED's UNITS."""
_SLACK = 3  # half way from one unit to the other, and far beyond what a bond stretches
_STEADY = 1.5  # a bond's longest over its shortest; neighbours in a file can vary by more
_STRIDE = 100


class Ruler(NamedTuple):
    """Two atoms of the full topology, and their distance in nm."""

    atoms: list[int]
    length: float

    def write_check(self, script: Script, unit: str) -> None:
        # The label is all that PLUMED prints when it stops, so it has to be the message.
        label, length = f"{PREFIX}length_unit_must_be_{unit}", self.length * PER_NM[unit]
        script.comment(
            f"This bond is {length:.3g} {unit} long. If PLUMED finds otherwise, it stops: export "
            "again with the --length-unit of your UNITS line, and check the order of the atoms."
        )
        script.lines += [
            f"{label}: DISTANCE ATOMS={self.atoms[0] + 1},{self.atoms[1] + 1}",
            f"COMMITTOR ARG={label} STRIDE={_STRIDE} BASIN_LL1=0 BASIN_UL1={length / _SLACK:.3g} "
            f"BASIN_LL2={length * _SLACK:.3g} BASIN_UL2=1e30",
        ]


def steadiest_bond(skeleton: Skeleton, parts: Iterable[Frames]) -> Ruler | None:
    """The link of the skeleton whose length varies least in these frames, if any is a bond."""
    measured = []
    for frames in parts:
        skeleton.make_whole(frames.xyz, frames.boxes)
        first, second = (frames.xyz[:, ends] for ends in skeleton.links.T)
        measured.append(np.linalg.norm(first - second, axis=2))
    lengths = np.concatenate(measured)
    steady = np.flatnonzero(lengths.max(axis=0) < _STEADY * lengths.min(axis=0))
    if not len(steady):
        return None
    best = steady[np.argmin(lengths[:, steady].std(axis=0) / lengths[:, steady].mean(axis=0))]
    return Ruler(skeleton.atoms[skeleton.links[best]].tolist(), float(lengths[:, best].mean()))
