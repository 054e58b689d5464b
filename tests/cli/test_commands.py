"""The command line against a real service, from users' files to their results."""

import inspect
import io
import json
import os
import pty
import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, mmwrite, savemat

import postred
from postred_cli.main import main
from postred_cli.posterior import posterior
from postred_cli.submit import submit
from postred_contract.fields import BUILD, POSTERIOR
from tests.client.problems import ENSEMBLE, TIMES, A, C, Y, exact
from tests.data import shared_file

REST = "--times 0.1:0.1:0.3 --noise-std 0.1 --tolerance 1e-8"


@pytest.fixture
def run(service_url, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POSTRED_URL", service_url)
    savemat("model.mat", {"sys": {"a": A, "c": C.astype(np.int8)}, "X": ENSEMBLE, "note": "rod"})
    np.savetxt("y.csv", np.c_[TIMES, Y], delimiter=",", header="time,left,right", comments="")

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["postred", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capfd.readouterr()
        assert ending.value.code == code, err
        return SimpleNamespace(out=out.strip(), err=err)

    return run


@pytest.fixture
def model_id(run):
    return run(f"submit model.mat --prior-ensemble X {REST}").out


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def test_two_commands_lead_from_files_to_the_posterior(run, model_id):
    rows = table(run(f"posterior {model_id} y.csv").out)
    assert rows.dtype.names == ("index", "mean", "std")
    assert_array_equal(rows["index"], range(6))
    assert_allclose([rows["mean"], rows["std"]], exact(), atol=1e-7)


def test_other_files_of_the_same_numbers_give_the_same_id(run, model_id):
    mmwrite("rod_A.mtx", A)
    np.savetxt("sensors.txt", C)
    np.save("members.npy", ENSEMBLE.T)
    line = f"submit rod_A.mtx --C sensors.txt --prior-ensemble members.npy {REST} --times y.csv"
    assert run(line).out == model_id


def test_the_rail_has_one_id_from_matlab_and_matrix_market(run):
    rest = "--times 10:10:1000 --prior-std 1 --noise-std 0.05 --no-wait"
    ids = {run(f"submit {shared_file(name)} {rest}").out for name in ("rail_1357.mat", "rail_mtx")}
    assert len(ids) == 1
    run(f"delete {ids.pop()}")


def test_a_time_column_and_an_empty_cell_reach_the_query(run, model_id, tmp_path):
    (tmp_path / "late.csv").write_text("Zeit;a;b\n0,15;0,5;\n0,4;0,25;1\n", encoding="utf-16")
    rows = table(run(f"posterior {model_id[:8]} late.csv --indices 4,1").out)
    assert_array_equal(rows["index"], [4, 1])
    assert_allclose(rows["mean"], exact([0.5, np.nan, 0.25, 1], [0.15, 0.4])[0][[4, 1]], atol=1e-6)


def test_measurements_come_through_a_pipe(model_id, tmp_path):
    command = [sys.executable, "-m", "postred_cli", "posterior", model_id, "-", "--include=std"]
    text = subprocess.check_output(command, input=(tmp_path / "y.csv").read_text(), text=True)
    assert_allclose(table(text)["std"], exact()[1], atol=1e-7)


def test_every_format_holds_the_same_results(run, model_id, tmp_path):
    line = f"posterior {model_id} y.csv --include mean,variance --include misfit"
    for suffix in ("csv", "npz", "mat", "json"):
        assert run(f"{line} --out r.{suffix}").out == ""
    printed = json.loads(run(f"{line} --json").out)
    assert printed == json.loads((tmp_path / "r.json").read_text())
    matlab = loadmat("r.mat", simplify_cells=True)
    assert matlab["accuracy"] == printed["accuracy"]
    for results in (table((tmp_path / "r.csv").read_text()), np.load("r.npz"), matlab):
        for name in ("mean", "std", "misfit"):
            assert_array_equal(results[name], printed[name])


def test_a_batch_has_a_row_for_each_set_and_state(run, model_id):
    np.save("batch.npy", [Y, -Y])
    line = (
        f"posterior {model_id} batch.npy --include mean,variance,samples --sample-count 2 --seed 1"
    )
    rows, whole = table(run(line).out), json.loads(run(f"{line} --json").out)
    assert_array_equal(rows["set"], np.repeat([0, 1], 6))
    assert_allclose(rows["mean"], np.r_[exact(Y)[0], exact(-Y)[0]], atol=1e-7)
    assert_array_equal(rows["samples_1"], np.array(whole["samples"])[:, 1].ravel())


def test_a_model_made_through_base_is_listed_shown_saved_and_deleted(run, model_id, tmp_path):
    made = json.loads(run(f"submit --base {model_id} --noise-std 0.3 --rank 2 --json").out)
    assert json.loads(run(f"show {made['id']} --json").out) == made
    assert made in json.loads(run("list --json").out)
    rows = [line.split()[:5] for line in run("list").out.split("\n")]
    assert [made["id"], "ready", "pd-bt", "2", "6"] in rows
    assert ["rank", "2"] in map(str.split, run(f"show {made['id']}").out.split("\n"))
    assert postred.load(run(f"download {made['id']}").out).rank == 2
    run(f"delete {made['id']}")
    run(f"show {made['id']}", code=3)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("submit absent.mat", 2, "absent.mat cannot be read: No such file"),
        ("submit model.mat --prior-factor L", 2, "no file or variable L. model.mat has: sys.a"),
        ("posterior ID y.csv --times absent.csv", 2, "--times absent.csv is no file"),
        ("submit --A model.mat:K", 2, "model.mat has: sys.a, sys.c, X, note"),
        (f"submit model.mat {REST}", 2, "prior is missing"),
        (f"submit model.mat --prior-std 1 --method pdbt {REST}", 2, "Did you mean 'pd-bt'"),
        ("submit --A 1 --C 1 --times 1 --prior-std 1 --noise-std 1 --method pd-bt", 2, "stable"),
        ("submit --prior-sd 1", 2, "No such option"),
        ("posterior ID model.mat", 2, "no variable measurements"),
        ("posterior ID y.csv --out r.docx", 2, "must end in"),
        ("posterior ID y.csv --out ./y.csv", 2, "would replace an input"),
        ("posterior ID model.mat:X --out model.mat", 2, "would replace an input"),
        ("posterior ID y.csv --out absent/r.csv", 2, "no folder absent"),
        ("posterior ID y.csv --predict-times 1", 2, "--json"),
        ("posterior ID y.csv --indices 6", 2, "zero-based"),
        ("download ID --out absent/m.npz", 1, "No such file"),
        ("posterior nonsense y.csv", 3, "model"),
        ("demo --figure plate.docx", 2, "--figure"),
    ],
)
def test_a_mistake_gives_a_message_and_its_exit_code(run, model_id, line, code, message):
    done = run(line.replace("ID", model_id), code)
    assert message in done.err
    assert done.out == ""


