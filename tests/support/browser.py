"""Pages in a real headless Chromium, watched for errors and for requests that leave the page's own server."""

import shutil
from contextlib import contextmanager

import pytest

DESKTOP, PHONE = {"width": 1360, "height": 900}, {"width": 375, "height": 740}
PATIENCE_MS = 120_000
NAMES = ("<script>", "</script><b>x</b>", '<a href="/x">&lt;</a>')
"""Board names that would be markup to a page, or to plotly's labels."""

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--use-angle=swiftshader",  # WebGL without a GPU.
    "--enable-unsafe-swiftshader",
]


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("no chromium on PATH")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=_FLAGS, timeout=PATIENCE_MS)
        yield browser
        browser.close()


@contextmanager
def visit(browser, url, viewport=DESKTOP, tolerated=(), **options):
    """Fails at the end if the page logged an error, opened a dialog, or asked for anything outside `url`."""
    faults = []

    def logged(message):
        if message.type == "error" and not any(text in message.text for text in tolerated):
            faults.append(message.text)

    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", logged)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda sent: sent.url.startswith((url, "data:", "blob:")) or faults.append(sent.url)
        )
        page.goto(url)
        try:
            yield page
        finally:
            assert not faults, faults


def fits(page):
    """Whether the page needs no scrolling sideways."""
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def traces(plot):
    """What a chart was given to draw, by name."""
    return {
        trace.get("name"): trace for trace in plot.evaluate("node => JSON.parse(JSON.stringify(node.data))")
    }
