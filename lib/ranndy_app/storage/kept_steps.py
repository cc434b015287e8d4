"""Results of steps within a job, kept so that a rerun with other options need not repeat them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ranndy_app.storage.records import plain, read_json, write_json

Value = TypeVar("Value")


@dataclass(frozen=True)
class KeptSteps:
    """A file per step, named by all that its content depends on. Without a folder, none is kept."""

    folder: Path | None = None
    depends_on: tuple[Any, ...] = ()

    def given(self, *more: Any) -> "KeptSteps":
        return replace(self, depends_on=(*self.depends_on, *more))

    def result(
        self,
        step: str,
        compute: Callable[[], Value],
        write: Callable[[Value, Path], None] = lambda value, path: write_json(path, value),
        read: Callable[[Path], Any] = read_json,
    ) -> Value:
        if self.folder is None:
            return compute()
        key = hashlib.sha256(json.dumps(plain(self.depends_on), sort_keys=True).encode())
        path = self.folder / f"{step}.{key.hexdigest()[:16]}"
        if not path.exists():
            value = compute()
            for outdated in self.folder.glob(f"{step}.*"):
                outdated.unlink()
            write(value, path)
        return read(path)  # also the first time, so that a rerun cannot differ


NOTHING_KEPT = KeptSteps()
