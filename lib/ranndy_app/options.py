"""The options of an analysis, declared once for the command line, Python and the config."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import Field, asdict, dataclass, field, fields, replace
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from ranndy.checks import one_of, positive_number, whole_number
from ranndy.errors import InputError
from ranndy_app.limits import MAX_COMPONENTS, MAX_STATES
from ranndy_app.memory import InMemory
from ranndy_app.units import BOLTZMANN, MAX_FRAMES, parse_time

Parser = Callable[[str, Any], Any]
"""From an option's flag, and its value as text or as Python has it, to the checked value."""
READING, BIAS, MODEL = "what to read", "biased runs", "the model"


def absolute(path: str | os.PathLike[str]) -> str:
    return os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111  (keeps links)


def _text(flag: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{flag} is {value!r}. Give it as text.")
    return value


def _switch(flag: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{flag} is {value!r}. Give true or false.")
    return bool(value)


def _path(flag: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{flag} holds a {type(value).__name__}. Give a path.")
    return value if isinstance(value, InMemory) else absolute(value)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _paths(flag: str, value: Any) -> tuple[str, ...]:
    return tuple(_path(flag, path) for path in _listed(value))


def names(flag: str, value: Any) -> tuple[str, ...]:
    """From a list, or from text with commas."""
    given = value.split(",") if isinstance(value, str) else _listed(value)
    return tuple(str(name).strip() for name in given)


def _bias_columns(flag: str, value: Any) -> tuple[str, ...]:
    columns = names(flag, ",".join(map(str, _listed(value))))
    if len(set(columns)) < len(columns):
        raise InputError(f"{flag} names a column twice. Name each once.")
    return columns


def periods(flag: str, value: Any) -> dict[Any, float]:
    """From a mapping, or from texts such as phi=360."""
    try:
        if not hasattr(value, "items"):
            value = dict(text.rsplit("=", 1) for text in names(flag, value))
        given = {name: float(period) for name, period in value.items()}
    except (TypeError, ValueError):
        raise InputError(
            f"{flag} takes periods by column, as COLUMN=PERIOD or a mapping: phi=360."
        ) from None
    return {name: positive_number(f"The period of {name}", given[name]) for name in given}


def _number(value: Any) -> Any:
    """Text that spells a number becomes it. Anything else is left for the check to refuse."""
    try:
        return int(value) if value.isdecimal() else float(value)
    except (AttributeError, ValueError):
        return int(value) if isinstance(value, float) and value.is_integer() else value


def count(flag: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if (number := whole_number(flag, _number(value), least)) > most:
        raise InputError(f"{flag} is {number:,}, and the limit is {most:,}. Ask for fewer.")
    return number


def _positive(flag: str, value: Any) -> float:
    return positive_number(flag, _number(value))


def _time(flag: str, value: Any) -> str:
    parse_time(value, flag)
    return str(value)


def _frames_or_time(flag: str, value: Any) -> int | str:
    text, number = _time(flag, value), _number(value)
    if isinstance(number, int | float):
        count(flag, math.ceil(number), most=MAX_FRAMES)
    return number if isinstance(number, int) else text


def _energy_unit(flag: str, value: Any) -> str:
    spellings = {unit.lower(): unit for unit in BOLTZMANN}
    return one_of(flag, spellings.get(str(value).lower(), value), BOLTZMANN)


def _option(
    group: str, parse: Parser, about: str, default: Any = None, flag: str = "", **argument: Any
) -> Any:
    """`flag` is needed where it is not the name. `argument` is for argparse's `add_argument`."""
    metadata = {"group": group, "parse": parse, "about": about, "flag": flag, "argument": argument}
    return field(default=default, metadata=metadata)


_MANY_FILES: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "FILE"}


@dataclass(frozen=True)
class Options:
    """`Options.of` builds them from what a user gives. None leaves the choice to the analysis."""

    files: tuple[str, ...] = ()
    topology: str | None = _option(
        READING, _path, "The topology: pdb, gro, tpr, psf, prmtop, mae or cms.", flag="--top"
    )
    features: str | None = _option(
        READING,
        _text,
        "torsions, sidechains, contacts, distances, or several joined by +. Default: chosen.",
        metavar="KIND[+KIND]",
    )
    select: str | None = _option(
        READING, _text, "Atoms, in mdtraj's language. Default: all but solvent and ions."
    )
    ligand: str | None = _option(
        READING, _text, "Atoms whose binding is measured, as in 'resname BEN'.", metavar="SELECTION"
    )
    columns: tuple[str, ...] | None = _option(
        READING, names, "A table's features. Default: all but time and bookkeeping.", metavar="A,B"
    )
    trajectories: tuple[str, ...] | None = _option(
        READING, _paths, "Those behind the tables, to give the states structures.", **_MANY_FILES
    )
    periodic: Mapping[str, float] | None = _option(
        READING,
        periods,
        "The period of each column that is an angle, as in phi=360.",
        action="append",
        metavar="COLUMN=PERIOD",
    )
    stride: int | str = _option(
        READING, _frames_or_time, "Keep one frame in this many, or one per time such as 1ns.", 1
    )
    dt: str | None = _option(
        READING, _time, "The time between the files' frames, such as 1ps, where they do not say."
    )
    pieces: bool = _option(
        READING, _switch, "The files are consecutive pieces of one run.", False, action="store_true"
    )
    discrete: bool = _option(
        READING, _switch, "The input is one cluster number per frame.", False, action="store_true"
    )
    bias: tuple[str, ...] | None = _option(
        BIAS,
        _bias_columns,
        "The energy of the bias, such as opes.bias or metad.rbias. Several add up.",
        action="append",
        metavar="COLUMN",
    )
    keep_bias: tuple[str, ...] | None = _option(
        BIAS,
        _bias_columns,
        "A bias that counts as part of the system, such as wall.bias. Patterns work.",
        action="append",
        metavar="NAME",
    )
    bias_file: tuple[str, ...] | None = _option(
        BIAS, _paths, "The table with the bias, one per run. Default: the input.", **_MANY_FILES
    )
    windows: str | None = _option(
        BIAS, _path, "WHAM's metadata of umbrella windows: path, centre, spring.", metavar="FILE"
    )
    weights: str | None = _option(
        BIAS, _text, "The column with each frame's weight, computed elsewhere.", metavar="COLUMN"
    )
    weight_scale: str | None = _option(
        BIAS,
        partial(one_of, choices=("linear", "log")),
        "linear or log: whether that column holds weights or their natural logarithms.",
        metavar="SCALE",
    )
    temperature: float | None = _option(BIAS, _positive, "That of the run.", metavar="KELVIN")
    energy_unit: str | None = _option(
        BIAS, _energy_unit, "kJ/mol, kcal/mol, J/mol, eV or hartree.", metavar="UNIT"
    )
    kT: float | None = _option(
        BIAS, _positive, "In the bias's unit, in place of the temperature.", metavar="ENERGY"
    )
    lag: int | str | None = _option(
        MODEL, _frames_or_time, "In the files' frames, or a time such as 10ns. Default: chosen."
    )
    kinetic_lag: int | str | None = _option(
        MODEL, _frames_or_time, "The step of the rates, given as the lag is. Default: chosen."
    )
    n_components: int | None = _option(
        MODEL,
        partial(count, least=2, most=MAX_COMPONENTS),
        "Functions to learn, counting the constant. Default: all that are slow.",
        flag="--components",
        metavar="N",
    )
    n_states: int | None = _option(
        MODEL,
        partial(count, most=MAX_STATES),
        "Metastable states. Default: chosen.",
        flag="--states",
        metavar="N",
    )
    basis: str = _option(
        MODEL,
        partial(one_of, choices=("auto", "paper")),
        "auto, or paper for the paper's network. Default: auto.",
        "auto",
    )
    seed: int = _option(
        MODEL,
        partial(count, least=0, most=2**64 - 1),
        "Of every random draw. Default: 0.",
        0,
        metavar="N",
    )
    # Only the workflow's config sets these.
    stand_in: str | None = None
    """The simulated model that wrote the files."""
    network: Mapping[str, Any] | None = None
    """The settings of the paper's network, if not its defaults."""
    most_frames: int | None = None
    """The stride is raised until no more are kept."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From values by the config's or the command line's names. Refuses what cannot be right."""
        values = {"files": _paths("The input", given.get("files") or ())}
        for name, value in by_field_name(given).items():
            if isinstance(value, np.generic | np.ndarray):
                value = value.tolist()
            if name != "files" and value not in (None, [], (), {}):
                values[name] = DECLARED[name].metadata["parse"](flag_of(name), value)
        options = cls(**values)  # type: ignore[arg-type]
        _check_bias(options)
        _check_model(options)
        return options

    @property
    def is_biased(self) -> bool:
        return bool(self.bias or self.windows or self.weights)

    @property
    def of_input(self) -> "Options":
        """For reading the `files`. Beside `trajectories`, it is those that have atoms."""
        return replace(self, topology=None, select=None) if self.trajectories else self

    @property
    def of_trajectories(self) -> "Options":
        files = self.trajectories or ()
        return Options(files, topology=self.topology, select=self.select, pieces=self.pieces)

    @property
    def before_the_model(self) -> "Options":
        """Without those on which neither the frames nor their features depend."""
        return replace(
            self, kinetic_lag=None, n_components=None, n_states=None, basis="auto", network=None
        )

    def recorded(self) -> dict[str, Any]:
        """As a result's provenance holds them."""
        values = asdict(self)
        return {name: values[name] for name in ("files", "stand_in", *DECLARED)}


DECLARED: dict[str, Field[Any]] = {
    option.name: option for option in fields(Options) if option.metadata
}


def flag_of(name: str) -> str:
    return DECLARED[name].metadata["flag"] or f"--{name.replace('_', '-')}"


def keyword_of(name: str) -> str:
    """The flag as Python spells it."""
    return flag_of(name).removeprefix("--").replace("-", "_")


def by_field_name(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same values, whichever of its two names each was given by."""
    known = {spelling: name for name in DECLARED for spelling in (keyword_of(name), name)}
    values = {}
    for spelling, value in given.items():
        if (name := (known | {"files": "files"}).get(spelling)) is None:
            close = {own.lower(): own for own in known} | {"random_state": "seed"}
            likely = get_close_matches(spelling.lower(), close, n=1)
            choice = f"Choose among: {', '.join(map(keyword_of, DECLARED))}."
            remedy = f"Did you mean {close[likely[0]]!r}?" if likely else choice
            raise InputError(f"There is no option {spelling!r}. {remedy}")
        if name in values:
            raise InputError(f"{name!r} is given twice, under both of its names. Give it once.")
        values[name] = value
    return values


def _flags_given(options: Options, *names: str) -> list[str]:
    return [flag_of(name) for name in names if getattr(options, name)]


def _check_bias(options: Options) -> None:
    sources = _flags_given(options, "bias", "windows", "weights")
    if len(sources) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both give the weights. Give one of them.")
    of_a_bias = _flags_given(options, "bias_file", "temperature", "kT", "energy_unit")
    if options.ligand and options.temperature:  # for the free energy of binding
        of_a_bias.remove("--temperature")
    if of_a_bias and not sources:
        raise InputError(
            f"{of_a_bias[0]} is for biased runs. Name the bias's column with --bias, or leave it "
            "out."
        )
    if (options.bias or options.windows) and bool(options.temperature) == bool(options.kT):
        raise InputError(
            f"{sources[0]} needs the temperature of the run, once. Give --temperature in kelvin, "
            "or else --kT in the bias's own unit."
        )
    if options.weight_scale and not options.weights:
        raise InputError("--weight-scale is for the column of --weights. Give both, or neither.")
    if options.windows and options.bias_file:
        raise InputError("--windows names each window's file itself. Leave out --bias-file.")


def _check_model(options: Options) -> None:
    if options.is_biased and (flags := _flags_given(options, "kinetic_lag", "discrete")):
        raise InputError(
            f"{flags[0]} is for plain runs. Biased ones give no rates, and their states need the "
            "features themselves. Leave it out."
        )
    if options.n_components and (options.n_states or 0) > options.n_components:
        raise InputError(
            f"{options.n_states} states need as many components, and --components is "
            f"{options.n_components}. Ask for fewer states or more components."
        )
