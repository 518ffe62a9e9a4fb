"""The findings on a file as lines for a terminal."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np
from rich.cells import cell_len, set_cell_size

from ...inputs.inspection.findings import Findings, Use
from ...inputs.inspection.grid import Grid
from ...inputs.tables.shapes.ranges import letters
from ...model.support.errors import counted

_WIDTH, _CELL, _TITLE = 100, 18, 80
_FIRST_ROWS, _MOST_ROWS, _LAST_ROWS, _MOST_COLUMNS = 5, 20, 3, 40
_AS = {"model": "a model", "panel": "a panel", "prevalence": "a prevalence"}
_SEPARATORS = {"\t": "tabs", " ": "spaces", "  ": "two or more spaces", "\x1f": "none"}


def plain(text: str) -> str:
    """`text` without the characters that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def lines_of(name: str, found: Findings, commands: Sequence[tuple[str, str]]) -> list[str]:
    """All sections that have anything to show. `commands` are captions with their commands."""
    grid, table = found.grid, found.table
    unread = "no table was found" if table is None else "a table that is not read as a model"
    sections = {
        f"{name}: {found.kind or unread}": _facts(found),
        "Cells": _cells(grid, found) if grid is not None and len(grid.rows.lines) else [],
        "Columns" + ", after reshaping" * _is_reshaped(found): _columns(found),
        "Populations": [f"{column}: {labels}" for column, labels in found.populations.items()],
        "What was read" + _for(found): found.notes,
    }
    steps = {caption: [command] for caption, command in commands}
    errors = {_obstacle(use, found): error.splitlines() for use, error in found.obstacles.items()}
    lines: list[str] = []
    for title, body in (sections | (steps | errors if found.uses else errors | steps)).items():
        if body or not lines:
            lines += [title, *(f"  {line}".rstrip() for line in body), ""]
    return [plain(line) for line in lines[:-1]]


def _for(found: Findings) -> str:
    chosen = ", ".join(f"{name}={label}" for name, label in found.example.items())
    return f", for {chosen}" if chosen else ""


def _obstacle(use: Use, found: Findings) -> str:
    if found.uses or len(found.obstacles) > 1:
        return f"If it is meant as {_AS[use]}"
    return "Still to be chosen or corrected" + _for(found)


def _facts(found: Findings) -> list[str]:
    grid, table = found.grid, found.table
    facts = dict(grid.facts) if grid is not None else {}
    if grid is not None and (mark := grid.rows.separator):
        facts["separator"] = _SEPARATORS.get(mark, repr(mark))
    if table is not None:
        unit = "line" if table.separator else "row"
        if grid is not None and len(grid.rows.lines):
            facts["header"] = (
                f"{unit} {', '.join(map(str, found.header))}" if found.header else "none"
            )
        size = f"{counted(len(table), 'row', 'rows')} and "
        size += counted(len(table.columns), "column", "columns")
        facts["table"] = f"{size}, from {unit}s {table.lines.min()} to {table.lines.max()}"
    return _aligned([[name, value] for name, value in facts.items()], _WIDTH)


def _cells(grid: Grid, found: Findings) -> list[str]:
    """The top and the end of the file, with the numbers and letters that --cells takes."""
    raw, table = grid.rows, found.table
    count = len(raw.lines)
    top = _MOST_ROWS if table is None else int((raw.lines < table.lines.min()).sum()) + _FIRST_ROWS
    shown = {*range(min(top, _MOST_ROWS)), *range(max(top - 8, 0), top)}
    shown = {at for at in (*shown, *range(count - _LAST_ROWS, count)) if 0 <= at < count}
    width = min(int(raw.widths[sorted(shown)].max()), _MOST_COLUMNS)
    rows: list[list[str]] = [["", "", *map(letters, range(width))]]
    for at in sorted(shown):
        line = int(raw.lines[at])
        mark = "header" if line in found.header else "skipped" if line in found.skipped else ""
        cells = [" ".join(cell.split()) for cell in raw.cells[at, :width]]
        while cells and not cells[-1]:
            cells.pop()
        rows += [["..."]] * (at > 0 and at - 1 not in shown) + [[str(line), mark, *cells]]
    fits = next(
        n for n in range(width + 2, 0, -1) if cell_len(_aligned(rows, _CELL, n)[0]) < _WIDTH
    )
    last = letters(raw.cells.shape[1] - 1)
    more = [f"The columns go on to {last}."] * (fits - 2 < raw.cells.shape[1])
    return _aligned(rows, _CELL, fits) + more


def _is_reshaped(found: Findings) -> bool:
    table, grid = found.table, found.grid
    if table is None or grid is None or not len(grid.rows.lines):
        return False
    return len(table.places) != len(table.columns)


def _columns(found: Findings) -> list[str]:
    """Each column with its role. While it is as in the file, it has its number and its letter."""
    if (table := found.table) is None:
        return []
    count, top = len(table.columns), table.take(np.arange(min(len(table), _FIRST_ROWS)))
    shown = sorted(sorted(range(count), key=lambda at: at not in found.roles)[:_MOST_COLUMNS])
    # Until a reader gets to the end, nothing is known of the columns that it has not reached.
    idle = "not used" if found.uses else ""
    rows = [["", "name", "role", "first values"]]
    for at in shown:
        values = "  ".join(_cut(cell, _CELL) or "(blank)" for cell in top.text(at))
        name = " / ".join(dict.fromkeys(filter(None, table.headers[at]))) or table.title(at)
        place = f"{at + 1} {letters(table.places[at])}" if len(table.places) == count else at + 1
        role = found.roles.get(at, idle)
        rows.append(["" if _is_reshaped(found) else str(place), name, role, _cut(values, 50)])
    if not found.roles:
        rows = [[*row[:2], row[3]] for row in rows]
    return _aligned(rows, 36) + [f"and {count - len(shown):,} more"] * (count > len(shown))


def _cut(text: str, width: int) -> str:
    text = plain(text[: 4 * width])
    return text if cell_len(text) <= width else set_cell_size(text, width - 3) + "..."


def _aligned(rows: Sequence[Sequence[str]], most: int, columns: int | None = None) -> list[str]:
    """Columns of at most `most` characters. The last cell of a row, such as a title, may run on."""
    widths: dict[int, int] = {}
    for row in rows:
        for at, cell in enumerate(row if len(row) > 3 else row[:-1]):
            widths[at] = max(widths.get(at, 0), cell_len(_cut(cell, most)))

    def cells(row: Sequence[str]) -> Iterator[str]:
        for at, cell in enumerate(row[:columns]):
            last = at == len(row) - 1 and (columns is None or at < 3)
            yield (
                _cut(cell, max(most, _TITLE))
                if last
                else set_cell_size(_cut(cell, most), widths[at])
            )

    return ["  ".join(cells(row)) for row in rows]


def pasteable(*words: str) -> str:
    """A command for a shell."""
    return shlex.join(["mcwr", *words])
