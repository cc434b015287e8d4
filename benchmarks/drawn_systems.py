"""Random systems whose hidden paths are known, as a fair test of the default analysis.

A kind fixes one aspect of a system, and all others are drawn. Times are in frames.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numba
import numpy as np
from scipy.signal import lfilter
from scipy.sparse.csgraph import connected_components

Generator = np.random.Generator
ENOUGH_VISITS = 30
_FEWEST_VISITS = 3  # of the rare draws, which test the intervals
_SHORTEST_LIFETIME = 3
_SUBFRAMES = 8
_MOST_MEMORY = 0.9  # of filtered noise, from frame to frame
# A visit of the shortest mean length stands this many standard errors from the nearest state.
_LEAST_EVIDENCE = 8
_SEEN_AS = ("features", "channel", "counts", "angles", "curved")


@dataclass(frozen=True)
class Drawn:
    runs: list[np.ndarray]
    labels: list[np.ndarray]
    """The hidden state of each frame."""
    jumps: np.ndarray
    """(from, to) along the hidden path, also between frames."""
    dwell: np.ndarray
    """The time that it spent in each state."""
    exact: np.ndarray | None = None
    """The rate matrix that made it, if one did."""
    periodic: dict[int, float] = field(default_factory=dict)
    due: frozenset[str] = frozenset()
    """Doubts that are true of it."""
    smooth: float = np.inf
    """No motion outside its states is slower than this."""

    @property
    def rates(self) -> np.ndarray:
        return with_diagonal(self.jumps / self.dwell[:, None])


def with_diagonal(rates: np.ndarray) -> np.ndarray:
    rates = rates - np.diag(rates.diagonal())
    return rates - np.diag(rates.sum(axis=1))


def timescales_of(rates: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / np.sort(np.abs(np.linalg.eigvals(rates).real))[1:]


def populations_of(rates: np.ndarray) -> np.ndarray:
    return np.linalg.solve(rates.T + 1, np.ones(len(rates)))


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def coloured(rng: Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    """Gaussian noise of unit variance that keeps `memory` of itself from frame to frame."""
    kicks = rng.normal(size=shape)
    kicks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks, axis=0)


def _rate_matrix(rng: Generator, count: int, kind: str) -> np.ndarray:
    """On a line, a ring, a tree, a full graph or two loosely joined groups."""
    graph = "ring" if kind == "cycle" else rng.choice(["line", "ring", "tree", "full", "groups"])
    links = np.eye(count, k=1)
    if graph == "ring":
        links[0, -1] = 1
    elif graph == "tree":
        links = np.zeros((count, count))
        links[[rng.integers(state) for state in range(1, count)], np.arange(1, count)] = 1
    elif graph == "full":
        links = np.triu(np.ones((count, count)), 1)
    elif graph == "groups":
        links[count // 2 - 1, count // 2] = 1 / log_uniform(rng, 5, 60)
    flux = links * log_uniform(rng, 1, 4, count * count).reshape(count, count)
    flux = flux if kind == "one-way" else flux + flux.T
    if kind == "cycle":
        flux += rng.uniform(2, 8) * np.roll(np.eye(count), 1, axis=1)
    rates = with_diagonal(flux / log_uniform(rng, 1, rng.choice([3, 10, 50]), count)[:, None])
    return rates / -rates.diagonal().min() / log_uniform(rng, _SHORTEST_LIFETIME, 100)


def walk(
    rng: Generator, rates: np.ndarray, start: int, length: int, jumps: np.ndarray, dwell: np.ndarray
) -> np.ndarray:
    """(frames, subframes) states by Gillespie's method. Adds to `jumps` and `dwell`."""
    leaving, ends, states = np.abs(rates.diagonal()), [0.0], [start]
    onward = np.cumsum(rates + np.diag(leaving), axis=1)
    while True:
        state = states[-1]
        stay = rng.exponential(1 / leaving[state]) if leaving[state] else np.inf
        dwell[state] += min(stay, length - ends[-1])
        if ends[-1] + stay >= length:
            break
        ends.append(ends[-1] + stay)
        states.append(int(np.searchsorted(onward[state], rng.random() * onward[state, -1])))
        jumps[state, states[-1]] += 1
    times = (np.arange(length * _SUBFRAMES) + 0.5) / _SUBFRAMES
    return np.array(states)[np.searchsorted(ends, times) - 1].reshape(length, _SUBFRAMES)


