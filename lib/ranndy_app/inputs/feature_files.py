"""The features of each input, as an array in the store."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ranndy_app.inputs.extraction import extract
from ranndy_app.inputs.survey import Survey
from ranndy_app.limits import require_disk
from ranndy_app.progress import SILENT, Progress
from ranndy_app.storage.atomic import flush
from ranndy_app.storage.provenance import checksum, file_stamp
from ranndy_app.storage.store import Store

READER = "inputs/extraction.py"
_CHECKSUM_LETTERS = 64
_FRAMES_PER_FLUSH = 5000  # short runs wait for the disk together


def _is_complete(array: Path) -> bool:
    """Its input's checksum is written last. A crash may leave that empty, or cut it short."""
    beside = array.with_suffix(".sha256")
    return beside.exists() and beside.stat().st_size == _CHECKSUM_LETTERS and array.exists()


class FeatureFiles:
    def __init__(self, survey: Survey, store: Store) -> None:
        self.survey, self._store = survey, store
        shared = [survey.select, survey.columns, survey.topology and file_stamp(survey.topology)]
        self.paths = [
            store.path("features/{}.npy", READER, [shared, stamp, survey.frames_key(index)])
            for index, stamp in enumerate(survey.stamps)
        ]

    def _missing(self, indices: Iterable[int] | None = None) -> list[int]:
        indices = range(len(self.paths)) if indices is None else indices
        return [index for index in indices if not _is_complete(self.paths[index])]

    def require_room(self) -> None:
        n_frames = sum(self.survey.n_frames[index] for index in self._missing())
        self._store.folder.mkdir(parents=True, exist_ok=True)
        require_disk(
            n_frames * len(self.survey.labels) * self.survey.bytes_per_value,
            self._store.folder,
            f"{n_frames:,} frames of {len(self.survey.labels):,} features",
            "Raise --stride, or narrow --select or --columns.",
        )

    def fill(self, indices: Iterable[int] | None = None, progress: Progress = SILENT) -> None:
        """Read those of the inputs that no job has read yet."""
        missing, done = self._missing(indices), 0
        total, update = sum(self.survey.n_frames[i] for i in missing), progress.progress("Reading")

        def after(earlier: int) -> Callable[[int, int], None]:
            return lambda frames, _: update(earlier + frames, max(total, 1))

        unsaved, saved = list[int](), 0
        for index in missing:
            extract(self.survey, index, self.paths[index], after(done))
            unsaved.append(index)
            done += self.survey.n_frames[index]
            if done - saved >= _FRAMES_PER_FLUSH or index == missing[-1]:
                self._mark_complete(unsaved)
                unsaved, saved = [], done

    def _mark_complete(self, indices: list[int]) -> None:
        if not self._store.temporary:
            flush([self.paths[index] for index in indices])
        for index in indices:
            digest = checksum(self.survey.files[index], self.survey.stamps[index][1])
            self.paths[index].with_suffix(".sha256").write_text(digest)

    def checksums(self) -> dict[str, str]:
        sums = (path.with_suffix(".sha256").read_text() for path in self.paths)
        return dict(zip(self.survey.files, sums, strict=True))
