"""From the options and files of a biased run to the bias of each frame, in kT."""

from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.columns import (
    bias_energies,
    is_adaptive,
    log_weights,
    stated_unit,
    uncounted,
)
from ranndy_app.biased.umbrella import Restraints
from ranndy_app.biased.windows import listed_windows, read_windows
from ranndy_app.inputs.row_matching import Paired, files_by_run, matched, paired_files
from ranndy_app.inputs.survey import Survey
from ranndy_app.options import Options
from ranndy_app.reading.tables.bookkeeping import is_bias_warning
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import BOLTZMANN

_FEWEST_FRAMES = 50  # fewer cannot be split into the blocks that give error bars


def _bias_files(options: Options) -> list[str]:
    for file in options.bias_file or ():
        if not Path(file).is_file():
            raise InputError(f"The bias file {file} is not a file. Check the path.")
    return list(options.bias_file or ())


def window_files(options: Options) -> list[str]:
    return [window.path for window in listed_windows(options.windows)] if options.windows else []


def files_of_weights(options: Options) -> list[str]:
    """All that is read to weigh the frames."""
    return [*_bias_files(options), *filter(None, [options.windows]), *window_files(options)]


def _tables(found: Survey, options: Options) -> list[tuple[Table, list[int]]]:
    """The tables with the weights, in the order of the options, and the inputs of each."""
    files = _bias_files(options) or window_files(options)
    if found.molecular and not files:
        raise InputError("A trajectory holds no bias. Name each run's COLVAR with --bias-file.")
    what = "window" if options.windows else "bias file"
    files = files or found.files
    tables = [
        (found.table(own[0]) if file == found.files[own[0]] else open_table(file), own)
        for file, own in zip(files, paired_files(found, options, files, what), strict=True)
    ]
    for table, _ in tables:
        table.measure()
    return tables


def _thermal_energy(
    options: Options, table: Table, columns: list[str]
) -> tuple[float, str | None, bool]:
    """kT, its unit, and whether that is only assumed."""
    given, windows = options.energy_unit, options.windows
    stated = None if windows else stated_unit(table, columns)
    if given and stated and given != stated:
        raise InputError(
            f"{table.path} says that its energies are in {stated}, and --energy-unit is {given}. "
            "Leave the option out, or correct the file's header."
        )
    if options.kT:
        return options.kT, given or stated, False
    if not (given or stated) and (windows or table.program == "Colvars"):
        what = f"the springs in {windows}" if windows else f"the energies in {table.path}"
        raise InputError(
            f"Nothing says in which unit {what} are. NAMD, Amber and WHAM use kcal/mol, and "
            "GROMACS and PLUMED kJ/mol. Give --energy-unit."
        )
    unit = given or stated or "kJ/mol"
    assert options.temperature
    return options.temperature * BOLTZMANN[unit], unit, not (given or stated)


def _of_windows(tables: list[Table], options: Options) -> tuple[Bias, list[np.ndarray]]:
    path, periodic = str(options.windows), dict(options.periodic or {})
    thermal, unit, _ = _thermal_energy(options, tables[0], [])
    read = read_windows(path, listed_windows(path), tables, periodic, options.temperature)
    restraints = Restraints(read.centres, read.springs / thermal, read.periods)
    return Bias(
        [], np.zeros(0), read.variables, thermal, unit, restraints=restraints
    ), read.positions


def _of_columns(tables: list[Table], options: Options) -> tuple[Bias, list[np.ndarray]]:
    if column := options.weights:
        return Bias([], np.zeros(0), [column]), [log_weights(table, column) for table in tables]
    columns, warnings = list(options.bias or ()), []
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
    return np.unique([*(firsts[run[0]] for run in files_by_run(found)), *within, firsts[-1]])


def read_bias(found: Survey, options: Options) -> Bias | None:
    if not options.is_biased:
        return None
    tables, inputs = zip(*_tables(found, options), strict=True)
    bias, values = (_of_windows if options.windows else _of_columns)(list(tables), options)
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
    return bias


def without_bias(found: Survey, options: Options, bias: Bias) -> Survey:
    """The survey of a run that is reweighted: its bias is no feature, and no cause for warning."""
    notes, periods = list(found.notes), dict(found.periods)
    if apart := [own for own in bias.paired if own.table.path != own.input]:
        pairs = [f"{Path(own.input).name} from {Path(own.table.path).name}" for own in apart]
        notes.append(f"The bias is read for {abridged(pairs, 4, '; ')}.")
    hidden, arrangement = bias.columns, found.arrangement
    if bias.restraints:
        hidden, arrangement = [], f"Each of the {len(bias.paired)} umbrella windows is a run."
        for name, period in zip(bias.columns, bias.restraints.periods.tolist(), strict=True):
            if period:
                notes.append(f"The windows' variable {name} has the period {period:.4g}.")
            if period and name in found.labels and (not apart or bias.paired[0].table.named):
                periods.setdefault(found.labels.index(name), period)
    labels = [n for n in found.labels if n not in hidden or n in (options.columns or ())]
    if not labels:
        raise InputError(f"{found.files[0]} has no columns besides the bias. Give features too.")
    warnings = [warning for warning in found.warnings if not is_bias_warning(warning)]
    found = replace(found, notes=notes, warnings=warnings, periods=periods, arrangement=arrangement)
    return found.with_labels(labels)
