"""Per frame, the box's volume and the residues that each ligand touches.

They are measured while the features are, and kept in a file beside them. So questions about
binding can be put to any states later, without the trajectories.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ranndy.data.frames import Run, take_rows
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey

_VOLUME = np.dtype("<f4")


def contacts_file(features: str | Path) -> Path:
    return Path(features).with_suffix(".ligand")


def row_bytes(n_pairs: int) -> int:
    return _VOLUME.itemsize + -(-n_pairs // 8)


def packed(volumes: np.ndarray, touches: np.ndarray) -> np.ndarray:
    """A row of bytes per frame: its volume, and then a bit for each ligand and residue."""
    return np.hstack([volumes.astype(_VOLUME)[:, None].view(np.uint8), np.packbits(touches, 1)])


@dataclass(frozen=True)
class LigandContacts:
    ligands: list[str]
    residues: list[str]
    cutoff: float
    """In nm."""
    named: bool
    """Whether the user named the ligand, so that the features were made for it."""
    other_copies: int
    runs: list[Run]

    def at(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Volumes in nm³, and touches as (frames, ligands, residues).

        The `frames` rise, and are counted through all runs.
        """
        rows, shape = take_rows(self.runs, frames), (len(self.ligands), len(self.residues))
        volumes, bits = np.hsplit(rows, [_VOLUME.itemsize])
        touches = np.unpackbits(bits, axis=1, count=shape[0] * shape[1]).reshape(-1, *shape)
        return volumes.copy().view(_VOLUME)[:, 0], touches.astype(bool)


def ligand_contacts(survey: Survey, dataset: Dataset) -> LigandContacts | None:
    """None for a system without a ligand, and for the results of earlier releases."""
    if not (known := survey.complex):
        return None
    files = [str(contacts_file(file)) for file in dataset.files]
    width = row_bytes(len(known["ligands"]) * len(known["residues"]))
    runs = replace(dataset, files=files, n_features=width).runs()
    return LigandContacts(**known, named=bool(survey.ligand), runs=runs)
