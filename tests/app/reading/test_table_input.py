import gzip
import math
import os
import tarfile

import numpy as np
import pandas as pd
import pytest

from ranndy_app.reading.tables import array_tables, text_tables
from ranndy_app.storage import spool
from shared_data import shared

VALUES = np.random.default_rng(0).normal(size=(30, 2)).round(4)
ROWS = [f"{0.5 * row},{x},{y}" for row, (x, y) in enumerate(VALUES)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "time (ps),x,y\n" + BODY
SPACED = BODY.replace(",", "  ")

SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '";"').replace(".", ",").replace(";", ",") + '"\n'
        for line in CLEAN.splitlines()
    ),
    "title": "Run 3, at 300 K\n\n" + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "empty last column": CLEAN.replace("y\n", "y,remark\n").replace("\n", ",\n").replace("k,", "k"),
    "text column": CLEAN.replace("\n", ",folded\n"),
    "line breaks in names": '"time\n(ps)",x,y\n' + BODY,
    "line breaks in text": "time (ps),x,y,note\n" + BODY.replace("\n", ',"one,\ntwo"\n'),
    "remarks in a legacy code page": ("# Übung 3\n" + CLEAN).encode("cp1252"),
    "remarks after rows": "time_ps x y\n" + SPACED.replace("\n", " # a, b\n"),
    "tabs and spaces": "time_ps x y\n" + SPACED.replace("  -", "\t-"),
    "true and false": CLEAN.replace("\n", ",True\n"),
    "a few remarks": "time (ps),x,y,note\n"
    + BODY.replace("\n", ",ok\n", 3).replace("\n", ",\n").replace("k,", "k"),
    "row of units": "time,x,y\nps,,-\n" + BODY,
    "commented header": "# made on Monday\n# time_ps x y\n" + SPACED,
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "xvg": '# gmx\n@ xaxis label "Time (ps)"\n@ s0 legend "x"\n@ s1 legend "y"\n' + SPACED + "&\n",
    "plumed": "#! FIELDS time x y\n" + SPACED,
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_as_people_save_it(read, write, form):
    result = read(write(SAVED_FORMS[form]))
    np.testing.assert_array_equal(result.values, VALUES)
    found = result.survey
    assert (found.labels, found.spacing, found.time_unit) == (["x", "y"], 0.5, "ps")
    assert (result.runs, result.warnings) == ([[(0, 0, 30)]], "")


@pytest.mark.parametrize(
    ("name", "spacing", "unit"),
    [("Time [ns]", 500, "ps"), ("t", 0.5, "time units"), ("Zeit", 0.5, "time units")],
)
def test_time_columns_by_any_name(read, write, name, spacing, unit):
    found = read(write(f"{name},x,y\n{BODY}")).survey
    assert (found.labels, found.spacing, found.time_unit) == (["x", "y"], spacing, unit)


def test_numbers_as_column_names(read, write):
    assert read(write("time,0.1,0.2\n" + BODY)).survey.labels == ["0.1", "0.2"]


def test_a_temperature_is_no_time(read, write):
    table = pd.DataFrame(VALUES, columns=["T", "x"]).to_csv(index=False)
    assert read(write(table)).survey.labels == ["T", "x"]


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_for_a_bare_array(read, write, index):
    result = read(write(pd.DataFrame(VALUES).to_csv(index=index)))
    np.testing.assert_array_equal(result.values, VALUES)
    assert result.survey.time_unit == "frames"


def test_rows_that_pandas_has_dropped_are_gaps(read, write):
    result = read(write(pd.DataFrame(VALUES).drop(range(3, 30, 3)).to_csv()))
    assert (result.values.shape, len(result.runs)) == ((21, 2), 10)


def test_an_unnamed_time_column_with_a_gap(read, write):
    result = read(write("\n".join(ROWS[:12] + ROWS[13:])), dt="2ns")
    assert result.survey.labels == ["column 2", "column 3"]
    assert result.survey.spacing == 2000
    assert result.runs == [[(0, 0, 12)], [(0, 12, 29)]]


def test_rounded_times_are_not_gaps(read, write):
    result = read(write("".join(f"{0.0025 * i:.3f} {math.sin(i * i)}\n" for i in range(500))))
    assert (result.survey.spacing, len(result.runs)) == (0.0025, 1)
    assert result.survey.labels == ["column 2"]


