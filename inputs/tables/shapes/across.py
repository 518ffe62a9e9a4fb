"""Ages, years or sexes across the columns, turned to run down the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.support.errors import quoted, warn
from ....model.support.types import Array
from ..cells import YEAR, age_label, is_missing, is_total, written
from ..table import Table
from .labels import key_name, spread
from .marks import without_flag_columns

VALUE = "value"
_OLDEST = 130


def ages_down(table: Table) -> Table:
    """A table without a column of ages, with one if its headers are ages."""
    if sum(any(map(_is_age, names)) for names in table.headers) < 3:
        return table
    plain = without_flag_columns(table)
    for level in range(max(map(len, plain.headers))):
        names = _level(plain.headers, level)
        columns = [at for at, name in enumerate(names) if _is_age(name)]
        if len(columns) >= 3 and _are_ages(plain, columns, [names[at] for at in columns]):
            columns += [at for at in range(columns[0], len(names)) if is_total(names[at])]
            _warn_of_other_numbers(plain, columns)
            labels = [_as_age(names[at]) for at in sorted(columns)]
            return _melted(plain, sorted(columns), level, "age", labels)
    return table


def _warn_of_other_numbers(table: Table, ages: list[int]) -> None:
    """An age whose header is mistyped would be lost."""
    for at in (min(ages) - 1, *range(min(ages), min(max(ages) + 2, len(table.columns)))):
        if at >= 0 and at not in ages and table.holds_measures(at):
            warn(
                f"The column {table.title(at)!r} of {table.name} stands beside those for ages, but "
                "is not read as one. If it is for an age, write that as its header."
            )


def _as_age(name: str) -> str:
    """R puts an X before a name that is a number."""
    return re.sub(r"^X(?=\d+$)|^[aA]ge_", "", name)


def _is_age(name: str) -> bool:
    label = age_label(_as_age(name))
    return label is not None and label.start <= _OLDEST


def _are_ages(table: Table, columns: list[int], names: list[str]) -> bool:
    """Whether such headers are not the numbers of states, of transitions or of columns."""
    labels = [label for name in names if (label := age_label(_as_age(name)))]
    starts = [label.start for label in labels]
    if max(starts) < 15 or (max(starts) < 50 and set(np.diff(starts)) == {1} and starts[0] <= 2):
        return False
    if all(re.fullmatch(r"[1-9][-_]?[1-9]", name) for name in names) and min(starts) < 20:
        return False
    others = [at for at in range(len(table.columns)) if at not in columns]
    if not all(table.holds_numbers(at, empty=True) for at in columns):
        return False
    if any(len(set(names) & set(table.distinct(at)[1])) > len(names) / 2 for at in others):
        return False
    if len(table) < 2 or len(table) < len(columns) - 3:
        return True
    values = np.nan_to_num([table.parse(at)[0] for at in columns])
    sums = values.sum(axis=0), values.sum(axis=1)
    return not any(np.allclose(each, whole, 0.002) for each in sums for whole in (0, 1, 100))


def declared_key(table: Table) -> int | None:
    r"""The column whose name, such as `geo\year`, also says what runs across."""
    for at, name in enumerate(table.names[:-1]):
        if re.fullmatch(r"[^\\]+\\ ?(time|year|period).*", name, re.I):
            return at
    return None


def years_down(table: Table) -> Table:
    """The table with a column of years, if its headers are years."""
    corner, name = declared_key(table), None
    least = 2 if corner is None else 1
    if sum(any(map(YEAR.fullmatch, names)) for names in table.headers) < least:
        return table
    plain = without_flag_columns(table)
    if (corner := declared_key(plain)) is not None:
        own, name = (part.strip() for part in plain.title(corner).split("\\", 1))
        headers = [(own,) if at == corner else h for at, h in enumerate(plain.headers)]
        plain = replace(plain, headers=headers)
    for level in range(max(map(len, plain.headers))):
        names = _level(plain.headers, level)
        years = {
            at: match[1]
            for at, text in enumerate(spread(names))
            if (match := YEAR.fullmatch(text)) and plain.holds_numbers(at, empty=True)
        }
        if len(years) >= least and len(years) < len(names):
            name = name or key_name(list(years.values()), plain.names)
            return _melted(plain, list(years), level, name, list(years.values()))
    return table


def sexes_down(table: Table) -> Table:
    """The table with a column for the sex, if some of its headers name the sexes."""
    for level in range(max(map(len, table.headers))):
        names = _level(table.headers, level)
        columns = [
            at for at, name in enumerate(names)
            if key_name([name], ()) == "sex" and table.holds_numbers(at, empty=True)
        ]  # fmt: skip
        if len(labels := [names[at] for at in columns]) == len(set(labels)) > 1:
            return _melted(table, columns, level, key_name(labels, table.names), labels)
    return table


def _level(headers: Sequence[tuple[str, ...]], level: int) -> list[str]:
    return [names[level] if level < len(names) else "" for names in headers]


def _melted(table: Table, columns: list[int], level: int, name: str, labels: list[str]) -> Table:
    """`columns` one below another. Their other header rows become columns, or name the values."""
    others = [at for at in range(len(table.columns)) if at not in columns]
    headers = [table.headers[at] if any(table.headers[at]) else (table.title(at),) for at in others]
    keys, shared = {name: labels}, []
    own = [table.headers[at] for at in columns]
    rows = [_level(own, other) for other in range(max(map(len, own))) if other != level]
    for row in map(spread, [*rows, *table.spanning(columns)]):
        if len(set(row)) > 1:
            keys[key_name(row, [*table.names, *keys])] = row
        elif row[0]:
            shared.append(row[0])
    empty = [
        name != "age" and all(map(is_missing, table.distinct(at)[1])) for at in columns
    ]  # fmt: skip
    kept = np.flatnonzero(~np.array(empty) | all(empty))
    each = np.tile(np.arange(len(table)), len(kept))
    melted = replace(
        table,
        headers=[*headers, *((key,) for key in keys), (VALUE, *shared)],
        columns=[
            *(table.columns[at][each] for at in others),
            *(np.repeat(np.array(row, dtype=object)[kept], len(table)) for row in keys.values()),
            joined([table.columns[columns[at]] for at in kept]),
        ],
        lines=table.lines[each], above=(), places=(),
    )  # fmt: skip
    left = [labels[at] for at in range(len(columns)) if at not in kept]
    return melted.changed(
        f"The headers {labels[0]} to {labels[-1]} of {table.name} are read as the column {name!r}, "
        f"and the numbers below them as {VALUE!r}."
        + (f" There are no numbers for {quoted(left, 6)}." if left else "")
    )


def joined(columns: Sequence[Array]) -> Array:
    """Columns end to end, as text if any of them is."""
    if len({cells.dtype for cells in columns}) > 1:
        columns = [
            cells if cells.dtype == object else np.array([*map(written, cells.tolist())], object)
            for cells in columns
        ]
    return np.concatenate(columns)
