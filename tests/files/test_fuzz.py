"""A damaged file of any kind gets a clear error or is read, quickly and in little memory."""

import random
import resource
import subprocess
import sys
import warnings

import pytest

from postred_client.files import FileError, read_measurements, read_problem
from tests.files.rod import FOLDER, NAMED, START, model

PIECES = [
    b"\n",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"-",
    b":",
    b"/",
    b"9" * 12,
    b"1e999",
    b"NaN",
    b"\0",
    b"\xff",
    b"time",
    b"0",
]
OURS = (".csv", ".txt", ".dat", ".lvm", ".json", ".mtx", ".hb", ".bin")
#: What Python itself says is no message for a user.
OBSCURE = (
    "index out of range",
    "NoneType",
    "object has no attribute",
    "unpack",
    "empty sequence",
    "not subscriptable",
)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at, lines = rng.randrange(len(content) + 1), bytes(content).split(b"\n")
        match rng.randrange(6):
            case 0:
                content[at : at + rng.randrange(12)] = b""
            case 1:
                content[at:at] = rng.choice(PIECES)
            case 2:
                content[at : at + 1] = rng.choice(PIECES)
            case 3:
                del content[at:]
            case 4:
                lines.insert(rng.randrange(len(lines)), rng.choice(lines))
                content = bytearray(b"\n".join(lines))
            case 5:
                content = bytearray(b"\n".join(rng.sample(lines, min(len(lines), 3))))
    return content


def read(path, kind, rng):
    if kind in "ace":
        return read_problem(
            FOLDER / "rod.mat", **{{"a": "A", "c": "C", "e": "prior_ensemble"}[kind]: path}
        )
    return read_measurements(
        path, rng.choice([NAMED, model(), None]), start=rng.choice([START, None])
    )


def faults(folder, rounds):
    rng = random.Random(0)
    for sample in sorted(path for path in FOLDER.glob("[acem]_*") if path.suffix in OURS):
        path = folder / sample.name
        for _ in range(rounds):
            path.write_bytes(content := damaged(sample.read_bytes(), rng))
            try:
                with warnings.catch_warnings(action="ignore"):
                    read(path, sample.name[0], rng)
            except FileError as error:
                if (
                    isinstance(error.__cause__, Exception)
                    and not isinstance(error.__cause__, ValueError | OSError)
                ) or any(each in str(error) for each in OBSCURE):
                    yield str(error), bytes(content)


@pytest.mark.parametrize("rounds", [12, pytest.param(300, marks=pytest.mark.slow)])
def test_damaged_samples(tmp_path, rounds):
    assert list(faults(tmp_path, rounds)) == []


HUGE = """
import gzip, sys, h5py, numpy as np
from pathlib import Path
from postred_client.files import FileError, read_array

banner = "%%MatrixMarket matrix coordinate real general"
Path("m.mtx").write_text(banner + "\\n2000000000 2000000000 1\\n1 1 1")
Path("t.txt").write_text("1 1 1\\n2000000000 1 1\\n")
sizes = "RUA 2000000000 2000000000 1 0"
Path("h.hb").write_text(f"t\\n 3 1 1 1\\n{sizes}\\n(9I9) (9I9) (3E9.1)\\n1\\n1\\n1")
Path("p.bin").write_bytes(np.array([1211216, 2e9, 2e9, -1], ">i4").tobytes())
np.savez("c.npz", data=[1.0], indices=[0], indptr=[0, 1], shape=[2 * 10**12, 1])
with h5py.File("d.h5", "w") as file:
    file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))
for name in ("m.mtx", "t.txt", "h.hb", "p.bin", "c.npz", "d.h5"):
    try:
        read_array(name, "A")
    except FileError as error:
        print(error)
"""


def test_a_declared_size_is_refused_before_anything_so_large_is_made(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    done = subprocess.run(
        [sys.executable, "-c", HUGE], cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert [
        ("the limit is" in line or "cut short" in line) for line in done.stdout.splitlines()
    ] == [True] * 6
