"""The code in the README and docs runs, page by page, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from mcwr.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("^(```python|mcwr )", page.read_text("utf-8"), re.M)],
    ids=lambda page: page.name,
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:  # A file that the reader is told to save.
            Path(title).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            ran += 1
        for line in re.findall("^mcwr (.*)", code * (language == "sh"), re.MULTILINE):
            with pytest.raises(SystemExit) as stopped:
                main(shlex.split(line, comments=True))
            assert stopped.value.code == ("# fails" in line), line
            ran += 1
    assert ran


@pages
def test_links_lead_to_pages_and_headings_that_exist(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
