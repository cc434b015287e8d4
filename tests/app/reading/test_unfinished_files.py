"""A file that is cut off anywhere, or grows, gives just its whole frames."""

import hashlib

import mdtraj
import numpy as np
import pytest

from engine_files import save
from peptides import boxed, peptide
from ranndy_app.inputs.feature_files import FeatureFiles
from ranndy_app.inputs.survey import survey
from ranndy_app.molecules.trajectories.opening import open_trajectory
from ranndy_app.options import Options
from ranndy_app.storage.store import Store

ROWS = np.random.default_rng(0).normal(0, 30, (40, 2))


def text(form, delimiter=" "):
    rows = (delimiter.join([str(k), *(form.format(v) for v in row)]) for k, row in enumerate(ROWS))
    return "\n".join([delimiter.join(["time", "x", "y"]), *rows, ""])


@pytest.mark.parametrize(
    ("form", "delimiter"), [("{:.5f}", " "), ("{:.6e}", "\t"), ("{:.3f}", ",")]
)
def test_a_table_cut_anywhere_in_its_last_row(read, write, form, delimiter):
    content = text(form, delimiter)
    whole, length = read(write(content)).values, len(content.splitlines()[-1])
    assert np.array_equal(read(write(content[:-1])).values, whole)
    for lost in range(2, length + 1):
        result = read(write(content[:-lost]))
        assert np.array_equal(result.values, whole[:-1]), lost
        assert "up to its last whole frame" in result.notes


def test_a_table_that_grows_is_read_as_it_was(write, tmp_path):
    content = text("{:.5f}")
    path = write(content[:-4])
    store = FeatureFiles(survey(Options((str(path),))), Store(tmp_path))
    write(content + "40 1.00000 2.00000\n41 oo")
    store.fill()
    assert np.load(store.paths[0]) == pytest.approx(ROWS[:-1], abs=1e-5)
    assert store.checksums()[str(path)] == hashlib.sha256(content[:-4].encode()).hexdigest()


@pytest.mark.parametrize(
    "kind", ["xtc", "trr", "dcd", "nc", "gro", "pdb", "xyz", "lammpstrj", "mdcrd"]
)
def test_a_trajectory_cut_anywhere_in_its_last_frame(kind, tmp_path):
    run = boxed(peptide(3, n_frames=5), (9, 9, 9))
    path = save(run, tmp_path / f"run.{kind}")
    content, top = path.read_bytes(), save(run[0], tmp_path / "top.pdb")
    start = len(save(run[:4], tmp_path / f"less.{kind}").read_bytes())
    topology, counts = mdtraj.load_topology(top), set()
    for size in {
        *range(start, len(content), 13),
        *range(start, start + 100, 3),
        *range(len(content) - 40, len(content)),
    }:
        path.write_bytes(content[:size])
        with open_trajectory(str(path), topology, str(top)) as reader:
            frames = reader.read(range(reader.n_frames), np.arange(run.n_atoms))
            assert frames.xyz == pytest.approx(run.xyz[: reader.n_frames], abs=2e-3), size
            assert frames.boxes is None or np.allclose(frames.boxes, 9 * np.eye(3), atol=1e-3), size
            counts.add((reader.n_frames, reader.unfinished))
    assert (4, True) in counts
    assert {count for count, _ in counts} <= {4, 5}
