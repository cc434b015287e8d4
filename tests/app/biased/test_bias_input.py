"""Each frame gets its own bias, or the input is refused."""

import mdtraj
import numpy as np
import pytest

from ranndy import InputError
from ranndy_app.biased.reading import read_bias
from ranndy_app.inputs.survey import survey
from ranndy_app.options import Options

N = 200
NOISE = np.random.default_rng(0).normal(size=N)


def energies(paths, files, **request):
    options = Options.of({"files": paths, "bias": "V", "kT": 1, "bias_file": files} | request)
    return read_bias(survey(options), options)


@pytest.fixture
def trajectory(tmp_path):
    """Five atoms in a row. Gives the file, and what else a request needs."""

    def write(name, times):
        topology = mdtraj.Topology()
        chain = topology.add_chain()
        for _ in range(5):
            topology.add_atom("CA", mdtraj.element.carbon, topology.add_residue("ALA", chain))
        xyz = np.random.default_rng(0).normal(0, 0.02, (len(times), 5, 3))
        frames = mdtraj.Trajectory(xyz + np.outer(range(5), [0.38, 0, 0]), topology, times)
        frames[0].save(tmp_path / "top.pdb")
        frames.save(tmp_path / name)
        return tmp_path / name, {"topology": str(tmp_path / "top.pdb"), "features": "distances"}

    return write


@pytest.mark.parametrize("stride", [1, 3])
def test_a_finer_bias_file_is_matched_by_time(stride, trajectory, colvar):
    times, rows = 1e4 + 0.6 * np.arange(1, N + 1), 1e4 + 0.2 * np.arange(3 * N + 1)
    path, request = trajectory("run.xtc", times)
    found = energies([path], [colvar("B", time=rows, V=rows)], stride=stride, **request)
    assert found.energies == pytest.approx(times[::stride], abs=1e-4)
    assert found.warnings == []


def test_a_coarser_bias_file_weighs_the_frames_that_it_has(trajectory, colvar):
    path, request = trajectory("run.xtc", 2.0 * np.arange(1, N + 1))
    rows = np.arange(0, 2 * N + 1, 4)
    found = energies([path], [colvar("B", time=rows, V=rows)], **request)
    assert found.energies[1::2] == pytest.approx(rows[1:])
    assert np.isnan(found.energies[::2]).all()
    assert found.spacing == 2


@pytest.mark.parametrize("first", [0, 1])
def test_frames_without_times_end_with_the_bias_file(first, trajectory, colvar):
    path, request = trajectory("run.dcd", np.arange(N))
    rows = np.arange(2 * (N - 1 + first) + 1)
    file = colvar("B", time=rows, V=rows)
    found = energies([path], [file], dt="2ps", **request)
    assert found.energies == pytest.approx(2 * (first + np.arange(N)))
    assert energies([path], [file], **request).energies == pytest.approx(found.energies)
    with pytest.raises(InputError, match="one row per frame"):
        energies([path], [colvar("C", V=np.arange(N + 7))], **request)


def test_after_a_restart_the_later_rows_count(colvar):
    rows = np.r_[0:120, 100:N]
    file = colvar("B", time=rows, V=np.where(np.arange(len(rows)) < 120, -1, 1))
    found = energies([colvar("run", x=NOISE)], [file])
    assert found.energies.tolist() == [-1] * 100 + [1] * 100


@pytest.mark.parametrize("clocks", ["both restart", "the frames' runs on", "the rows' runs on"])
def test_clocks_that_start_anew_are_matched_piece_by_piece(clocks, colvar):
    anew, on = np.r_[0 : N + 1, 0 : N + 1], np.r_[0 : N + 1, N : 2 * N + 1]
    frames = np.r_[2 : N + 1 : 2, 2 : N + 1 : 2] + (clocks == "the frames' runs on") * N * (
        np.arange(N) >= N / 2
    )
    file = colvar("B", time=on if clocks == "the rows' runs on" else anew, V=on)
    found = energies([colvar("run", time=frames, x=NOISE)], [file])
    assert found.energies.tolist() == list(range(2, 2 * N + 1, 2))


def test_one_row_per_frame_beats_times_that_agree_by_accident(colvar):
    file = colvar("B", time=np.arange(N) / 2, V=np.arange(N))
    assert energies([colvar("run", x=NOISE)], [file]).energies.tolist() == list(range(N))


def test_twelve_walkers_are_paired_by_number_however_a_shell_sorts_them(colvar):
    paths = [colvar(f"md{k}.dat", x=NOISE + k) for k in (10, 11, 12, *range(1, 10))]
    files = sorted(colvar(f"COLVAR.{k}", V=0 * NOISE + k) for k in range(12))
    assert energies(paths, files).energies[::N].tolist() == list(range(12))


def read(path, **options):
    options = Options.of({"files": path} | options)
    return read_bias(survey(options), options)


