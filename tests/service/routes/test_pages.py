"""The report and /docs, in headless Chromium with no way out to the internet."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import postred
from postred.model import data_of
from postred_client import Client
from postred_service.routes.report.page import render
from tests.client.problems import FIELDS

HEADINGS = ["Singular values", "Errors against rank", "Prior and posterior standard deviation"]


@pytest.fixture
def page(service_url):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    faults = []

    def only_ours(route):
        if route.request.url.startswith(service_url):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        page.route("**/*", only_ours)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        yield page
    assert faults == []


@pytest.mark.slow
def test_the_report_shows_plots_warnings_and_timings(page, service_url):
    with Client(service_url) as client:
        model = client.reduce(**FIELDS | {"tolerance": None, "rank": 99})
    page.goto(f"{service_url}/v1/models/{model.id}/report")
    legends = (["kept"], ["mean", "covariance", "tolerance"], ["prior", "posterior"])
    for heading, legend in zip(HEADINGS, legends, strict=True):
        plot = page.locator("section", has=page.get_by_role("heading", name=heading)).locator("svg")
        assert plot.bounding_box()["height"] > 200
        assert set(legend) <= set(plot.locator("text").all_text_contents())
        frame = plot.bounding_box()
        for box in (text.bounding_box() for text in plot.locator("text").all()):
            assert frame["x"] <= box["x"] <= frame["x"] + frame["width"] - box["width"]
    assert page.locator(".warnings li").all_inner_texts() == model.warnings != []
    assert f"{model.timings.total:.3f} s" in page.inner_text("main")


@pytest.mark.slow
def test_docs_list_the_routes_and_send_a_request(page, service_url):
    page.goto(f"{service_url}/docs")
    page.get_by_text("/v1/models/{id}/posterior").wait_for()
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{service_url}/healthz") as reply:
        page.get_by_role("button", name="Execute").click()
    assert reply.value.ok


@pytest.mark.slow
def test_text_stays_text(page):
    text, model = "<b>rod</b> & <script>document.title = 1</script>", postred.reduce(**FIELDS)
    data = data_of(model)
    model = postred.Model(replace(data, info=replace(data.info, warnings=(text,))))
    diagnostics = model.diagnostics() | {"kappa": None, "reasons": {"kappa": text}}
    page.set_content(render(text, model, diagnostics))
    assert page.inner_text("body").count(text) == 3
    assert page.locator("b, script").count() == 0


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "fields",
    [
        {"G": [[1, 0]], "prior_std": [0, 1], "noise_std": 1},  # Nothing to learn: rank 0.
        {"G": np.ones((1, 1000)), "prior_std": np.logspace(-9, 0, 1000), "noise_std": 1e-9},
        {"A": 0.5, "C": 1, "times": [0, 1], "prior_std": 1, "noise_std": 1},
    ],
)
def test_the_report_of_an_odd_model_has_its_plots_and_no_address(fields):
    model = postred.reduce(**fields)
    html = render("0" * 64, model, model.diagnostics())
    assert html.count("<svg") == len(HEADINGS)
    assert "http:" not in html
    assert "https:" not in html
