"""Whether energies belong to the frames: a settled bias is a function of the configuration.

The fit is to the steps from one frame to the next. A bias that drifts slowly cancels in those, and
a shift of one frame spoils them even where neighbouring frames are nearly alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ranndy.data.frames import Run, take_rows
from ranndy.errors import InputError
from ranndy_app.biased.bias import Bias
from ranndy_app.biased.columns import rows_of, variables_in
from ranndy_app.inputs.row_matching import Paired
from ranndy_app.kinetics.sample import bias_axes, principal_axes, rough_encoder, thinned
from ranndy_app.units import counted

_FOLDS, _RIDGE = 4, 1e-5
_MOST_NEURONS, _FRAMES_PER_NEURON = 128, 12
_TURNED, _MOST_TURNS = 2, 4  # axes, and steps of Gauss and Newton
_CLEAR = 0.1  # a fit that leaves no more needs no better axes
_MOST_PAIRS, _FEWEST_PAIRS, _PAIRS_IN_ALL = 3000, 60, 30_000
_SHIFTS = np.array([1, -1, 2, -2, 3, -3])
_EXPLAINED = 0.9  # the most that a fit may leave, and still show that the two belong together
_DETERMINED = 0.5  # and still show that the bias is a function of the inputs
_BETTER = 0.75  # of what the given pairing leaves
_STRETCHES = 30  # within one of so many, a moving restraint stands nearly still
_SAME_SLOPE, _ON_THE_SLOPE = 1.2, 0.15  # a factor, and a share of steps. Chance gives 0.06.
_MOST_VALUES, _MOST_COLUMNS = 2**22, 8

Course = Callable[[Paired], np.ndarray]
"""For each row of a table, a value that its frame should predict."""


def _slopes(lengths: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(axes, neurons): each lies along one or two axes, and more often along the longer ones."""
    chosen = rng.choice(len(lengths), (2, count), p=lengths**2 / np.sum(lengths**2))
    slopes = np.zeros((len(lengths), count))
    slopes[chosen[1, ::2], np.arange(count)[::2]] = rng.normal(0, 1, len(chosen[1, ::2]))
    slopes[chosen[0], np.arange(count)] = rng.normal(0, 2.5, count)
    return slopes


def _steps(values: np.ndarray) -> np.ndarray:
    before, after = np.split(values, 2)
    steps = (after - before).astype(float)
    return steps - steps.mean(axis=0)


