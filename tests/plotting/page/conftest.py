"""One headless Chromium for every test of the page. With KPO_REQUIRE_BROWSER=1, no browser is a failure."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.plotting.examples import ghz_evolution
from tests.plotting.page.reader import LAPTOP, Reader

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


# Playwright keeps an event loop running, which must be gone before the tests of other folders.
@pytest.fixture(scope="package")
def tab():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        give_up = pytest.fail if os.environ.get("KPO_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up(f"none of {', '.join(BROWSERS)} is on PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=executable) as browser:
        yield Reader(browser.new_context(viewport=LAPTOP, offline=True, has_touch=True).new_page())


@pytest.fixture
def reader(tab):
    """Whatever is done to a page, it must ask for nothing and complain of nothing."""
    tab.complaints.clear()
    yield tab
    assert tab.complaints == []


@pytest.fixture(scope="package")
def ghz_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "ghz.html"
    ghz_evolution().save_page(path)
    return path


@pytest.fixture
def ghz(reader, ghz_file):
    return reader.open(ghz_file)


@pytest.fixture
def opened(reader, tmp_path):
    """Opens the page of a schedule."""

    def write_and_open(schedule, size=LAPTOP, **view):
        schedule.save_view(tmp_path / "page.html", **view)
        return reader.open(tmp_path / "page.html", size)

    return write_and_open
