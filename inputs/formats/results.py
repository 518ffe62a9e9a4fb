"""Analytic results from another program, with the digits that they were printed with."""

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import takewhile

import numpy as np
import pandas as pd

from ...model.support import checks
from ...model.support.types import Array
from ..options import DecimalMark, Options
from ..tables.cells import (
    Percent,
    annotated,
    decimal_mark,
    fold,
    is_missing,
    is_not_finite,
    is_result,
    tidy,
)
from ..tables.populations import population_rows
from ..tables.reading import Source, read_table
from ..tables.stored.labels import as_chosen
from ..tables.table import Table

_LABELS = {"age", "state", "measure", "statistic", "cycle"}


def read_results(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> pd.DataFrame:
    r"""Analytic results from another program or from a paper, ready for `compare.check`.

    Args:
        source: The path of a table (text such as IMaCh's `E_` file, a workbook, Parquet, JSON
            records, or a file of R, Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or
            polars data frame.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        A pandas frame whose index, "line", is each row's line in the file. Numbers from a text file
        stay text, with a decimal point and with their trailing zeros. Others are floats. A column
        of cells such as "26.5 (12.9)" becomes two.

    Raises:
        InputError: If the file cannot be read or is empty, or a column or a value in `where` is
            not in it.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("table.csv").write_text("measure,mean\nhealthy,30.90\ntotal,36.16")
        >>> mcwr.read_results("table.csv")["mean"].tolist()
        ['30.90', '36.16']
    """
    chosen = checks.mapping("where", where, "{'sex': 'female'}")
    options = Options(where=chosen, sheet=sheet, cells=cells, encoding=encoding, decimal=decimal)
    return results_of(results_table(source, options), options, {})


def results_table(source: Source, options: Options) -> Table:
    """The table of results in a file."""
    return _with_thousands(_with_index_names(read_table(source, options, "results")))


def results_of(table: Table, options: Options, population: Mapping[str, object]) -> pd.DataFrame:
    """As `read_results`, keeping only the rows of `population` where the table has its columns."""
    numeric = [at for at in range(len(table.columns)) if any(map(_is_numeric, table.text(at)[:50]))]
    skipped = tuple(
        (line, cells, _is_like_a_row(cells, numeric, len(table.columns)))
        for line, cells in table.skipped
    )
    width = len(table.columns)
    table, where, notes = population_rows(
        as_chosen(table, population), options.where, population, "results"
    )
    chosen_by = {table.column(name) for name in where}
    headings = _headings(table)
    parts = [
        part
        for at in range(width)
        if at not in chosen_by
        for part in _parts(table.columns[at], headings[at])
    ]
    table = replace(table, headers=[(h,) for h, _ in parts], columns=[cells for _, cells in parts])
    frame = pd.DataFrame(
        {at: _cells(table, at) for at in range(len(parts))}, pd.Index(table.lines, name="line")
    )
    frame.columns = pd.Index([heading for heading, _ in parts])
    frame.attrs.update(
        source=table.name, reading_notes=(*table.remarks, *notes), skipped=skipped, width=width
    )
    return frame


def _is_numeric(text: str) -> bool:
    return bool(re.match(r"[-−+<>~≈$€£( ]*\.?\d", text)) or is_result(text)


def _is_like_a_row(cells: tuple[str, ...], numeric: list[int], width: int) -> bool:
    """Whether a skipped line has the table's width, and numbers where the table has them."""
    if len(cells) < width or any(cells[width:]) or re.match(r"(note|source)s?\b", cells[0], re.I):
        return False
    found = [cells[at].removeprefix("# ") for at in numeric if at or width == 1]
    found = [cell for cell in found if is_result(cell) or not is_missing(cell)]
    return bool(found) and all(map(_is_numeric, found))


def _with_index_names(table: Table) -> Table:
    """Below several header rows, pandas names the columns of labels in a row of their own."""
    if len(table.headers[0]) < 2:
        return table
    first = [table.text(at)[0] for at in range(len(table.columns))]
    for row in (*zip(*table.headers, strict=True), first):
        names = list(takewhile(bool, row))
        if {*map(fold, names)} & _LABELS and len(names) < len(row) and not any(row[len(names) :]):
            if row is first and len(table) > 1:
                table = table.take(np.arange(1, len(table)))
            return replace(table, headers=[*((n,) for n in names), *table.headers[len(names) :]])
    return table


def _with_thousands(table: Table) -> Table:
    """With a decimal point, if the commas can only set off thousands: $70,520, or 6,000 and 0."""
    if table.decimal or table.separator in ("", ";"):
        return table
    columns = [table.distinct(at)[1] for at in range(len(table.columns))]
    firsts = [[(annotated(cell) or (cell,))[0] for cell in cells] for cells in columns]

    def has(pattern: str, cells: list[str]) -> bool:
        return any(re.fullmatch(pattern, cell) for cell in cells)

    # With decimal commas, a program that keeps the zeros of 6,000 would write 0 as 0,000.
    if not any(
        has(r"-?[$£] ?\d{1,3},\d{3}", cells)
        or (has(r"\d{1,3},\d\d0", cells) and has(r"\d{1,3}", cells))
        for cells in firsts
    ) or any(decimal_mark(cell) == "," for cells in firsts for cell in cells):
        return table
    remark = f"Commas in the numbers of {table.name} are taken to set off thousands."
    return replace(table, decimal=".", remarks=(*table.remarks, remark))


def _parts(cells: Array, heading: str) -> list[tuple[str, Array]]:
    """A column without footnote marks; or two, if it has cells such as 26.5 (12.9)."""
    if cells.dtype != object:
        return [(heading, cells)]
    pairs = np.array([annotated(tidy(cell)) or (cell, "") for cell in cells], dtype=object)
    if not any(pairs[:, 1]):
        return [(heading, pairs[:, 0])]
    second = f"{heading} second number"
    if match := re.fullmatch(r"(.+?) ?(?:[(\[]([^(\[]+)[)\]]|(?:±|\+/-) ?(.+))", heading):
        heading, name = match[1], match[2] or match[3]
        second, found = re.subn(r"(?i)(?<![a-z])mean(?![a-z])", lambda _: name, heading)
        second = second if found else f"{heading} {name}"
        if "%" in name and not re.search(r"\d", name):  # The scale of both numbers.
            heading, second = match[0], f"{match[0]} second number"
    return [(heading, pairs[:, 0]), (second, pairs[:, 1])]


def _headings(table: Table) -> list[str]:
    """Each column's header rows as one name. A name above several columns holds for them all."""
    headings: list[str] = []
    above: tuple[str, ...] = ()
    for at, names in enumerate(table.headers):
        if table.parse(at)[1].all():  # A column of labels has one name.
            names = (table.title(at),)
        elif names and names[0]:
            names = tuple(
                own or (above[k] if k < len(above) else "") for k, own in enumerate(names)
            )
        above = names
        headings.append(" ".join(dict.fromkeys(filter(None, names))))
    return [heading or f"column {at + 1}" for at, heading in enumerate(headings)]


def _cells(table: Table, column: int) -> Array:
    texts, (values, words) = table.text(column), table.parse(column)
    words = words | np.array([is_not_finite(text) for text in texts])
    if re.search(r"(?<!\d)(?<!\d )%|percent(?!ile)|pct", table.title(column), re.I):
        # The heading's scale is applied by the check, and must not be applied twice.
        signed = [isinstance(c, Percent) or "%" in str(c) for c in table.columns[column]]
        values = np.where(signed, values * 100, values)
    if not table.separator and not words.any():
        return values
    cells = [
        text if word else None if is_missing(text) else _with_digits(text, value)
        for text, value, word in zip(texts, values.tolist(), words, strict=True)
    ]
    return np.array(cells, dtype=object)


def _with_digits(text: str, value: float) -> str:
    """`value` in plain form, with as many digits as `text` has in whatever form."""
    if re.fullmatch(r"-?\d+(\.\d*)?", text) and float(text) == value:
        return text
    digits = re.sub(r"\D", "", re.split("[eEdD]", text)[0])
    if not value:
        return "0." + digits[1:] if len(digits) > 1 else "0"
    return str(Decimal(f"{value:.{len(digits.lstrip('0')) - 1}e}"))
