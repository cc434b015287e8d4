import os
import pickle
import tracemalloc
from itertools import combinations

import mdtraj
import numpy as np
import pytest

from engine_files import save, write_prmtop
from peptides import boxed, broken, peptide
from ranndy_app.inputs import extraction
from ranndy_app.inputs.extraction import contact_layout, extract
from ranndy_app.inputs.survey import survey
from ranndy_app.molecules.trajectories import reader
from ranndy_app.options import Options
from ranndy_app.results.structures import read_structures
from shared_data import shared

BINARY = ["xtc", "trr", "dcd", "nc", "h5"]


@pytest.fixture
def run():
    trajectory = boxed(peptide(6, n_frames=40, first_number=11), (9, 9, 9))
    trajectory.xyz = trajectory.xyz.round(3)  # what xtc and the text formats keep
    trajectory.time = 1000 + 0.2 * np.arange(40)
    return trajectory


def assert_contacts(values, trajectory):
    np.testing.assert_allclose(values, mdtraj.compute_contacts(trajectory)[0], atol=1e-5, rtol=0)


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("kind", [*BINARY, "pdb", "gro", "xyz", "lammpstrj", "mdcrd", "dtr"])
def test_every_format_in_small_chunks(read, tmp_path, run, top, monkeypatch, kind, stride):
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 4000)
    monkeypatch.setattr(extraction, "_CHUNK_VALUES", 1000)
    result = read(save(run, tmp_path / f"run.{kind}"), top=top, stride=stride)
    assert_contacts(result.values, run[::stride])
    assert result.survey.labels[0] == "ALA11-ALA14"
    timed = kind in ("xtc", "trr", "nc", "h5", "gro", "dtr")
    assert result.survey.spacing == (0.2 if timed else None)
    assert len(result.runs) == 1


@pytest.mark.parametrize("kind", BINARY)
def test_seeking_over_skipped_frames(read, tmp_path, run, top, monkeypatch, kind):
    monkeypatch.setattr(reader, "_SEEK_ATOMS", 0)
    result = read(save(run, tmp_path / f"run.{kind}"), top=top, stride="1.4ps", dt="0.2ps")
    assert_contacts(result.values, run[::7])


@pytest.mark.parametrize("kind", BINARY)
def test_odd_paths_are_read_quietly_and_left_untouched(read, tmp_path, run, top, capfd, kind):
    folder = tmp_path / 'l\'été "{x}" [1]'
    folder.mkdir()
    file = save(run, tmp_path / f"run.{kind}").rename(folder / f"ü 1.{kind.upper()}")
    top = top.rename(folder / "tö p.pdb")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    capfd.readouterr()
    assert_contacts(read(file, top=top).values, run)
    assert capfd.readouterr() == ("", "")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("kind", [*BINARY, "xyz", "mdcrd"])
def test_a_file_without_a_whole_frame(refusal, tmp_path, run, top, kind):
    file = save(run[0], tmp_path / f"run.{kind}")
    os.truncate(file, file.stat().st_size - 150)
    assert f"{file} is truncated" in refusal(file, top=top)


@pytest.mark.parametrize("kind", BINARY)
def test_files_of_another_format(refusal, tmp_path, top, kind):
    (tmp_path / f"run.{kind}").write_text("<html>Not found</html>\n" * 50)
    assert "not in the format of its extension" in refusal(tmp_path / f"run.{kind}", top=top)


@pytest.mark.parametrize("kind", BINARY)
def test_wrong_topology(refusal, tmp_path, run, kind):
    other = save(peptide(7)[0], tmp_path / "other.pdb")
    message = refusal(save(run, tmp_path / f"run.{kind}"), top=other)
    assert f"has 42 atoms, and the topology {other} has 49" in message


def test_nan_names_its_frame_and_leaves_no_output(tmp_path, top):
    run = peptide(6, n_frames=200)
    run.xyz[150, 0, 0] = np.nan
    found = survey(Options((str(save(run, tmp_path / "run.dcd")),), str(top)))
    with pytest.raises(ValueError, match=r"NaN .* frame 151"):
        extract(found, 0, tmp_path / "out" / "features.npy")
    assert not list(tmp_path.glob("out/*"))


def test_hdf5_supplies_its_topology_and_is_never_unpickled(read, tmp_path, run, monkeypatch):
    import tables

    file = save(run, tmp_path / "run.h5")
    with tables.open_file(file, "a") as handle:
        handle.root._v_attrs.settings = {"stored": "as a pickle"}
    unpickled = []
    with monkeypatch.context() as patch:
        loads = pickle.loads
        patch.setattr(
            pickle, "loads", lambda data, **kw: unpickled.append(data) or loads(data, **kw)
        )
        assert_contacts(read(file).values, run)
        assert not any(b"as a pickle" in data for data in unpickled)
        mdtraj.load(file)  # which shows that the watch works
        assert any(b"as a pickle" in data for data in unpickled)


