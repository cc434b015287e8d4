"""The paper's protein steps on all-atom deliveries of the real size, from files to claims.

The structures are the crystals'. The motion is made up, so no verdict says anything of a protein.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import mdtraj
import numpy as np
from scipy.spatial.transform import Rotation

from cases import ALANINE
from harness import Table, command, met
from ranndy_app.storage.records import read_csv
from stand_ins.desres_files import write_pieces

STRUCTURES = ALANINE.with_name("structures")
_PIECE, _SPACING_PS, _STRIDE, _CONFORMERS = 10_000, 200, 50, 2000
_CHARMM_NAMES = {"OXT": "OT2"}


class Protein(NamedTuple):
    delivery: str
    crystal: str
    n_residues: int
    n_atoms: int
    n_frames: int
    n_runs: int
    stays: tuple[int, int]
    """The mean frames unfolded and folded."""


PROTEINS = {
    "chignolin": Protein("CLN025", "5AWL.pdb", 10, 166, 534_743, 1, (3000, 11_000)),
    "nug2": Protein("NuG2", "1MI0.pdb", 56, 855, 1_840_001, 3, (30_000, 47_000)),
}


def _all_atoms(protein: Protein) -> tuple[mdtraj.Trajectory, np.ndarray]:
    """The crystal's first chain without its tag, and the heavy atom that each atom moves with.

    Hydrogens fill it up to the real size. They come last, as in some deliveries.
    """
    crystal = mdtraj.load(STRUCTURES / protein.crystal)
    residues = list(crystal.topology.chain(0).residues)[-protein.n_residues :]
    heavy = crystal.atom_slice([atom.index for residue in residues for atom in residue.atoms])
    topology = heavy.topology
    carbons = topology.select("element C and not name C")
    owners = np.resize(carbons, protein.n_atoms - heavy.n_atoms)
    for number, owner in enumerate(map(topology.atom, owners)):
        added = topology.add_atom(f"H{number}", mdtraj.element.hydrogen, owner.residue)
        topology.add_bond(owner, added)
    for atom in topology.atoms:
        atom.name = _CHARMM_NAMES.get(atom.name, atom.name)
    ways = Rotation.random(len(owners), rng=0).apply([0.11, 0, 0])
    xyz = np.vstack([heavy.xyz[0], heavy.xyz[0, owners] + ways])
    return mdtraj.Trajectory(xyz, topology), np.r_[: len(xyz) - len(owners), owners]


def _conformers(
    native: mdtraj.Trajectory, owners: np.ndarray, spread: float, rng: np.random.Generator
) -> np.ndarray:
    """With every psi turned at random, which keeps the bonds and their angles."""
    xyz, topology = np.repeat(native.xyz, _CONFORMERS, axis=0), native.topology
    places = np.array([topology.atom(owner).residue.index for owner in owners])
    for residue in topology.residues:
        start, end, oxygen = (residue.atom(name).index for name in ("CA", "C", "O"))
        axes = xyz[:, end] - xyz[:, start]
        axes *= rng.normal(0, spread, (len(xyz), 1)) / np.linalg.norm(axes, axis=1, keepdims=True)
        moved, pivot = (places > residue.index) | (owners == oxygen), xyz[:, [end]]
        xyz[:, moved] = (xyz[:, moved] - pivot) @ Rotation.from_rotvec(axes).as_matrix() + pivot
    return xyz - xyz.mean(axis=1, keepdims=True)


def _deliver(protein: Protein, n_frames: int, folder: Path) -> np.ndarray:
    """Write the runs, and return whether each frame that the workflow keeps is folded.

    Of several runs, the first lacks a piece.
    """
    rng, (native, owners), kept = np.random.default_rng(0), _all_atoms(protein), []
    shapes = np.array([_conformers(native, owners, spread, rng) for spread in (1.2, 0.05)])
    noise = rng.normal(0, 0.01, (_PIECE, *shapes.shape[2:])).astype(np.float32)

    def pieces(states: np.ndarray) -> Iterator[mdtraj.Trajectory]:
        for own in np.split(states, range(_PIECE, len(states), _PIECE)):
            xyz = shapes[own, rng.integers(_CONFORMERS, size=len(own))] + noise[: len(own)]
            box = np.full((len(own), 3), protein.n_residues / 2), np.full((len(own), 3), 90)
            yield mdtraj.Trajectory(xyz, native.topology, None, *box)

    for run in range(protein.n_runs):
        ends = rng.exponential(protein.stays, (1000, 2)).cumsum()
        states = np.searchsorted(ends, np.arange(n_frames // protein.n_runs)) % 2
        delivery = write_pieces(folder, protein.delivery, run, pieces(states), _SPACING_PS)
        if protein.n_runs > 1 and not run:
            next(delivery.glob("*/*-001.dcd")).unlink()
            states = np.delete(states, slice(_PIECE, 2 * _PIECE))
        kept.append(states[::_STRIDE])
    return np.concatenate(kept)


def _row(name: str, protein: Protein) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        room = shutil.disk_usage(scratch).free // 2 // (12 * protein.n_atoms)
        n_frames = min(protein.n_frames, room)
        truth = _deliver(protein, n_frames, Path("data"))
        config = {
            "langevin": dict.fromkeys(("ornstein_uhlenbeck", "lemon_slice", "triple_well")),
            "quantum": {"harmonic_oscillator": None},
            "flows": {"bickley_jet": None},
            "proteins": dict.fromkeys(PROTEINS) | {name: {"folder": "data"}},
        }
        Path("own.yaml").write_text(json.dumps(config))
        seconds, peak, _ = command(["-m", "ranndy", "paper", "--configfile", "own.yaml"])
        found = np.load(f"results/figures/{name}-folding_trace.npz")["folded"][0]
        judged = [row for row in read_csv("results/tables/claims.csv") if row["ours"] != "not run"]
        logs = "".join(log.read_text() for log in Path("results/logs").rglob("*.log"))
        used, asked = np.array(re.findall(r"memory: (\d+) MB of (\d+)", logs), int).T
        size = sum(file.stat().st_size for file in Path("data").rglob("*.dcd"))
    agreement = np.mean(found == truth)
    return [
        f"{protein.delivery}: {protein.n_atoms} atoms, {n_frames:,} frames, {size / 1e9:.1f} GB",
        f"{seconds:.0f}",
        f"{peak:.0f}",
        f"{max(used / asked):.0%}",
        f"{agreement:.1%}",
        f"{len(judged)}",
        met(agreement > 0.99 and all(used < asked) and (peak < 2000 or name != "chignolin")),
    ]


def tables() -> Iterator[Table]:
    if not STRUCTURES.is_dir():
        print(f"The proteins were skipped: {STRUCTURES} is missing.")
        return
    header = ["delivery", "seconds", "peak MB", "most of a job's request", "frames right"]
    rows = [_row(*item) for item in PROTEINS.items()]
    yield "Made-up deliveries", [*header, "claims judged", ""], rows
