import math

import numpy as np
import pytest

from ranndy_app.reading.tables import text_tables
from ranndy_app.reading.tables.opening import open_table
from shared_data import shared

N = 60
ROWS = np.arange(N)
X, Y, Z = np.random.default_rng(0).normal(size=(3, N)).round(4)


def lines(*columns, form="{}"):
    return "".join(" ".join(map(form.format, row)) + "\n" for row in zip(*columns, strict=True))


def plumed(**columns):
    return f"#! FIELDS {' '.join(columns)}\n" + lines(*columns.values())


def xvg(x, y, *columns):
    return f'@    xaxis  label "{x}"\n@    yaxis  label "{y}"\n@TYPE xy\n' + lines(*columns)


def colvars(steps, **columns):
    def cell(value):
        return (
            f"( {' , '.join(f'{v:.14e}' for v in value)} )" if np.ndim(value) else f"{value:.14e}"
        )

    header = "# step        " + "".join(f" {name:21}" for name in columns)
    rows = zip(steps, *columns.values(), strict=True)
    return header + "\n" + "".join(f"{s:12d}   {'  '.join(map(cell, r))}\n" for s, *r in rows)


@pytest.mark.parametrize(
    "name",
    [
        *["opes.neff", "opes.zed", "opes.nker", "metad.acc", "metad.work", "metad.rct"],
        *["wall.force2", "pull.d_cntr", "pull.d_kappa", "pull.d_work"],
    ],
)
def test_plumeds_accounts_are_left_out_unless_named(read, write, name):
    path = write(plumed(time=ROWS, **{"d.x": X, name: Y}), "COLVAR")
    result = read(path, columns=("*",))
    assert result.survey.labels == read(path).survey.labels == ["d.x"]
    assert f"bookkeeping: {name}." in result.notes
    np.testing.assert_array_equal(read(path, columns=(name,)).values[:, 0], Y)


def test_hills(read, write):
    text = plumed(time=ROWS, d=X, sigma_d=0 * X + 0.1, height=np.exp(-ROWS), biasf=0 * X + 10)
    result = read(write(text, "HILLS"))
    assert result.survey.labels == ["d"]


@pytest.mark.parametrize("stride", [1, 2, 7])
def test_a_row_repeated_at_a_restart_is_dropped_before_the_stride(read, write, monkeypatch, stride):
    monkeypatch.setattr(text_tables, "BLOCK_LETTERS", 160)
    parts = (slice(0, 21), slice(20, 36), slice(35, N))
    result = read(write("".join(plumed(time=ROWS[p], d=X[p]) for p in parts)), stride=stride)
    np.testing.assert_array_equal(result.values[:, 0], X[::stride])
    assert (result.runs, result.warnings) == ([[(0, 0, len(X[::stride]))]], "")


def test_colvars(read, write, tmp_path):
    vector, steps = np.column_stack([X, Y, Z]), 500 * ROWS
    books = {f"{kind}_d": Z for kind in ("v", "fa", "ft", "r", "x0")}
    first = {"d": X, **books, "v_com": vector, "com": vector, "r_gyr": Y, "W_pull": Z}
    second = {"r_gyr": Y, "E_wall": Z, "com": vector, "d": X}
    text = colvars(steps[:31], **{name: values[:31] for name, values in first.items()})
    text += colvars(steps[30:], **{name: values[30:] for name, values in second.items()})
    write("not the data\n", "notes.txt")
    for path in (write(text, "run.colvars.traj").parent, write(text, "renamed.dat")):
        result = read(path)
        assert result.survey.labels == ["d", "com[0]", "com[1]", "com[2]", "r_gyr"]
        np.testing.assert_array_equal(result.values, np.column_stack([X, vector, Y]))
        assert (len(result.runs), "E_wall" in result.notes) == (1, True)


def test_colvars_prefixes_mean_nothing_in_other_tables(read, write):
    result = read(write("# step E_pot v_x x\n" + lines(ROWS, X, Y, Z)))
    assert (result.survey.labels, result.warnings) == (["E_pot", "v_x", "x"], "")


