"""What a comparison must not take over from one condition to another."""

import numpy as np
import pytest

import ranndy
from peptides import folded
from processes import markov_chain


def switching(rate, seed):
    states = markov_chain([[1 - rate, rate], [2 * rate, 1 - 2 * rate]], 15_000, seed)
    return states + np.random.default_rng(seed).normal(0, 0.3, len(states))


def test_a_far_faster_condition_keeps_the_kinetics_that_it_has_alone():
    rates = {"slow": 0.004, "fast": 0.05}
    alone = {
        name: ranndy.analyze(switching(rates[name], seed), progress=False)
        for seed, name in enumerate(rates)
    }
    for name, summary in ranndy.compare(alone).summary["conditions"].items():
        assert summary["timescales"][0] == pytest.approx(alone[name].summary["timescales"][0], 0.05)
    with pytest.raises(ranndy.InputError, match="the limit is 50"):
        ranndy.compare(alone, states=51)


def test_residues_that_are_numbered_differently_are_refused():
    angles = np.random.default_rng(0).normal(-1, 0.2, (200, 6, 3))
    results = {}
    for first in (1, 2):
        run, names = folded(angles), ("ALA", "SER", "VAL", "LEU", "THR", "MET")
        for number, residue in enumerate(run.topology.residues):
            residue.name, residue.resSeq = names[number % 6], first + number
        results[first] = ranndy.analyze(run, features="torsions", lag=1, states=1, progress=False)
    with pytest.raises(ranndy.InputError, match=r"matched by number.*have other names"):
        ranndy.compare(results)
