"""A report's sections as one HTML page, and as files in a folder."""

import hashlib
import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata, resources
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup

from ...inputs.output.writing import Location, write_table
from ...model.support.progress import track
from ..figures.canvas import as_svgs, compose, house_style, save_figure
from .blocks import Picture, Section, Table
from .case import Case

# Ids of groups would repeat from figure to figure, and a figure's style would reach the page.
_UNWANTED = re.compile(r'(?<=<g) id="[^"]*"|<style.*?</style>', re.DOTALL)


def reproduction(cases: Sequence[Case], lives: pd.DataFrame | None, alpha: float) -> Section:
    """The settings, versions and hashes behind the report."""
    first, conventions = cases[0], cases[0].summary.conventions
    libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba"))
    rows = [
        ("mcwr version", metadata.version("mcwr")),
        ("built on", ", ".join([f"Python {platform.python_version()}", *libraries])),
        ("seed", str(first.run.seed)),
        ("simulated lives", f"{first.run.n:,}"),
        ("false-alarm rate", f"{alpha:g}"),
        ("timing", conventions.timing),
        ("last age", conventions.last_age),
        ("start", str(conventions.start)),
    ]
    for case in cases:
        rows.append(
            ("SHA-256 of the model" + f", {case.label}" * (len(cases) > 1), case.model.fingerprint)
        )
    for path in dict.fromkeys(path for case in cases for path in case.study.files):
        if path.is_file():  # A pipe cannot be read a second time.
            with path.open("rb") as file:
                rows.append(
                    (f"SHA-256 of {path.name}", hashlib.file_digest(file, "sha256").hexdigest())
                )
    if lives is not None:
        content = pd.util.hash_pandas_object(lives, index=False).to_numpy().tobytes()
        rows.append(("hash of the outside lives", hashlib.sha256(content).hexdigest()))
    caption = "The same inputs, version and seed give the same numbers, run times apart."
    table = Table("settings", caption, pd.DataFrame(rows, columns=["setting", "value"]))
    left_out = [f"Left out: {text[0].lower()}{text[1:]}" for text in first.left_out]
    return Section("reproduce", "To reproduce this report", [table, *left_out, *first.unaffordable])


def _pictures(sections: Iterable[Section]) -> list[Picture]:
    return [block for each in sections for block in each.blocks if isinstance(block, Picture)]


def tables_of(sections: Iterable[Section]) -> dict[str, pd.DataFrame]:
    """Every table in full, by name."""
    return {b.name: b.frame for each in sections for b in each.blocks if isinstance(b, Table)}


def render(sections: Sequence[Section], **opening: object) -> str:
    """The page, which holds its own style and figures."""
    pictures, drawn = _pictures(sections), {}
    for picture in track(pictures, len(pictures), "Drawing"):
        panels, legend = as_svgs(picture.panels, picture.name)
        # matplotlib has escaped the text in these.
        *marked, key = (Markup(_UNWANTED.sub("", svg)) for svg in (*panels, legend))
        drawn[picture.name] = {"panels": marked, "legend": key}
    folder = resources.files(__package__) / "templates"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((folder / "report.html").read_text(encoding="utf-8"))
    style = Markup((folder / "report.css").read_text(encoding="utf-8"))
    return template.render(sections=sections, drawn=drawn, style=style, **opening)


def save_files(
    sections: Sequence[Section], folder: Path, formats: Sequence[str], inputs: Sequence[Location]
) -> None:
    """Write each table as CSV, and each figure in each of the formats."""
    for name, frame in tables_of(sections).items():
        write_table(frame, folder / f"{name}.csv", inputs=inputs)
    pictures = _pictures(sections) if formats else []
    for picture in track(pictures, len(pictures), "Saving figures"):
        with house_style():
            figure = compose(picture.panels)
            for kind in formats:
                save_figure(figure, folder / f"{picture.name}.{kind}", inputs=inputs)
                figure.set_layout_engine("none")  # The first layout serves every format.
