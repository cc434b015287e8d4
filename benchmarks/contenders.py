"""Ours and the peers', one function each. A peer is imported only in its own process."""

import os
import subprocess
import sys
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ranndy
from cases import Case, simulate
from harness import Measured, timed
from ranndy.method.moments import moments_of
from ranndy.method.solves import vamp2_score
from ranndy.parallel import slices, thread_count

# Protein G's heavy atoms per residue range from 4 to 14. These 56 add up to 440.
RESIDUE_SIZES = [4] * 4 + [5] * 6 + [7] * 12 + [8] * 12 + [9] * 14 + [10] * 4 + [11] * 2 + [12, 14]


def _held_out(functions: Callable[[np.ndarray], np.ndarray], case: Case) -> float:
    values = np.concatenate(
        [functions(case.test[0][rows]) for rows in slices(len(case.test[0]), 5000)]
    )
    return vamp2_score(moments_of(values[:-1], values[1:], reversible=False))


def koopman(case: Case, basis: Any) -> Measured:
    model = ranndy.Koopman(
        lag=case.lag, n_components=case.n_components, basis=basis, random_state=0
    )
    return timed(lambda: model.fit(case.train), lambda fitted: fitted.score(case.test))


def ensemble(case: Case, cores: int) -> Measured:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    model = ranndy.Koopman(n_components=3, basis=ranndy.RandomNetwork(), random_state=0)
    with threadpool_limits(cores):
        return timed(
            lambda: ranndy.Ensemble(model, 100).fit(case.train),
            lambda fitted: _held_out(lambda x: fitted.transform(x)[:, 1:], case),
        )


def bare_products(case: Case) -> Measured:
    """Into arrays that already exist, so that no time goes into allocation."""
    widths, rng = (2, *ranndy.RandomNetwork().widths), np.random.default_rng(0)
    weights = [rng.standard_normal(shape, dtype=np.float32) for shape in pairwise(widths)]
    values = [np.ones((len(case.train[0]), width), np.float32) for width in widths]
    layers = list(zip(values, weights, values[1:], strict=False))
    return timed(lambda: [np.matmul(below, w, out=above) for below, w, above in layers])


def contacts(peer: bool, boxed: bool) -> Measured:
    """On a synthetic chain. Where the atoms are does not change the work."""
    import mdtraj

    topology, rng = mdtraj.Topology(), np.random.default_rng(0)
    chain = topology.add_chain()
    for number, size in enumerate(RESIDUE_SIZES, start=1):
        residue = topology.add_residue("ALA", chain, resSeq=number)
        for name in ["N", "CA", "C", "O", *(f"C{k}" for k in range(size - 4))]:
            topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    assert (topology.n_residues, topology.n_atoms) == (56, 440)
    frames = mdtraj.Trajectory(rng.uniform(0, 4, (2000, 440, 3)), topology)
    if boxed:
        frames.unitcell_vectors = np.tile(5 * np.eye(3), (len(frames), 1, 1))
    compute = mdtraj.compute_contacts if peer else ranndy.contact_distances
    return timed(lambda: compute(frames)[0], lambda distances: distances[:50], budget=8)


def bickley(peer: bool) -> Measured:
    from ranndy.systems.bickley import advect, seed_particles

    start = seed_particles(15_000, 0)
    if not peer:
        return timed(lambda: advect(start, [40])[0], lambda end: end)
    from deeptime.data import BickleyJet

    jet = BickleyJet(h=0.01, n_steps=4000, full_periodic=False)
    return timed(lambda: jet.trajectory(0, start, 2, n_jobs=thread_count())[:, -1], lambda end: end)


def euler_maruyama(peer: bool) -> Measured:
    """One run is serial in both."""
    if not peer:
        return timed(lambda: simulate("triple_well", 0), lambda run: run.std(axis=0))
    from deeptime.data import triple_well_2d

    well = triple_well_2d(h=1e-3, n_steps=500)
    return timed(lambda: well.trajectory([[-1, 0]], 20_001, seed=0), lambda run: run.std(axis=0))


def start_up(*arguments: str) -> Measured:
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True), budget=2)
