"""The bundled examples as study files with their data, ready to edit."""

import os
import re
from importlib.resources import files
from pathlib import Path

import pandas as pd

from ...model.chain import Model
from ...model.support.errors import InputError, quoted
from ..output.tables import format_table
from ..output.writing import atomic
from . import examples


def write_example(name: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Write an example's study file and tables to `folder`. The study file is listed first."""
    study = examples.study(name)
    name = "italy-adl" if name.lower() == "italy" else name.lower()
    text = _template("italy.toml" if name.startswith("italy") else f"{name}.toml")
    for key, value in (("name", name), ("title", study.title), ("description", study.description)):
        text = text.replace(f"${key}", value)
    contents = {f"{name}.toml": text}
    for table in re.findall(r'(?m)^[^#\n]*\bfile = "(.+?)"', text):
        kind = table.removeprefix(f"{name}-")
        made = _from_model(kind, study.model)
        contents[table] = _template(kind) if made is None else format_table(made, "csv")

    paths = [Path(folder).expanduser() / file for file in contents]
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"Nothing was written, to keep {quoted(taken)}. Choose another folder.")
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make {folder}: {error.strerror}. Choose another folder."
        ) from None
    for path, content in zip(paths, contents.values(), strict=True):
        with atomic(path) as temporary:
            temporary.write_text(content, encoding="utf-8")
    return paths


def _template(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _from_model(kind: str, model: Model) -> pd.DataFrame | None:
    """The tables that hold an example's fitted curves."""
    frame = pd.DataFrame({"age": model.ages.astype(int)})
    if kind == "life-table.csv":
        return frame.assign(qx=model.P[:, 0, 1:].sum(axis=1))
    if kind != "transitions.csv":
        return None
    for i, origin in enumerate(model.states):
        for j, target in enumerate(model.states + model.absorbing):
            frame[origin + target] = model.P[:, i, j]
    return frame
