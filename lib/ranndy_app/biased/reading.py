"""From the options and files of a biased run to the bias of each frame, in kT."""

from bisect import bisect_left
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy_app.biased.active import kept_biases
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.columns import bias_energies, is_adaptive, log_weights, stated_unit
from ranndy_app.biased.mbar import Restraints
from ranndy_app.biased.window_checks import require_whole
from ranndy_app.biased.windows import (
    count_variables,
    listed_windows,
    restrained_positions,
    restraint_numbers,
)
from ranndy_app.inputs.plumed_input import (
    PlumedInput,
    energy_units,
    inputs_in,
    inputs_of,
)
from ranndy_app.inputs.row_matching import files_by_run, matched, paired_files
from ranndy_app.inputs.survey import Survey, survey
from ranndy_app.options import Options
from ranndy_app.reading.discovery import Inventory, discover
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.reading.tables.table import Table
from ranndy_app.units import BOLTZMANN

_FEWEST_FRAMES = 50  # fewer cannot be split into the blocks that give error bars
_EXACT = 0.05  # of a column's spread: what rounding leaves of a fit


def _bias_files(options: Options) -> list[str]:
    for file in options.bias_file or ():
        if not Path(file).is_file():
            raise InputError(f"The bias file {file} is not a file. Check the path.")
    return list(options.bias_file or ())


def window_files(options: Options) -> list[str]:
    return [window.path for window in listed_windows(options.windows)] if options.windows else []


def files_of_weights(options: Options, inventory: Inventory) -> list[str]:
    """All that is read to weigh the frames, and the PLUMED inputs that give tables their units."""
    tables = [*_bias_files(options), *window_files(options)]
    inputs_in.cache_clear()  # they may have been edited since the last analysis
    beside = inputs_of(tables if inventory.molecular else [*tables, *inventory.files])
    plumed = [file for inputs in beside for own in inputs for file in own.files]
    return [*tables, *filter(None, [options.windows]), *plumed]


def survey_of_input(options: Options, inventory: Inventory) -> Survey:
    """Of the windows' own series, only the restrained variables are features by default."""
    if inventory.are_windows and not options.columns:
        listed = listed_windows(str(options.windows))
        tables = [open_table(window.path) for window in listed]
        size = count_variables(listed, tables, _thermal_energy(options)[0])
        restrained_positions(tables[0], size)
        options = replace(options, columns=("2", "3")[:size])
    return survey(options, inventory)


def inventory_of(options: Options) -> Inventory:
    """Of the input, which may be the very series that the windows' metadata lists."""
    inventory = discover(options.of_input)
    if series := {Path(file).resolve() for file in window_files(options)}:
        inputs = {Path(file).resolve() for file in inventory.files}
        return replace(inventory, are_windows=inputs == series)
    return inventory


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


def _declared_unit(options: Options, table: Table, inputs: list[PlumedInput]) -> str | None:
    """By the table itself, or else by the PLUMED input beside it."""
    units, source = energy_units(inputs), abridged([own.files[0] for own in inputs], 3)
    if stated := stated_unit(table, list(options.bias or ())):
        units, source = {stated}, table.path
    if len(units) > 1 and not (options.energy_unit or options.kT):
        raise InputError(
            f"The PLUMED inputs {source} disagree on the unit of energy. Give --energy-unit, or "
            f"keep just the one that wrote {table.path} beside it."
        )
    if units == {"kT"} and options.kT != 1:
        raise InputError(f"{source} says that its bias is in kT. Give --kT 1, and no temperature.")
    if units == {None} and not options.kT and any(own.named("UNITS") for own in inputs):
        raise InputError(
            f"The UNITS in {source} are natural, or have no name. Give --kT in place of the "
            "temperature, in the bias's own unit."
        )
    unit = units.pop() if len(units) == 1 and units != {"kT"} else None
    if unit and options.energy_unit not in (None, unit):
        raise InputError(
            f"{source} says that its energies are in {unit}, and --energy-unit is "
            f"{options.energy_unit}. Leave the option out, or correct the file."
        )
    return unit


def _thermal_energy(
    options: Options, table: Table | None = None, declared: str | None = None
) -> tuple[float, str | None]:
    """kT and its unit, for the energies in a `table`, or else for the springs of windows."""
    unit = options.energy_unit or declared
    if options.kT:
        return options.kT, unit
    if not unit:
        what = f"the energies in {table.path}" if table else f"the springs in {options.windows}"
        raise InputError(
            f"Nothing says in which unit {what} are. NAMD, Amber and WHAM use kcal/mol, and "
            "GROMACS kJ/mol, as does PLUMED unless its input has UNITS. Give --energy-unit or, for "
            "any other unit, --kT in place of the temperature."
        )
    assert options.temperature
    return options.temperature * BOLTZMANN[unit], unit


