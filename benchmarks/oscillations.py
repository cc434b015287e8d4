"""Periods of drawn oscillators and real records, and false periods of systems in equilibrium."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import ranndy
from drawn_systems import KINDS, draw
from harness import Table, met
from ranndy import kinetics
from ranndy.estimators.reversibility import is_irreversible

SEEDS, RECORD_SEEDS = range(7300, 7350), range(7400, 7405)
SHAPES = ("damped, two features", "damped, one series", "cycle, one series", "cycle, 30 features")
_RECORDS = {"enso.csv": (36, 48), "cylinder.csv": (0.99 * 5.585, 1.01 * 5.585)}
_TABLES = Path(__file__).resolve().parents[2] / "shared" / "data" / "tables"
_DRIVEN = ("cycle", "one-way")


def _oscillator(shape: str, seed: int) -> tuple[np.ndarray, float, float]:
    """A run of 30 to 1,000 periods under noise, with its period and its decay time."""
    rng = np.random.default_rng([SHAPES.index(shape), seed])
    period = 10 ** rng.uniform(0.7, 2.3)
    decay, length = period * 10 ** rng.uniform(-0.3, 1), int(period * 10 ** rng.uniform(1.5, 3))
    if shape.startswith("damped"):
        kicks = rng.normal(size=(length + int(5 * decay), 2)) @ [1, 1j]
        z = lfilter([1], [1, -np.exp(2j * np.pi / period - 1 / decay)], kicks)[-length:]
        x = np.column_stack([z.real, z.imag]) @ rng.normal(size=(2, 2))
    else:
        phase = np.cumsum(rng.normal(2 * np.pi / period, (2 / decay) ** 0.5, length))
        waves = np.exp(1j * np.outer(phase, [1, 2, 3])) * [1, *rng.uniform(0, 0.7, 2)]
        x = (waves @ np.exp(2j * np.pi * rng.random((3, 30)))).real
    x = x[:, :1] if shape.endswith("one series") else x
    return x / x.std(axis=0) + rng.normal(0, rng.uniform(0, 0.7), x.shape), period, decay


def _oscillators(shape: str) -> list[Any]:
    errors, covered = [], []
    for seed in SEEDS:
        run, *truth = _oscillator(shape, seed)
        for first in kinetics.oscillations(run)[:1]:
            found = list(zip((first.period, first.decay), truth, strict=True))
            errors.append([abs(own.value / true - 1) for own, true in found])
            covered.append([own.interval[0] <= true <= own.interval[1] for own, true in found])
    medians = (f"{error:.1%}" for error in np.median(errors, axis=0))
    far_off = np.sum(np.array(errors)[:, 0] > 0.2)
    return [shape, len(errors), *medians, *np.sum(covered, axis=0), far_off]


def _false_periods() -> list[Any]:
    kinds, periods, warned = [kind for kind in KINDS if kind not in _DRIVEN], [], []
    for kind in kinds:
        for seed in SEEDS:
            drawn = draw(kind, seed, rare=seed % 5 == 0)
            periods.append(bool(kinetics.oscillations(drawn.runs, periodic=drawn.periodic)))
            warned.append(is_irreversible(drawn.runs, drawn.periodic))
    worst = np.reshape(periods, (len(kinds), -1)).mean(axis=1).max()
    return [len(periods), sum(periods), f"{worst:.0%}", sum(warned), met(worst <= 0.02)]


def _record(name: str) -> list[Any]:
    if not (_TABLES / name).exists():
        return [name, f"../shared/data/tables/{name} is missing", "", ""]
    found = [ranndy.analyze(_TABLES / name, seed=s, progress=False).summary for s in RECORD_SEEDS]
    periods = [own["oscillations"][0]["period"] if own["oscillations"] else np.nan for own in found]
    (low, high), states = _RECORDS[name], max(own["n_states"] for own in found)
    right = all(low <= period <= high for period in periods) and states == 1
    return [name, ", ".join(f"{period:.4g}" for period in periods), states, met(right)]


def tables() -> Iterator[Table]:
    header = ["kind", "found", "median error: period", "decay", "covered: period", "decay"]
    rows = [_oscillators(shape) for shape in SHAPES]
    yield f"Of {len(SEEDS)} oscillators each", [*header, "period over 20% off"], rows
    header = ["systems", "given a period", "in the worst kind", "Koopman warns", ""]
    yield "Reversible systems", header, [_false_periods()]
    yield "Records", ["file", "period by seed", "most states", ""], list(map(_record, _RECORDS))
