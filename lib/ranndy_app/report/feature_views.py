"""The states in the user's own terms: columns, torsions and contacts."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ranndy.errors import InputError
from ranndy_app.drawing import parts
from ranndy_app.drawing.canvas import Numbers, colour_bar
from ranndy_app.drawing.colours import state_colour

_BINS, _DOTS = 60, 3000
_MOST_CELLS = 120  # along a map's side. More residues share a cell, or none could be seen.
_LINE = 20  # characters of a name, of which an axis has room for two


def _place(numbers: Numbers, feature: str | None) -> int:
    names = numbers["shown_names"].tolist()
    if feature is not None and feature not in names:
        raise InputError(
            f"No sample of {feature!r} is kept. Choose among the features that tell the states "
            f"apart best: {', '.join(names)}."
        )
    return 0 if feature is None else names.index(feature)


def _label(axis: Axis, numbers: Numbers, place: int) -> None:
    name, unit, period = (numbers[f"shown_{key}"][place] for key in ("names", "units", "periods"))
    lines = textwrap.wrap(name, _LINE, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")
    axis.set_label_text("\n".join(lines) + (f" ({unit})" if unit else ""), parse_math=False)
    if period:
        axis.axes.set(**{f"{axis.axis_name}lim": (-period / 2, period / 2)})  # type: ignore[attr-defined]
    if period == 360:
        axis.set_ticks(range(-180, 181, 90))


def trace(
    result: Any, ax: Axes | None = None, *, feature: str | None = None, legend: bool = True
) -> Axes:
    """A feature along time, coloured by state. By default it is the most telling one.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    feature : its name. By default the one that best parts the states.
    legend : whether to draw the key.
    """
    numbers = parts.numbers_of(result, "shown_trace")
    place, ax = _place(numbers, feature), parts.axes(ax, (7, 2.4))
    parts.along_time(ax, result, numbers["shown_trace"][:, place])
    _label(ax.yaxis, numbers, place)
    if legend:
        parts.legend(ax, parts.state_keys(result.summary["n_states"]))
    return ax


def histogram(
    result: Any,
    ax: Axes | None = None,
    *,
    feature: str | None = None,
    sideways: bool = False,
    legend: bool = True,
) -> Axes:
    """A feature's distribution in each state. All have the same area, so that rare states show.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    feature : its name. By default the one that best parts the states.
    sideways : put the feature on the vertical axis.
    legend : whether to draw the key.
    """
    numbers = parts.numbers_of(result, "shown_samples")
    place, ax = _place(numbers, feature), parts.axes(ax)
    samples, period = numbers["shown_samples"][..., place], numbers["shown_periods"][place]
    edges = np.histogram_bin_edges(samples, _BINS, (-period / 2, period / 2) if period else None)
    fill = ax.fill_betweenx if sideways else ax.fill_between
    for state, values in enumerate(samples):
        density, colour = np.histogram(values, edges, density=True)[0], state_colour(state)
        fill(edges.repeat(2)[1:-1], density.repeat(2), fc=(colour, 0.3), ec=colour, lw=0.7)
    along, across = (ax.yaxis, ax.xaxis) if sideways else (ax.xaxis, ax.yaxis)
    _label(along, numbers, place)
    across.set_label_text("Density in the state")
    (ax.set_xlim if sideways else ax.set_ylim)(0, None)
    if legend:
        parts.legend(ax, parts.state_keys(len(samples)))
    return ax


def ramachandran(
    result: Any, ax: Axes | None = None, *, residue: str | None = None, legend: bool = True
) -> Axes:
    """Phi and psi of equally many frames of each state, by default of the most telling residue.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    residue : a label such as "ALA2" or, for a table, the name of the column of phi or psi.
    legend : whether to draw the key.
    """
    numbers = parts.numbers_of(result, "ramachandran_pairs")
    pairs, names = numbers["ramachandran_pairs"], numbers["shown_names"]
    if not len(pairs):
        raise InputError("No features are angles named phi and psi. Analyze with torsions.")
    own = [p for p in pairs if residue in (None, *names[p], names[p[0]].removeprefix("phi of "))]
    if not own:
        known = ", ".join(name.removeprefix("phi of ") for name in names[pairs[:, 0]])
        raise InputError(f"No sample of {residue!r} is kept. Choose among: {known}.")
    ax, samples = parts.axes(ax, (4.6, 3.6)), numbers["shown_samples"][..., own[0]]
    samples = samples[:, :: max(samples[..., 0].size // _DOTS, 1)]
    for state, angles in enumerate(samples):
        ax.plot(*angles.T, "o", ms=1.8, mew=0, alpha=0.6, color=state_colour(state), zorder=-1)
    ax.set_rasterization_zorder(0)
    _label(ax.xaxis, numbers, own[0][0])
    _label(ax.yaxis, numbers, own[0][1])
    ax.set_aspect("equal")
    ax.spines[:].set_visible(True)
    if legend:
        parts.legend(ax, parts.state_keys(len(samples)))
    return ax


def contact_map(
    result: Any, ax: Axes | None = None, *, state: int = 2, reference: int = 1, legend: bool = True
) -> Axes:
    """How much more often each contact is formed in a state than in the `reference` state.

    Parameters
    ----------
    result : what `ranndy.analyze` or `ranndy.load` returned.
    ax : the axes to draw into. By default those of a new figure.
    state : counted from 1.
    reference : the state to compare with.
    legend : whether to draw the key.
    """
    numbers = getattr(result, "contact_numbers", None) or parts.numbers_of(result, "contact_shares")
    shares, residues = numbers["contact_shares"], numbers["contact_residues"]
    own = shares[parts.counted_from_one("state", state, len(shares))]
    change = own - shares[parts.counted_from_one("reference", reference, len(shares))]
    width = -(-len(residues) // _MOST_CELLS)
    size, order = -(-len(residues) // width), np.argsort(np.abs(change))
    cells, image = numbers["contact_pairs"][order] // width, np.full((size, size), np.nan)
    image[*cells.T] = image[*cells.T[::-1]] = change[order]  # a cell keeps its largest change
    ax, colours = parts.axes(ax, (4.8, 3.8)), colormaps["RdBu_r"].with_extremes(bad="0.85")
    ends = (-0.5, size * width - 0.5)
    look: parts.Keywords = {"origin": "lower", "interpolation": "none", "vmin": -1, "vmax": 1}
    drawn = ax.imshow(image, colours, extent=(*ends, *ends), **look)
    ticks = np.arange(0, len(residues), -(-len(residues) // 10))
    ax.set_xticks(ticks, residues[ticks], rotation=90, parse_math=False)
    ax.set_yticks(ticks, residues[ticks], parse_math=False)
    ax.set_title(f"State {state} \N{MINUS SIGN} state {reference}", y=1)
    ax.spines[:].set_visible(True)
    if legend:
        colour_bar(ax, drawn, f"Change in the share within {numbers['contact_cutoff']:g} nm")
    return ax