def _of_windows(
    found: Survey, tables: list[Table], options: Options
) -> tuple[Bias, list[np.ndarray]]:
    listed, (thermal, unit) = listed_windows(str(options.windows)), _thermal_energy(options)
    size = count_variables(listed, tables, thermal)
    temperature = thermal / BOLTZMANN[unit] if unit else None
    centres, springs = restraint_numbers(str(options.windows), listed, size, temperature)
    positions = [restrained_positions(table, size) for table in tables]
    for window, variable in np.argwhere(springs == 0):  # whose centre means nothing
        centres[window, variable] = np.median(positions[window][:, variable])
    names, known = tables[0].names[1 : 1 + size], dict[str, float]()
    if tables[0].named or tables[0].path in found.files:
        known = {found.labels[column]: period for column, period in found.periods.items()}
    known |= tables[0].periods | dict(options.periodic or {})
    periods = np.array([known.get(name, 0.0) for name in names])
    restraints = Restraints(centres, springs / thermal, periods)
    return Bias([], np.zeros(0), names, thermal, unit, restraints=restraints), positions


def _of_columns(tables: list[Table], options: Options) -> tuple[Bias, list[np.ndarray]]:
    beside = list(zip(tables, inputs_of([table.path for table in tables]), strict=True))
    if column := options.weights:
        logs = [log_weights(table, column, options.weight_scale, own) for table, own in beside]
        return Bias([], np.zeros(0), [column]), logs
    columns, energies, units = list(options.bias or ()), [], []
    for table, inputs in beside:
        energy = bias_energies(table, columns)
        units.append(_thermal_energy(options, table, _declared_unit(options, table, inputs)))
        energies.append(energy / units[-1][0])
    if options.kT and len(named := {unit for _, unit in units if unit}) > 1:
        raise InputError(
            f"The biases are in {' and '.join(sorted(named))}, and one --kT cannot be in both. "
            "Give --temperature in its place."
        )
    return Bias([], np.zeros(0), columns, *units[0], is_adaptive(tables[0], columns)), energies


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
    if options.windows:
        bias, values = _of_windows(found, list(tables), options)
    else:
        bias, values = _of_columns(list(tables), options)
    order = sorted(range(len(tables)), key=inputs.__getitem__)
    paired = [matched(found, inputs[place], tables[place], values[place]) for place in order]
    restraints = bias.restraints and bias.restraints.of_windows(order)
    bias = replace(bias, paired=paired, starts=_starts(found), restraints=restraints)
    if (known := np.count_nonzero(~np.isnan(bias.energies))) < _FEWEST_FRAMES:
        raise InputError(
            f"Only {known} frames have a weight, too few to reweight. Give a longer run, and "
            "check that the times of the bias are those of the frames."
        )
    return bias


def _restraints_among(bias: Bias, table: Table, names: list[str]) -> list[str]:
    """The columns that are the energy or force of a window's springs, at most one per variable."""
    assert bias.restraints
    for paired, centre in zip(bias.paired, bias.restraints.centres, strict=True):
        if names and paired.table is table:
            steps = bias.restraints.apart(paired.values, centre)
            design = np.column_stack([np.ones(len(steps)), steps, steps**2])
            columns = np.nan_to_num(np.column_stack(list(map(table.column, names))))
            misses = columns - design @ np.linalg.lstsq(design, columns)[0]
            names = list(compress(names, misses.std(axis=0) < _EXACT * columns.std(axis=0)))
    return names if len(names) <= len(bias.columns) else []


def _kept(found: Survey, options: Options, bias: Bias | None) -> list[str]:
    """The biases of --keep-bias, in every table of the analysis."""
    tables = [own.table for own in bias.paired] if bias else []
    if not found.molecular:
        paths = {table.path for table in tables}
        tables += [found.table(k) for k, file in enumerate(found.files) if file not in paths]
    kept = []
    for table, inputs in zip(tables, inputs_of([own.path for own in tables]), strict=True):
        among = partial(_restraints_among, bias, table) if bias and bias.restraints else None
        kept += kept_biases(table, inputs, options, among)
    return list(dict.fromkeys(kept))


def periodic_features(found: Survey, options: Options) -> dict[str, float]:
    """--periodic, without the variables of windows that come beside other features."""
    periodic = dict(options.periodic or {})
    if periodic and options.windows:
        for name in set(open_table(window_files(options)[0]).names[1:3]) - set(found.labels):
            periodic.pop(name, None)
    return periodic


def without_bias(found: Survey, options: Options, bias: Bias | None) -> Survey:
    """The survey of a run whose every bias is named. One that is undone is no feature."""
    notes, periods = list(found.notes), dict(found.periods)
    if bias and bias.windows:
        require_whole(bias, bias.windows)
    if kept := _kept(found, options, bias):
        notes.append(f"Kept as part of the system: the bias in {abridged(kept, 12)}.")
    if not bias:
        return replace(found, notes=notes)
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
    found = replace(found, notes=notes, periods=periods, arrangement=arrangement)
    return found.with_labels(labels)