@pytest.mark.parametrize("columns", [("y", "x"), ("3", "2"), ("y", "*")])
def test_columns_by_name_number_or_pattern(read, write, columns):
    np.testing.assert_array_equal(read(write(CLEAN), columns=columns).values, VALUES[:, ::-1])


def test_files_are_matched_by_column_name(read, refusal, write):
    first = write(CLEAN, "a.csv")
    swapped = read(first, write(CLEAN.replace("x,y", "y,x"), "b.csv"))
    np.testing.assert_array_equal(swapped.values, np.vstack([VALUES, VALUES[:, ::-1]]))
    assert "only one of them has 'y'" in refusal(first, write(CLEAN.replace("y", "z"), "b.csv"))


@pytest.mark.parametrize("stride", [1, 4])
def test_a_plumed_restart_with_an_overlap_and_new_column_order(read, write, monkeypatch, stride):
    monkeypatch.setattr(text_tables, "BLOCK_LETTERS", 210)
    bounds = "#! SET min_x -pi\n#! SET max_x pi\n"
    first = "".join(f" {t} {x} {y} 1.{t}\n" for t, (x, y) in enumerate(VALUES[:18]))
    second = "".join(f" {t} {y} {x} 0\n" for t, (x, y) in enumerate(VALUES[18:], start=15))
    text = f"#! FIELDS time x y m.bias\n{bounds}{first}#! FIELDS time y x m.bias\n{bounds}{second}"
    result = read(write(text, "COLVAR"), stride=stride)
    np.testing.assert_array_equal(result.values, VALUES[::stride])
    cut = math.ceil(18 / stride)
    assert result.runs == [[(0, 0, cut)], [(0, cut, len(result.values))]]
    assert result.survey.periods == {0: 2 * math.pi}


def test_a_repeated_header_cuts_unless_time_runs_on(read, write):
    assert len(read(write(CLEAN.replace("\n5.0,", "\ntime (ps),x,y\n5.0,"))).runs) == 1
    untimed = pd.DataFrame(VALUES, columns=["x", "y"]).to_csv(index=False)
    assert read(write(2 * untimed)).runs == [[(0, 0, 30)], [(0, 30, 60)]]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CLEAN + "15.0,inf,1\n", {}, "inf in row 31 of 'x'"),
        ("x,y\n" + 5 * "1.5,failed\n" + 2 * "0.5,1.5\n", {}, "'failed' is not a finite"),
        (CLEAN + "15.0,0.3\n", {}, "line 32: 2 values where there are 3"),
        (CLEAN + "#DIV/0!,1,2\n", {}, "line 32"),
        ("0.0,oops,0.7\n" + BODY, {}, "line 1, column 'column 2'"),
        (SAVED_FORMS["decimal commas"] + "15;1.234;2\n", {}, "'1.234' is ambiguous"),
        ("x\ty\n1,234\t5,678\n2,345\t3,456\n", {}, "decimals or thousands"),
        ("x\n1,5\n2,25\n0,5\n", {}, "one number with a decimal comma, or two"),
        ("time,x\n5,1.5\n4,2.5\n3,0.5\n", {}, "even steps"),
        ("time,x,y\n", {}, "no rows of numbers"),
        (SPACED + "&\n" + SPACED, {}, "second data set"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "truncated"),
        (CLEAN.replace("x,", "x (Å),").encode("cp1252"), {}, "Save it as UTF-8"),
        (CLEAN + "15.0,1,2,3\n", {}, "line 32: 4 values where there are 3"),
        ("date,x\n2001-01-01,oops\n2001-01-02,0.5\n2001-01-03,1.5\n", {}, "line 2, column 'x'"),
        ("time,x\nnoon,1.5\ndusk,2.5\ndawn,0.5\n", {}, "give --dt"),
        ("date,x\n01/02/2024,1.5\n02/02/2024,2.5\n03/02/2024,0.5\n", {}, "day or the month"),
        (bytes(range(256)), {}, "Give plain text"),
        (CLEAN, {"columns": ("z",)}, "no column 'z'. Choose --columns from: time (ps), x, y"),
        (CLEAN, {"columns": ("time",)}, "cannot be a feature"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_tables_name_the_cause(refusal, write, content, options, cause):
    message = refusal(write(content), **options)
    assert "table.csv" in message
    assert cause in message


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_blocks_may_end_anywhere(read, write, monkeypatch, form):
    monkeypatch.setattr(text_tables, "BLOCK_LETTERS", 110)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 0)
    result = read(write(SAVED_FORMS[form]))
    np.testing.assert_array_equal(result.values, VALUES)
    assert result.runs == [[(0, 0, 30)]]


