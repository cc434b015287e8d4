"""The states of a result with all their replicates, as work/kinetics.npz holds them."""

import json
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from ranndy.io.records import plain
from ranndy.kinetics.equilibrium import Equilibrium
from ranndy.kinetics.hidden_chain import HiddenChain
from ranndy.kinetics.levels import Levels
from ranndy.kinetics.relaxation import Relaxation, Rung
from ranndy.kinetics.reweighted_states import ReweightedStates
from ranndy.kinetics.sample import Sample
from ranndy.kinetics.states import States
from ranndy.kinetics.transition_network import TransitionNetwork

Arrays = dict[str, Any]
Kind = TypeVar("Kind")


def _names(kind: Any) -> list[str]:
    return [own.name for own in fields(kind)] if is_dataclass(kind) else list(kind._fields)


def _flat(prefix: str, record: Any) -> Arrays:
    """The fields that are arrays or numbers."""
    values = {f"{prefix}.{name}": getattr(record, name) for name in _names(record)}
    return {k: v for k, v in values.items() if isinstance(v, np.ndarray | np.generic | int | float)}


def _built(kind: type[Kind], prefix: str, arrays: Arrays, **others: Any) -> Kind:
    found = {name: arrays[f"{prefix}.{name}"] for name in _names(kind) if f"{prefix}.{name}" in arrays}
    numbers = {name: own.item() for name, own in found.items() if isinstance(own, np.generic)}
    return kind(**found | numbers | others)


def _by_count(text: str) -> dict[int, Any]:
    return {int(count): own for count, own in json.loads(text).items()}


def arrays_of(states: States | ReweightedStates, levels: Levels) -> Arrays:
    """All but the labels and the typical frames, which work/states.npz has."""
    arrays = _flat("states", states) | _flat("levels", levels)
    arrays |= {"made_of": json.dumps(plain(states.levels)), "supported": levels.supported}
    arrays |= {"groups": json.dumps(plain(levels.groups))}
    if levels.own_levels:  # any other sample follows from the modes
        arrays |= _flat("sample", levels.sample)
    if isinstance(states, ReweightedStates):
        return arrays | _flat("equilibrium", states.equilibrium)
    arrays |= _flat("network", states.network) | _flat("chain", states.chain)
    for place, rung in enumerate(states.relaxation.rungs):
        arrays |= _flat(f"rung{place}", rung)
    return arrays | _flat("relaxation", states.relaxation)


def states_from(
    arrays: Arrays, labels: list[np.ndarray], representatives: list[list[tuple[int, int]]]
) -> States | ReweightedStates:
    shared = {"labels": labels, "representatives": representatives}
    shared |= {"levels": _by_count(arrays["made_of"])}  # type: ignore[dict-item]
    if "equilibrium.weights" in arrays:
        equilibrium = _built(Equilibrium, "equilibrium", arrays)
        return _built(ReweightedStates, "states", arrays, equilibrium=equilibrium, **shared)
    count = sum(name.startswith("rung") and name.endswith(".lag") for name in arrays)
    rungs = [_built(Rung, f"rung{place}", arrays) for place in range(count)]
    return _built(
        States,
        "states",
        arrays,
        network=_built(TransitionNetwork, "network", arrays),
        relaxation=_built(Relaxation, "relaxation", arrays, rungs=rungs),
        chain=_built(HiddenChain, "chain", arrays),
        **shared,
    )


def levels_from(arrays: Arrays, sample: Sample) -> Levels:
    """`sample` is that of the result's modes."""
    if arrays["levels.own_levels"]:
        sample = _built(Sample, "sample", arrays)
    groups = {count: np.array(own) for count, own in _by_count(arrays["groups"]).items()}
    supported = arrays["supported"].tolist()
    return _built(Levels, "levels", arrays, sample=sample, groups=groups, supported=supported)
