"""Blocks of columns side by side: several populations, or one table folded to fit a page."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....model.support.errors import InputError, quoted, warn
from ....model.support.types import Floats
from ...options import Options, option
from ..cells import age_label, fold, is_missing
from ..table import Table
from .across import joined
from .labels import key_name, spread
from .marks import without_flag_columns
from .ranges import letters


@dataclass(frozen=True)
class Blocks:
    """The columns of each block, which have the same `names` in the header row `level`."""

    columns: list[list[int]]
    names: list[str]
    level: int


def _plain(name: str) -> str:
    """A name without the suffix that pandas and R give to one that is repeated."""
    return re.sub(r"(?<=\D)\.+\d+$", "", name)


def _find_blocks(table: Table) -> Blocks | None:
    """The run of names that is repeated up to the table's last numbers."""
    for level in range(max(map(len, table.headers))):
        names = [_plain(h[level]) if level < len(h) else "" for h in table.headers]
        keys = [fold(name) or name.strip() for name in names]
        while keys.count(keys[-1]) == 1 < len(keys) and not table.holds_numbers(len(keys) - 1):
            del keys[-1], names[-1]  # Remarks after the last block.
        first = next(
            (at for at, key in enumerate(keys[:12]) if key and key in keys[at + 1 :]), None
        )
        if first is None:
            continue
        for width in range(1, (len(keys) - first) // 2 + 1):
            count, rest = divmod(len(keys) - first, width)
            run = [name.replace(" ", "") for name in names[first:]]
            # lx and Lx differ only in case, which therefore counts within a block.
            alike = keys[first:] == keys[first : first + width] * count
            if not rest and alike and (width > 1 or len(set(run)) == 1):
                columns = np.arange(first, len(keys)).reshape(count, width).tolist()
                return Blocks(columns, names[first : first + width], level)
    return None


def age_columns(table: Table, age_names: frozenset[str]) -> list[int]:
    """The columns that repeat one name for the age."""
    for level in range(max(map(len, table.headers))):
        keys = [fold(_plain(h[level])) if level < len(h) else "" for h in table.headers]
        for key in dict.fromkeys(keys):
            if (key in age_names or key.startswith("age")) and keys.count(key) > 1:
                found = [at for at, other in enumerate(keys) if other == key]
                if all(_rise(_starts(table, at)) for at in found):
                    return found
    return []


def _starts(table: Table, column: int) -> Floats:
    codes, texts = table.distinct(column)
    labels = map(age_label, texts)
    starts = np.array([label.start if label else np.nan for label in labels])[codes]
    return np.asarray(starts[~np.isnan(starts)])


def _rise(ages: Floats) -> bool:
    """Whether ages are those of a table, and not of people."""
    steps = np.diff(ages)
    return len(ages) > 0 and (len(ages) < 2 or max((steps > 0).mean(), (steps < 0).mean()) >= 0.75)


def stacked(table: Table, age_names: frozenset[str]) -> Table:
    """The blocks one below another, with a column for what tells them apart."""
    if _find_blocks(table) is None and len(set(table.names)) == len(table.names):
        return table
    plain = without_flag_columns(table)
    if (blocks := _find_blocks(plain)) is None:
        return table
    ages = age_columns(plain, age_names)
    if ages and (len(ages) != len(blocks.columns) or ages[0] < blocks.columns[0][0]):
        return table
    keys, shared = _labels(plain, blocks)
    folded = bool(ages) and all(
        _starts(plain, one).max() < _starts(plain, other).min() for one, other in pairwise(ages)
    )
    if not keys and not folded:
        if not ages:
            return table
        keys["block"] = [str(at + 1) for at in range(len(blocks.columns))]
    lead = [*range(blocks.columns[0][0]), *range(blocks.columns[-1][-1] + 1, len(plain.columns))]
    rows = np.tile(np.arange(len(plain)), len(blocks.columns))
    inside = [
        joined([plain.columns[at] for at in same]) for same in zip(*blocks.columns, strict=True)
    ]
    whole = replace(
        plain,
        headers=[*(plain.headers[at] for at in lead), *shared, *((key,) for key in keys)],
        columns=[
            *(plain.columns[at][rows] for at in lead), *inside,
            *(np.repeat(np.array(row, dtype=object), len(plain)) for row in keys.values()),
        ],
        lines=plain.lines[rows], above=(), places=(),
    )  # fmt: skip
    if ages:  # A shorter block leaves rows blank.
        filled = np.zeros(len(whole), dtype=np.bool_)
        for at in range(len(lead), len(lead) + len(inside)):
            codes, texts = whole.distinct(at)
            filled |= np.array([not is_missing(text) for text in texts])[codes]
        whole = whole.take(filled)
    told = [f"the column {key!r} ({quoted(dict.fromkeys(row), 6)})" for key, row in keys.items()]
    return whole.changed(
        f"The {len(blocks.columns)} blocks side by side in {table.name} are read as "
        + (f"populations, told apart by {' and '.join(told)}." if keys else "one table, in order.")
    )


def _labels(table: Table, blocks: Blocks) -> tuple[dict[str, list[str]], list[tuple[str, ...]]]:
    """What is written above each block, by the name of a new column, and the blocks' headers."""
    columns = [at for block in blocks.columns for at in block]
    width, keys = len(blocks.names), dict[str, list[str]]()
    headers = [[name] for name in blocks.names]
    rows = [
        [h[level] if level < len(h) else "" for h in (table.headers[at] for at in columns)]
        for level in range(max(map(len, table.headers)))
        if level != blocks.level
    ]
    for count, row in enumerate([*rows, *table.spanning(columns)]):
        parts = [row[at : at + width] for at in range(0, len(row), width)]
        if all(part == parts[0] for part in parts):
            for names, name in zip(headers, parts[0], strict=True):
                names += [name] * (count < len(rows))
            continue
        # What all blocks say in one place, such as a unit, is no label.
        same = [len(set(cells)) == 1 for cells in zip(*parts, strict=True)]
        for names, name, common in zip(headers, parts[0], same, strict=True):
            names += [name] * (common and count < len(rows))
        own = [[cell for cell, common in zip(p, same, strict=True) if not common] for p in parts]
        labels = [" ".join(dict.fromkeys(filter(None, cells))) for cells in own]
        labels = spread(["" if re.search(r"\bcont(\b|inu)", x, re.I) else x for x in labels])
        if len(set(labels)) > 1 and not all(map(age_label, labels)):
            labels = [label or "unnamed" for label in labels]
            keys[key_name(labels, [*blocks.names, *table.names[: columns[0]], *keys])] = labels
    return keys, [tuple(names) for names in headers]


def require_one_block(table: Table, ages: list[int], options: Options) -> None:
    """Stop the numbers of one block from being read against the ages of another."""
    places = table.places or range(len(table.columns))
    ends = [*ages[1:], len(table.columns)]
    spans = [
        f"{letters(places[begin])}:{letters(places[end - 1])}"
        for begin, end in zip([0, *ages[1:]], ends, strict=True)
    ]
    problem = f"{table.name} has {len(ages)} tables side by side, with different ages"
    advice = "Pass only the columns of one."
    if table.places:
        advice = f"Choose one with {option('cells', spans[0])}, or {quoted(spans[1:])}."
    if "age" not in options.columns:
        if len({table.title(at) for at in ages}) == 1:
            raise InputError(f"{problem}. {advice}")
        warn(f"{problem}, and those of column {ages[0] + 1} are used for all. {advice}")
        return
    used = {table.column(name) for name in options.columns.values()}
    if len(used) < 2 or len({int(np.searchsorted(ages, at, "right")) for at in used}) > 1:
        age = table.column(options.columns["age"])
        warn(f"{problem}, and those of column {age + 1} are used for all. {advice}")
