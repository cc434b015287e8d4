"""ranndy export: from a folder of results to a PLUMED input."""

import hashlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy.estimators.transfer_operators import Koopman
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.inputs.survey import Survey
from ranndy_app.plumed.features import POWERS, AtomActions, Columns
from ranndy_app.plumed.script import Script
from ranndy_app.plumed.shrinking import LEAST_CORRELATION, Choice, choose, fit_ramp
from ranndy_app.plumed.variable import CollectiveVariable, correlation
from ranndy_app.results.result import Result
from ranndy_app.storage.atomic import clear_leftovers, write_text
from ranndy_app.units import counted

_SIGNATURE = b"# Written by ranndy export."
_AGAIN = "Run the same ranndy analyze command again."
_USELESS_CORRELATION = 0.9  # below this, a fifth of the variable is something other than the mode
_FEWEST_FRAMES = 16  # a quarter of them is held out
_WALL_MARGIN = 0.1  # of the sampled range
_COSTLY_WEIGHTS = 10_000  # these come with hundreds of actions, which PLUMED runs one by one


def export(
    folder: Path,
    plumed: Path,
    modes: int | None,
    *,
    small: bool = False,
    length_unit: str | None = None,
) -> None:
    """Write `plumed`, which defines mode1, mode2, ... of the analysis in `folder`.

    There are as many `modes` as are slow, by default. Each is within 0.01 of the model's or, with
    contacts or with `small`, is a much cheaper variable that correlates with it at 0.99. If the
    modes are steps between states, the file also defines ramp, which leads smoothly through them.
    `length_unit` is that of the simulation's UNITS line: nm, as by default, or A.
    """
    result = Result(folder)
    stored, model, summary = result.analyzed(), result.model, result.summary
    survey, dataset = stored.survey, stored.dataset
    _require_exportable(model, survey, dataset)
    _require_replaceable(plumed)
    names = [f"mode{number}" for number in range(1, _count(model, summary, modes) + 1)]
    modes_by_name = {name: _full(model, i) for i, name in enumerate(names, start=1)}
    for source in _sources(survey, dataset, length_unit):
        sample = source.sample()
        choices = {name: choose(mode, sample, small=small) for name, mode in modes_by_name.items()}
        if min(choice.correlation for choice in choices.values()) >= LEAST_CORRELATION:
            break
    _require_useful(list(choices.values()))
    states = np.concatenate(result.states.labels)[sample.frames]
    variables = {name: choice.variable for name, choice in choices.items()}
    notes = [_described(name, choice, dataset.n_features) for name, choice in choices.items()]
    if np.ptp(states) and model.basis_.network_.layers:
        slowest = modes_by_name["mode1"]
        first = slowest(sample.features)
        variables["ramp"] = ramp = fit_ramp(slowest, sample.in_plumed, first, states)
        notes.append(
            f"ramp rises gently through the {len(np.unique(states))} states: "
            f"{_size(ramp, dataset.n_features)}. Correlation with mode 1: "
            f"{correlation(ramp(sample.in_plumed), first):.2f}. A mode is flat inside the states, "
            "so ramp is usually the better one to bias."
        )
    used = np.unique(np.concatenate([variable.features for variable in variables.values()]))
    notes += [f"That is measured on {len(sample.features):,} frames.", *source.notes(used)]
    notes += _warnings(choices, summary)
    script = Script()
    for note in notes:
        script.comment(note)
    script.lines.append("")
    labels = source.write(script, used, list(variables))
    for name, variable in variables.items():
        script.define(name, variable, [labels[i] for i in variable.features])
    biased = [name for name in variables if name in ("mode1", "ramp")]
    _suggest_bias(script, biased, variables[biased[-1]](sample.in_plumed))
    text = "\n".join(script.lines) + "\n"
    _require_replaceable(plumed)  # the refits may have taken minutes
    clear_leftovers(plumed)
    write_text(plumed, _first_line(text.encode()).decode() + text)
    for note in [*notes, f"Wrote {plumed}"]:
        print(textwrap.fill(note, 100, break_long_words=False, break_on_hyphens=False))


def _require_exportable(model: Any, survey: Survey, dataset: Dataset) -> None:
    if not isinstance(model, Koopman) or np.iscomplexobj(model.weights_):
        raise InputError(
            f"Only the real modes of a reversible Koopman model can be exported. {_AGAIN}"
        )
    shapes = [np.load(file, mmap_mode="r").shape for file in dataset.files]
    if shapes != [(n_frames, model.n_features_in_) for n_frames in survey.n_frames]:
        raise InputError(f"The model and the stored features do not belong together. {_AGAIN}")
    if sum(dataset.lengths) < _FEWEST_FRAMES:
        raise InputError("The analysis has too few frames to check a variable on. Analyze more.")


def _first_line(rest: bytes) -> bytes:
    return b"%s Checksum: %s\n" % (_SIGNATURE, hashlib.sha256(rest).hexdigest()[:32].encode())


