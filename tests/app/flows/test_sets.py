"""Coherent sets of flows whose sets are known."""

import netCDF4
import numpy as np
import pytest
from scipy.optimize import brentq

import ranndy
from ranndy.systems import bickley
from shared_data import shared
from simulate_flow import stagnation_point

pytestmark = pytest.mark.filterwarnings("ignore::ranndy.DataWarning")


def assert_finds(result, truth):
    """Each set is a whole vortex, whose first mode, J0, exceeds 1/2 in 40% of it."""
    owners = [np.bincount(truth[result.labels == n + 1]).argmax() for n in range(result.n_sets)]
    assert sorted(owners) == [1, 2]
    for label, owner in enumerate(owners, start=1):
        found, true = result.labels == label, truth == owner
        assert np.sum(found & true) / np.sum(found | true) > 0.97
        assert np.array_equal(result.memberships[:, label - 1] > 0, found)
        assert np.mean(result.memberships[true, label - 1] > 0.5) == pytest.approx(0.4, abs=0.2)
        assert result.summary["sets"][label - 1]["has_rim"]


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


def test_the_bickley_jet_shows_its_period_and_six_whole_vortices():
    centres = [stagnation_point((n * 10 / 3, 1.3 if n % 2 else -1.3)) for n in range(6)]
    starts = np.vstack([centres, bickley.seed_particles(5000, 0)])
    tracks = bickley.advect(starts, np.arange(0, 41), step=0.05).swapaxes(0, 1)
    result = ranndy.coherent_sets(tracks[:, ::4])
    assert result.summary["periods"] == [pytest.approx(20, abs=0.02), None]
    assert (result.n_sets, sorted(result.labels[:6])) == (6, [1, 2, 3, 4, 5, 6])
    for centre, label in zip(tracks[:6], result.labels[:6], strict=True):
        # Its members never pass the saddles, half way to the next vortex on their side of the jet.
        trapped = (abs((tracks[..., 0] - centre[:, 0] + 10) % 20 - 10) < 10 / 3).all(axis=1)
        trapped &= tracks[..., 1].mean(axis=1) * centre[0, 1] > 0
        assert np.mean((result.labels == label) != trapped) < 0.1 * trapped.mean()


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


@pytest.mark.parametrize("step", [0.012, 0.035])
def test_diffusion_alone_makes_no_set(step):
    rng = np.random.default_rng(6)
    tracks = rng.random((2000, 1, 2)) + rng.normal(0, step, (2000, 10, 2)).cumsum(axis=1)
    assert ranndy.coherent_sets(tracks).n_sets == 0


def test_a_rigid_vortex_is_a_set_and_the_calm_fluid_beside_it_is_none():
    rng = np.random.default_rng(4)
    start = rng.uniform((-1, -0.6), (1, 0.6), (4000, 2)) @ [1, 1j]
    offset = start + 0.45
    spin = np.clip((0.5 - abs(offset)) / 0.2, 0, 1)  # a rigid core, a belt of shear, and then calm
    tracks = np.array([start + offset * np.expm1(1j * t * spin) + t / 9 for t in range(10)])
    result = ranndy.coherent_sets(np.stack([tracks.real.T, tracks.imag.T], axis=-1))
    assert result.paths[:, 0] == pytest.approx(np.array([[-0.45, 0]]), abs=0.04)
    assert result.labels[abs(offset) < 0.3].all()
    assert not result.labels[abs(offset) > 0.55].any()
    assert "No rim was reached around set 1" in result.summary["warnings"][0]


def test_an_eddy_in_a_steady_current_ends_at_its_separatrix():
    def velocity(z):
        offset = z - z.round()
        return 1 + 1j * offset * 100 * np.exp(-50 * abs(offset) ** 2)

    def stream(z):
        return z.imag + np.exp(-50 * abs(z) ** 2)

    saved = [start := np.random.default_rng(5).uniform(-0.5, 0.5, (2500, 2)) @ [1, 1j]]
    for _ in range(12):
        z = saved[-1]
        for _ in range(30):
            z = z + 0.002 * velocity(z + 0.001 * velocity(z))
        saved.append(z)
    result = ranndy.coherent_sets(np.stack([np.real(saved).T, np.imag(saved).T], axis=-1) % 1)
    saddle = 1j * brentq(lambda y: velocity(np.complex128(1j * y)).real, 0.1, 0.4)
    true = (abs(start) < abs(saddle)) & (stream(start) > stream(saddle))
    assert result.n_sets == 1
    assert np.mean((result.labels == 1) != true) < 0.05 * true.mean()


def test_vortices_that_share_their_rims_stay_apart():
    def velocity(z):
        x, y = 3 * np.pi * z.real, np.pi * z.imag
        return -np.sin(x) * np.cos(y) / 3 + 1j * np.cos(x) * np.sin(y)

    saved = [np.random.default_rng(7).random((1500, 2)) @ [1, 1j]]
    for _ in range(300):
        saved.append(saved[-1] + 0.02 * velocity(saved[-1] + 0.01 * velocity(saved[-1])))
    tracks = np.stack([3 * np.real(saved[::30]).T, np.imag(saved[::30]).T], axis=-1)
    result = ranndy.coherent_sets(tracks)
    cells = np.r_[-1, result.paths[:, 0, 0] // 1]
    assert np.mean(cells[result.labels] == tracks[:, 0, 0] // 1) > 0.98


def test_the_agulhas_rings():
    field = shared("flows/agulhas_velocity.nc")
    result = ranndy.coherent_sets(field, region=(-4, 6, -34, -28), window=(0, 90), n_particles=5000)
    for ring in ((-2.5, -30.9), (2.9, -32.1)):
        assert np.linalg.norm(result.paths[:, 0] - ring, axis=1).min() < 0.2
    at_edge = (abs(result.tracks.positions[:, 0] - (1, -31)) > (4.9, 2.9)).any(axis=1)
    assert result.memberships[at_edge].max() < 0.5  # a ring's outer water may reach the edge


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