def _ridge(grams: np.ndarray, moments: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * np.diagonal(grams, axis1=-2, axis2=-1).mean() + 1e-30
    return np.linalg.solve(grams + ridge * np.eye(grams.shape[-1]), moments)


def _held_out(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Per target, the share of variance that a fit leaves in stretches that it has not seen."""
    folds = list(zip(np.array_split(design, _FOLDS), np.array_split(targets, _FOLDS), strict=True))
    grams, moments = np.array([x.T @ x for x, _ in folds]), np.array([x.T @ y for x, y in folds])
    fits = _ridge(grams.sum(axis=0) - grams, moments.sum(axis=0) - moments)
    errors = np.vstack([y - x @ fit for (x, y), fit in zip(folds, fits, strict=True)])
    # Roots keep a few frames beyond all others, where no fit holds, from deciding.
    left = (np.abs(errors).mean(axis=0) / (np.abs(targets).mean(axis=0) + 1e-300)) ** 2
    return np.where(targets.any(axis=0), left, 1)


def unexplained(inputs: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """For each candidate, the share of its steps that random tanh features leave unexplained.

    `inputs` is (2, pairs, inputs) and `energies` is (2, pairs, candidates), before and after. The
    axes that are most tied to the energies are turned to suit the best candidate.
    """
    inputs, energies = (part.reshape(-1, part.shape[-1]) for part in (inputs, energies))
    points, white = inputs @ bias_axes(inputs, energies), inputs @ principal_axes(inputs)[0]
    lengths, rng = points.std(axis=0) + 1e-30, np.random.default_rng(0)
    count = min(_MOST_NEURONS, len(inputs) // _FRAMES_PER_NEURON)
    slopes, centres = _slopes(lengths, count, rng), rng.integers(len(inputs), size=count)
    points, targets, best = points / lengths, _steps(energies), np.full(energies.shape[1], np.inf)
    for _ in range(_MOST_TURNS + 1):
        sums = (points @ slopes).astype(np.float32)
        neurons = np.tanh(sums - sums[centres, np.arange(count)])
        design = _steps(np.hstack([neurons, points]))
        if (left := _held_out(design, targets)).min() >= best.min():
            break
        if (best := left).min() < _CLEAR or white.shape[1] > len(design) / _FRAMES_PER_NEURON:
            break
        target = targets[:, left.argmin()]
        weights = _ridge(design.T @ design, design.T @ target)
        gradients = (1 - neurons**2) @ (slopes * weights[:count]).T + weights[count:]
        turns = [_steps(white * part[:, None]) for part in gradients.T[:_TURNED]]
        whole = np.hstack([design, *(part / (target.std() + 1e-30) for part in turns)])
        shifts = _ridge(whole.T @ whole, whole.T @ target)[design.shape[1] :] / (
            target.std() + 1e-30
        )
        points[:, : len(turns)] += white @ shifts.reshape(len(turns), -1).T
    return best


@dataclass(frozen=True)
class PairingTrial:
    """The frames of one input, against which rows are tried."""

    pairing: Paired
    others: list[Paired]
    """The tables of all inputs, one of which may be the right one."""
    inputs_at: Callable[[np.ndarray], np.ndarray]
    most: int
    course: Course
    holds: str = "bias"

    @cached_property
    def known(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.pairing.at_frames(self.pairing.values)[:, 0]))

    @property
    def is_short(self) -> bool:
        return len(self.known) - 1 - len(self.known) // 10 < _FEWEST_PAIRS

    def left(
        self, candidates: list[tuple[Paired, np.ndarray]], part: slice | None = None, lag: int = 1
    ) -> np.ndarray:
        """What the inputs leave unexplained of each table's course at these rows, with chance."""
        part = part or slice(len(self.known) // 10, None)  # a bias changes fastest at first
        first = thinned(np.arange(len(self.known) - lag)[part], self.most)
        if len(first) < _FEWEST_PAIRS:
            return np.ones(len(candidates))
        frames = self.known[[first, first + lag]]
        tables = {pairing.table.path: pairing for pairing, _ in candidates}
        courses = {path: self.course(pairing) for path, pairing in tables.items()}
        values = [
            courses[own.table.path].take(rows[frames], mode="clip") for own, rows in candidates
        ]
        shares = unexplained(np.array(list(map(self.inputs_at, frames))), np.stack(values, axis=-1))
        return shares * (1 + 2 / len(first) ** 0.5)


def _course_of(bias: Bias, pairing: Paired) -> np.ndarray:
    """The bias, or how far the restrained variables are from where they start."""
    if restraints := bias.restraints:
        steps = restraints.apart(pairing.values, pairing.values[0])
        return steps @ np.sqrt(np.mean(restraints.springs, axis=0))
    return np.nan_to_num(pairing.values[:, 0], nan=np.nanmin(pairing.values))


def column_course(name: str, pairing: Paired) -> np.ndarray:
    table = pairing.table
    values = np.nan_to_num(table.column(name)) if name in table.names else np.zeros(1)
    return np.sin(values * np.pi * 2 / table.periods[name]) if name in table.periods else values


def _shifted(pairing: Paired, rows: int) -> InputError:
    frames, rest = divmod(abs(rows), pairing.rows_per_frame)
    amount = counted(abs(rows), "row") if rest else counted(frames, "frame")
    return InputError(
        f"{pairing.table.path} is shifted by {amount} against the frames of {pairing.input}: each "
        f"frame fits the row that comes {counted(abs(rows), 'row')} "
        f"{'after' if rows > 0 else 'before'} its own. One of the two may lack the first frame, or "
        "have wrong times. Correct the times, or give exactly the rows of the frames."
    )


def _checked(trial: PairingTrial) -> tuple[Paired, float]:
    """The pairing, put right if its times fit better, and what the inputs leave unexplained."""
    pairing = trial.pairing
    shifts = list(dict.fromkeys([0, *_SHIFTS * pairing.rows_per_frame, *_SHIFTS[:2]]))
    candidates = [(pairing, pairing.rows + shift) for shift in shifts]
    if pairing.by_time is not None:
        candidates.append((pairing, np.where(pairing.by_time < 0, pairing.rows, pairing.by_time)))
    left = trial.left(candidates)
    rivals = [other for other in trial.others if other.input != pairing.input]
    if left.min() > _EXPLAINED and pairing.table.path != pairing.input and rivals:
        theirs = trial.left([(other, pairing.rows) for other in rivals])
        if theirs.min() < min(_EXPLAINED, _BETTER * left.min()):
            raise InputError(
                f"The files are swapped: the frames of {pairing.input} fit the {trial.holds} in "
                f"{rivals[theirs.argmin()].table.path}, and not that in {pairing.table.path}. "
                "Give each run its own file, named or numbered as the run is."
            )
    if left.min() < min(_BETTER * left[0], _EXPLAINED):
        if pairing.by_time is not None and _BETTER * left[-1] <= left.min():
            return replace(pairing, rows=pairing.by_time), left[-1]
        raise _shifted(pairing, int(shifts[left[: len(shifts)].argmin()]))
    return pairing, left[0]


def borne_out(trial: PairingTrial, names: list[str], remedy: str) -> Paired:
    """The pairing, if the frames predict one of these columns of its table, or the course itself.

    Failing that from frame to frame, slow changes still show that both are of the same run.
    """
    pairing = trial.pairing
    both = f"Nothing shows that the rows of {pairing.table.path} are those of {pairing.input}"
    if trial.is_short and pairing.timed:
        return pairing
    if trial.is_short:
        raise InputError(
            f"{both}: {len(trial.known)} frames are too few to test that. Give more, or files "
            "that both record their times."
        )
    names = names[:: len(names) // _MOST_COLUMNS + 1]
    trials = [replace(trial, course=partial(column_course, name)) for name in names]
    for own in trials:
        if (found := _checked(own))[1] <= _EXPLAINED:
            return found[0]
    for own in (trial, *trials):
        if own.left([(pairing, pairing.rows)], lag=len(own.known) // _STRETCHES)[0] < _DETERMINED:
            return pairing
    raise InputError(f"{both}: the frames predict none of its columns. {remedy}")


def _is_brief(trial: PairingTrial) -> bool:
    """Whether the inputs predict the bias for a short while."""
    size, pairing = max(len(trial.known) // _STRETCHES, 3 * _FEWEST_PAIRS), trial.pairing
    starts = np.linspace(0, len(trial.known) - size, 7)[1:-1].astype(int)
    briefly = [
        trial.left([(pairing, pairing.rows)], slice(a, a + size))[0] for a in starts if a > size / 2
    ]
    return bool(briefly and np.median(briefly) < _DETERMINED)


def _is_pulled(trial: PairingTrial) -> bool:
    """Whether the bias is a spring on some input from frame to frame, yet no function of it.

    The root of a spring's energy changes in proportion to its variable, wherever the centre is.
    """
    first = thinned(np.arange(len(trial.known) - 1), trial.most)
    frames = trial.known[[first, first + 1]]
    roots = np.sqrt(trial.pairing.values[trial.pairing.rows[frames], 0])
    before, after = map(trial.inputs_at, frames)
    for start, stop in zip(before.T, after.T, strict=True):
        moved = (start != stop) & (roots[0] != roots[1])
        slopes = np.sort(np.abs((roots[1] - roots[0])[moved] / (stop - start)[moved]))
        alike = np.searchsorted(slopes, _SAME_SLOPE * slopes) - np.arange(len(slopes))
        scatter = np.median(np.abs(np.diff(roots[0][np.argsort(start)])))
        is_spring = alike.max(initial=0) > _ON_THE_SLOPE * len(first) + len(first) ** 0.5
        if is_spring and scatter > roots.std() / 4:
            return True
    return False


def _by_its_own_table(trial: PairingTrial, names: list[str]) -> PairingTrial:
    """A bias may be a function of columns beside it that are no features."""
    pairing = trial.pairing
    columns = rows_of(pairing.table, names, pairing.rows[thinned(trial.known, trial.most)])
    columns = np.nan_to_num(columns)

    def inputs_at(frames: np.ndarray) -> np.ndarray:
        centred = rows_of(pairing.table, names, pairing.rows[frames]) - columns.mean(axis=0)
        return np.nan_to_num(centred / (columns.std(axis=0) + 1e-9))

    return replace(trial, inputs_at=inputs_at, others=[])


def _require_function(trial: PairingTrial, bias: Bias, left: float) -> None:
    """A bias that stands still is a function of the features, or of the columns beside it."""
    energies, trials = trial.pairing.values[trial.pairing.rows[trial.known]], [trial]
    if np.mean(energies == 0) > 0.5:  # a wall, which acts too seldom for a fit
        return
    if names := variables_in(trial.pairing.table, bias.columns):
        trials.append(_by_its_own_table(trial, names))
        left = min(left, _checked(trials[-1])[1])
    may_be_spring = energies.min() >= 0
    is_pulled = may_be_spring and left > _CLEAR and any(map(_is_pulled, trials))
    if is_pulled or (left > _DETERMINED and _is_brief(trials[-1])):
        raise InputError(
            f"The bias in {trial.pairing.table.path} moves: it is a function of the features for a "
            "short while, but not throughout. A steered run is out of equilibrium, and no weight "
            "per frame undoes that. Run umbrella windows along its path, and give them with "
            "--windows."
        )
    if left > (_DETERMINED if may_be_spring else _EXPLAINED) and not bias.adaptive:
        raise InputError(
            f"Neither the features nor the columns of {trial.pairing.table.path} predict "
            f"{' + '.join(bias.columns)}. So the bias moves, as in a steered run, which no weight "
            "undoes; or the column is no bias; or the biased variables are missing. If they are, "
            "print them beside it."
        )


def _checked_run(trial: PairingTrial, bias: Bias) -> Paired:
    pairing, left = _checked(trial)
    trial = replace(trial, pairing=pairing)
    if left > _EXPLAINED and pairing.table.path != pairing.input:
        remedy = (
            "Give each run its own file, with the biased variables in it, and choose features "
            "that hold them."
        )
        names = variables_in(pairing.table, [] if bias.restraints else bias.columns)
        trial = replace(trial, pairing=borne_out(trial, names, remedy))
    if left > _CLEAR and bias.thermal_energy and not (bias.restraints or trial.is_short):
        _require_function(trial, bias, left)
    return trial.pairing


def checked_pairing(bias: Bias, runs: list[Run], periods: dict[int, float]) -> Bias:
    """Refuse rows that fit better when shifted or swapped, or that nothing ties to the frames."""
    encoder, paired, first = rough_encoder(runs, periods), [], 0
    most = min(_MOST_PAIRS, _PAIRS_IN_ALL // len(bias.paired), _MOST_VALUES // encoder.width)
    for pairing in bias.paired:
        trial = PairingTrial(
            pairing,
            bias.paired,
            lambda frames, first=first: take_rows(runs, first + frames, encoder),  # type: ignore[misc]
            max(most, 10 * _FEWEST_PAIRS),
            partial(_course_of, bias),
        )
        first, is_input = first + len(pairing.rows), pairing.table.path == pairing.input
        varies = len(trial.known) and np.nanmax(pairing.values) > np.nanmin(pairing.values)
        is_plain = bias.restraints and is_input
        paired.append(_checked_run(trial, bias) if varies and not is_plain else pairing)
    warnings, rows = [], np.concatenate([pairing.rows for pairing in paired])
    if (known := np.count_nonzero(rows >= 0)) < len(rows):
        warnings.append(
            f"The bias is known for {known:,} of {len(rows):,} frames. The others get modes and "
            "states, but no weight."
        )
    return replace(bias, paired=paired, warnings=warnings)
