"""Noticing binary trajectories that end early. The readers would drop or invent the rest."""

import gc
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ranndy.errors import InputError

REMEDY = "Copy it again, or save its intact frames to a new file."


def truncated(path: str, detail: str) -> InputError:
    return InputError(f"{path} is truncated: {detail}. {REMEDY}")


def _integers(handle: BinaryIO, offset: int, layout: str) -> tuple[int, ...]:
    handle.seek(offset)
    return struct.unpack(layout, handle.read(struct.calcsize(layout)))


def _require_end(path: str, end: int) -> None:
    if end != Path(path).stat().st_size:
        raise truncated(path, "it ends in the middle of a frame")


def check_dcd(path: str, n_frames: int, n_atoms: int) -> None:
    with Path(path).open("rb") as handle:
        order = {b"T\0\0\0CORD": "<", b"\0\0\0TCORD": ">"}.get(handle.read(8))
        if order is None:  # 64-bit record marks, from a few old builds of CHARMM
            return
        control = _integers(handle, 8, f"{order}20i")
        (title_bytes,) = _integers(handle, 92, f"{order}i")
    claimed, n_fixed, is_charmm = control[0], control[8], control[19] != 0
    if claimed > n_frames:
        raise truncated(path, f"its header announces {claimed:,} frames, and {n_frames:,} follow")
    if n_fixed == 0:
        has_box, has_fourth_axis = is_charmm and control[10] != 0, is_charmm and control[11] == 1
        frame_bytes = (3 + has_fourth_axis) * (4 * n_atoms + 8) + 56 * has_box
        _require_end(path, 112 + title_bytes + n_frames * frame_bytes)


def check_xtc(path: str, offsets: np.ndarray, n_atoms: int) -> None:
    last = int(offsets[-1])
    if n_atoms <= 9:  # stored without compression
        _require_end(path, last + 56 + 12 * n_atoms)
        return
    with Path(path).open("rb") as handle:
        (packed_bytes,) = _integers(handle, last + 88, ">i")
    _require_end(path, last + 92 + (packed_bytes + 3) // 4 * 4)


def check_trr(path: str, offsets: np.ndarray, n_atoms: int) -> None:
    """Also refuse frames that hold only velocities or forces."""
    with Path(path).open("rb") as handle:
        for frame, offset in enumerate(offsets):
            sizes = _integers(handle, int(offset) + 24, ">10i")
            if sizes[7] == 0:
                raise InputError(
                    f"{path} has no positions in frame {frame + 1:,}, only velocities or forces. "
                    "Use the run's xtc file, or convert this one with gmx trjconv."
                )
    bytes_per_number = sizes[7] // (3 * n_atoms)
    _require_end(path, int(offsets[-1]) + 76 + 2 * bytes_per_number + sum(sizes))


def check_text(path: str) -> None:
    with Path(path).open("rb") as handle:
        handle.seek(-1, os.SEEK_END)
        if not path.lower().endswith(".gz") and handle.read() != b"\n":
            raise truncated(path, "it ends in the middle of a line")


def check_classic_netcdf(path: str) -> None:
    """The NetCDF library reads zeros beyond the end; SciPy maps the file, and notices."""
    from scipy.io import netcdf_file

    with suppress(ValueError, TypeError):
        netcdf_file(path, mmap=True).close()
        return
    gc.collect()  # the half-opened file complains when collected: let it, while all is silenced
    raise truncated(path, "it holds fewer frames than its header announces")
