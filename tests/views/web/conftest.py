import contextlib
import shutil

import pytest

from streamanova.views.web.report import write_report
from tests.views.web.stand_in import StandIn, dashboard

# Without these, Chromium keeps trying to reach its maker.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("STREAMANOVA_DASHBOARD_TOKEN", raising=False)


# By module, since playwright keeps an event loop running that other tests must not meet.
@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not found:
        pytest.skip("no chromium on PATH: install it with `apt-get install chromium`")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    api.expect.set_options(timeout=60_000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def page(browser):
    """A laptop's window. The test fails if anything is left in `page.errors`."""
    context = browser.new_context(viewport={"width": 1280, "height": 720})
    page = context.new_page()
    page.set_default_timeout(60_000)
    page.errors = []
    page.on("console", lambda m: m.type == "error" and page.errors.append(m.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    yield page
    errors = list(page.errors)
    context.close()
    assert errors == []


@pytest.fixture
def open_report(page, tmp_path):
    def write_and_open(result):
        write_report(result, tmp_path / "r.html")
        page.goto((tmp_path / "r.html").as_uri())

    return write_and_open


@pytest.fixture
def show(page):
    """Opens the page on a service that has sent these messages, and returns that service."""
    with contextlib.ExitStack() as stack:

        def open_page(earlier, address="", beat=None, answering=True, **settings):
            service = stack.enter_context(StandIn(earlier))
            service.beat |= beat or {}
            service.answering = answering
            page.goto(stack.enter_context(dashboard(service.address, **settings)) + address)
            stack.callback(page.goto, "about:blank")
            return service

        yield open_page