def _require_replaceable(path: Path) -> None:
    """Only a file that is just as we wrote it. The user's own input may have the very name."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --plumed the name of a file.")
    if not path.exists() or not path.stat().st_size:
        return
    with path.open("rb") as handle:
        first = handle.readline(100)
        if not first.startswith(_SIGNATURE):
            raise InputError(
                f"{path} exists, and ranndy export did not write it. Give --plumed another name, "
                "and INCLUDE that file in yours."
            )
        if first != _first_line(handle.read()):
            raise InputError(
                f"{path} was edited after ranndy export wrote it, or has no checksum to tell. "
                "Give --plumed another name, or delete the file if it holds nothing of yours."
            )


def _count(model: Koopman, summary: dict[str, Any], modes: int | None) -> int:
    available = len(model.eigenvalues_) - 1
    if modes is None and not summary.get("n_slow_modes"):
        raise InputError(
            "The analysis found no slow mode. Give --modes 1 to export its first all the same."
        )
    if modes is not None and not 1 <= modes <= available:
        raise InputError(
            f"--modes is {modes}, and the model has {available}. Ask for 1 to {available}, or "
            "analyze again with more --components."
        )
    return modes or min(summary["n_slow_modes"], available)


def _full(model: Koopman, mode: int) -> CollectiveVariable:
    return CollectiveVariable(
        np.arange(model.n_features_in_), model.basis_.network_, model.weights_[:, mode]
    )


def _sources(survey: Survey, dataset: Dataset, unit: str | None) -> Iterator[AtomActions | Columns]:
    """The ways in which PLUMED can get the features, the smoothest first."""
    if survey.clusters:
        raise InputError(
            "Modes of cluster numbers have no gradient, and PLUMED cannot compute them. Analyze "
            "the features that were clustered."
        )
    if not survey.molecular:
        if unit:
            raise InputError(
                "--length-unit is for analyses of trajectories. This one is of a table, whose "
                "columns must keep their units in the simulation. Leave it out."
            )
        yield Columns(survey.labels, dataset)
        return
    for power in POWERS:
        yield (atoms := AtomActions(survey, dataset, power, unit))
        if atoms.n_pairs.max() == 1:  # no minimum is smoothed
            return


def _require_useful(choices: list[Choice]) -> None:
    for mode, choice in enumerate(choices, start=1):
        if choice.correlation < _USELESS_CORRELATION:
            fewer = ", or ask for fewer --modes" if mode > 1 else ""
            raise InputError(
                f"What PLUMED can compute correlates with mode {mode} at only "
                f"{choice.correlation:.2f}. Analyze with other --features{fewer}."
            )


def _size(variable: CollectiveVariable, n_features: int) -> str:
    form = f"{counted(variable.n_neurons, 'neuron')} on" if variable.n_neurons else "linear in"
    return f"{form} {len(variable.features):,} of {counted(n_features, 'feature')}"


def _described(name: str, choice: Choice, n_features: int) -> str:
    return (
        f"{name} is {'a refit' if choice.refitted else 'the model itself'}: "
        f"{_size(choice.variable, n_features)}. Correlation with the full mode: "
        f"{np.floor(choice.correlation * 1e4 + 1e-6) / 1e4:.4f}; largest difference: "
        f"{choice.error:.3f}."
    )


def _warnings(choices: dict[str, Choice], summary: dict[str, Any]) -> list[str]:
    doubts = []
    for name, choice in choices.items():
        if choice.correlation < LEAST_CORRELATION:
            doubts.append(f"{name} correlates at less than {LEAST_CORRELATION}, and is rough.")
    if (most := max(choice.variable.n_weights for choice in choices.values())) > _COSTLY_WEIGHTS:
        doubts.append(
            f"With {most:,} weights, this will slow a simulation. Analyze fewer features, or give "
            "--small for a cheaper variable."
        )
    if len(choices) > (slow := summary.get("n_slow_modes") or 0):
        doubts.append(f"The analysis found only {counted(slow, 'slow mode')}.")
    return [f"Warning: {warning}" for warning in doubts]


def _suggest_bias(script: Script, names: list[str], values: np.ndarray) -> None:
    """The `values` are those of the last of the `names`."""
    script.lines.append("")
    script.comment("To bias one, set TEMP, and a BARRIER a little above the one to be crossed:")
    script.lines += [f"# opes: OPES_METAD ARG={n} PACE=500 BARRIER=40 TEMP=300" for n in names]
    low, high, margin = values.min(), values.max(), _WALL_MARGIN * np.ptp(values)
    script.comment(
        f"{names[-1]} ran from {low:.3g} to {high:.3g} in the data, and nothing was learned beyond "
        "that. Walls keep a run near that range, and their bias counts in reweighting:"
    )
    for side, place in (("lower", low - margin), ("upper", high + margin)):
        wall = f"{side.upper()}_WALLS ARG={names[-1]} AT={place:.3g} KAPPA=10 EPS={margin:.2g}"
        script.lines.append(f"# {side}: {wall}")
