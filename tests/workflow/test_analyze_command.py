import hashlib
import os
import signal
import subprocess
import sys
import time

import mdtraj
import numpy as np
import pytest

import ranndy
from command_line import RANNDY, refusal, run, run_here, summary
from processes import blurred, markov_chain
from ranndy_app.cli import main
from ranndy_app.storage.folders import Content, claim
from shared_data import shared

HOSTILE = "<script>alert(1)</script>$_{x"
FRAMES = blurred(markov_chain([[0.98, 0.02], [0.02, 0.98]], 6000))


def analyze(*arguments, **options):
    return run_here("analyze", *arguments, **options)


def test_the_slowest_mode_of_alanine_dipeptide_is_the_psi_flip(tmp_path):
    folder = shared("alanine-dipeptide")
    files, top = sorted(folder.glob("*.dcd"))[:2], folder / "ala2.pdb"
    timing = ("--lag", "10ps", "--dt", "1ps", "--stride", 2)
    analyze(*files, "--top", top, "--features", "distances", *timing, "--out", tmp_path)
    found = summary(tmp_path)
    assert found["eigenvalues"][1] == pytest.approx(0.95, abs=0.02)
    assert found["plain_timescales"][0] == pytest.approx(-10 / np.log(found["eigenvalues"][1]))
    assert found["timescale_intervals"][0][0] < 238 < found["timescale_intervals"][0][1]
    described = [
        found[key] for key in ("time_unit", "lag_frames", "n_frames", "n_runs", "n_features")
    ]
    assert described == ["ps", 5, 10_000, 2, 45]
    psi = mdtraj.compute_psi(mdtraj.load(files[1], top=top, stride=2))[1][:, 0]
    mode = np.load(tmp_path / "projections" / "trajectory-1.npy")[:, 1]
    assert abs(np.corrcoef(mode, np.cos(psi + 0.4) > 0)[0, 1]) > 0.95
    typical = [
        mdtraj.compute_psi(mdtraj.load(tmp_path / pdb))[1][0, 0] for pdb in found["structures"]
    ]
    assert np.cos(typical[0] - typical[1]) < -0.5


def test_pieces_with_odd_names_survive_a_kill_and_a_new_file(tmp_path):
    folder = tmp_path / 'it\'s a "run" {0} é $(touch x)'
    out, files = folder / "out {a} 'b'", [folder / f"={{x}} {n}.csv" for n in (9, 10, 11)]
    folder.mkdir()
    for file, piece in zip(files, np.split(FRAMES, 3), strict=True):
        np.savetxt(file, piece, delimiter=",", header=f"{HOSTILE},b", comments="")
    options = ("--pieces", "--lag", 3, "--out", out)
    command = list(map(str, (*RANNDY, "analyze", *files[:2], *options)))
    process = subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL)
    while not any(out.glob("data/*/features/*.sha256")):
        assert process.poll() is None
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    run(*command)
    assert summary(out)["n_frames"] == 4000

    stamps = {path: path.stat().st_mtime_ns for path in out.glob("data/*/features/*.npy")}
    (out / "projections" / "mine.txt").write_text("keep")
    analyze(*reversed(files), *options)
    assert len(stamps) == 2
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert (out / "projections" / "mine.txt").read_text() == "keep"

    found, single_pass = (
        summary(out),
        ranndy.Koopman(lag=3, n_components=6, random_state=0).fit(FRAMES),
    )
    assert (found["n_runs"], found["n_states"], found["verdict"]) == (1, 2, [])
    assert found["eigenvalues"] == pytest.approx(single_pass.eigenvalues_, abs=1e-5)
    assert np.allclose(found["eigenvalue_intervals"], single_pass.eigenvalue_intervals(), atol=1e-4)
    assert ranndy.load(out / "model.npz").eigenvalues_.tolist() == found["eigenvalues"]
    assert (
        found["provenance"]["sha256"][str(files[0])]
        == hashlib.sha256(files[0].read_bytes()).hexdigest()
    )
    page = (out / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "consecutive pieces" in page


def test_cores_change_no_number(tmp_path):
    np.save(tmp_path / "run.npy", FRAMES)
    run(*RANNDY, "analyze", tmp_path / "run.npy", "--cores", 1, "--out", tmp_path / "out")
    assert summary(tmp_path / "out") == ranndy.analyze(tmp_path / "run.npy", cores=2).summary


def test_white_noise_with_no_options_reports_no_slow_process(tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(2000, 4)))
    done = analyze(tmp_path / "noise.npy", "--out", tmp_path / "out")
    assert "No slow process was found" in done.stdout
    assert "No slow process was found" in (tmp_path / "out" / "report.html").read_text()


