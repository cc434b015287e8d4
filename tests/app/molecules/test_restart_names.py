"""Engines match a structure to their topology by the atoms' names and order."""

import MDAnalysis
import numpy as np
import pytest
from mdtraj.formats import XTCTrajectoryFile

from ranndy_app.options import Options
from ranndy_app.preparation import prepare
from ranndy_app.results.structures import save_restarts, whole_systems
from ranndy_app.storage.store import Store

CHAIN = [(n, name, "CA") for n, name in enumerate(("HISE", "CYX", "ASPH", "ALA", "HSD"), start=1)]
WATER = [(6, "SOL", "OW"), (6, "SOL", "HW1"), (6, "SOL", "HW2")]
LIPIDS = [(7, "POPC", "C21"), (7, "POPC", "C210"), (8, "POPE", "N")]


@pytest.mark.filterwarnings("ignore")  # of MDAnalysis, which reads the files as they are
@pytest.mark.parametrize(
    ("atoms", "kind"),
    [
        (CHAIN + WATER + LIPIDS, "pdb"),
        ([*CHAIN, *WATER, (1, "HISE", "HN")], "pdb"),  # a hydrogen that was added last
        ([*CHAIN, *WATER, (7, "CHOL1", "H1011"), (7, "CHOL1", "C1")], "gro"),
    ],
)
def test_restarts_keep_the_names_and_order_of_the_topology(tmp_path, atoms, kind):
    places = np.arange(len(atoms))[:, None] * [0.38, 0, 0] + 1
    xyz = places + np.random.default_rng(0).normal(0, 0.005, (20, *places.shape))
    lines = [
        f"{number:5}{residue:5}{atom:>5}{serial:5}{x:8.3f}{y:8.3f}{z:8.3f}\n"
        for serial, ((number, residue, atom), (x, y, z)) in enumerate(
            zip(atoms, places, strict=True)
        )
    ]
    (tmp_path / "top.gro").write_text(f"made up\n{len(atoms)}\n{''.join(lines)}20 21 22\n")
    with XTCTrajectoryFile(str(tmp_path / "run.xtc"), "w") as file:
        file.write(xyz, time=np.arange(20), box=np.tile(np.diag([20, 21, 22]), (20, 1, 1)))
    options = Options((str(tmp_path / "run.xtc"),), str(tmp_path / "top.gro"), features="contacts")
    prepared = prepare(options, Store(tmp_path, temporary=True))

    systems = whole_systems(prepared.survey, prepared.dataset, [(0, 7), (0, 2)])
    save_restarts(systems, [tmp_path / "a.pdb", tmp_path / "b.pdb"], tmp_path / "all.trr")
    written = MDAnalysis.Universe(tmp_path / f"b.{kind}", to_guess=())
    assert [(atom.resid, atom.resname, atom.name) for atom in written.atoms] == atoms
    np.testing.assert_allclose(written.atoms.positions, 10 * xyz[2], atol=0.011)
    np.testing.assert_allclose(written.dimensions, [200, 210, 220, 90, 90, 90], atol=1e-3)
    assert (tmp_path / "b.gro").exists() == (kind == "gro")
