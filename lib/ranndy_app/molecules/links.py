"""Which residues are bonded: by the file's bonds, else by its geometry, else by its labels."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from mdtraj.core.topology import Residue

from ranndy_app.molecules.names import END_CAPS, START_CAPS, TERMINAL_OXYGENS, TRACE_ATOMS

_BACKBONE_LINKS = (("C", "N"), ("O3'", "P"))
# Bonds inside a residue, which show whether the coordinates are those of real molecules.
_YARDSTICKS = (("N", "CA"), ("CA", "C"), ("C5'", "C4'"), ("C4'", "C3'"), ("C3'", "O3'"))
_YARDSTICK_NM = (0.095, 0.215)  # around their true lengths of 0.14 to 0.155
_USUAL_SHARE = 0.85  # of them must lie there; a poor model has a few that do not
_WOBBLES = 5  # standard deviations by which a bond may be longer than usual
_BEAD_STRETCH = (1.15, 1.25)  # alpha carbons that only touch are 1.2 bonds or more apart
_COVALENT_NM = 0.2  # between heavy atoms; those that only touch are 0.25 or more apart
_TORN_NM = 0.5  # a bond this long was cut by a box that the file does not give
_LONGEST_BEAD_BOND_NM = 0.8  # from phosphorus to phosphorus
_FEWEST_BEAD_BONDS = 4  # to learn their usual length from
_LARGEST_SEARCH = 1_000_000  # pairs of atoms

Bond = tuple[int, int]


@dataclass(frozen=True)
class Frame:
    xyz: np.ndarray  # (atoms, 3) in nm
    box: np.ndarray | None

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between the atoms of two arrays that broadcast, across the box where that is shorter."""
        apart = self.xyz[first] - self.xyz[second]
        direct = np.linalg.norm(apart, axis=-1)
        if self.box is None:
            return direct
        apart -= np.rint(apart @ np.linalg.inv(self.box)) @ self.box
        return np.minimum(direct, np.linalg.norm(apart, axis=-1))

    def lengths(self, bonds: list[Bond]) -> np.ndarray:
        return self.distances(*np.array(bonds, dtype=int).reshape(-1, 2).T)

    def covalent(self, first: list[int], second: list[int]) -> list[Bond]:
        """The bonds from one set of heavy atoms to later atoms of another."""
        if len(first) * len(second) > _LARGEST_SEARCH:
            return []
        lengths = self.distances(np.array(first)[:, None], np.array(second))
        close = np.argwhere((lengths < _COVALENT_NM) & (lengths > _COVALENT_NM / 2))
        return [(first[a], second[b]) for a, b in close if first[a] < second[b]]


@dataclass(frozen=True)
class Unit:
    """A residue that may be linked to others."""

    residue: Residue
    heavy: list[int]
    named: dict[str, int]
    in_polymer: bool


@dataclass
class Links:
    bonds: list[Bond] = field(default_factory=list)
    # Residues that are in one chain with the residue before, though no bond is known.
    bridged: list[int] = field(default_factory=list)
    # Of those, the ones with no residue missing in between.
    adjacent: list[int] = field(default_factory=list)


class BondQuality(NamedTuple):
    """What the lengths of known bonds say about a frame."""

    intact: bool  # no box that the file lacks has cut them
    physical: bool  # they are those of real molecules, and not of a sketch
    scatter: float  # in nm


def bond_quality(units: list[Unit], frame: Frame) -> BondQuality:
    lengths = frame.lengths([b for unit in units for b in _named(unit, unit, _YARDSTICKS)])
    if len(lengths) == 0:
        return BondQuality(True, True, 0.0)
    intact = bool(lengths.max() < _TORN_NM)
    usual = (lengths > _YARDSTICK_NM[0]) & (lengths < _YARDSTICK_NM[1])
    return BondQuality(intact, intact and bool(usual.mean() > _USUAL_SHARE), float(lengths.std()))


