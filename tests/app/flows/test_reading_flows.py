"""Tracks in each layout, and advection against exact solutions."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from pyarrow import parquet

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


@pytest.mark.parametrize("style", ["parts", "date and time", "row of units"])
def test_dates_in_several_columns_and_a_row_of_units(style, tmp_path):
    when = pd.Timestamp("2020-01-30 22:00") + pd.to_timedelta(STEPS * 25, "h")
    columns = {
        "parts": {"year": when.year, "month": when.month, "day": when.day, "hour": when.hour},
        "date and time": {"date": when.date, "time": when.time},
        "row of units": {"time": when.strftime("%Y-%m-%dT%H:%M:%SZ")},
    }
    table = pd.DataFrame({"ID": OWNERS, "longitude": LON, "latitude": LAT} | columns[style])
    header, *rows = table.to_csv(index=False).splitlines()
    units = [",degrees_east,degrees_north,UTC"] * (style == "row of units")
    (tmp_path / "tracks.csv").write_text("\n".join([header, *units, *rows, ""]))
    tracks = read(tmp_path / "tracks.csv")
    np.testing.assert_array_equal(tracks.positions, POSITIONS)
    assert tracks.times == pytest.approx(np.arange(5) * 25 / 24)


def parcels_table(mesh, direction=1):
    order = np.argsort(direction * STEPS, kind="stable")
    columns = {
        "t": (3600.0 * STEPS, {"units": "seconds since 2001-02-30", "calendar": "360_day"}),
        "z": (0 * LON, {"units": "m", "positive": "down"}),
        "y": (LAT, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
        "x": (LON, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
        "particle_id": (OWNERS + 10, {"cf_role": "trajectory_id"}),
    }
    fields = [
        pa.field(n, pa.from_numpy_dtype(v.dtype), metadata=a) for n, (v, a) in columns.items()
    ]
    schema = pa.schema(fields, metadata={"parcels_grid_mesh": mesh})
    return pa.table([values[order] for values, _ in columns.values()], schema=schema)


@pytest.mark.parametrize(
    ("mesh", "sphere", "direction"),
    [("SphericalMesh(radius=6366707.0)", True, 1), ("FlatMesh()", False, 1), ("flat", False, -1)],
)
def test_the_parquet_of_parcels_and_its_conversion(mesh, sphere, direction, tmp_path):
    parquet.write_table(parcels_table(mesh, direction), tmp_path / "run.parquet")
    tracks = read(tmp_path / "run.parquet")
    np.testing.assert_array_equal(tracks.positions, POSITIONS[:, ::direction])
    assert (tracks.space.sphere, tracks.variables) == (sphere, ("t", "x", "y"))
    assert (list(tracks.ids), tracks.clock.text(1)) == ([10, 11, 12, 13], "2001-03-01")
    converted = layouts()["a clock each"].assign_attrs(parcels_grid_mesh=mesh)
    assert read(converted).space.sphere == sphere


def test_a_table_of_parcels_does_not_say_whether_it_is_flat(tmp_path):
    table = parcels_table("flat").to_pandas()
    with pytest.raises(InputError, match="degrees or lengths"):
        read(table)
    assert read(table, sphere=True).space.sphere
    table.to_parquet(file := tmp_path / "plain.parquet")
    tracks = read(file, variables=["particle_id", "t", "x", "y"])
    np.testing.assert_array_equal(tracks.positions[np.argsort(tracks.ids)], POSITIONS)
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read"):
        read(file)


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


@pytest.mark.parametrize(
    "lon",
    [np.arange(0.0, 362, 2), np.r_[150.0:180:2, -180:-140:2], np.r_[-180:-140:2, 150.0:180:2]],
)
def test_metres_per_second_carry_particles_over_the_date_line(lon):
    eastward = field(50, 0, lon, np.arange(70.0, 30, -1), unit="cm/s")
    tracks = read(eastward, region=(175, -178, 50, 60), window=("2020-01-02", "2020-01-11"))
    start, end = tracks.positions[:, 0], tracks.positions[:, -1]
    east = 0.5 * 9 * 86_400 / METRES_PER_DEGREE / np.cos(np.radians(start[:, 1]))
    assert (start[:, 0].min(), start[:, 0].max()) == pytest.approx((175, 182), abs=0.1)
    assert end == pytest.approx(start + np.outer(east, [1, 0]), abs=1e-3)


def moved(source, **options):
    """In degrees, or in the unit of the axes."""
    positions = read(source, **options).positions
    return positions[:, -1] - positions[:, 0]


@pytest.mark.parametrize("width", [10, 100])
def test_a_cut_across_greenwich_from_a_grid_of_0_to_360(width):
    lon = np.r_[0.0:width, 360 - width : 360]
    north = field(0, ((lon + 180) % 360 - 180) / 100, lon, np.arange(-5.0, 6), unit="deg/day")
    start, end = read(north, region=(-8, 8, -1, 1)).positions[:, [0, -1]].swapaxes(0, 1)
    assert end[:, 1] - start[:, 1] == pytest.approx(start[:, 0] / 10, abs=1e-5)


def named(data, **names):
    for name, standard_name in names.items():
        data[name].attrs["standard_name"] = standard_name
    return data


def test_axes_are_known_by_their_units_and_velocities_by_their_standard_names():
    data = field(1, 0, np.arange(20.0), np.arange(-3.0, 4), ("j", "i")).rename(
        time="MT", u="a", v="b"
    )
    data.i.attrs["units"], data.j.attrs["units"] = "degrees_E", "degree_north"
    data = named(data, a="eastward_sea_ice_velocity", b="northward_sea_ice_velocity")
    assert read(data).variables == ("a", "b", "MT", "j", "i")
    assert moved(data.transpose(), region=(1, 2, -1, 1))[:, 0] == pytest.approx(7.77, abs=0.01)


def test_of_several_velocities_the_user_chooses():
    data = field(1, 0, np.arange(20.0), np.arange(-3.0, 4))
    wind = named(data.assign(ua=data.u, va=data.v), ua="eastward_wind", va="northward_wind")
    for both in (wind, data.assign(ugos=data.u, vgos=data.v)):
        with pytest.raises(InputError, match=r"--variables u,v or --variables (ua,va|ugos,vgos)"):
            read(both)
    assert read(wind, variables=["ua", "va"]).variables[:2] == ("ua", "va")


def polar_grid():
    """Solid rotation about the pole, by one radian in ten days, on a stereographic map."""
    line = np.linspace(-4000, 4000, 40)
    z = line + 1j * line[:, None]
    lat = np.pi / 2 - 2 * np.arctan(abs(z) / (2 * 6371))
    speed = 6371e3 * np.cos(lat) / 864_000
    along = 1j * speed * z / abs(z)
    data = field(along.real, along.imag, line, line, ("Y", "X"), axis_unit="km")
    ground = field(speed, 0, line, line, ("Y", "X"))
    data["east"], data["north"] = ground.u.variable, ground.v.variable
    data["lon"], data["lat"] = (("Y", "X"), np.angle(z, True) + 58), (("Y", "X"), np.degrees(lat))
    axes = {"X": "projection_x_coordinate", "Y": "projection_y_coordinate"}
    return named(data, u="x_wind", v="y_wind", east="eastward_wind", north="northward_wind", **axes)


@pytest.mark.parametrize(("dropped", "used"), [([], "u"), (["u", "v"], "east")])
def test_a_projected_grid_with_its_scale_and_its_directions(dropped, used):
    tracks = read(polar_grid().drop_vars(dropped), region=(-2500, 2500, 500, 2500))
    z = tracks.positions @ [1, 1j]
    assert z[:, -1] == pytest.approx(z[:, 0] * np.exp(1j), rel=2e-3)
    assert tracks.variables[0] == used


def test_a_rotated_pole():
    line = np.linspace(-10, 10, 21)
    data = field(0, 1, line, line, ("rlat", "rlon"))  # turned by a right angle: north is along x
    across, up = np.radians(np.meshgrid(line, line))
    data["lat"] = data.u.dims[1:], np.degrees(np.arcsin(np.cos(up) * np.sin(across)))
    data["lon"] = data.u.dims[1:], np.degrees(np.arctan2(-np.tan(up), np.cos(across)))
    named(data, rlon="grid_longitude", rlat="grid_latitude", u="eastward_wind", v="northward_wind")
    assert not read(data).space.sphere
    assert moved(data, region=(-5, -4, -0.1, 0.1)).mean(0) == pytest.approx([7.77, 0], abs=0.01)


def test_east_is_not_guessed_on_a_projected_grid():
    with pytest.raises(InputError, match="where east is"):
        read(polar_grid().drop_vars(["u", "v", "lon", "lat"]))


def daily(days):
    """An eastward speed that grows by 0.01 degrees a day each day."""
    data = field(1, 0, np.arange(10.0), np.arange(10.0), unit="deg/day").isel(time=[0] * len(days))
    data["u"] = data.u.copy(data=data.u.values * np.reshape(days, (-1, 1, 1)) / 100)
    return data.assign_coords(time=("time", days, {"units": "days since 2020-01-01"}))


@pytest.mark.parametrize(
    ("data", "window", "east"),
    [
        (daily([0, 1, 2, 3, 3, 4, 5, 2, np.nan, 6]), None, 0.18),
        (daily(range(7)).pipe(lambda own: own.where(own.time != 3)), None, 0.18),
        (daily(range(7)).pipe(lambda own: own.where(own.time != 3)), (3, 5), 0.08),
        (daily(range(7)).pipe(lambda own: own.where(own.time < 5)), None, 0.08),
    ],
)
def test_repeated_and_empty_times_are_left_out(data, window, east):
    assert moved(data, region=(1, 5, 1, 5), window=window)[:, 0] == pytest.approx(east, abs=1e-6)
    assert "empty or repeated" in read(data, window=window).notes[0]


@pytest.mark.parametrize("packed", [False, True])
def test_the_valid_range_marks_land(packed, tmp_path):
    lon = np.arange(0.0, 30)
    data = field(np.where(lon < 20, 1, -30), 0, lon, lon - 15)
    data.u.attrs["valid_range"] = np.array([-100, 100], "i2") if packed else [-1.0, 1.0]
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767} if packed else {}
    data.to_netcdf(tmp_path / "field.nc", encoding={"u": packing})
    assert np.nanmax(read(tmp_path / "field.nc").positions[..., 0]) < 19.6
    east = moved(tmp_path / "field.nc", region=(1, 5, -1, 1))[:, 0]
    assert east == pytest.approx(7.77, abs=0.01)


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
        (lambda data: data.where(data.lon > 2, -999), {}, "u reaches 999 m s-1"),
        (lambda data: data.where(data.lon > 2, 99), {}, "u reaches 99 m s-1"),
        (lambda data: data, {"velocity_unit": "km/s"}, "u reaches 1 km/s"),
        (lambda data: data.where(data.time > 0), {}, "fewer than two times"),
        (lambda _: daily(range(7)).where(lambda own: own.time % 5 < 2), {}, "empty between"),
        (lambda _: daily([0, 1, 2]).assign_coords(time=daily([0, 1, 1]).time), {}, "two different"),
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
