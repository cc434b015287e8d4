"""What a config asks for: its data sets and their source files."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from pathlib import Path

from ranndy.errors import InputError
from ranndy_app.launch.settings import Settings
from ranndy_app.options import DECLARED, Options
from ranndy_app.preparation import all_inputs, with_files
from ranndy_app.reading.discovery import discover
from ranndy_app.storage.fingerprints import digest
from ranndy_app.storage.provenance import file_stamp

REQUEST, DONE = "logs/requested.yaml", "logs/done"
"""The config of `ranndy analyze` until its results are in place, and the sign that they are."""
BATCH_MEGABYTES = 100
"""Reading this much takes a few times as long as starting a job."""
_MEGABYTES_TO_OPEN = 0.2  # what opening one more file costs
_PAPER_FRAMES = 20_000  # about as many as it keeps of a protein


@dataclass(frozen=True)
class Source:
    """The files behind a data set: a user's own, or the folders of a simulated stand-in."""

    entry: Settings
    simulated: list[str]
    simulation: Settings | None

    @cached_property
    def options(self) -> Options:
        given = {name: self.entry[name] for name in DECLARED if name in self.entry}
        options = with_files(Options.of(given | {"files": self.simulated or self.entry["files"]}))
        hidden: Settings = {
            name: self.entry.get(name) for name in ("stand_in", "network", "most_frames")
        }
        return replace(options, **hidden)

    @property
    def stamp(self) -> str:
        """Changes with any of the files. Simulated ones are inputs, which Snakemake watches."""
        return digest([] if self.simulation else list(map(file_stamp, all_inputs(self.options))))

    @cached_property
    def _megabytes(self) -> list[float]:
        if self.simulation:  # not there yet, and taken to be one job's worth per run
            pieces = ceil(self.simulation["frames"] / self.simulation["frames_per_piece"])
            return [ceil(BATCH_MEGABYTES / pieces)] * pieces * len(self.simulated)
        sizes = (Path(file).stat().st_size / 1e6 for file in discover(self.options.of_input).files)
        return [size + _MEGABYTES_TO_OPEN for size in sizes]

    @cached_property
    def batches(self) -> list[str]:
        """The files of each job that reads, as "first-stop". A small input needs no such job."""
        edges, size = [0], 0.0
        for stop, megabytes in enumerate(self._megabytes, start=1):
            size += megabytes
            if size >= BATCH_MEGABYTES:
                edges, size = [*edges, stop], 0
        edges[-1] = len(self._megabytes)  # the rest joins the last batch
        return [f"{first}-{stop}" for first, stop in pairwise(edges)]

    def megabytes(self, batch: str | None = None) -> float:
        """The size of one batch of files, or of all."""
        return sum(self._megabytes[slice(*map(int, batch.split("-"))) if batch else slice(None)])


class Plan:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        folder = Path(settings["results"]).as_posix()
        self.results = "" if folder == "." else f"{folder}/"
        self.proteins = dict(map(self._protein, settings["proteins"].items()))
        entries = self.proteins | settings["analyses"]
        self.sources = {name: self._source(entry) for name, entry in entries.items()}
        self.systems = (
            settings["langevin"] | settings["quantum"] | settings["flows"] | self.proteins
        )

    @staticmethod
    def _protein(item: tuple[str, Settings]) -> tuple[str, Settings]:
        """A stand-in takes its own name, so that nothing made from it passes for the protein."""
        name, entry = item
        entry = entry | {"features": "contacts", "key": name}
        if entry["files"]:  # whose length and spacing may be anything
            stride = entry["stride"] or entry["lag"]
            thinned = {"stride": stride or 1, "most_frames": None if stride else _PAPER_FRAMES}
            return name, entry | thinned | {"stand_in": None}
        entry |= {"files": entry["folder"]} | {k: entry[k] or "10ns" for k in ("lag", "stride")}
        if entry["folder"]:
            return name, entry | {"stand_in": None}
        model = entry["stand_in"]
        return f"{model}_stand_in", entry | {"title": f"{model.capitalize()} stand-in"}

    def _source(self, entry: Settings) -> Source:
        entry = entry | {name: self.settings[name] for name in ("seed", "network")}
        model = entry["stand_in"]
        if not model:
            return Source(entry, [], None)
        runs = range(self.settings["stand_ins"][model]["runs"])
        folders = [self.stand_in_folder(model, run) for run in runs]
        return Source(entry, folders, self.simulation(model))

    def simulation(self, model: str) -> Settings:
        """The settings that one run of a stand-in depends on."""
        used = ("frames", "frames_per_piece", "steps_per_frame", "temperature", "spacing_ps")
        settings = self.settings["stand_ins"][model]
        return {name: settings[name] for name in used} | {"seed": self.settings["seed"]}

    def stand_in_folder(self, model: str, run: int | str) -> str:
        return f"{self.results}stand_ins/DESRES-Trajectory_{model}_stand_in-{run}-protein"


def require_flow(path: str) -> None:
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")


def _files(path: str) -> list[Path]:
    return sorted(filter(Path.is_file, [Path(path), *Path(path).rglob("*")]))


def flow_stamp(path: str) -> str:
    """Changes with any of its files."""
    return digest([file_stamp(str(file)) for file in _files(path)])


def flow_megabytes(path: str) -> float:
    return sum(file.stat().st_size for file in _files(path)) / 1e6
