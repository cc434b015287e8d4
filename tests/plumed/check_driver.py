"""Exported files in a real PLUMED: their values against the model, their forces against both."""

import os
import subprocess

import mdtraj
import numpy as np
import pytest

import ligand_runs
import ranndy
from exportable import analyzed, colvar, folding, in_a_tight_box, two_wells
from peptides import switching
from ranndy_app.plumed import command
from ranndy_app.plumed.command import export
from ranndy_app.plumed.script import Script
from ranndy_app.plumed.variable import CollectiveVariable
from shared_data import shared


def drive(folder, lines, *options, printed="mode1", program="PLUMED"):
    """What PLUMED prints for every frame."""
    (folder / "driver.dat").write_text(f"{lines}\nPRINT ARG={printed} FILE=out FMT=%.14g\n")
    done = subprocess.run(
        [os.environ[program], "driver", "--plumed", "driver.dat", *map(str, options)],
        cwd=folder,
        env=os.environ | {"PLUMED_MAXBACKUP": "-1"},
        capture_output=True,
        text=True,
    )
    (folder / "log").write_text(done.stdout)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return np.loadtxt(folder / "out", ndmin=2)[:, 1:]


def assert_right_forces(folder, lines, xyz, box=None, unit="nm"):
    """Under a bias of mode1 + ramp, PLUMED's forces are minus the differences of its values."""
    step, box = 1e-6, np.diag([100.0] * 3) if box is None else box
    moves = step * np.eye(xyz.size).reshape(-1, *xyz.shape)
    with (folder / "moved.xyz").open("w") as handle:
        for frame in [xyz.astype(float), *(xyz + moves), *(xyz - moves)]:
            print(len(frame), " ".join(map(str, box.ravel())), sep="\n", file=handle)
            np.savetxt(handle, frame, "X %.14f %.14f %.14f")
    options = "--ixyz", "moved.xyz", "--dump-forces", "forces", "--dump-forces-fmt", "%.12g"
    options += "--length-units", unit
    biased = "mode1,ramp" if "\nramp:" in (folder / "modes.dat").read_text() else "mode1"
    values = drive(folder, f"{lines}\nBIASVALUE ARG={biased}", *options, printed=biased)
    values = values[1:].sum(axis=1).reshape(2, -1)
    forces = np.loadtxt(folder / "forces", skiprows=2, max_rows=len(xyz), usecols=(1, 2, 3))
    assert np.abs(forces).max() > 1e-3
    slopes = (values[0] - values[1]) / (2 * step)
    np.testing.assert_allclose(-forces.ravel(), slopes, atol=1e-4 * np.abs(forces).max())


