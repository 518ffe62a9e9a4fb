"""Build the documentation site: `python docs/site/build.py FOLDER`. Any warning is an error.

The Markdown is written for a git host. What only the site needs, its menu and a page for each
public module, is added to a temporary copy.
"""

import importlib
import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
FILE_BLOCK = re.compile(r"^```(\w+) title=(\S+)$", re.MULTILINE)
SECTIONS = {
    "docs/start": "Getting started",
    "docs/guide": "Guide",
    "docs/reference": "Reference",
    "docs/evidence": "Evidence",
    "docs": "Contributing",
}


def menu(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def front_page() -> str:
    """The README, with a menu in the order of its table of pages."""
    text = (ROOT / "README.md").read_text("utf-8")
    listed: dict[str, list[str]] = {}
    table = text[text.rindex("\n\n| ") :]
    for title, folder, name in re.findall(r"^\| \[(.*?)\]\((\S*)/(\S*)\.md\)", table, re.MULTILINE):
        section = SECTIONS["/".join(folder.split("/")[:2])]
        listed.setdefault(section, []).append(f"{title} <{folder}/{name}>")
    return text + "".join(menu(pages, caption) for caption, pages in listed.items())


def module_page(path: str) -> str:
    """The reference to one module: a table of its names, then its functions and its classes."""
    module = importlib.import_module(path)
    things = {name: getattr(module, name) for name in module.__all__}
    functions = [name for name in things if inspect.isfunction(things[name])]
    classes = [name for name in things if inspect.isclass(things[name])]
    lines = [path, "=" * len(path), "", f".. automodule:: {path}", "", ".. autosummary::"]
    lines += ["   :nosignatures:", "", *(f"   {name}" for name in functions + classes)]
    for name in functions:
        lines += ["", f".. autofunction:: {name}"]
    for name in classes:
        lines += ["", f".. autoclass:: {name}"]
        if not issubclass(things[name], BaseException):
            lines += ["   :members:", "   :inherited-members: tuple"]
    for name, thing in things.items():
        if not callable(thing) and not inspect.ismodule(thing):
            lines += ["", f".. py:data:: {name}", f"   :value: {thing!r}"]
    return "\n".join(lines) + "\n"


def stage(source: Path) -> None:
    """Copy the pages into `source`, and add the generated ones."""
    shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns(HERE.name))
    for page in source.rglob("*.md"):
        text = page.read_text("utf-8").replace("/README.md", "/index.md")
        page.write_text(FILE_BLOCK.sub(r"```{code-block} \1\n:caption: \2\n", text), "utf-8")
    (source / "index.md").write_text(front_page(), "utf-8")

    overview = source / "docs" / "reference" / "python.md"
    text, row = overview.read_text("utf-8"), re.compile(r"^\| `(mcwr[\w.]*)`", re.MULTILINE)
    modules = row.findall(text)
    overview.write_text(row.sub(r"| [`\1`](\1.rst)", text) + menu(modules), "utf-8")
    for path in modules:
        overview.with_name(f"{path}.rst").write_text(module_page(path), "utf-8")


def main(site: str) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        stage(source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(HERE)]
        return build_main([*options, "--doctree-dir", f"{scratch}/trees", str(source), site])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
