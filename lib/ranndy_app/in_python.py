"""`ranndy.analyze`: the command line's analysis, on files or on data in memory."""

import inspect
import os
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ranndy.errors import InputError
from ranndy.limits import available_cores
from ranndy_app import pipeline
from ranndy_app.inputs.from_python import naming_keywords, runs_of_numbers, sources_of
from ranndy_app.options import DECLARED, Options, absolute, by_field_name, count, keyword_of
from ranndy_app.preparation import all_inputs, with_files
from ranndy_app.progress import progress_bar
from ranndy_app.reading.discovery import discover
from ranndy_app.reading.tables.opening import open_table
from ranndy_app.results.result import Result, temporary_folder
from ranndy_app.storage.folders import Content, require_ours, require_outside
from ranndy_app.storage.store import Store

_STEPS = 8  # that an analysis tells of


def _with_sources(data: Any, given: dict[str, Any]) -> dict[str, Any]:
    if given.get("trajectories") is not None:
        beside = sources_of(given["trajectories"], given.get("topology"), "trajectory")
        given = given | dict(zip(("trajectories", "topology"), beside, strict=True))
    if data is None:
        return given
    if given.get("discrete"):
        data = runs_of_numbers(data)
    files, topology = sources_of(data, given.get("topology"))
    return given | {"files": files, "topology": topology}


def _with_column_names(given: dict[str, Any], options: Options) -> dict[str, Any]:
    """In `columns` and `periodic`, a whole number is a column's place, from 0."""

    def name(column: Any) -> str:
        if not isinstance(column, int | np.integer):
            return str(column).strip()
        inventory = discover(options.of_input)
        names = [] if inventory.molecular else open_table(inventory.files[0]).names
        if not -len(names) <= column < len(names):
            raise InputError(f"There is no column {column} among {len(names)}. Count from 0.")
        return names[column]

    columns, periodic = given.get("columns"), options.periodic or {}
    if np.iterable(columns) and not isinstance(columns, str):
        given = given | {"columns": list(map(name, columns))}
    return given | {"periodic": {name(column): periodic[column] for column in periodic}}


def analyze(
    data: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Find slow modes, states and error bars, as `ranndy analyze` does, with the same numbers.

    Parameters
    ----------
    data : an array of (frames, features), a DataFrame, an mdtraj trajectory or a path, or a list
        of one of these. With `windows`, it may be left out.
    out : a folder in which the result is also saved.
    cores : the most threads to use. Default: all.
    progress : whether this and the result's questions show a bar in a terminal or a notebook.
    {options}

    Examples
    --------
    >>> flips = np.random.default_rng(0).random(5000) < 0.02
    >>> run = flips.cumsum() % 2 + np.random.default_rng(1).normal(0, 0.1, 5000)
    >>> analyze(run, lag=2, progress=False).states.n_states
    2
    """
    if "profile" in options:
        raise InputError("`profile` sends jobs to a cluster. Use the command line for that.")
    with naming_keywords():
        given = _with_sources(data, by_field_name(options))
        chosen = with_files(Options.of(given))
        chosen = with_files(Options.of(_with_column_names(given, chosen)))
        if out is not None:
            require_ours(out := Path(absolute(out)), Content.ANALYSIS)
            require_outside(all_inputs(chosen), out)
        with (
            temporary_folder() as folder,
            threadpool_limits(
                None if cores is None else min(count("cores", cores), available_cores())
            ),
            progress_bar("Analyzing", progress, _STEPS) as bar,
        ):
            store = Store(folder / "data" / "input", temporary=True)
            result = Result(folder, pipeline.run(chosen, folder, store, bar, report=False))
    result.progress = progress
    if out is not None:
        result.save(out)
    return result


def _list_the_options(function: Any) -> None:
    """Put them into the signature and the docstring, where `help` and editors look."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    *parameters, _ = signature.parameters.values()
    lines = []
    for name, option in DECLARED.items():
        parameters.append(inspect.Parameter(keyword_of(name), keyword, default=option.default))
        lines.append(f"{keyword_of(name)} : {option.metadata['about']}")
    function.__signature__ = signature.replace(parameters=parameters)
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").format(options="\n".join(lines))


_list_the_options(analyze)
