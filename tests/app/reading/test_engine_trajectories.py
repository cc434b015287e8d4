"""Boxes, units and clocks as engines write them, judged by the contacts of the unwrapped truth."""

import fcntl
import gzip
import os
import re
import subprocess
import sys

import mdtraj
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import engine_files as files
from engine_files import save, wrapped
from peptides import boxed, broken, peptide
from ranndy.errors import InputError

OCTAHEDRON = (109.4712206,) * 3
STEPS = 100 * np.arange(12)


@pytest.fixture
def run():
    trajectory = peptide(7, n_frames=12)
    trajectory.time = 10.0 * np.arange(12)
    return trajectory


@pytest.fixture
def check(read, run, top):
    def compare(path, truth=run, atol=1e-4, top=top, **options):
        result = read(path, top=top, features="contacts", **options)
        expected = mdtraj.compute_contacts(truth, periodic=False)[0]
        np.testing.assert_allclose(result.values, expected, atol=atol, rtol=0)
        assert "DCD header" in result.warnings or result.warnings == ""
        return result

    return compare


def cells_of(run, angles=(90, 90, 90)):
    return boxed(run, (2.6, 2.8, 3.0), angles).unitcell_vectors.astype(float)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("angles", "version"),
    [(OCTAHEDRON, 41), (OCTAHEDRON, 24), ((90, 89, 90), 36), ((60, 60, 90), 45)],
)
def test_a_charmm_shape_matrix(check, tmp_path, run, angles, version, order):
    cells = cells_of(run, angles)
    xyz = wrapped(run.xyz, cells)
    check(files.write_charmm(tmp_path / "run.dcd", xyz, cells, version=version, order=order))


@pytest.mark.parametrize("skew", [None, 0.5, 60], ids=["no cell", "cosine", "degrees"])
def test_a_dcd_with_fixed_atoms(check, tmp_path, run, skew):
    run.xyz[:, :2] = run.xyz[0, :2]
    right = 90 if skew == 60 else 0
    xyz = run.xyz if skew is None else wrapped(run.xyz, cells_of(run, (90, 90, 60)))
    cells = None if skew is None else [(26, skew, 28, right, right, 30)] * len(run)
    path = files.write_dcd(tmp_path / "run.dcd", xyz, cells, fixed=[0, 1])
    check(path)
    check(path, run[::5], stride=5)
    os.truncate(path, path.stat().st_size - 8)
    check(path, run[:-1])


@pytest.mark.parametrize("kind", ["xtc", "trr", "dcd", "nc", "h5", "gro", "pdb"])
def test_a_placeholder_box_is_no_box(check, tmp_path, run, kind):
    check(save(boxed(run, (0.1, 0.1, 0.1)), tmp_path / f"run.{kind}"), atol=2e-3)


@pytest.mark.parametrize("kind", ["xtc", "dcd", "nc"])
def test_a_slab_is_periodic_in_two_directions(check, tmp_path, run, kind):
    cells = cells_of(run, (90, 90, 70))
    xyz = wrapped(run.xyz, cells, (True, True, False)).astype(np.float32)
    path, lengths = tmp_path / f"run.{kind}", np.tile([26.0, 28, 0], (len(run), 1))
    with mdtraj.open(str(path), "w") as file:
        if kind == "xtc":
            file.write(xyz, run.time, box=np.float32(cells * [[1], [1], [0]]))
        else:
            file.write(10 * xyz, cell_lengths=lengths, cell_angles=0 * lengths + (90, 90, 70))
    check(path, atol=2e-3)


