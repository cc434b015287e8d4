"""Noticing trajectories that end early. The readers would drop or invent the rest."""

import math
import struct
from pathlib import Path

import numpy as np

from ranndy.errors import InputError

REMEDY = "Copy it again, or save its intact frames to a new file."
_NETCDF_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MOST_UNPACKED_ATOMS = 9  # xtc stores so few without compression


def truncated(path: str, detail: str = "it ends in the middle of a frame") -> InputError:
    return InputError(f"{path} is truncated: {detail}. {REMEDY}")


def require_end(path: str, end: int) -> None:
    if end != Path(path).stat().st_size:
        raise truncated(path)


def check_xtc(path: str, offsets: np.ndarray, n_atoms: int) -> None:
    last = int(offsets[-1])
    if n_atoms <= _MOST_UNPACKED_ATOMS:
        require_end(path, last + 56 + 12 * n_atoms)
        return
    with Path(path).open("rb") as handle:
        handle.seek(last + 88)
        (packed_bytes,) = struct.unpack(">i", handle.read(4))
    require_end(path, last + 92 + (packed_bytes + 3) // 4 * 4)


def check_classic_netcdf(path: str) -> None:
    """The NetCDF library reads zeros beyond the end, and does not tell where data should end."""
    with Path(path).open("rb") as handle:
        version = handle.read(4)[3]

        def number(size: int = 8 if version == 5 else 4) -> int:
            return int.from_bytes(handle.read(size))

        def skip(item_bytes: int = 1) -> None:
            handle.seek((number() * item_bytes + 3) // 4 * 4, 1)

        def entries() -> range:
            number(4)  # the kind of list
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip()
                skip(_NETCDF_TYPE_BYTES[number(4)])

        n_records, dimensions, variables = number(), [], []
        for _ in entries():
            skip()
            dimensions.append(number())
        skip_attributes()
        for _ in entries():
            skip()
            shape = [dimensions[number()] for _ in range(number())]
            skip_attributes()
            size = _NETCDF_TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
            padded, start = number(), number(4 if version == 1 else 8)
            variables.append((0 in shape, start + size, padded))
    record_bytes = sum(padded for per_record, _, padded in variables if per_record)
    end = max(end + per_record * (n_records - 1) * record_bytes for per_record, end, _ in variables)
    if end > Path(path).stat().st_size:
        raise truncated(path, "it holds fewer frames than its header announces")
