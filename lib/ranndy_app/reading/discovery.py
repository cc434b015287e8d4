"""From the paths that a user gave to the files to read. Only their first bytes are looked at."""

import re
from dataclasses import dataclass
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.memory import InMemory, is_readable
from ranndy_app.options import Options
from ranndy_app.reading import desres, filenames
from ranndy_app.reading.filenames import format_of, natural_key
from ranndy_app.reading.formats import require_molecule, trajectory_format
from ranndy_app.storage.folders import Content, content_of

_TOPOLOGIES = filenames.STRUCTURES | filenames.BARE_TOPOLOGIES
# Not the settings and states of the Colvars module, nor a plot or a script.
_PLUMED_OUTPUT = re.compile(
    r"COLVAR(?!.*\.(conf|cfg|in|inp|state|old|bak|traj|tcl|py|sh|log|png|pdf)(\.gz)?$)", re.I
)
_RESTART_FRAMES = re.compile(r"restarts\.(trr|csv)|restart-\d+\.\w+")
_RESULT_MARKS = ("summary.json", ".snakemake")  # the tables beside these are results, not runs


@dataclass(frozen=True)
class Inventory:
    """The data files in order, the run that each belongs to, and the other files to be read."""

    files: list[str]
    run_of_file: list[int]
    topology: str | None
    molecular: bool
    companions: list[str]
    are_windows: bool = False  # umbrella windows' series, whose first column WHAM never uses


def discover(options: Options) -> Inventory:
    """Expand folders, sort the files, group them into runs and find their topology."""
    if not options.files:
        raise InputError("No input was given. Name trajectory files, tables or a folder of them.")
    if isinstance(options.files[0], InMemory):
        return _in_memory(options, options.files[0].molecular)
    paths = [Path(path) for path in options.files]
    files = sorted((file for path in paths for file in _expand(path)), key=filenames.reading_order)
    if not (files := [file for file in files if not _is_our_restart(file)]):
        raise InputError(
            f"{paths[0]} holds the frames from which new runs are to start, and those are no run. "
            "Give the runs."
        )
    _refuse_duplicates(files)
    molecular = _is_molecular(files)
    _refuse_foreign_options(options, files[0], molecular)

    runs = [desres.run_of(file) for file in files]
    delivered = list(dict.fromkeys(run for run in runs if run))
    if delivered:
        _refuse_mixed_deliveries(files, runs)
        run_of_file = [delivered.index(run) for run in runs if run]
    else:
        run_of_file = _runs(files, paths, options.pieces)

    topology = _topology(options, files, delivered) if molecular else None
    others: list[str | Path] = [topology] if topology and Path(topology) not in files else []
    others += [run.times for run in delivered if run.times.is_file()]
    for marker in (file for file in files if file.name == filenames.DESMOND_MARKER):
        others += [file for file in _visible_files(marker.parent) if file != marker]
    return Inventory(
        files=[str(file) for file in files],
        run_of_file=run_of_file,
        topology=topology,
        molecular=molecular,
        companions=[file if isinstance(file, str) else str(file) for file in others],
    )


def _in_memory(options: Options, molecular: bool) -> Inventory:
    _refuse_foreign_options(options, Path(options.files[0]), molecular)
    runs = [0 if options.pieces else run for run in range(len(options.files))]
    topology = _topology(options, [], []) if molecular else None
    return Inventory(list(options.files), runs, topology, molecular, [topology] if topology else [])


def _runs(files: list[Path], paths: list[Path], pieces: bool) -> list[int]:
    """The run of each file."""
    keys = [filenames.without_part(file) for file in files]
    if pieces:
        # In a folder of run folders, each with several files, those are the pieces.
        folders = [file.parent for file in files]
        nested = all(folder.parent in paths for folder in folders)
        keys = folders if nested and len(set(folders)) < len(files) else [Path()] * len(files)
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return [numbers[key] for key in keys]