def test_with_json_an_error_is_a_problem_object(run):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = run(f"list --json --url 127.0.0.1:{unheard.getsockname()[1]}", code=4)
    assert json.loads(done.out)["type"].endswith("connection-failed")


def test_every_field_of_the_api_is_an_option():
    assert set(BUILD) <= set(inspect.signature(submit).parameters)
    assert set(POSTERIOR) - set(inspect.signature(posterior).parameters) == {"measurements"}


def test_a_terminal_gets_the_bar_and_what_was_read_and_the_pipe_only_the_id(run):
    np.save("G.npy", np.ones((1, 600_000)))
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "postred_cli",
        "submit",
        "G.npy",
        "--prior-std=1",
        "--noise-std=1",
    ]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, text=True, check=True)
    shown = os.read(ours, 1 << 16).decode()
    for end in (ours, theirs):
        os.close(end)
    assert "G: 1×600000, from G.npy" in shown
    assert "uploading" in shown
    run(f"delete {done.stdout}")


def test_later_inputs_follow_the_logged_ones_and_others_replace_them(run):
    model = run(
        "submit --A=-1 --C 1 --B 1 --input-names u --input-hold step --times 1,2 "
        "--prior-std 1 --noise-std 1e-3"
    ).out
    np.savetxt("log.csv", [[1, 1, 1], [2, 1, 1]], delimiter=",", header="time,y,u", comments="")
    line = f"posterior {model} log.csv --state-times 4 --json"
    later = run(f"{line} --inputs 0 --input-times 3")
    assert_allclose(json.loads(later.out)["state_mean"], [[np.exp(-1)]], rtol=1e-5)
    assert "replaces" not in later.err
    assert "replaces the inputs" in run(f"{line} --inputs 0").err
