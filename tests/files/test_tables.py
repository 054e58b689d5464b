"""Tables as people save them give the clean file's numbers, or a message that names the cause."""

import gzip
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from postred_client.files import FileError, FileWarning, read_array, read_measurements

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAN = np.nan
TIMES = [0.5, 1, 2]
DATA = [[1.25, -0.003], [2, 1234.5], [-0.5, 4]]
CLEAN = "time,Température,b\n0.5,1.25,-0.003\n1,2,1234.5\n2,-0.5,4\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BARE = "1.25,-0.003\n2,1234.5\n-0.5,4\n"


def model(sensors=2, time_range=(0.5, 4.0), count=3):
    facts = {"sensor_count": sensors, "observation_count": count * sensors}
    return SimpleNamespace(summary=lambda: facts | {"time_range": time_range and list(time_range)})


@pytest.fixture
def saved(tmp_path):
    def save(content, name="y.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


TIMED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "cp1251": CLEAN.replace("Température", "Датчик").encode("cp1251"),
    "shift-jis": CLEAN.replace("Température", "温度表").encode("cp932"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "grouped thousands": GERMAN.replace("1234", "1.234"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Run 7, 12 March 2024\n\n" + CLEAN,
    "title in a sheet's width": "Run 7;;\n;;\n" + GERMAN,
    "units row": CLEAN.replace("b\n", "b\ns,K,K\n"),
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,\n",
    "comments": "# made by a logger\n# " + CLEAN.replace(",", " ") + "% end\n",
    "fortran": CLEAN.replace("-0.003", "-3.0D-03").replace("1234.5", "0.12345+004"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.25", "１．２５"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "pandas' index": ",t,a,b\n0,0.5,1.25,-0.003\n1,1,2,1234.5\n2,2,-0.5,4\n",
    "time last": "a,b,Time [s]\n1.25,-0.003,0.5\n2,1234.5,1\n-0.5,4,2\n",
    "sensors named by depth": CLEAN.replace("Température,b", "0.25,10"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no header": CLEAN.partition("\n")[2],
}


@pytest.mark.parametrize("name", TIMED)
def test_a_table_with_times_gives_the_clean_numbers(saved, name):
    query = read_measurements(saved(TIMED[name]), model())
    assert_array_equal(query["measurements"], DATA)
    assert_array_equal(query["times"], TIMES)


@pytest.mark.parametrize(
    ("text", "sensors", "expected"),
    [
        (BARE, 2, DATA),
        ("\ufeff" + BARE, 2, DATA),
        ("T,p\n" + BARE, 2, DATA),
        ("20,1,\n21,2,\n22,3,\n", 2, [[20, 1], [21, 2], [22, 3]]),
        (",2\nNaN,#N/A\n5,\n", 2, [[NAN, 2], [NAN, NAN], [5, NAN]]),
        ("a,b\n1,\n2,\n3,\n", 2, [[1, NAN], [2, NAN], [3, NAN]]),
        ("1,5\n2,25\n-3,5\n", 1, None),
        ("1,5\n2\n-3,05\n", 1, [[1.5], [2], [-3.05]]),
        ("1 2 3 4 5 6\n", 2, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_a_table_without_times(saved, text, sensors, expected):
    if expected is None:  # One sensor with decimal commas, or times and whole numbers?
        with pytest.raises(FileError, match="one number or two"):
            read_measurements(saved(text), model(sensors))
        query = read_measurements(saved(text), model(sensors), decimal=",")
        expected = [[1.5], [2.25], [-3.5]]
    else:
        query = read_measurements(saved(text), model(sensors))
    assert list(query) == ["measurements"]
    assert_array_equal(query["measurements"], expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("a,b\n", "no numbers"),
        ("1,2\n3\n5,6.5\n", "line 2 has 1 of the 2 columns"),
        ("1.2x,2\n3,4\n5,6\n", "line 1, column 1 has '1.2x'"),
        ("y\nabout 1.2\n2\n3\n", "line 2, column 1"),
        (CLEAN.replace("1234.5", "#DIV/0!"), "line 3, column 3"),
        (CLEAN.replace("\n1,", "\nnoon,"), "line 3, column 1 has 'noon'"),
        (CLEAN.replace("\n1,", "\n,"), "row 2 of the data has no time"),
        ("a;b\n1.234;5\n2;3\n4;5\n", "decimals or thousands"),
        ("1,5;2.5\n1;2\n3;4\n", "one decimal mark"),
        ("time,a,b\n2024-03-01 10:00,1,2\n", "Give time 0 with --start"),
        ("time,a,b\nMar 1 10:00,1,2\n", "write it as 2026"),
        ("1,7.5,8\n2,7,8\n3,7,8\n", "times or row numbers"),
        ("0,1,2\n" + CLEAN.partition("\n")[2], "line 1 has 0, 1, ..., which may number the"),
        ("t,a\n1,2,5\n2,3,25\n", "line 1 names 2 columns, and line 2 has 3"),
        (b"Octave-1-L\0\1\0", "save -v7"),
        ("time,a\n1,2\n2,3\n", "the model has 2 sensors"),
        (b"\x7fELF\x02\x01\x01\x00" + bytes(range(256)), "neither text nor"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(FileError, match=cause) as refusal:
        read_measurements(saved(text), model())
    assert "y.csv" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "warning", "expected"),
    [
        ("1.5,2\n,\n5,6\n", "Blank rows are taken as missing", [[1.5, 2], [NAN, NAN], [5, 6]]),
        ("a,note,b\n1,ok,2\n3,,4\n5,wet,6\n", "'note' holds only text", [[1, 2], [3, 4], [5, 6]]),
        ("1,2\n" + BARE, "may number the columns", [[1, 2], *DATA]),
        ("s2,s1\n" + BARE, "by position, not by name", DATA),
        (CLEAN.replace("time", "time (min)"), "unit of time must be min", DATA),
        ("0.7,1,2\n0.9,3,4\n", "first column is taken as the times", [[1, 2], [3, 4]]),
    ],
)
def test_an_assumption_is_told(saved, text, warning, expected):
    with pytest.warns(FileWarning, match=warning):
        assert_array_equal(read_measurements(saved(text), model())["measurements"], expected)


@pytest.mark.parametrize("choice", ["day", 2, "2"])
def test_the_time_column_can_be_chosen(saved, choice):
    query = read_measurements(saved("a,day,b\n7,1,8\n9,2,10\n"), model(), time_column=choice)
    assert_array_equal(query["times"], [1, 2])
    assert_array_equal(query["measurements"], [[7, 8], [9, 10]])


def test_the_times_of_a_build_come_from_a_table_of_measurements(saved):
    assert_array_equal(read_array(saved(GERMAN), "times"), TIMES)
    with pytest.raises(FileError, match="no column is named time"):
        read_array(saved(BARE), "times")


def test_variables_named_y_and_t_are_measurements_and_times(tmp_path):
    np.savez(tmp_path / "run.npz", t=np.array([TIMES]), y=DATA, gain=3)
    query = read_measurements(tmp_path / "run.npz", model())
    assert_array_equal(query["measurements"], DATA)
    assert_array_equal(query["times"], TIMES)


def test_times_that_are_text_are_refused(saved):
    with pytest.raises(FileError, match="times holds text"):
        read_measurements(saved('{"times": ["1", "n/a"], "y": [[1, 2], [3, 4]]}'), model())


def write_workbook(path, sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return "<c/>" if value is None else f"<c><v>{value!r}</v></c>"

    def link(name, kind, target):
        kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
        return f'<Relationship Id="{name}" Type="{kind}" Target="{target}"/>'

    with zipfile.ZipFile(path, "w") as book:
        for name, rows in sheets.items():
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            sheet = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/{name}.xml", sheet)
        names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{names}</sheets></workbook>")
        for part, links in {
            "_rels/.rels": [link("book", "officeDocument", "xl/workbook.xml")],
            "xl/_rels/workbook.xml.rels": [
                link(n, "worksheet", f"worksheets/{n}.xml") for n in sheets
            ],
        }.items():
            book.writestr(part, f"<Relationships>{''.join(links)}</Relationships>")


def test_a_workbook_gives_its_sheet_of_numbers_in_full_precision(tmp_path):
    rows = [["Run 7"], ["time", "a", "b"], [0.5, 1 / 3, None], [1, 1.234, -2e-30]]
    write_workbook(tmp_path / "run.xlsx", {"Notes": [["Read me"]], "Data": rows})
    query = read_measurements(tmp_path / "run.xlsx", model())
    assert_array_equal(query["measurements"], [[1 / 3, NAN], [1.234, -2e-30]])
    assert_array_equal(query["times"], [0.5, 1])
    write_workbook(tmp_path / "run.xlsx", {"Data": rows[:2]})
    with pytest.raises(FileError, match=r"run\.xlsx holds no numbers"):
        read_measurements(tmp_path / "run.xlsx", model())
