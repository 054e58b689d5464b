"""The page at /, in headless Chromium, behind a path prefix and an API key."""

import shutil

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

from postred_client import Client, files
from postred_service.stack import running
from tests.files.rod import FOLDER, START

pytestmark = pytest.mark.slow

KEY, MARKUP = "a key for the test", "<img src=x onerror=alert(1)>"
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.getElementById("drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles:
  true}));
}"""


@pytest.fixture
def url():
    with running(api_keys=[KEY], path_prefix="/lab/postred") as url:
        yield f"{url}/lab/postred"


@pytest.fixture
def page(url):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    faults = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        page.on(
            "request",
            lambda sent: url in sent.url or sent.url.startswith("blob:") or faults.append(sent.url),
        )
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        yield page
    assert faults == []


def test_a_dropped_file_gives_a_picture_and_a_download(url, page):
    rod, client = files.read_problem(FOLDER / "rod.mat"), Client(url, api_key=KEY)
    model = client.reduce(
        **rod, sensor_names=["T1", "T2", "T3"], time_unit="s", name="rod", labels={"site": MARKUP}
    )
    client.submit(**rod | {"A": np.eye(12), "method": "pd-bt", "times": [1e-3]})
    assert page.goto(url).status == 401
    for key in ("wrong", KEY):
        expect(page.get_by_label("API key")).to_be_visible()
        assert model.id[:12] not in page.content()
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Go on").click()
    expect(page.locator("#models")).to_contain_text("failed: ")
    expect(page.locator("#models")).to_contain_text(MARKUP)
    page.get_by_role("link", name="rod", exact=True).click()
    expect(page.locator("#facts")).to_contain_text("T1, T2, T3")

    page.evaluate(DROP, ["rig.dat", (FOLDER / "m_toa5.dat").read_text()])
    expect(page.get_by_role("alert")).to_contain_text("rig.dat: its times are dates")
    page.get_by_label("Start").fill(START)
    page.get_by_label("Forecast").fill("300")
    page.get_by_role("button", name="Work it out again").click()
    expect(page.locator("#verdict")).to_contain_text("no warnings")
    page.wait_for_function("document.getElementById('picture').naturalWidth > 1000")
    with page.expect_download() as download:
        page.get_by_text("Download as a workbook").click()
    with download.value.path().open("rb") as file:
        rows = list(openpyxl.load_workbook(file)["initial state"].values)[1:]
    expected = model.posterior(**files.read_measurements(FOLDER / "sensors.csv"))
    np.testing.assert_allclose(
        [row[1] for row in rows], expected.mean, atol=2e-3 * expected.std.max()
    )

    page.locator("#file").set_input_files(FOLDER / "m_sentinel_m9999.csv")
    expect(page.locator("#warnings")).to_contain_text("-9999, from sensor T2 at time 240")