def _run_plan(rng: Generator, rates: np.ndarray, kind: str) -> tuple[np.ndarray, int]:
    """Each run's first state, and their length."""
    slowest, total, count = timescales_of(rates)[0], int(log_uniform(rng, 8e3, 8e4)), len(rates)
    length = total // int(rng.choice([1, 1, 2, 5, 20]))
    if kind == "one-way":
        length = int(rng.uniform(2, 5) * np.sum(timescales_of(rates)))
        return np.zeros(min(max(total // length, 1), 200), int), length
    if kind in ("short runs", "off equilibrium"):
        length = int(np.clip(slowest * log_uniform(rng, 0.5, 5), 30, total))
    if kind == "unequal runs":
        length = int(np.clip(slowest * log_uniform(rng, 15, 150), 200, total // 4))
    shares = rng.dirichlet(np.ones(count)) if kind == "off equilibrium" else populations_of(rates)
    return rng.choice(count, total // length, p=shares), length


def spaced(rng: Generator, count: int, width: int) -> np.ndarray:
    """(states, width) levels, of which the nearest two are 1 apart."""
    if width == 1:
        return rng.permutation(np.cumsum(np.r_[0, 1, rng.uniform(1, 2, count - 2)]))[:, None]
    while True:
        levels = rng.normal(size=(count, width))
        apart = np.linalg.norm(levels[:, None] - levels, axis=2)[np.triu_indices(count, 1)]
        if apart.min() > apart.max() / 6:
            return levels / apart.min()


def bending(rng: Generator, width: int) -> Callable[[np.ndarray], np.ndarray]:
    """A smooth map that loses nothing: each feature is curved, and then bends the next."""
    stretch, bend = rng.uniform(-0.8, 0.8, width), rng.uniform(0.5, 2, width)

    def apply(x: np.ndarray) -> np.ndarray:
        x = np.expm1(stretch * x) / stretch
        return x + bend * np.sin(2 * np.pad(x, [(0, 0), (1, 0)])[:, :-1])

    return apply


def _observe(
    rng: Generator, paths: list[np.ndarray], rates: np.ndarray, kind: str
) -> tuple[list[np.ndarray], dict[int, float]]:
    """The runs that a user gets, and the periods of their columns."""
    count, lifetime = len(rates), -1 / rates.diagonal().min()
    seen = (
        kind
        if kind in _SEEN_AS
        else rng.choice(["features", "channel"] if count < 6 else ["features"])
    )
    seen = "channel" if kind == "baseline" else seen
    width = {
        "features": int(log_uniform(rng, 2, 50)),
        "channel": 1,
        "counts": int(rng.integers(1, 3)),
    }
    levels = spaced(rng, count, width.get(seen, int(rng.integers(2, 5))))
    memory = rng.uniform(0.3, _MOST_MEMORY) if kind == "filtered noise" else 0
    samples = max(lifetime * (1 - memory) / (1 + memory), 1)
    least = max(_LEAST_EVIDENCE / np.sqrt(samples), 1.5)
    least = max(least, 6) if kind == "baseline" else least  # only clear switching shows on one
    levels = levels * log_uniform(rng, least, max(2 * least, 8))  # in units of the noise
    if seen == "counts":  # the root of a count has a noise of one half
        levels = ((levels - levels.min(axis=0)) / 2 + rng.uniform(0.5, 3)) ** 2
    averaged = kind == "frame averages" or (seen == "counts" and rng.random() < 0.5)
    freedom, spread = rng.uniform(2.5, 5), rng.uniform(0.1, 0.4)
    bent, turn = bending(rng, levels.shape[1]), np.ptp(levels) + 10
    centre, runs = rng.uniform(0, 2 * np.pi, levels.shape[1]), []
    for path in paths:
        signal = levels[path].mean(axis=1) if averaged else levels[path[:, _SUBFRAMES // 2]]
        x = signal + coloured(rng, signal.shape, memory)
        if kind == "heavy tails":
            x = signal + rng.standard_t(freedom, signal.shape) * np.sqrt(1 - 2 / freedom)
        elif seen == "counts":
            x = rng.poisson(signal).astype(float)
        elif seen == "angles":
            x = (x * 2 * np.pi / turn + centre) % (2 * np.pi) - np.pi
        elif seen == "curved":
            x = bent((x - levels.mean(axis=0)) / np.sqrt(1 + levels.var(axis=0)))
        elif kind == "unequal runs":
            offset = (
                rng.normal(0, 2 * spread, levels.shape[1]) * np.ptp(levels, axis=0) / (count - 1)
            )
            x = (x - levels.min(axis=0)) * np.exp(rng.normal(0, spread)) + offset
        runs.append(x)
    if kind == "baseline":
        memory = np.exp(-1 / (timescales_of(rates)[0] * log_uniform(rng, 20, 200)))
        size = np.diff(np.sort(levels[:, 0])).min() * log_uniform(rng, 0.2, 1)
        runs = [x + size * coloured(rng, x.shape, memory) for x in runs]
    if kind == "slow nuisance":
        memory = np.exp(-1 / (timescales_of(rates)[0] * log_uniform(rng, 3, 30)))
        extra, size = int(rng.integers(1, 4)), log_uniform(rng, 3, 30)
        mixing = np.linalg.qr(rng.normal(size=(levels.shape[1] + extra,) * 2))[0]
        slow = [size * coloured(rng, (len(x), extra), memory) for x in runs]
        slow = [own + rng.normal(size=own.shape) for own in slow]
        runs = [np.hstack(both) @ mixing for both in zip(runs, slow, strict=True)]
    return runs, dict.fromkeys(range(levels.shape[1]), 2 * np.pi) if seen == "angles" else {}


def _jump_process(rng: Generator, kind: str, fewest: int, most: float) -> Drawn | None:
    choices = [2, 2, 3, 3, 4, 5] if kind in ("channel", "counts") else [2, 2, 3, 3, 4, 4, 5, 6, 8]
    choices = [2, 2, 3] if kind == "baseline" else choices
    count = max(int(rng.choice(choices)), 3 if kind == "cycle" else 2)
    rates = _rate_matrix(rng, count, kind)
    if kind == "one-way" and np.sum(rates.diagonal() == 0) > 1:
        return None
    starts, length = _run_plan(rng, rates, kind)
    jumps, dwell = np.zeros((count, count)), np.zeros(count)
    paths = [walk(rng, rates, start, length, jumps, dwell) for start in starts]
    visits = jumps.sum(axis=0)[kind == "one-way" :].min()
    joined = connected_components(jumps, connection="weak" if kind == "one-way" else "strong")[0]
    if not fewest <= visits < most or joined > 1:
        return None
    runs, periodic = _observe(rng, paths, rates, kind)
    due = {"cycle": ["not_in_equilibrium"], "one-way": ["not_in_equilibrium"]}
    due |= {"unequal runs": ["runs_differ"], "baseline": ["wandering_baseline", "runs_differ"]}
    smooth = {
        "filtered noise": -1 / np.log(_MOST_MEMORY),
        "slow nuisance": np.inf,
        "baseline": np.inf,
    }.get(kind, 0)
    labels = [path[:, _SUBFRAMES // 2] for path in paths]
    return Drawn(runs, labels, jumps, dwell, rates, periodic, frozenset(due.get(kind, ())), smooth)


@numba.njit(cache=True)
def _diffuse(
    centres: np.ndarray, depths: np.ndarray, length: int, steps: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """In a mixture of unit Gaussians. The hidden state is the last well whose core was reached."""
    np.random.seed(seed)  # noqa: NPY002  (Numba's own generator)
    count, step = len(depths), 0.05
    frames, labels = np.empty((length, 2)), np.empty(length, np.int64)
    jumps, dwell = np.zeros((count, count)), np.zeros(count)
    x, y, state = centres[0, 0], centres[0, 1], 0
    for frame in range(length):
        for _ in range(steps):
            total = pull_x = pull_y = 0.0
            for well in range(count):
                dx, dy = centres[well, 0] - x, centres[well, 1] - y
                own = depths[well] * np.exp(-(dx * dx + dy * dy) / 2)
                total, pull_x, pull_y = total + own, pull_x + own * dx, pull_y + own * dy
                if well != state and dx * dx + dy * dy < 1.5:
                    jumps[state, well] += 1
                    state = well
            x += step * pull_x / total + np.sqrt(2 * step) * np.random.normal()  # noqa: NPY002
            y += step * pull_y / total + np.sqrt(2 * step) * np.random.normal()  # noqa: NPY002
            dwell[state] += 1 / steps
        frames[frame, 0], frames[frame, 1], labels[frame] = x, y, state
    return frames, labels, jumps, dwell


def embedded(rng: Generator, x: np.ndarray, noise: float) -> np.ndarray:
    """As it is, bent, or mixed into many noisy features."""
    x, way = (x - x.mean(axis=0)) / x.std(axis=0), rng.integers(3)
    x = x + rng.normal(0, noise, x.shape)
    if way == 2:
        x = np.hstack([x, rng.normal(size=(len(x), rng.integers(2, 20)))])
        return x @ rng.normal(size=(x.shape[1],) * 2)
    return bending(rng, x.shape[1])(x) if way else x


def _wells(rng: Generator, fewest: int, most: float) -> Drawn | None:
    """Neighbouring wells are 5 to 6.5 widths apart, behind barriers of about 2.5 to 4.5 kT."""
    count, centres = int(rng.integers(2, 6)), np.zeros((1, 2))
    while len(centres) < count:
        angle = rng.uniform(0, 2 * np.pi)
        new = rng.choice(centres) + rng.uniform(5, 6.5) * np.array([np.cos(angle), np.sin(angle)])
        if np.linalg.norm(centres - new, axis=1).min() >= 5:
            centres = np.vstack([centres, new])
    length, steps = int(log_uniform(rng, 8e3, 8e4)), int(log_uniform(rng, 4, 100))
    depths, seed = log_uniform(rng, 1, 4, count), int(rng.integers(2**31))
    frames, labels, jumps, dwell = _diffuse(centres, depths, length, steps, seed)
    if not fewest <= jumps.sum(axis=0).min() < most:
        return None
    return Drawn([embedded(rng, frames, rng.uniform(0, 0.05))], [labels], jumps, dwell, smooth=0)


def _no_barrier(rng: Generator) -> Drawn:
    """One well, a walk between walls or round a circle, a glow of counts, or white noise."""
    shape = rng.choice(["well", "well", "walls", "walls", "circle", "glow", "white"])
    length, width = int(log_uniform(rng, 5e3, 6e4)), int(rng.integers(1, 4))
    times = log_uniform(rng, 2, length / 100, width)
    x = np.column_stack([coloured(rng, (length,), np.exp(-1 / time)) for time in times])
    angles = np.cumsum(rng.normal(size=x.shape) * np.sqrt(2 / times), axis=0)
    if shape == "glow":
        x = rng.poisson(log_uniform(rng, 1, 50) * np.exp(rng.uniform(0.2, 0.6) * x)).astype(float)
    elif shape == "circle":
        x = angles % (2 * np.pi)
    else:
        x = {"well": x, "walls": np.arccos(np.cos(angles)), "white": rng.normal(size=x.shape)}[
            shape
        ]
        x = embedded(rng, x, rng.choice([0, 0.1, 0.5]))
    runs = np.array_split(x, rng.choice([1, 1, 4, 20]))
    periodic = dict.fromkeys(range(width), 2 * np.pi) if shape == "circle" else {}
    labels, due = (
        [np.zeros(len(run), int) for run in runs],
        ["no_slow_process"] * (shape == "white"),
    )
    return Drawn(runs, labels, np.zeros((1, 1)), np.ones(1), None, periodic, frozenset(due))


KINDS = (
    *_SEEN_AS,
    *("filtered noise", "heavy tails", "frame averages"),
    *("short runs", "off equilibrium", "one-way", "unequal runs"),
    *("cycle", "slow nuisance", "wells", "no barrier", "baseline"),
)


def draw(kind: str, seed: int, *, rare: bool = False) -> Drawn:
    """Each state is entered at least 30 times or, if `rare`, some state less often."""
    rng = np.random.default_rng([KINDS.index(kind), seed, rare])
    if kind == "no barrier":
        return _no_barrier(rng)
    attempt = _wells if kind == "wells" else partial(_jump_process, kind=kind)
    fewest, most = (_FEWEST_VISITS, ENOUGH_VISITS) if rare else (ENOUGH_VISITS, np.inf)
    while (drawn := attempt(rng, fewest=fewest, most=most)) is None:
        pass
    return drawn
