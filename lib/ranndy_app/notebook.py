"""`ranndy.analyze`: the command line's analysis, in the calling process."""

import shutil
import tempfile
from contextlib import closing, nullcontext
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ranndy.checks import whole_number
from ranndy.errors import InputError
from ranndy_app.biased.options import window_files
from ranndy_app.launch.plan import Plan
from ranndy_app.launch.settings import bundled, load_settings
from ranndy_app.pipeline import analyze_features
from ranndy_app.preparation import FeatureStore, check_inputs
from ranndy_app.progress import SILENT, Bar, Progress
from ranndy_app.reading.discovery import Request, discover
from ranndy_app.reading.staging import absolute, in_pythons_words, stage
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.results.result import SAVED, Result
from ranndy_app.storage.folders import require_ours, require_outside

_CONFIG_KEY = {"top": "topology", "components": "n_components", "states": "n_states"}
_OF_THE_RUN = ("seed", "out", "cores", "progress")  # options that are no keys of an analysis
_STEPS = 6  # that an analysis tells of


def _by_config_key(options: dict[str, Any]) -> dict[str, Any]:
    schema = bundled("schema.yaml")["properties"]["analyses"]["additionalProperties"]
    keys = [key for key in schema["properties"] if key not in ("files", "stand_in")]
    known, found = [*_CONFIG_KEY, *keys, *_OF_THE_RUN], {}
    for name, value in options.items():
        if name == "profile":
            raise InputError("`profile` sends jobs to a cluster. Use the command line for that.")
        if name not in known:
            spellings = {key.lower(): key for key in known} | {"random_state": "seed"}
            close = get_close_matches(name.lower(), spellings, n=1)
            choice = f"Choose among: {', '.join(known)}."
            remedy = f"Did you mean {spellings[close[0]]!r}?" if close else choice
            raise InputError(f"There is no option {name!r}. {remedy}")
        key = _CONFIG_KEY.get(name, name)
        if key in found:
            raise InputError(f"{key!r} is given twice, under both of its names. Give it once.")
        if value is not None:
            value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
            found[key] = list(value) if isinstance(value, tuple) else value
    return found


def _with_column_names(entry: dict[str, Any]) -> dict[str, Any]:
    """`columns` and `periodic` as the config has them. A whole number is a place, from 0."""

    topology = None if entry.get("trajectories") else entry.get("topology")

    def name(column: Any) -> str:
        if not isinstance(column, int | np.integer):
            return str(column).strip()
        inventory = discover(Request(tuple(entry["files"]), topology))
        names = [] if inventory.molecular else open_table(inventory.files[0]).names
        if not -len(names) <= column < len(names):
            raise InputError(f"There is no column {column} among {len(names)}. Count from 0.")
        return names[column]

    def listed(value: Any) -> list[Any]:
        return value.split(",") if isinstance(value, str) else list(value)

    try:
        periodic = entry.get("periodic", {})
        pairs = (
            periodic.items()
            if hasattr(periodic, "items")
            else (text.rsplit("=", 1) for text in listed(periodic))
        )
        periods = [(column, float(period)) for column, period in pairs]
        columns = listed(entry.get("columns", []))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            'Give `columns` as a list, such as ["phi", "psi"], and `periodic` as periods by '
            'column, such as {"phi": 360}.'
        ) from None
    return entry | {
        "columns": [name(column) for column in columns] or None,
        "periodic": {name(column): period for column, period in periods},
    }


def _settings(entry: dict[str, Any], seed: Any) -> dict[str, Any]:
    try:
        return load_settings({"paper": False, "seed": seed, "analyses": {"input": entry}})
    except InputError as error:
        text = str(error).replace("The config is wrong at ", "Wrong value for ")
        text = text.replace("analyses.input.", "").replace("config/README.md", "docs/your-data.md")
        raise InputError(text) from None


def _run(
    entry: dict[str, Any], seed: Any, folder: Path, out: Path | None, progress: Progress
) -> Any:
    """The steps of the workflow's jobs, up to the report. Gives the kinetics."""
    settings = _settings(entry, seed)
    source = Plan(settings).sources["input"]
    if out is not None:
        require_outside(source.files, out)
    request = Request(**source.request)
    options = {name: settings[name] for name in ("seed", "network")} | settings["analyses"]["input"]
    survey, tried = check_inputs(request, options, settings["seed"], progress)
    store = FeatureStore(survey, folder / "data" / "input" / "features")
    store.require_room()
    results = analyze_features(store, request, options, tried, progress)
    results.write(folder, folder)
    return results.kinetics


def analyze(data: Any = None, **options: Any) -> Result:
    """Find slow modes, states and error bars, as `ranndy analyze` does, with the same numbers.

    `data` is an array of (frames, features), a DataFrame, an mdtraj trajectory or a path, or a
    list of one of these. The `options` are the command line's, such as `lag="10ps"`, `states=3`,
    `top="system.gro"` or `periodic={"phi": 360}`. With `out`, the result is also saved there, and
    `progress=False` hides the progress bar.

    Examples
    --------
    >>> flips = np.random.default_rng(0).random(5000) < 0.02
    >>> run = flips.cumsum() % 2 + np.random.default_rng(1).normal(0, 0.1, 5000)
    >>> analyze(run, lag=2, progress=False).states.n_states
    2
    """
    entry = _by_config_key(options)
    seed, out, cores = entry.pop("seed", 0), entry.pop("out", None), entry.pop("cores", None)
    if out is not None:
        require_ours(out := Path(absolute(out)), SAVED)
    if files := entry.get("bias_file"):
        entry["bias_file"] = [*map(absolute, files if isinstance(files, list) else [files])]
    if entry.get("windows"):
        entry["windows"] = absolute(entry["windows"])
        data = window_files(entry) if data is None else data
    elif data is None:
        raise InputError("Give the data to analyze, or umbrella `windows`.")
    folder = Path(tempfile.mkdtemp(prefix="ranndy-"))
    given = folder / "data" / "input" / "given"
    try:
        with (
            in_pythons_words(given),
            threadpool_limits(None if cores is None else whole_number("cores", cores)),
            closing(Bar(_STEPS)) if entry.pop("progress", True) else nullcontext(SILENT) as bar,
        ):
            if (beside := entry.get("trajectories")) is not None:
                staged = stage(beside, entry.get("topology"), given / "atoms")
                entry["trajectories"], entry["topology"] = staged
            entry["files"], entry["topology"] = stage(data, entry.get("topology"), given)
            found = _run(_with_column_names(entry), seed, folder, out, bar)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    result = Result(folder, found, temporary=True)
    if out is not None:
        result.save(out)
    return result
