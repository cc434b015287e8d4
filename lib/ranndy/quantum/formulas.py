"""Potentials typed as formulas, so that a new system needs no code."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from ranndy.errors import InputError

COORDINATES = ("x", "y", "z")
_FUNCTIONS = ("abs", "arctan2", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tanh")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_STRUCTURE = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Load)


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
