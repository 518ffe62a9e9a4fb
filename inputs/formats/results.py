"""Analytic results from another program, with the digits that they were printed with."""

import re
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from ...model.support import checks
from ...model.support.errors import counted, quoted
from ...model.support.types import Array
from ..options import DecimalMark, Options
from ..tables.cells import is_missing
from ..tables.populations import select, shared_choice
from ..tables.reading import Source, read_table
from ..tables.table import Table


def read_results(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> pd.DataFrame:
    r"""Analytic results from another program or from a paper, ready for `compare.check`.

    Args:
        source: The path of a table (delimited text such as IMaCh's `E_` file, a workbook, a Stata
            file or JSON records), or a pandas or polars data frame.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        A pandas frame whose index, "line", is each row's line in the file. Numbers from a text file
        stay text, with a decimal point and with their trailing zeros. Others are floats.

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
    options = Options(where=chosen, sheet=sheet, encoding=encoding, decimal=decimal)
    return results_of(source, options, {})


def results_of(source: Source, options: Options, population: Mapping[str, object]) -> pd.DataFrame:
    """As `read_results`, keeping only the rows of `population` where the file has its columns."""
    table = read_table(source, options, "results")
    notes = list(table.remarks)
    if table.footer:
        notes.append(
            f"Not read: {counted(len(table.footer), 'line', 'lines')} at the end of {table.name}, "
            f"from line {table.footer[0]} on, taken for notes."
        )
    where, rows = shared_choice(table, options.where, population), len(table)
    table = select(table, where)
    if where:
        choice = ", ".join(f"{name}={value}" for name, value in where.items())
        notes.append(f"Kept {len(table):,} of the {rows:,} rows of {table.name}, for {choice}.")
    if lacking := [name for name in population if name not in where]:
        notes.append(
            f"{table.name} has no column {quoted(lacking)}, so its results are taken to be of the "
            "chosen population."
        )
    chosen_by = {table.column(name) for name in where}
    kept = [at for at in range(len(table.columns)) if at not in chosen_by]
    frame = pd.DataFrame({at: _cells(table, at) for at in kept}, pd.Index(table.lines, name="line"))
    headings = _headings(table)
    frame.columns = pd.Index([headings[at] for at in kept])
    frame.attrs.update(source=table.name, reading_notes=tuple(notes))
    return frame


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
