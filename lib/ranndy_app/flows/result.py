"""`ranndy.coherent_sets`: from tracks or a velocity field to a result, and its files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ranndy.errors import DataWarning
from ranndy_app.drawing.canvas import style
from ranndy_app.flows.reading.opening import read_tracks
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.flows.reading.tracks import Tracks
from ranndy_app.flows.report import set_maps, write_sets_report
from ranndy_app.flows.search import search
from ranndy_app.flows.selection import Criteria
from ranndy_app.flows.summary import summarize_sets, write_sets
from ranndy_app.progress import SILENT, Progress
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.folders import Content, require_outside, writing
from ranndy_app.storage.provenance import checksum, package_versions
from ranndy_app.storage.records import plain, write_json
from ranndy_app.storage.replacement import replacing


@dataclass(frozen=True, repr=False, eq=False)
class CoherentSets:
    labels: np.ndarray
    """Per particle, its set from 1, or 0 for the background."""
    memberships: np.ndarray
    """(particles, sets): 0 outside, and rising to 1 at the centre. NaN if never seen."""
    tracks: Tracks
    """Its `positions` (particles, times, axes), `times` and `ids`, as they were analysed."""
    summary: dict[str, Any]
    _shown: np.ndarray = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<{self.summary['headline']}>"

    @property
    def n_sets(self) -> int:
        return self.memberships.shape[1]

    @property
    def paths(self) -> np.ndarray:
        """(sets, times, axes): the centres."""
        paths = np.array([entry["path"] for entry in self.summary["sets"]], dtype=float)
        return paths.reshape(self.n_sets, *self.tracks.positions.shape[1:])

    def plot(self) -> Figure:
        """The report's maps, as a matplotlib figure."""
        with style():
            return set_maps(self.tracks, self.labels, self.paths, self._shown)

    def write(self, folder: Path) -> None:
        """Into a folder that the caller has claimed."""
        write_sets(folder / "sets.nc", self.tracks, self.labels, self.memberships, self.paths)
        write_json(folder / "summary.json", self.summary)
        with style():
            write_sets_report(self.summary, self.plot(), folder)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `ranndy sets --out` writes, into a new folder or one saved before.

        Parameters
        ----------
        folder : a new or empty one, or one that holds earlier sets, which are replaced.
        """
        target = Path(folder).expanduser().absolute()
        require_outside(filter(None, [self.summary["provenance"]["input"]]), target)
        with writing(target, Content.SETS) as new:
            self.write(new)


def find_sets(
    source: Any, request: FlowRequest, criteria: Criteria, progress: Progress = SILENT
) -> CoherentSets:
    named = isinstance(source, str | os.PathLike)
    path = os.fspath(Path(source).expanduser().absolute()) if named else None
    progress.say("Following the particles")
    tracks = read_tracks(path or source, request)
    progress.say(f"Seeking sets among {len(tracks.positions):,} particles")
    outcome = search(tracks.space, tracks.positions, criteria, request.n_particles, request.seed)
    labels, config = outcome.labels, asdict(request) | asdict(criteria)
    if request.window is not None:
        config["window"] = [str(end) for end in request.window]
    provenance = {
        "input": path,
        "sha256": checksum(path) if path and Path(path).is_file() else None,
        "config": config,
        "versions": package_versions(),
    }
    summary = plain(summarize_sets(tracks, outcome, labels) | {"provenance": provenance})
    shown = np.unique(outcome.times[[0, len(outcome.times) // 2, -1]])
    tracks = replace(tracks, space=outcome.shapes.space)
    return CoherentSets(labels, outcome.memberships, tracks, summary, _shown=shown)


def run_sets(
    entry: Mapping[str, Any], folder: Path, progress: Progress, config: str | None
) -> None:
    """For the command and the Snakemake rule, which have locked `folder`.

    `entry` is one of the config's `sets`, with its seed, and `config` the text that holds it.
    """

    def values_for(kind: Any) -> dict[str, Any]:
        return {option.name: entry[option.name] for option in fields(kind) if option.name in entry}

    request, criteria = FlowRequest(**values_for(FlowRequest)), Criteria(**values_for(Criteria))
    result = find_sets(entry["file"], request, criteria, progress)
    progress.say("Drawing the report")
    with replacing(folder) as new:
        result.write(new)
        if config:
            write_text(new / "config.yaml", config)


def coherent_sets(
    particles: Any,
    *,
    region: Sequence[float] | None = None,
    window: Sequence[Any] | None = None,
    variables: Sequence[str] | None = None,
    periodic: Mapping[str, float] | None = None,
    sphere: bool = False,
    velocity_unit: str | None = None,
    n_particles: int = FlowRequest.n_particles,
    min_kept: float = Criteria.min_kept,
    max_spread: float = Criteria.max_spread,
    min_stirring: float = Criteria.min_stirring,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> CoherentSets:
    """The parts of a flow that stay together while the fluid around them is stirred.

    The forward-backward operator of Tabish, Leimkuhler and Klus is solved over all saved times with
    random binning features, and SEBA separates its modes into cores. Each grows to its rim, and
    held-out particles decide whether it is a set. Doubts are raised as `DataWarning`.

    Parameters
    ----------
    particles : an array (particles, times, axes) with NaN where unseen; a table of id, time and
        position; an xarray data set of tracks or of a velocity field; or the path of any of them.
    region : west, east, south and north, in which particles start. By default everywhere.
    window : the start and the end: dates, days from the first date, or times as the data has them.
    variables : which to read, if that is not plain: u and v of a field, time and axes of a data
        set's tracks, or id, time and axes of a table.
    periodic : periods by axis, such as {"x": 20}. Tracks that wrap around show their own.
    sphere : the axes are longitude and latitude, though their names do not say so.
    velocity_unit : such as "m/s", where a field names none or a wrong one.
    n_particles : how many to release in a field, or to learn from among tracks: 400 to a million.
        All tracks get a label.
    min_kept : a region is no set once held-out particles show that it keeps a smaller share.
    max_spread : the most that a set's radius may reach, over that of a disc of its area.
    min_stirring : the least factor by which neighbours must part around a set.
    seed : of the particles, the features and the held-out share.
    out : a folder for the report, the summary and the NetCDF file.

    Examples
    --------
    A vortex, whose rings turn at different speeds, amid fluid that is shuffled:

    >>> rng = np.random.default_rng(0)
    >>> z = rng.uniform(-1, 1, (2000, 2)) @ [1, 1j]
    >>> inside = abs(z) < 0.5
    >>> tracks = np.array([z * np.exp(1j * t * abs(z)) for t in range(8)])
    >>> tracks[:, ~inside] = rng.permuted(np.tile(z[~inside], (8, 1)), axis=1)
    >>> sets = coherent_sets(np.stack([tracks.real.T, tracks.imag.T], axis=-1))
    >>> sets.n_sets, bool(np.mean((sets.labels == 1) == inside) > 0.99)
    (1, True)
    """
    request = FlowRequest(
        region, window, variables, periodic or {}, sphere, velocity_unit, n_particles, seed
    )
    result = find_sets(particles, request, Criteria(min_kept, max_spread, min_stirring))
    for doubt in result.summary["verdict"]:
        warnings.warn(doubt["message"], DataWarning, stacklevel=2)
    if out is not None:
        result.save(out)
    return result
