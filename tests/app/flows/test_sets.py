"""Coherent sets of flows whose sets are known."""

import netCDF4
import numpy as np
import pytest

import ranndy
from ranndy.systems import bickley
from shared_data import shared
from simulate_flow import stagnation_point

pytestmark = pytest.mark.filterwarnings("ignore::ranndy.DataWarning")


def assert_finds(result, truth):
    """Each set lies in a vortex of its own, whose first mode, J0, exceeds 1/2 in 40% of it."""
    owners = [np.bincount(truth[result.labels == n + 1]).argmax() for n in range(result.n_sets)]
    assert sorted(owners) == [1, 2]
    for label, owner in enumerate(owners, start=1):
        assert np.mean(truth[result.labels == label] == owner) > 0.95
        assert np.mean(result.labels[truth == owner] == label) > 1 / 3
        assert np.mean(result.memberships[truth == owner, label - 1] > 0.05) > 0.75


def test_vortices_amid_mixing_with_their_sizes_paths_and_files(vortices, tmp_path):
    positions, truth = vortices
    result = ranndy.coherent_sets(positions, out=tmp_path / "out")
    assert_finds(result, truth)
    assert (
        pytest.approx(np.tile([-0.5, 0.5], (8, 1)), abs=0.04)
        == np.sort(result.paths[..., 0], axis=0).T
    )
    for own in result.summary["sets"]:
        assert own["size"] == pytest.approx(2.4 * own["share"], rel=0.2)
        assert 0.7 < own["kept_interval"][0] < own["kept"] <= own["kept_interval"][1]
    with netCDF4.Dataset(tmp_path / "out" / "sets.nc") as file:
        assert np.array_equal(file["label"][:], result.labels)
        assert np.array_equal(file["membership"][:], result.memberships)
        assert np.array_equal(file["y"][:, 3], positions[:, 3, 1])


def test_gaps_late_starts_and_masks_across_the_date_line(vortices):
    positions, truth = vortices
    rng = np.random.default_rng(1)
    lon, lat = (positions[..., 0] * 4 + 361) % 360 - 180, 60 + 2 * positions[..., 1]
    hidden = rng.random(lon.shape) < 0.25
    hidden[:400, :2] = hidden[400:800, -2:] = hidden[-1] = True
    tracks = np.ma.masked_array(np.stack([lon, lat], axis=-1), np.stack([hidden] * 2, axis=-1))
    tracks.data[hidden] = 0
    result = ranndy.coherent_sets(tracks, sphere=True)
    assert_finds(result, truth)
    assert np.isnan(result.memberships[-1]).all()
    assert sorted(result.paths[:, 4, 0]) == pytest.approx([-177, 179], abs=0.2)
    for own in result.summary["sets"]:  # the region is 445 km by 267 km
        assert own["size"] == pytest.approx(445 * 267 * own["share"], rel=0.25)


def test_the_bickley_jet_shows_its_period_and_six_vortices():
    starts = bickley.seed_particles(5000, 0)
    tracks = bickley.advect(starts, np.arange(0, 41, 4), step=0.05).swapaxes(0, 1)
    result = ranndy.coherent_sets(tracks)
    assert result.summary["periods"] == [pytest.approx(20, abs=0.02), None]
    centres = [stagnation_point((n * 10 / 3, 1.3 if n % 2 else -1.3)) for n in range(6)]
    nearest = [np.linalg.norm(starts - centre, axis=1).argmin() for centre in centres]
    assert (result.n_sets, sorted(result.labels[nearest])) == (6, [1, 2, 3, 4, 5, 6])


def test_a_flow_that_only_mixes_has_no_set(tmp_path):
    tracks = [np.random.default_rng(2).random((1500, 2))]
    for _ in range(9):
        tracks.append(tracks[-1] @ [[2, 1], [1, 1]] % 1)  # Arnold's cat map
    result = ranndy.coherent_sets(np.stack(tracks, axis=1), out=tmp_path / "out")
    assert (result.n_sets, result.labels.max(), result.memberships.shape) == (0, 0, (1500, 0))
    assert "No coherent set" in result.summary["headline"]


def test_the_edge_of_a_drifting_patch_makes_no_set():
    tracks = np.random.default_rng(3).random((1000, 1, 2)) + np.arange(4)[:, None]
    result = ranndy.coherent_sets(tracks)
    assert result.n_sets == 0
    assert "unstirred" in [doubt["code"] for doubt in result.summary["verdict"]]


def test_a_rigid_vortex_is_a_set_and_the_calm_fluid_beside_it_is_none():
    rng = np.random.default_rng(4)
    start = rng.uniform((-1, -0.6), (1, 0.6), (4000, 2)) @ [1, 1j]
    offset = start + 0.45
    spin = np.clip((0.5 - abs(offset)) / 0.2, 0, 1)  # a rigid core, a belt of shear, and then calm
    tracks = np.array([start + offset * np.expm1(1j * t * spin) + t / 9 for t in range(10)])
    result = ranndy.coherent_sets(np.stack([tracks.real.T, tracks.imag.T], axis=-1))
    assert result.paths[:, 0] == pytest.approx(np.array([[-0.45, 0]]), abs=0.04)
    assert "calm region" in result.summary["warnings"][0]


def test_the_agulhas_rings():
    field = shared("flows/agulhas_velocity.nc")
    result = ranndy.coherent_sets(field, region=(-4, 6, -34, -28), window=(0, 90), n_particles=5000)
    for ring in ((-2.5, -30.9), (2.9, -32.1)):
        assert np.linalg.norm(result.paths[:, 0] - ring, axis=1).min() < 0.2
    at_edge = (abs(result.tracks.positions[:, 0] - (1, -31)) > (4.9, 2.9)).any(axis=1)
    assert not result.labels[at_edge].any()


@pytest.mark.parametrize(
    ("particles", "options", "words"),
    [
        (np.random.default_rng(0).random((50, 5, 2)), {}, "too few particles: 50"),
        (np.zeros((500, 5)), {}, r"\(particles, times, axes\)"),
        (np.ones((500, 1, 2)), {}, "fewer than two times"),
        (np.ones((500, 1, 1)) * np.arange(10).reshape(5, 2), {}, "enclose no fluid"),
        (np.ones((500, 5, 2)), {"window": (2, 9)}, "outside the data"),
        (np.ones((500, 5, 2)), {"region": (2, 3, 2, 3)}, "No particle starts"),
        (np.ones((500, 5, 2)), {"periodic": {"lon": 360}}, "Use x, y"),
        (np.full((500, 5, 2), 120.0), {"sphere": True}, "longitude before latitude"),
    ],
)
def test_refusals(particles, options, words):
    with pytest.raises(ranndy.InputError, match=words):
        ranndy.coherent_sets(particles, **options)


def test_too_many_particles_are_refused_before_anything_is_read(tmp_path, monkeypatch):
    with pytest.raises(ranndy.InputError, match="the limit is 1,000,000"):
        ranndy.coherent_sets(tmp_path / "absent.nc", n_particles=10**9)
    monkeypatch.setattr("ranndy.limits.memory_limit", lambda: 10**6)
    with pytest.raises(ranndy.InputError, match="fewer --particles"):
        ranndy.coherent_sets(np.random.default_rng(0).random((1000, 3, 2)))