@pytest.mark.parametrize(
    ("columns", "angles", "options"),
    [
        ("id type xs ys zs", (90, 90, 90), {}),
        ("id type xs ys zs", (100, 70, 110), {"first_id": 501}),
        ("xsu ysu zsu id", (80, 110, 70), {}),
        ("x y z", (100, 70, 110), {"units": "metal"}),
        ("id xu yu zu", (90, 90, 90), {"units": "nano", "per_nm": 1}),
        ("id type x y z", (100, 70, 110), {"general": True}),
        ("id type xs ys zs", (100, 70, 110), {"general": True}),
    ],
)
def test_lammps_dumps(check, tmp_path, run, columns, angles, options):
    cells = cells_of(run, angles)
    turn = Rotation.random(rng=1).as_matrix() if "general" in options else np.eye(3)
    xyz, path = wrapped(run.xyz, cells) @ turn, tmp_path / "run.lammpstrj"
    result = check(files.write_dump(path, xyz, cells @ turn, STEPS, columns=columns, **options))
    assert ("taken to be in Angstrom" in result.notes) == ("units" not in options)
    assert result.survey.time_unit == "frames"


@pytest.mark.parametrize(("bounds", "apart"), [("pp pp pp", 1), ("ss pp pp", 9), ("fm ff ss", 9)])
def test_only_periodic_boundaries_have_images(read, tmp_path, bounds, apart):
    pair = peptide(1, 1, n_frames=12, atoms=["CA"])
    pair.xyz[:] = [[0.5, 1, 1], [9.5, 1, 1]]
    cells = np.tile(10 * np.eye(3), (12, 1, 1))
    path = files.write_dump(tmp_path / "run.dump", pair.xyz, cells, STEPS, bounds=bounds)
    values = read(path, top=save(pair[0], tmp_path / "top.pdb"), features="distances").values
    np.testing.assert_allclose(values, apart, atol=1e-5)


@pytest.mark.parametrize(
    ("units", "spacing", "unit"),
    [("real", 0.2, "ps"), ("metal", 200, "ps"), ("lj", 200, "time units")],
)
def test_a_dump_with_times(check, tmp_path, run, units, spacing, unit):
    path = tmp_path / "run.atom"
    files.write_dump(path, run.xyz, cells_of(run), STEPS, units=units, times=2.0 * STEPS)
    found = check(path).survey
    assert (found.spacing, found.time_unit) == (spacing, unit)


def test_the_steps_of_a_dump_are_its_clock(read, tmp_path, run, top):
    frames, cells = [0, 1, 2, 3, 3, 4, 5, 6, 9, 10, 11], cells_of(run)
    first = files.write_dump(tmp_path / "a.dump", run.xyz[frames], cells[frames], STEPS[frames])
    result = read(first, top=top, dt="2ps")
    assert result.runs == [[(0, 0, 7)], [(0, 7, 10)]]
    assert "from 600 to 900" in result.warnings
    second = files.write_dump(tmp_path / "b.dump", run.xyz, cells, 5 * STEPS)
    assert "a common one of 500 steps" in read(first, second, top=top).warnings


@pytest.mark.parametrize(
    ("kind", "time_unit", "spacing", "unit"),
    [
        ("coordinates", "femtosecond", 0.01, "ps"),
        ("unwrapped_coordinates", "nanosecond", 10_000, "ps"),
        ("scaled_coordinates", "lj", 10, "time units"),
    ],
)
def test_lammps_netcdf(check, tmp_path, run, kind, time_unit, spacing, unit):
    stored = broken(boxed(run, (2.6, 2.8, 3), (80, 100, 70)))
    path = files.write_netcdf(tmp_path / "run.nc", stored, kind=kind, time_unit=time_unit)
    found = check(path).survey
    assert (found.spacing, found.time_unit) == (spacing, unit)


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_netcdf_that_lacks_a_single_byte(check, tmp_path, run, form):
    path = files.write_netcdf(tmp_path / "run.nc", boxed(run, (9, 9, 9)), form=form)
    check(path)
    os.truncate(path, path.stat().st_size - 1)
    check(path, run[:-1])


def test_each_pdb_model_has_its_own_box_and_time(check, tmp_path, run):
    stored = boxed(run, (2.6, 2.8, 3), (80, 100, 70))
    stored.unitcell_lengths += 0.1 * np.arange(len(run))[:, None]
    assert (
        check(files.write_models(tmp_path / "a.pdb", broken(stored)), atol=1e-3).survey.spacing
        == 10
    )


