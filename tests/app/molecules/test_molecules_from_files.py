import gzip
import shutil
import subprocess

import numpy as np
import pytest

from ranndy.errors import InputError
from ranndy_app.molecules.composition import Kind
from ranndy_app.molecules.selection import describe_selection
from ranndy_app.molecules.system import load_system
from written_topologies import chain, composition, gro, labels, molecule, near, pdb, psf, selected

WRITERS = [gro, pdb, lambda path, rows: psf(path, rows, near(rows))]
any_format = pytest.mark.parametrize("write", WRITERS, ids=["gro", "pdb", "psf"])


@pytest.fixture
def top(tmp_path):
    return tmp_path / "top"


@any_format
@pytest.mark.parametrize(
    "numbers", [[9997, 9998, 9999, 0, 1, 2], [3, 4, 9, 10, 20, 21], [5, 6, 1, 2, 3, 4], [7] * 6]
)
def test_numbers_do_not_cut_or_merge_a_chain(top, write, numbers):
    path = write(top, chain(numbers))
    assert composition(path).molecules == [0] * 6
    assert len(set(labels(path, "torsions"))) == 2 * 10
    assert len(set(labels(path, "contacts"))) == 6


@pytest.mark.parametrize("write", WRITERS[1:])
def test_labels_keep_insertion_codes(top, write):
    path = write(top, chain([51, 52, "52A", "52B", 53]))
    assert composition(path).labels == ["SER51", "SER52", "SER52A", "SER52B", "SER53"]


@any_format
@pytest.mark.parametrize(("last", "oxygen"), [("CTYR", "O1"), ("LYSH", "OT"), ("SER", "O")])
def test_chains_with_running_numbers_are_apart(top, write, last, oxygen):
    first = chain([1, 2, 3], ["SER", "SER", last], rename={(2, "O"): oxygen})
    # The second starts as near the end of the first as a salt bridge would put it.
    end, end_to_end = first[-2][3], first[-2][3] - first[0][3]
    path = write(
        top, first + chain([4, 5, 6], at=end + 0.35 * end_to_end / np.linalg.norm(end_to_end))
    )
    found = composition(path)
    assert found.molecules == [0, 0, 0, 1, 1, 1]
    assert len(labels(path, "torsions")) == 2 * 8
    assert not any({a.residue.index, b.residue.index} == {2, 3} for a, b in found.topology.bonds)


def test_chain_names_do_not_cut_a_chain_and_a_missing_loop_does(top):
    rows = chain(range(1, 9))
    assert composition(pdb(top, rows, "A" * 24 + "B" * 24)).molecules == [0] * 8
    gapped = pdb(top, rows[:18] + rows[30:], "A" * 36)
    assert composition(gapped).labels == [f"SER{number}" for number in (1, 2, 3, 6, 7, 8)]
    assert len(labels(gapped, "torsions")) == 2 * 8


def test_a_chain_that_is_broken_across_the_box_is_one(top):
    rows = chain(range(1, 9), at=(-0.9, -0.5, 0))
    assert composition(gro(top, rows)).molecules == [0] * 8
    wrapped = [(*row[:3], row[3] % 9) for row in rows]
    assert composition(pdb(top, wrapped)).molecules == [0] * 8  # although this has no box


@pytest.mark.parametrize(
    ("residue", "atoms", "step", "rise", "n_torsions"),
    [
        ("DA", "P O5' C5' C4' C3' O3' C1'", 0.15, 0.9, 21),
        ("DT", "BB1 BB2 BB3", 0.2, 0.6, 1),
        ("LYS", "BB SC1", 0.3, 0.35, 1),
        ("XYZ", "CA", 0, 0.38, 1),
    ],
)
def test_strands_and_beads_part_where_their_bonds_end(top, residue, atoms, step, rise, n_torsions):
    rows = []
    for number in range(8):
        strand, place = divmod(number, 4)
        own = molecule(number + 1, residue, atoms, (1 + rise * place, 1 + strand, 1), step)
        rows += own[1:] if residue[0] == "D" and place == 0 else own  # no 5' phosphate
    path = gro(top, rows)
    assert composition(path).molecules == [0] * 4 + [1] * 4
    assert len(labels(path, "torsions")) == 4 * (n_torsions - (n_torsions > 1))


def test_a_model_of_every_tenth_residue_goes_by_its_numbers(top):
    positions = np.random.default_rng(0).uniform(1, 4, (12, 3))
    rows = [(1 + 10 * (place % 6), "ALA", "CA", at) for place, at in enumerate(positions)]
    assert composition(gro(top, rows)).molecules == [0] * 6 + [1] * 6


@any_format
@pytest.mark.parametrize(("name", "atoms"), [("GLY", "N CA C O OXT"), ("BET", "C1 N CA C O1")])
def test_many_free_amino_acids_are_a_cosolvent(top, write, name, atoms):
    rows = chain(range(1, 11))
    for copy in range(12):
        rows += molecule(11 + copy, name, atoms, (1, 1 + 0.5 * copy, 6))
    path = write(top, rows)
    assert len(labels(path, "contacts")) == 28
    assert selected(path, "protein") == list(range(60))


@any_format
@pytest.mark.parametrize(
    ("name", "atoms"),
    [("HO4", "OW HW1 HW2 MW"), ("SW4", "OH2 DOH2 OM H1 H2"), ("TP5", "O H1 H2 EP1")],
)
def test_a_lone_water_of_any_model_is_water(top, write, name, atoms):
    path = write(top, chain(range(1, 6)) + molecule(6, name, atoms, (5, 5, 5), 0.05))
    assert composition(path).kinds[-1] is Kind.SOLVENT
    assert selected(path, "not water") == list(range(30))


