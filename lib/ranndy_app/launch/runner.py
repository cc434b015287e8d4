"""Starting Snakemake, either in the open or behind a few lines of progress."""

import atexit
import gc
import io
import os
import re
import shlex
import signal
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from itertools import pairwise
from pathlib import Path
from typing import IO

import psutil

from ranndy.errors import InputError
from ranndy_app.locations import PROFILES, SNAKEFILE
from ranndy_app.storage.folders import MARKER

PROGRESS, ERROR = "[ranndy] ", "ranndy: error: "
_STEPS = re.compile(r"\d+ of \d+ steps \(\d+%\) done|Nothing to be done")
_PROFILE_FILE = re.compile(r"(profile|config)(\.v\d+\+)?\.yaml")
_JOBS_MEMORY_SHARE = 0.9  # the rest is for Snakemake itself
_CLUSTER_THREADS = 8  # for a profile that does not say: the nodes may be smaller than this host
# An error's first line, and the rest of its paragraph.
_SNAKEMAKE_ERROR = re.compile(
    r"^[\w.]*(?:Error|Exception)\b.*(?:\n(?!\[|  File ).+)*", re.MULTILINE
)
_LAST_OF_TRACEBACK = re.compile(r"^Traceback .*\n(?: .*\n)+([\w.]+(?::.*)?)$", re.MULTILINE)
_MOST_ERROR_CHARACTERS = 600  # a few lines of a terminal. The log has the rest.


def collect_garbage_seldom() -> None:
    """Most objects of a short process are its modules. Going over them costs a second."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def name_interpreter_plainly() -> None:
    """Snakemake does not quote a script's interpreter, so one in an odd folder goes by its name."""
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        sys.executable = Path(sys.executable).name


def _is_profile(path: Path) -> bool:
    """A results folder has a config.yaml too, and a batch script may be called slurm."""
    if not path.is_dir():
        return path.is_file() and path.suffix in (".yaml", ".yml")
    names = [file.name for file in path.iterdir()]
    return MARKER not in names and any(map(_PROFILE_FILE.fullmatch, names))


def _find_profile(value: str) -> str:
    from snakemake.common import get_appdirs

    if value == "none":
        return value
    places = [Path.cwd(), get_appdirs().user_config_dir, get_appdirs().site_config_dir]
    for place in (*places, PROFILES):
        if value and _is_profile(path := place / Path(value).expanduser()):
            return str(path)
    raise InputError(
        f"There is no profile {value!r}. Give slurm, a YAML file, or a folder that holds a "
        f"config.yaml or profile.yaml, by its path or by its name in {places[1]} or {places[2]}."
    )


