"""Lives simulated elsewhere, as a plain data frame."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..model.arrays import Array
from .cells import is_missing
from .options import Options
from .populations import select
from .table import Source, Table, read_table


def read_lives(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A file with a row a person, or with state histories, ready for `compare.audit`.

    Columns of numbers become floats and others text, with NaN for missing cells. The index,
    "line", is each row's line in the file.

    Args:
        columns: Renames columns: {"healthy": "hle"} makes the file's hle the column healthy.

    The other arguments are those of `read_transitions`.
    """
    options = Options(
        where=where or {}, columns=columns or {}, sheet=sheet, encoding=encoding, decimal=decimal
    )
    table = read_table(source, options)
    if table.path is not None and not any(table.headers):
        table = _headed_by_ages(table)
    table = select(table, options.where)
    renamed = {name: table.column(old) for name, old in options.columns.items()}
    cells: dict[str, Array] = {}
    for at, title in enumerate(table.names):
        for name in [new for new, column in renamed.items() if column == at] or [title]:
            if name in cells:
                table.column(name)  # Refuses two different columns under one name.
            if renamed.get(name, at) == at:
                cells[name] = _column(table, at)
    return pd.DataFrame(cells, index=pd.Index(table.lines, name="line"))


def _headed_by_ages(table: Table) -> Table:
    """A header of nothing but ages looks like a row of data."""
    top = table.take(np.arange(1))
    gaps = np.diff([top.parse(at)[0][0] for at in range(len(top.columns))])
    if len(table) < 2 or len(gaps) < 2 or not (gaps.min() > 0 and np.ptp(gaps) < 0.02):
        return table
    headers = [(top.text(at)[0],) for at in range(len(top.columns))]
    return replace(table.take(np.arange(1, len(table))), headers=headers)


def _column(table: Table, column: int) -> Array:
    # Looking at the top first saves parsing a long column of labels.
    top = table.take(np.arange(min(len(table), 50))).text(column)
    if not any(cell[:1].isalpha() and not is_missing(cell) for cell in top):
        values, words = table.parse(column)
        if not words.any():
            return values
    codes, labels = table.distinct(column)
    return np.array([np.nan if is_missing(text) else text for text in labels], dtype=object)[codes]