def test_openmm(read, write):
    names = "Progress (%),Step,Time (ps),Density (g/mL),Speed (ns/day),Elapsed Time (s)"
    text = "#" + ",".join(f'"{name}"' for name in names.split(",")) + "\n"
    for row in ROWS:
        text += f"{row / 2}%,{row}00,{row / 5},{X[row]},{300 + row % 7 if row else '--'},{row}.5\n"
    result = read(write(text))
    np.testing.assert_array_equal(result.values, X[:, None])
    assert (result.survey.spacing, result.warnings) == (0.2, "")


@pytest.mark.parametrize("copies", [1, 2])
def test_gmx_rama(read, refusal, write, copies):
    rng, residues = np.random.default_rng(0), ["ALA-2", "GLY-3", "ALA-4"] * copies
    angles = (
        rng.uniform(-99, 99, (len(residues), 2)) + rng.normal(0, 9, (N, len(residues), 2))
    ).round(2)
    text = xvg("Phi", "Psi", *angles.reshape(-1, 2).T, residues * N)
    result = read(write(text, "rama.xvg"))
    np.testing.assert_array_equal(result.values, angles.reshape(N, -1))
    assert result.survey.labels[:3] == ["phi_ALA-2", "psi_ALA-2", "phi_GLY-3"]
    assert result.survey.periods == dict.fromkeys(range(6 * copies), 360)
    assert "cut off" in refusal(write(text[: text.rindex("\n", 0, -1) + 1], "rama.xvg"))


def test_the_axes_of_an_xvg(read, refusal, write):
    found = read(write(xvg("Time (ns)", "Angle (degrees)", ROWS, X, Y), "a.xvg")).survey
    assert (found.periods, found.spacing) == ({0: 360, 1: 360}, 1000)
    for axis in ("Residue", "Atom", "r (nm)"):
        assert "not frames" in refusal(write(xvg(axis, "(nm)", ROWS, X), "a.xvg"))
    plane = xvg("projection on eigenvector 1 (nm)", "projection on eigenvector 2 (nm)", X, Y)
    assert read(write(plane, "a.xvg")).values.shape == (N, 2)


@pytest.mark.parametrize("step", [2, 15])
def test_xvg_times_beyond_a_microsecond(read, write, step):
    times = [f"{1e6 + step * row:g}" for row in ROWS]
    result = read(write(xvg("Time (ps)", "(nm)", times, X), "a.xvg"))
    assert (result.survey.spacing, result.runs, result.warnings) == (step, [[(0, 0, N)]], "")


def test_dt_wins_over_useless_times(read, refusal, write):
    path = write(plumed(time=0 * ROWS, d=X))
    assert "--dt" in refusal(path)
    result = read(path, dt="5ps")
    assert (result.survey.spacing, result.runs) == (5, [[(0, 0, N)]])


@pytest.mark.parametrize("period", [2 * math.pi, 360])
def test_torsions_that_wrap_are_periodic_and_labels_are_no_features(read, write, period):
    torsion = (0.1 * period * X) % period - period / 2
    found = read(write("phi1 phi2 x cluster\n" + lines(torsion, Y / 9, torsion, ROWS % 3))).survey
    assert (found.labels, found.periods) == (["phi1", "phi2", "x"], {0: period, 1: period})
    found = read(write("psi state\n" + lines(Y / 9, X))).survey
    assert (found.labels, found.periods) == (["psi", "state"], {})


def test_any_column_can_be_read_by_name(write):
    table = open_table(str(write(plumed(time=ROWS, d=X, **{"opes.bias": Y}))))
    values = np.concatenate(list(table.blocks(["opes.bias", "time"])))
    np.testing.assert_array_equal(values, np.column_stack([Y, ROWS]))


def test_real_tables_need_no_options(read):
    angles = read(shared("tables/asp7.csv")).survey
    assert "cluster_id" not in angles.labels
    assert angles.periods == dict.fromkeys(range(12), 2 * math.pi)
    assert read(shared("biased/mueller-opes")).survey.labels == ["p.x", "p.y", "p.z", "ene"]
