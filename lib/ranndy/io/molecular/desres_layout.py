"""Recognizing the files of a D. E. Shaw Research delivery by their names."""

import re
from dataclasses import dataclass
from pathlib import Path

_PIECE = re.compile(r"(?P<stem>.+)-(?P<number>\d{3,})\.dcd")
_RUN = re.compile(r"(?P<system>.+)-\d+-(?P<atoms>protein|c-alpha|all)")


@dataclass(frozen=True)
class Run:
    """The files `stem-000.dcd`, `stem-001.dcd`, ... in `folder`."""

    folder: Path
    stem: str

    @property
    def topology(self) -> Path:
        return self.folder / f"{self.stem}.mae"

    @property
    def times(self) -> Path:
        return self.folder / f"{self.stem}_times.csv"

    @property
    def system(self) -> str:
        """The molecule and the choice of atoms, which runs must share to be pooled."""
        match = _RUN.fullmatch(self.stem)
        return f"{match['system']} ({match['atoms']})" if match else self.stem


def run_of(file: str | Path) -> Run | None:
    """The DESRES run that a file is a piece of, if any."""
    path = Path(file)
    match = _PIECE.fullmatch(path.name)
    if not match:
        return None
    run = Run(path.parent, match["stem"])
    delivered = run.times.is_file() or (_RUN.fullmatch(run.stem) and run.topology.is_file())
    return run if delivered else None


def pieces_under(folder: Path) -> list[Path]:
    """The pieces in a run's folder, in a delivery, or in a folder of deliveries."""
    for pattern in ("*.dcd", "*/*.dcd", "*/*/*.dcd"):
        visible = [file for file in folder.glob(pattern) if not file.name.startswith(".")]
        if pieces := [file for file in visible if run_of(file)]:
            return pieces
    return []
