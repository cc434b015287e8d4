"""What the PLUMED input beside a table says of it: its units, and the actions of the run."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from math import isclose
from pathlib import Path

from ranndy.errors import InputError, abridged
from ranndy_app.memory import InMemory, is_readable
from ranndy_app.reading.inspection import Inspection
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.reading.text import open_text
from ranndy_app.storage.provenance import file_stamp
from ranndy_app.units import BOLTZMANN, UNITLESS

_NAME = re.compile(r"(?!bck\.|[#.]).*(plumed[^.]*|\.(dat|inp?|plm|txt|cfg))(\.\d+)?", re.I)
_MOST_BYTES = 2**22
_SIGN = re.compile(r"^[^#\n]*\b(UNITS|PRINT|INCLUDE)\b", re.I | re.M)
_SIZES = {  # in PLUMED's default units, which come first
    "ENERGY": {"kj/mol": 1, "kcal/mol": 4.184, "j/mol": 1e-3, "ev": 96.485307, "ha": 2625.4996},
    "TIME": {"ps": 1, "ns": 1e3, "fs": 1e-3, "atomic": 2.418884e-5},
    "LENGTH": {"nm": 1, "a": 0.1, "um": 1e3, "bohr": 0.052917721},
}
_QUANTITIES = {*_SIZES, "MASS", "CHARGE", "NATURAL"}


@dataclass(frozen=True)
class Action:
    label: str
    """Its name, if it has none."""
    name: str
    keywords: dict[str, str]


@dataclass(frozen=True)
class PlumedInput:
    files: list[str]
    """The input, and those that it includes."""
    actions: list[Action]

    def prints(self, table: str) -> bool:
        """Replicas put their number into the file's name, and backups a prefix."""
        name = re.sub(r"^bck\.\d+\.|\.(gz|bz2|xz)$", "", Path(table).name)
        names = {name, re.sub(r"\.\d+(?=(\.[^.]+)?$)", "", name)}
        return any(Path(own.keywords.get("FILE", "")).name in names for own in self.named("PRINT"))

    def prints_columns(self, table: Table) -> bool:
        """A table that was renamed is still known by its columns."""
        return any(
            own.keywords.get("ARG", "").split(",") == table.names[1:]
            and not (Path(self.files[0]).parent / own.keywords.get("FILE", "")).is_file()
            for own in self.named("PRINT")
        )

    def prints_into(self, folder: Path) -> bool:
        files = (Path(own.keywords.get("FILE", "")) for own in self.named("PRINT"))
        return any(file.parent.name == folder.name for file in files)

    def named(self, name: str) -> list[Action]:
        return [action for action in self.actions if action.name == name]

    def size_of(self, quantity: str) -> float | None:
        """Of its unit, in kJ/mol, ps or nm. None if the units are natural or are not to be seen."""
        units = {key: text for own in self.named("UNITS") for key, text in own.keywords.items()}
        if "NATURAL" in units or (self.named("INCLUDE") and not units):
            return None
        text = units.get(quantity, "1").lower()
        try:
            return _SIZES[quantity].get(text) or float(text)
        except ValueError:
            raise InputError(
                f"{self.files[0]} has {quantity}={units[quantity]} in its UNITS, which is not "
                "understood. Write it as a number."
            ) from None


def _action(line: str) -> Action:
    words = line.split()
    label = words.pop(0)[:-1] if len(words) > 1 and words[0].endswith(":") else None
    parts = (word.partition("=") for word in words[1:])
    keywords = {key.upper(): value.strip("{}") for key, _, value in parts}
    return Action(label or keywords.get("LABEL", words[0]), words[0].upper(), keywords)


@lru_cache(4096)
def _actions_in(path: Path, _stamp: object) -> list[Action]:
    try:
        with open_text(path, errors="replace") as handle:
            text = handle.read()
    except InputError:  # no text, and so no input
        return []
    if not _SIGN.search(text):
        return []
    text = re.sub(r"#.*", "", text).partition("ENDPLUMED")[0]
    # An action goes on from a line that ends in dots to one that starts with them.
    text = re.sub(r"(?s)\.\.\.\s*\n(.*?)\.\.\.[^\n]*", lambda m: " ".join(m[1].split()), text)
    return [_action(line) for line in text.splitlines() if line.strip()]


