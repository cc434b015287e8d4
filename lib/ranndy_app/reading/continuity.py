"""Which frames truly follow the one before, within files and from one piece to the next."""

from dataclasses import dataclass, field
from pathlib import Path

from ranndy_app.reading.clock import judge_steps
from ranndy_app.reading.inspection import FileFacts

# Restarts repeat fewer frames than this share of a file, unless its pieces are very short.
_USUAL_REPEATS = 0.05


@dataclass
class Continuity:
    """The lists hold, for each file, indices of its frames."""

    repeats: list[list[int]] = field(default_factory=list)  # to be dropped
    cuts: list[list[int]] = field(default_factory=list)  # at which a new run starts
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def trace(files: list[str], facts: list[FileFacts], follows: list[bool]) -> Continuity:
    """`follows` says which files continue the one before, as far as their names tell."""
    found = Continuity()
    names = [Path(file).name for file in files]
    usual = next((own.spacing for own in facts if own.spacing), None)
    for index, own in enumerate(facts):
        repeats, cuts = _within(names[index], own, found.warnings)
        joined, repeated = False, False
        if follows[index]:
            pair = slice(index - 1, index + 1)
            joined, repeated = _across(names[pair], facts[pair], usual, found.warnings)
        found.repeats.append([0, *repeats] if repeated else repeats)
        found.cuts.append(cuts if joined else [0, *cuts])
    if count := sum(map(len, found.repeats)):
        first = next(name for name, own in zip(names, found.repeats, strict=True) if own)
        found.notes.append(
            f"Dropped as a repeat of the frame before, as at a restart: {count:,} "
            f"frame{'s, the first' if count > 1 else ','} in {first}."
        )
    return found


def _within(name: str, own: FileFacts, warnings: list[str]) -> tuple[list[int], list[int]]:
    clock = own.clock
    if clock is None:
        if set(own.restarts) - set(own.run_starts):
            warnings.append(f"{name} repeats its header, so it is cut into runs there.")
        return [], own.restarts
    if clock.first_break and not set(clock.breaks) <= set(own.run_starts):
        count = len(set(clock.breaks) - set(own.run_starts))
        what = "a gap or overlap" if count == 1 else f"{count:,} gaps or overlaps"
        sides = own.first_gap or " to ".join(f"{time:.9g}" for time in clock.first_break)
        warnings.append(
            f"{name} has {what} in time, first from {sides}. No pair of frames spans one."
        )
    repeats = sorted(set(clock.repeats) - set(own.run_starts))
    if len(repeats) > max(3, _USUAL_REPEATS * own.n_frames):
        warnings.append(
            f"{len(repeats):,} frames of {name} have the time of the frame before, and are dropped "
            "as repeats. If the times are only printed too coarsely, save them with more digits."
        )
    return repeats, sorted({*clock.breaks, *own.run_starts})


def _across(
    names: list[str], pair: list[FileFacts], usual: float | None, warnings: list[str]
) -> tuple[bool, bool]:
    """Whether the later of two pieces continues the earlier, and whether it repeats its end."""
    earlier, later = pair
    spacing = earlier.spacing or later.spacing or usual
    if earlier.clock is None or later.clock is None or spacing is None:
        return True, later.repeats_previous
    end, start = earlier.clock.last, later.clock.first
    rounding = max(earlier.clock.rounding * earlier.scale, later.clock.rounding * later.scale)
    follows, repeats = judge_steps(start * later.scale - end * earlier.scale, spacing, rounding)
    # A restart may set the clock back to zero; the frame itself then shows the repeat.
    if repeats or later.repeats_previous:
        return True, True
    if not follows:
        warnings.append(
            f"{names[0]} ends at time {end:.9g} and {names[1]} starts at {start:.9g}, so the run "
            "is cut there."
        )
    return bool(follows), False
