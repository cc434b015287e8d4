"""From the options and files of a biased run to the bias of each frame, in kT."""

import re
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.analysis.bias_options import (
    BOLTZMANN,
    bias_columns,
    bias_files,
    check_bias_options,
    given_unit,
    source_of_weights,
    window_files,
)
from ranndy.errors import InputError, abridged
from ranndy.io.bias import Bias, Paired
from ranndy.io.bias_columns import bias_energies, is_adaptive, log_weights, stated_unit, uncounted
from ranndy.io.discovery import Request
from ranndy.io.filenames import reading_order, without_part
from ranndy.io.row_matching import matched
from ranndy.io.survey import Survey
from ranndy.io.tabular.bookkeeping import is_bias_warning
from ranndy.io.tabular.opening import open_table
from ranndy.io.tabular.table import Table
from ranndy.io.windows import listed_windows, read_windows
from ranndy.kinetics.umbrella import Restraints

Options = Mapping[str, Any]
_FEWEST_FRAMES = 50  # fewer cannot be split into the blocks that give error bars


def _runs(found: Survey) -> list[list[int]]:
    """The files of each independent run."""
    return [list(own) for _, own in groupby(range(len(found.files)), found.run_of_file.__getitem__)]


def _counters(paths: list[str]) -> list[tuple[int, ...]] | None:
    """The numbers in each path that tell it from the others, counted from the lowest."""
    numbers = [re.findall(r"\d{1,15}", str(without_part(Path(path)))) for path in paths]
    if len(set(map(len, numbers))) > 1:
        return None
    table = np.array(numbers, int)
    table = np.unique((table - table.min(axis=0))[:, np.ptp(table, axis=0) > 0], axis=1)
    return list(map(tuple, table.tolist()))


_NAMINGS: tuple[Callable[[list[str]], Any], ...] = (
    lambda paths: [Path(path).parent for path in paths],
    lambda paths: [without_part(Path(path)).name.partition(".")[0] for path in paths],
    _counters,
)


def paired_files(found: Survey, request: Request, files: list[str], what: str) -> list[list[int]]:
    """For each of the `files`, the inputs that it belongs to: by folder, name, number or order."""
    groups, given = _runs(found), [str(Path(path)) for path in request.paths]
    if len(files) == len(found.files):
        groups = [[index] for index in range(len(files))]
    if len(files) != len(groups):
        raise InputError(
            f"There are {len(groups)} runs and {len(files)} {what}s. Give one file for each run, "
            "named or numbered as the runs are."
        )
    inputs = [found.files[group[0]] for group in groups]
    for naming in (lambda paths: paths, *_NAMINGS):
        ours, theirs = naming(inputs), naming(files)
        if ours and theirs and set(ours) == set(theirs) and len(set(ours)) == len(files):
            return [groups[ours.index(name)] for name in theirs]
    if set(found.files) <= set(given):  # the survey has sorted them
        return sorted(groups, key=lambda group: given.index(found.files[group[0]]))
    ranks = sorted(files, key=lambda file: reading_order(Path(file)))
    return [groups[ranks.index(file)] for file in files]


def _tables(found: Survey, request: Request, options: Options) -> list[tuple[Table, list[int]]]:
    """The tables with the weights, in the order of the options, and the inputs of each."""
    files = bias_files(options) or window_files(options)
    if found.molecular and not files:
        raise InputError("A trajectory holds no bias. Name each run's COLVAR with --bias-file.")
    what = "window" if options.get("windows") else "bias file"
    files = files or found.files
    tables = [
        (found.table(own[0]) if file == found.files[own[0]] else open_table(file), own)
        for file, own in zip(files, paired_files(found, request, files, what), strict=True)
    ]
    for table, _ in tables:
        table.measure()
    return tables


def _thermal_energy(
    options: Options, table: Table, columns: list[str]
) -> tuple[float, str | None, bool]:
    """kT, its unit, and whether that is only assumed."""
    given, windows = given_unit(options), options.get("windows")
    stated = None if windows else stated_unit(table, columns)
    if given and stated and given != stated:
        raise InputError(
            f"{table.path} says that its energies are in {stated}, and --energy-unit is {given}. "
            "Leave the option out, or correct the file's header."
        )
    if options.get("kT"):
        return options["kT"], given or stated, False
    if not (given or stated) and (windows or table.program == "Colvars"):
        what = f"the springs in {windows}" if windows else f"the energies in {table.path}"
        raise InputError(
            f"Nothing says in which unit {what} are. NAMD, Amber and WHAM use kcal/mol, and "
            "GROMACS and PLUMED kJ/mol. Give --energy-unit."
        )
    unit = given or stated or "kJ/mol"
    return options["temperature"] * BOLTZMANN[unit], unit, not (given or stated)


