"""Test the service, and the SDK alone, with each dependency at the lowest version that it admits.

make test-lowest
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from postred_service.stack import running
from tests.operations.processes import clean_environment

ROOT = Path(__file__).parents[2]
SDK = ROOT / "clients" / "python"
TOOLS = ["pytest", "pytest-timeout", "pytest-xdist", "hypothesis", "openpyxl"]
SERVICE_TESTS = [
    *(
        "tests/acceptance/test_hard_inputs.py",
        "tests/acceptance/test_loggers.py",
        "tests/release/test_stored.py",
    ),
    *("tests/core/engines", "tests/core/lti", "tests/client/test_sdk.py", "tests/cli"),
    *(
        "tests/service/routes/test_models.py",
        "tests/service/routes/test_queries.py",
        "tests/service/middleware",
    ),
]
BARE = """
import sys, numpy as np
from postred_client import Client
model = Client(sys.argv[1]).reduce(G=[[1], [1]], prior_std=1, noise_std=1, name="bare")
np.testing.assert_allclose(model.posterior(np.ma.masked_equal([3, -1], -1)).mean, 1.5)
"""
PICTURE = """
posterior = model.posterior([3, 2])
posterior.plot("p.png"), posterior.to_xarray(), posterior.to_pandas()
"""


def lowest(folder, *extras):
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        each for e in extras for each in project["optional-dependencies"][e]
    ]
    return [re.sub(r">=([^,]*).*", r"==\1", each) for each in wanted]


def run(*command, cwd=ROOT):
    subprocess.run(command, cwd=cwd, env=clean_environment(), check=True)


def install(folder, *requirements):
    if not folder.exists():
        run(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / "bin" / "python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--quiet",
        "--no-compile",
        *requirements,
    )
    return python


def main():
    with tempfile.TemporaryDirectory() as name, running() as url:
        folder = Path(name)
        run(install(folder / "sdk", *lowest(SDK), SDK), "-c", BARE, url, cwd=folder)
        python = install(folder / "sdk", *lowest(SDK, "files"), *TOOLS)
        run(python, "-c", BARE + PICTURE, url, cwd=folder)
        run(python, "-m", "pytest", "-q", "--noconftest", "-m", "not slow", "tests/files")
        python = install(folder / "service", *lowest(ROOT, "s3"), *TOOLS, ROOT)
        run(
            python,
            "-m",
            "pytest",
            "-q",
            "-n",
            "2",
            "--dist",
            "loadfile",
            "-m",
            "not slow",
            *SERVICE_TESTS,
        )


if __name__ == "__main__":
    main()
