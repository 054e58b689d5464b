"""What loggers, spreadsheets and pandas write gives the readings and times, or says why not."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from postred_client.files import (
    FileError,
    FileWarning,
    read_inputs,
    read_measurements,
    read_problem,
)
from tests.files.rod import FOLDER, NAMED, READINGS, START, TIMES, model

pytestmark = pytest.mark.filterwarnings("ignore::postred_client.files.FileWarning")

DAMAGED = ("sentinel", "dead", "two_sensors", "cut", "kelvin", "mixed_units", "named_swapped")
WHOLE = [
    path.name
    for path in sorted(FOLDER.glob("m_*"))
    if not any(word in path.name for word in DAMAGED)
]
FRAME = pd.DataFrame(
    READINGS, pd.Timestamp(START) + pd.to_timedelta(TIMES, "s"), ["T1", "T2", "T3"]
)


def check(query, readings=READINGS, times=TIMES):
    assert_array_equal(query["measurements"], readings)
    assert_allclose(query.get("times", TIMES), times, rtol=1e-14)


@pytest.fixture
def table(tmp_path):
    def save(header, stamps, rows=READINGS, mark=","):
        lines = [
            mark.join([*filter(None, [stamp]), *map(str, row)])
            for stamp, row in zip(stamps, rows, strict=False)
        ]
        (tmp_path / "log.csv").write_text("\n".join([header.replace(",", mark), *lines, ""]))
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize("name", WHOLE)
def test_every_whole_sample_gives_the_readings(name):
    check(read_measurements(FOLDER / name, NAMED, start=START))
    if "swapped" not in name:
        check(read_measurements(FOLDER / name, model(), start=START))


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("m_dead*")))
def test_a_dead_sensor_is_missing_and_its_neighbours_keep_their_places(name):
    for each in (NAMED, model()):
        check(read_measurements(FOLDER / name, each), READINGS * [1, 1, np.nan])


@pytest.mark.parametrize(
    ("name", "missing", "told"),
    [
        ("INF", None, "'INF' in line 5"),
        ("dash", None, "'-' in line 5"),
        ("open", None, "'OPEN' in line 5"),
        ("m9999", -9999, "Line 5 has -9999 for T2"),
        ("overload", "9.9e37", "Line 5 has 9.9e\\+37"),
    ],
)
def test_a_fill_value_is_told_of_and_can_be_named(name, missing, told):
    path, expected = FOLDER / f"m_sentinel_{name}.csv", READINGS.copy()
    expected[3, 1] = np.nan
    with pytest.warns(FileWarning, match=told):
        read_measurements(path, NAMED)
    check(read_measurements(path, NAMED, missing=missing), expected)


def test_a_last_line_that_is_cut_is_left_out():
    with pytest.warns(FileWarning, match="last line, 9, is cut short"):
        check(read_measurements(FOLDER / "m_cut_last_line.csv", NAMED), READINGS[:7], TIMES[:7])


@pytest.mark.parametrize("name", ["m_elapsed_two_sensors.csv", "m_scan_two_sensors.csv"])
@pytest.mark.parametrize("each", [NAMED, model()])
def test_a_time_or_a_counter_never_stands_in_for_a_sensor(name, each):
    with pytest.raises(FileError, match="is missing"):
        read_measurements(FOLDER / name, each)


@pytest.mark.parametrize("columns", [["left", "middle", "right"], "3,4,2", ["time", "3-4", 2]])
def test_columns_are_picked_by_name_or_number(columns):
    for each in (NAMED, model()):
        check(read_measurements(FOLDER / "m_named_swapped.csv", each, columns=columns))


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Timestamp", "%Y-%m-%dT%H:%M:%S.%f"),
        ("Zeit", "%d.%m.%Y %H:%M:%S"),
        ("when", "%m/%d/%y %I:%M:%S %p"),
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("t", "%Y/%m/%d %H:%M:%S+00:00"),
        ("Time", "%d-%b-%Y %H:%M:%S"),
        ("Time", "%H:%M:%S"),
        ("TIMESTAMP_END", "%Y%m%d%H%M"),
        ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
        ("date,time", "%Y%m%d,%H:%M:%S"),
    ],
)
def test_dates_in_many_spellings(table, header, form, mark):
    stamps = FRAME.index.strftime(form.replace(",", mark))
    check(read_measurements(table(f"{header},T1,T2,T3", stamps, mark=mark), model(), start=START))


@pytest.mark.parametrize(
    ("name", "per_second"),
    [("Time [h]", 1 / 3600), ("millis", 1e3), ("t/min", 1 / 60), ("time_us", 1e6)],
)
def test_units_of_time_are_converted(table, name, per_second):
    path = table(f"{name},T1,T2,T3", map(repr, (TIMES * per_second).tolist()))
    check(read_measurements(path, model(time_unit="min", time_range=[1, 16])), times=TIMES / 60)


def test_an_ambiguous_date_is_named_and_can_be_settled(table):
    path = table("time,T1,T2,T3", FRAME.index.strftime("%m/%d/%Y %H:%M"))
    with pytest.raises(
        FileError, match="03/02/2026 is ambiguous: it may be 3 February 2026 or 2 March 2026"
    ):
        read_measurements(path, NAMED, start="2026-01-01")
    check(
        read_measurements(path, NAMED, start="2026-01-01", day_first=False),
        times=TIMES + 60 * 86400 + 36000,
    )


@pytest.mark.parametrize(
    ("day", "said"), [("2026-10-25", "summer time"), ("2026-03-29", "An hour is skipped")]
)
@pytest.mark.parametrize("minutes", [30, 60])
def test_a_change_of_the_clocks_is_named_and_a_zone_settles_it(table, day, said, minutes):
    moments = pd.date_range(f"{day} 00:00", periods=9, freq=f"{minutes}min", tz="Europe/Berlin")[1:]
    path = table("time,T1,T2,T3", moments.strftime("%Y-%m-%d %H:%M"))
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((FileError, FileWarning), match=said),
    ):
        read_measurements(path, NAMED, start=day)
    check(read_measurements(path, NAMED, start=f"{day} 00:00 Europe/Berlin"), times=TIMES * minutes)
    check(
        read_measurements(table("time,T1,T2,T3", moments.map(str)), NAMED, start=day),
        times=TIMES * minutes,
    )


def test_clock_times_go_on_past_midnight(table):
    stamps = (FRAME.index + pd.Timedelta("13:56:00")).strftime("%H:%M:%S")
    check(read_measurements(table("Time,T1,T2,T3", stamps), NAMED, start="23:56"))


def test_dates_ask_for_what_they_need():
    for name in ("m_iso.csv", "m_unix.csv", "m_excel_serial.csv"):
        with pytest.raises(FileError, match="--start"):
            read_measurements(FOLDER / name, NAMED)
        with pytest.raises(FileError, match="time_unit"):
            read_measurements(FOLDER / name, model(time_unit=None), start=START)
    found = read_problem(
        FOLDER / "rod.mat", times=FOLDER / "m_toa5.dat", time_unit="min", start=START
    )
    assert_array_equal(found["times"], TIMES / 60)


def write_hdf5(frame, path):
    with h5py.File(path, "w") as file:
        file["run/time"] = TIMES
        for name in frame:
            file[f"run/{name}"] = frame[name]


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "xlsx": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "parquet": lambda frame, path: frame.tz_localize("UTC").to_parquet(path),
    "json": lambda frame, path: frame.to_json(path, date_format="iso"),
    "split": lambda frame, path: frame.to_json(path, orient="split", date_format="iso"),
    "lines": lambda frame, path: frame.reset_index().to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
    "long": lambda frame, path: (
        frame.reset_index().melt("time").sample(frac=1, random_state=0).to_csv(path, index=False)
    ),
    "nc": lambda frame, path: frame.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "nc3": lambda frame, path: xr.DataArray(frame, dims=("time", "probe")).T.to_netcdf(
        path, engine="scipy"
    ),
    "h5": write_hdf5,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_frame_in_any_order_of_columns_however_it_is_saved(tmp_path, kind):
    frame = FRAME[["T3", "T1", "T2"]].rename_axis("time").copy()
    frame.iloc[2, 1], expected = np.nan, READINGS.copy()
    expected[2, 0] = np.nan
    WRITERS[kind](frame, tmp_path / f"log.{kind}")
    check(read_measurements(tmp_path / f"log.{kind}", NAMED, start=START), expected)


def test_one_file_holds_readings_and_inputs_and_starts_before_time_0(table):
    rows = np.c_[np.arange(8.0), READINGS]
    rows[4, 0] = -99
    path = table("time,power [W],T1,T2,T3", FRAME.index.map(str), rows)
    driven = model(
        sensor_names=["T1", "T2", "T3"], input_names=["power"], input_count=1, input_hold="linear"
    )
    with pytest.warns(FileWarning, match="2 rows lie before --start"):
        query = read_measurements(path, driven, start="2026-03-02 10:02:30", missing=-99)
    check(query, READINGS[2:], TIMES[2:] - 150)
    assert_allclose(query["inputs"].ravel(), [1.5, 2, 3, 4, 5, 6, 7])
    assert_array_equal(query["input_times"], [0, *query["times"]])
    alone = read_inputs(path, model(input_count=1), start=START, columns=["power"], missing="-99")
    assert_allclose(alone["inputs"].ravel(), np.arange(8))


def test_a_file_may_not_have_others_read(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("y", (8,), "u1", external=[(FOLDER / "sensors.csv", 0, 8)])
    with pytest.raises(FileError, match="lies in another file"):
        read_measurements(tmp_path / "log.h5")


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%y", "%Y%m%d", "%b %d %Y"])
def test_daily_readings_with_no_time_of_day(table, form):
    path = table("date,T1,T2,T3", pd.date_range("2026-02-27", periods=8).strftime(form))
    check(read_measurements(path, model(time_unit="d"), start="2026-02-26"), times=TIMES / 60)
