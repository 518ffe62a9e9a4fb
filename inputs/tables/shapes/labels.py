"""Labels that are not yet columns: keys joined by commas, and headings between the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.support.errors import quoted
from ..cells import YEAR, age_label, fold, is_missing, is_total, tidy
from ..table import Table

_SEXES = re.compile(
    r"(fe)?males?|(wo)?men|total|both(sexes)?|persons|all|[mft]|mannlich|weiblich|manner|frauen"
    r"|insgesamt|hommes|femmes|ensemble|maschi|femmine|totale|hombres|mujeres|ambossexos"
    r"|(sexe)?(masculin|feminin)"
)


def key_name(labels: Sequence[str], taken: Sequence[str]) -> str:
    """A name for a new column of these labels: sex, year or population."""
    name = "year" if all(map(YEAR.fullmatch, labels)) else "population"
    name = "sex" if all(_SEXES.fullmatch(fold(label)) for label in labels) else name
    used = set(map(fold, taken))
    names = (name, *(f"{name}{count}" for count in range(2, len(used) + 3)))
    return next(free for free in names if free not in used)


def spread(labels: Sequence[str]) -> list[str]:
    """Each label also in the blanks after it, as merged cells mean it."""
    filled = list(labels)
    for at in range(1, len(filled)):
        filled[at] = filled[at] or filled[at - 1]
    return filled


def with_keys_split(table: Table) -> Table:
    r"""A first column such as `sex,age,geo\year`, as a column for each key."""
    title, slash, across = table.title(0).partition("\\")
    names = [name.strip() for name in title.split(",")]
    if not slash or len(names) < 2 or table.columns[0].dtype != object:
        return table
    codes, labels = table.distinct(0)
    keys = [label.split(",") for label in labels]
    if any(len(key) != len(names) for key in keys):
        return table
    headers = [(name,) for name in names[:-1]] + [(f"{names[-1]}\\{across}",)]
    return replace(
        table, headers=[*headers, *table.headers[1:]],
        columns=[*np.array(keys, dtype=object)[codes].T, *table.columns[1:]], above=(), places=(),
    ).changed(f"The first column of {table.name} is split into {quoted(names)}.")  # fmt: skip


def with_age_named(table: Table) -> Table:
    """A first column without a name is the age, if it has labels such as 40 years or 40-44."""
    if (
        any(table.headers[0])
        or table.columns[0].dtype != object
        or not any(map(any, table.headers))
    ):
        return table
    texts = [tidy(cell) for cell in table.columns[0][:40]]
    ages = [text for text in texts if age_label(text) and not YEAR.fullmatch(text)]
    worded = [text for text in ages if re.search(r"[^\d.,]", text)]
    if 2 * len(worded) <= len(texts) or set(ages) & set(table.names):
        return table
    named = replace(table, headers=[("age", "column 1"), *table.headers[1:]])
    return named.changed(f"The first column of {table.name} has no name, and is read as the age.")


def with_sections(table: Table, age: int) -> Table:
    """Headings that stand alone among the ages, as a column that labels the rows below each."""
    if table.columns[age].dtype != object or len(table.columns) < 2:
        return table
    rows = np.arange(len(table))
    for at, cells in enumerate(table.columns):
        if at != age:
            rows = rows[cells[rows] == ""] if cells.dtype == object else rows[np.isnan(cells[rows])]
    texts = {int(row): tidy(table.columns[age][row]) for row in rows}
    # A heading has no digit, or is a year: a mistyped age must stay an error.
    headings = {
        row: text
        for row, text in texts.items()
        if YEAR.search(text) or not (is_missing(text) or re.search(r"\d", text))
    }
    spare = list(headings)
    # The first heading may have been taken for a row of the header, or for a title.
    earlier = [*(table.above[age] if table.above else ()), *table.headers[age][1:]]
    if headings and 0 not in headings and any(earlier):
        headings = {0: next(filter(None, reversed(earlier))), **headings}
    if 0 not in headings or len(spare) == len(table):
        return table
    if len(headings) == 1 and is_total(headings[0]):
        return table
    if any(row + 1 in spare or row + 1 == len(table) for row in spare):
        return table
    labels = np.array(spread([headings.get(row, "") for row in range(len(table))]), dtype=object)
    name = key_name(list(headings.values()), table.names)
    table = replace(
        table, headers=[*table.headers, (name,)], columns=[*table.columns, labels],
        above=table.above and (*table.above, ()),
    ).take(~np.isin(np.arange(len(table)), spare))  # fmt: skip
    return table.changed(
        f"The headings among the rows of {table.name} are read as the column {name!r}: "
        f"{quoted(dict.fromkeys(headings.values()), 6)}."
    )
