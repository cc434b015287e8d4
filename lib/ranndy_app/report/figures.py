"""The figures of a report, each None where it has nothing to show.

Axes are placed by hand, in inches: a layout engine would draw every figure twice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ranndy_app.biased import figures as profiles
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import PAGE_WIDTH
from ranndy_app.drawing.parts import Drawable
from ranndy_app.oscillations.figure import oscillation
from ranndy_app.report import feature_views, model_checks, sampling, slow_modes, state_network

_LEFT, _BELOW, _ABOVE = 0.68, 0.45, 0.12  # room for labels
_KEYS_IN_A_ROW, _KEY_ROW, _KEY_COLUMN = 8, 0.17, 0.8
_MOST_TRACES, _MOST_RESIDUES, _MOST_MAPS = 4, 3, 12


def _grid(
    count: int,
    size: tuple[float, float],
    *,
    columns: int = 1,
    gap: tuple[float, float] = (_LEFT, _BELOW),
    right: float = 0.2,
    above: float = _ABOVE,
    left: float = _LEFT,
    below: float = _BELOW,
) -> tuple[Figure, list[Axes]]:
    """`count` axes of one `size`, row by row."""
    shape = np.array([min(columns, count), -(-count // columns)])
    pitch = np.add(size, gap)
    whole = shape * pitch - gap + [left + right, below + above]
    figure = Figure(figsize=tuple(whole))
    corners = (
        [left, below] + pitch * [place % columns, shape[1] - 1 - place // columns]
        for place in range(count)
    )
    return figure, [figure.add_axes((*corner / whole, *size / whole)) for corner in corners]


def _stack(result: Drawable, count: int, right: float = 0.2) -> tuple[Figure, list[Axes]]:
    """Traces above each other, below the states' key."""
    states = result.summary["n_states"]
    above = _ABOVE + _KEY_ROW * -(-states // _KEYS_IN_A_ROW) * (states > 1)
    size = PAGE_WIDTH - _LEFT - right, 1.1 if count > 1 else 1.6
    figure, axes = _grid(count, size, gap=(0, 0.18), right=right, above=above)
    if states > 1:
        look: parts.Keywords = {"borderaxespad": 0, "handletextpad": 0, "columnspacing": 1}
        figure.legend(
            handles=parts.state_keys(states), loc="upper center", ncols=_KEYS_IN_A_ROW, **look
        )
    return figure, axes


def _share_time(axes: list[Axes]) -> None:
    for ax in axes[:-1]:
        ax.set(xlabel="", xticks=[])


def _room_for_keys(result: Drawable) -> float:
    return _KEY_COLUMN * (1 + result.summary["n_states"] // 15) + 0.1


def _has_kinetics(result: Drawable) -> bool:
    summary = result.summary
    return not summary.get("bias") and summary.get("gives_times", True) and summary["n_states"] > 1


def modes(result: Drawable) -> Figure:
    summary = result.summary
    count = min(max(summary["n_slow_modes"] or 1, summary["n_states"] - 1), _MOST_TRACES)
    count = min(count, max(summary["n_states"] - 1, 2), result.numbers["trace"].shape[1] - 1)
    figure, axes = _stack(result, count)
    for mode, ax in enumerate(axes, start=1):
        slow_modes.modes(result, ax, mode=mode, legend=False)
    _share_time(axes)
    return figure


def free_energy(result: Drawable) -> Figure:
    figure, (ax,) = _grid(1, (3.2, 2.5), right=0.75, above=0.28)
    slow_modes.free_energy(result, ax)
    return figure


def profile(result: Drawable) -> Figure | None:
    if not (count := len(result.numbers.get("profile_names", ()))):
        return None
    figure, axes = _grid(count, (4.6, 2.3) if count == 1 else (2.7, 2.1), columns=2)
    for variable, ax in enumerate(axes, start=1):
        profiles.profile(result, ax, variable=variable)
    return figure


def profile_surface(result: Drawable) -> Figure | None:
    if "profile_surface" not in result.numbers:
        return None
    figure, (ax,) = _grid(1, (3.2, 2.7), right=0.75)
    profiles.profile(result, ax)
    return figure


def overlap(result: Drawable) -> Figure | None:
    if not (result.summary.get("bias") or {}).get("windows"):
        return None
    flat = "profile_surface" in result.numbers
    figure, (ax,) = _grid(1, (3.2, 2.7), right=0.85) if flat else _grid(1, (4.6, 1.3))
    profiles.overlap(result, ax)
    return figure


def implied_timescales(result: Drawable) -> Figure | None:
    if result.summary.get("bias") or not result.summary["n_slow_modes"]:
        return None
    figure, (ax,) = _grid(1, (3.4, 2.5), right=1.5, left=0.8)
    model_checks.implied_timescales(result, ax)
    return figure


def kinetic_lag(result: Drawable) -> Figure | None:
    if len(result.numbers.get("kinetic_lags", ())) < 2 or not _has_kinetics(result):
        return None
    figure, (ax,) = _grid(1, (3.4, 2.5), right=1.5, left=0.8)
    model_checks.kinetic_lag(result, ax)
    return figure


def chapman_kolmogorov(result: Drawable) -> Figure | None:
    if not _has_kinetics(result):
        return None
    figure, axes = _grid(2, (2.4, 2.2), columns=2, right=_room_for_keys(result))
    for stays, ax in zip((False, True), axes, strict=True):
        model_checks.chapman_kolmogorov(result, ax, stays=stays, legend=stays)
    return figure


def network(result: Drawable) -> Figure | None:
    if not _has_kinetics(result):
        return None
    size = state_network.natural_size(result, (PAGE_WIDTH, 5))
    figure, (ax,) = _grid(1, size, right=0, left=0, above=0, below=_KEY_ROW + 0.05)
    state_network.network(result, ax)
    return figure


def convergence(result: Drawable) -> Figure | None:
    if "growing_times" not in result.numbers or not _has_kinetics(result):
        return None
    figure, axes = _grid(2, (2.35, 2), columns=2, right=_room_for_keys(result), left=0.75)
    for quantity, ax in zip(("timescale", "populations"), axes, strict=True):
        sampling.convergence(result, ax, quantity=quantity)
    return figure


def visits(result: Drawable) -> Figure | None:
    if "visit_shares" not in result.numbers or result.summary["n_runs"] == 1:
        return None
    columns, states = result.numbers["visit_shares"].shape
    size = min(0.4 * columns + 0.6, 5.3), max(min(0.22 * states, 3.2), 0.5)
    figure, (ax,) = _grid(1, size, right=1.1, left=0.5)
    sampling.visits(result, ax)
    return figure


def ramachandran(result: Drawable) -> Figure | None:
    pairs = result.numbers["ramachandran_pairs"][:_MOST_RESIDUES]
    if not len(pairs):
        return None
    side = {1: 2.5, 2: 2.2, 3: 1.5}[len(pairs)]
    shape: parts.Keywords = {"columns": _MOST_RESIDUES, "right": _room_for_keys(result)}
    figure, axes = _grid(len(pairs), (side, side), **shape)
    for (phi, _), ax in zip(pairs, axes, strict=True):
        name = result.numbers["shown_names"][phi]
        feature_views.ramachandran(result, ax, residue=name, legend=ax is axes[-1])
    return figure


def contact_maps(result: Drawable) -> Figure | None:
    count = min(result.summary["n_states"] - 1, _MOST_MAPS)
    if not count or "contact_shares" not in result.numbers:
        return None
    side = {1: 2.7, 2: 2.3}.get(count, 1.45)
    room = 0.2 + 0.07 * max(map(len, result.numbers["contact_residues"]))
    margins: parts.Keywords = {"left": room, "below": room, "right": 0.8, "above": 0.28}
    figure, axes = _grid(count, (side, side), columns=3, gap=(room, room + 0.28), **margins)
    for state, ax in enumerate(axes, start=2):
        feature_views.contact_map(result, ax, state=state, legend=ax is axes[min(count, 3) - 1])
    return figure


def features(result: Drawable) -> Figure | None:
    """Traces, each with its histogram. A molecule's Ramachandran plot says more."""
    numbers = result.numbers
    if "structure_xyz" in numbers and len(numbers["ramachandran_pairs"]):
        return None
    names = numbers["shown_names"][: np.clip(numbers["n_telling"], 1, _MOST_TRACES - 1)]
    figure, axes = _stack(result, len(names), right=1.35)
    for name, ax in zip(names, axes, strict=True):
        box = ax.get_position()
        beside = figure.add_axes((box.x1 + 0.015, box.y0, 0.16, box.height))
        feature_views.trace(result, ax, feature=name, legend=False)
        feature_views.histogram(result, beside, feature=name, sideways=True, legend=False)
        beside.set(xticks=[], yticks=[], xlabel="Density", ylabel="", ylim=ax.get_ylim())
        beside.xaxis.label.set_visible(ax is axes[-1])
    _share_time(axes)
    return figure


FIGURES: dict[str, Callable[[Any], Figure | None]] = {
    draw.__name__: draw
    for draw in (
        *(contact_maps, features, modes, chapman_kolmogorov, kinetic_lag),
        *(implied_timescales, free_energy, convergence, ramachandran, network, visits),
        *(profile, profile_surface, overlap, oscillation),
    )
}
