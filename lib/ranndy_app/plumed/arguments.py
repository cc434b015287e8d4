"""A table's columns as PLUMED's arguments, which the user's own input defines."""

import re
from collections.abc import Sequence

import numpy as np

from ranndy.errors import InputError
from ranndy_app.inputs.dataset import Dataset
from ranndy_app.plumed.sample import FeatureFrames, spread_frames, stored_sample
from ranndy_app.plumed.script import PREFIX, Script

# A label and perhaps a component, such as phi, p.x or deep.node-0. Anything else could be read as
# a wildcard, a regular expression, a comment or a further keyword.
_ARGUMENT = re.compile(r"[A-Za-z_][\w-]*(\.[\w+-]+)*", re.ASCII)
_ELEMENT = re.compile(r"(.+)\.([1-9]\d*)")  # as PLUMED prints a vector: t.1, t.2, ...


class Columns:
    def __init__(self, labels: list[str], dataset: Dataset) -> None:
        self.labels, self.dataset, self.names = labels, dataset, []
        taken = {label.split(".")[0] for label in labels}
        for number, label in enumerate(labels, start=1):
            name = f"column{number}"
            while name in taken:
                name += "_"
            self.names.append(label if _ARGUMENT.fullmatch(label) else name)

    def sample(self) -> FeatureFrames:
        return stored_sample(self.dataset, spread_frames(self.dataset))

    def notes(self, used: np.ndarray) -> list[str]:
        names = ", ".join(self.names[i] for i in used)
        renamed = [
            f"{self.labels[i]!r} is called {self.names[i]}"
            for i in used
            if self.names[i] != self.labels[i]
        ]
        notes = [f"Above this file, define {names}, in the units of the table."]
        if renamed:
            notes.append(f"Some names are no labels to PLUMED, so {', '.join(renamed)}.")
        if elements := [self.names[i] for i in used if _ELEMENT.fullmatch(self.names[i])]:
            notes.append(
                f"A name such as {elements[0]} is an element of a vector, or a component of SORT, "
                "and selecting it needs PLUMED 2.10 or later."
            )
        return notes

    def write(self, script: Script, used: np.ndarray, modes: Sequence[str]) -> dict[int, str]:
        """The label of each used feature."""
        for name in (self.names[i] for i in used):
            if name.split(".")[0] in modes or name.startswith(PREFIX):
                raise InputError(
                    f"The column {name} has a label that the exported file defines itself. Leave "
                    "it out with --columns, or rename it, and analyze again."
                )
        return {i: _scalar(script, self.names[i]) for i in used}


def _scalar(script: Script, name: str) -> str:
    """A label for the column. PLUMED prints a vector's elements under names that it cannot read."""
    if not (element := _ELEMENT.fullmatch(name)):
        return name
    # A table does not tell a vector from numbered components, as SORT has. This matches either.
    stem = re.sub(r"[.+]", r"[\g<0>]", element[1])
    vector = script.action("vector", f"CONCATENATE ARG=(^{stem}$|^{stem}[.][0-9]+$)")
    chosen = script.action("chosen", f"SELECT_COMPONENTS ARG={vector} COMPONENTS={element[2]}")
    # That is a vector of one element, on which formulas of several arguments crash PLUMED 2.10.
    return script.action("element", f"SUM ARG={chosen} PERIODIC=NO", name)
