"""Values that have both a code and a label, as in Stata, SPSS and R's factors."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ....model.support.errors import warn
from ....model.support.types import Array
from ...options import option
from ..cells import age_label, is_missing, is_value, tidy, written
from ..table import Table, label_key

_NO_ANSWER = re.compile(r"unknown|missing|refus|n.?t know|no answer|(not |in)applic", re.I)


class Labelled(str):
    """The text of a label, which knows its code and whether codes are numbers on a scale."""

    code: str
    ranked: bool

    def __new__(cls, label: str, code: str = "", ranked: bool = True) -> Self:
        cell = super().__new__(cls, label)
        cell.code, cell.ranked = code, ranked
        return cell


def plain_floats(values: Array) -> Array:
    """Narrow floats as the decimals that they stand for: 50.1, and not 50.099998."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    distinct, places = np.unique(values, return_inverse=True)
    # A whole number may be an identifier, and is exact as it is.
    plain = np.where(distinct == distinct.round(), distinct, distinct.astype(str).astype(float))
    return np.asarray(plain[places].reshape(values.shape))


def with_labels(codes: Array, labels: Mapping[Any, str], ranked: bool = True) -> "pd.Series[Any]":
    """A column of `codes` as `Labelled` cells, where they have labels."""
    places, distinct = pd.factorize(plain_floats(codes))
    known = {written(_plain(code)): label for code, label in labels.items() if label}
    texts = [written(_plain(code)) for code in distinct]
    if not known.keys() & texts:
        return pd.Series(codes)
    cells = [Labelled(known[text], text, ranked) if text in known else text for text in texts]
    return pd.Series(np.array([*cells, ""], dtype=object)[places], dtype=object)


def _plain(code: Any) -> object:
    return code.item() if isinstance(code, np.generic) else code


def _key(value: object) -> str:
    return label_key(tidy(written(value)))


def labelled_cells(table: Table, column: int) -> list[Labelled]:
    """One cell for each labelled code in a column."""
    cells = table.columns[column]
    if cells.dtype != object or table.separator:
        return []
    return list({cell.code: cell for cell in cells if isinstance(cell, Labelled)}.values())


def _with_codes(table: Table, column: int, codes: Mapping[str, str]) -> Table:
    columns = list(table.columns)
    columns[column] = np.array(
        [codes.get(c.code, c) if isinstance(c, Labelled) else c for c in columns[column]], object
    )
    return replace(table, columns=columns)


def named_by_code(table: Table, column: int, names: Iterable[object]) -> list[Labelled]:
    """The labelled values of a column whose codes are among `names`. A label comes first."""
    cells = labelled_cells(table, column)
    wanted = set(map(_key, names)) - set(map(_key, cells))
    return [cell for cell in cells if _key(cell.code) in wanted]


def as_named(table: Table, column: int, names: Iterable[object]) -> Table:
    """The table with codes in place of the labels of those values that `names` give by code."""
    found = named_by_code(table, column, names)
    return _with_codes(table, column, {cell.code: cell.code for cell in found}) if found else table


def as_chosen(table: Table, where: Mapping[str, object]) -> Table:
    """`as_named` for each column in a choice of rows."""
    for name, wanted in where.items():
        if not table.separator and (column := table.find(name)) is not None:
            several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            table = as_named(table, column, wanted if several else [wanted])  # type: ignore[arg-type]
    return table


def as_scale(table: Table, column: int) -> Table:
    """The table with the codes of a column whose numbers are wanted, as for a mean."""
    cells = [c for c in labelled_cells(table, column) if c.ranked and _stands_for_its_code(c)]
    if not cells:
        return table
    table = _with_codes(table, column, {cell.code: cell.code for cell in cells})
    values = table.parse(column)[0]
    if odd := [cell for cell in cells if _may_be_no_answer(cell, values)]:
        warn(
            f"In column {table.title(column)!r} of {table.name}, these count as numbers: "
            f"{', '.join(f'{cell.code} ({str(cell)!r})' for cell in odd[:6])}. If they stand for "
            f"no answer, make them missing in the file, or list the others in {option('where')}."
        )
    return table


def _stands_for_its_code(cell: Labelled) -> bool:
    """Not so for 1 labelled 50-54, or for -9 labelled NA."""
    label = tidy(cell)
    if not is_value(cell.code) or is_missing(label):
        return False
    group = age_label(label)
    return written(group.start) == cell.code if group else not is_value(label)


def _may_be_no_answer(cell: Labelled, values: Array) -> bool:
    code = float(cell.code)
    apart = re.fullmatch(r"[7-9]+|9+\d", cell.code) and not (values == code - 1).any()
    return bool(_NO_ANSWER.search(cell) or code < 0 or apart)
