"""Measuring contenders alike: each in a fresh process, on the same cores and threads."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Table = tuple[str, Sequence[str], Sequence[Sequence[Any]]]
"""A title, a header and rows."""


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    result: Any


def peak_mb(process: int | str = "self") -> float:
    """The most memory that a Linux process has held, imports included."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1.024e-3 for line in lines if line.startswith("VmHWM")), 0)


def timed(
    work: Callable[[], Any], judge: Callable[[Any], Any] = lambda _: None, budget: float = 4
) -> Measured:
    """The median of as many repeats as fit the budget, without the first if there are others."""
    seconds: list[float] = []
    while sum(seconds) < budget:
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return Measured(float(np.median(seconds[1:] or seconds)), peak_mb(), judge(result))


def alone(contender: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(contender, *arguments).result()


def in_turns(*entries: tuple[Any, ...], rounds: int = 3) -> list[Measured]:
    """The median round of each (contender, *arguments). Turns share out a machine's slow spells."""
    table = [[alone(*entry) for entry in entries] for _ in range(rounds)]
    return [sorted(own, key=lambda m: m.seconds)[rounds // 2] for own in zip(*table, strict=True)]


def met(condition: Any) -> str:
    return "met" if condition else "**missed**"