def test_only_the_first_location_of_a_pdb_atom_counts(check, tmp_path, run):
    path = save(run, tmp_path / "run.pdb")
    atom = re.compile(r"^(ATOM.{8} CB ) (.{13}).{8}(.*\n)", re.MULTILINE)
    text = atom.sub(
        lambda m: f"{m[0][:16]}A{m[0][17:]}{m[1]}B{m[2]}  99.000{m[3]}", path.read_text()
    )
    path.write_text(text)
    assert text.count("99.000") >= 7 * len(run)
    check(path, atol=1e-3, top=None)


@pytest.mark.parametrize("source", ["pdb", "gro", "prmtop", "six numbers"])
def test_an_octahedron_in_mdcrd(check, tmp_path, run, top, source):
    stored = broken(boxed(run, (3, 3, 3), OCTAHEDRON))
    cell = (30, 30, 30, *OCTAHEDRON)[: 6 if source == "six numbers" else 3]
    if source == "prmtop":
        top = files.write_prmtop(tmp_path / "top.prmtop", run.topology, box=(OCTAHEDRON[0], *cell))
    elif source != "six numbers":
        top = save(stored[0], tmp_path / f"boxed.{source}")
    check(files.write_mdcrd(tmp_path / "run.mdcrd", stored.xyz, [cell] * 12), top=top, atol=1e-3)


@pytest.mark.parametrize("lattice", ["turned", "left-handed", "slab"])
def test_the_lattice_of_an_extended_xyz(check, read, tmp_path, run, top, lattice):
    cells, turn = cells_of(run, (80, 100, 70)), Rotation.random(rng=2).as_matrix()
    xyz = wrapped(run.xyz, cells, (True, lattice != "slab", True)) @ turn
    edges = {"turned": cells, "left-handed": cells[:, ::-1], "slab": cells * [[1], [0], [1]]}
    flags = "T F T" if lattice == "slab" else "T T T"
    path = files.write_extended_xyz(tmp_path / "run.xyz", xyz, edges[lattice] @ turn, flags)
    check(path)
    plain = save(run, tmp_path / "run.trr")
    torsions = [read(file, top=top, features="torsions").values for file in (path, plain)]
    np.testing.assert_allclose(*torsions, atol=1e-3)


@pytest.mark.parametrize(
    ("title", "spacing"),
    [(b"run t= %d", 10), (b"dt=2fs t= %.1f step= 1", 10), (b"caf\xe9, dt=2fs, frame %d", None)],
)
def test_the_titles_of_a_gro_trajectory(check, tmp_path, run, title, spacing):
    path = save(broken(boxed(run, (2.6, 2.8, 3), (80, 100, 70))), tmp_path / "run.gro")
    lines = path.read_bytes().splitlines()
    lines[:: run.n_atoms + 3] = [title % (time - 30) for time in run.time]
    packed = tmp_path / "run.gro.gz"
    packed.write_bytes(gzip.compress(b"\r\n".join(lines) + b"\r\n\r\n"))
    assert check(packed, atol=2e-3).survey.spacing == spacing


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("nc", "prod.mdcrd"),
        ("nc", "prod.crd"),
        ("nc", "prod.trj"),
        ("xtc", "traj.trr"),
        ("dcd", "traj"),
        ("lammpstrj", "dump.melt"),
        ("lammpstrj", "dump.txt"),
        ("lammpstrj", "dump.lammpstrj.gz"),
    ],
)
def test_the_content_tells_the_format(check, tmp_path, run, kind, name):
    content = save(boxed(run, (9, 9, 9)), tmp_path / f"run.{kind}").read_bytes()
    (tmp_path / f"run.{kind}").unlink()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    check(tmp_path / name, atol=2e-3)
    check(tmp_path, atol=2e-3, top=None)


