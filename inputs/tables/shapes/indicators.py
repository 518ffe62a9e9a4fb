"""Indicators stacked in one column, given a column each."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ....model.support.errors import quoted
from ....model.support.types import Ints
from ..cells import fold
from ..populations import combined, first_rows, single_rows
from ..table import Table
from .labels import key_name
from .marks import is_flag_column

_VALUE = re.compile(r"(obs|numeric|factvalue)?(val(ue|eur|ore?)?|numeric)|wert|estimate")
# What describes an indicator's series, and so is no population.
_ABOUT = re.compile(
    r"status|notes?|comments?|terminated|units?(of)?(measure)?|uom(id)?|vector|coordinate|decimals|scalar(factor|id)"
)


def value_column(table: Table) -> int | None:
    """The column with a name such as `value` or `OBS_VALUE`, which says nothing of its meaning."""
    named = (at for at, name in enumerate(table.names) if _VALUE.fullmatch(fold(name)))
    return next((at for at in named if table.holds_numbers(at, empty=True)), None)


def pivoted(table: Table, indicator: int, age: int, chosen: Collection[int]) -> Table:
    """The table with a column for each label of `indicator`. The columns `chosen` are kept."""
    rest = [at for at in range(len(table.columns)) if at not in (indicator, age)]
    if (value := value_column(table)) is not None:
        values = [value]
    else:
        values = [at for at in rest if (np.nan_to_num(table.parse(at)[0]) % 1 != 0).any()]
    if not values:
        return table
    kinds, labels = table.distinct(indicator)
    keys = _keys(table, [age, *(at for at in rest if at not in values)], kinds, chosen)
    codes = combined([table.distinct(at)[0] for at in keys])
    numbers = np.stack([table.numbers(at, missing=True) for at in values], axis=1)
    single_rows(table, [codes, kinds], numbers, range(len(table.columns)), "age and indicator")
    first = first_rows(codes)
    cells = np.full((len(labels), len(values), len(first)), np.nan)
    cells[kinds, :, codes] = numbers
    rows = np.tile(first, len(values))
    keys += [indicator] * (indicator in chosen)
    named = {table.title(at): table.columns[at][rows] for at in keys}
    if value is None:
        above = [next(filter(None, table.headers[at][1:]), "") for at in values]
        for tags in filter(all, ([table.title(at) for at in values], above)):
            if table.find(name := key_name(tags, list(named))) is None:
                named[name] = np.repeat(np.array(tags, dtype=object), len(first))
    # A scale in the header of the values holds for every indicator.
    scale = table.headers[values[0]][1:] if value is not None else ()
    return replace(
        table, headers=[*((name,) for name in named), *((label, *scale) for label in labels)],
        columns=[*named.values(), *(each.ravel() for each in cells)], lines=table.lines[rows],
        above=(), places=(),
    ).changed(
        f"Each label in the column {table.title(indicator)!r} of {table.name} is read as a column: "
        f"{quoted((label[:24] for label in labels), 8)}."
    )  # fmt: skip


def _keys(table: Table, columns: list[int], kinds: Ints, chosen: Collection[int]) -> list[int]:
    """The columns that tell rows apart, without the flags and units of single indicators."""
    codes = {at: table.distinct(at)[0] for at in columns}
    spare = [
        at
        for at in columns[1:]
        if at not in chosen
        and codes[at].any()
        and (
            is_flag_column(table, at)
            or _ABOUT.fullmatch(fold(table.title(at)))
            or table.holds_measures(at)
        )
    ]
    for at in sorted(spare, key=lambda at: -codes[at].max()):
        others = [kinds, *(of for other, of in codes.items() if other != at)]
        if combined(others).max() == combined([*others, codes[at]]).max():
            del codes[at]
    return list(codes)
