"""Cutting the input into runs in which every frame truly follows the one before."""

from bisect import bisect_left
from itertools import pairwise

from ranndy.io.survey import Survey

Span = tuple[int, int, int]


def split_runs(survey: Survey) -> tuple[list[list[Span]], list[str]]:
    """The unbroken runs as (file, start, stop) spans of kept frames, and warnings about cuts."""
    runs: list[list[Span]] = [[]]
    for index, cuts in enumerate(survey.cuts):
        kept = survey.kept_frames(index)
        places = [0, *(bisect_left(kept, cut) for cut in cuts), len(kept)]
        for number, (start, stop) in enumerate(pairwise(places)):
            if number > 0:
                runs.append([])
            if start < stop:
                runs[-1].append((index, start, stop))
    return [run for run in runs if run], survey.cut_warnings
