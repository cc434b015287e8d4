"""Finding the last whole frame of a trajectory. The readers would invent the rest."""

import math
import struct
from pathlib import Path

import numpy as np

from ranndy.errors import InputError

REMEDY = "Copy it again, or save its intact frames to a new file."
_NETCDF_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MOST_UNPACKED_ATOMS = 9  # xtc stores so few without compression
_TRR_HEADER, _TRR_MAGIC = struct.Struct(">I20x11I8x"), 1993  # with the sizes of ten parts


def truncated(path: str, detail: str = "it ends in the middle of a frame") -> InputError:
    return InputError(f"{path} is truncated: {detail}. {REMEDY}")


def xtc_frame_end(path: str, offset: int, n_atoms: int) -> int:
    if n_atoms <= _MOST_UNPACKED_ATOMS:
        return offset + 56 + 12 * n_atoms
    with Path(path).open("rb") as handle:
        handle.seek(offset + 88)
        packed_bytes = int.from_bytes(handle.read(4))
    return offset + 92 + (packed_bytes + 3) // 4 * 4


def whole_trr_frames(path: str) -> tuple[np.ndarray, int]:
    """Where each starts, and where the last one ends."""
    edges, size = [0], Path(path).stat().st_size
    with Path(path).open("rb", buffering=0) as handle:
        while edges[-1] + _TRR_HEADER.size <= size:
            handle.seek(edges[-1])
            magic, *parts, n_atoms = _TRR_HEADER.unpack(handle.read(_TRR_HEADER.size))
            if magic != _TRR_MAGIC:
                raise truncated(path, f"what follows frame {len(edges) - 1:,} is no frame")
            precision = parts[2] // 9 or max(parts[7:]) // (3 * n_atoms)
            if (end := edges[-1] + _TRR_HEADER.size + 2 * precision + sum(parts)) > size:
                break
            edges.append(end)
    if len(edges) == 1:
        raise truncated(path, "it holds no whole frame")
    return np.array(edges[:-1]), edges[-1]


def missing_netcdf_frames(path: str) -> int:
    """Of a classic file. The NetCDF library reads zeros beyond its end, and does not tell."""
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
    lacking = max(end - Path(path).stat().st_size, 0)
    if lacking and lacking > (n_records - 1) * record_bytes:
        raise truncated(path, "it holds no whole frame")
    return -(-lacking // (record_bytes or 1))
