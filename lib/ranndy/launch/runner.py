"""Starting Snakemake, either in the open or behind a few lines of progress."""

import os
import re
import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ranndy.launch.bundle import PROFILES, SNAKEFILE

PROGRESS, ERROR = "[ranndy] ", "ranndy: error: "
_STEPS = re.compile(r"\d+ of \d+ steps \(\d+%\) done|Nothing to be done")


def name_interpreter_plainly() -> None:
    """Snakemake does not quote a script's interpreter, so one in an odd folder goes by its name."""
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        sys.executable = Path(sys.executable).name


def snakemake(arguments: list[str]) -> int:
    """Run in this process, so that killing the command kills the workflow and frees its lock."""
    from snakemake.cli import main

    for index, argument in enumerate(arguments[:-1]):
        name = arguments[index + 1]
        if argument == "--profile" and not Path(name).exists() and (PROFILES / name).is_dir():
            arguments[index + 1] = str(PROFILES / name)
    options = {argument.split("=")[0] for argument in arguments}
    chosen = options & {"--cores", "--profile", "--jobs"} or any(
        re.fullmatch(r"-[cj](\d*|all)", option) for option in options
    )
    sys.argv = ["snakemake", *arguments, "--snakefile", str(SNAKEFILE)]
    try:
        main([*sys.argv[1:], *([] if chosen else ["--cores", "all"])])
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _relay(log: Path, console: IO[str], finished: threading.Event) -> None:
    with log.open(errors="replace") as lines:
        last_round, line = False, ""
        while not last_round:
            last_round = finished.wait(0.2)
            while (line := line + lines.readline()).endswith("\n"):
                if line.startswith(PROGRESS):
                    print(line.removeprefix(PROGRESS), end="", file=console, flush=True)
                elif steps := _STEPS.match(line):
                    print(f"  {steps[0]}", file=console, flush=True)
                line = ""


@contextmanager
def only_progress(log: Path) -> Iterator[None]:
    """Send all output, the jobs' too, to `log`, and show just the lines that report progress."""
    log.parent.mkdir(parents=True, exist_ok=True)
    saved, finished = (os.dup(1), os.dup(2)), threading.Event()
    with log.open("w") as sink, os.fdopen(os.dup(2), "w", errors="replace") as console:
        relay = threading.Thread(target=_relay, args=(log, console, finished))
        relay.start()
        try:
            for descriptor in (1, 2):
                os.dup2(sink.fileno(), descriptor)
            yield
        finally:
            for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
                stream.flush()
                os.dup2(saved[descriptor - 1], descriptor)
                os.close(saved[descriptor - 1])
            finished.set()
            relay.join()


def first_error(logs: Path, since: float) -> str | None:
    """The message of the first job that failed. Cluster jobs leave it only in their logs."""
    recent = [log for log in logs.rglob("*.log") if log.stat().st_mtime >= since]
    for log in sorted(recent, key=lambda log: log.stat().st_mtime):
        for line in log.read_text(errors="replace").splitlines():
            if line.startswith(ERROR):
                return line.removeprefix(ERROR)
    return None
