"""Time a build by release 1, taken from this repository's history."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.problems import Absent

COMMIT = "e52ea3b"
PROGRAM = """
import pickle, sys, time
sys.path[:0] = ["core", "clients/python"]
import postred
assert postred.__file__.startswith(sys.argv[1])
fields = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
assert postred.reduce(**fields).accuracy.tolerance_met
print(time.perf_counter() - start)
"""


def build_seconds(fields):
    root = Path(__file__).parent.parent
    tree = subprocess.run(["git", "archive", COMMIT], cwd=root, capture_output=True, check=False)
    if tree.returncode:
        raise Absent(f"commit {COMMIT} is not in this checkout")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=tree.stdout, cwd=folder, check=True)
        command = [sys.executable, "-c", PROGRAM, str(Path(folder).resolve())]
        return float(subprocess.check_output(command, input=pickle.dumps(fields), cwd=folder))
