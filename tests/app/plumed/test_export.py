"""What is exported, read back by a small stand-in for PLUMED. tests/plumed runs the real one."""

import re
import shutil

import mdtraj
import numpy as np
import pytest

import ranndy
from exportable import analyzed, colvar, folding, in_a_tight_box, two_wells
from ranndy.errors import InputError
from ranndy_app.cli import main
from ranndy_app.plumed.command import export
from ranndy_app.plumed.script import Script
from ranndy_app.plumed.variable import CollectiveVariable

FUNCTIONS = {"tanh": np.tanh, "cos": np.cos, "sin": np.sin, "max": np.maximum}


def evaluated(text, values, frames=None, per_nm=1):
    """Every label's values, from those of the given ones, or from whole molecules."""
    values = dict(values)
    for line in text.splitlines():
        if not line or line.startswith(("#", "WHOLEMOLECULES")):
            continue
        if stop := re.match(r"COMMITTOR ARG=(\w+) .*UL1=(\S+) BASIN_LL2=(\S+)", line):
            bond = values[stop[1]]
            values["stopped"] = (bond < float(stop[2])) | (bond > float(stop[3]))
            continue
        label, action = re.match(r"(\w+): (\w+) ", line).groups()
        keys = {key: own.split(",") for key, own in re.findall(r"(\w+)=(\S+)", line)}
        atoms = {k: np.array(keys[k], int) - 1 for k in ("ATOMS", "GROUPA", "GROUPB") if k in keys}
        arguments = [values[name] for name in keys.get("ARG", [])]
        if action == "CUSTOM":
            formula = ",".join(keys["FUNC"]).replace("^", "**")
            values[label] = eval(
                formula, FUNCTIONS | dict(zip(keys["VAR"], arguments, strict=True))
            )
        elif action == "COMBINE":
            values[label] = np.array(keys["COEFFICIENTS"], float) @ arguments
        elif action == "TORSION":
            values[label] = mdtraj.compute_dihedrals(frames, [atoms["ATOMS"]])[:, 0]
        elif action == "DISTANCE":
            values[label] = per_nm * mdtraj.compute_distances(frames, [atoms["ATOMS"]])[:, 0]
        else:
            assert action == "COORDINATION"
            pairs = [(a, b) for a in atoms["GROUPA"] for b in atoms["GROUPB"]]
            reach = float(keys["R_0"][0].rstrip("}"))
            distances = per_nm * mdtraj.compute_distances(frames, pairs).astype(float) / reach
            switch = keys["FUNC"][0].replace("^", "**")
            values[label] = eval(switch, {"x": distances}).sum(axis=1)
    return values


def exported(folder, modes=None, **options):
    export(folder, folder / "modes.dat", modes, **options)
    return (folder / "modes.dat").read_text()


def of_table(text, frames, names=("p.x", "p.y", "phi")):
    return evaluated(text, zip(names, frames.T, strict=True))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    _, modes = analyzed(folder, [colvar(folder / "COLVAR", two_wells())])
    return folder, modes[:, 0], exported(folder)


def test_a_table_gives_the_models_mode(table):
    _, mode, text = table
    found = of_table(text, two_wells())
    assert np.abs(found["mode1"] - mode).max() <= 0.01
    assert "mode2" not in found
    assert "# opes: OPES_METAD ARG=mode1 " in text


def test_a_small_variable_correlates_in_new_frames_and_is_tame_beyond_them(table):
    folder, mode, _ = table
    text, frames = exported(folder, small=True), two_wells(seed=1)
    expected = ranndy.load(folder / "model.npz").transform(frames)[:, 1]
    assert text.count("tanh(") <= 8 + 6
    assert np.corrcoef(of_table(text, frames)["mode1"], expected)[0, 1] >= 0.99
    beyond = of_table(text, frames.mean(axis=0) + 2 * (frames - frames.mean(axis=0)))
    assert np.abs(beyond["mode1"]).max() < 2 * np.abs(mode).max()


def test_the_ramp_spaces_states_that_the_mode_does_not(tmp_path):
    rng = np.random.default_rng(0)
    jumps = np.array([[0.998, 0.002, 0], [0.002, 0.948, 0.05], [0, 0.05, 0.95]]).cumsum(axis=1)
    states = [0]
    for draw in rng.random(6000):
        states.append(int(np.searchsorted(jumps[states[-1]], draw)))
    states = np.array(states)
    frames = np.array([[0, 2], [1, 1], [2, 0]])[states] + rng.normal(0, 0.1, (len(states), 2))
    analyzed(tmp_path, [colvar(tmp_path / "COLVAR", frames, "xy")], {"n_states": 3})
    found = of_table(exported(tmp_path, 1), frames, "xy")

    def middle(values):
        first, second, third = (values[states == state].mean() for state in range(3))
        return (second - first) / (third - first)

    assert middle(found["mode1"]) > 0.85
    assert middle(found["ramp"]) == pytest.approx(0.5, abs=0.1)
    assert np.corrcoef(found["ramp"], found["mode1"])[0, 1] > 0


@pytest.mark.parametrize("seed", range(6))
def test_any_network_is_written_as_it_is(seed):
    rng = np.random.default_rng(seed)
    n_inputs, widths = rng.integers(2, 14), tuple(rng.integers(3, 50, seed % 3).tolist())
    x = rng.normal(size=(600, n_inputs)).cumsum(axis=0) / 10 + 1e4 * (np.arange(n_inputs) == 1)
    activation = ("tanh", "sigmoid", "relu", "cosine")[seed % 4]
    basis = ranndy.RandomNetwork(
        widths, activation=activation, direct_link=seed % 2 or not widths, periodic={0: 5.0}
    )
    model = ranndy.Koopman(n_components=2, basis=basis, random_state=seed).fit(x)
    variable = CollectiveVariable(np.arange(n_inputs), model.basis_.network_, model.weights_[:, 1])
    script, names = Script(), [f"in{i}" for i in range(n_inputs)]
    script.define("mode1", variable, names)
    found = of_table("\n".join(script.lines), x, names)["mode1"]
    np.testing.assert_allclose(found, variable(x), atol=1e-5)
    np.testing.assert_allclose(found, model.transform(x)[:, 1], atol=0.01)
    assert max(len(line) for line in script.lines if "CUSTOM" in line) < 6000


