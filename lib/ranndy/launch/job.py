"""What every script shares: its log, its threads, its progress and its errors."""

import os
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ranndy.analysis.progress import Progress
from ranndy.errors import InputError
from ranndy.launch.runner import ERROR, PROGRESS, collect_garbage_seldom

_SECONDS_BETWEEN_UPDATES = 5


class Job(Progress):
    """Snakemake's view of a job. Output goes to the log, and only progress to the console."""

    def __init__(self, snakemake: Any) -> None:
        self.input, self.output = snakemake.input, snakemake.output
        self.params, self.wildcards = snakemake.params, snakemake.wildcards
        self._console = os.fdopen(os.dup(2), "w", errors="replace")
        os.environ["NUMBA_NUM_THREADS"] = str(snakemake.threads)  # Snakemake sets only BLAS's
        with Path(snakemake.log[0]).open("w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)

    def say(self, message: str, prefix: str = PROGRESS) -> None:
        for stream in (sys.stderr, self._console):
            print(f"{prefix}{' '.join(message.splitlines())}", file=stream, flush=True)

    def progress(self, activity: str) -> Callable[[int, int], None]:
        """A callback that reports (done, total) every few seconds, so quick steps stay silent."""
        last = time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_UPDATES:
                self.say(f"{activity}: {done / total:.0%}")
                last = time.monotonic()

        return update

    def seed(self, base: int, purpose: str) -> list[int]:
        """A stream of its own for each purpose in each job, whatever else the config holds."""
        return [base, zlib.crc32(" ".join([purpose, *self.wildcards]).encode())]


def run(main: Callable[[Job], None]) -> None:
    collect_garbage_seldom()
    job = Job(vars(sys.modules["__main__"])["snakemake"])
    try:
        main(job)
    except (InputError, OSError) as error:
        job.say(str(error), ERROR)
        sys.exit(1)
    except MemoryError:
        job.say("A job ran out of memory. Use a stride, fewer features or fewer --cores.", ERROR)
        sys.exit(1)
