"""Every bias that acted is named, and units and the scale of weights are known or asked for."""

import mdtraj
import numpy as np
import pandas as pd
import pytest

import ranndy
from exportable import folding
from ranndy import InputError
from ranndy_app.biased.reading import read_bias
from ranndy_app.options import Options
from ranndy_app.preparation import Preparation, all_inputs, prepare
from ranndy_app.storage.store import Store

N = 300
X = np.random.default_rng(0).normal(size=N)
RISING = np.linspace(0, 3, N)
PRINT = "PRINT ARG=* FILE=COLVAR\n"


@pytest.fixture
def written(tmp_path):
    def write(columns, name="COLVAR", header="#! FIELDS time x", delimiter=" "):
        values = np.column_stack([500 * np.arange(N), X, *columns.values()])
        header = delimiter.join([header, *columns])
        np.savetxt(tmp_path / name, values, "%.6f", delimiter, header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def check(tmp_path):
    """Gives the survey and the bias."""

    def run(path, **given):
        options = Options.of({"files": path} | given)
        found = Preparation(options, Store(tmp_path / "store", temporary=True)).survey
        return found, read_bias(found, options)

    return run


def test_every_active_bias_is_undone_or_kept_by_name(written, check):
    path = written({"a.bias": X**2, "top.bias": X.clip(1), "top.force2": X**4, "low.bias": 0 * X})
    with pytest.raises(InputError, match=r"biased by a\.bias, top\.bias, which.*--keep-bias"):
        check(path)
    with pytest.raises(InputError, match=r"biased by top\.bias, which"):
        check(path, bias="a.bias", kT=1)
    for name in ("top", "top.bias", "t*"):
        assert check(path, bias="a.bias", kT=1, keep_bias=name)[1].energies == pytest.approx(
            X**2, abs=1e-5
        )
    found, bias = check(path, keep_bias="*.bias")
    assert (found.labels, found.warnings, bias) == (["x"], [], None)
    assert "a.bias, top.bias" in found.notes[-1]


def test_a_bias_shows_in_any_of_its_columns_and_in_any_table(written, check):
    with pytest.raises(InputError, match="lacks the energy of wall"):
        check(written({"wall.force2": X**2}))
    with pytest.raises(InputError, match=r"biased by bias \(eV\)"):
        check(written({"bias (eV)": X**2}, "run.csv", "time,x", ","))
    features = written({"wall.bias": X.clip(1)}, "features")
    with pytest.raises(InputError, match=r"features is biased by wall\.bias"):
        check(features, bias="a.bias", kT=1, bias_file=written({"a.bias": X**2}))
    walls = {"fa_x": -X, "E_walls": (X - 2).clip(0)}
    with pytest.raises(InputError, match="biased by fa_x"):
        check(written(walls, "a.colvars.traj", "# step x"), keep_bias="E_walls")
    spring = written(
        {"fa_x": -X, "E_spring": X**2 / 2, "x0_x": 1 + 0 * X}, "b.colvars.traj", "# step x"
    )
    assert check(spring, bias="E_spring", kT=1)[1].columns == ["E_spring"]


def test_a_bias_that_only_the_input_shows_is_named_too(written, check, tmp_path):
    path, plumed = written({}), tmp_path / "plumed.dat"
    plumed.write_text(f"METAD ...\n LABEL=hills ARG=x # bias\n... METAD\n{PRINT}")
    with pytest.raises(InputError, match=r"biased by hills\.bias.*lacks the energy"):
        check(path)
    assert check(path, keep_bias="hills")[1] is None
    plumed.write_text(f"s: MOVINGRESTRAINT ARG=x\n{PRINT}")
    with pytest.raises(InputError, match="moves, as MOVINGRESTRAINT in"):
        check(path, keep_bias="s")
    plumed.write_text("s: MOVINGRESTRAINT ARG=x\nPRINT ARG=x FILE=OTHER\n")
    written({}, "OTHER")
    assert check(path)[1] is None


@pytest.mark.parametrize("sign", ["s.work", "s.x_work", "s.x_cntr", "s.x_kappa", "x0_x", "W_s"])
def test_a_moving_restraint_is_refused_whatever_it_prints(sign, written, check):
    energy, file = ("s.bias", ()) if "." in sign else ("E_s", ("a.colvars.traj", "# step x"))
    path = written({energy: X**2, sign: RISING}, *file)
    for given in ({"bias": energy, "kT": 1}, {"keep_bias": "*"}, {}):
        with pytest.raises(InputError, match=f"moves.*, as {sign} shows"):
            check(path, **given)


@pytest.mark.parametrize(
    ("inputs", "thermal"),
    [
        ({"plumed.dat": PRINT}, 2.4943),
        ({"run.inp": "UNITS LENGTH=A ENERGY=kcal/mol # Å\r\n"}, 0.59616),
        ({"plumed.dat": f"UNITS ...\n ENERGY=4.184\n...\n{PRINT}"}, 0.59616),
        ({"plumed.dat": f"INCLUDE FILE=units\n{PRINT}", "units": "UNITS ENERGY=eV"}, 0.025852),
        ({"plumed.dat": f"# UNITS ENERGY=eV\n{PRINT}", "b.dat": "UNITS ENERGY=Ha"}, 2.4943),
        ({}, "Give --energy-unit"),
        ({"lammps.in": "units real\nprint done"}, "Give --energy-unit"),
        ({"plumed.dat": f"INCLUDE FILE=lost\n{PRINT}"}, "Give --energy-unit"),
        ({"plumed.dat": f"UNITS NATURAL\n{PRINT}"}, "--kT in place"),
        ({"a.dat": PRINT, "b.dat": f"UNITS ENERGY=eV\n{PRINT}"}, "disagree"),
    ],
)
def test_the_energy_unit_is_that_of_the_input_beside(inputs, thermal, written, check, tmp_path):
    path = written({"a.bias": X**2})
    for name, text in inputs.items():
        (tmp_path / name).write_text(text, "latin-1")
    if isinstance(thermal, str):
        with pytest.raises(InputError, match=thermal):
            check(path, bias="a.bias", temperature=300)
        return
    found = check(path, bias="a.bias", temperature=300)[1]
    assert found.thermal_energy == pytest.approx(thermal, rel=1e-4)
    with pytest.raises(InputError, match="says that its energies are in"):
        check(path, bias="a.bias", temperature=300, energy_unit="J/mol")


@pytest.mark.parametrize(
    ("table", "printed"),
    [("COLVAR", "{COLVAR}"), ("COLVAR.gz", "COLVAR"), ("renamed", "COLVAR"), ("out/a", "out/a")],
)
def test_the_input_is_found_for_a_table_that_was_packed_renamed_or_put_below(
    table, printed, written, check, tmp_path
):
    (tmp_path / "out").mkdir()
    (tmp_path / "plumed.dat").write_text(f"r: RESTRAINT ARG=x\nPRINT ARG=x FILE={printed}\n")
    with pytest.raises(InputError, match=r"biased by r\.bias"):
        check(written({}, table))


def test_runs_in_different_units_are_not_mixed(written, check, tmp_path):
    paths = []
    for folder, units in (("a", ""), ("b", "UNITS ENERGY=kcal/mol\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "plumed.dat").write_text(units + PRINT)
        paths.append(written({"a.bias": X**2}, f"{folder}/COLVAR"))
    with pytest.raises(InputError, match="kJ/mol and kcal/mol"):
        check(paths, bias="a.bias", kT=2.5)
    (tmp_path / "b" / "plumed.dat").write_text(f"UNITS LENGTH=A\n{PRINT}")
    with pytest.raises(InputError, match="unit of length"):
        check(paths, bias="a.bias", kT=2.5)


@pytest.mark.parametrize("name", ["Vbias", "BiasEnergy", "totalBias", "bias1", "ebias", "logw"])
def test_a_bias_is_known_however_its_name_is_joined(name, written, check):
    with pytest.raises(InputError, match=f"biased by {name}"):
        check(written({name: X**2}, "a.csv", "time,x", ","))
    others = {"tibias": X**2, "unbiased": X**3, "BiasVoltage": X**4}
    assert len(check(written(others, "b.csv", "time,x", ","))[0].labels) == 4


def test_time_follows_the_input_too(written, check, tmp_path):
    path, plumed = written({}), tmp_path / "plumed.dat"
    assert check(path)[0].spacing == 500
    plumed.write_text(f"UNITS TIME=fs\n{PRINT}")
    options = Options.of({"files": path, "stride": "1ps", "lag": "3ps"})
    assert str(plumed) in all_inputs(options)
    dataset = prepare(options, Store(tmp_path / "store", temporary=True)).dataset
    assert (dataset.frame_time, dataset.time_unit, dataset.lag) == (pytest.approx(1), "ps", 3)
    plumed.write_text(f"UNITS NATURAL\n{PRINT}")
    assert check(path)[0].time_unit == "time units"
    (tmp_path / "other.dat").write_text(PRINT)
    with pytest.raises(InputError, match="unit of time"):
        check(path)


def test_a_bias_file_is_matched_in_the_time_of_its_input(written, check, tmp_path):
    (tmp_path / "plumed.dat").write_text(f"UNITS TIME=fs\n{PRINT}")
    run = tmp_path / "run.csv"
    np.savetxt(run, np.c_[np.arange(N // 2), X[::2]], delimiter=",", header="time (ps),x")
    found = check(run, bias="a.bias", kT=1, bias_file=written({"a.bias": X**2}))[1]
    assert found.energies == pytest.approx(X[::2] ** 2, abs=1e-5)


def test_log_weights_are_not_taken_for_weights(written, check, tmp_path):
    logs = 1 + X**2
    path, csv = written({"w": logs}), written({"w": logs, "ln_w": logs}, "a.csv", "time,x", ",")
    for file, column in ((path, "w"), (csv, "ln_w")):
        with pytest.raises(InputError, match="--weight-scale linear or log"):
            check(file, weights=column)
    assert check(path, weights="w", weight_scale="log")[1].energies == pytest.approx(logs, 1e-5)
    assert check(csv, weights="w")[1].energies == pytest.approx(np.log(logs), abs=1e-5)
    (tmp_path / "plumed.dat").write_text(f"w: REWEIGHT_BIAS TEMP=300\n{PRINT}")
    assert check(path, weights="w")[1].energies == pytest.approx(logs, 1e-5)


def test_assign_takes_a_biased_table_as_it_is(written):
    sides = np.where(np.arange(N) // 15 % 2, 6, 0)
    path = written({"y": sides + X[::-1], "a.bias": 0.1 * X**2})
    result = ranndy.analyze(path, bias="a.bias", kT=1, states=2, progress=False)
    assert np.mean(result.assign(path).labels[0] == result.states.labels[0]) > 0.99


def test_trajectories_beside_a_table_must_be_its_own(check, tmp_path):
    frames = folding(601)
    frames[0].save(top := tmp_path / "top.pdb")
    frames[:600].save(run := tmp_path / "run.dcd")
    angles = np.sin(mdtraj.compute_psi(frames)[1][:, :2])

    def beside(values):
        np.savetxt(tmp_path / "table.csv", values, delimiter=",", header="a,b", comments="")
        return check(tmp_path / "table.csv", trajectories=run, topology=top)[0]

    assert beside(angles[:600]).n_frames == [600]
    with pytest.raises(InputError, match="shifted by 1 frame"):
        beside(angles[1:])
    with pytest.raises(InputError, match="predict none of its columns"):
        beside(np.random.default_rng(0).permutation(angles[1:]))


def test_the_unit_of_another_column_is_not_that_of_the_bias(written, check):
    path = written({"Potential (kJ/mol)": X**3, "V": X**2}, "run.csv", "time,x", ",")
    with pytest.raises(InputError, match="Nothing says in which unit"):
        check(path, bias="V", temperature=300)
    _, bias = check(path, bias="V", temperature=300, energy_unit="kcal/mol")
    assert bias.energies == pytest.approx(X**2 / 0.59616, abs=1e-3)


def test_reduced_units_take_no_temperature(written, check, tmp_path):
    path = written({"bias (kT)": X**2}, "run.csv", "time,x", ",")
    with pytest.raises(InputError, match="--kT 1"):
        check(path, bias="bias (kT)", temperature=300, energy_unit="kJ/mol")
    assert check(path, bias="bias (kT)", kT=1)[1].energies == pytest.approx(X**2, abs=1e-5)
    (tmp_path / "plumed.dat").write_text(f"UNITS NATURAL\n{PRINT}")
    with pytest.raises(InputError, match="--kT in place"):
        check(written({"a.bias": X**2}), bias="a.bias", temperature=1, energy_unit="kJ/mol")


def test_a_bias_without_a_label_is_printed_under_a_number(written, check, tmp_path):
    restraint, path = "RESTRAINT ARG=x AT=0 KAPPA=2\n", written({"@1.bias": X**2})
    (tmp_path / "plumed.dat").write_text(restraint + PRINT)
    assert check(path, bias="@1.bias", kT=1)[1].columns == ["@1.bias"]
    (tmp_path / "plumed.dat").write_text(f"{restraint}UPPER_WALLS ARG=x AT=1 KAPPA=9\n{PRINT}")
    with pytest.raises(InputError, match="UPPER_WALLS"):
        check(path, bias="@1.bias", kT=1)


def test_a_column_of_log_weights_is_no_feature():
    x = np.random.default_rng(0).normal(size=300)
    with pytest.raises(InputError, match=r"biased by logweight.*`weights`"):
        ranndy.analyze(pd.DataFrame({"x": x, "logweight": x**2 / 4}), progress=False)


def test_a_sum_of_biases_is_undone_once(written, check, tmp_path):
    wall = 3 * X.clip(1)
    path = written({"a.bias": X**2, "top.bias": wall, "both": X**2 + wall})
    for names in "both", "both,a.bias,top.bias":
        with pytest.raises(InputError, match=r"Give --bias a\.bias,top\.bias in its place"):
            check(path, bias=names, kT=1)
    actions = "a: RESTRAINT ARG=x\ntop: UPPER_WALLS ARG=x\nboth: COMBINE ARG=a.bias,top.bias\n"
    (tmp_path / "plumed.dat").write_text(actions + PRINT)
    found, bias = check(written({"both": X**2 + wall}), bias="both", kT=1)
    assert (found.labels, bias.energies) == (["x"], pytest.approx(X**2 + wall, abs=1e-5))


@pytest.mark.parametrize("name", ["bias_V", "current_bias", "voltage.bias", "bias (eV)"])
def test_a_bias_that_only_sounds_electric_must_be_named(written, check, name):
    with pytest.raises(InputError, match="is biased by"):
        check(written({name: X**2}, "run.csv", "time,x", ","))
