"""What `ranndy paper`, `ranndy analyze` and `ranndy sets` do."""

import json
import os
import sys
import tempfile
import textwrap
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path

import yaml
from threadpoolctl import threadpool_limits

from ranndy.errors import InputError
from ranndy.limits import available_cores
from ranndy_app.launch import runner
from ranndy_app.launch.plan import DONE, REQUEST, require_flow
from ranndy_app.launch.settings import Settings, read_config
from ranndy_app.locations import CONFIG
from ranndy_app.options import Options
from ranndy_app.progress import PrintedProgress
from ranndy_app.storage.atomic import naming_a_full_disk, write_text
from ranndy_app.storage.folders import Content, claim, locked, require_outside
from ranndy_app.storage.records import plain
from ranndy_app.storage.store import Store


def paper(arguments: list[str]) -> int:
    """Pass the arguments on, with each config file in the plain form that Snakemake can read."""
    words = [
        word
        for argument in arguments
        for word in (argument.split("=", 1) if argument.startswith("--configfile") else [argument])
    ]
    # Cluster jobs read the copies too, so they stay on the file system of the results.
    with tempfile.TemporaryDirectory(prefix=".ranndy-", dir=".") as folder:
        in_list = False
        for index, word in enumerate(words):
            if word.startswith("-"):
                in_list = word in ("--configfile", "--configfiles")
            elif in_list:
                bundled = CONFIG / Path(word).name
                use_bundled = not Path(word).exists() and word in (
                    bundled.name,
                    f"config/{bundled.name}",
                )
                source = bundled if use_bundled and bundled.exists() else word
                copy = Path(folder, f"{index}.json").resolve()
                copy.write_text(json.dumps(read_config(source), default=str))
                words[index] = str(copy)
        return runner.snakemake(words)


def _print_summary(out: Path) -> None:
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    remarks = [f"Warning: {warning}" for warning in summary["warnings"]]
    remarks += [finding["message"] for finding in summary["verdict"]]
    told = "n_sets" in summary or any(map(summary.get, ("n_slow_modes", "bias", "oscillations")))
    headline = [summary["headline"]] if told else []
    paragraphs = [textwrap.fill(paragraph, 100) for paragraph in (*headline, *remarks)]
    text = "\n".join([*paragraphs, f"Report: {out / 'report.html'}"])
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))  # a terminal may lack the micro sign


def _require_room_for_logs() -> None:
    """On a full disk, no log can say why a run failed."""
    with naming_a_full_disk("logs"), tempfile.TemporaryFile(dir="logs") as probe:
        probe.write(bytes(100_000))


def _config(section: str, entry: Settings) -> str:
    """Of the workflow, for the same results straight in the folder where it runs."""
    given = {name: value for name, value in plain(entry).items() if value is not None}
    shape = {"paper": False, "results": ".", "flat": True, "seed": given.pop("seed", 0)}
    config = shape | {section: {"input": given}}
    return yaml.safe_dump(config, allow_unicode=True, sort_keys=False)


def analyze(options: Options, out: Path, cores: int | None, profile: str | None) -> None:
    runner.collect_garbage_seldom()
    from ranndy_app import pipeline
    from ranndy_app.preparation import all_inputs, with_files

    options = with_files(options)
    require_outside(all_inputs(options), out)
    config, store = _config("analyses", options.recorded()), Store(out / "data" / "input")
    here = partial(pipeline.run, options, out, store, PrintedProgress(), config=config)
    _run(here, config, out, Content.ANALYSIS, cores, profile)


def sets(entry: Settings, out: Path, cores: int | None, profile: str | None) -> None:
    """`entry` has the keys of the config's `sets`, and the seed."""
    runner.collect_garbage_seldom()
    from ranndy_app.flows.result import run_sets

    require_flow(entry["file"])
    require_outside([entry["file"]], out)
    config = _config("sets", entry)
    _run(
        partial(run_sets, entry, out, PrintedProgress(), config),
        config,
        out,
        Content.SETS,
        cores,
        profile,
    )


def _run(
    here: Callable[[], object],
    config: str,
    out: Path,
    content: Content,
    cores: int | None,
    profile: str | None,
) -> None:
    """In this process, unless a profile asks for Snakemake."""
    if profile := profile or os.environ.get("SNAKEMAKE_PROFILE"):
        arguments = ["--profile", runner.resolve_profile(profile)]
        claim(out, content)
        _run_workflow(config, out, [*arguments, *(["--cores", str(cores)] if cores else [])])
    else:
        threads = cores and min(cores, available_cores())
        with naming_a_full_disk(out), locked(out, content), threadpool_limits(threads):
            here()
    _print_summary(out)


def _run_workflow(config: str, out: Path, arguments: list[str]) -> None:
    (out / DONE).unlink(missing_ok=True)  # it is the store that knows what need not be redone
    with naming_a_full_disk(out), chdir(out):
        write_text(REQUEST, config)
        started, log = Path(REQUEST).stat().st_mtime, Path("logs/snakemake.log")
        with runner.only_progress(log):
            status = runner.snakemake(["--configfile", REQUEST, "--nocolor", *arguments])
        cause = runner.first_error(log.parent, started) if status else None
        if status and not (cause and "disk is full" in cause):
            _require_room_for_logs()
    if status:
        stopped = f"The workflow stopped early; {out / log} says why. The same command resumes it."
        raise InputError(cause or stopped)
