"""Flags and footnote marks, inside cells or in columns of their own."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ....model.support.errors import counted, quoted
from ..cells import FLAG, age_label, fold, is_missing, is_value, number, tidy, unflagged
from ..table import Table

_FLAG_NAME = re.compile(r"(obs|conf)?(flags?|symbols?|footnotes?)(and.*)?|(obs|conf)status")
_FOOTNOTE = re.compile(r"[(\[]?(\d{1,2})(?:[.)\]]?$|[.)\]]? +\D)")
_END = re.compile(r"[^\d\s.,:+%€$£](?<!NA)[^\S\n]*\n")
_ANY_END = re.compile(rf"{_END.pattern}|[^\S\n]\d\d?[^\S\n]*\n")


def without_marks(table: Table, age: int | None) -> Table:
    """The table with bare numbers and ages where they had flags or footnote marks."""
    leads = (next(filter(None, row), "") for line, row in table.skipped if line > table.lines[-1])
    notes = {match[1] for lead in leads if (match := _FOOTNOTE.match(lead))}
    columns, found, changed = list(table.columns), dict[str, None](), 0
    for at, cells in enumerate(table.columns):
        suspects = _suspects(table, at, notes, at == age)
        split = {cell: _split(tidy(cell), notes, at == age) for cell in suspects}
        if bare := {cell: text for cell, (text, mark) in split.items() if mark}:
            columns[at] = np.array([bare.get(cell, cell) for cell in cells], dtype=object)
            found |= {mark: None for _, mark in split.values() if mark}
            changed += int((columns[at] != cells).sum())
    # In "per 1,000 2", the digit would change the scale.
    digit = re.compile(rf"(?:(?<=000)|(?<=\))) ({'|'.join(notes) or '(?!)'})$")
    headers = [tuple(digit.sub("", name) for name in names) for names in table.headers]
    table = replace(table, headers=headers, columns=columns)
    if not changed:
        return table
    return table.changed(
        f"Flags and footnote marks are ignored in {counted(changed, 'cell', 'cells')} of "
        f"{table.name}: {quoted(found, 8)}."
    )


def _suspects(table: Table, column: int, notes: Collection[str], is_age: bool) -> list[str]:
    """The distinct cells that may end in a mark, found without a step of Python for each row."""
    cells = table.columns[column]
    if cells.dtype != object:
        return []
    sample = dict.fromkeys(cells[:: len(cells) // 50 + 1])
    if not is_age and not _are_measures([_split(tidy(cell), notes, False)[0] for cell in sample]):
        return []
    text = "\n".join(cells) + "\n"
    ends = (match.end() - 1 for match in (_ANY_END if notes else _END).finditer(text))
    return list(dict.fromkeys(text[text.rfind("\n", 0, end) + 1 : end] for end in ends))


def _split(text: str, notes: Collection[str], is_age: bool) -> tuple[str, str]:
    """A cell without its mark, and the mark. A bare digit is one only if it has its footnote."""
    if age_label(text) if is_age else is_value(text):
        return text, ""
    bare, _, last = text.rpartition(" ")
    if last in notes and (age_label(bare) if is_age else is_value(bare)):
        return bare, last
    return unflagged(text, is_age) or (text, "")


def _are_measures(texts: list[str]) -> bool:
    """Whether cells are quantities, and not labels such as 1* and 2 b."""
    filled = [text for text in texts if not is_missing(text)]
    numbers = [t for t in filled if number(t, ".") is not None or number(t, ",") is not None]
    return not filled or (
        2 * len(numbers) > len(filled) and (len(numbers) > 12 or max(map(len, numbers)) > 2)
    )


def is_flag_column(table: Table, column: int) -> bool:
    """Whether a column holds the flags of the numbers before it."""
    if not column or table.columns[column].dtype != object:
        return False
    own, before = table.headers[column], table.headers[column - 1]
    if any(_FLAG_NAME.fullmatch(fold(name)) for name in own):
        return True
    if any(name and name not in before for name in own):
        return False
    labels = table.distinct(column)[1]
    flags = all(is_missing(label) or FLAG.fullmatch(label) for label in labels)
    return flags and not all(map(is_missing, labels)) and table.holds_numbers(column - 1)


def without_flag_columns(table: Table) -> Table:
    """The table without its columns of flags."""
    return table.keep([at for at in range(len(table.columns)) if not is_flag_column(table, at)])


def with_flags_noted(table: Table) -> Table:
    """The table with a note on the flags that stand in columns of their own."""
    flags = (at for at in range(len(table.columns)) if is_flag_column(table, at))
    marks = {x: None for at in flags for x in table.distinct(at)[1] if FLAG.fullmatch(x)}
    if not marks:
        return table
    return table.noted(
        f"The flags beside the numbers of {table.name} are ignored: {quoted(marks, 8)}."
    )
