"""Tracks in each layout, and advection against exact solutions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ranndy import InputError
from ranndy_app.flows.reading.opening import read_tracks
from ranndy_app.flows.reading.request import FlowRequest
from ranndy_app.reading.formats import require_molecule
from shared_data import shared

POSITIONS = np.random.default_rng(0).uniform(-60, 60, (4, 5, 2)).round(3)
POSITIONS[1, :2] = POSITIONS[2, 3] = np.nan
OWNERS, STEPS = np.nonzero(~np.isnan(POSITIONS[..., 0]))
LON, LAT = POSITIONS[OWNERS, STEPS].T
DATES = np.datetime64("2020-02-27", "s") + np.arange(5) * np.timedelta64(1, "D")
METRES_PER_DEGREE = 111_194.93


def read(source, **options):
    return read_tracks(source, FlowRequest(**{"n_particles": 400} | options))


def layouts():
    grid = {"lon": (("time", "id"), POSITIONS.T[0]), "lat": (("time", "id"), POSITIONS.T[1])}
    rows = {"lon": ("obs", LON), "lat": ("obs", LAT), "time": ("obs", DATES[STEPS])}
    sizes = ("trajectory", np.bincount(OWNERS), {"sample_dimension": "obs"})
    index = ("obs", OWNERS, {"instance_dimension": "trajectory"})
    packed = xr.Dataset(rows).to_dataframe().assign(trajectory=OWNERS)
    packed["obs"] = packed.groupby("trajectory").cumcount()
    return {
        "one clock": xr.Dataset(grid, {"time": DATES}),
        "a clock each": packed.reset_index(drop=True).set_index(["trajectory", "obs"]).to_xarray(),
        "contiguous": xr.Dataset(rows | {"count": sizes}),
        "indexed": xr.Dataset(rows | {"index": index}, {"trajectory": range(4)}),
    }


@pytest.mark.parametrize("layout", layouts())
def test_the_layouts_of_cf(layout, tmp_path):
    fills = {name: {"_FillValue": -5000.0} for name in ("lon", "lat")}
    layouts()[layout].to_netcdf(tmp_path / "tracks.nc", encoding=fills)
    for source in (layouts()[layout], tmp_path / "tracks.nc"):
        tracks = read(source, window=("2020-02-28", 4))
        np.testing.assert_array_equal(tracks.positions, POSITIONS[:, 1:])
        assert (tracks.space.sphere, tracks.clock.text(tracks.times[-1])) == (True, "2020-03-02")


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}])
def test_a_table(style, tmp_path):
    names = np.array(list("abcd"))[OWNERS]
    table = pd.DataFrame({"Latitude": LAT, "Longitude": LON, "Date": DATES[STEPS], "Buoy": names})
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "tracks.csv", index=False, **style)
    tracks = read(tmp_path / "tracks.csv")
    np.testing.assert_array_equal(tracks.positions[np.argsort(tracks.ids)], POSITIONS)
    assert list(tracks.times) == [0, 1, 2, 3, 4]


def test_drifters_with_their_own_clocks_cross_the_date_line_and_leave_gaps():
    times = np.arange(20.0) + np.random.default_rng(0).uniform(0, 0.9, (30, 1))
    table = pd.DataFrame({"id": np.repeat(range(30), 20), "time": times.ravel()})
    table = table.assign(lon=(table.time + 350) % 360 - 180, lat=table.id)
    tracks = read(table[(table.id > 0) | (abs(table.time - 6) > 3)])
    lon = tracks.positions[..., 0] % 360
    assert lon[1:, 1:-1] == pytest.approx(np.tile(170 + tracks.times[1:-1], (29, 1)))
    assert np.isnan(lon[0, abs(tracks.times - 6) < 3]).all()


def test_stranded_particles_and_fill_values_are_missing():
    given, wanted = POSITIONS.copy(), POSITIONS.copy()
    given[0, 3:], given[3, 1], given[3, 2] = given[0, 2], -999, 9.97e36
    wanted[0, 3:] = wanted[3, 1:3] = np.nan
    np.testing.assert_array_equal(read(given).positions, wanted)
    assert given[3, 1, 0] == -999


def field(u, v, x, y, names=("lat", "lon"), unit="m s-1", axis_unit="degrees"):
    u, v = (np.broadcast_to(own, (2, len(y), len(x))).astype(float) for own in (u, v))
    axes = {
        name: (name, own, {"units": axis_unit}) for name, own in zip(names, (y, x), strict=True)
    }
    return xr.Dataset(
        {name: (("time", *names), own, {"units": unit}) for name, own in (("u", u), ("v", v))},
        axes | {"time": ("time", [0, 240], {"units": "hours since 2020-01-01"})},
    )


def test_a_rotation_that_speeds_up():
    x = y = np.linspace(-10, 10, 21)
    rate = np.array([0, 2.0])[:, None, None]  # per day, so that ten days turn it by 10 radians
    rotation = field(-rate * y[:, None], rate * x, x, y, ("y", "x"), "km/day", "km")
    z = read(rotation, region=(-5, 5, -5, 5)).positions @ [1, 1j]
    assert z[:, -1] == pytest.approx(z[:, 0] * np.exp(10j), rel=1e-5)


@pytest.mark.parametrize("lon", [np.arange(0.0, 360, 2), np.r_[150.0:180:2, -180:-140:2]])
def test_metres_per_second_carry_particles_over_the_date_line(lon):
    eastward = field(50, 0, lon, np.arange(70.0, 30, -1), unit="cm/s")
    tracks = read(eastward, region=(175, -178, 50, 60), window=("2020-01-02", "2020-01-11"))
    start, end = tracks.positions[:, 0], tracks.positions[:, -1]
    east = 0.5 * 9 * 86_400 / METRES_PER_DEGREE / np.cos(np.radians(start[:, 1]))
    assert (start[:, 0].min(), start[:, 0].max()) == pytest.approx((175, 182), abs=0.1)
    assert end == pytest.approx(start + np.outer(east, [1, 0]), abs=1e-3)


@pytest.mark.parametrize("land", [np.nan, 0])
def test_particles_neither_start_nor_go_on_land(land):
    lon = np.arange(0.0, 30)
    tracks = read(field(np.where(lon < 20, 1, land), 0, lon, lon - 15), region=(5, 25, -1, 1))
    start, end = tracks.positions[:, 0, 0], tracks.positions[:, -1, 0]
    assert np.nanmax(tracks.positions[..., 0]) < 19.6
    assert np.isnan(end[start > 13]).all()
    assert end[start < 10] == pytest.approx(start[start < 10] + 7.77, abs=0.01)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda data: data.assign(u=data.u.assign_attrs(units="furlongs")), {}, "unknown unit"),
        (lambda data: data.assign(v=data.v.drop_attrs(deep=False)), {}, "v has no unit"),
        (lambda data: data.assign_coords(time=[0, 1]), {}, "time has no unit"),
        (lambda data: data.expand_dims(depth=[0, 10]), {}, "varies along depth"),
        (lambda data: data.rename(u="a", v="b"), {}, "--variables u,v"),
        (lambda data: data, {"window": (5, 11)}, "runs from 2020-01-01 to 2020-01-11"),
        (lambda data: data, {"region": (-5, 5, 0, 5)}, "reaches outside the field"),
        (lambda data: data.where(data.lon > 7), {"region": (0, 5, 0, 5)}, "all land"),
    ],
)
def test_refused_fields(change, options, words):
    with pytest.raises(InputError, match=words):
        read(change(field(1, 0, np.arange(10.0), np.arange(10.0))), **options)


@pytest.mark.parametrize(
    ("name", "shape"), [("openoil.nc", (999, 67)), ("parcels.zarr", (100, 61))]
)
def test_the_tracks_of_opendrift_and_parcels(name, shape):
    path = shared(f"flows/{name}")
    tracks, data = read(path), xr.open_dataset(path)
    assert tracks.positions.shape == (*shape, 2)
    known = ~np.isnan(tracks.positions[..., 1])
    assert np.array_equal(tracks.positions[known, 1], data.lat.values[known])
    assert known.sum() > 0.9 * data.lat.count()


def test_real_drifters():
    tracks = read(shared("flows/barents.nc"))
    assert (len(tracks.ids), tracks.clock.text(tracks.times[-1])) == (2, "2022-11-23 13:30:28")
    assert 74.5 < np.nanmin(tracks.positions[..., 1]) < np.nanmax(tracks.positions[..., 1]) < 77.5


def test_analyze_says_what_a_netcdf_file_holds(tmp_path):
    kinds = {"particle tracks": layouts()["one clock"], "a velocity field": field(1, 0, [0], [0])}
    for kind, data in kinds.items():
        data.to_netcdf(tmp_path / "flow.nc")
        with pytest.raises(InputError, match=f"{kind}.*`ranndy sets`"):
            require_molecule(tmp_path / "flow.nc")