def _expand(path: Path) -> list[Path]:
    try:
        marker = path if path.name == filenames.DESMOND_MARKER else path / filenames.DESMOND_MARKER
        if marker.is_file():
            return [marker]
        if path.is_dir():
            return desres.pieces_under(path) or _files_in(path)
        _check_data_file(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    return [path]


def _check_data_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the data to a file first.")
    kind = trajectory_format(path)
    gzipped = path.suffix.lower() == ".gz"
    if kind in filenames.ARCHIVES or (gzipped and kind in filenames.BINARY_TRAJECTORIES):
        raise InputError(f"{path} is a packed archive. Unpack it, and give what it holds.")
    if kind in filenames.BARE_TOPOLOGIES or kind == ".top":
        raise InputError(
            f"{path} is a topology, not a trajectory. Give the trajectory files, and the "
            "topology with --top."
        )
    if kind in {".pkl", ".pickle", ".joblib", ".pt"}:
        raise InputError(
            f"{path} is a pickle, which could run code when read. Save the data with numpy.save."
        )
    if kind in {".xlsx", ".xls", ".ods"}:
        raise InputError(f"{path} is a spreadsheet. Export the sheet as CSV.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Leave it out, or copy it again.")


def _is_our_restart(file: Path) -> bool:
    """New runs may be started in that folder, and those are data."""
    named = _RESTART_FRAMES.fullmatch(file.name)
    return bool(named) and content_of(file.parent) == Content.RESTARTS


def _visible_files(folder: Path) -> list[Path]:
    # bck.* and #*# are the backups that PLUMED and GROMACS leave behind.
    skipped = (".", "#", "bck.", "readme", "license", "licence")
    entries = sorted(folder.iterdir(), key=natural_key)
    files = [e for e in entries if not e.is_dir() and not e.name.lower().startswith(skipped)]
    return [file for file in files if not _is_our_restart(file)]


def _data_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The trajectories and the tables that lie directly in a folder."""
    entries = _visible_files(folder)
    signed = filenames.BINARY_TRAJECTORIES | filenames.LAMMPS_DUMPS
    trajectories = (
        _having(entries, filenames.BINARY_TRAJECTORIES)
        or _having(entries, filenames.TEXT_TRAJECTORIES)
        or [entry for entry in entries if entry.is_file() and trajectory_format(entry) in signed]
    )
    tables = (
        [entry for entry in entries if _PLUMED_OUTPUT.match(entry.name)]
        or [entry for entry in entries if entry.name.removesuffix(".gz").endswith("colvars.traj")]
        or _having(entries, filenames.TABLES)
    )
    return trajectories, tables


def _having(entries: list[Path], kinds: set[str]) -> list[Path]:
    return [entry for entry in entries if format_of(entry) in kinds]


def _data_below(folder: Path) -> tuple[list[Path], list[Path]]:
    """The same for a folder of run folders."""
    trajectories, tables = [], []
    for run in folder.iterdir():
        if run.is_dir() and not run.name.startswith("."):
            own_trajectories, own_tables = _data_in(run)
            trajectories += own_trajectories
            is_result = any((run / mark).exists() for mark in _RESULT_MARKS)
            if not is_result and content_of(run) in (None, Content.RESTARTS):
                tables += own_tables
    return trajectories, tables


def _files_in(folder: Path) -> list[Path]:
    entries = _visible_files(folder)
    files, tables = _data_in(folder)
    # Tables that lie beside a topology and run folders are only notes on the runs.
    if not files and (not tables or _having(entries, _TOPOLOGIES)):
        files, tables_below = _data_below(folder)
        tables = tables or tables_below
    files = (
        files
        or tables
        or _having(entries, filenames.STRUCTURES)
        or _having(entries, filenames.ARCHIVES)
    )
    if not files:
        raise InputError(
            f"{folder} holds no trajectories or tables, nor do the folders in it. Give the folder "
            "that holds them, or name the files."
        )
    for file in files:
        _check_data_file(file)
    kinds = sorted(
        {format_of(file) for file in files} & (filenames.TRAJECTORIES | filenames.TABLES)
    )
    if len(kinds) > 1:
        raise InputError(
            f"{folder} holds files of several formats ({', '.join(kinds)}), which may be copies "
            "of the same data. Name the files to use."
        )
    return files


def _refuse_duplicates(files: list[Path]) -> None:
    seen: set[Path] = set()
    for file in files:
        target = file.resolve()
        if target in seen:
            raise InputError(f"{file} is given twice, so it would count double. Name it once.")
        seen.add(target)


def _is_molecular(files: list[Path]) -> bool:
    kinds = {file: trajectory_format(file) for file in files}
    trajectories = [file for file in files if kinds[file] in filenames.TRAJECTORIES]
    tables = [file for file in files if kinds[file] not in filenames.TRAJECTORIES]
    if trajectories and tables:
        raise InputError(
            f"{trajectories[0]} is a trajectory and {tables[0]} is not. Give only trajectories "
            "or only tables."
        )
    structures = [file for file in files if kinds[file] in filenames.STRUCTURES]
    if structures and set(kinds.values()) & filenames.BINARY_TRAJECTORIES:
        raise InputError(
            f"{structures[0]} is a structure among trajectories. Give it with --top instead."
        )
    return bool(trajectories)


def _refuse_foreign_options(options: Options, file: Path, molecular: bool) -> None:
    if molecular and options.columns:
        raise InputError(
            f"{file} is a trajectory, and --columns applies to tables. Choose atoms with --select."
        )
    given = {"--top": options.topology, "--features": options.features, "--select": options.select}
    given["--ligand"] = options.ligand
    for option, value in given.items():
        if value and not molecular:
            raise InputError(
                f"{file} is read as a table, and {option} applies to trajectories. Leave "
                f"{option} out; --columns chooses a table's features."
            )


def _refuse_mixed_deliveries(files: list[Path], runs: list[desres.Run | None]) -> None:
    if None in runs:
        raise InputError(
            f"{files[runs.index(None)]} is not part of the DESRES runs given with it. Analyze "
            "them separately."
        )
    systems = {run.system: run.folder for run in runs if run}
    if len(systems) > 1:
        first, second = list(systems.values())[:2]
        raise InputError(
            f"{first} and {second} hold different systems ({', '.join(systems)}). Name the "
            "folders of one of them."
        )


def _topology(options: Options, files: list[Path], delivered: list[desres.Run]) -> str:
    if options.topology:
        if not is_readable(options.topology):
            raise InputError(f"The topology {options.topology} is not a file. Check --top.")
        return options.topology
    if delivered and delivered[0].topology.is_file():
        return str(delivered[0].topology)
    if format_of(files[0]) in filenames.WITH_TOPOLOGY:
        return str(files[0])
    require_molecule(files[0])
    candidates = [
        entry
        for folder in map(Path, options.files)
        if folder.is_dir() and not delivered
        for entry in _visible_files(folder)
        if format_of(entry) in _TOPOLOGIES
    ]
    # GROMACS leaves a tpr beside its structures, and may have saved only some of its atoms.
    candidates = [entry for entry in candidates if format_of(entry) != ".tpr"] or candidates
    if len(candidates) == 1:
        return str(candidates[0])
    if candidates:
        names = ", ".join(entry.name for entry in candidates[:4])
        raise InputError(
            f"{candidates[0].parent} holds several topologies ({names}). Choose one with --top."
        )
    raise InputError(
        f"{files[0]} does not say what its atoms are. Give a topology with --top (pdb, gro, tpr, "
        "psf, prmtop, mae or cms)."
    )
