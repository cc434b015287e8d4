"""What the rest of an analysis knows of its states, whether the runs are plain or biased."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ranndy.estimators.transfer_operators import Koopman
from ranndy.intervals import Estimate
from ranndy_app.biased.borders import Borders
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.kinetics.hidden_chain import HiddenChain
from ranndy_app.kinetics.hierarchy import Hierarchy
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.verdict import Finding

Entries = dict[str, Any]
FORMAT_VERSION = 1
"""Of summary.json."""


class Wanted(NamedTuple):
    """Other states than those that were found."""

    kind: str
    """number, groups or labels"""
    n_states: int
    labels: np.ndarray | None = None
    """Per frame of all runs."""
    merged: np.ndarray | None = None
    """The group of each earlier state."""


@dataclass(frozen=True, kw_only=True)
class Kinetics(ABC):
    projection: Projection
    states: Any
    """Both kinds have labels, populations, weights, representatives and an equilibrium."""
    levels: Hierarchy
    assigner: HiddenChain | Borders
    """What gives the frames of new runs their states."""
    merged: np.ndarray
    """The state for each of the `assigner`'s."""
    verdict: list[Finding]
    lags_tried: list[int]
    warnings: list[str]

    @property
    def model(self) -> Koopman:
        return self.projection.model

    @abstractmethod
    def in_states(self, wanted: Wanted) -> Self:
        """The same modes, measured in other states."""

    @abstractmethod
    def entries(self, labels: list[str], frame_time: float) -> Entries:
        """Those of the summary that depend on the kind of run. `labels` name the features."""

    @abstractmethod
    def headline(self, summary: Entries) -> str: ...

    @abstractmethod
    def figure_numbers(self, frame_time: float) -> Entries:
        """For the figures that only this kind of run has."""

    def summary(self, survey: Survey, dataset: Dataset) -> Entries:
        model, step = self.model, dataset.frame_time
        kind = "paper" if model.basis_.network_.layers else "linear"
        groups = [[np.add(group, 1) for group in level] for level in self.states.levels.values()]
        summary = {
            "verdict": [asdict(finding) for finding in self.verdict],
            "warnings": list(dict.fromkeys(dataset.warnings + self.warnings)),
            "n_states": self.states.n_states,
            "state_levels": list(self.states.levels),
            "state_groups": groups,
            "frame_shares": self.states.frame_shares,
            **self.entries(survey.labels, step),
            "eigenvalues": model.eigenvalues_,
            "eigenvalue_intervals": model.eigenvalue_intervals(),
            "time_unit": dataset.time_unit,
            "lag": model.lag * step,
            "lag_frames": model.lag,
            "lag_was_chosen": dataset.lag is None,
            "lags_tried": [lag * step for lag in self.lags_tried],
            "stride": survey.stride,
            "n_frames": sum(dataset.lengths),
            "n_runs": len(dataset.spans),
            "n_features": dataset.n_features,
            "features": survey.features,
            "arrangement": survey.arrangement,
            "notes": survey.notes,
            "basis": getattr(model.basis_, "choice_", {"kind": kind, "rank": model.rank_ - 1}),
        }
        return {"format_version": FORMAT_VERSION, "headline": self.headline(summary)} | summary


def with_intervals(name: str, plural: str, found: Estimate, scale: float = 1) -> dict[str, Any]:
    return {plural: found.value * scale, f"{name}_intervals": found.interval * scale}
