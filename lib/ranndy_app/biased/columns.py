"""The energy of a bias in a table: known by its action's components, never by its label."""

import re
from itertools import compress

import numpy as np

from ranndy.errors import InputError, abridged
from ranndy_app.biased.active import CONVERGING
from ranndy_app.inputs.plumed_input import PlumedInput
from ranndy_app.reading.tables.bookkeeping import action_of, find_bookkeeping, is_bias_energy
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.table import Table, read_columns

_MOST_VARIABLES = 200
_PRINTED = 0.01  # of a column's spread: what rounding leaves of a sum
_OPES = {"zed", "neff", "nker"}
_LOGARITHM = re.compile(r"log|(^|[^a-z])(ln|lw($|[^a-z]))|bias", re.IGNORECASE)
_UNITS = {
    "kJ/mol": r"\bkj\s*(/|per)\s*mol|kilojoule|\bkj[ .]mol",
    "kcal/mol": r"\bkcal|kilocalorie",
    "J/mol": r"\bj\s*/\s*mol",
    "eV": r"[(\[]ev[)\]]|\bin ev\b",
    "hartree": r"\bhartree",
    "kT": r"[(\[]k ?b?t[)\]]",
}


def rows_of(table: Table, names: list[str], rows: np.ndarray) -> np.ndarray:
    found, start = np.empty((len(rows), len(names))), 0
    for block in table.blocks(names, strict=False):
        inside = (rows >= start) & (rows < start + len(block))
        found[inside], start = block[rows[inside] - start], start + len(block)
    return found


def variables_in(table: Table, bias: list[str]) -> list[str]:
    """The columns that a bias beside them may be a function of."""
    others = {*find_bookkeeping(table).columns, *table.text_columns, *table.run_columns, *bias}
    return [n for n in table.names if n not in others and not is_clock_name(n)][:_MOST_VARIABLES]


def _components(table: Table, column: str) -> set[str]:
    prefix = f"{action_of(column)}."
    return {name.removeprefix(prefix) for name in table.names if name.startswith(prefix)}


def require_named(table: Table, columns: list[str], option: str) -> None:
    usable = [name for name in table.names if name not in table.text_columns]
    for name in columns:
        if name not in usable:
            likely = [own for own in usable if option[2:6] in own.lower()] or usable
            raise InputError(
                f"{table.path} has no column of numbers named {name!r}. Choose {option} from: "
                f"{abridged(likely, 12)}."
            )


def require_complete(table: Table, values: np.ndarray, what: str) -> None:
    if (bad := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(
            f"The {what} in {table.path} is NaN, infinite or empty in row {bad.argmax() + 1:,}, so "
            "that frame has no weight. Mend or remove the row."
        )


def _require_energy(table: Table, name: str) -> None:
    energies = [own for own in table.names if is_bias_energy(table, own)]
    accounts = name in find_bookkeeping(table).columns and name not in energies
    if accounts or is_clock_name(name) or name in table.periods:
        kind = "one of the engine's other accounts" if accounts else "a time or an angle"
        raise InputError(
            f"{name} is no bias but {kind}, so it cannot reweight. Give --bias the energy that "
            f"the bias added to each frame{f', as in {abridged(energies)}' if energies else ''}."
        )


def _require_no_sum(table: Table, name: str) -> None:
    """Naming a sum and then its parts would undo them twice, and a sum hides which of them grow."""
    parts = [own for own in table.names if own.endswith((".bias", ".rbias"))]
    if name in parts or not parts:
        return
    values = np.nan_to_num(np.column_stack(list(map(table.column, [name, *parts]))))
    values -= values.mean(axis=0)
    included = np.linalg.lstsq(values[:, 1:], values[:, 0])[0] > 0.5
    if (values[:, 0] - values[:, 1:] @ included).std() < _PRINTED * values[:, 0].std():
        raise InputError(
            f"{name} in {table.path} only adds up biases that are printed too. Give --bias "
            f"{','.join(compress(parts, included))} in its place."
        )


def _energy(table: Table, name: str) -> np.ndarray:
    _require_energy(table, name)
    _require_no_sum(table, name)
    energy, components = read_columns(table, [name])[:, 0], _components(table, name)
    if not name.endswith(".bias"):
        return energy
    if "rbias" in components:
        raise InputError(
            f"{name} is the raw bias of metadynamics, which grows without end and so cannot "
            f"reweight. Give --bias {action_of(name)}.rbias in its place."
        )
    # OPES prints an rct too, which is not for reweighting. Its bias starts below zero.
    if "rct" in components and not components & _OPES and energy.min() >= 0:
        return energy - read_columns(table, [f"{action_of(name)}.rct"])[:, 0]
    return energy


def bias_energies(table: Table, columns: list[str]) -> np.ndarray:
    """(rows, 1): the sum of the `columns`, each less its c(t) if it is raw metadynamics."""
    require_named(table, columns, "--bias")
    actions = [action_of(name) for name in columns if name.endswith((".bias", ".rbias"))]
    if twice := [name for name in columns if actions.count(action_of(name)) > 1]:
        raise InputError(f"--bias names one bias twice, in {abridged(twice)}. Name it once.")
    energies = np.sum([_energy(table, name) for name in columns], axis=0)[:, None]
    require_complete(table, energies, "bias")
    return energies


def _weight_scale(table: Table, column: str, inputs: list[PlumedInput]) -> str:
    """PLUMED's REWEIGHT actions give logarithms, under any label."""
    actions = {action.name for own in inputs for action in own.actions if action.label == column}
    if actions and all(name.startswith("REWEIGHT_") for name in actions):
        return "log"
    from_plumed = table.program == "PLUMED" or any(name.endswith(".bias") for name in table.names)
    if from_plumed or _LOGARITHM.search(column):
        raise InputError(
            f"{column} in {table.path} may hold weights, or their logarithms, as PLUMED's REWEIGHT "
            "actions print them. Say which with --weight-scale linear or log."
        )
    return "linear"


def log_weights(
    table: Table, column: str, scale: str | None, inputs: list[PlumedInput]
) -> np.ndarray:
    """(rows, 1), and NaN for a weight of zero."""
    require_named(table, [column], "--weights")
    weights = read_columns(table, [column])
    require_complete(table, weights, "weight")
    if (scale or _weight_scale(table, column, inputs)) == "log":
        return weights
    if weights.min() < 0:
        raise InputError(
            f"{column} in {table.path} is negative in row {np.argmax(weights < 0) + 1:,}, so it is "
            "no weight. If it is a weight's natural logarithm, give --weight-scale log."
        )
    return np.log(np.where(weights > 0, weights, np.nan))


def is_adaptive(table: Table, columns: list[str]) -> bool:
    return any(_components(table, name) & CONVERGING for name in columns)


def stated_unit(table: Table, columns: list[str]) -> str | None:
    """The energy unit in the columns' names, or else the header's, unless another column has it."""

    def units_in(texts: list[str]) -> set[str]:
        text = "\n".join(texts).lower().replace("_", " ")
        return {unit for unit, words in _UNITS.items() if re.search(words, text)}

    found = units_in(columns) or units_in(table.preamble) - units_in(table.names) - {"kT"}
    return found.pop() if len(found) == 1 else None