def test_the_unit_is_the_files_own_or_asked_for(tmp_path):
    def table(name, header):
        np.savetxt(tmp_path / name, np.c_[range(N), NOISE, NOISE**2], header=header)
        return tmp_path / name

    stated = table("log", "Energies are in kcal/mol\nstep x V")
    assert read(stated, bias="V", temperature=300).energies == pytest.approx(
        NOISE**2 / 0.59616, 1e-4
    )
    with pytest.raises(InputError, match="says that its energies are in kcal/mol"):
        read(stated, bias="V", temperature=300, energy_unit="kJ/mol")
    with pytest.raises(InputError, match="Give --energy-unit"):
        read(table("plain", "step x V"), bias="V", temperature=300)
    with pytest.raises(InputError, match="Give --energy-unit"):
        read(table("a.colvars.traj", "step x E_opes"), bias="E_opes", temperature=300)


def test_a_bias_is_known_by_its_components(colvar):
    rising = np.linspace(0, 5, N)
    hills = colvar(
        "A", x=NOISE, opes_bias=NOISE**2 + rising, opes_rct=rising, opes_zeta=NOISE[::-1]
    )
    assert read(hills, bias="opes.bias", kT=1).energies == pytest.approx(NOISE**2, abs=1e-5)
    assert survey(Options((hills,))).labels == ["x"]
    opes = colvar("B", x=NOISE, m_bias=NOISE**2, m_rct=rising, m_zed=rising)
    assert read(opes, bias="m.bias", kT=1).energies == pytest.approx(NOISE**2, abs=1e-5)
    with pytest.raises(InputError, match=r"m\.rct is no bias.*m\.bias"):
        read(opes, bias="m.rct", kT=1)


def test_bias_files_follow_the_order_in_which_the_runs_are_given(colvar):
    paths = [colvar(name, x=NOISE + number) for number, name in enumerate(("b", "a"))]
    files = [colvar(f"bias{number}", V=0 * NOISE + number) for number in range(2)]
    assert energies(paths, files).energies.tolist() == [1] * N + [0] * N


def test_pieces_share_one_bias_file(colvar):
    paths = [colvar(f"part{i}", time=i * N + np.arange(N), x=NOISE + i) for i in range(2)]
    found = energies(paths, [colvar("B", V=np.arange(2 * N))], pieces=True)
    assert found.energies.tolist() == list(range(2 * N))
    assert found.starts.tolist() == [0, 2 * N]


@pytest.mark.parametrize("rows", [np.arange(N + 3) + 0.5, np.arange(N + 3) / 1000, np.arange(99)])
def test_times_that_do_not_match_are_refused(rows, colvar):
    with pytest.raises(InputError, match="times do not match"):
        energies([colvar("run", x=NOISE)], [colvar("B", time=rows, V=rows)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": "o.bias"}, "--temperature"),
        ({"bias": "o.bias", "kT": 1, "temperature": 300}, "once"),
        ({"bias": "o.bias", "temperature": -3}, "positive"),
        ({"bias": "o.bias", "temperature": 300, "energy_unit": "erg"}, "kcal/mol"),
        ({"bias": "opes", "kT": 1}, r"no column.*Choose --bias from: o\.bias"),
        ({"bias": "o.bias,o.bias", "kT": 1}, "twice"),
        ({"bias": "o.bias", "kT": 1, "bias_file": "nowhere"}, "not a file"),
        ({"temperature": 300}, "--bias"),
        ({"bias": "o.bias", "weights": "x", "kT": 1}, "Give one of them"),
        ({"weights": "x"}, "Say which with --weight-scale"),
        ({"weights": "x", "weight_scale": "linear"}, "negative.*--weight-scale log"),
        ({"weight_scale": "log"}, "Give both"),
        ({"stride": 10**30}, "the limit is"),
        ({"lag": "1e300"}, "the limit is"),
        ({"seed": 2**64}, "the limit is"),
        ({"windows": "nowhere", "kT": 1}, "not a file"),
    ],
)
def test_bad_options_are_refused_before_anything_is_read(options, message, colvar):
    with pytest.raises(InputError, match=message):
        read(colvar("COLVAR", x=NOISE, o_bias=NOISE**2), **options)


def test_a_trajectory_needs_one_bias_file(trajectory, colvar):
    path, request = trajectory("run.xtc", np.arange(N))
    with pytest.raises(InputError, match="--bias-file"):
        energies([path], None, **request)
    with pytest.raises(InputError, match="one file for each run"):
        energies([path], [colvar(name, V=NOISE) for name in "AB"], **request)


def test_a_bias_that_is_no_number_is_refused(colvar):
    with pytest.raises(InputError, match=r"(?i)nan"):
        energies([colvar("run", x=NOISE, V=np.r_[NOISE[1:], np.nan][::-1])], None, columns=("x",))