def test_masses_that_were_repartitioned_do_not_change_elements(top):
    rows = molecule(1, "LIG", "C1 H11 H12 H13 N2 MN1 OM VS CL1 HG1", (1, 1, 1))
    masses = [2.94, 4.032, 4.032, 3.024, 12.0, 8.5, 0, 0, 35.45, 3.024]
    found = composition(psf(top, rows, [(0, 4)], masses))
    assert [found.topology.atom(a).element.symbol for a in found.heavy_atoms[0]] == ["C", "N", "Cl"]


@pytest.mark.parametrize("write", [gro, pdb])
def test_ions_are_not_sites_and_sites_are_not_heavy(top, write):
    rows = molecule(1, "SER", "MN1 MN2 HG", (0.7, 1, 1), 0.05) + chain(range(1, 6))
    for number, name in enumerate(["MG", "MN", "CA", "CLA"], start=6):
        rows += molecule(number, name, name, (number - 2, 5, 5))
    path = write(top, rows)
    found = composition(path)
    assert found.kinds[5:] == [Kind.ION] * 4
    assert [len(atoms) for atoms in found.heavy_atoms] == [6] * 5 + [1] * 4
    assert "SER1-MG6" in labels(path, "contacts", "protein or resname MG")


SPELLINGS = "NALA GLUH GLUP ASH ASPP HISE HISD HIS1 LYSH LSN ARGN CYS2 ODD CALA"


@any_format
def test_protein_means_every_spelling(top, write):
    names = SPELLINGS.split()
    rows = chain(range(1, 15), names) + molecule(20, "PHEN", "C1 C2 O", (1, 1, 7))
    path = write(top, rows + molecule(21, "SAH", "N CA C SD", (1, 3, 7)))
    assert selected(path, "protein") == list(range(6 * 14))
    assert len(selected(path, "backbone")) == 4 * 14
    assert len(selected(path, "sidechain")) == 2 * 14
    system = load_system(str(path), "protein")
    assert "Left out by --select: 1 PHEN, 1 SAH." in describe_selection(*vars(system).values())


@any_format
@pytest.mark.parametrize("water", ["SOL", "WAT", "TIP3"])
def test_selections_take_the_files_names_and_mdtrajs(top, write, water):
    rows = chain([1, 2, 3], ["SER", "HSD", "SER"], rename={(2, "O"): "OC1"})
    path = write(top, rows + molecule(4, water, "OW HW1 HW2", (5, 5, 5), 0.1))
    for expression in (f"not resname {water}", "resname != HOH", f"not resname {water} NA"):
        assert selected(path, expression) == list(range(18))
    for expression in ("resname HSD", "resname HIS", "resname =~ 'HS.'"):
        assert selected(path, expression) == list(range(6, 12))
    assert selected(path, "name OC1") == [17]


@pytest.mark.parametrize("options", [{"segment": ""}, {"title": ""}, {}])
def test_sound_psf_files_are_read(top, options):
    rows = chain(range(1, 5))
    path = psf(top, rows, near(rows), **options)
    packed = path.with_suffix(".psf.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    for file in (path, packed):
        assert labels(file, "contacts") == ["SER1-SER4"]
        assert composition(file).topology.n_bonds == 23


@pytest.mark.parametrize("title", ["t= 0", "dt=2fs", "step t= -5.0", "Prot\xe9ine \xc5", ""])
def test_sound_gro_files_are_read(top, title):
    path = gro(top, chain(range(1, 5)), title)
    packed = path.with_suffix(".gro.gz")
    packed.write_bytes(gzip.compress(path.read_bytes() + b"\n"))
    assert labels(path, "contacts") == labels(packed, "contacts") == ["SER1-SER4"]


@pytest.mark.parametrize("write", [WRITERS[0], WRITERS[2]])
def test_a_file_that_ends_early_is_refused(top, write):
    path = write(top, chain(range(1, 5)))
    lines = path.read_text().splitlines(True)
    for length in range(len(lines) - 2):
        path.write_text("".join(lines[:length]))
        with pytest.raises(InputError, match="truncated"):
            composition(path)


def test_a_damaged_tpr_file_is_refused(top):
    top.with_suffix(".tpr").write_bytes(b"no run input")
    with pytest.raises(InputError, match="damaged"):
        composition(top.with_suffix(".tpr"))


@pytest.mark.skipif(not shutil.which("gmx"), reason="GROMACS is not installed")
def test_a_tpr_file_gives_the_molecules_of_its_gro_file(top):
    rows = chain([1, 2, 3, 4]) + chain([5, 6, 7, 8], at=(1, 1, 4))
    atoms = [f"{n + 1} X {row[0]} SER {row[2]} {n + 1} 0 12" for n, row in enumerate(rows[:24])]
    bonds = [f"{first + 1} {second + 1} 1 0.15 1000" for first, second in near(rows[:24])]
    lines = ["[defaults]", "1 1", "[atomtypes]", "X 12 0 A 0 0", "[moleculetype]", "P 3", "[atoms]"]
    lines += [*atoms, "[bonds]", *bonds, "[system]", "two", "[molecules]", "P 2", ""]
    (top.parent / "topol.top").write_text("\n".join(lines))
    (top.parent / "grompp.mdp").write_text("integrator = steep\n")
    path = gro(top, rows)
    command = ["gmx", "grompp", "-c", path, "-o", "top.tpr", "-maxwarn", "9"]
    subprocess.run(command, cwd=top.parent, check=True, capture_output=True)
    for kind in ("contacts", "torsions", "sidechains"):
        assert labels(top.with_suffix(".tpr"), kind) == labels(path, kind)
