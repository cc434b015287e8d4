import os
import string

import mdtraj
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peptides import peptide
from ranndy.errors import InputError
from ranndy_app.molecules.topologies.loading import load_composition
from shared_data import shared
from stand_ins.desres_files import write_desres


@pytest.fixture
def run():
    return peptide(10, n_frames=35, atoms=["CA"])


@pytest.fixture
def delivery(tmp_path, run):
    return write_desres(tmp_path, "toy", 0, run, 10, 50.0)


def inner(delivery, ending):
    return delivery / "toy-0-protein" / f"toy-0-protein{ending}"


def test_pieces_are_joined_with_the_spacing_of_the_times_file(read, delivery, run):
    (delivery / "system.mae").write_text("the whole system, which does not match")
    for paths in ([delivery], [delivery / "toy-0-protein"], list(delivery.glob("*/*.dcd"))):
        result = read(*paths)
        np.testing.assert_allclose(result.values, mdtraj.compute_contacts(run)[0], atol=1e-5)
        assert result.runs == [[(0, 0, 10), (1, 0, 10), (2, 0, 10), (3, 0, 5)]]
        assert (result.survey.spacing, result.survey.time_unit, result.warnings) == (50, "ps", "")


def test_runs_stay_apart(read, tmp_path, delivery, run):
    write_desres(tmp_path, "toy", 1, run, 20, 50.0)
    result = read(tmp_path, stride="150ps", pieces=True)
    assert [[span[0] for span in spans] for spans in result.runs] == [[0, 1, 2, 3], [4, 5]]
    expected = mdtraj.compute_contacts(run[::3])[0]
    np.testing.assert_allclose(result.values, np.tile(expected, (2, 1)), atol=1e-5)


@pytest.mark.parametrize("times", ["kept", "row removed", "removed"])
def test_a_missing_piece_is_never_bridged(read, delivery, times):
    inner(delivery, "-001.dcd").unlink()
    file = inner(delivery, "_times.csv")
    if times == "row removed":
        file.write_text("".join(x for x in file.read_text().splitlines(True) if "-001" not in x))
    if times == "removed":
        file.unlink()
    result = read(delivery)
    assert result.runs == [[(0, 0, 10)], [(1, 0, 10), (2, 0, 5)]]
    assert result.survey.spacing == (None if times == "removed" else 50)
    assert "cut there" in result.warnings


def test_a_short_piece_is_a_gap(read, delivery, run):
    run[:8].save_dcd(str(inner(delivery, "-000.dcd")))
    result = read(delivery)
    assert (result.survey.spacing, [len(spans) for spans in result.runs]) == (50, [1, 3])


def test_one_piece_has_no_known_spacing(read, tmp_path, run):
    result = read(write_desres(tmp_path / "é {x}", "toy", 0, run, 100, 50.0))
    assert (result.survey.spacing, result.survey.time_unit) == (None, "frames")
    assert "--dt gives the spacing" in result.warnings


def test_different_proteins_are_not_pooled(refusal, tmp_path, delivery, run):
    write_desres(tmp_path, "other", 0, run, 10, 50.0)
    assert "different systems" in refusal(tmp_path)


def test_damaged_companions(refusal, delivery):
    inner(delivery, "_times.csv").write_text("soon,toy-0-protein-000.dcd\n")
    assert "line 1" in refusal(delivery)
    os.truncate(inner(delivery, ".mae"), 400)
    assert "truncated" in refusal(delivery)


@pytest.mark.parametrize("name", ["5AWL", "1MI0"])
def test_a_delivery_of_a_crystal_structure_gives_mdtrajs_contacts(read, tmp_path, name):
    crystal = mdtraj.load(shared(f"structures/{name}.pdb"))
    protein = crystal.atom_slice(crystal.topology.select("protein"))
    noise = np.random.default_rng(0).normal(0, 0.02, (7, protein.n_atoms, 3))
    run = mdtraj.Trajectory(protein.xyz + noise, protein.topology)
    result = read(write_desres(tmp_path, name, 0, run, 3, 200.0))
    residues = list(run.topology.residues)
    pairs = [
        (a.index, b.index)
        for a in residues
        for b in residues[a.index + 1 :]
        if b.index - a.index >= 3 or a.chain is not b.chain
    ]
    expected, _ = mdtraj.compute_contacts(run, pairs)
    np.testing.assert_allclose(result.values, expected, atol=1e-5, rtol=0)


