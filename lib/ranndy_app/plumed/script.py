"""PLUMED input that evaluates a network, with COMBINE and CUSTOM alone.

An action costs PLUMED more than many terms of a formula do, so the last layer's neurons stand
inside the formulas that add them up. But CUSTOM differentiates its formula for each argument, in a
time that grows with the square of its length, so formulas stay short.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csc_array, diags_array, eye_array

from ranndy.errors import InputError
from ranndy.method.network import Layer, Network
from ranndy_app.plumed.variable import CollectiveVariable

PREFIX = "ranndy_"
"""Of every label but those of the modes."""
_MOST_ARGUMENTS, _MOST_PRODUCTS = 8, 72  # in one formula, which PLUMED then reads within a second
_LINE_WIDTH = 100
_ACTIVATIONS = {
    "tanh": "tanh(@)",
    "sigmoid": "(0.5+0.5*tanh(0.5*(@)))",
    "relu": "max(0,@)",
    "gelu": "(0.5*(@)*(1+erf((@)/sqrt(2))))",
    "cosine": "cos(@)",
}
_REFERENCE = re.compile(r"<(.*?)>")


class Sums(NamedTuple):
    """terms @ weights + constants. A term is a formula, in which <label> is a value of PLUMED's."""

    terms: list[str]
    weights: csc_array
    constants: np.ndarray

    def mapped(self, weights: np.ndarray, constants: np.ndarray) -> "Sums":
        weights = weights.astype(float)
        return Sums(
            self.terms, csc_array(self.weights @ weights), self.constants @ weights + constants
        )

    def column(self, index: int) -> tuple[dict[str, float], float]:
        """The weight of each term, and the constant. Two terms may be the same formula."""
        dense, weights = self.weights[:, [index]].toarray()[:, 0], defaultdict[str, float](float)
        for row in np.flatnonzero(dense):
            weights[self.terms[row]] += dense[row]
        return weights or {self.terms[0]: 0}, self.constants[index]  # CUSTOM needs an argument


def _each(terms: list[str]) -> Sums:
    return Sums(terms, eye_array(len(terms), format="csc"), np.zeros(len(terms)))


def _side_by_side(first: Sums, second: Sums) -> Sums:
    weights = csc_array(block_diag([first.weights, second.weights]))
    return Sums(first.terms + second.terms, weights, np.r_[first.constants, second.constants])


def _is_value(term: str) -> bool:
    return term.startswith("<")


def _number(value: float) -> str:
    return f"{value:.12g}"


