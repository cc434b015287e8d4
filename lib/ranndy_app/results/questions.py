"""What a result answers. Each answer has the intervals of the one kinetic model, and a plot."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.checks import whole_number
from ranndy.data.reweighting import effective_count
from ranndy.errors import DataWarning, InputError, abridged
from ranndy.intervals import Estimate, estimate
from ranndy_app.biased.states import ReweightedStates
from ranndy_app.biased.variables import Variable, within_turn
from ranndy_app.biased.weights import WHY_NO_RATES
from ranndy_app.kinetics import observables as questions
from ranndy_app.kinetics.observables import (
    Equilibrium,
    Exponentials,
    StateMeans,
    WithinStates,
    exponentials,
)
from ranndy_app.kinetics.states import States
from ranndy_app.kinetics.transition_network import Pathway
from ranndy_app.progress import progress_bar
from ranndy_app.results.frame_values import require_same_topology, variable_of
from ranndy_app.results.restarts import Restart, restarts, write_restarts
from ranndy_app.results.stored import Stored

_MOST_BINS, _MOST_CHOSEN_BINS = 40_000, 100  # in all, and along one quantity
_NO_EQUILIBRIUM = (
    "The runs do not both leave their states and come back, so there is no equilibrium to ask "
    "about. Simulate until they return, or see the density of the frames with "
    "free_energy(..., as_sampled=True)."
)


class _Answer:
    def plot(self, ax: Any = None) -> Any:
        """Draw into `ax` or a new figure, and return the axes."""
        from ranndy_app.report import answers

        return getattr(answers, type(self).__name__.lower())(self, ax)


@dataclass(frozen=True)
class Average(_Answer):
    name: str
    equilibrium: Estimate
    by_state: Estimate


@dataclass(frozen=True)
class Decay(_Answer):
    """A correlation function, or the relaxation of a mean. Times are in frames."""

    name: str
    lags: np.ndarray
    value: np.ndarray
    interval: np.ndarray
    limit: Estimate
    """Where it ends."""
    timescales: Estimate
    """Of the processes between the states, from the slowest."""
    amplitudes: Estimate
    """What each of those adds at the start. Motion within the states adds the rest."""
    frame_time: float
    time_unit: str


@dataclass(frozen=True)
class Profile(_Answer):
    """The free energy in kT above the lowest bin, and NaN in an empty one."""

    names: list[str]
    edges: list[np.ndarray]
    value: np.ndarray
    interval: np.ndarray
    as_sampled: bool = False
    """Whether it is minus the logarithm of the frames' own density, and so no free energy."""


@dataclass(frozen=True)
class Pathways(_Answer):
    """It is also the list of its `routes`. States count from 0, and times are in frames."""

    sources: list[int]
    targets: list[int]
    committors: Estimate
    """From each state, the chance of reaching a target before a source."""
    flux: Estimate
    """Passages from the sources to the targets per frame: in equilibrium, or else as sampled."""
    rate: Estimate
    """The same per frame since a source was the last to be visited."""
    routes: list[Pathway]

    def __len__(self) -> int:
        return len(self.routes)

    def __getitem__(self, place: int) -> Pathway:
        return self.routes[place]


def _numbers(given: Any) -> np.ndarray:
    """Empty, unless it is one finite number or a list of them."""
    try:
        numbers = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        return np.zeros(0)
    return numbers if numbers.ndim == 1 and np.isfinite(numbers).all() else np.zeros(0)


def _lags(given: Any) -> np.ndarray:
    if not len(lags := _numbers(given)) or lags.min() < 0:
        raise InputError("Give the lags in frames, as numbers from 0 up, such as range(100).")
    return lags


