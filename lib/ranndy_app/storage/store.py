"""The one store of finished steps, with which a run resumes and a rerun skips what is unchanged."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ranndy_app.storage.fingerprints import code_digest, digest
from ranndy_app.storage.records import read_json, write_json

Value = TypeVar("Value")
_DIGEST = re.compile("[0-9a-f]{16}")


class Store:
    """A file per step, named by a digest of its code and of all else that it depends on.

    So a step is done once, whichever job or later run meets it first. A store that is `temporary`
    is never met again, and holds only the features, which may not fit in memory.
    """

    def __init__(self, folder: Path, *, temporary: bool = False) -> None:
        self.folder, self.temporary = folder, temporary
        self._in_use: set[str] = set()

    def path(self, pattern: str, module: str, depends_on: Any) -> Path:
        """Of a step that `module` computes. The digest goes into the `pattern`'s braces."""
        name = digest(self.temporary or code_digest(module), depends_on)
        self._in_use.add(name)
        return self.folder / pattern.format(name)

    def kept(
        self,
        step: str,
        module: str,
        depends_on: Any,
        compute: Callable[[], Value],
        write: Callable[[Path, Value], None] = write_json,
        read: Callable[[Path], Any] = read_json,
    ) -> Value:
        if self.temporary:
            return compute()
        path = self.path(f"kept/{step}.{{}}", module, depends_on)
        if not path.exists():
            write(path, compute())
        return read(path)  # also the first time, so that a rerun cannot differ

    def remove_unused(self, also_in_use: list[str] | None = None) -> None:
        """Steps of files or options that this run did not ask for would only fill the disk."""
        in_use = self._in_use.union(_DIGEST.findall(" ".join(also_in_use or ())))
        for file in (*self.folder.glob("features/*"), *self.folder.glob("kept/*")):
            if (name := _DIGEST.search(file.name)) and name[0] not in in_use:
                file.unlink()
