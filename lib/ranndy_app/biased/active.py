"""The biases that acted on a run. Each must be undone or kept by name, and none may move."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy_app.inputs.plumed_input import PlumedInput
from ranndy_app.options import Options
from ranndy_app.reading.tables.bookkeeping import (
    WEIGHT,
    action_of,
    find_bookkeeping,
    is_bias_energy,
)
from ranndy_app.reading.tables.table import Table

CONVERGING = {"zed", "neff", "nker", "rct", "rbias"}
"""Components of OPES and of metadynamics."""
# PLUMED's MOVINGRESTRAINT and ABMD, and Colvars' moving centres and their work.
_MOVING = re.compile(r".+\..+_(cntr|kappa|work|min)|(x0|W)_.+")
# Not BIASVALUE, which is also how a model gets its potential.
_BIASING = re.compile(
    r"(PB)?METAD|OPES_(METAD|EXPANDED).*|(MOVING)?RESTRAINT|[A-Z]+_WALLS|[UL]WALLS|ABMD|EXTERNAL"
    r"|EXTENDED_LAGRANGIAN|MAXENT|VES_(LINEAR_EXPANSION|DELTA_F)|DRR|EDS|FUNNEL"
)
Columns = dict[str, np.ndarray]


def _varies(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and np.ptp(known))


def _steered(table: Table, sign: str) -> InputError:
    return InputError(
        f"The bias in {table.path} moves, as {sign} shows. A steered run is out of equilibrium, "
        "and no weight per frame undoes that. Run umbrella windows along its path, and give them "
        "with --windows."
    )


def _require_standing(table: Table, action: str, columns: Columns) -> None:
    components = {name.removeprefix(f"{action}.") for name in columns}
    if components & CONVERGING or any(name.endswith("_coupling") for name in columns):
        return
    for name in filter(_MOVING.fullmatch, columns):
        if _varies(columns[name]):
            raise _steered(table, name)
    # OPES may print its work too, but its bias starts below zero.
    lowest = np.nanmin(columns.get(f"{action}.bias", 0))
    if lowest >= 0 and _varies(columns.get(f"{action}.work", np.zeros(1))):
        raise InputError(
            f"The bias in {table.path} moves or grows, as {action}.work shows, and no weight per "
            "frame undoes that. For a steered run, give umbrella windows along its path with "
            "--windows. From METAD, print rbias with CALC_RCT."
        )


def _printed(table: Table) -> dict[str, Columns]:
    """The columns of each bias."""
    names = [name for name in find_bookkeeping(table).of_bias if name in table.names]
    by_action: dict[str, Columns] = defaultdict(dict)
    if names:
        values = np.concatenate(list(table.blocks(names, strict=False)))
        for name, column in zip(names, values.T, strict=True):
            by_action[action_of(name)][name] = column
    return by_action


def _active(table: Table, printed: dict[str, Columns]) -> Iterator[tuple[str, Columns]]:
    """Colvars prints the force on a variable apart from the energy of the bias that exerts it."""
    every = {name: values for columns in printed.values() for name, values in columns.items()}
    energies = {name: values for name, values in every.items() if is_bias_energy(table, name)}
    unaccounted = np.all([values == 0 for values in energies.values()], axis=0)
    for action, columns in printed.items():
        if own := [energies[name] for name in columns if name in energies]:
            acts = any(map(_varies, own))
        elif table.program == "Colvars":
            acts = action.startswith("fa_") and np.mean(unaccounted & (columns[action] != 0)) > 0.01
        else:
            acts = any(map(_varies, columns.values()))
        if acts:
            yield action, columns


def _unprinted(table: Table, inputs: list[PlumedInput], options: Options) -> list[str]:
    """The labels of biases in the input that wrote the table, of which it has no column."""
    printed = set(map(action_of, table.names))
    printing = [own for own in inputs if own.prints(table.path) or own.prints_columns(table)]
    labels = []
    for own in printing:
        biases = [action for action in own.actions if _BIASING.fullmatch(action.name)]
        steering = [action for action in biases if action.name in ("MOVINGRESTRAINT", "ABMD")]
        # A window may be pulled into place first, and a restraint that prints its centre is judged
        # by that.
        has_centres = any(name.endswith("_cntr") for name in table.names)
        if steering and len(printing) == 1 and not (options.windows or has_centres):
            raise _steered(table, f"{steering[0].name} in {own.files[0]}")
        if options.windows:
            biases = [action for action in biases if "RESTRAINT" not in action.name]
        # PLUMED prints an action that has no label as @ and a number.
        numbered = [name for name in table.names if re.fullmatch(r"@.*\.bias", name)]
        if sum(action.label == action.name for action in biases) <= len(numbered):
            biases = [action for action in biases if action.label != action.name]
        labels += [action.label for action in biases if action.label not in printed]
    return labels


def _weights(table: Table, options: Options) -> list[str]:
    """Columns named as weights, unless the options say what they are. Only --keep-bias is left."""
    names = [name for name in filter(WEIGHT.fullmatch, table.names) if not options.is_biased]
    names = [name for name in names if name not in (*table.text_columns, *(options.columns or ()))]
    names = [name for name in names if _varies(table.column(name))]
    for name in set(names) - set(options.keep_bias or ()):
        raise InputError(
            f"The column {name!r} in {table.path} may hold the frames' statistical weights. If so, "
            "name it in --weights. Otherwise name it as a feature in --columns, or in --keep-bias "
            "to leave it unused."
        )
    return names


def _undone(options: Options, inputs: list[PlumedInput]) -> set[str]:
    """The actions in --bias, and those that one of them adds up as PLUMED's COMBINE does."""
    names = list(options.bias or ())
    for action in (action for own in inputs for action in own.named("COMBINE")):
        if action.label in names and {"COEFFICIENTS", "POWERS"}.isdisjoint(action.keywords):
            names += action.keywords.get("ARG", "").split(",")
    return set(map(action_of, names))