def write_psf(path, topology):
    atoms = [
        f"{a.index + 1:8d} PROT {a.residue.resSeq:<4d} ALA  {a.name:<4s} {a.name:<4s} 0.0 "
        f"{a.element.mass:.3f} 0\n"
        for a in topology.atoms
    ]
    bonds = [f"{a.index + 1:8d}{b.index + 1:8d}\n" for a, b in topology.bonds]
    path.write_text(
        f"PSF\n\n       1 !NTITLE\n REMARKS test\n\n{len(atoms):8d} !NATOM\n{''.join(atoms)}\n"
        f"{len(bonds):8d} !NBOND: bonds\n{''.join(bonds)}\n"
    )


@pytest.mark.parametrize(
    ("kind", "write", "label"),
    [("psf", write_psf, "ALA11-ALA14"), ("prmtop", write_prmtop, "ALA1-ALA4")],
)
def test_force_field_topologies(read, tmp_path, run, kind, write, label):
    write(tmp_path / f"top.{kind}", run.topology)
    result = read(save(broken(run), tmp_path / "run.dcd"), top=tmp_path / f"top.{kind}")
    assert_contacts(result.values, run)
    assert result.survey.labels[0] == label


def test_hydrogens_listed_last_do_not_double_the_residues(read, tmp_path, run, top):
    order = np.argsort([atom.element.symbol == "H" for atom in run.topology.atoms], kind="stable")
    lines = [line for line in top.read_text().splitlines(True) if line.startswith("ATOM")]
    top.write_text("".join(lines[atom] for atom in order))
    assert mdtraj.load_topology(top).n_residues == 12
    result = read(save(mdtraj.Trajectory(run.xyz[:, order], None), tmp_path / "run.dcd"), top=top)
    assert_contacts(result.values, run)
    structure = read_structures(result.survey, [(0, 5)])
    assert structure.n_residues == 6
    names = [str(atom) for atom in run.topology.atoms]
    places = [names.index(str(atom)) for atom in structure.topology.atoms]
    np.testing.assert_allclose(structure.xyz[0], run.xyz[5, places], atol=1e-6)


def test_pieces_keep_the_phase_of_the_stride(read, tmp_path, run, top):
    parts = {1: run[:11], 2: run[11:12], 3: run[12:13], 10: run[13:]}
    files = [save(part, tmp_path / f"part{number}.xtc") for number, part in parts.items()]
    result = read(*reversed(files), top=top, pieces=True, stride=3)
    assert_contacts(result.values, run[::3])
    assert result.runs == [[(0, 0, 4), (2, 0, 1), (3, 0, 9)]]
    assert "pieces of one run" in result.survey.arrangement
    separate = read(*files, top=top)
    assert len(separate.runs) == 4
    assert "independent runs" in separate.survey.arrangement


def test_extraction_returns_the_times_of_its_rows(tmp_path, run, top):
    file = save(run[[*range(8), *range(7, 40)]], tmp_path / "run.xtc")
    found = survey(Options((str(file),), str(top), stride=3))
    np.testing.assert_allclose(extract(found, 0, tmp_path / "rows.npy"), run.time[::3], rtol=1e-7)


def test_gaps_and_overlaps_are_cut(read, tmp_path, run, top):
    first = save(run[[*range(10), *range(11, 21)]], tmp_path / "part1.xtc")
    result = read(first, save(run[19:], tmp_path / "part2.xtc"), top=top, pieces=True)
    assert result.runs == [[(0, 0, 10)], [(0, 10, 20)], [(1, 0, 21)]]
    assert "part1.xtc has a gap" in result.warnings


def test_a_missing_number_cuts_pieces_without_times(read, tmp_path, run, top):
    files = [save(run[:10], tmp_path / f"part{number}.dcd") for number in (1, 2, 4)]
    result = read(*files, top=top, pieces=True)
    assert result.runs == [[(0, 0, 10), (1, 0, 10)], [(2, 0, 10)]]
    assert "missing between part2.dcd and part4.dcd" in result.warnings
    assert "DCD header" in result.warnings


def test_late_single_precision_times_are_not_taken_for_gaps(read, tmp_path, run, top):
    run.time = 1e6 + 0.2 * np.arange(40)
    result = read(save(run, tmp_path / "run.xtc"), top=top)
    assert (result.survey.spacing, len(result.runs)) == (0.2, 1)


