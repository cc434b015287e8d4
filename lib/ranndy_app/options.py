"""Checking the options of an analysis, against each other and against what the files hold."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ranndy.errors import InputError
from ranndy_app.biased.options import check_bias_options
from ranndy_app.inputs.survey import Survey
from ranndy_app.limits import MAX_COMPONENTS, MAX_STATES
from ranndy_app.units import parse_time, to_frames


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse what no data could make right."""
    check_bias_options(options)
    n_states, n_components = options.get("n_states"), options.get("n_components")
    limits = {"states": (n_states, MAX_STATES), "components": (n_components, MAX_COMPONENTS)}
    for name, (count, most) in limits.items():
        if count and count > most:
            raise InputError(f"--{name} is {count:,}, and the limit is {most}. Ask for fewer.")
    if n_states and n_components and n_states > n_components:
        raise InputError(
            f"{n_states} states need as many components, and --components is {n_components}. Ask "
            "for fewer states or more components."
        )
    times = {}
    for name in ("lag", "dt", "stride"):
        try:
            times[name] = None if options.get(name) is None else parse_time(options[name])
        except InputError as error:
            raise InputError(f"--{name} {error}") from None
    lag, stride = times["lag"], times["stride"]
    ratio = lag[0] / stride[0] if lag and stride and lag[1] == stride[1] and stride[0] != 1 else 1
    if not math.isclose(ratio, round(ratio), rel_tol=1e-5):
        raise InputError(
            f"The lag is {options['lag']}, which is no multiple of the stride of "
            f"{options['stride']}. Change --lag or --stride."
        )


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