def atom_block_sizes(path):
    lines = map(str.strip, path.read_text().splitlines())
    return [int(line[7 : line.index("]")]) for line in lines if line.startswith("m_atom[")]


def test_a_cms_file_counts_its_atoms_once():
    path = shared("maestro/2BP4_charmm27_bulk.cms")
    topology = load_composition(path).topology
    assert [topology.n_atoms] * 2 == atom_block_sizes(path)
    assert all(residue.is_protein for residue in topology.residues)


def test_solute_and_solvent_blocks_follow_each_other():
    path = shared("maestro/small.mae")
    assert [chain.n_atoms for chain in load_composition(path).topology.chains] == atom_block_sizes(
        path
    )


def test_an_empty_atom_block_is_refused():
    with pytest.raises(InputError, match="lists no atoms"):
        load_composition(shared("maestro/native.mae"))


NAMES = st.text(string.ascii_uppercase + string.digits + "'\"\\#{}: ", min_size=1, max_size=4)
RESIDUES = st.lists(
    st.tuples(
        st.sampled_from(["HIP", "NLE", "GLY", "A B"]),
        st.lists(NAMES.map(lambda name: f"C{name}".strip()), min_size=1, max_size=3, unique=True),
        st.lists(st.sampled_from(["HN", "HT1", "1HB"]), max_size=2, unique=True),
    ),
    min_size=1,
    max_size=5,
)
KEYS = [
    "i_m_residue_number",
    "s_m_pdb_residue_name",
    "s_m_pdb_atom_name",
    "i_m_atomic_number",
    "s_m_chain_name",
    "s_m_grow_name",
    "r_m_x_coord",
]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    residues=RESIDUES,
    keys=st.permutations(KEYS),
    first=st.integers(-3, 500),
    hydrogens_last=st.booleans(),
    blank=st.sampled_from(['""', '" "', "<>"]),
    newline=st.sampled_from(["\n", "\r\n", " # a remark #\n"]),
)
def test_atoms_survive_any_column_order_and_quoting(
    tmp_path_factory, residues, keys, first, hydrogens_last, blank, newline
):
    atoms = [
        (number, residue, name, 6 if name in heavy else 1)
        for number, (residue, heavy, hydrogens) in enumerate(residues, start=first)
        for name in heavy + hydrogens
    ]
    if hydrogens_last:
        atoms.sort(key=lambda atom: atom[3] == 1)

    def cell(value):
        if str(value).lstrip("-").isalnum():
            return str(value)
        return '" ' + value.replace("\\", "\\\\").replace('"', '\\"') + ' "'

    rows = [dict(zip(KEYS, [*map(cell, atom), blank, blank, "1.5"], strict=True)) for atom in atoms]
    lines = [
        *["{", "s_m_m2io_version", ":::", "2.0.0", "}"],
        *["f_m_ct {", "s_m_title", ":::", '"a } title # {"', f"m_atom[{len(atoms)}] {{"],
        *["# First column is atom index #", *keys, ":::"],
        *(" ".join([str(n), *(row[key] for key in keys)]) for n, row in enumerate(rows, start=1)),
        *[":::", "}", "}"],
    ]
    path = tmp_path_factory.getbasetemp() / "generated.mae"
    path.write_bytes(newline.join(lines).encode())
    topology = load_composition(path).topology
    found = map(topology.atom, range(topology.n_atoms))
    assert [(a.residue.resSeq, a.residue.name, a.name, a.element.number) for a in found] == atoms
    assert topology.n_residues == len(residues)


def test_a_maestro_file_cut_anywhere_is_refused(delivery):
    path = inner(delivery, ".mae")
    text = path.read_text().rstrip()
    for length in range(1, len(text), 7):
        path.write_text(text[:length])
        with pytest.raises(InputError):
            load_composition(path)
