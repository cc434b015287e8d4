"""Data that was given in memory, under a name that stands where a file's path would."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np


class InMemory(str):
    """`data` is an array, plain or with named fields, or an mdtraj trajectory."""

    data: Any

    def __new__(cls, name: str, data: Any = None) -> "InMemory":
        source = super().__new__(cls, name)
        source.data = data
        return source

    def __deepcopy__(self, memo: Any) -> "InMemory":
        return self

    @property
    def molecular(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    @cached_property
    def sha256(self) -> str:
        values = self.data.xyz if self.molecular else self.data
        return hashlib.sha256(np.ascontiguousarray(values).view(np.uint8).data).hexdigest()


def is_readable(source: str) -> bool:
    return isinstance(source, InMemory) or Path(source).is_file()
