"""What `ranndy paper`, `ranndy analyze` and `ranndy sets` do."""

import json
import os
import sys
import tempfile
import textwrap
from argparse import Namespace
from contextlib import chdir
from pathlib import Path

import yaml

from ranndy.atomic import naming_a_full_disk, write_text
from ranndy.errors import InputError
from ranndy_app.launch import runner
from ranndy_app.launch.plan import DONE, REQUEST, Plan, require_flow
from ranndy_app.launch.settings import Settings, load_settings, read_config
from ranndy_app.locations import CONFIG
from ranndy_app.storage.folders import claim, require_outside
from ranndy_app.storage.replacement import ledger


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


def _periods(texts: list[str]) -> dict[str, float]:
    try:
        return {text[: text.rindex("=")]: float(text.rsplit("=")[-1]) for text in texts}
    except ValueError:
        raise InputError("--periodic takes COLUMN=PERIOD, such as --periodic phi=360.") from None


def _analysis_config(options: Namespace) -> Settings:
    entry = {
        "files": [os.path.abspath(path) for path in options.files],  # noqa: PTH100  (keeps links)
        "topology": options.top and os.path.abspath(options.top),  # noqa: PTH100
        "columns": options.columns and [name.strip() for name in options.columns.split(",")],
        "periodic": _periods(options.periodic),
        "n_components": options.components,
        "n_states": options.states,
        "bias_file": options.bias_file and list(map(os.path.abspath, options.bias_file)),
        "trajectories": options.trajectories and list(map(os.path.abspath, options.trajectories)),
        "windows": options.windows and os.path.abspath(options.windows),  # noqa: PTH100
    }
    passed_on = ["features", "select", "ligand", "stride", "dt", "pieces", "lag", "basis"]
    passed_on += ["bias", "weights", "temperature", "kT", "energy_unit"]
    entry |= {name: getattr(options, name) for name in passed_on}
    analysis = {name: value for name, value in entry.items() if value is not None}
    shape = {"paper": False, "results": ".", "flat": True, "seed": options.seed}
    return shape | {"analyses": {"input": analysis}}


def _print_summary(out: Path) -> None:
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    remarks = [f"Warning: {warning}" for warning in summary["warnings"]]
    remarks += [finding["message"] for finding in summary["verdict"]]
    told = "n_sets" in summary or any(map(summary.get, ("n_slow_modes", "bias", "oscillations")))
    headline = [summary["headline"]] if told else []
    paragraphs = [textwrap.fill(paragraph, 100) for paragraph in (*headline, *remarks)]
    text, encoding = "\n".join([*paragraphs, f"Report: {out / 'report.html'}"]), sys.stdout.encoding
    print(text.encode(encoding, "replace").decode(encoding))  # a terminal may lack the micro sign


def _require_room_for_logs() -> None:
    """On a full disk, no log can say why a run failed."""
    with naming_a_full_disk("logs"), tempfile.TemporaryFile(dir="logs") as probe:
        probe.write(bytes(100_000))


def analyze(options: Namespace) -> int:
    runner.collect_garbage_seldom()
    out, config = Path(options.out), _analysis_config(options)
    require_outside(Plan(load_settings(config)).sources["input"].files, out)
    return _run_in(out, config, options)


def sets(options: Namespace) -> int:
    runner.collect_garbage_seldom()
    passed_on = ["region", "window", "sphere", "velocity_unit"]
    passed_on += ["min_kept", "max_spread", "min_stirring"]
    file = os.path.abspath(options.file)  # noqa: PTH100
    entry = {name: getattr(options, name) for name in passed_on} | {
        "file": file,
        "variables": options.variables and [name.strip() for name in options.variables.split(",")],
        "periodic": _periods(options.periodic),
        "n_particles": options.particles,
    }
    flow = {name: value for name, value in entry.items() if value is not None}
    config = {"paper": False, "results": ".", "flat": True, "seed": options.seed}
    load_settings(config := config | {"sets": {"input": flow}})
    require_flow(file)
    require_outside([file], out := Path(options.out))
    return _run_in(out, config, options)


def _run_in(out: Path, config: Settings, options: Namespace) -> int:
    arguments = ["--configfile", REQUEST, "--nocolor"]
    if options.cores:
        arguments += ["--cores", str(options.cores)]
    if profile := options.profile or os.environ.get("SNAKEMAKE_PROFILE"):
        arguments += ["--profile", runner.resolve_profile(profile)]
    claim(out)
    if not all((out / name).exists() for name in ("summary.json", *ledger(out))):
        (out / DONE).unlink(missing_ok=True)
    with naming_a_full_disk(out), chdir(out):
        write_text(REQUEST, yaml.safe_dump(config, allow_unicode=True, sort_keys=False))
        started, log = Path(REQUEST).stat().st_mtime, Path("logs/snakemake.log")
        with runner.only_progress(log):
            status = runner.snakemake(arguments)
        cause = runner.first_error(log.parent, started) if status else None
        if status and not (cause and "disk is full" in cause):
            _require_room_for_logs()
    if cause:
        raise InputError(cause)
    if status:
        print(
            f"{runner.ERROR}The workflow stopped early; {out / log} says why. The same command "
            "resumes it.",
            file=sys.stderr,
        )
        return 1
    _print_summary(out)
    return 0