@pytest.mark.parametrize("kind", ["rst7", "ncrst"])
def test_an_amber_restart_is_one_frame(check, tmp_path, run, kind):
    check(save(boxed(run[0], (9, 9, 9)), tmp_path / f"run.{kind}"), run[0])


def test_slow_imports_wait_for_the_formats_that_need_them(tmp_path, run, top):
    save(run, tmp_path / "a.xtc"), save(run, tmp_path / "b.dcd")
    code = (
        "import sys; from ranndy_app.reading.discovery import Options;"
        "from ranndy_app.inputs.survey import survey;"
        "print(survey(Options(('a.xtc', 'b.dcd'), 'top.pdb', dt='1ps')).n_frames,"
        "*{'MDAnalysis', 'netCDF4'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert output == "[12, 12]\n"


def test_hdf5_opens_where_it_cannot_be_locked(tmp_path, run):
    path = save(run, tmp_path / "run.h5")
    code = (
        "import sys; from ranndy_app.reading.discovery import Options;"
        "from ranndy_app.inputs.survey import survey;"
        "print(survey(Options((sys.argv[1],))).n_frames)"
    )
    with path.open("rb") as handle:
        fcntl.flock(handle, fcntl.LOCK_EX)  # HDF5's own call now fails, as without locks
        assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "[12]\n"


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_gromacs_parts_are_one_run_without_their_repeats(check, tmp_path, run, stride):
    parts = {"": [0, 1, 2, 2, 3, 4], ".part0002": [4], ".part0003": range(4, 12)}
    for part, frames in parts.items():
        save(run[list(frames)], tmp_path / f"md{part}.xtc")
    result = check(tmp_path, run[::stride], atol=2e-3, stride=stride)
    assert (len(result.runs), result.survey.spacing) == (1, 10)
    assert "3 frames, the first in md.xtc" in result.notes
    assert result.survey.frames_key(0)["repeats"] == [3]


def test_a_repeated_frame_is_dropped_without_times_too(check, tmp_path, run):
    save(run[:5], tmp_path / "a.dcd"), save(run[4:], tmp_path / "b.dcd")
    assert check(tmp_path, pieces=True).runs == [[(0, 0, 5), (1, 0, 7)]]


def test_a_gap_that_the_stride_would_hide_is_cut(read, tmp_path, run, top):
    run.time = np.array([0, 1, 2, 3, 4, 5, 6, 8, 7, 9, 10, 11]) + 100.0
    assert len(read(save(run, tmp_path / "run.xtc"), top=top, stride=3).runs) == 2


def test_stamps_that_writers_make_up_only_count_frames(read, tmp_path, run, top):
    run.time = np.arange(12.0)
    path = save(run, tmp_path / "run.xtc")
    counted = read(path, top=top)
    assert (counted.survey.time_unit, "--dt 1ps" in counted.notes) == ("frames", True)
    given = read(path, top=top, dt="5ps")
    assert (given.survey.spacing, given.warnings) == (5, "")
    with mdtraj.open(str(path), "w") as file:
        file.write(run.xyz, run.time, step=500 * np.arange(12))
    assert read(path, top=top).survey.time_unit == "ps"


@pytest.mark.parametrize("damage", [bytes(2000), b"shift"], ids=["zeros", "inserted bytes"])
def test_a_dcd_that_is_damaged_within_is_refused(check, tmp_path, run, damage):
    path = save(run, tmp_path / "run.dcd")
    content = path.read_bytes()
    start = len(content) // 2
    path.write_bytes(content[:start] + damage + content[start + damage.count(0) :])
    with pytest.raises(InputError, match="overwritten or out of place"):
        check(path)


def test_an_xtc_that_is_replaced_is_read_anew(check, tmp_path, run):
    check(save(run[:5], tmp_path / "run.xtc"), run[:5], atol=2e-3)
    check(save(run, tmp_path / "run.xtc"), atol=2e-3)
