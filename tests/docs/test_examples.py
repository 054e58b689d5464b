"""The manual's examples run as printed, and print what the manual says."""

import contextlib
import doctest
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = "tutorial", "finite-elements", "api", "files", "sdk", "umbridge"
EXAMPLES = ["README.md", *(f"docs/{n}.md" for n in GUIDES)]
SLOW_EXAMPLES = ["docs/cli.md", "docs/matlab.md"]
# A block to run, and perhaps a block of its output, in which ... stands for anything.
BLOCK = re.compile(r"^```(python|sh|matlab)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
PROGRAMS = {"sh": ["bash", "-euo", "pipefail"], "matlab": ["octave", "--no-gui", "--quiet"]}


def run(language, code, namespace):
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, namespace)
        return output.getvalue()
    for program in (PROGRAMS[language][0], *re.findall(r"\bcurl\b", code)):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    Path("example.m").write_text(code)
    done = subprocess.run([*PROGRAMS[language], "example.m"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.rstrip("\n") + "\n"


@pytest.mark.parametrize(
    "page", [*EXAMPLES, *(pytest.param(page, marks=pytest.mark.slow) for page in SLOW_EXAMPLES)]
)
def test_examples_print_what_the_page_says(page, service_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POSTRED_URL", service_url)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    blocks, namespace = BLOCK.findall((ROOT / page).read_text()), {}
    assert any(expected for _, _, expected in blocks)
    for language, code, expected in blocks:
        printed = run(language, code.replace("http://127.0.0.1:8000", service_url), namespace)
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


def test_no_page_has_an_example_that_is_not_run():
    """A block that cannot run here, such as `docker compose up`, names no language."""
    with_examples = {str(p.relative_to(ROOT)) for p in PAGES if BLOCK.search(p.read_text())}
    assert with_examples == {*EXAMPLES, *SLOW_EXAMPLES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
