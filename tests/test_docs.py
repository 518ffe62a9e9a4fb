"""The code in the README and docs runs, today's and as released, and links lead somewhere."""

import re
from pathlib import Path

import pytest
from pages import blocks_of, run

from mcwr.reports.analyses import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def released_pages():
    for path in sorted((ROOT / "tests" / "released").glob("code-*.txt")):
        _, *parts = re.split("^<!-- page: (.*) -->$", path.read_text("utf-8"), flags=re.MULTILINE)
        for name, text in zip(parts[::2], parts[1::2], strict=True):
            yield f"released-{path.stem.removeprefix('code-')}-{Path(name).name}", text


def code_by_page():
    """Each page's blocks, with its names. Code that is as it was released needs one run only."""
    names = {}
    for name, text in [*((p.name, p.read_text("utf-8")) for p in PAGES), *released_pages()]:
        names.setdefault(blocks_of(text), []).append(name)
    return [pytest.param(blocks, id="+".join(names[blocks])) for blocks in names if blocks]


@pytest.mark.parametrize("blocks", code_by_page())
def test_the_code_on_a_page_runs(blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_REGISTERED", registry.analyses())  # A page may add to it.
    run(blocks)


def test_the_released_pages_are_found():
    assert sum(bool(blocks_of(text)) for _, text in released_pages()) >= 13


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings_that_exist(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
