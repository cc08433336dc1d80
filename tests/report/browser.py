"""Opening a page in headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest

LAPTOP, PHONE = 1280, 390

# An image counts as drawn when its pixels come in many colours.
_FIGURES = """() => [...document.images].map(image => {
    const canvas = new OffscreenCanvas(image.width, image.height).getContext("2d");
    canvas.drawImage(image, 0, 0, image.width, image.height);
    const pixels = canvas.getImageData(0, 0, image.width, image.height).data.buffer;
    const colours = new Set(new Uint32Array(pixels)).size;
    return {title: image.alt, colours, zoom: image.width / image.naturalWidth};
})"""


@contextmanager
def opened(path, width):
    """Yield the page and its figures' titles, having checked what must hold of every page."""
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        on_path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
        try:
            browser = playwright.chromium.launch(executable_path=on_path)
        except api.Error:
            pytest.skip("no Chromium here: install it, or run `playwright install chromium`")
        page = browser.new_page(viewport={"width": width, "height": 844})
        errors, requests = [], []
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())

        figures = page.evaluate(_FIGURES)
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert all(figure["colours"] > 50 for figure in figures), figures
        assert all(figure["zoom"] > 0.95 for figure in figures), "shrunk text cannot be read"
        yield page, [figure["title"] for figure in figures]
        browser.close()
