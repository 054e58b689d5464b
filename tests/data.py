"""Public benchmark files, which are read in place and are not part of the project."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("BENCHMARK_DATA", Path(__file__).parents[2] / "shared" / "data"))


def shared_file(name):
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"{name} is absent; set BENCHMARK_DATA to a folder that holds it")
    return path
