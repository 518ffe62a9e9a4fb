"""A file's kind and its cells, before any search for a table among them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...model.support.errors import InputError
from ..options import Options
from ..tables import files, workbooks
from ..tables.delimited import RawRows, split
from ..tables.stored import programs

_UNICODE = ("utf-8-sig", "utf-16-le", "utf-16-be", "utf-32")


@dataclass(frozen=True)
class Grid:
    """`facts` such as the sheet or the encoding, and no `rows` if the format has no cells."""

    facts: dict[str, str]
    rows: RawRows


def grid_of(path: Path, options: Options) -> Grid:
    """As much as can be had. The readers that come after say why the rest cannot."""
    data, facts, rows = files.read_bytes(path), {}, RawRows.of([])
    with suppress(InputError):
        if workbooks.is_workbook(data):
            facts["format"] = "workbook"
            cells, facts["sheet"] = workbooks.read_sheet(data, path.name, options.sheet)
            rows = RawRows.of(enumerate(cells, start=1))
        elif (kind := programs.format_of(data, path)) is not None:
            facts["format"] = kind
        else:
            text, remark = files.decode(data, path.name, options.encoding)
            facts |= {"format": "text", "encoding": _encoding(data, text, remark, options)}
            rows = as_lines(text[:100_000])  # These stand if the text cannot be split.
            rows = split(text, path.name)
    return Grid(facts, rows)


def as_lines(text: str) -> RawRows:
    """Text that is no table, with each line as one cell."""
    return RawRows.of((at, [line]) for at, line in enumerate(text.split("\n"), start=1))


def _encoding(data: bytes, text: str, remark: str | None, options: Options) -> str:
    """The encoding that was guessed, or else the one that gives `text`."""
    if guessed := re.search(r"to be in (.+?);", remark or ""):
        return f"{guessed[1]}, by a guess"
    start = text.partition("\n")[0][:100]
    for codec in filter(None, (options.encoding, *_UNICODE)):
        with suppress(LookupError):
            top = data[:1000].decode(codec, "ignore").removeprefix("\ufeff")
            if top.startswith(start) and "\0" not in top.rstrip("\0"):
                return codec.removesuffix("-sig")
    return "as its first bytes say"
