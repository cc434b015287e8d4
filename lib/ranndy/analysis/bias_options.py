"""From the options of a biased run to the bias of each frame, in kT."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.checks import one_of, positive_number
from ranndy.errors import InputError, abridged
from ranndy.io.arrays import Bias
from ranndy.io.bias import BiasFile, spacing_of
from ranndy.io.discovery import Request
from ranndy.io.filenames import reading_order
from ranndy.io.survey import Survey
from ranndy.io.tabular.bookkeeping import is_bias_warning
from ranndy.io.tabular.opening import open_table

BOLTZMANN = {
    "kJ/mol": 8.314462618e-3,
    "kcal/mol": 8.314462618e-3 / 4.184,
    "J/mol": 8.314462618,
    "eV": 8.617333262e-5,
    "hartree": 3.166811563e-6,
}
"""Per kelvin."""
_FEWEST_FRAMES = 50  # fewer cannot be split into the blocks that give error bars


def _listed(options: Mapping[str, Any], key: str) -> list[str]:
    value = options.get(key) or []
    return list(map(str, [value] if isinstance(value, str | Path) else value))


def bias_columns(options: Mapping[str, Any]) -> list[str]:
    names = [name.strip() for text in _listed(options, "bias") for name in text.split(",")]
    if len(set(names)) < len(names):
        raise InputError("--bias names a column twice, which would double it. Name each once.")
    return names


def bias_files(options: Mapping[str, Any]) -> list[str]:
    files = _listed(options, "bias_file")
    for file in files:
        if not Path(file).is_file():
            raise InputError(f"The bias file {file} is not a file. Check the path.")
    return files


def thermal_energy(options: Mapping[str, Any]) -> tuple[float, str | None] | None:
    """kT and its unit, if that is known. None for an unbiased run."""
    keys = ("bias_file", "temperature", "kT", "energy_unit")
    given = [key for key in keys if options.get(key) not in (None, [])]
    if not bias_columns(options):
        if given:
            raise InputError(
                f"--{given[0].replace('_', '-')} is for biased runs. Name the bias's column with "
                "--bias, or leave it out."
            )
        return None
    if ("temperature" in given) == ("kT" in given):
        raise InputError(
            "--bias needs the temperature of the run, once. Give --temperature in kelvin, or else "
            "--kT in the bias's own unit."
        )
    unit = options.get("energy_unit")
    if unit is not None:
        spelled = {name.lower(): name for name in BOLTZMANN}.get(str(unit).lower(), unit)
        unit = one_of("--energy-unit", spelled, BOLTZMANN)
    if "kT" in given:
        return positive_number("--kT", options["kT"]), unit
    unit = unit or "kJ/mol"
    return positive_number("--temperature", options["temperature"]) * BOLTZMANN[unit], unit


def _runs(found: Survey) -> list[list[int]]:
    """The files of each independent run."""
    return [list(own) for _, own in groupby(range(len(found.files)), found.run_of_file.__getitem__)]


def _pairing(found: Survey, request: Request, files: list[str]) -> list[tuple[str, list[int]]]:
    """Each bias file and the input files that it belongs to."""
    groups, given = _runs(found), [str(Path(path)) for path in request.paths]
    if len(files) == len(found.files):
        groups = [[index] for index in range(len(files))]
    if len(files) != len(groups):
        raise InputError(
            f"There are {len(groups)} runs and {len(files)} bias files. Give --bias-file one file "
            "for each run, in the order of the runs."
        )
    if set(found.files) <= set(given):  # the survey has sorted them
        groups.sort(key=lambda group: given.index(found.files[group[0]]))
    else:
        files = sorted(files, key=lambda file: reading_order(Path(file)))
    return sorted(zip(files, groups, strict=True), key=lambda pair: pair[1])


def _uncounted(source: BiasFile, columns: list[str]) -> list[str]:
    actions = {name.rpartition(".")[0] or name for name in columns}
    others = [n for n in source.active() if (n.rpartition(".")[0] or n) not in actions]
    if not others:
        return []
    return [
        f"Not in --bias, and so taken as part of the system: {', '.join(others)}. Add those whose "
        "effect should be undone."
    ]


def read_bias(found: Survey, request: Request, options: Mapping[str, Any]) -> Bias | None:
    if (thermal := thermal_energy(options)) is None:
        return None
    columns, files = bias_columns(options), bias_files(options)
    if found.molecular and not files:
        raise InputError("A trajectory holds no bias. Name each run's COLVAR with --bias-file.")
    parts, warnings = [], []
    for file, group in _pairing(found, request, files) if files else ():
        source = BiasFile(open_table(file), columns)
        energies, doubts = source.along(found, group)
        parts.append(energies)
        warnings += doubts + _uncounted(source, columns)
    for index in range(0 if files else len(found.files)):
        source = BiasFile(found.table(index), columns)
        parts.append(source.energies[np.asarray(found.kept_frames(index), int)])
        warnings += _uncounted(source, columns)
    energies = np.concatenate(parts) / thermal[0]
    known = np.flatnonzero(~np.isnan(energies))
    if len(known) < _FEWEST_FRAMES:
        raise InputError(
            f"Only {len(known)} frames have a bias, too few to reweight. Give a longer run, and "
            "check that the times of the bias are those of the frames."
        )
    if len(known) < len(energies):
        warnings.append(
            f"The bias is known for {len(known):,} of {len(energies):,} frames. The others get "
            "modes and states, but no weight."
        )
    firsts = np.cumsum([0, *found.n_frames])
    within = (
        firsts[index] + bisect_left(found.kept_frames(index), row)
        for index, rows in enumerate(found.run_starts)
        for row in rows
    )
    starts = np.unique([*(firsts[run[0]] for run in _runs(found)), *within, firsts[-1]])
    return Bias(energies, starts, spacing_of(known), columns, *thermal, warnings)


def of_frames(bias: Bias, kept: np.ndarray) -> Bias:
    """The bias of just the `kept` ones."""
    starts = np.unique(np.r_[0, np.cumsum(kept)][bias.starts])
    return replace(bias, energies=bias.energies[kept], starts=starts)


def without_bias(found: Survey, request: Request, options: Mapping[str, Any]) -> Survey:
    """The survey of a run that is reweighted: its bias is no feature, and no cause for warning."""
    columns = bias_columns(options)
    if not columns:
        return found
    labels = [n for n in found.labels if n not in columns or n in (request.columns or ())]
    if not labels:
        raise InputError(f"{found.files[0]} has no columns besides the bias. Give features too.")
    notes = list(found.notes)
    if files := bias_files(options):
        pairs = [f"{found.files[own[0]]} from {f}" for f, own in _pairing(found, request, files)]
        notes.append(f"The bias is read for {abridged(pairs, 4, '; ')}.")
    warnings = [warning for warning in found.warnings if not is_bias_warning(warning)]
    return replace(found.with_labels(labels), notes=notes, warnings=warnings)
