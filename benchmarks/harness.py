"""Measuring contenders alike: each in a fresh process, on the same cores and threads."""

import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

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


def command(arguments: Sequence[object]) -> Measured:
    """A new Python, imports included, and the most memory that any one of its processes held."""
    # An installed package has its bytecode, and a clone gets it in its first run.
    settings = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    start, peak, quiet = time.perf_counter(), 0.0, subprocess.DEVNULL
    words = [sys.executable, *map(str, arguments)]
    process = psutil.Popen(words, stdout=quiet, stderr=quiet, env=settings)
    while process.poll() is None:
        with suppress(OSError, psutil.Error):  # a job may end at any moment
            peak = max(
                peak, *(peak_mb(p.pid) for p in (process, *process.children(recursive=True)))
            )
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"This failed: {' '.join(words)}")
    return Measured(time.perf_counter() - start, peak, None)


def alone(contender: Callable[..., Measured], *arguments: Any) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(contender, *arguments).result()


def in_turns(*entries: tuple[Any, ...], rounds: int = 3) -> list[Measured]:
    """The median round of each (contender, *arguments). Turns share out a machine's slow spells."""
    table = [[alone(*entry) for entry in entries] for _ in range(rounds)]
    return [sorted(own, key=lambda m: m.seconds)[rounds // 2] for own in zip(*table, strict=True)]


def met(condition: Any) -> str:
    return "met" if condition else "**missed**"
