"""Open the built site from disk in Chromium: `python .ci/check_site.py FOLDER`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from public import public_names

site = Path(sys.argv[1]).resolve()
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
IMAGES_LOADED = "[...document.images].every(image => image.naturalWidth > 0)"

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page, faults = browser.new_page(offline=True), []
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.on("requestfailed", lambda request: faults.append(f"{request.url} did not load"))
    page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))

    anchors = set()
    pages = sorted(site.rglob("*.html"))
    for path in pages:
        page.goto(path.as_uri())
        assert page.evaluate(IMAGES_LOADED), f"An image is missing from {path.name}."
        anchors.update(page.evaluate("[...document.querySelectorAll('dt[id]')].map(dt => dt.id)"))
    names = {key.replace(":", ".") for key, thing in public_names().items() if callable(thing)}
    assert names <= anchors, f"The reference lacks {sorted(names - anchors)}."

    # In a typeset binomial coefficient, one symbol stands above the other.
    page.goto((site / "docs/guide/exact.html").as_uri())
    upper, lower = (
        part.bounding_box() for part in page.locator("mfrac >> nth=0 >> :scope > *").all()
    )
    assert upper["y"] + upper["height"] <= lower["y"], "Formulas are not typeset."

    page.goto((site / "index.html").as_uri())
    page.fill("input.sidebar-search", "from_life_table")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="mcwr.from_life_table", exact=True).click()
    expect(page.locator("dt:target")).to_contain_text("from_life_table")

    assert not faults, faults
print(f"{len(pages)} pages work from disk, with {len(names)} public names, search and formulas.")
