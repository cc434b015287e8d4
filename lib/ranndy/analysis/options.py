"""Options whose meaning depends on what the files turned out to hold."""

from collections import Counter
from typing import Any

from ranndy.errors import InputError
from ranndy.io.survey import Survey
from ranndy.units import to_frames


def kept_lag(found: Survey, lag: Any) -> int | None:
    """The lag in kept frames. It is given in the files' own frames, or as a time."""
    if lag is None:
        return None
    frames = to_frames(lag, found.spacing, found.time_unit, "--lag")
    if frames % found.stride:
        raise InputError(
            f"The lag is {frames} frames, which is no multiple of the stride of {found.stride}. "
            "Change --lag or --stride."
        )
    lengths: Counter[int] = Counter()
    for run, n_frames in zip(found.run_of_file, found.n_frames, strict=True):
        lengths[run] += n_frames
    if max(lengths.values()) <= frames // found.stride:
        raise InputError(
            f"The lag is {frames:,} frames and the longest run has only about "
            f"{max(lengths.values()) * found.stride:,}. Use a shorter --lag, or --pieces if the "
            "files are parts of one run."
        )
    return frames // found.stride


def periods(found: Survey, periodic: dict[str, float] | None) -> dict[int, float]:
    for name in periodic or {}:
        if name not in found.labels:
            raise InputError(
                f"--periodic names {name!r}, which is no feature. Choose among: "
                f"{', '.join(found.labels[:12])}."
            )
    return found.periods | {found.labels.index(name): p for name, p in (periodic or {}).items()}
