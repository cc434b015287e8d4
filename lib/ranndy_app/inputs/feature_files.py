"""The features of each input, as an array in the store."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import Survey
from ranndy_app.limits import require_disk
from ranndy_app.progress import SILENT, Progress
from ranndy_app.storage.atomic import write_text
from ranndy_app.storage.provenance import checksum, file_stamp
from ranndy_app.storage.store import Store

READER = "inputs/extraction.py"


class FeatureFiles:
    """Beside each array lies its input's checksum, which also says that it is complete."""

    def __init__(self, survey: Survey, store: Store) -> None:
        self.survey, self._folder = survey, store.folder
        shared = [survey.select, survey.columns, survey.topology and file_stamp(survey.topology)]
        self.paths = [
            store.path("features/{}.npy", READER, [shared, stamp, survey.frames_key(index)])
            for index, stamp in enumerate(survey.stamps)
        ]

    def _missing(self, indices: Iterable[int] | None = None) -> list[int]:
        indices = range(len(self.paths)) if indices is None else indices
        needed = ((i, (self.paths[i], self.paths[i].with_suffix(".sha256"))) for i in indices)
        return [index for index, files in needed if not all(map(Path.exists, files))]

    def require_room(self) -> None:
        n_frames = sum(self.survey.n_frames[index] for index in self._missing())
        self._folder.mkdir(parents=True, exist_ok=True)
        require_disk(
            n_frames * len(self.survey.labels) * self.survey.bytes_per_value,
            self._folder,
            f"{n_frames:,} frames of {len(self.survey.labels):,} features",
            "Raise --stride, or narrow --select or --columns.",
        )

    def fill(self, indices: Iterable[int] | None = None, progress: Progress = SILENT) -> None:
        """Read those of the inputs that no job has read yet."""
        missing, done = self._missing(indices), 0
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