def _parse(arguments: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Snakemake's own reading of the arguments and profiles, with its refusal as one line."""
    from snakemake.cli import parse_args

    try:
        with redirect_stderr(io.StringIO()) as printed:
            parsed = parse_args(arguments)
    except SystemExit as stop:
        if not stop.code:  # as after --version
            raise
        reason = printed.getvalue().split(": error: ")[-1]  # past a page of usage
    except NotADirectoryError:
        reason = "this version takes no file. Save it as config.yaml in a folder, and give that."
    except Exception as error:
        reason = str(error)
    else:
        sys.stderr.write(printed.getvalue())
        return parsed
    raise InputError(f"Snakemake refuses the options or the profile: {' '.join(reason.split())}")


def resolve_profile(value: str) -> str:
    """The full path of a profile that Snakemake accepts.

    It is sought where Snakemake seeks it, and then among ours.
    """
    profile = _find_profile(value)
    with redirect_stderr(io.StringIO()):
        _parse(["--profile", profile, "--workflow-profile", "none"])
    return profile


def _with_profiles(arguments: list[str]) -> list[str]:
    """Each profile by its full path, and our defaults whatever is called `default` here."""
    words = [
        word
        for argument in arguments
        for word in (argument.split("=", 1) if argument.startswith("--profile=") else [argument])
    ]
    if "--profile" not in words and os.environ.get("SNAKEMAKE_PROFILE"):
        words = [f"--profile={_find_profile(os.environ['SNAKEMAKE_PROFILE'])}", *words]
    words[1:] = [
        _find_profile(word) if before == "--profile" else word for before, word in pairwise(words)
    ]
    # They come first, so that the user's own win.
    return [f"--snakefile={SNAKEFILE}", f"--workflow-profile={PROFILES / 'default'}", *words]


def _keep_to_limits(options: Namespace) -> None:
    """What neither the arguments nor a profile set follows from the container or batch job."""
    from snakemake.utils import available_cpu_count

    from ranndy.limits import available_cores, memory_limit

    cores = available_cores()
    options.local_cores = options.local_cores or cores
    if options.executor not in (None, "local", "dryrun", "touch"):
        options.cores = options.cores or min(cores, _CLUSTER_THREADS)
        return
    if options.cores is None:  # locally, --jobs is another name for --cores
        options.cores, options.jobs = options.jobs, None
    if options.cores in (None, available_cpu_count(), sys.maxsize):  # "all" and "unlimited"
        options.cores = cores
    if not any(name.startswith("mem") for name in options.resources.keys()):  # noqa: SIM118
        options.resources["mem_mb"] = int(_JOBS_MEMORY_SHARE * memory_limit() / 1e6)


@contextmanager
def _passing_on_interrupts() -> Iterator[None]:
    """Snakemake takes Ctrl-C for a failure, and waits for jobs that the signal did not reach."""
    interrupts = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        for job in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                job.terminate()  # Python drops an interrupt in a fork's hook or a finalizer
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
        if interrupts:
            raise KeyboardInterrupt


def snakemake(arguments: list[str]) -> int:
    """Run in this process, so that killing the command kills the workflow and frees its lock."""
    from snakemake.cli import args_to_api
    from snakemake.exceptions import print_exception

    sys.argv, threads = ["snakemake", *_with_profiles(arguments)], set(threading.enumerate())
    try:
        parser, options = _parse(sys.argv[1:])
        _keep_to_limits(options)
        with _passing_on_interrupts():
            return 0 if args_to_api(options, parser) else 1
    except SystemExit as stop:  # the workflow exits with the message of a refusal
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
            return 1
        return stop.code or 0
    except InputError:
        raise
    except Exception as error:
        print_exception(error)
        return 1
    finally:
        # The scheduler's last alarm would keep Python from exiting for up to a second.
        for thread in set(threading.enumerate()) - threads:
            if isinstance(thread, threading.Timer):
                thread.cancel()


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
                with suppress(OSError):  # a full disk must not keep the terminal
                    stream.flush()
                os.dup2(saved[descriptor - 1], descriptor)
                os.close(saved[descriptor - 1])
            finished.set()
            relay.join()


def first_error(logs: Path, since: float) -> str | None:
    """Why a run failed: a job's refusal, else a job's crash, else Snakemake's own error.

    Cluster jobs leave theirs only in their logs. A run that the user stopped has no error.
    """
    recent = [log for log in logs.rglob("*.log") if log.stat().st_mtime >= since]
    recent.sort(key=lambda log: log.stat().st_mtime)
    texts = {log: log.read_text(errors="replace") for log in recent}
    for text in texts.values():
        for line in text.splitlines():
            if line.startswith(ERROR):
                return line.removeprefix(ERROR)
    main = logs / "snakemake.log"
    own = texts.pop(main, "")
    if "on user request" in own:
        return None
    for log, text in texts.items():
        if crash := _LAST_OF_TRACEBACK.search(text):
            return _with_log(f"A job failed with {crash[1]}", log)
    if re.search(r"SIGKILL|exit status 137|OUT_OF_MEMORY", own):
        remedy = "Use a stride, fewer features or fewer --cores."
        return _with_log(f"A job was killed, most likely for lack of memory. {remedy}", main)
    error = _SNAKEMAKE_ERROR.search(own)
    return _with_log(f"Snakemake stopped: {error[0]}", main) if error else None


def _with_log(cause: str, log: Path) -> str:
    line = " ".join(cause.split())[:_MOST_ERROR_CHARACTERS].rstrip(".")
    return f"{line}. See {log.resolve()}."
