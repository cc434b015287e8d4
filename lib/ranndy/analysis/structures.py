"""Chosen frames as superposed structures."""

from pathlib import Path
from typing import Any

import numpy as np

from ranndy.io.arrays import Dataset
from ranndy.io.atomic import atomic_path
from ranndy.io.extraction import read_structures
from ranndy.io.survey import Survey


def save_superposed(
    path: str | Path, survey: Survey, dataset: Dataset, frames: list[tuple[int, int]]
) -> np.ndarray:
    """Write (run, frame) frames as models of a PDB file, and return their backbones in nm."""
    structures: Any = read_structures(survey, [dataset.locate(*frame) for frame in frames])
    backbone = [a.index for a in structures.top.atoms if a.name == "CA" and a.element.symbol == "C"]
    anchors = backbone if len(backbone) >= 4 else list(range(structures.n_atoms))
    structures.center_coordinates().superpose(structures[0], atom_indices=anchors)
    with atomic_path(path) as temporary:
        structures.save_pdb(str(temporary))
    return structures.xyz[:, anchors]
