import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from postred_cli.reproduce.curves import METHODS, Study
from postred_cli.reproduce.experiments import station_experiments
from tests.acceptance.test_iss import load
from tests.core.oracle import relative
from tests.data import shared_file

CURVES = {
    "forstner_squared": lambda row: row["forstner"] ** 2,
    "frobenius": lambda row: row["frobenius"],
    "mean_error_mse": lambda row: row["mean_square"],
    "mean_error_mahalanobis": lambda row: row["mahalanobis"],
}


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["incompatible", "compatible"])
def test_curves_and_trace_match_the_authors_scripts(prior):
    reference, fields = load(prior)
    ranks = reference["ranks"][reference["ranks"] <= 86].tolist()
    study = Study(replace(station_experiments(fields)[0], ranks=ranks))
    rows = study.rows(study.draw(100)[0], reference["all_measurements"].reshape(100, -1))
    for method in METHODS:
        own = [row for row in rows if row["method"] == method]
        for name, value in CURVES.items():
            if (key := f"{method.replace('-', '_')}_{name}") in reference:
                assert relative(list(map(value, own)), reference[key][: len(ranks)]) < 1e-6, key
    traces = [row["trace"] for row in own]
    np.testing.assert_allclose(traces, reference["pd_bt_trace"][: len(ranks)], rtol=1e-6)
    assert all(row["output_error"] <= row["output_bound"] for row in own)


def reproduce(folder, *options):
    command = [sys.executable, "-m", "postred_cli", "reproduce", "--out", folder, *options]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_the_command_writes_tables_and_figures_for_the_plate(tmp_path):
    assert reproduce(tmp_path).returncode == 0
    for name in ("heat", "heat_precise"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        with (tmp_path / f"{name}.csv").open() as file:
            table = {(row["method"], int(row["rank"])): row for row in csv.DictReader(file)}
        best, balanced, likelihood = (
            float(table[m, 8]["forstner"]) for m in ("olr", "pd-bt", "lis-bt")
        )
        assert best < balanced < likelihood
        assert float(table["pd-bt", 8]["output_error"]) < float(table["pd-bt", 8]["output_bound"])


def test_another_model_is_not_taken_for_the_space_station(tmp_path):
    result = reproduce(tmp_path, "--iss", shared_file("building.mat"))
    assert result.returncode != 0
    assert "not the ISS" in result.stderr
