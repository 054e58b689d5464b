"""The distributions, installed into empty environments and used outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PINS = ROOT / "requirements" / "runtime.txt"

pytestmark = pytest.mark.slow


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(folder, *arguments):
    """Run pip for the folder's own environment, which holds nothing at first."""
    if not (folder / "env").exists():
        run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    return run(sys.executable, "-m", "pip", "--python", "env/bin/python", *arguments, cwd=folder)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the tracked files as they are now."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    copy = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Shared by the two installs, so that the dependencies are fetched once."""
    return tmp_path_factory.mktemp("a user")


def read_only(folder):
    """Return the start of a command that cannot write there. Root heeds only a mount's mode."""
    if os.geteuid():
        run("chmod", "-R", "a-w", folder, cwd=folder)
        return ()
    mount = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    prefix = "unshare", "--mount", "sh", "-c", mount, folder
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("root cannot make a read-only mount here")
    return prefix


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(repository, home, source):
    target = f"git+{repository.as_uri()}"
    if source == "wheel":
        pip(home, "wheel", "--no-deps", repository)
        (target,) = home.glob("postred-*.whl")
    pip(home, "uninstall", "--yes", "postred")
    pip(home, "install", "--no-compile", "--constraint", PINS, target)
    demo = "env/bin/postred", "demo", "--json", f"--figure={source}.png"
    facts = json.loads(run(*(read_only(home / "env") if source == "git" else ()), *demo, cwd=home))
    assert 0 < facts["mean_error"] < facts["tolerance"]
    assert 0 < facts["variance_error"] < facts["tolerance"]
    assert facts["rank"] < facts["state_dim"] / 100
    assert (home / f"{source}.png").read_bytes().startswith(b"\x89PNG")
    run("env/bin/python", "-c", REPORT, cwd=home)
    (installed,) = home.glob("env/lib/*/site-packages/postred_service")
    sources = repository / "service" / "postred_service"
    assert all((installed / path.relative_to(sources)).exists() for path in sources.rglob("*.*"))


REPORT = """
import postred, postred_service.routes.report.page as page
model = postred.reduce(G=1, prior_std=1, noise_std=1)
assert "<svg" in page.render("0", model, model.diagnostics())
"""

ALONE = """
import importlib.util, sys
from postred_client import Client

assert not any(map(importlib.util.find_spec, ["postred", "scipy", "pydantic"]))
print(Client(sys.argv[1]).reduce(G=1, prior_std=1, noise_std=1).posterior([3]).mean.round(9))
try:
    import postred_client.files
except ModuleNotFoundError as error:
    print(error)
"""


def test_the_sdk_works_alone(repository, service_url, tmp_path):
    sdk = repository / "clients" / "python"
    pip(tmp_path, "install", "--no-compile", "--constraint", PINS, sdk)
    mean, advice = run("env/bin/python", "-c", ALONE, service_url, cwd=tmp_path).splitlines()
    assert mean == "[1.5]"
    assert "[files]" in advice
    pip(tmp_path, "install", "--no-compile", "--constraint", PINS, f"{sdk}[files]")
    (tmp_path / "y.csv").write_text("y\n2.5\n")
    read = "from postred_client import files; print(files.read_array('y.csv'))"
    assert run("env/bin/python", "-c", read, cwd=tmp_path) == "[[2.5]]\n"
