"""Potentials given as a formula, or as a table with one row for each node of a grid."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from ranndy.errors import InputError
from ranndy.quantum.quadrature import Box

COORDINATES = ("x", "y", "z")
_FUNCTIONS = ("abs", "arctan2", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tanh")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_STRUCTURE = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Load)
DEGREE = 5
"""Of the splines. Their difference from cubic ones stands for their error."""
_SLACK = 1e-4  # of an axis: a table's ends are typed with few digits, as 6.2832 is


def _is_allowed(node: ast.AST, names: tuple[str, ...]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in (*names, *_FUNCTIONS, "pi")
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None)
        return name in _FUNCTIONS and len(node.args) == (2 if name == "arctan2" else 1)
    return isinstance(node, _ARITHMETIC + _STRUCTURE)


def compile_formula(formula: str, dimension: int) -> Callable[..., Any]:
    """Turn arithmetic in the first `dimension` of x, y, z into a function of (x, y, z)."""
    names = COORDINATES[:dimension]
    remedy = f"Use numbers, pi, {', '.join(names)}, + - * / ** and {', '.join(_FUNCTIONS)}."
    try:
        tree = ast.parse(formula.strip().replace("^", "**"), mode="eval")
    except SyntaxError:
        raise InputError(f"The potential {formula!r} is not a formula. {remedy}") from None
    if not all(_is_allowed(node, names) for node in ast.walk(tree)):
        raise InputError(f"The potential {formula!r} holds something unknown. {remedy}")
    scope = {"__builtins__": {}, "pi": np.pi} | {name: getattr(np, name) for name in _FUNCTIONS}
    return eval(f"lambda x, y=0.0, z=0.0: 0.0 * x + ({ast.unparse(tree)})", scope)


def potential_from_formula(formula: str, dimension: int) -> Callable[[np.ndarray], np.ndarray]:
    """The formula as a function from points (m, dimension) to energies (m,)."""
    function = compile_formula(formula, dimension)
    return lambda points: function(*points.T)


def _rows(table: Any, dimension: int) -> np.ndarray:
    try:
        rows = np.column_stack(table) if isinstance(table, tuple) else np.asarray(table)
        rows = rows.astype(float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != dimension + 1:
        raise InputError(
            "The potential is no function, formula or table of the right shape. Give a function "
            f"of points (m, d), a formula, or rows of {', '.join(COORDINATES[:dimension])} and V."
        )
    if not np.isfinite(rows).all():
        raise InputError(
            f"Row {np.argmin(np.isfinite(rows).all(axis=1)) + 1} of the potential's table has a "
            "value that is missing or not finite. Give every node a finite energy."
        )
    return rows


def _grid(rows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The nodes along each axis, and the energies on their grid."""
    axes, rows = [np.unique(column) for column in rows.T[:-1]], np.unique(rows, axis=0)
    shape = [len(axis) for axis in axes]
    if len(np.unique(rows[:, :-1], axis=0)) < len(rows):
        raise InputError(
            "The potential's table has two energies for one place. Keep one row for each, with "
            "the coordinates first and the energy last."
        )
    if np.prod(shape) != len(rows):
        raise InputError(
            f"The potential's table has {len(rows):,} places, and the grid of its coordinates has "
            f"{' by '.join(map(str, shape))}. Give every node of a grid, or interpolate scattered "
            "energies yourself and pass that function."
        )
    if min(shape) <= DEGREE:
        raise InputError(
            f"The potential's table has only {min(shape)} nodes along an axis. Give at least "
            f"{DEGREE + 1}."
        )
    return axes, rows[:, -1].reshape(shape)


def _closed(
    nodes: np.ndarray, values: np.ndarray, period: float, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """One whole period, whose last node is its first, whether or not the table repeats that."""
    gap = nodes[0] + period - nodes[-1]
    repeats = abs(gap) <= _SLACK * period
    if not repeats and not 0 < gap < 1.5 * np.diff(nodes).max():
        raise InputError(
            f"The potential's table spans {np.ptp(nodes):g} in {name}, whose period is {period:g}. "
            "Tabulate one whole period, in the same unit."
        )
    if repeats and np.abs(values[-1] - values[0]).max() > 10 * _SLACK * np.ptp(values):
        raise InputError(
            f"The potential's table differs at the two ends of {name}, which is periodic. Give "
            "them the same energy, or make the axis not periodic."
        )
    kept = len(nodes) - int(repeats)
    return np.r_[nodes[:kept], nodes[0] + period], np.concatenate([values[:kept], values[:1]])


def potential_from_table(
    table: Any, box: Box, degree: int = DEGREE
) -> Callable[[np.ndarray], np.ndarray]:
    """The tensor-product spline through rows of coordinates and an energy, in any order."""
    (axes, values), knots = _grid(_rows(table, len(box.limits))), []
    for axis, (nodes, (low, high)) in enumerate(zip(axes, box.limits, strict=True)):
        name, values, walled = COORDINATES[axis], np.moveaxis(values, axis, 0), box.walled[axis]
        if not walled:
            nodes, values = _closed(nodes, values, high - low, name)
        elif max(nodes[0] - low, high - nodes[-1]) > _SLACK * (high - low):
            raise InputError(
                f"The potential's table covers {name} from {nodes[0]:g} to {nodes[-1]:g}, and the "
                f"domain runs from {low:g} to {high:g}. Keep the domain within the table."
            )
        spline = make_interp_spline(nodes, values, degree, bc_type=None if walled else "periodic")
        knots.append(spline.t)
        values = np.moveaxis(spline.c, 0, axis)
    surface, starts = (
        NdBSpline(tuple(knots), values, degree),
        np.array([nodes[0] for nodes in axes]),
    )
    return lambda x: surface(np.where(box.walled, x, starts + (x - starts) % box.lengths))
