"""The options that name files beside the input, and which options of a bias go together."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ranndy.checks import one_of, positive_number
from ranndy.errors import InputError
from ranndy_app.biased.windows import listed_windows

BOLTZMANN = {
    "kJ/mol": 8.314462618e-3,
    "kcal/mol": 8.314462618e-3 / 4.184,
    "J/mol": 8.314462618,
    "eV": 8.617333262e-5,
    "hartree": 3.166811563e-6,
}
"""Per kelvin."""
_SOURCES = ("bias", "windows", "weights")


def listed(options: Mapping[str, Any], key: str) -> list[str]:
    value = options.get(key) or []
    return list(map(str, [value] if isinstance(value, str | Path) else value))


def bias_columns(options: Mapping[str, Any]) -> list[str]:
    names = [name.strip() for text in listed(options, "bias") for name in text.split(",")]
    if len(set(names)) < len(names):
        raise InputError("--bias names a column twice, which would double it. Name each once.")
    return names


def bias_files(options: Mapping[str, Any]) -> list[str]:
    files = listed(options, "bias_file")
    for file in files:
        if not Path(file).is_file():
            raise InputError(f"The bias file {file} is not a file. Check the path.")
    return files


def window_files(options: Mapping[str, Any]) -> list[str]:
    return (
        [own.path for own in listed_windows(options["windows"])] if options.get("windows") else []
    )


def files_of_weights(options: Mapping[str, Any]) -> list[str]:
    """All that is read to weigh the frames."""
    return [*bias_files(options), *listed(options, "windows"), *window_files(options)]


def source_of_weights(options: Mapping[str, Any]) -> str | None:
    """The one option that gives the weights. None for an unbiased run."""
    given = [key for key in _SOURCES if options.get(key)]
    if len(given) > 1:
        raise InputError(f"--{given[0]} and --{given[1]} both give the weights. Give one of them.")
    return given[0] if given else None


def given_unit(options: Mapping[str, Any]) -> str | None:
    if (unit := options.get("energy_unit")) is None:
        return None
    spelled = {name.lower(): name for name in BOLTZMANN}.get(str(unit).lower(), unit)
    return one_of("--energy-unit", spelled, BOLTZMANN)


def check_bias_options(options: Mapping[str, Any]) -> None:
    source, keys = source_of_weights(options), ("bias_file", "temperature", "kT", "energy_unit")
    given = [key for key in keys if options.get(key) not in (None, [])]
    bias_columns(options), given_unit(options)
    for key in {"temperature", "kT"}.intersection(given):
        positive_number(f"--{key}", options[key])
    if options.get("ligand") and "temperature" in given and not source:
        given.remove("temperature")
    if given and not source:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for biased runs. Name the bias's column with "
            "--bias, or leave it out."
        )
    if source in ("bias", "windows") and ("temperature" in given) == ("kT" in given):
        raise InputError(
            f"--{source} needs the temperature of the run, once. Give --temperature in kelvin, or "
            "else --kT in the bias's own unit."
        )
    if source == "windows" and "bias_file" in given:
        raise InputError("--windows names each window's file itself. Leave out --bias-file.")
