"""The report in a real browser."""

import shutil

import pytest

from tests.report.runs import AWKWARD

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on PATH")

# The labels that leave their figure, or lie on one another. Boxes are shrunk, as they include line spacing.
CLASHES = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const frame = svg.getBoundingClientRect();
    const labels = [...svg.querySelectorAll("text")].map(text => {
        const box = text.getBoundingClientRect(), slack = 0.2 * Math.min(box.width, box.height);
        return {text: text.textContent, left: box.left + slack, right: box.right - slack,
                top: box.top + slack, bottom: box.bottom - slack};
    });
    const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const out = a => a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom;
    return labels.filter(a => out(a) || labels.some(b => a !== b && meet(a, b))).map(a => a.text);
})"""


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET.split())


@pytest.mark.parametrize("width", [390, 1280])
@pytest.mark.parametrize("name", ["demo", "awkward", "swept"])
def test_the_page_opens_offline_and_fits(browser, request, name, width):
    address = (request.getfixturevalue(name).path / "report.html").as_uri()
    page, requests, faults = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda sent: requests.append(sent.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")

    assert (requests, faults) == ([address], [])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("svg").count() >= 9 and page.evaluate(CLASHES) == []
    if name == "demo":
        verdict = page.locator("#reasons" if width > 1000 else "#designs").bounding_box()
        assert verdict["y"] + verdict["height"] <= 800
    if name == "awkward":
        assert all(site in page.inner_text("body") for site in AWKWARD)
    page.close()
