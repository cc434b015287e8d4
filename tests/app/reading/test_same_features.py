"""However two molecules are stored, their features are those of the true coordinates."""

import mdtraj
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import engine_files as files
from peptides import boxed, ideal

N_FRAMES, LENGTHS = 24, (5, 4)
SHAPES = [
    (90, 90, 90),
    (60, 60, 90),
    (109.4712206,) * 3,
    (70.5288, 109.4712, 70.5288),
    (90, 89, 90),
]


def steps(run):
    return np.rint(50 * run.time).astype(int)


WRITERS = {
    **dict.fromkeys(["xtc", "trr", "dcd", "nc", "h5", "gro"], lambda p, run: files.save(run, p)),
    "pdb": files.write_models,
    "charmm.dcd": lambda p, run: files.write_charmm(p, run.xyz, run.unitcell_vectors),
    "scaled.nc": lambda p, run: files.write_netcdf(p, run, kind="scaled_coordinates"),
    "dump": lambda p, run: files.write_dump(p, run.xyz, run.unitcell_vectors, steps(run)),
    "xyz": lambda p, run: files.write_extended_xyz(p, run.xyz, run.unitcell_vectors),
    "mdcrd": lambda p, run: files.write_mdcrd(
        p, run.xyz, np.hstack([10 * run.unitcell_lengths, run.unitcell_angles])
    ),
}


def tumbling_complex(rng):
    first, second = map(ideal, LENGTHS)
    second.xyz += [0.2, 0.3, 0.9]
    pair = first.stack(second)
    xyz = pair.xyz + rng.normal(0, 0.005, (N_FRAMES, pair.n_atoms, 3))
    xyz[:, first.n_atoms :] += rng.normal(0, 0.1, (N_FRAMES, 1, 3))
    turned = xyz @ Rotation.random(N_FRAMES, rng=rng).as_matrix()
    return pair, mdtraj.Trajectory(turned, pair.topology, time=2.0 * np.arange(N_FRAMES))


def stored(truth, rng):
    """In a box that breathes, shifted, and wrapped in some way."""
    run = boxed(truth, (5, 5, 5), SHAPES[rng.integers(len(SHAPES))])
    run.unitcell_lengths *= rng.uniform(0.97, 1.03, (N_FRAMES, 1))
    cells, xyz = run.unitcell_vectors, run.xyz + rng.uniform(-8, 8, (N_FRAMES, 1, 3))
    atoms = list(run.topology.atoms)
    leaders = [
        [atom.index for atom in atoms],
        [atom.residue.atom(0).index for atom in atoms],
        [atom.residue.chain.atom(0).index for atom in atoms],
        [0] * len(atoms),
    ][rng.integers(4)]
    run.xyz = xyz + (files.wrapped(xyz, cells) - xyz)[:, leaders]
    return run


def renumbered(pair, rng):
    count = sum(LENGTHS)
    numbers = [
        np.r_[: LENGTHS[0], : LENGTHS[1]] + 1,
        np.arange(count) + rng.integers(1, 900),
        np.cumsum(rng.integers(1, 9, count)),
        (np.arange(count) + 9997) % 10_000,
    ][rng.integers(4)]
    for residue, number in zip(pair.topology.residues, numbers, strict=True):
        residue.resSeq = int(number)
    return boxed(pair, (9, 9, 9))


@pytest.mark.parametrize("seed", range(4 * len(WRITERS)))
def test_formats_boxes_wrappings_numberings_and_pieces(read, tmp_path, seed):
    rng, kind = np.random.default_rng(seed), list(WRITERS)[seed % len(WRITERS)]
    pair, truth = tumbling_complex(rng)
    run = stored(truth, rng)
    top = files.save(renumbered(pair, rng), tmp_path / f"top.{rng.choice(['pdb', 'gro'])}")
    ends = [0, *np.sort(rng.choice(range(2, N_FRAMES - 1, 2), rng.integers(4), False)), N_FRAMES]
    pieces = [tmp_path / f"piece{number}.{kind}" for number in range(len(ends) - 1)]
    for path, start, stop in zip(pieces, ends, ends[1:], strict=False):
        WRITERS[kind](path, run[max(0, start - rng.integers(2)) : stop])  # may repeat a frame
    stride = int(rng.integers(1, 4))

    result = read(*pieces, top=top, features="contacts", pieces=True, stride=stride, dt="2ps")

    first, second = np.triu_indices(sum(LENGTHS), 1)
    apart = (second - first >= 3) | ((first < LENGTHS[0]) & (second >= LENGTHS[0]))
    expected, _ = mdtraj.compute_contacts(truth[::stride], np.column_stack([first, second])[apart])
    # xtc and gro round to 0.001 nm, and a PDB file's angles to 0.01 degrees.
    np.testing.assert_allclose(result.values, expected, atol=3e-3, rtol=0)
    assert (len(result.runs), result.warnings) == (1, "")
