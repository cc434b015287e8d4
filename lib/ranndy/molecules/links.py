"""Which residues are bonded: by the file's bonds, else by its geometry, else by its labels."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from mdtraj.core.topology import Residue

from ranndy.molecules.names import END_CAPS, START_CAPS, TERMINAL_OXYGENS, TRACE_ATOMS

_BACKBONE_LINKS = (("C", "N"), ("O3'", "P"))
# Bonds inside a residue, which show whether the coordinates are those of real molecules.
_YARDSTICKS = (("N", "CA"), ("CA", "C"), ("C5'", "C4'"), ("C4'", "C3'"), ("C3'", "O3'"))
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


def physical(units: list[Unit], frame: Frame) -> float | None:
    """The scatter of known bonds' lengths in nm, or None if the frame shows no real molecules."""
    lengths = frame.lengths([b for unit in units for b in _named(unit, unit, _YARDSTICKS)])
    if len(lengths) == 0:
        return 0.0
    usual = np.abs(lengths - 0.155) < 0.06
    return float(lengths.std()) if usual.mean() > 0.85 and lengths.max() < _TORN_NM else None


def infer_links(units: list[Unit], listed: list[Bond], frame: Frame | None) -> Links:
    """Links between neighbours in the file, beside the `listed` bonds that the frame bears out."""
    scatter = None if frame is None else physical(units, frame)
    neighbours = [
        (before, after)
        for before, after in pairwise(units)
        if after.residue.index == before.residue.index + 1
    ]
    labelled = _labelled(neighbours)
    links, judged = Links(), set()
    beads: dict[str, list[tuple[int, Bond]]] = {}

    def trust_labels(place: int, bonds: list[Bond]) -> None:
        before, after = (unit.residue for unit in neighbours[place])
        if labelled[place]:
            links.bridged.append(after.index)
            capped = before.name in START_CAPS or after.name in END_CAPS
            if capped or after.resSeq - before.resSeq <= 1:
                links.adjacent.append(after.index)
                links.bonds += bonds

    for place, (before, after) in enumerate(neighbours):
        polymer = before.in_polymer and after.in_polymer
        backbone = _named(before, after, _BACKBONE_LINKS) if polymer else []
        trace = next((n for n in TRACE_ATOMS if n in before.named and n in after.named), None)
        judged.update(backbone)
        if frame is None or scatter is None:
            trust_labels(place, backbone)
        elif backbone and frame.lengths(backbone)[0] < _COVALENT_NM + 5 * scatter:
            links.bonds.append(backbone[0])
        elif polymer and trace and not backbone:
            beads.setdefault(trace, []).append((place, (before.named[trace], after.named[trace])))
        else:
            links.bonds += frame.covalent(before.heavy, after.heavy)

    for candidates in beads.values():
        assert frame is not None
        lengths = frame.lengths([bond for _, bond in candidates])
        usual = np.median(lengths)
        scatter = 1.5 * np.median(np.abs(lengths - usual))
        # Every tenth alpha carbon, say, has no usual length to go by.
        telling = len(lengths) >= _FEWEST_BEAD_BONDS and 5 * scatter < usual < _LONGEST_BEAD_BOND_NM
        for (place, bond), length in zip(candidates, lengths, strict=True):
            # Beads that only touch can be nearly as close as bonded ones: there, labels tip it.
            slack = max(0.25 * usual, 5 * scatter) if labelled[place] else 0.15 * usual
            if not telling:
                trust_labels(place, [])
            elif length < usual + slack:
                links.bonds.append(bond)
    # Programs write a bond from each C to the next N by name, whether it exists or not.
    links.bonds += [bond for bond in listed if bond not in judged]
    return links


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
