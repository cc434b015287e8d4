"""Two chains of beads in a tilted box, run in two parts and measured by LAMMPS itself."""

import numpy as np
import pytest

from command_line import RANNDY, run, summary
from peptides import peptide

LENGTH, N_FRAMES = 6, 401
OUTPUT = """
pair_style lj/cut 6.0
pair_coeff * * 0.3 4.0
bond_style harmonic
bond_coeff 1 20.0 3.8
timestep 10
fix move all nve
fix heat all langevin 300 300 1000 1
fix pull first spring couple second 1.0 0 0 0 0
dump default all atom 50 default{part}.lammpstrj
dump packed all atom/gz 50 packed{part}.lammpstrj.gz
dump labelled all custom 50 dump.{part} id xu yu zu
dump_modify labelled units yes time yes
dump scaled all custom 50 scaled{part}.dump type xsu ysu zsu id
compute position all property/atom xu yu zu
{distances}
fix measured all print 50 "$(step) {values}" file distances{part}.txt screen no
run 10000
write_restart state
"""
START = """
units real
atom_style bond
read_data chains.data
group first molecule 1
group second molecule 2
velocity all create 300 1
"""
FIRST, SECOND = np.triu_indices(2 * LENGTH, 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lammps")
    chains = peptide(LENGTH, LENGTH, n_frames=1, atoms=["CA"])
    # They start across a face of the box.
    chains.xyz[0] = [
        (0.38 * bead - 1, 0.5 * chain, 0) for chain in (0, 1) for bead in range(LENGTH)
    ]
    chains.save(str(folder / "top.pdb"))
    atoms = [
        f"{n + 1} {n // LENGTH + 1} 1 {x} {y} {z}" for n, (x, y, z) in enumerate(10 * chains.xyz[0])
    ]
    starts = [n for n in range(1, 2 * LENGTH) if n != LENGTH]
    bonds = [f"{number} 1 {n} {n + 1}" for number, n in enumerate(starts, start=1)]
    box = "0 60 xlo xhi\n-2 58 ylo yhi\n-1 59 zlo zhi\n12 -9 15 xy xz yz"
    counts = f"{len(atoms)} atoms\n{len(bonds)} bonds\n1 atom types\n1 bond types"
    sections = ["Two chains", counts, box, "Masses", "1 100", "Atoms", "\n".join(atoms)]
    (folder / "chains.data").write_text("\n\n".join([*sections, "Bonds", "\n".join(bonds)]) + "\n")

    variables = [
        f"variable d{a}_{b} equal sqrt("
        + "+".join(f"(c_position[{a}][{axis}]-c_position[{b}][{axis}])^2" for axis in (1, 2, 3))
        + ")"
        for a, b in zip(FIRST + 1, SECOND + 1, strict=True)
    ]
    values = " ".join(f"${{{line.split()[1]}}}" for line in variables)
    for part, start in ((1, START), (2, "read_restart state")):
        script = start + OUTPUT.format(part=part, distances="\n".join(variables), values=values)
        (folder / f"in.{part}").write_text(script)
        run("lmp", "-in", f"in.{part}", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def distances(folder):
    """In nm. The second part starts with the last step of the first."""
    rows = np.vstack([np.loadtxt(folder / f"distances{part}.txt") for part in (1, 2)])
    return rows[np.unique(rows[:, 0], return_index=True)[1], 1:] / 10


@pytest.mark.parametrize(
    "name", ["default?.lammpstrj", "packed?.lammpstrj.gz", "dump.?", "scaled?.dump"]
)
def test_the_parts_are_one_run_with_the_distances_of_lammps(read, folder, distances, name):
    result = read(*folder.glob(name), top=folder / "top.pdb", features="distances", pieces=True)
    # Dumps keep six digits.
    np.testing.assert_allclose(result.values, distances, atol=1e-4, rtol=0)
    assert (len(result.values), len(result.runs)) == (N_FRAMES, 1)
    assert result.survey.spacing == (0.5 if name == "dump.?" else None)
    assert result.warnings == ""


def test_the_command(folder):
    parts = "default1.lammpstrj", "default2.lammpstrj"
    run(*RANNDY, "analyze", *parts, "--pieces", "--top", "top.pdb", "--out", "results", cwd=folder)
    assert summary(folder / "results")["n_frames"] == N_FRAMES