def _of_windows(tables: list[Table], options: Options) -> tuple[Bias, list[np.ndarray]]:
    path, periodic = options["windows"], dict(options.get("periodic") or {})
    thermal, unit, _ = _thermal_energy(options, tables[0], [])
    read = read_windows(path, listed_windows(path), tables, periodic, options.get("temperature"))
    restraints = Restraints(read.centres, read.springs / thermal, read.periods)
    return Bias([], np.zeros(0), read.variables, thermal, unit, restraints=restraints), read.positions


def _of_columns(tables: list[Table], options: Options) -> tuple[Bias, list[np.ndarray]]:
    if column := options.get("weights"):
        return Bias([], np.zeros(0), [column]), [log_weights(table, column) for table in tables]
    columns, warnings = bias_columns(options), []
    energies = [bias_energies(table, columns) for table in tables]
    units = [_thermal_energy(options, table, columns) for table in tables]
    thermal, unit, assumed = units[0]
    if assumed and tables[0].program != "PLUMED":
        warnings.append(
            "The table does not say in which unit its energies are, so "
            "kJ/mol is assumed. With another unit the populations are wrong. Give --energy-unit."
        )
    if others := [name for table in tables for name in uncounted(table, columns)]:
        warnings.append(
            "Not in --bias, and so taken as part of the system: "
            f"{', '.join(dict.fromkeys(others))}. Add those whose effect should be undone."
        )
    adaptive = is_adaptive(tables[0], columns)
    bias = Bias([], np.zeros(0), columns, thermal, unit, assumed, adaptive, warnings=warnings)
    return bias, [own / kt for own, (kt, _, _) in zip(energies, units, strict=True)]


def _starts(found: Survey) -> np.ndarray:
    firsts = np.cumsum([0, *found.n_frames])
    within = (
        firsts[index] + bisect_left(found.kept_frames(index), row)
        for index, rows in enumerate(found.run_starts)
        for row in rows
    )
    return np.unique([*(firsts[run[0]] for run in _runs(found)), *within, firsts[-1]])


def read_bias(found: Survey, request: Request, options: Options) -> Bias | None:
    check_bias_options(options)
    if not (source := source_of_weights(options)):
        return None
    tables, inputs = zip(*_tables(found, request, options), strict=True)
    bias, values = (_of_windows if source == "windows" else _of_columns)(list(tables), options)
    order = sorted(range(len(tables)), key=inputs.__getitem__)
    paired, warnings = list[Paired](), list(bias.warnings)
    for place in order:
        own, doubts = matched(found, inputs[place], tables[place], values[place])
        paired.append(own)
        warnings += doubts
    if own_restraints := bias.restraints:
        centres, springs = own_restraints.centres[order], own_restraints.springs[order]
        bias = replace(bias, restraints=replace(own_restraints, centres=centres, springs=springs))
    bias = replace(bias, paired=paired, starts=_starts(found), warnings=warnings)
    if (known := np.count_nonzero(~np.isnan(bias.energies))) < _FEWEST_FRAMES:
        raise InputError(
            f"Only {known} frames have a weight, too few to reweight. Give a longer run, and "
            "check that the times of the bias are those of the frames."
        )
    if unmatched := sum(np.count_nonzero(own.rows < 0) for own in paired):
        total = len(bias.energies)
        warnings.append(
            f"The bias is known for {total - unmatched:,} of {total:,} frames. The others get "
            "modes and states, but no weight."
        )
    return bias


def without_bias(found: Survey, request: Request, bias: Bias) -> Survey:
    """The survey of a run that is reweighted: its bias is no feature, and no cause for warning."""
    notes, periods = list(found.notes), dict(found.periods)
    if apart := [own for own in bias.paired if own.table.path != own.input]:
        pairs = [f"{Path(own.input).name} from {Path(own.table.path).name}" for own in apart]
        notes.append(f"The bias is read for {abridged(pairs, 4, '; ')}.")
    hidden = [] if bias.restraints else bias.columns
    for name, period in zip(bias.columns, bias.restraints.periods if bias.restraints else ()):  # noqa: B905
        if period:
            notes.append(f"The windows' variable {name!r} has the period {period:.4g}.")
            periods |= {found.labels.index(name): period} if name in found.labels and not apart else {}
    labels = [n for n in found.labels if n not in hidden or n in (request.columns or ())]
    if not labels:
        raise InputError(f"{found.files[0]} has no columns besides the bias. Give features too.")
    warnings = [warning for warning in found.warnings if not is_bias_warning(warning)]
    found = replace(found, notes=notes, warnings=warnings, periods=periods)
    return found.with_labels(labels)
