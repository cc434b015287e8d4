"""Model files: a zip of .npy arrays and one JSON description. Nothing in them is executed.

The description stores each object's attributes by name. Renaming an attribute of a stored class
therefore needs a new FORMAT_VERSION and a migration in `load`.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ranndy.atomic import atomic_path
from ranndy.bases.automatic.basis import AutoBasis
from ranndy.bases.trained import OptimalBasis, VAMPnet
from ranndy.data.statistics import Encoder
from ranndy.errors import InputError
from ranndy.estimators.generator import Generator
from ranndy.estimators.transfer_operators import ForwardBackward, Koopman
from ranndy.estimators.uncertainty import Uncertainty
from ranndy.method.ensemble import Ensemble
from ranndy.method.network import Layer, Network
from ranndy.method.random_network import RandomNetwork
from ranndy.method.solves import Truncation
from ranndy.quantum.quadrature import Box
from ranndy.quantum.schrodinger import Schrodinger
from ranndy.version import __version__

FORMAT_VERSION = 1
_FORMAT = "ranndy-model"
_DESCRIPTION = "model.json"
_MODELS = (Koopman, ForwardBackward, Schrodinger, Generator, Ensemble)
_BASES = (AutoBasis, OptimalBasis, RandomNetwork, VAMPnet)
_PARTS = (Box, Encoder, Layer, Network, Truncation, Uncertainty)
_CLASSES: dict[str, type] = {cls.__name__: cls for cls in (*_MODELS, *_BASES, *_PARTS)}


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if type(value) in _CLASSES.values():
        getattr(value, "uncertainty_", None)  # finishes it, if nobody has asked yet
        fields = {
            name: _encode(field, arrays)
            for name, field in vars(value).items()
            # scikit-learn's private objects, such as routing requests, are no part of a model.
            if not name.startswith("_") or isinstance(field, dict)
        }
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, Mapping):
        return {"dict": [[_encode(key, arrays), _encode(value[key], arrays)] for key in value]}
    if isinstance(value, list | tuple | range):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [_encode(item, arrays) for item in value]}
    if isinstance(value, np.random.Generator | np.random.RandomState):  # `seed_` has what it drew
        return None
    if callable(value):  # a potential: code is never stored, and the fitted states do not need it
        return None
    raise InputError(
        f"A {type(value).__name__} cannot be saved. Use ranndy's own classes, with plain numbers, "
        "strings and arrays as options."
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(node, dict):
        return node
    if "array" in node:
        with archive.open(node["array"]) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is only compared at the end
        return array
    if "class" in node:
        instance: Any = object.__new__(_CLASSES[node["class"]])
        vars(instance).update({k: _decode(v, archive) for k, v in node["fields"].items()})
        return instance
    if "dict" in node:
        return {key: _decode(value, archive) for key, value in node["dict"]}
    if "list" in node:
        return [_decode(item, archive) for item in node["list"]]
    return tuple(_decode(item, archive) for item in node["tuple"])


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator, ensemble or basis to exactly `path`, atomically.

    Parameters
    ----------
    model : fitted or not.
    path : the file, which `ranndy.load` reads.
    """
    if not isinstance(model, _MODELS + _BASES):
        raise InputError(f"A {type(model).__name__} is no ranndy model. Call save(model, path).")
    arrays: list[np.ndarray] = []
    description = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": _encode(model, arrays),
    }
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description))
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this release or any earlier one."""
    try:
        with zipfile.ZipFile(path) as archive:
            description = json.loads(archive.read(_DESCRIPTION))
            if description["format"] != _FORMAT:
                raise KeyError(_FORMAT)
            if description["format_version"] <= FORMAT_VERSION:
                return _decode(description["model"], archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        AttributeError,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is damaged or is no ranndy model file. Restore it, or fit the model again."
        ) from error
    raise InputError(
        f"{path} has format version {description['format_version']}, from a newer ranndy "
        f"({description.get('written_by')}), and this one reads up to version {FORMAT_VERSION}. "
        "Upgrade ranndy."
    )