def compare(folder, file, topology, *, modes=1, small=False, **request):
    """PLUMED's modes and the model's in up to 200 frames, once the forces are found to be right."""
    _, expected = analyzed(folder, [file], topology=str(topology), **request)
    export(folder, folder / "modes.dat", modes, small=small)
    frame, include = mdtraj.load_frame(file, 7, top=topology), "INCLUDE FILE=modes.dat"
    box = None if frame.unitcell_vectors is None else frame.unitcell_vectors[0]
    assert_right_forces(folder, include, frame.xyz[0], box)
    printed = ",".join(f"mode{number}" for number in range(1, modes + 1))
    stride = -(-len(expected) // 200)  # PLUMED computes only what it prints
    found = drive(
        folder, include, f"--mf_{file.suffix[1:]}", file, printed=f"{printed} STRIDE={stride}"
    )
    return found, expected[::stride, :modes]


def assert_close(found, expected):
    print(f"Largest difference in PLUMED: {np.abs(found - expected).max():.4f}")
    assert np.abs(found - expected).max() <= 0.01


def assert_correlated(found, expected):
    correlation = np.corrcoef(found[:, 0], expected[:, 0])[0, 1]
    print(f"Correlation in PLUMED: {correlation:.4f}")
    assert correlation >= 0.99


@pytest.mark.parametrize("features", ["torsions", "distances"])
def test_alanine_dipeptide(tmp_path, features):
    data = shared("alanine-dipeptide")
    files = data / "trajectory-0.dcd", data / "ala2.pdb"
    assert_close(*compare(tmp_path, *files, modes=2, features=features))


def test_a_small_variable_for_alanine_dipeptide(tmp_path):
    data = shared("alanine-dipeptide")
    files = data / "trajectory-0.dcd", data / "ala2.pdb"
    assert_correlated(*compare(tmp_path, *files, small=True, features="distances"))


@pytest.mark.parametrize(
    ("features", "select"),
    [("torsions+sidechains", "resid 3 to 6"), ("distances", "name OG and resid 1 to 7")],
)
def test_a_selection_of_a_torn_molecule(tmp_path, features, select):
    files = in_a_tight_box(folding(), tmp_path)
    assert_close(*compare(tmp_path, *files, features=features, select=select))


@pytest.mark.parametrize("features", ["contacts", "torsions+contacts"])
def test_contacts(tmp_path, features):
    files = in_a_tight_box(folding(), tmp_path)
    assert_correlated(*compare(tmp_path, *files, features=features))


def test_contacts_with_the_sharper_minimum(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "POWERS", command.POWERS[-1:])
    files = in_a_tight_box(folding(), tmp_path)
    assert_correlated(*compare(tmp_path, *files, features="contacts"))
    assert "x^(-192)" in (tmp_path / "modes.dat").read_text()


def test_contacts_of_a_real_protein(tmp_path):
    data = shared("formats")
    files = data / "1am7_uncorrected.xtc", data / "1am7_protein.pdb"
    _, expected = analyzed(
        tmp_path, files[:1], topology=str(files[1]), features="contacts", select="resid 40 to 47"
    )
    export(tmp_path, tmp_path / "modes.dat", 1)
    assert_correlated(drive(tmp_path, "INCLUDE FILE=modes.dat", "--mf_xtc", files[0]), expected)


def test_two_molecules_that_bind(tmp_path):
    first, second = folding(length=4), folding(length=4, seed=1)
    second.xyz[..., 2] += 0.7 + 0.5 * switching(len(second), 0.005, seed=2)[:, None]
    files = in_a_tight_box(first.stack(second), tmp_path)
    assert_correlated(*compare(tmp_path, *files, features="contacts"))


@pytest.mark.parametrize(
    ("features", "select", "assert_agrees"),
    [
        ("torsions+distances", "name CA and resid 2 to 5", assert_close),
        ("contacts", None, assert_correlated),
    ],
)
def test_lengths_in_angstrom(tmp_path, features, select, assert_agrees):
    file, topology = in_a_tight_box(folding(600), tmp_path)
    _, expected = analyzed(
        tmp_path, [file], topology=str(topology), features=features, select=select
    )

    def run(simulated_in):
        lines = f"UNITS LENGTH={simulated_in}\nINCLUDE FILE=modes.dat"
        return drive(tmp_path, lines, "--mf_trr", file)

    for unit, other in (("nm", "A"), ("A", "nm")):
        export(tmp_path, tmp_path / "modes.dat", 1, length_unit=unit)
        assert_agrees(run(unit), expected[:, :1])
        assert len(run(other)) == 1
        assert f"FIELDS time ranndy_length_unit_must_be_{unit}" in (tmp_path / "log").read_text()
    frame = mdtraj.load_frame(file, 7, top=topology)
    lines = "UNITS LENGTH=A\nINCLUDE FILE=modes.dat"
    assert_right_forces(tmp_path, lines, 10 * frame.xyz[0], 10 * frame.unitcell_vectors[0], "A")


@pytest.mark.parametrize("unit", ["nm", "A"])
def test_a_ligand(tmp_path, unit):
    run, _ = ligand_runs.simulate(ligand_runs.ONE_STEP, 7, 3000, np.random.default_rng(0))
    run[0].save(topology := tmp_path / "top.gro")
    run.save(file := tmp_path / "run.trr")
    _, expected = analyzed(tmp_path, [file], topology=str(topology), ligand="resname LIG")
    export(tmp_path, tmp_path / "modes.dat", 1, length_unit=unit)
    lines = f"UNITS LENGTH={unit}\nINCLUDE FILE=modes.dat"
    assert_correlated(drive(tmp_path, lines, "--mf_trr", file), expected)


def test_vectors_and_numbered_components(tmp_path):
    frames = folding(600)
    frames.unitcell_vectors = np.tile(100 * np.eye(3), (len(frames), 1, 1))
    frames.save(tmp_path / "run.trr")
    lines = (
        "t: TORSION ATOMS1=7,8,9,13 ATOMS2=9,13,14,15\n"
        "p: DISTANCE ATOMS1=2,20 ATOMS2=2,32 COMPONENTS\n"
        "a: DISTANCE ATOMS=2,26\nb: DISTANCE ATOMS=8,32\ns: SORT ARG=a,b\n"
    )
    drive(tmp_path, lines, "--mf_trr", "run.trr", printed="t,p.x,s.*")
    table = (tmp_path / "out").rename(tmp_path / "COLVAR")
    _, expected = analyzed(tmp_path, [table], columns=("t.1", "t.2", "p.x.2", "s.2"))
    export(tmp_path, tmp_path / "modes.dat", 1)
    assert (tmp_path / "modes.dat").read_text().count("SELECT_COMPONENTS") == 4
    lines += "INCLUDE FILE=modes.dat"
    assert_close(drive(tmp_path, lines, "--mf_trr", "run.trr"), expected[:, :1])
    assert_right_forces(tmp_path, lines, frames.xyz[7])


def read(names):
    """Lines that define these arguments from the file COLVAR."""
    labels = {name.split(".")[0]: name.split(".")[0] + ".*" * ("." in name) for name in names}
    return "".join(f"{k}: READ FILE=COLVAR VALUES={v} IGNORE_TIME\n" for k, v in labels.items())


def test_a_table(tmp_path):
    _, expected = analyzed(tmp_path, [colvar(tmp_path / "COLVAR", two_wells())])
    export(tmp_path, tmp_path / "modes.dat", None)
    lines = read(["p.x", "p.y", "phi"]) + "INCLUDE FILE=modes.dat"
    assert_close(drive(tmp_path, lines, "--noatoms"), expected[:, :1])
    lines = "p: DISTANCE ATOMS=1,2 COMPONENTS NOPBC\nphi: TORSION ATOMS=1,2,3,4\n"
    xyz = np.array([[0, 0, 0], [0.5, 99.7, 0], [1, 100, 1], [0, 102, 2]])
    assert_right_forces(tmp_path, lines + "INCLUDE FILE=modes.dat", xyz, 1000 * np.eye(3))


def test_the_suggested_bias_runs(tmp_path):
    analyzed(tmp_path, [colvar(tmp_path / "COLVAR", two_wells())])
    export(tmp_path, tmp_path / "modes.dat", None)
    text = (tmp_path / "modes.dat").read_text()
    for label in ("opes", "lower", "upper"):
        text = text.replace(f"# {label}:", f"{label}:", 1)
    lines = read(["p.x", "p.y", "phi"]).replace("IGNORE_TIME", "IGNORE_TIME IGNORE_FORCES") + text
    printed = "opes.bias,lower.bias,upper.bias"
    biases = drive(tmp_path, lines, "--noatoms", printed=printed, program="PLUMED_OPES")
    assert biases[0, 0] == pytest.approx(-40)
    assert not biases[:, 1:].any()


@pytest.mark.parametrize("activation", ["tanh", "sigmoid", "relu", "gelu", "cosine"])
def test_every_activation(tmp_path, activation):
    frames, names = two_wells(500), ["p.x", "p.y", "phi"]
    colvar(tmp_path / "COLVAR", frames)
    basis = ranndy.RandomNetwork(widths=(12, 6), activation=activation, periodic={2: 2 * np.pi})
    model = ranndy.Koopman(n_components=2, basis=basis, random_state=0).fit(frames)
    script = Script()
    script.define(
        "mode1",
        CollectiveVariable(np.arange(3), model.basis_.network_, model.weights_[:, 1]),
        names,
    )
    found = drive(tmp_path, read(names) + "\n".join(script.lines), "--noatoms")
    assert_close(found, model.transform(frames)[:, 1:])
