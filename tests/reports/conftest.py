import shutil

import pytest

from bids_bayes.reports.build import write_report
from tests.reports.outputs import Folder


@pytest.fixture(scope="session")
def full_report(tmp_path_factory):
    """A page with every section."""
    folder = Folder(tmp_path_factory.mktemp("full"))
    folder.add_glm(folder.region_table())
    folder.add_sampled()
    folder.add_mask("btrr", "negligible", abs(folder.truth) < 0.05)
    folder.add_checks()
    return write_report(folder.path, "01")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests, because each new one starts a process."""
    return browser.new_page(viewport={"width": 1280, "height": 900})


@pytest.fixture
def visit(tab):
    """Open a report. The test fails on any console message, dialog or request for another URL."""
    trouble, allowed = [], ["data:"]

    def request(made):
        if not made.url.startswith(tuple(allowed)):
            trouble.append(made.url)

    def dialog(shown):
        trouble.append(shown.message)
        shown.dismiss()

    listeners = {
        "console": lambda message: trouble.append(message.text),
        "pageerror": lambda error: trouble.append(str(error)),
        "dialog": dialog,
        "request": request,
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_report(path):
        allowed.append(path.as_uri())
        tab.goto(path.as_uri())
        tab.wait_for_selector("body[data-ready]")
        return tab

    yield open_report
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not trouble