def _chosen_bins(variable: Variable, frames: Equilibrium, n_quantities: int) -> int | np.ndarray:
    """By Rice's rule. Values that come in steps, as counts do, get as many steps in each bin."""
    known = ~np.isnan(variable.values)
    count = round(2 * effective_count(frames.weights[known]) ** (1 / (2 + n_quantities)))
    count, distinct = np.clip(count, 2, _MOST_CHOSEN_BINS), np.unique(variable.values[known])
    span = float(distinct[-1] - distinct[0])
    step = float(np.diff(distinct).min(initial=span))
    if variable.period or step <= span / _MOST_BINS:
        return count
    width = step * np.ceil(span / step / count)
    return distinct[0] - step / 2 + width * np.arange((span + step / 2) // width + 2)


def _edges(bins: Any, variable: Variable) -> np.ndarray:
    if isinstance(bins, int | np.integer) and 0 < bins <= _MOST_BINS:
        low, high = np.nanmin(variable.values), np.nanmax(variable.values)
        if period := variable.period:
            low = 0 if low >= 0 else -period / 2
        return np.linspace(float(low), low + (period or float(high - low) or 1), bins + 1)
    if len(edges := _numbers(bins)) < 2 or np.diff(edges).min() <= 0:
        raise InputError("Give the bins as rising edges or as their number, for each quantity.")
    return edges


def _direction(resultants: np.ndarray, period: float, start: float) -> np.ndarray:
    """Replicates of a circular mean, each within half a turn of the value, which comes first."""
    scale = period / (2 * np.pi)
    value = (scale * np.angle(resultants[0]) - start) % period + start
    return value + scale * np.angle(resultants * resultants[0].conj())


def _quantities(values: Any, bins: Any) -> tuple[list[Any], list[Any]]:
    """One or two of each. Two are a pair of names or of lists, or arrays with two columns."""
    listed = isinstance(values, list | tuple)
    has_two = isinstance(bins, list | tuple | np.ndarray) and len(bins) == 2
    paired_bins = has_two and any(map(np.ndim, bins))
    runs = values if listed else [values]
    if runs and all(getattr(own, "shape", ())[1:] == (2,) for own in runs):
        values = [[np.asarray(own)[:, column] for own in runs] for column in range(2)]
    elif listed and len(values) == 1 and isinstance(values[0], str):
        return values, list(bins) if np.ndim(bins) == 2 else [bins]
    elif not (listed and len(values) == 2 and (paired_bins or isinstance(values[0], str | list))):
        return [values], [bins]
    return list(values), list(bins) if has_two else [bins, bins]


class Questioning(ABC):
    """`values` is an array for each run, or a name."""

    summary: dict[str, Any]
    progress = True
    """Whether long steps show a bar, in a terminal or a notebook."""

    @abstractmethod
    def _model(self) -> tuple[Stored, States | ReweightedStates]: ...

    @abstractmethod
    def with_states(self, states: Any) -> "Questioning": ...

    def _variable(self, values: Any, reference: Any) -> Variable:
        stored = self._model()[0]
        if reference is None and isinstance(values, str) and values in ("rmsd", "native contacts"):
            require_same_topology(stored, self.summary["provenance"]["sha256"])
        return variable_of(stored, values, reference, progress=self.progress)

    def _kinetic(self, question: str) -> tuple[Stored, States]:
        stored, states = self._model()
        if isinstance(states, ReweightedStates):
            raise InputError(f"A biased run has no {question}. {WHY_NO_RATES}")
        if not self.summary.get("gives_times", True):
            reasons = " ".join(finding["message"] for finding in self.summary["verdict"])
            raise InputError(f"These runs give no {question}. {reasons}")
        return stored, states

    def _populations(self, *, needed: bool = True) -> np.ndarray:
        """(1 + replicates, states), with a warning about the states that have none."""
        states = self._model()[1]
        found = states.network.stationary if isinstance(states, States) else states.stationary
        if (outside := np.isnan(found[0])).all() and needed:
            raise InputError(_NO_EQUILIBRIUM)
        if outside.any():
            names = abridged([str(state + 1) for state in np.flatnonzero(outside)])
            text = f"Runs do not both enter and leave state {names}, so equilibrium is without it."
            warnings.warn(_NO_EQUILIBRIUM if outside.all() else text, DataWarning, stacklevel=3)
        return np.nan_to_num(found)

    def _equilibrium_frames(self) -> Equilibrium:
        self._populations()
        populations, energies = self.summary["populations"], self.summary["free_energies"]
        if None not in populations and energies[0] is None:
            raise InputError(
                "The system is driven, so it has no free energy. See the density of the frames "
                "with free_energy(..., as_sampled=True)."
            )
        return self._model()[1].equilibrium

    def _sampled_frames(self) -> Equilibrium:
        states = self._model()[1]
        if isinstance(states, ReweightedStates):
            raise InputError("The frames of a biased run show the bias. Leave out as_sampled.")
        return states.as_sampled

    def _means(self, variable: Variable, shares: np.ndarray) -> StateMeans:
        states = self._model()[1]
        frames = (
            states.weighted(1 + 0 * shares) if isinstance(states, States) else states.equilibrium
        )
        return questions.state_means(frames, np.concatenate(states.labels), variable.values, shares)

    def _linear(self, values: Any, reference: Any) -> Variable:
        variable = self._variable(values, reference)
        if variable.period:
            raise InputError(
                f"{variable.name} is an angle, so this would depend on where the circle is cut. "
                "Give its cosine or its sine as arrays."
            )
        return variable

    def average(self, values: Any, *, reference: Any = None) -> Average:
        """The mean in `equilibrium`, and `by_state`. That of an angle is its circular mean.

        Parameters
        ----------
        values : an array for each run, the name of a column or, of trajectories, "rmsd",
            "radius of gyration", "native contacts" or "helicity".
        reference : the structure for "rmsd" and "native contacts". By default the topology.
        """
        variable, shares = self._variable(values, reference), self._populations(needed=False)
        if period := variable.period:
            phases = 2 * np.pi / period * variable.values
            cosines, sines = (
                self._means(variable._replace(values=part(phases)), shares)
                for part in (np.cos, np.sin)
            )
            start = 0 if np.nanmin(variable.values) >= 0 else -period / 2
            overall = _direction(cosines.overall + 1j * sines.overall, period, start)
            by_state = _direction(cosines.means + 1j * sines.means, period, start)
        else:
            means = self._means(variable, shares)
            overall, by_state = means.overall, means.means
        return Average(variable.name, estimate(overall, 0.95), estimate(by_state, 0.95))

    def free_energy(
        self, values: Any, bins: Any = None, *, as_sampled: bool = False, reference: Any = None
    ) -> Profile:
        """In kT along one quantity, or over a pair of them, between the edges in `bins`.

        Parameters
        ----------
        values : an array for each run or a name as for `average`; or a pair of these.
        bins : their number or their rising edges, for each quantity. By default the data sets them.
        as_sampled : give the density of the frames as they are, which needs no equilibrium.
        reference : the structure for "rmsd" and "native contacts". By default the topology.
        """
        given, asked = _quantities(values, bins)
        frames = self._sampled_frames() if as_sampled else self._equilibrium_frames()
        variables = [self._variable(own, reference) for own in given]
        if bins is None:
            asked = [_chosen_bins(own, frames, len(given)) for own in variables]
        edges = [_edges(*own) for own in zip(asked, variables, strict=True)]
        if np.prod([len(own) - 1 for own in edges]) > _MOST_BINS:
            raise InputError(f"There are over {_MOST_BINS:,} bins. Give fewer.")
        axes = zip(variables, edges, strict=True)
        turned = [within_turn(own.values, own.period, ends[0]) for own, ends in axes]
        found = questions.free_energy(frames, turned, edges)
        if np.isnan(found.value).all():
            raise InputError("No frame with a weight lies within the bins. Check their unit.")
        return Profile([own.name for own in variables], edges, *found, as_sampled)

    def _decay(self, name: str, lags: np.ndarray, terms: Exponentials, rest: Any = 0) -> Decay:
        stored, states = self._kinetic("decay")
        times, sizes = states.network.timescales(), terms.amplitudes.real
        lasting = 1 + np.count_nonzero(np.isinf(times.value))
        return Decay(
            name,
            lags,
            *estimate(terms.at(lags) + rest, 0.95),
            limit=estimate(sizes[:, :lasting].sum(axis=1), 0.95),
            timescales=times,
            amplitudes=estimate(sizes[:, 1:], 0.95),
            frame_time=stored.dataset.frame_time,
            time_unit=stored.dataset.time_unit,
        )

    def correlation(
        self, values: Any, lags: Any, *, centred: bool = False, reference: Any = None
    ) -> Decay:
        """E[a(0) a(lag)] in equilibrium, with `lags` in frames.

        Parameters
        ----------
        values : an array for each run, or a name as for `average`.
        lags : in frames.
        centred : take the mean off first, which gives the autocovariance.
        reference : the structure for "rmsd" and "native contacts". By default the topology.
        """
        (stored, states), lags = self._kinetic("correlation functions"), _lags(lags)
        variable = self._linear(values, reference)
        found = self._means(variable, shares := self._populations())
        if centred:
            variable = variable._replace(values=variable.values - found.overall[0])
            found = self._means(variable, shares)
        means, starts = np.nan_to_num(found.means), np.cumsum([0, *stored.dataset.lengths])
        if np.isnan(found.overall[0]):
            raise InputError("The values are NaN throughout a state. Give some in each.")
        labels, rest = np.concatenate(states.labels), np.zeros((len(means), len(lags)))
        within = WithinStates(states.equilibrium, labels, starts, variable.values, found)
        with progress_bar("Correlating", self.progress):
            horizon = np.inf if self.summary["oscillations"] else within.horizon()
            for place in np.flatnonzero((lags < horizon) & (lags <= within.longest)):
                rest[:, place] = within.at(round(lags[place]))
        if np.isinf(horizon) and lags.max() > within.longest:
            warnings.warn(
                f"Within the states, {variable.name} is still correlated after {within.longest:,} "
                "frames, half the longest run. Beyond that lag, only the states' part is given.",
                DataWarning,
                stacklevel=2,
            )
        terms = exponentials(states.network, found.shares * means, means)
        return self._decay(f"Correlation of {variable.name}", lags, terms, rest)

    def relaxation(self, values: Any, lags: Any, start: Any, *, reference: Any = None) -> Decay:
        """The mean at `lags` frames after a `start`: a state from 0, or a share for each state.

        Parameters
        ----------
        values : an array for each run, or a name as for `average`.
        lags : in frames.
        start : a state, counted from 0, or a share for each state.
        reference : the structure for "rmsd" and "native contacts". By default the topology.
        """
        states, lags = self._kinetic("relaxation")[1], _lags(lags)
        if self.summary["oscillations"]:
            text = "The data oscillates, which this curve leaves out."
            warnings.warn(text, DataWarning, stacklevel=2)
        count, variable = states.n_states, self._linear(values, reference)
        is_state = isinstance(start, int | np.integer) and 0 <= start < count
        shares = np.eye(count)[start] if is_state else np.asarray(start)
        if (
            shares.shape != (count,)
            or shares.dtype.kind not in "biuf"
            or not 0 <= shares.min() < shares.sum() + (count == 1)
        ):
            raise InputError(f"Start in a state from 0 to {count - 1}, or give {count} shares.")
        shares = np.tile(shares / shares.sum(), (len(states.network.generators), 1))
        means = self._means(variable, shares).means
        if np.isnan(means[0]).any():
            raise InputError("The values are NaN throughout a state. Give some in each.")
        return self._decay(variable.name, lags, exponentials(states.network, shares, means))

    def restarts(
        self, count: int, *, length: int | str | None = None, out: Any = None
    ) -> list[Restart]:
        """The frames from which new runs would most narrow the slowest timescale and populations.

        The most useful comes first.

        Parameters
        ----------
        count : of new runs.
        length : that of each new run, in analyzed frames or as a time such as "10ns".
        out : a folder for what `ranndy restarts` writes.
        """
        stored, states = self._kinetic("rates to rank restarts by")
        chosen = restarts(states, stored.survey, stored.dataset, count, length, stored.atoms)
        if out is not None:
            out = Path(out).expanduser()
            write_restarts(chosen, stored.survey, stored.dataset, out, stored.atoms)
        return chosen

    def pathways(self, sources: Any, targets: Any, *, level: int | None = None) -> Pathways:
        """The routes from one state or set of states to another. States count from 0.

        Parameters
        ----------
        sources : a state or a set of states, counted from 0.
        targets : the same.
        level : one of `state_levels`. Coarser states count as in `state_groups`, but from 0, and
            finer ones as in `with_states(level)`.
        """
        states = self._kinetic("pathways")[1]
        if level is not None and whole_number("level", level) != states.n_states:
            if level not in (levels := list(states.levels)):
                raise InputError(f"level is {level!r}. Choose among {levels}, or use with_states.")
            groups = states.levels[level]
            is_coarser = len(groups) == level < states.n_states
            return self.with_states(groups if is_coarser else level).pathways(sources, targets)
        network = states.network
        sources, targets = network.ends(sources, targets)
        if not (routes := network.pathways(sources, targets)):
            raise InputError(
                "No transitions lead from these sources to these targets, only the other way. "
                "Swap them."
            )
        links, share = network.net_flux(sources, targets)
        flux = links[:, sources].sum(axis=(1, 2))
        total, rate = estimate(flux, network.level), estimate(flux / share, network.level)
        return Pathways(sources, targets, network.committors(sources, targets), total, rate, routes)