def infer_links(units: list[Unit], listed: list[Bond], frame: Frame | None) -> Links:
    """Links between neighbours in the file, beside the `listed` bonds that the frame bears out."""
    neighbours = [(a, b) for a, b in pairwise(units) if b.residue.index == a.residue.index + 1]
    labelled = _labelled(neighbours)
    backbones = [
        _named(a, b, _BACKBONE_LINKS)[:1] if a.in_polymer and b.in_polymer else []
        for a, b in neighbours
    ]
    measured = {} if frame is None else _by_geometry(units, neighbours, backbones, labelled, frame)
    # Programs write a bond from each C to the next N by name, whether it exists or not.
    by_name = {bond for bonds in backbones for bond in bonds}
    links = Links([bond for bond in listed if bond not in by_name])
    for place, (first, second) in enumerate(neighbours):
        before, after = first.residue, second.residue
        if place in measured:
            links.bonds += measured[place]
        elif labelled[place]:
            links.bridged.append(after.index)
            capped = before.name in START_CAPS or after.name in END_CAPS
            if capped or after.resSeq - before.resSeq <= 1:
                links.adjacent.append(after.index)
                links.bonds += backbones[place]
    return links


def _by_geometry(
    units: list[Unit],
    neighbours: list[tuple[Unit, Unit]],
    backbones: list[list[Bond]],
    labelled: list[bool],
    frame: Frame,
) -> dict[int, list[Bond]]:
    """The bonds, or none, of each pair of neighbours about which the frame tells."""
    seen = bond_quality(units, frame)
    measured: dict[int, list[Bond]] = {}
    beads: dict[str, dict[int, Bond]] = defaultdict(dict)
    for place, (before, after) in enumerate(neighbours):
        length = frame.lengths(backbones[place])[0] if backbones[place] else None
        if not seen.physical:
            if seen.intact and length and length > _TORN_NM:
                measured[place] = []
        elif length and length < _COVALENT_NM + _WOBBLES * seen.scatter:
            measured[place] = backbones[place]
        elif trace := _shared_bead(before, after):
            beads[trace][place] = before.named[trace], after.named[trace]
        else:  # a side chain may take the backbone's place, as in glutathione
            ends = [end for _, end in backbones[place]] or after.heavy
            measured[place] = frame.covalent(before.heavy, ends)

    for candidates in beads.values():
        lengths = frame.lengths(list(candidates.values()))
        usual = np.median(lengths)
        spread = _WOBBLES * 1.5 * np.median(np.abs(lengths - usual))  # 1.5: as for a Gaussian
        # Every tenth alpha carbon, say, has no usual length to go by.
        if len(lengths) >= _FEWEST_BEAD_BONDS and spread < usual < _LONGEST_BEAD_BOND_NM:
            # Beads that only touch can be nearly as close as bonded ones: there, labels tip it.
            tight, loose = _BEAD_STRETCH[0] * usual, max(_BEAD_STRETCH[1] * usual, usual + spread)
            for (place, bond), apart in zip(candidates.items(), lengths, strict=True):
                measured[place] = [bond] if apart < (loose if labelled[place] else tight) else []
    return measured


def _shared_bead(first: Unit, second: Unit) -> str | None:
    """The name of the bead that traces the chain, if both residues are coarse-grained."""
    if not all(unit.in_polymer and not _named(unit, unit, _YARDSTICKS) for unit in (first, second)):
        return None
    return next((n for n in TRACE_ATOMS if n in first.named and n in second.named), None)


def _named(first: Unit, second: Unit, pairs: tuple[tuple[str, str], ...]) -> list[Bond]:
    return [
        (first.named[a], second.named[b])
        for a, b in pairs
        if a in first.named and b in second.named
    ]


def _labelled(neighbours: list[tuple[Unit, Unit]]) -> list[bool]:
    """Whether chain names, residue numbers and terminal atoms put each pair in one polymer."""

    def continues(first: Unit, second: Unit) -> bool:
        before, after = first.residue, second.residue
        restarts = after.resSeq < before.resSeq and before.resSeq not in (9_999, 99_999)
        return not (
            before.chain is not after.chain
            or before.segment_id != after.segment_id
            or before.name in END_CAPS
            or after.name in START_CAPS
            or ({"CA", "C"} <= first.named.keys() and TERMINAL_OXYGENS & first.named.keys())
            or (restarts and not (after.chain.chain_id or "").strip())
        )

    possible = [continues(*pair) for pair in neighbours]
    in_polymer = {unit.residue.index for pair in neighbours for unit in pair if unit.in_polymer}
    open_to = {
        after.residue.index for (_, after), ok in zip(neighbours, possible, strict=True) if ok
    }
    # An unknown residue inside a chain, such as a chromophore, is a link of that chain.
    in_polymer |= {r for r in open_to if r + 1 in open_to and {r - 1, r + 1} <= in_polymer}
    return [
        ok and {before.residue.index, after.residue.index} <= in_polymer
        for (before, after), ok in zip(neighbours, possible, strict=True)
    ]
