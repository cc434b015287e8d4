"""Native C-alpha structures of the two protein stand-ins, built from ideal geometry, in nm.

"hairpin" is two strands of four residues and a turn. "fold" is two hairpins that form one
four-stranded sheet, joined by a helix that lies across it. Neither is a real protein.
"""

from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ranndy.errors import InputError

NAMES = ("hairpin", "fold")
BOND_LENGTH = 0.38

_STRAND_RISE = 0.33
_STRAND_SPACING = 0.48
_HELIX_RISE = 0.15
_HELIX_TURN = np.radians(100.0)
_LOOP_ANGLE = np.radians(105.0)
_LOOP_CLEARANCE = 0.52


def native_structure(name: str) -> np.ndarray:
    """The centred C-alpha positions of "hairpin" (10, 3) or "fold" (56, 3), in nm."""
    if not isinstance(name, str) or name not in NAMES:
        raise InputError(f"There is no stand-in called {name!r}; choose 'hairpin' or 'fold'.")
    return _built(name).copy()


@cache
def _built(name: str) -> np.ndarray:
    positions = _hairpin() if name == "hairpin" else _fold()
    return positions - positions.mean(axis=0)


def _hairpin() -> np.ndarray:
    first, second = (_strand(4, row, twist=20.0) for row in (-0.5, 0.5))
    return _join([first, second[::-1]], loops=[(2, (1, 0, 1))])


def _fold() -> np.ndarray:
    # Across the sheet the strands lie in the order 2, 1, 4, 3, so the chain's ends pair up.
    second, first, fourth, third = (_strand(8, row, twist=12.0) for row in (-1.5, -0.5, 0.5, 1.5))
    across_sheet = Rotation.from_euler("z", 20.0, degrees=True)
    helix = across_sheet.apply(_helix(14)) + np.array([0.0, 0.0, 0.85])
    return _join(
        [first, second[::-1], helix, third[::-1], fourth],
        loops=[(2, (1, 0, 1)), (3, (-1, 0, 0)), (3, (1, 0, 0)), (2, (-1, 0, -1))],
    )


def _strand(length: int, row: float, twist: float) -> np.ndarray:
    """A pleated strand along x, in a sheet that twists by `twist` degrees from row to row."""
    index = np.arange(length)
    pleat = 0.5 * np.sqrt(BOND_LENGTH**2 - _STRAND_RISE**2) * (-1.0) ** index
    along = _STRAND_RISE * (index - index.mean())
    flat = np.column_stack([along, np.full(length, row * _STRAND_SPACING), pleat])
    return Rotation.from_euler("y", -twist * row, degrees=True).apply(flat)


def _helix(length: int) -> np.ndarray:
    """A right-handed alpha helix along x."""
    index = np.arange(length) - (length - 1) / 2
    radius = np.sqrt(BOND_LENGTH**2 - _HELIX_RISE**2) / (2 * np.sin(_HELIX_TURN / 2))
    phase = _HELIX_TURN * index
    return np.column_stack([_HELIX_RISE * index, radius * np.cos(phase), radius * np.sin(phase)])


def _join(elements: list[np.ndarray], loops: list[tuple[int, tuple[int, int, int]]]) -> np.ndarray:
    """Link rigid elements by loops, each given as its length and the way that it bulges."""
    pieces = [elements[0]]
    in_loop = [False] * len(elements[0])
    for element, (length, bulge) in zip(elements[1:], loops, strict=True):
        progress = np.linspace(0, 1, length + 2)[1:-1, None]
        chord = (1 - progress) * pieces[-1][-1] + progress * element[0]
        pieces += [chord + BOND_LENGTH * np.sin(np.pi * progress) * np.array(bulge), element]
        in_loop += [True] * length + [False] * len(element)
    return _relax_loops(np.concatenate(pieces), np.array(in_loop))


def _relax_loops(guess: np.ndarray, in_loop: np.ndarray) -> np.ndarray:
    """Move the loop residues to ideal bonds, plausible angles and no clashes."""
    first, second = np.triu_indices(len(guess), 1)
    movable = in_loop[first] | in_loop[second]
    first, second = first[movable], second[movable]
    separation = second - first
    angle_span = 2 * BOND_LENGTH * np.sin(_LOOP_ANGLE / 2)

    def placed(loop_coordinates: np.ndarray) -> np.ndarray:
        positions = guess.copy()
        positions[in_loop] = loop_coordinates.reshape(-1, 3)
        return positions

    def strain(loop_coordinates: np.ndarray) -> np.ndarray:
        positions = placed(loop_coordinates)
        distance = np.linalg.norm(positions[second] - positions[first], axis=1)
        return np.concatenate(
            [
                30 * (distance[separation == 1] - BOND_LENGTH),
                distance[separation == 2] - angle_span,
                2 * np.minimum(distance[separation > 2] - _LOOP_CLEARANCE, 0),
                # A weak tether makes the minimum unique, and so the same on every machine.
                0.1 * (loop_coordinates - guess[in_loop].ravel()),
            ]
        )

    relaxed = least_squares(strain, guess[in_loop].ravel(), ftol=1e-13, xtol=1e-13, gtol=1e-13)
    return placed(relaxed.x)
