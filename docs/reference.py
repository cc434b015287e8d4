"""Write reference.md from the docstrings and the command line's help: make docs."""

import argparse
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ranndy
from ranndy.systems.langevin import Langevin
from ranndy_app.cli import COMMANDS
from ranndy_app.comparison.comparison import Comparison
from ranndy_app.flows.result import CoherentSets
from ranndy_app.kinetics.transition_network import TransitionNetwork
from ranndy_app.results.microstates import Microstates
from ranndy_app.results.result import Result

PAGE = Path(__file__).with_suffix(".md")
_FRONT_DOOR = {
    "Analyses": "analyze compare coherent_sets load save contact_distances snakefile",
    "Estimators": "Koopman ForwardBackward Generator Schrodinger Ensemble",
    "Bases": "AutoBasis RandomNetwork OptimalBasis VAMPnet",
    "Errors": "InputError RankError DataWarning",
}
# Users get these from functions and do not build them, so only their methods are public.
_RETURNED = {
    Result: (
        "average correlation relaxation free_energy pathways microstates with_states restarts "
        "assign save"
    ),
    Microstates: "to_deeptime",
    TransitionNetwork: "timescales rates committors pathways",
    Comparison: "save",
    CoherentSets: "plot save",
}


def _methods(name: str, kind: type) -> Iterator[tuple[str, Any]]:
    for method, function in inspect.getmembers(kind, inspect.isfunction):
        if not method.startswith(("_", "set_")) and function.__module__.startswith("ranndy"):
            yield f"{name}.{method}", function


def public() -> dict[str, list[tuple[str, Any]]]:
    """By section, each public name and what it stands for."""
    sections: dict[str, list[tuple[str, Any]]] = {}
    for section, names in _FRONT_DOOR.items():
        for name in names.split():
            sections.setdefault(section, []).append((f"ranndy.{name}", getattr(ranndy, name)))
            if inspect.isclass(kind := getattr(ranndy, name)):
                sections[section] += _methods(name, kind)
    sections["Results"] = [
        (f"{kind.__name__}.{method}", getattr(kind, method))
        for kind, methods in _RETURNED.items()
        for method in methods.split()
    ]
    for name in ("kinetics", "plots"):
        module = getattr(ranndy, name)
        members = [(f"{name}.{member}", getattr(module, member)) for member in module.__all__]
        sections[name.capitalize()] = members
    simulator = ("ranndy.systems.langevin.Langevin", Langevin)
    return sections | {"Simulator": [simulator, *_methods("Langevin", Langevin)]}


def parameters(thing: Any) -> list[inspect.Parameter]:
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):  # a plain exception
        return []
    given = inspect.signature(thing).parameters.values()
    return [own.replace(annotation=own.empty) for own in given if own.name != "self"]


def _markdown(docstring: str) -> str:
    """From NumPy's style, in which a heading is underlined and an entry is `name : text`."""
    text = re.sub(r"^(\w+)\n-+\n", r"**\1**\n\n", docstring, flags=re.M)
    text = re.sub(r"^(\w[\w, ]*) :", r"- `\1`:", text, flags=re.M)
    return re.sub(r"^>>> .*(\n.+)*", lambda lines: f"```pycon\n{lines[0]}\n```", text, flags=re.M)


def _entries(members: list[tuple[str, Any]]) -> Iterator[str]:
    described: dict[Any, str] = {}
    for name, thing in members:
        if (first := described.setdefault(thing, name)) != name:
            yield f"### `{name}`\n\nAs `{first}`."
            continue
        call = f"{name.rpartition('.')[2]}{inspect.Signature(parameters(thing))}"
        yield f"### `{name}`\n\n`{call}`\n\n{_markdown(inspect.getdoc(thing) or '')}"


def _commands() -> Iterator[str]:
    def fixed_width(prog: str) -> argparse.HelpFormatter:
        return argparse.HelpFormatter(prog, width=100)

    for name, command in COMMANDS.items():
        parser = argparse.ArgumentParser(f"ranndy {name}", formatter_class=fixed_width)
        command.add_options(parser)
        yield f"### `ranndy {name}`\n\n{command.about}\n\n```text\n{parser.format_help()}```"


def page() -> str:
    sections = {"Commands": _commands()} | {k: _entries(own) for k, own in public().items()}
    contents = ", ".join(f"[{title}](#{title.lower()})" for title in sections)
    parts = ["# Reference", "`make docs` writes this page from the docstrings.", contents]
    for title, entries in sections.items():
        parts += [f"## {title}", *entries]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
