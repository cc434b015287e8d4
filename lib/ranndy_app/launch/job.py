"""What every script shares: its log, its threads, its progress and its errors."""

import os
import platform
import resource
import sys
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ranndy.errors import InputError, TooLargeError
from ranndy_app.launch.runner import ERROR, PROGRESS, collect_garbage_seldom
from ranndy_app.progress import PrintedProgress
from ranndy_app.storage.atomic import naming_a_full_disk, write_text
from ranndy_app.storage.fingerprints import digest


class Job(PrintedProgress):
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

    def seed(self, base: int, purpose: str, names: Iterable[str] | None = None) -> list[int]:
        """A stream of its own for each purpose and `names`, by default the job's wildcards."""
        return [base, zlib.crc32(" ".join([purpose, *(names or self.wildcards)]).encode())]


def _refusal_file(rule: str, wildcards: Iterable[str]) -> Path:
    return Path(".snakemake", "refusals", digest(rule, sorted(wildcards)))


def earlier_refusal(rule: str, wildcards: Iterable[str]) -> str | None:
    """Why the job's last attempt refused its input, if it did."""
    file = _refusal_file(rule, wildcards)
    return file.read_text(encoding="utf-8") if file.exists() else None


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def run(main: Callable[[Job], None]) -> None:
    collect_garbage_seldom()
    snakemake = vars(sys.modules["__main__"])["snakemake"]
    job, refusal = Job(snakemake), _refusal_file(snakemake.rule, snakemake.wildcards)
    refusal.unlink(missing_ok=True)
    print(f"Host: {platform.node()}. Python: {sys.executable}", flush=True)
    try:
        with naming_a_full_disk("."):
            main(job)
    except (InputError, OSError) as error:
        job.say(str(error), ERROR)
        # Another attempt has more memory, and may find a file system that has come back.
        if not isinstance(error, TooLargeError | OSError):
            write_text(refusal, str(error).encode(errors="replace").decode())
        sys.exit(1)
    except MemoryError:
        job.say("A job ran out of memory. Use a stride, fewer features or fewer --cores.", ERROR)
        sys.exit(1)
    print(f"Peak memory: {_peak_mb():.0f} MB of {snakemake.resources.mem_mb} MB requested")
