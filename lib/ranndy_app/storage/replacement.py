"""Replacing all of a folder's results at one stroke, while a user's own files stay in it.

The new files are built aside. Then each name, old or new, becomes a link that leads through
`current` to the old files. One rename turns `current` to the new ones, and the links give way to
the files that they show. So at any moment, every program finds one whole result.
"""

import errno
import filecmp
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ranndy.errors import InputError, abridged
from ranndy_app.storage.atomic import flush, naming_a_full_disk
from ranndy_app.storage.records import read_json, write_json
from ranndy_app.storage.upgrades import launcher_files, unlisted_files

ASIDE = ".ranndy-aside"
LEDGER = "work/written.json"
"""The files that are ours."""
_UNSUPPORTED = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)


def ledger(folder: Path) -> list[str]:
    """The results in a folder. What a damaged ledger listed is taken for the user's own."""
    try:
        paths = [Path(name) for name in read_json(folder / LEDGER)]
    except (FileNotFoundError, ValueError, TypeError):
        return []
    inside = [path for path in paths if not path.is_absolute() and ".." not in path.parts]
    listed = [str(path) for path in inside if path.parent.name != "features"]  # the store's
    return listed + unlisted_files(folder, listed)


def add_to_ledger(folder: Path, files: list[Path]) -> None:
    names = [str(file.relative_to(folder)) for file in files]
    write_json(folder / LEDGER, sorted({*ledger(folder), *names}))


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the ledger's if the block succeeds."""
    new = folder / ASIDE / "new"
    with naming_a_full_disk(folder):
        settle(folder)
        try:
            new.mkdir(parents=True)
            yield new
            written = sorted(str(p.relative_to(new)) for p in new.rglob("*") if p.is_file())
            flush([new / name for name in written])
            write_json(new / LEDGER, written)
            earlier = [name for name in ledger(folder) if (folder / name).is_file()]
            _require_vacant(folder, new, sorted(set(written) - {*earlier, *launcher_files(folder)}))
            _switch(folder, list(dict.fromkeys([*earlier, *written, LEDGER])))
        finally:
            settle(folder)


def _require_vacant(folder: Path, new: Path, names: list[str]) -> None:
    """A file that is not in the ledger is the user's. Replacing it by its equal loses nothing."""
    present = (name for name in names if (folder / name).is_file())
    if taken := [name for name in present if not filecmp.cmp(folder / name, new / name, False)]:
        raise InputError(
            f"The new results would overwrite {abridged(taken, 3)} in {folder}, which no earlier "
            "result there lists as its own. Move that away, or choose another folder."
        )


def _link(path: Path, target: str, aside: Path) -> None:
    (aside / "link").symlink_to(target)
    (aside / "link").replace(path)


def _switch(folder: Path, names: list[str]) -> None:
    aside = folder / ASIDE
    for parent in {parent for name in names for parent in Path(name).parents[:-1]}:
        if (folder / parent).is_symlink():
            raise InputError(f"{folder / parent} is a link. Remove it, or choose another folder.")
        for side in (folder, aside / "old"):
            (side / parent).mkdir(parents=True, exist_ok=True)
    write_json(aside / "names.json", names)
    try:
        _link(aside / "current", "old", aside)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        _switch_without_links(folder, names)
        return
    for name in names:
        if (path := folder / name).is_file():
            try:
                os.link(path.resolve(), aside / "old" / name)
            except OSError:  # a file system without hard links
                shutil.copy2(path, aside / "old" / name)
        _link(path, os.path.relpath(aside / "current" / name, path.parent), aside)
    _link(aside / "current", "new", aside)


def _switch_without_links(folder: Path, names: list[str]) -> None:
    """A stop on the way leaves no summary, so that the mixture passes for no result."""
    (folder / "summary.json").unlink(missing_ok=True)
    for name in sorted(names, key=lambda name: (name == "summary.json", name == LEDGER)):
        if (new := folder / ASIDE / "new" / name).exists():
            new.replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def settle(folder: Path) -> None:
    """Put files in the place of links, and clear what a stopped replacement has left."""
    aside = folder / ASIDE
    if not aside.exists():
        return
    for name in read_json(aside / "names.json") if (aside / "names.json").exists() else ():
        if (path := folder / name).is_symlink() and ASIDE in path.readlink().parts:
            if (shown := aside / "current" / name).exists():
                shown.replace(path)
            else:
                path.unlink()
    shutil.rmtree(aside)