def test_dt_overrules_differing_spacings(read, tmp_path, run, top):
    files = save(run, tmp_path / "a.xtc"), save(run[::2], tmp_path / "b.xtc")
    assert_contacts(read(*files, top=top).values, run[::2] + run[::2])
    assert "b.xtc records frames 0.4 ps apart" in read(*files, top=top, dt="200fs").warnings


def test_unevenly_spaced_frames_are_refused(refusal, tmp_path, run, top):
    run.time = np.geomspace(1, 1e5, 40)
    assert "unevenly spaced" in refusal(save(run, tmp_path / "run.xtc"), top=top)


def test_constant_times_are_ignored(read, tmp_path, run, top):
    run.time = np.zeros(40)
    result = read(save(run, tmp_path / "run.xtc"), top=top)
    assert (result.survey.spacing, len(result.runs)) == (None, 1)
    assert "ignored" in result.warnings


def test_structures_are_whole_and_in_the_order_asked(read, tmp_path):
    whole = peptide(5, 2)
    top = save(whole[0], tmp_path / "top.pdb")
    file = save(broken(boxed(whole, (5, 5, 5), (60, 60, 90))), tmp_path / "run.trr")
    found = read(file, top=top, select="name CA", stride=2).survey
    xyz = read_structures(found, [(0, 7), (0, 1), (0, 7)]).xyz
    expected = whole.xyz[[14, 2, 14]][:, whole.topology.select("name CA")]
    np.testing.assert_allclose(xyz - xyz[:, :1], expected - expected[:, :1], atol=1e-5)
    pairs, residues, alpha_only = contact_layout(found)
    assert [f"{residues[a]}-{residues[b]}" for a, b in pairs] == found.labels
    assert alpha_only


def test_memory_does_not_grow_with_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr(extraction, "_CHUNK_VALUES", 50_000)
    run = peptide(30, n_frames=10_000, atoms=["CA"])
    top = save(run[0], tmp_path / "top.pdb")
    found = survey(Options((str(save(run, tmp_path / "run.dcd")),), str(top)))
    reports = []
    extract(found, 0, tmp_path / "warm.npy", lambda *report: reports.append(report))
    tracemalloc.start()
    extract(found, 0, tmp_path / "features.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "features.npy").stat().st_size / 8
    assert reports[-1] == (10_000, 10_000)


def test_one_run_in_five_formats(read):
    top = shared("formats/native.pdb")
    values = [read(shared(f"formats/frame0.{kind}"), top=top).values for kind in BINARY]
    # Coordinates on a grid of 0.001 nm move a distance by at most the cell's diagonal.
    assert np.ptp(values, axis=0).max() < 0.001 * np.sqrt(3) + 1e-6


def test_a_real_broken_protein_gives_the_contacts_of_the_whole_one(read):
    top, whole = shared("formats/1am7_protein.pdb"), shared("formats/1am7_corrected.xtc")
    values = read(shared("formats/1am7_uncorrected.xtc"), top=top).values
    np.testing.assert_allclose(values, read(whole, top=top).values, atol=0.001 * np.sqrt(3))
    expected, _ = mdtraj.compute_contacts(mdtraj.load_frame(whole, 9, top=top), periodic=False)
    np.testing.assert_allclose(values[9], expected[0], atol=0.001 * np.sqrt(3))


def test_a_real_protein_in_a_triclinic_box_of_water(read):
    file, top = shared("formats/adk_oplsaa.xtc"), shared("formats/adk_oplsaa.gro")
    found = survey(Options((str(file),), str(top)))
    protein = read_structures(found, [(0, frame) for frame in range(found.n_frames[0])])
    assert all(residue.is_protein for residue in protein.topology.residues)
    bonds = [(a.index, b.index) for a, b in protein.topology.bonds]
    assert mdtraj.compute_distances(protein, bonds).max() < 0.2


def test_a_real_solute_is_taken_out_of_its_water(read):
    stem = "formats/alanine-dipeptide-explicit"
    result = read(shared(f"{stem}.dcd"), top=shared(f"{stem}.pdb"))
    assert result.survey.labels == read(shared("formats/frame0.h5")).survey.labels
    assert "HOH" in result.notes
    whole = mdtraj.load(shared(f"{stem}.dcd"), top=shared(f"{stem}.pdb"))
    heavy = whole.topology.select("not water and mass > 2")
    expected = mdtraj.compute_distances(whole, list(combinations(heavy, 2)))
    np.testing.assert_allclose(result.values, expected, atol=1e-5)
