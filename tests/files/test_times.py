"""Whatever tells the time is used whole, refused or told of. It is never dropped in silence."""

import datetime as dt

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io

from postred_client.files import FileError, FileWarning, read_inputs, read_measurements
from tests.files.rod import NAMED, READINGS, START, model

pytestmark = pytest.mark.filterwarnings("ignore::postred_client.files.FileWarning")

NAMES, ZERO = ["T1", "T2", "T3"], dt.datetime.fromisoformat(START)
SECONDS = 90.0 * np.arange(1, 9)  # They are not the model's own.
DATES = pd.Timestamp(START) + pd.to_timedelta(SECONDS, "s")
UNIX = ZERO.replace(tzinfo=dt.UTC).timestamp() + SECONDS


def check(query, times=SECONDS):
    assert_array_equal(query["measurements"], READINGS)
    assert_allclose(query["times"], times, rtol=1e-12)


@pytest.fixture
def log(tmp_path):
    """A row's form takes the date `d`, the seconds `s`, the minutes `m` and the count `n`."""

    def save(header, form, encoding="utf-8"):
        rows = [
            form.format(d=d, late=d + pd.Timedelta("17s"), s=s, m=s / 60, ms=1000 * s, n=n, y=y)
            for n, (d, s, y) in enumerate(zip(DATES, SECONDS, READINGS, strict=True))
        ]
        rest = "" if "T1" in header else ",T1,T2,T3"
        values = ["".join(f",{value}" for value in y) * bool(rest) for y in READINGS]
        lines = [header.replace("\n", rest + "\n", 1) + rest * ("\n" not in header)]
        lines += [row + own for row, own in zip(rows, values, strict=True)]
        (tmp_path / "log.csv").write_text("\n".join([*lines, ""]), encoding)
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *((name, "{m}") for name in ("Time..min.", "Time_min_", "Minutes elapsed", "Durée (min)")),
        *((name, "{m}") for name in ("Time (elapsed) [min]", "time since start (min)", "TimeMin")),
        *((f"Time\n{units}", "{m}") for units in ("[min],,,", "min", "Minuti,C,C,C")),
        ("# time\n# min,C,C,C", "{m}"),
        ("timeMs", "{ms}"),
        (",Messzeit [s]", "{n},{s}"),
        ("no,Aika (s)", "{n},{s}"),
        ("T1,T2,T3,sim_t", "{y[0]},{y[1]},{y[2]},{s}"),
        ("time,T1,T2,T3", "{s},{y[0]} °C,+ {y[1]},{y[2]}°C"),
        ("time,101 <T3> (C),102 <T2> (C),103 <T1> (C)", "{s},{y[2]},{y[1]},{y[0]}"),
        ("time,101 <T3> (C),T2,T1", "{s},{y[2]},{y[1]},{y[0]}"),
        ("received,time", "{late},{d}"),
        ("_start,_time", START + ",{d}"),
        ("Year,Month,Day,Hours,Minutes,Seconds", "{d:%Y,%m,%d,%H,%M,%S}"),
        ("Year,Month,Day,Time", "{d:%Y,%m,%d,%H:%M:%S}"),
        ("date,hour,minute,second", "{d:%Y-%m-%d,%H,%M,%S}"),
        ("Date,Time,AM/PM", "{d:%Y-%m-%d,%I:%M:%S,%p}"),
        *(("time", f"{{d:{form}}}") for form in ("%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%c")),
        *(("time", f"{{d:{form}}}") for form in ("%d%b%Y:%H:%M:%S", "%d.%m.%Y %H.%M.%S")),
        *(("time", f"{day} {{d:%H:%M:%S}}") for day in ("02. Mär 2026", "2 mars 2026")),
        ("time", "2026/3/2 {d.hour}:{d.minute}:{d.second}"),
        ("Elapsed", "0.00:{d:%M:%S}"),
    ],
)
def test_a_table_gives_its_times(log, header, form):
    check(read_measurements(log(header, form), NAMED, start=START))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ('"Date Time, GMT+01:00"', "{d}"),
        ("time", "{d} CET"),
        ("time", "{d} GMT+1"),
        ("time,zone", "{d},+01:00"),
    ],
)
def test_a_zone_counts_wherever_it_stands(log, header, form):
    check(read_measurements(log(header, form), NAMED, start="2026-03-02 09:00Z"))


def test_parts_of_a_second_and_of_a_day_count(log):
    check(
        read_measurements(log("Date,Time,ms", "{d:%Y/%m/%d,%H:%M:%S},20"), NAMED, start=START),
        SECONDS + 0.02,
    )
    hourly = read_measurements(log("Date,Hour", "2026-03-02,1{n}"), NAMED, start=START)
    check(hourly, 3600.0 * np.arange(8))
    path = log("Date,Time", "{d:%Y-%m-%d,%H%M%S}")
    with pytest.raises(FileError, match=r"--time-column Date\+Time"):
        read_measurements(path, NAMED, start=START)
    check(read_measurements(path, NAMED, start=START, time_column="Date+Time"))


@pytest.mark.parametrize(("header", "page"), [("Время (мин)", "cp1251"), ("時間(分)", "cp932")])
def test_a_unit_is_read_in_its_code_page(log, header, page):
    check(read_measurements(log(header, "{m}", page), NAMED))