def kept_biases(
    table: Table,
    inputs: list[PlumedInput],
    options: Options,
    restraints_among: Callable[[list[str]], list[str]] | None = None,
) -> list[str]:
    """Those of --keep-bias. Any other is refused unless it is undone, as a window's own is."""
    printed = _printed(table)
    for action, columns in printed.items():
        _require_standing(table, action, columns)
    biases = {label: [f"{label}.bias"] for label in _unprinted(table, inputs, options)}
    for action, columns in _active(table, printed):
        biases[action] = sorted(columns, key=lambda name: not is_bias_energy(table, name))
    undone, kept, unnamed = _undone(options, inputs), _weights(table, options), list[str]()
    for action in (action for action in biases if action not in undone):
        names, patterns = [action, *biases[action]], options.keep_bias or ()
        is_kept = any(own == name or fnmatchcase(name, own) for own in patterns for name in names)
        (kept if is_kept else unnamed).append(biases[action][0])
    if restraints_among:
        own = restraints_among([name for name in unnamed if name in table.names])
        unnamed = [name for name in unnamed if name not in own]
    if unnamed and not options.weights:  # which answer for every bias
        remedy = "Name its energy in --bias to undo it, with the temperature. Name it in"
        if options.windows:
            remedy = "Windows undo only their own restraints. Name it in"
        elif missing := [
            n for n in unnamed if n not in table.names or not is_bias_energy(table, n)
        ]:
            lacking = f"The table lacks the energy of {action_of(missing[0])}"
            remedy = f"{lacking}, so print that or give --weights. {remedy}"
        raise InputError(
            f"The run in {table.path} is biased by {abridged(unnamed, 8)}, which changes its "
            f"populations and rates. {remedy} --keep-bias to count it as part of the system."
        )
    return kept
