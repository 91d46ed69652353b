"""Swagger UI and the report, in a real browser."""

import shutil

import pytest

from tests.support.servers import PATIENCE
from visolve import Client
from visolve._engine.examples import EXAMPLES

playwright = pytest.importorskip("playwright.sync_api", reason='the browser test needs: pip install ".[test]"')

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="the browser test needs chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser, server_url):
    """A page that fails its test if it asks anything of another host, or logs an error."""
    faults = []

    def keep_local(route):
        if route.request.url.startswith(f"{server_url}/"):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_context() as context:
        context.set_default_timeout(1000 * PATIENCE)
        context.route("**/*", keep_local)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        yield page
    assert faults == []


def test_an_example_is_picked_and_solved_in_swagger_ui(page, server_url):
    page.goto(f"{server_url}/docs")
    solve = page.locator(".opblock-post", has=page.locator('[data-path="/v1/solve"]'))
    solve.locator(".opblock-summary-control").click()
    solve.locator(".examples-select select").first.select_option("cournot")
    playwright.expect(solve.locator("textarea")).to_contain_text("choke_price", timeout=1000 * PATIENCE)
    solve.get_by_role("button", name="Execute").click()
    answer = solve.locator(".live-responses-table .highlight-code").inner_text()
    assert '"status": "solved"' in answer
    assert '"hydro"' in answer


def test_a_report_opens_and_fits_a_phone(page, server_url):
    with Client(server_url) as client:
        job = client.submit(EXAMPLES["ball"].request)
        job.wait()
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(f"{server_url}/v1/jobs/{job.id}/report")
    assert page.locator("h1").inner_text() == "Solved"
    assert page.get_by_role("img", name="Residual against iteration").is_visible()
    assert page.get_by_text("binding").is_visible()
    assert page.locator("main").bounding_box()["width"] <= 380
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
