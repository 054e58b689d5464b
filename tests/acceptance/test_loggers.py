"""From a finite-element export and a logger's file to results and a picture, with the command."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import openpyxl
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import io

import postred
from postred_client.files import FileWarning
from postred_client.files._exports import paraview
from tests.core.oracle import Exact
from tests.files.rod import FOLDER, READINGS, START, TIMES

ROD = {
    name: value
    for name, value in io.loadmat(FOLDER / "rod.mat", spmatrix=False).items()
    if name[0] != "_"
}
EXACT = Exact(ROD | {"times": TIMES, "noise_std": ROD["noise_std"].item()})
MEAN = EXACT.posterior_mean(READINGS)[0]
NAMES = "=1+1", "T2", "T3"


@pytest.fixture(scope="module")
def run(service_url, tmp_path_factory):
    def run(*words, code=0):
        command = [sys.executable, "-m", "postred_cli", *map(str, words), "--url", service_url]
        done = subprocess.run(command, cwd=run.folder, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done

    run.folder, run.url = tmp_path_factory.mktemp("logger"), service_url
    run(
        *("submit", "--stiffness", FOLDER / "K.mtx", "--mass", FOLDER / "M.mtx", "--order", 1),
        *(
            "--C",
            FOLDER / "c_triplets.txt",
            "--prior-ensemble",
            FOLDER / "e_nc4.nc",
            "--coordinates",
            "1:12",
        ),
        *(
            "--times",
            FOLDER / "m_toa5.dat",
            "--start",
            START,
            "--time-unit",
            "s",
            "--tolerance",
            1e-7,
        ),
        *(
            "--noise-std",
            ROD["noise_std"].item(),
            "--sensor-names",
            "T1,T2,T3",
            "--name",
            "rod",
            "--label",
            "site=lab 2",
        ),
    )
    return run


def test_a_logger_file_gives_the_posterior_and_says_what_was_read(run):
    done = run(
        "posterior", "rod", FOLDER / "m_toa5.dat", "--start", START, "--json", "--plot", "rod.png"
    )
    assert_allclose(json.loads(done.stdout)["mean"], MEAN, rtol=1e-6)
    assert "sensors: T1_Avg, T2_Avg, T3_Avg" in done.stderr
    assert "left out: RECORD" in done.stderr
    assert (run.folder / "rod.png").stat().st_size > 20_000
    assert "do not fit" in run("posterior", "rod", FOLDER / "m_kelvin.csv").stderr
    listed = next(line for line in run("list").stdout.splitlines() if " rod " in line)
    assert listed.endswith("site=lab 2")
    assert "kB" in listed
    assert run("placement", "rod", "--count", 3, "--keep", 2).stdout.splitlines()[1].endswith(",T3")


def test_a_workbook_and_netcdf_have_labels_and_text_stays_text(run):
    run("submit", "--base", "rod", "--sensor-names", ",".join(NAMES), "--name", "formula")
    query = "posterior", "formula", FOLDER / "m_iso.csv", "--columns", "2-4", "--start", START
    query += "--predict-times", "2026-03-02T10:10", "--state-times", "0,600"
    run(*query, "--out", "rod.xlsx")
    book = openpyxl.load_workbook(run.folder / "rod.xlsx")
    assert_allclose([row[1] for row in book["initial state"].values][1:], MEAN, rtol=1e-6)
    assert [(cell.value, cell.data_type) for cell in book["predicted"]["B"][1:]] == [
        (name, "s") for name in NAMES
    ]
    run(*query, "--out", "rod.nc")
    dataset = xr.load_dataset(run.folder / "rod.nc")
    assert_allclose(dataset.state_mean.sel(time=0), MEAN, rtol=1e-6)
    assert (dataset.sensor.values.tolist(), dataset.predict_time.item()) == (list(NAMES), 600)
    assert "predicted,600.0,'=1+1," in run(*query).stdout


def test_paraview_gets_a_series_on_the_mesh(run):
    for count in (12, 5):
        points, lines = np.c_[np.arange(count), np.zeros((count, 2))], np.c_[0 : count - 1, 1:count]
        meshio.write(run.folder / f"rod{count}.vtk", meshio.Mesh(points, [("line", lines)]))
    query = "posterior", "rod", FOLDER / "sensors.csv", "--out", "rod.vtu", "--state-times", "0,90"
    run(*query, "--mesh", "rod12.vtk")
    steps = list(ElementTree.parse(run.folder / "rod.pvd").iter("DataSet"))
    assert [step.get("timestep") for step in steps] == ["0.0", "90.0"]
    for name in ("rod.vtu", steps[0].get("file")):
        assert_allclose(meshio.read(run.folder / name).point_data["mean"], MEAN, rtol=1e-6)
    assert "5 points" in run(*query, "--mesh", "rod5.vtk", code=2).stderr


def test_paraview_places_entries_by_their_coordinates(tmp_path):
    """The mesh has a fixed node more than the model, and another order."""
    model = postred.reduce(G=np.eye(3), prior_std=1, noise_std=1, coordinates=[1.0, 2, 3])
    posterior = model.posterior([2, 4, 6], include=["mean", "coordinates"])
    mesh = meshio.Mesh(
        np.c_[[3.0, 0, 1, 2], np.zeros((4, 2))], [("line", [[1, 2], [2, 3], [3, 0]])]
    )
    paraview(posterior, tmp_path / "x.vtu", mesh, False)
    assert_allclose(meshio.read(tmp_path / "x.vtu").point_data["mean"], [3, np.nan, 1, 2])
    with pytest.warns(FileWarning, match="up to 7 from the model's coordinates"):
        paraview(
            posterior, tmp_path / "x.vtu", meshio.Mesh(np.c_[8.0:11, np.zeros((3, 2))], []), False
        )


def test_a_stiffness_given_as_a_is_told_of(run):
    words = (
        "--A",
        FOLDER / "K.mtx",
        "--E",
        FOLDER / "M.mtx",
        "--C",
        FOLDER / "C.csv",
        "--times",
        "60:60:480",
    )
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "postred_cli",
            "submit",
            *words,
            "--prior-std",
            "1",
            "--noise-std",
            "1",
            "--url",
            run.url,
        ],
        capture_output=True,
        text=True,
    )
    assert "give it as stiffness" in done.stderr