class Script:
    """Lines of PLUMED input. An action that is asked for twice is written once."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._labels: dict[str, str] = {}
        self.scales: dict[str, float] = {}
        """By label, what turns a value of PLUMED's into a feature, if their units differ."""
        self._functions: dict[int, Sums] = {}

    def comment(self, text: str) -> None:
        """Whatever the text holds, it stays a comment."""
        safe = "".join(c if " " <= c <= "~" and c not in "\\{}" else "?" for c in text)
        wrapped = textwrap.wrap(safe.replace("...", "?"), _LINE_WIDTH - 2, break_on_hyphens=False)
        self.lines += [f"# {line}" for line in wrapped]

    def action(self, stem: str, text: str, about: str = "") -> str:
        """Gives the action's label."""
        if text not in self._labels:
            self._labels[text] = f"{PREFIX}{stem}{len(self._labels) + 1}"
            self.comment(about)
            self.lines.append(f"{self._labels[text]}: {text}")
        return self._labels[text]

    def formula(self, stem: str, formula: str) -> str:
        return self.action(stem, _custom(formula))

    def define(self, label: str, variable: CollectiveVariable, arguments: Sequence[str]) -> None:
        """The `arguments` are the labels of the variable's features."""
        network = variable.network
        if id(network) not in self._functions:
            self._functions[id(network)] = self._network(network, arguments)
        functions = self._functions[id(network)]
        readout = functions.mapped(variable.readout[1:, None], variable.readout[:1])
        self.lines.append(f"{label}: {_custom(self._sum(*readout.column(0)))}")

    def _network(self, network: Network, arguments: Sequence[str]) -> Sums:
        functions = inputs = self._encoded(network, arguments)
        for layer in network.layers:
            functions = self._layer(layer, self._as_values(functions))
        linked = network.direct_link and network.layers
        return _side_by_side(inputs, functions) if linked else functions

    def _encoded(self, network: Network, arguments: Sequence[str]) -> Sums:
        encoder = network.encoder
        labels = [*arguments, *[""] * len(encoder.periodic)]
        factors = np.r_[encoder.factor, np.zeros(len(encoder.periodic))]
        constants = -factors * np.r_[encoder.centre, np.zeros(len(encoder.periodic))]
        factors *= [self.scales.get(label, 1) for label in labels]
        for sine, column in enumerate(encoder.periodic, start=len(arguments)):
            angle = f"{_number(factors[column])}*<{arguments[column]}>{constants[column]:+.12g}"
            for place, function in ((column, "cos"), (sine, "sin")):
                labels[place] = self.formula(function, f"{function}({angle})")
                factors[place], constants[place] = np.sqrt(2), 0
        return Sums(
            [f"<{label}>" for label in labels], diags_array(factors, format="csc"), constants
        )

    def _layer(self, layer: Layer, inputs: Sums) -> Sums:
        if layer.activation == "identity" or layer.n_linear == len(layer.biases):
            return inputs.mapped(layer.weights, layer.biases)
        if layer.activation not in _ACTIVATIONS:
            raise InputError(
                f"The model has a {layer.activation} layer, which cannot be exported. Analyze with "
                "the default basis."
            )
        if len(inputs.terms) > len(inputs.constants):  # a bottleneck, which is added up only once
            sums = (self._combined(inputs.column(i)[0]) for i in range(len(inputs.constants)))
            inputs = _each(list(sums))._replace(constants=inputs.constants)
        linear = inputs.mapped(layer.weights[:, : layer.n_linear], layer.biases[: layer.n_linear])
        hidden = inputs.mapped(layer.weights[:, layer.n_linear :], layer.biases[layer.n_linear :])
        sums = (self._sum(*hidden.column(i)) for i in range(len(hidden.constants)))
        neurons = _each([_ACTIVATIONS[layer.activation].replace("@", term) for term in sums])
        return _side_by_side(linear, neurons) if layer.n_linear else neurons

    def _as_values(self, sums: Sums) -> Sums:
        """With an action for each neuron, so that those who share it do not repeat it."""
        terms = (
            term if _is_value(term) else f"<{self.formula('neuron', term)}>" for term in sums.terms
        )
        return sums._replace(terms=list(terms))

    def _combined(self, values: dict[str, float]) -> str:
        labels = ",".join(term[1:-1] for term in values)
        weights = ",".join(map(_number, values.values()))
        return f"<{self.action('sum', f'COMBINE ARG={labels} COEFFICIENTS={weights} PERIODIC=NO')}>"

    def _sum(self, terms: dict[str, float], constant: float) -> str:
        """A short formula. What does not fit in it goes into actions."""
        values = {term: weight for term, weight in terms.items() if _is_value(term)}
        neurons: dict[str, float] = {}
        for term in (term for term in terms if not _is_value(term)):
            if neurons and not _is_short([*neurons, term]):
                values[f"<{self.formula('neurons', _written(neurons, 0))}>"], neurons = 1, {}
            neurons[term] = terms[term]
        if len(values) > 1 and not _is_short(values | neurons):
            values = {self._combined(values): 1}
        return _written(values | neurons, constant)


def _is_short(terms: Iterable[str]) -> bool:
    labels = _REFERENCE.findall("".join(terms))
    return len(labels) <= _MOST_PRODUCTS and len(set(labels)) <= _MOST_ARGUMENTS


def _written(terms: dict[str, float], constant: float) -> str:
    return _number(constant) + "".join(f"{weight:+.12g}*{term}" for term, weight in terms.items())


def _custom(formula: str) -> str:
    labels = dict.fromkeys(_REFERENCE.findall(formula))
    names = {label: f"v{number}" for number, label in enumerate(labels, start=1)}
    function = _REFERENCE.sub(lambda match: names[match[1]], formula)
    return (
        f"CUSTOM ARG={','.join(names)} VAR={','.join(names.values())} FUNC={function} PERIODIC=NO"
    )