def test_a_period_is_printed(tmp_path):
    wave = np.sin(np.arange(1000) * 2 * np.pi / 25) + np.random.default_rng(0).normal(0, 0.1, 1000)
    np.save(tmp_path / "wave.npy", wave)
    assert (
        "a period of 25 frames" in analyze(tmp_path / "wave.npy", "--out", tmp_path / "out").stdout
    )


@pytest.mark.parametrize(
    ("array", "arguments", "message"),
    [
        (FRAMES, ["--lag", "9000"], "shorter --lag"),
        (FRAMES, ["--lag", "10ns"], "Give it with --dt"),
        (FRAMES, ["--lag", "soon"], "--lag 'soon' is neither"),
        (FRAMES, ["--lag", "3", "--stride", "2"], "no multiple of the stride"),
        (FRAMES, ["--periodic", "phi"], "COLUMN=PERIOD"),
        (FRAMES, ["missing.npy"], "does not exist"),
        (FRAMES.T, [], "Save its transpose"),
        (np.vstack([FRAMES, [np.inf, 0]]), [], "holds inf"),
    ],
)
def test_bad_input_ends_in_one_line(array, arguments, message, tmp_path):
    np.save(tmp_path / "run.npy", array)
    assert message in refusal(
        analyze("run.npy", *arguments, "--out", "out", cwd=tmp_path, check=False)
    )


def test_other_peoples_files_and_busy_folders_are_left_alone(tmp_path):
    np.save(tmp_path / "run.npy", FRAMES)
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "report.html").write_text("mine")
    claim(tmp_path / "busy", Content.ANALYSIS)
    for out, message in (("results", "did not write"), ("busy", "Another run"), (".", "is inside")):
        assert message in refusal(analyze("run.npy", "--out", out, cwd=tmp_path, check=False))
    another = run(*RANNDY, "analyze", "run.npy", "--out", "busy", cwd=tmp_path, check=False)
    assert "Another run" in refusal(another)
    done = run(
        *RANNDY,
        "paper",
        "--configfile",
        "smoke.yaml",
        "--config",
        "results=results",
        cwd=tmp_path,
        check=False,
    )
    assert done.returncode != 0
    assert "did not write" in done.stderr
    assert [path.read_text() for path in (tmp_path / "results").iterdir()] == ["mine"]


def test_a_local_command_never_imports_snakemake(tmp_path):
    np.save(tmp_path / "run.npy", FRAMES)
    without = "import sys; sys.modules['snakemake'] = None; from ranndy_app.cli import main"
    command = (sys.executable, "-c", f"{without}; sys.exit(main())")
    run(*command, "analyze", "run.npy", "--out", "out", cwd=tmp_path)
    assert summary(tmp_path / "out")["n_states"] == 2


def test_another_number_of_states_redoes_only_the_states(tmp_path):
    chain = [[0.96, 0.035, 0.005], [0.035, 0.96, 0.005], [0.005, 0.005, 0.99]]
    np.save(tmp_path / "run.npy", blurred(markov_chain(chain, 6000)))

    def analyzed(out, *options):
        words = ("analyze", tmp_path / "run.npy", "--out", tmp_path / out, *options)
        assert main(list(map(str, words))) == 0
        kept = (tmp_path / out / "data" / "input" / "kept").iterdir()
        return summary(tmp_path / out), {path.name: path.stat().st_mtime_ns for path in kept}

    (three, before), (two, after) = analyzed("out"), analyzed("out", "--states", 2)
    assert (three["n_states"], two["n_states"]) == (3, 2)
    assert {name.split(".")[0] for name in before} == {"model-6", "pilots", "survey"}
    assert after == before
    assert two == analyzed("fresh", "--states", 2)[0]
    assert not set(analyzed("out", "--seed", 1)[1]) & set(before)