def molecule(folder, **request):
    trajectory = folding(600)
    file, topology = in_a_tight_box(trajectory, folder)
    _, modes = analyzed(folder, [file], topology=str(topology), **request)
    text = exported(folder, 1)
    return evaluated(text, {}, trajectory)["mode1"], modes[:, 0], text


def test_a_selection_keeps_the_atom_numbers_of_the_full_system(tmp_path):
    found, expected, text = molecule(
        tmp_path, features="torsions+distances", select="name CA and resid 4 to 7"
    )
    assert np.abs(found - expected).max() <= 0.01
    placed = {1}
    for entity in re.findall(r"ENTITY\d+=(\S+)", text):
        first, *others = map(int, entity.split(","))
        assert first in placed
        placed.update(others)
    assert {26, 32, 38, 44} <= placed

    in_angstrom, frames = exported(tmp_path, 1, length_unit="A"), folding(600)
    right = evaluated(in_angstrom, {}, frames, per_nm=10)
    assert np.abs(right["mode1"] - expected).max() <= 0.01
    assert not right["stopped"].any()
    assert evaluated(in_angstrom, {}, frames)["stopped"].all()
    assert evaluated(text, {}, frames, per_nm=10)["stopped"].all()

    (tmp_path / "run.trr").unlink()
    with pytest.raises(InputError, match="--length-unit nm or"):
        exported(tmp_path, 1)
    assert "nothing checks it" in exported(tmp_path, 1, length_unit="nm").replace("\n# ", " ")


def test_contacts_are_smoothed_and_few(tmp_path, capsys):
    found, expected, text = molecule(tmp_path, features="contacts")
    assert np.corrcoef(found, expected)[0, 1] >= 0.99
    assert "mode1 is a refit" in text
    assert "smoothed" in capsys.readouterr().out
    (tmp_path / "run.trr").unlink()
    with pytest.raises(InputError, match=r"run\.trr is gone"):
        exported(tmp_path)


def test_labels_stay_in_their_place(tmp_path):
    names = ["a FILE=x #{...", "column1", "(.*)\\"]
    np.savetxt(tmp_path / "t.csv", two_wells(), delimiter=",", header=",".join(names), comments="")
    _, modes = analyzed(tmp_path, [tmp_path / "t.csv"], periodic={names[2]: 2 * np.pi})
    text = exported(tmp_path)
    found = of_table(text, two_wells(), ["column1_", "column1", "column3"])
    assert np.abs(found["mode1"] - modes[:, 0]).max() <= 0.01
    assert not re.search(r"[{\\]|\.\.\.", text)
    script = Script()
    script.comment("a\nPRINT ARG=*\rb\u2028c")
    assert script.lines == ["# a?PRINT ARG=*?b?c"]


def test_a_column_may_not_have_a_modes_name(tmp_path):
    analyzed(tmp_path, [colvar(tmp_path / "COLVAR", two_wells(600), ("mode1", "y", "phi"))])
    with pytest.raises(InputError, match=r"mode1 .* --columns"):
        exported(tmp_path)


def test_a_table_has_no_length_unit(table):
    with pytest.raises(InputError, match=r"--length-unit .* table"):
        exported(table[0], length_unit="A")


def test_noise_has_no_mode_to_export(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(1000, 2)))
    analyzed(tmp_path, [tmp_path / "x.npy"])
    with pytest.raises(InputError, match="no slow mode"):
        exported(tmp_path)


def test_the_users_own_input_is_not_overwritten(table, tmp_path, capsys):
    own = tmp_path / "plumed.dat"
    own.write_text("d: DISTANCE ATOMS=1,2\n")
    assert main(["export", str(table[0]), "--plumed", str(own)]) == 1
    assert "INCLUDE" in capsys.readouterr().err
    assert own.read_text() == "d: DISTANCE ATOMS=1,2\n"


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("# opes:", "opes:", 1),
        lambda text: text + "PRINT ARG=mode1\n",
        lambda text: text.replace("\n", " mine\n", 1),
        lambda text: re.sub(" Checksum: .*", "", text),  # as earlier releases wrote it
    ],
)
def test_an_exported_file_is_replaced_only_while_it_is_unchanged(table, tmp_path, edit):
    folder, _, text = table
    file = tmp_path / "modes.dat"
    file.write_text(edit(text))
    with pytest.raises(InputError, match="was edited"):
        export(folder, file, None)
    assert file.read_text() == edit(text) != text


@pytest.mark.parametrize(
    ("lost", "modes", "message"),
    [
        ("summary.json", 1, "no finished analysis"),
        ("model.npz", 1, "model.npz"),
        ("work", 1, "earlier release.* again"),
        ("data", 1, "incomplete or damaged"),
        ("COLVAR", 99, "--modes is 99"),
        ("COLVAR", 10**12, "Ask for 1 to"),
    ],
)
def test_refusals(table, tmp_path, lost, modes, message):
    folder = shutil.copytree(table[0], tmp_path / "copy", ignore=shutil.ignore_patterns(lost))
    with pytest.raises(InputError, match=message):
        export(folder, tmp_path / "modes.dat", modes)
    assert not (tmp_path / "modes.dat").exists()
