"""The part of a sheet or a text file that the option `cells` names."""

import re
from typing import NamedTuple

import numpy as np

from ....model.support.errors import InputError, counted
from ...options import option
from ..delimited import RawRows

_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,8})?"


class Range(NamedTuple):
    """Rows from 1 and columns from 0, both ends included. If `headed`, `top` is the header."""

    top: int
    left: int
    bottom: int | None
    right: int | None
    headed: bool


def letters(column: int) -> str:
    """A spreadsheet's name for a column that is numbered from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _column(name: str) -> int:
    return sum(26**at * (ord(letter) - 64) for at, letter in enumerate(reversed(name))) - 1


def parse_range(cells: object) -> Range:
    """`cells` as B4:F90, B4, A:D, 4:90 or the number of the header row."""
    text = str(cells).upper().replace(" ", "")
    if match := re.fullmatch(rf"{_CORNER}(:{_CORNER})?", text, re.ASCII):
        left, top, span, right, bottom = match.groups()
        found = Range(
            int(top or 1), _column(left or "A"), int(bottom) if bottom else None,
            _column(right) if right else None, not left and not span,
        )  # fmt: skip
        whole = (left or top) and (right or bottom) if span else top
        backwards = found.top > int(bottom or found.top) or (right and _column(right) < found.left)
        if whole and not backwards:
            return found
    raise InputError(
        f"{option('cells')} is {cells!r}. Give a range from its top left to its bottom right such "
        "as B4:F90, a first cell such as B4, columns such as A:D, or the number of the header row."
    )


def cropped(raw: RawRows, area: Range, name: str) -> RawRows:
    """The cells within `area`. Rows keep their lines in the file."""
    inside = (raw.lines >= area.top) & (raw.lines <= (area.bottom or np.inf))
    cells = raw.cells[inside, area.left : None if area.right is None else area.right + 1]
    filled = np.array([bool("".join(row).strip()) for row in cells], dtype=np.bool_)
    if not filled.any():
        rows = counted(int(raw.lines.max(initial=0)), "row", "rows")
        raise InputError(
            f"{name} has nothing where {option('cells')} points. It has {rows}, and columns A to "
            f"{letters(raw.cells.shape[1] - 1)}. Give cells among those."
        )
    lines = raw.lines[inside][filled]
    if area.headed and lines[0] != area.top:
        raise InputError(
            f"Row {area.top} of {name} is empty, and so is no header. If the next row that is "
            f"filled names the columns, give {option('cells', str(lines[0]))}."
        )
    widths = (raw.widths[inside][filled] - area.left).clip(1, cells.shape[1])
    return RawRows(cells[filled], lines, widths, raw.separator)