def _with_included(path: Path, above: tuple[Path, ...] = ()) -> PlumedInput:
    """An INCLUDE stays among the actions if its file is missing."""
    files, actions = [str(path)], []
    for action in _actions_in(path, file_stamp(str(path))):
        file = path.parent / action.keywords.get("FILE", "")
        if action.name == "INCLUDE" and file.is_file() and file not in above:
            included = _with_included(file, (*above, path))
            files += included.files
            actions += included.actions
        else:
            actions.append(action)
    return PlumedInput(files, actions)


def _is_input(found: PlumedInput) -> bool:
    """Other programs have commands of the same names."""
    has_units = any(_QUANTITIES & set(own.keywords) for own in found.named("UNITS"))
    return has_units or any("ARG" in own.keywords for own in found.named("PRINT"))


@cache
def inputs_in(folder: Path) -> list[PlumedInput]:
    """Those that no other includes. Each table asks, so a survey looks once and starts afresh."""
    paths = sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))
    paths = [path for path in paths if path.is_file() and path.stat().st_size < _MOST_BYTES]
    found = list(filter(_is_input, map(_with_included, paths)))
    included = {file for own in found for file in own.files[1:]}
    return [own for own in found if own.files[0] not in included]


def _inputs_near(folder: Path) -> list[PlumedInput]:
    """Those in the folder, or else those above that print into it."""
    if (beside := inputs_in(folder)) or not any(folder.parent.glob("plumed*")):
        return beside
    return [own for own in inputs_in(folder.parent) if own.prints_into(folder)]


def inputs_of(tables: list[str]) -> list[list[PlumedInput]]:
    """For each table that PLUMED wrote, the inputs that print it, or else all beside it."""
    on_disk = [table for table in tables if not isinstance(table, InMemory)]
    by_folder = {folder: _inputs_near(folder) for folder in {Path(own).parent for own in on_disk}}
    found = {}
    for path in on_disk:
        near = by_folder[Path(path).parent]
        if near and (table := open_table(path)).program == "PLUMED":
            found[path] = (
                [own for own in near if own.prints(path)]
                or [own for own in near if own.prints_columns(table)]
                or near * any(own.named("UNITS") for own in near)
            )
    return [found.get(table, []) for table in tables]


def energy_units(inputs: list[PlumedInput]) -> set[str | None]:
    """None stands for one that has no name."""

    def named(size: float | None) -> str | None:
        sizes = {unit: BOLTZMANN["kJ/mol"] / own for unit, own in BOLTZMANN.items()}
        return next((unit for unit in sizes if isclose(sizes[unit], size or 0, rel_tol=1e-4)), None)

    return {named(own.size_of("ENERGY")) for own in inputs}


def common_size(tables: list[str], quantity: str) -> float | None:
    """Of the tables' unit of a `quantity`, in PLUMED's default. None if that is not physical."""
    found = inputs_of(tables)
    sizes = {own.size_of(quantity) for inputs in found for own in inputs}
    if len(sizes | ({1} if not all(found) else set())) > 1:
        files = list(dict.fromkeys(own.files[0] for inputs in found for own in inputs))
        raise InputError(
            f"The unit of {quantity.lower()} is not the same for all of {abridged(tables, 2)}, by "
            f"the PLUMED input in {abridged(files, 3)}. Convert the tables to one unit, and keep "
            "beside each just the input that describes it."
        )
    return next(iter(sizes), 1)


def require_one_length_unit(tables: list[str]) -> None:
    """Among the tables that still have their inputs. Where one has several, none decides."""
    inputs_in.cache_clear()
    tables = list(filter(is_readable, tables))
    known = [own for own, inputs in zip(tables, inputs_of(tables), strict=True) if len(inputs) == 1]
    common_size(known, "LENGTH")


def time_size(table: Table) -> float | None:
    return common_size([table.path], "TIME") if table.program == "PLUMED" else 1


def apply_time_unit(tables: list[str], found: Inspection) -> None:
    """A table does not record the unit in which PLUMED wrote its times, and is read as in ps."""
    if (size := common_size(tables, "TIME")) == 1:
        return
    for facts in (facts for facts in found.files if facts.unit == "ps"):
        facts.unit, facts.scale = ("ps", facts.scale * size) if size else (UNITLESS, 1)
    found.notes = [note for note in found.notes if not note.startswith("PLUMED's time")]
    found.notes.append("The unit of time is that of the PLUMED input's UNITS.")
