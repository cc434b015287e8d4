"""The default fit against peers that are tuned as their best user would, at equal scores.

A peer's time is that of its fastest setting that reaches the score. Its sweep is free, and it is
even chosen on the held-out data. Our tuning is on the clock.
"""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from cases import MILLION, Case, peer_cases
from harness import Table, met
from ranndy_app.drawing import canvas
from tuned import PEERS, Point, default_fit

FIGURE = Path(__file__).resolve().parents[1] / "docs" / "figures" / "score-against-time.png"
OURS = "RaNNDy"
TOLERANCE = 0.003
_OUR_SEEDS, _PEER_SEEDS, _FINALISTS = 9, 3, 2
_SWEEP_SECONDS = 0.8  # of training per setting, before the finalists are chosen
_PATIENCE, _LEAST_SECONDS = 20, 1.5  # a finalist trains for so many times our fit, and this long
_SLOWEST_FIT = 1.0  # seconds; a sweep goes on to more centres only while fits are quicker


class Result(NamedTuple):
    ours: Point
    peers: dict[str, list[Point]]
    """Per peer, the medians over seeds of its finalists."""
    swept: dict[str, list[Point]]
    """Per peer, all that the sweep saw, on one seed."""


def _median(points: tuple[Point, ...], note: str = "") -> Point:
    seconds, score = np.median([point[:2] for point in points], axis=0)
    return Point(seconds, score, ", ".join(filter(None, (note, points[0].note))))


def _first_at(points: list[Point], score: float) -> Point | None:
    return min((point for point in points if point.score >= score), default=None)


def _ours(case: Case) -> Point:
    default_fit(case, 0, 0)  # imports
    return _median(tuple(default_fit(case, seed, 0)[0] for seed in range(_OUR_SEEDS)))


def _tune(name: str, case: Case, ours: Point) -> tuple[list[Point], list[Point]]:
    """Sweep on one seed, and repeat the best settings for either score on several."""
    warnings.simplefilter("ignore")
    curve, settings = PEERS[name]
    curves: list[list[Point]] = []
    for setting in settings:
        larger = curves and setting.get("centres") != settings[len(curves) - 1].get("centres")
        if larger and curves[-1][0].seconds > _SLOWEST_FIT:
            break
        if not curves:
            curve(Case(case.train[:1], case.test[:1], case.lag, 2), 0, 0, **setting)  # imports
        curves.append(curve(case, 0, _SWEEP_SECONDS, **setting))

    def best(score: float) -> list[int]:
        def standing(index: int) -> tuple[float, float]:
            reached = _first_at(curves[index], score)
            return reached.seconds if reached else np.inf, -max(p.score for p in curves[index])

        return sorted(range(len(curves)), key=standing)[: _FINALISTS if len(curves[0]) > 1 else 1]

    finals: list[Point] = []
    for index in sorted({*best(ours.score), *best(ours.score - TOLERANCE)}):
        reached = _first_at(finals, ours.score)
        limit = reached.seconds if reached else max(_PATIENCE * ours.seconds, _LEAST_SECONDS)
        repeats = [curve(case, seed, limit, **settings[index]) for seed in range(_PEER_SEEDS)]
        note = ", ".join(f"{key} {value}" for key, value in settings[index].items())
        finals += [_median(points, note) for points in zip(*repeats, strict=False)]
    return finals, [point for points in curves for point in points]


def measure(cases: dict[str, Callable[[], Case]]) -> dict[str, Result]:
    """Each method has a process of its own, and they take turns."""
    results, spawn = {}, multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools = {n: stack.enter_context(ProcessPoolExecutor(1, spawn)) for n in (OURS, *PEERS)}
        for title, make in cases.items():
            case, finals, swept = make(), {}, {}
            turns = [pools[OURS].submit(_ours, case).result()]
            for name in PEERS:
                finals[name], swept[name] = pools[name].submit(_tune, name, case, turns[0]).result()
                if len(turns) < 3:
                    turns.append(pools[OURS].submit(_ours, case).result())
            results[title] = Result(_median(tuple(turns)), finals, swept)
    return results


