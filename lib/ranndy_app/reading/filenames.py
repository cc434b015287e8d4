"""What a file's name says: its format, and its place in a series."""

import os
import re
from pathlib import Path

NETCDF = {".nc", ".ncdf", ".netcdf"}
HDF5 = {".h5", ".hdf5"}
BINARY_TRAJECTORIES = {".xtc", ".trr", ".dcd", *NETCDF, *HDF5}
LAMMPS_DUMPS = {".lammpstrj", ".lammpsdump", ".dump", ".atom"}
MDCRD = {".mdcrd", ".crd"}
TEXT_TRAJECTORIES = {".xyz", ".extxyz", ".arc", *LAMMPS_DUMPS, *MDCRD}
STRUCTURES = {".pdb", ".gro", ".cif", ".mmcif", ".pdbx", ".mol2", ".gsd", ".hoomdxml"}
RESTARTS = {".rst7", ".restrt", ".inpcrd", ".ncrst"}
DESMOND = {".dtr", ".stk"}
DESMOND_MARKER = "clickme.dtr"  # an empty file that stands for the folder of frames around it
MAESTRO = {".mae", ".cms", ".maeff", ".maegz"}
BARE_TOPOLOGIES = {".psf", ".prmtop", ".parm7", ".prm7", ".tpr", *MAESTRO}
TRAJECTORIES = BINARY_TRAJECTORIES | TEXT_TRAJECTORIES | STRUCTURES | RESTARTS | DESMOND
WITH_TOPOLOGY = STRUCTURES | HDF5 | {".arc"}
ARRAYS = {".npy", ".npz"}
TABLES = {".csv", ".tsv", ".dat", ".txt", ".xvg", ".colvar", *ARRAYS}
ARCHIVES = {".tar", ".tgz", ".tbz2", ".txz", ".zip", ".7z", ".rar", ".xz", ".bz2", ".zst"}

_GROMACS_PART = re.compile(r"\.part\d{4,}(?=\.)")


def format_of(path: str | Path) -> str:
    """The lower-case extension, looking through a final .gz."""
    name = os.fspath(path).lower().removesuffix(".gz")
    return os.path.splitext(name)[1]  # noqa: PTH122  (pathlib takes ten times as long)


def natural_key(path: str | Path) -> tuple[list[str | int], str]:
    """A sort key that puts run2 before run10."""
    parts = re.split(r"(\d{1,255})", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(path)


def without_part(path: Path) -> Path:
    """md.xtc for md.part0002.xtc, the name under which GROMACS continues it."""
    return path.with_name(_GROMACS_PART.sub("", path.name))


def reading_order(path: Path) -> tuple[object, ...]:
    """A natural sort key under which a file's continuations follow it."""
    first = without_part(path)
    return natural_key(first), first != path, natural_key(path)


def series_step(earlier: str, later: str) -> int | None:
    """How far two paths are apart, if they differ in nothing but one counter."""
    first, second = natural_key(earlier)[0], natural_key(later)[0]
    if len(first) != len(second):
        return None
    steps = {
        b - a if isinstance(a, int) and isinstance(b, int) else None
        for a, b in zip(first, second, strict=True)
        if a != b
    }
    return steps.pop() if len(steps) == 1 else None