def test_a_bad_cell_in_a_later_block_is_named_by_its_line(refusal, write, monkeypatch):
    monkeypatch.setattr(text_tables, "BLOCK_LETTERS", 110)
    content = CLEAN.replace("\n5.0,", "\n\n# a remark\n5.0,") + "15.0,1,oops\n"
    assert "line 34, column 'y'" in refusal(write(content))


def test_a_bad_column_can_be_left_out(read, write):
    assert read(write(CLEAN + "15.0,nan,1\n"), columns=("y",)).values[-1].tolist() == [1]


def test_an_archive_is_recognized_by_its_content(refusal, write, tmp_path):
    with tarfile.open(tmp_path / "data.gz", "w:gz") as archive:
        archive.add(write(CLEAN), "table.csv")
    assert "packed archive" in refusal(tmp_path / "data.gz")


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2"])
def test_arrays_in_any_layout(read, write, tmp_path, monkeypatch, dtype, order, packed):
    monkeypatch.setattr(array_tables, "BLOCK_CELLS", 1)
    array = np.random.default_rng(0).normal(0, 99, (700, 3)).astype(dtype, order=order)
    path = tmp_path / "array.npy"
    np.save(path, array)
    if packed:
        path = write(gzip.compress(path.read_bytes()), "array.npy.gz")
    values = read(path, stride=3).values
    np.testing.assert_array_equal(values, array[::3])
    assert values.dtype == (np.float32 if dtype == "f4" else np.float64)


def test_arrays_with_a_time_column(read, tmp_path):
    times = 0.1 * np.arange(30)
    np.save(tmp_path / "a.npy", np.column_stack([times, VALUES]))
    np.save(tmp_path / "b.npy", np.rec.fromarrays([times, *VALUES.T], names="time,x,y"))
    np.savez_compressed(tmp_path / "c.npz", X=VALUES, time=times, temperature=300)
    np.savez(tmp_path / "d.npz", t=times, x=VALUES[:, 0], y=VALUES[:, 1])
    for path in tmp_path.iterdir():
        result = read(path)
        np.testing.assert_array_equal(result.values, VALUES)
        assert result.survey.spacing == 0.1


def test_numbered_arrays_are_runs_and_named_ones_need_a_choice(read, refusal, tmp_path):
    np.savez(tmp_path / "runs.npz", VALUES[:15], VALUES[15:])
    assert read(tmp_path / "runs.npz", stride=2).runs == [[(0, 0, 8)], [(0, 8, 15)]]
    np.savez(tmp_path / "pairs.npz", X=VALUES, Y=2 * VALUES)
    assert "--columns" in refusal(tmp_path / "pairs.npz")
    np.testing.assert_array_equal(read(tmp_path / "pairs.npz", columns=("Y",)).values, 2 * VALUES)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (VALUES.T, "(features, frames)"),
        (np.zeros((5, 4, 3)), "shape (5, 4, 3)"),
        (np.zeros((0, 3)), "shape (0, 3)"),
        (np.array([VALUES, VALUES[1:]], dtype=object), "pickled"),
        (1j * VALUES, "real numbers"),
        (np.vstack([VALUES, [0, np.inf]]), "inf in row 31 of 'column 2'"),
    ],
)
def test_bad_arrays(refusal, tmp_path, array, cause):
    np.save(tmp_path / "array.npy", array)
    assert cause in refusal(tmp_path / "array.npy")


def test_a_wide_array_can_be_confirmed(read, tmp_path):
    np.save(tmp_path / "wide.npy", VALUES.T)
    assert read(tmp_path / "wide.npy", columns=("*",)).values.shape == (2, 30)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
@pytest.mark.parametrize("size", [20, 300])
def test_truncated_arrays(refusal, tmp_path, name, save, size):
    save(tmp_path / name, VALUES)
    os.truncate(tmp_path / name, size)
    assert "truncated" in refusal(tmp_path / name)


def test_a_real_colvar_file(read):
    path = shared("formats/COLVAR")
    result = read(path, columns=("phi", "psi"))
    np.testing.assert_array_equal(result.values, np.loadtxt(path)[:, 1:3])
    assert result.survey.periods == {0: 2 * math.pi, 1: 2 * math.pi}
    assert "bookkeeping: opes.bias" in result.notes