def draw(results: dict[str, Result]) -> None:
    with canvas.style():
        figure, axes = canvas.panels(2, 3, 5)
        for ax, (ours, peers, swept) in zip(axes, results.values(), strict=False):
            ax.axhspan(ours.score - TOLERANCE, ours.score, color="C0", alpha=0.15, linewidth=0)
            ax.plot(ours.seconds, ours.score, "*", color="C0", markersize=10, zorder=3)
            for number, name in enumerate(peers, start=1):
                ax.plot(
                    *np.transpose([p[:2] for p in swept[name]]),
                    ".",
                    color=f"C{number}",
                    alpha=0.35,
                    markeredgewidth=0,
                )
                seconds, scores = np.transpose([point[:2] for point in sorted(peers[name])])
                record = np.maximum.accumulate(scores)
                ax.step(
                    seconds,
                    record,
                    "o-",
                    where="post",
                    color=f"C{number}",
                    markersize=3,
                    markevery=list(scores == record),
                )
            top = max(ours.score, *(p.score for own in swept.values() for p in own))
            reach = 0.03 * (ours.score - 1) + 4 * (top - ours.score)
            ax.set(xscale="log", xlabel="time to fit (s)", ylim=(top - reach, top + reach / 10))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
        for ax in axes[::3]:
            ax.set_ylabel("held-out VAMP-2")
        canvas.letter(axes, list(results))
        key = axes[0]
        key.plot([], "*", color="C0", markersize=10, label="RaNNDy's default fit, tuning included")
        key.fill_between(
            [], [], color="C0", alpha=0.15, linewidth=0, label=f"within {TOLERANCE} of its score"
        )
        for number, name in enumerate(PEERS, start=1):
            key.plot([], "o-", color=f"C{number}", markersize=3, label=f"{name}, best settings")
        key.plot([], ".", color="0.5", alpha=0.5, label="the sweeps, on one seed")
        figure.legend(loc="outside lower center", ncols=3)
        for ax in axes[len(results) :]:
            ax.axis("off")
        canvas.save(figure, FIGURE)


def _lead(result: Result, name: str, slack: float = 0) -> tuple[float, str]:
    """A peer's time over ours. A network that never got there counts with the time it had."""
    ours, points = result.ours, result.peers[name]
    if reached := _first_at(points, ours.score - slack):
        return reached.seconds / ours.seconds, f"{reached.seconds / ours.seconds:.1f}"
    if name != "VAMPNet":
        return np.inf, "never"
    return max(points).seconds / ours.seconds, f"over {max(points).seconds / ours.seconds:.0f}"


def report(results: dict[str, Result]) -> Iterator[Table]:
    header = ["data", *PEERS, ""]
    for slack, title in ((0, "our score"), (TOLERANCE, f"our score less {TOLERANCE}")):
        rows, networks = [], []
        for data, result in results.items():
            (network, *others), shown = zip(*(_lead(result, n, slack) for n in PEERS), strict=True)
            rows.append([data, *shown, met(network >= 5 and min(others) > 1)])
            networks += [network] * (data != MILLION)
        mean = np.exp(np.mean(np.log(networks)))
        rows.append(["geometric mean, without the last", f"{mean:.1f}", "", "", met(mean >= 8)])
        yield f"A peer's time to reach {title}, over ours", header, rows
    rows = []
    for data, (ours, peers, _) in results.items():
        rows.append([data, OURS, f"{ours.seconds:.3f}", f"{ours.score:.4f}", "the default"])
        for name, points in peers.items():
            shown = _first_at(points, ours.score) or max(points, key=lambda point: point.score)
            rows.append(["", name, f"{shown.seconds:.3f}", f"{shown.score:.4f}", shown.note])
    header = ["data", "method", "seconds", "held-out VAMP-2", "setting"]
    yield "Each peer's fastest setting at our score, or else its best", header, rows


def tables() -> Iterator[Table]:
    results = measure(peer_cases())
    draw(results)
    yield from report(results)
