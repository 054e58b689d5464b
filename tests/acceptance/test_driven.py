"""Sources, checkpoints and `fit` through the SDK, plain JSON, an archive and the command."""

import asyncio
import csv
import io
import subprocess
import sys

import httpx
import numpy as np

import postred
from postred_client import AsyncClient
from tests.core.driven_oracle import Joint
from tests.core.driven_systems import errors

FIELDS = {
    **{"A": np.array([[-2.0, 1], [1, -1]]), "C": np.array([[0.0, 1]]), "times": np.arange(1.0, 13)},
    **{"source_matrix": np.array([[1.0, 0], [0, 0]]), "source_feedthrough": np.array([[0.0, 1]])},
    **{"source_kind": ["smooth", "constant"], "source_std": [2, 0.1], "source_time": 3},
    **{"prior_std": 1, "noise_std": 0.05},
}
JOINT = Joint(FIELDS, np.arange(1.0, 15))
DATA = JOINT.draw(np.random.default_rng(0), FIELDS["times"])[0]
EXACT = JOINT.posterior(FIELDS["times"], DATA)


def test_a_monitor_goes_on_from_the_service_in_an_archive(client, tmp_path):
    model = client.reduce(**FIELDS)
    assert model.summary()["source_count"] == 2
    monitor = model.monitor()
    monitor.update(DATA[:5], times=FIELDS["times"][:5])
    offline = postred.load(model.download(tmp_path / "model.npz")).monitor(
        monitor.save(tmp_path / "day.npz")
    )
    offline.update(DATA[5:], times=FIELDS["times"][5:])
    assert max(errors(offline.forecast([13, 14]), EXACT, [12, 13]).values()) < 1e-6


def test_an_async_monitor_fits_its_first_readings(service_url):
    async def run():
        async with AsyncClient(service_url) as client:
            monitor = (await client.reduce(**FIELDS)).monitor(fit="sources")
            first = await monitor.update(DATA[:8], times=FIELDS["times"][:8])
            return first.fitted, await monitor.update(DATA[8:], times=FIELDS["times"][8:])

    fitted, last = asyncio.run(run())
    assert max(errors(last, JOINT.posterior(FIELDS["times"], DATA, **fitted), [11]).values()) < 1e-6


def test_a_checkpoint_in_plain_json(client, service_url):
    url = f"{service_url}/v1/models/{client.reduce(**FIELDS).id}/posterior"
    first = {
        "measurements": DATA[:-1].tolist(),
        "times": list(range(1, 12)),
        "include": ["checkpoint"],
    }
    last = {"measurements": DATA[-1].tolist(), "times": 12, "state_times": [12, 14]}
    reply = httpx.post(
        url, json=last | {"checkpoint": httpx.post(url, json=first).json()["checkpoint"]}
    )
    arrays = {name: np.array(value) for name, value in reply.json().items()}
    assert max(errors(arrays, EXACT, [11, 13]).values()) < 1e-6


def test_the_command_takes_one_file_after_another(service_url, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "postred_cli", *arguments, "--url", service_url]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    np.savez(tmp_path / "room.npz", **FIELDS)
    sources = [
        f"--{name.replace('_', '-')}={name}"
        for name in FIELDS
        if name.startswith("source") and name != "source_kind"
    ]
    model = run("submit", "room.npz", *sources, "--source-kind", "smooth,constant").strip()
    for day, rows in enumerate(np.split(np.column_stack([FIELDS["times"], DATA]), 2)):
        np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,T", comments="")
        before = ["--checkpoint", "room.state.npz"] * day
        table = run(
            "posterior",
            model,
            "log.csv",
            *before,
            "--save-checkpoint",
            "room.state.npz",
            "--state-times",
            "12,14",
        )
    rows = list(csv.DictReader(io.StringIO(table)))
    for of in ("state", "source"):
        found = [[float(row["mean"]), float(row["std"]) ** 2] for row in rows if row["of"] == of]
        expected = (
            EXACT[f"{of}_mean"][0, [11, 13]].ravel(),
            EXACT[f"{of}_variance"][[11, 13]].ravel(),
        )
        np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-6)
