"""Potentials given as a function, a formula, or a table with a row for each node of a grid."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from ranndy.errors import InputError
from ranndy.quantum.quadrature import Box, Potential

COORDINATES = ("x", "y", "z")
_FUNCTIONS = ("abs", "arctan2", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tanh")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_STRUCTURE = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Load)
_DEGREE = 5  # of the splines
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


def potential_from_formula(formula: str, dimension: int) -> Potential:
    """The formula as a function from points (m, dimension) to energies (m,)."""
    function = compile_formula(formula, dimension)
    return lambda points: function(*points.T)


def _tabulated(table: Any, dimension: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The nodes along each axis, and the energies on their grid."""
    try:
        rows = np.array(np.column_stack(table) if isinstance(table, tuple) else table, float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.shape[1:] != (dimension + 1,):
        raise InputError("Give a function, a formula or rows of coordinates and V as potential.")
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"Row {finite.argmin() + 1} of the table is not finite. Give it numbers.")
    axes, rows = [np.unique(column) for column in rows.T[:-1]], np.unique(rows, axis=0)
    shape, places = [len(axis) for axis in axes], np.unique(rows[:, :-1], axis=0)
    if not np.prod(shape) == len(places) == len(rows) or min(shape) <= _DEGREE:
        raise InputError(
            f"The table has {len(rows):,} energies at {len(places):,} places of a grid of {shape}. "
            f"Give one, last in its row, for every node of a grid of at least {_DEGREE + 1} a side."
        )
    return axes, rows[:, -1].reshape(shape)


def _spline(table: Any, box: Box, degree: int) -> Potential:
    """The tensor-product spline through rows of coordinates and an energy, in any order."""
    (axes, values), knots = _tabulated(table, len(box.limits)), []
    for axis, (nodes, (low, high)) in enumerate(zip(axes, box.limits, strict=True)):
        values, walled, length = np.moveaxis(values, axis, 0), box.walled[axis], high - low
        spans = f"The potential's table spans {COORDINATES[axis]} = {nodes[0]:g} to {nodes[-1]:g}"
        if walled and max(nodes[0] - low, high - nodes[-1]) > _SLACK * length:
            raise InputError(f"{spans}. Keep the domain within the table.")
        if not walled:
            gap = length - np.ptp(nodes)
            if not -_SLACK * length <= gap < 1.5 * np.diff(nodes).max():
                raise InputError(f"{spans}. Tabulate one whole period, which is {length:g}.")
            if gap <= _SLACK * length:  # the table repeats its first node
                if np.abs(values[-1] - values[0]).max() > 10 * _SLACK * np.ptp(values):
                    raise InputError(f"{spans}, and differs at the two ends. Make it periodic.")
                nodes, values = nodes[:-1], values[:-1]
            nodes, values = np.r_[nodes, nodes[0] + length], np.concatenate([values, values[:1]])
        spline = make_interp_spline(nodes, values, degree, bc_type=None if walled else "periodic")
        knots.append(spline.t)
        values = np.moveaxis(spline.c, 0, axis)
    surface, starts = NdBSpline(tuple(knots), values, degree), [nodes[0] for nodes in axes]
    return lambda x: surface(np.where(box.walled, x, starts + (x - starts) % np.ptp(box.limits, 1)))


def checked_potential(given: Any, box: Box, degree: int = _DEGREE) -> Potential:
    """Any form of potential as a function of points (..., d), which refuses bad energies."""
    if isinstance(given, str):
        given = potential_from_formula(given, len(box.limits))
    function = given if callable(given) else _spline(given, box, degree)

    def potential(points: np.ndarray) -> np.ndarray:
        rows = points.reshape(-1, points.shape[-1])
        energies = np.asarray(function(rows.copy()), dtype=float)
        if energies.shape not in ((len(rows),), (len(rows), 1)):
            raise InputError(
                f"The potential has shape {energies.shape}. Give one energy per point."
            )
        if not np.isfinite(energies).all():
            where = rows[np.isfinite(energies).argmin()].tolist()
            raise InputError(f"The potential is not finite at {where}. End the domain before that.")
        return energies.reshape(points.shape[:-1])

    return potential
