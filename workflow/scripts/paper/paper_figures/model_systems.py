"""Figures of the Langevin and quantum systems."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from paper_figures.planes import function_in_plane, points_in_plane
from ranndy_app.drawing.canvas import (
    Numbers,
    colour_bar,
    letter,
    panels,
)

_METHODS = {"ranndy": ("RaNNDy", "o"), "vampnet": ("VAMPnet", "s"), "floor": ("Exact basis", "^")}


def _curves(ax: Any, x: np.ndarray, sets: dict[str, tuple[np.ndarray, str]], first: int) -> None:
    """The first three functions of each set, which has a line style of its own."""
    for functions, style in sets.values():
        for k, function in enumerate(functions.T[:3]):
            ax.plot(x, function, style, color="k" if style == ":" else f"C{k}", lw=1.1)
    count = min(3, len(functions.T))
    keys = [Line2D([], [], color=f"C{k}", label=rf"$\varphi_{k + first}$") for k in range(count)]
    keys += [Line2D([], [], color="k", ls=style, label=name) for name, (_, style) in sets.items()]
    ax.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(xlabel="$x$", ylabel=r"$\varphi_i(x)$")


def _exact_marks(ax: Any, index: np.ndarray, values: np.ndarray, label: str = "Exact") -> None:
    ax.hlines(values, index - 0.4, index + 0.4, color="k", linewidth=0.9, label=label)
    ax.set(xticks=index, xlabel="Index $i$")


def potential(numbers: Numbers) -> Figure:
    grid, energy = numbers["grid"], numbers["energy"]
    figure, (ax,) = panels(1, 1, 2.8, width=3.6)
    letter([ax], ["Potential"], numbers["letters"] or " ")
    if grid.shape[1] == 1:
        ax.plot(grid, energy)
        ax.set(xlabel="$x$", ylabel="$V(x)$")
        return figure
    x, y, energy = (column.reshape(round(len(grid) ** 0.5), -1) for column in (*grid.T, energy))
    levels = np.linspace(energy.min(), numbers["highest_visited"], 25)
    image = ax.contourf(x, y, energy, levels, cmap="viridis", extend="max")
    image.set_edgecolor("face")
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    colour_bar(ax, image, "$V(x, y)$", ticks=np.arange(np.ceil(levels[0]), levels[-1]))
    return figure


def spectrum(numbers: Numbers) -> Figure:
    figure, axes = panels(1, 2, 2.6, width_ratios=(1, 1.2))
    index = np.arange(len(numbers["exact_eigenvalues"])) + 1
    _exact_marks(axes[0], index, numbers["exact_eigenvalues"])
    shown = [method for method in _METHODS if f"{method}_eigenvalues" in numbers]
    for k, method in enumerate(shown):
        (name, marker), places = _METHODS[method], index + 0.26 * (k - (len(shown) - 1) / 2)
        values, *others = numbers[f"{method}_eigenvalues"]
        errors = np.abs(numbers["intervals"][k].T - values) if method != "floor" else None
        axes[0].errorbar(places, values, errors, fmt=marker, ms=3, lw=0.8, label=name)
        dots = {"ms": 2.5, "mew": 0, "color": "0.45", "label": None if k else "Other data sets"}
        if others:
            axes[0].plot(np.tile(places + 0.1, len(others)), np.ravel(others), ".", **dots)
    axes[0].set_ylabel(r"$\lambda_i$")
    axes[0].legend(loc="lower left")
    points, (ours, deep) = numbers["points"], numbers["functions"]
    if points.shape[1] == 2:
        function_in_plane(axes[1], points, ours[:, 1], r"$\varphi_2$ by RaNNDy")
    else:
        sets = {"RaNNDy": (ours, "-"), "VAMPnet": (deep, "--")}
        if "exact_functions" in numbers:
            sets["Exact"] = (numbers["exact_functions"], ":")
        _curves(axes[1], points[:, 0], sets, first=1)
    letter(axes, ["Eigenvalues with 95% intervals", "Eigenfunctions"])
    return figure


def clusters(numbers: Numbers) -> Figure:
    figure, (ax,) = panels(1, 1, 3.0, width=3.2)
    points_in_plane(ax, numbers["points"], [f"C{label}" for label in numbers["labels"]])
    share = numbers.get("agreement")
    title = "Clusters" if share is None else f"{share:.1%} of points lie in their own well"
    letter([ax], [title], numbers["letters"] or " ")
    return figure


def ensemble(numbers: Numbers) -> Figure:
    members, values = numbers["member_eigenvalues"], numbers["eigenvalues"]
    modes = range(1, min(3, len(values)))
    figure = Figure(figsize=(7, 5.4))
    top, bottom = np.ravel(np.array(figure.subfigures(2, 1, height_ratios=(1, 1.45))))
    left, right = top.subplots(1, 2)
    index, errors = np.arange(len(values)) + 1, np.abs(numbers["intervals"].T - values)
    _exact_marks(left, index, numbers["exact_eigenvalues"])
    left.plot(np.tile(index - 0.1, len(members)), members.ravel(), ".", label="Members")
    left.errorbar(index + 0.1, values, errors, fmt="s", ms=2.5, lw=0.8, label="95% interval")
    left.set_ylabel(r"$\lambda_i$")
    left.legend(loc="lower left")
    right.bar(index[1:] - 0.16, 1.96 * members.std(axis=0)[1:], 0.3, label="1.96 s.d. of members")
    right.bar(index[1:] + 0.16, errors.mean(axis=0)[1:], 0.3, label="95% interval")
    right.set(yscale="log", xticks=index[1:], xlabel="Index $i$", ylabel="Half-width")
    right.margins(x=0.2, y=0.2)
    right.set_ylim(top=right.get_ylim()[1] * 2)
    right.legend(loc="upper left")
    points, surfaces = numbers["points"], []
    for mode in modes:
        ax = bottom.add_subplot(1, len(modes), mode, projection="3d")
        spread = np.maximum(numbers["spread"][:, mode], 1e-9)
        norm = LogNorm(*np.quantile(spread, [0.01, 0.999]))
        style = {"s": 1.5, "linewidths": 0, "depthshade": False, "rasterized": True}
        dots = ax.scatter(*points.T, numbers["mean"][:, mode], c=spread, norm=norm, **style)
        ax.set(xlabel="$x$", ylabel="$y$")
        ax.locator_params(nbins=4)
        ax.tick_params(pad=0)
        ax.view_init(22, -115)
        ticks = LogLocator(subs=(1, 2, 5))
        bar = bottom.colorbar(dots, ax=ax, shrink=0.65, ticks=ticks, format="%g")
        bar.set_label("S.d. of the members")
        bar.minorticks_off()
        surfaces.append(ax)
    titles = [f"Eigenvalues of {len(members)} networks", "The spread is no error bar"]
    titles += [rf"Mean of $\varphi_{mode + 1}$" for mode in modes]
    letter([left, right, *surfaces], titles, numbers["letters"])
    return figure


def levels(numbers: Numbers) -> Figure:
    figure, axes = panels(1, 2, 2.6, width_ratios=(1, 1.2))
    index, grid = np.arange(len(numbers["levels"])), numbers["grid"]
    reference = str(numbers["reference"])
    _exact_marks(axes[0], index, numbers["exact_levels"], reference)
    axes[0].errorbar(index, numbers["levels"], numbers["errors"], fmt="o", label="RaNNDy")
    axes[0].set_ylabel("$E_i$")
    axes[0].legend(loc="upper left")
    if grid.shape[1] == 2:
        function_in_plane(axes[1], grid, numbers["states"][:, -1], rf"$\varphi_{{{index[-1]}}}$")
    else:
        sets = {"RaNNDy": (numbers["states"], "-"), reference: (numbers["exact_states"], ":")}
        _curves(axes[1], grid[:, 0], sets, first=0)
    error = np.abs(numbers["levels"] - numbers["exact_levels"]).max()
    title = f"largest error {error:.0e}"
    if reference != "Exact":  # near a singularity, the grid is the one that errs
        title = f"estimated error {numbers['errors'].max():.0e}"
    letter(axes, [f"Levels ({title})", "States"])
    if len(numbers["doubts"]):
        lines = [textwrap.fill(f"Warning: {doubt}", 135) for doubt in numbers["doubts"]]
        figure.text(0.01, -0.02, "\n".join(lines), va="top", size=7)
    return figure
