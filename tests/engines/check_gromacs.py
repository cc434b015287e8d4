"""Two peptides in a dodecahedron of water, run in two parts and measured by GROMACS itself."""

import os

import mdtraj
import numpy as np
import pytest

from command_line import RANNDY, run, summary
from peptides import ideal

SETTINGS = """
dt = 0.002
constraints = h-bonds
coulombtype = reaction-field
rcoulomb = 0.8
rvdw = 0.8
"""
DYNAMICS = """
nsteps = 600
nstxout-compressed = 5
nstxout = 50
nstvout = 25
nstenergy = 5
nstcalcenergy = 5
tcoupl = v-rescale
tc-grps = System
tau-t = 0.1
ref-t = 300
gen-vel = yes
gen-seed = 1
ld-seed = 1
"""
PARTS = ("md.xtc", "md.part0002.xtc")
N_FRAMES = 241
# Positions in an xtc file, and the distances that gmx prints, are rounded to 0.001 nm.
ROUNDING = 6e-4


@pytest.fixture(scope="module")
def gmx(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gromacs")

    def call(command, *more, answers=""):
        environment = os.environ | {"GMX_MAXBACKUP": "-1"}
        run("gmx", *command.split(), *more, cwd=folder, input=answers, env=environment)

    first, second = ideal(4), ideal(4)
    second.xyz += [0, 0, 0.7]
    pair = first.stack(second)
    pair.topology.chain(1).chain_id = "B"
    pair.atom_slice(pair.topology.select("not name OG")).save(str(folder / "pair.pdb"))
    (folder / "pair.pdb").write_text((folder / "pair.pdb").read_text().replace("SER", "ALA"))
    (folder / "em.mdp").write_text(f"{SETTINGS}integrator = steep\nnsteps = 200\n")
    (folder / "md.mdp").write_text(SETTINGS + DYNAMICS)
    call("pdb2gmx -f pair.pdb -ff oplsaa -water spce")
    call("editconf -f conf.gro -o box.gro -bt dodecahedron -box 3.6 -center 0 0 0")  # on a corner
    call("solvate -cp box.gro -p topol.top -o wet.gro")
    call("grompp -f em.mdp -c wet.gro -o em.tpr")
    call("mdrun -nt 1 -deffnm em")
    call("grompp -f md.mdp -c em.gro -o md.tpr")
    call("mdrun -nt 1 -deffnm md")
    call("convert-tpr -s md.tpr -extend 1.2 -o longer.tpr")
    call("mdrun -nt 1 -deffnm md -s longer.tpr -cpi md.cpt -noappend")
    call("trjcat -o all.xtc -f", *PARTS)
    call.folder = folder
    return call


def columns(path):
    return np.loadtxt(path, comments=["#", "@"])[:, 1:]


@pytest.fixture(scope="module")
def contacts(gmx):
    """Closest heavy atoms, for each pair of residues that are not neighbours in a chain."""
    heavy = 'group "Protein-H"'
    grouping = "-refgrouping res -selgrouping res"
    gmx(f"pairdist -s md.tpr -f all.xtc -o pairs.xvg {grouping}", "-ref", heavy, "-sel", heavy)
    first, second = np.triu_indices(8, 1)
    apart = (second - first >= 3) | ((first < 4) & (second >= 4))
    return columns(gmx.folder / "pairs.xvg").reshape(-1, 8, 8)[:, first[apart], second[apart]]


@pytest.mark.parametrize("top", ["md.tpr", "md.gro"])
def test_the_parts_are_one_run_with_the_distances_of_gmx(read, gmx, contacts, top):
    parts = [gmx.folder / name for name in PARTS]
    stored = mdtraj.load(str(parts[0]), top=str(gmx.folder / "md.gro"))
    assert np.ptp(stored.xyz[:, :40], axis=1).max() > 2  # the first peptide is broken
    result = read(*parts, top=gmx.folder / top, features="contacts")
    np.testing.assert_allclose(result.values, contacts, atol=ROUNDING, rtol=0)
    assert result.runs == [[(0, 0, 121), (1, 0, 120)]]
    assert (result.survey.spacing, result.warnings) == (0.01, "")


def test_trr_parts_with_frames_of_velocities_alone(read, gmx, contacts):
    parts = gmx.folder / "md.trr", gmx.folder / "md.part0002.trr"
    result = read(*parts, top=gmx.folder / "md.tpr", features="contacts")
    np.testing.assert_allclose(result.values, contacts[::10], atol=4 * ROUNDING, rtol=0)
    assert (result.survey.spacing, len(result.runs), result.warnings) == (0.1, 1, "")


@pytest.mark.parametrize("kind", ["pdb", "gro"])
def test_text_from_trjconv(read, gmx, contacts, kind):
    gmx(f"trjconv -s md.tpr -f all.xtc -o solute.{kind}", answers="Protein\n")
    result = read(gmx.folder / f"solute.{kind}", features="contacts")
    np.testing.assert_allclose(result.values, contacts, atol=2 * ROUNDING, rtol=0)
    assert (result.survey.spacing, result.warnings) == (0.01, "")


def test_a_fit_that_spoils_the_distances_is_refused(refusal, gmx):
    gmx("trjconv -s md.tpr -f all.xtc -o fitted.xtc -fit rot+trans", answers="Backbone\nSystem\n")
    files = gmx.folder / "fitted.xtc", gmx.folder / "md.tpr"
    assert "fitted" in refusal(files[0], top=files[1], features="contacts")


def test_the_tables_of_the_analysis_tools(read, refusal, gmx, contacts):
    result = read(gmx.folder / "pairs.xvg")
    np.testing.assert_array_equal(result.values, columns(gmx.folder / "pairs.xvg"))
    assert (result.survey.spacing, len(result.runs)) == (0.01, 1)

    gmx("energy -f md.edr -o first.xvg", answers="Potential\nTemperature\n")
    gmx("energy -f md.part0002.edr -o second.xvg", answers="Potential\nTemperature\n")
    result = read(gmx.folder / "first.xvg", gmx.folder / "second.xvg", pieces=True)
    assert (result.values.shape, len(result.runs)) == ((N_FRAMES, 2), 1)

    gmx("rama -s md.tpr -f all.xtc")
    result = read(gmx.folder / "rama.xvg")
    angles = np.loadtxt(gmx.folder / "rama.xvg", comments=["#", "@"], usecols=(0, 1))
    np.testing.assert_array_equal(result.values, angles.reshape(N_FRAMES, -1))
    assert set(result.survey.periods.values()) == {360}

    gmx("gangle -s md.tpr -f all.xtc -g1 dihedral -oall turn.xvg", "-group1", "atomnr 1 5 11 13")
    assert read(gmx.folder / "turn.xvg").survey.periods == {0: 360}

    gmx("rmsf -s md.tpr -f all.xtc -res", answers="Protein\n")
    assert "not frames" in refusal(gmx.folder / "rmsf.xvg")


@pytest.mark.parametrize("top", ["md.tpr", "md.gro"])
def test_the_command_gives_restarts_that_grompp_accepts(gmx, top):
    out = f"results-{top}"
    run(*RANNDY, "analyze", *PARTS, "--top", top, "--out", out, cwd=gmx.folder)
    assert summary(gmx.folder / out)["n_frames"] == N_FRAMES
    run(*RANNDY, "restarts", out, "--count", 1, "--out", f"next-{top}", cwd=gmx.folder)
    gmx(f"grompp -f md.mdp -c next-{top}/restart-1.pdb -o next.tpr")  # other names are fatal