@pytest.mark.parametrize(
    ("stamps", "start", "times"),
    [
        (["01:50:00", "03:00:00"], "2026-03-29 01:00 Europe/Berlin", [3000, 3600]),
        (["23:59:00", "00:00:00", "00:01:00"], "2026-03-03 00:00", [0, 60]),
        (["10:00:01:5", "10:00:02:50", "10:00:03:500"], START, [1.005, 2.05, 3.5]),
    ],
)
def test_times_of_day(tmp_path, stamps, start, times):
    (tmp_path / "y.csv").write_text("time,T1,T2,T3\n" + "".join(f"{at},1,2,3\n" for at in stamps))
    assert_allclose(read_measurements(tmp_path / "y.csv", NAMED, start=start)["times"], times)


def test_what_is_in_doubt_is_refused_or_told(log):
    with pytest.raises(FileError, match="T1 Time and T2 Time"):
        read_measurements(log("T1 Time,T2 Time,T1,T2,T3", "{d},{late},1,2,3"), NAMED, start=START)
    with pytest.warns(FileWarning, match="If klokke holds them"):
        read_measurements(log("T1,T2,T3,klokke", "1,2,3,{s}"), NAMED)
    with pytest.warns(FileWarning, match="--start is not applied"):
        read_measurements(log("Time", "3600{n}"), NAMED, start=START)
    with pytest.warns(FileWarning, match="BattV looks like no sensor"):
        read_measurements(log("time,T1,T2,BattV", "{s},1.5,2.5,12.6"), model())
    with pytest.raises(FileError, match="A sensor is missing"):
        read_measurements(log("time,entry_id,T1,T2", "{s},{n},1.5,2.5"), model())
    path = log("Elapsed", "{s}")
    path.write_text(path.read_text().replace("450.0", ""))
    with pytest.raises(FileError, match="row 5 of the data has no time"):
        read_measurements(path, NAMED)


@pytest.mark.parametrize(
    "names", ["time,Ts,s,h", "time,ts,tm,tb", "time,T_up,T_time,T_z", "day,night,mean"]
)
def test_a_sensor_that_cools_is_no_clock(tmp_path, names):
    table = np.c_[SECONDS, READINGS][:, -len(names.split(",")) :]
    np.savetxt(tmp_path / "y.csv", table, delimiter=",", header=names, comments="")
    assert_array_equal(read_measurements(tmp_path / "y.csv", model())["measurements"], READINGS)


def test_a_long_table_keeps_its_order_when_the_first_reading_is_missing(tmp_path):
    frame = pd.DataFrame(READINGS, pd.Index(SECONDS, name="time"), ["left", "mid", "far"])
    long = frame.rename_axis(columns="sensor").stack().rename("temperature").reset_index()
    long.assign(battery=3.3)[1:].to_csv(tmp_path / "y.csv", index=False)
    found = read_measurements(tmp_path / "y.csv", model())["measurements"]
    assert_array_equal(found.ravel(), np.r_[np.nan, READINGS.ravel()[1:]])


def hdf5(path, unit=None, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)
        if unit:
            file["time"].attrs["units"] = unit


def netcdf(path, variables, **coordinates):
    xr.Dataset(variables, coordinates).to_netcdf(path, engine="h5netcdf")


CHANNELS, MINUTES = (
    dict(zip(NAMES, READINGS.T, strict=True)),
    ("obs", SECONDS / 60, {"units": "minutes"}),
)
ON_OBS, FRAME = {n: ("obs", y) for n, y in CHANNELS.items()}, pd.DataFrame(CHANNELS, DATES)
WRITERS = {
    "unit.h5": lambda p: hdf5(p, "min", time=SECONDS / 60, measurements=READINGS),
    "channels.h5": lambda p: hdf5(p, "min", time=SECONDS / 60, **CHANNELS),
    "unix.h5": lambda p: hdf5(p, timestamp=UNIX, measurements=READINGS),
    "1904.h5": lambda p: hdf5(p, time=UNIX + 2082844800, y=READINGS),
    "tout.mat": lambda p: io.savemat(p, {"tout": SECONDS, "y": READINGS}),
    "unit.mat": lambda p: io.savemat(p, {"time_min": SECONDS / 60, "y": READINGS}),
    "datenum.mat": lambda p: io.savemat(p, {"t": UNIX / 86400 + 719529, "y": READINGS}),
    "dates.npz": lambda p: np.savez(p, time=DATES.values, y=READINGS),
    "names.npz": lambda p: np.savez(p, t=SECONDS, y=READINGS[:, ::-1], sensor_names=NAMES[::-1]),
    "coordinate.nc": lambda p: netcdf(p, ON_OBS, time=("obs", DATES)),
    "variable.nc": lambda p: netcdf(p, ON_OBS | {"time": MINUTES}),
    "stations.nc": lambda p: netcdf(
        p,
        {"y": (("obs", "s"), READINGS[:, ::-1]), "station_name": ("s", NAMES[::-1])},
        time=MINUTES,
    ),
    "floats.parquet": lambda p: FRAME.set_axis(SECONDS).to_parquet(p),
    "index.json": lambda p: FRAME.to_json(p, orient="index", date_format="iso"),
    "table.json": lambda p: FRAME.to_json(p, orient="table"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_of_variables_gives_its_times_and_names(tmp_path, name):
    WRITERS[name](tmp_path / name)
    check(read_measurements(tmp_path / name, NAMED, start=START))


def test_inputs_keep_their_times(tmp_path):
    driven = model(input_count=1, input_names=["Q"], input_hold="linear")
    (tmp_path / "u.csv").write_text("Laufzeit [min],Q\n0,1\n2,3\n")
    hdf5(tmp_path / "u.h5", timestamp=UNIX[0] + np.array([-90, 30]), u=[1, 3])
    for name in ("u.csv", "u.h5"):
        found = read_inputs(tmp_path / name, driven, start=START)
        assert (found["input_times"].tolist(), found["inputs"].tolist()) == ([0, 120], [[1], [3]])
