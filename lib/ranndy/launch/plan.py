"""What a config asks for: its data sets, their source files, and the figures to draw."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

from ranndy.io.discovery import Inventory, Request, discover
from ranndy.launch.fingerprints import code_digest, digest, file_stamp
from ranndy.launch.settings import Settings

METHODS = {"ranndy": "RaNNDy", "optimal": "Optimal basis", "vampnet": "VAMPnet"}


@dataclass(frozen=True)
class Source:
    """The files behind a data set: a user's own, or the folders of a simulated stand-in."""

    entry: Settings
    simulated: list[str]
    simulation: Settings | None

    @cached_property
    def request(self) -> dict[str, Any]:
        names = [field.name for field in fields(Request)]
        options = {name: self.entry[name] for name in names if name in self.entry}
        if options.get("dt") is not None:
            options["dt"] = str(options["dt"])
        paths = self.simulated or self.entry["files"]
        return options | {"paths": [paths] if isinstance(paths, str) else paths}

    @cached_property
    def _inventory(self) -> Inventory:
        return discover(Request(**self.request))

    @cached_property
    def keys(self) -> list[str]:
        """One name per file, which changes with anything that the file's features depend on."""
        options = {name: value for name, value in self.request.items() if name != "paths"}
        shared = digest(options, code_digest("analyze/featurize.py"))
        if self.simulation:
            pieces = ceil(self.simulation["frames"] / self.simulation["frames_per_piece"])
            made_by = (self.simulation, code_digest("paper/simulate_stand_in.py"))
            return [
                digest(shared, made_by, run, n) for run in self.simulated for n in range(pieces)
            ]
        inventory = self._inventory
        keys: list[str] = []
        topology = file_stamp(inventory.topology) if inventory.topology else None
        strided = str(options.get("stride", 1)) != "1"
        for index, file in enumerate(inventory.files):
            # A stride keeps its phase across the pieces of a run, so earlier pieces matter.
            continues = (
                index > 0 and inventory.run_of_file[index - 1] == inventory.run_of_file[index]
            )
            keys.append(
                digest(shared, topology, file_stamp(file), strided and continues and keys[-1])
            )
        return keys

    @property
    def stamp(self) -> str:
        companions = [] if self.simulation else self._inventory.companions
        return digest(self.keys, [file_stamp(file) for file in companions])

    def megabytes(self, key: str | None = None) -> float:
        """The size of one file, or of all. Simulated files are inputs, which Snakemake sizes."""
        if self.simulation:
            return 0
        files = zip(self.keys, self._inventory.files, strict=True)
        return sum(Path(file).stat().st_size for own, file in files if key in (own, None)) / 1e6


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
        entry = entry | {"features": "contacts", "files": entry["folder"]}
        if entry["folder"]:
            return name, entry | {"stand_in": None}
        model = entry["stand_in"]
        return f"{model}_stand_in", entry | {"title": f"{model.capitalize()} stand-in"}

    def _source(self, entry: Settings) -> Source:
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

    def title(self, dataset: str) -> str:
        return self.systems[dataset]["title"] or dataset

    def batches(self) -> list[list[int]]:
        """The (first, stop) member of each batch of an ensemble."""
        members, size = self.settings["ensemble"]["members"], self.settings["ensemble"]["batch"]
        return [[first, min(first + size, members)] for first in range(0, members, size)]

    def contents(self) -> list[tuple[str, str]]:
        """(data set, figure) and ("table", name), in the paper's order."""
        langevin, proteins = self.settings["langevin"], self.proteins
        return [
            *((name, kind) for name, entry in langevin.items() for kind in entry["figures"]),
            *([("table", "run_times")] if langevin else []),
            *((name, "levels") for name in self.settings["quantum"]),
            *((name, "folding_states") for name in proteins),
            *([("table", "proteins")] if proteins else []),
            *((name, "folding_trace") for name in proteins),
            *((name, "folding_spread") for name, entry in proteins.items() if entry["ensemble"]),
            *(
                (name, kind)
                for name in self.settings["flows"]
                for kind in ("flow", "coherent_sets")
            ),
        ]
