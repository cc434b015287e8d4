"""From a user's files to runs of features on disk."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any

from ranndy.atomic import write_text
from ranndy_app.biased.options import files_of_weights
from ranndy_app.biased.pairing import checked_pairing
from ranndy_app.biased.reading import read_bias, without_bias
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.flaws import sound_frames
from ranndy_app.inputs.survey import Survey, split_runs, survey
from ranndy_app.limits import require_disk
from ranndy_app.options import kept_lag, periods
from ranndy_app.progress import SILENT, Progress
from ranndy_app.reading.discovery import Request, discover
from ranndy_app.results.beside_tables import atoms_beside
from ranndy_app.storage.provenance import checksum, file_stamp

Options = Mapping[str, Any]
"""An entry of the config's `analyses`. A key that is left out has its default."""


class FeatureStore:
    """A folder with an array per input file, named by all that its content depends on.

    So a file is read only once, whichever job or later run meets it first.
    """

    def __init__(self, found: Survey, folder: Path, code: str = "") -> None:
        self.survey, self.folder = found, folder
        shared = [code, found.select, found.columns, found.topology and file_stamp(found.topology)]
        keys = (
            json.dumps([shared, stamp, found.frames_key(index)]).encode()
            for index, stamp in enumerate(found.stamps)
        )
        self.paths = [folder / f"{hashlib.sha256(key).hexdigest()[:16]}.npy" for key in keys]

    @classmethod
    def beside(cls, survey_file: str, code: str) -> "FeatureStore":
        found = Survey.from_json(Path(survey_file).read_text(encoding="utf-8"))
        return cls(found, Path(survey_file).with_name("features"), code)

    def missing(self, indices: Iterable[int] | None = None) -> list[int]:
        indices = range(len(self.paths)) if indices is None else indices
        needed = ((i, (self.paths[i], self.paths[i].with_suffix(".sha256"))) for i in indices)
        return [index for index, files in needed if not all(map(Path.exists, files))]

    def require_room(self) -> None:
        n_frames = sum(self.survey.n_frames[index] for index in self.missing())
        self.folder.mkdir(parents=True, exist_ok=True)
        require_disk(
            n_frames * len(self.survey.labels) * self.survey.bytes_per_value,
            self.folder,
            f"{n_frames:,} frames of {len(self.survey.labels):,} features",
            "Raise --stride, or narrow --select or --columns.",
        )

    def fill(self, indices: Iterable[int] | None = None, progress: Progress = SILENT) -> None:
        missing, done = self.missing(indices), 0
        total, update = sum(self.survey.n_frames[i] for i in missing), progress.progress("Reading")

        def after(earlier: int) -> Callable[[int, int], None]:
            return lambda frames, _: update(earlier + frames, max(total, 1))

        for index in missing:
            extract(self.survey, index, self.paths[index], after(done))
            digest = checksum(self.survey.files[index], self.survey.stamps[index][1])
            write_text(self.paths[index].with_suffix(".sha256"), digest)
            done += self.survey.n_frames[index]

    def checksums(self) -> dict[str, str]:
        sums = (path.with_suffix(".sha256").read_text() for path in self.paths)
        return dict(zip(self.survey.files, sums, strict=True))

    def remove_outdated(self) -> None:
        """Features of files or options that are no longer in use would only fill the disk."""
        current = {path.stem for path in self.paths}
        for file in self.folder.glob("[0-9a-f]" * 16 + ".*"):
            if file.stem not in current:
                file.unlink()


SURVEY_OPTIONS = (
    "lag",
    "periodic",
    "bias",
    "bias_file",
    "windows",
    "weights",
    "trajectories",
    "temperature",
    "kT",
    "energy_unit",
    "seed",
    "most_frames",
)
"""All that `check_inputs` depends on, beside the request and its files."""


def check_inputs(
    request: Request, options: Options, seed: int, progress: Progress = SILENT
) -> tuple[Survey, list[dict[str, Any]]]:
    """Refuse at once what would fail later, and choose the features. Also gives those tried."""
    progress.say("Checking the files")
    found = survey(request)
    if (most := options.get("most_frames")) and sum(found.n_frames) > most:
        found = survey(replace(request, stride=found.stride * ceil(sum(found.n_frames) / most)))
    tried = list[dict[str, Any]]()
    if bias := read_bias(found, request, options):
        found = without_bias(found, request, bias)
    kept_lag(found, options.get("lag"))
    atoms_beside(found, None, options)
    if found.molecular:
        from ranndy_app.inputs.feature_choice import choose_features

        found, tried = choose_features(found, seed=seed, given=request.features is not None)
    periods(found, options.get("periodic"))
    progress.say(
        f"Frames: {sum(found.n_frames):,}, features: {len(found.labels):,} ({found.features}), "
        f"files: {len(found.files):,}"
    )
    return found, tried


def assemble(
    store: FeatureStore, request: Request, options: Options, progress: Progress = SILENT
) -> tuple[Dataset, dict[str, str]]:
    """Read what no job has read yet, and join pieces into runs. Also gives the files' checksums."""
    found = store.survey
    store.fill(progress=progress)
    spans, cuts = split_runs(found)
    bias = read_bias(found, request, options)
    dataset = Dataset(
        files=list(map(str, store.paths)),
        spans=spans,
        n_features=len(found.labels),
        lag=kept_lag(found, options.get("lag")),
        frame_time=(found.spacing or 1) * found.stride,
        time_unit=found.time_unit,
        periods=periods(found, options.get("periodic")),
    )
    sound = sound_frames(found, dataset)
    found.notes += sound.notes
    if bias:
        bias = checked_pairing(bias.of_frames(sound.kept), sound.dataset.runs(), dataset.periods)
    dataset = replace(
        sound.dataset,
        warnings=found.warnings + cuts + sound.warnings + (bias.warnings if bias else []),
        bias=bias,
    )
    others = [*discover(request).companions, *files_of_weights(options)]
    return dataset, store.checksums() | {file: checksum(file) for file in others}
