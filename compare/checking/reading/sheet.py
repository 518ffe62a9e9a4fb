"""A frame of results as columns of labels and numbers, with a record of what was not read."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....model.support import frames
from ....model.support.errors import InputError, counted, quoted
from ....model.support.types import Floats
from .digits import decimal_of, printed_units, shared_units
from .labels import ROLES, Vocabulary, among, plain, without_percent

NAMING = "names= (--results-name THEIRS=OURS)"


@dataclass(frozen=True, eq=False)
class Column:
    """A column under the user's `title`, which stands for `name`. Empty cells are ""."""

    title: str
    name: str
    cells: list[str]
    is_text: bool  # If not, its numbers have lost their trailing zeros.

    @cached_property
    def numbers(self) -> dict[int, Decimal]:
        """The cells that hold numbers, by row."""
        found = enumerate(map(decimal_of, self.cells))
        return {row: number for row, number in found if number is not None}

    @cached_property
    def labels(self) -> list[str]:
        """The cells, with 1.0 as 1."""
        return [re.sub(r"^(\d+)\.0+$", r"\1", cell) for cell in self.cells]

    @property
    def bare_name(self) -> str:
        """The name without the mark of a percentage."""
        return without_percent(self.name)

    @property
    def is_unnamed(self) -> bool:
        """Whether it has no heading of its own, as R's row names have not."""
        return bool(
            re.fullmatch(r"(|column ?1|unnamed: 0|x|\.\.\.1|index|row)", self.name.casefold())
        )

    @property
    def counts_rows(self) -> bool:
        """Whether it only numbers the rows."""
        return self.is_unnamed and all(label.isdecimal() for label in self.labels)

    def units(self) -> dict[int, tuple[float, float]]:
        """For each number, the unit of its last digit: as printed, and as its column suggests."""
        if not (numbers := list(self.numbers.values())):
            return {}
        shared = shared_units(numbers)
        own: Floats = printed_units(numbers) if self.is_text else shared
        return dict(zip(self.numbers, zip(own, np.minimum(own, shared), strict=True), strict=True))


def _cell(value: Any) -> str:
    if (
        value is None
        or value is pd.NA
        or (isinstance(value, float | np.floating) and math.isnan(value))
    ):
        return ""
    return str(value).strip()


def _lost_rows(frame: pd.DataFrame, vocabulary: Vocabulary) -> list[str]:
    """A sentence on the lines that the reader skipped, and that look like rows of the table."""
    known = [*vocabulary.problem.names, *vocabulary.problem.model.states, "total"]
    lost = []
    for line, cells, like_a_row in frame.attrs.get("skipped", ()):
        filled = [cell for cell in cells if cell] or [""]
        label = vocabulary.renamed(filled[0])
        named = label and among(label, known) and 1 < len(filled) <= frame.attrs["width"]
        if label is not None and (like_a_row or named):
            lost.append(f"line {line} ({', '.join(filled)[:60]!r})")
    if not lost:
        return []
    return [
        f"Not checked: {', '.join(lost[:3])}{' and more' * (len(lost) > 3)}. What looks like a row "
        "of the table is written there as a title, a comment or a note. Correct it, or remove it."
    ]


@dataclass
class Sheet:
    """The `columns` that no one has taken yet, and why some numbers were not checked."""

    name: str
    columns: list[Column]
    lines: list[int]
    vocabulary: Vocabulary
    preview: str
    unread: list[str] = field(default_factory=list)
    _skipped: dict[str, list[int]] = field(default_factory=dict)
    _with_gaps: dict[str, None] = field(default_factory=dict)

    @classmethod
    def of(cls, results: object, vocabulary: Vocabulary) -> "Sheet":
        """From a user's frame."""
        frame = frames.as_pandas(results)
        frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"results must be a data frame, not a {type(results).__name__}. Read a file with "
                "mcwr.read_results."
            )
        name = frame.attrs.get("source", "the table of results")
        if frame.empty:
            raise InputError(
                f"There are no results in {name}: it has {counted(len(frame), 'row', 'rows')} and "
                f"the columns {quoted(frame.columns) or 'none'}. Give a table with numbers."
            )
        for text in frame.attrs.get("reading_notes", ()):
            vocabulary.note(text)
        lines = frame.index.tolist() if frame.index.name == "line" else range(1, len(frame) + 1)
        series = [(title, frame.iloc[:, at]) for at, title in enumerate(frame.columns)]
        for at, level in reversed(list(enumerate(frame.index.names))):
            values = frame.index.get_level_values(at)
            labelled = level or not pd.api.types.is_integer_dtype(values)
            if labelled and level != "line" and level not in list(frame.columns):
                series.insert(0, (str(level or ""), pd.Series(values)))
        columns = []
        for heading, cells in series:
            title = (
                " ".join(map(str, heading)).strip() if isinstance(heading, tuple) else str(heading)
            )
            texts = [_cell(value) for value in cells.to_numpy()]
            if (renamed := vocabulary.renamed(title)) is not None:
                is_text = not any(isinstance(v, float) and v == v for v in cells.tolist())
                columns.append(Column(title, renamed, texts, is_text))
        preview = frame.head(4).to_string(max_cols=10, max_colwidth=24)
        unread = [*frame.attrs.get("unread", ()), *_lost_rows(frame, vocabulary)]
        return cls(name, columns, list(lines), vocabulary, preview, unread)

    def find(self, role: str) -> Column | None:
        """The column that has this role. The name of a measure or a state has none."""
        model = self.vocabulary.problem.model
        taken = {*self.vocabulary.problem.names, *model.states, *model.absorbing}
        for word in ROLES[role].split():
            for column in self.columns:
                # R calls the row names X when it reads its own file again.
                row_names = column.name == "X" and column.counts_rows and len(self.roles(role)) > 1
                name = column.bare_name if role in ("probability", "count") else column.name
                if plain(name) == word and name not in taken and not row_names:
                    return column
        return None

    def roles(self, role: str) -> list[Column]:
        """All columns with a heading that is usual for this role."""
        return [column for column in self.columns if plain(column.name) in ROLES[role].split()]

    def take(self, *columns: Column | None) -> None:
        """Count these columns as read."""
        self.columns = [column for column in self.columns if column not in columns]

    def pop(self, role: str) -> Column | None:
        """Find and take."""
        self.take(column := self.find(role))
        return column

    def skip(self, row: int, why: str) -> None:
        """Record that a number in this row is not checked."""
        self._skipped.setdefault(why, []).append(self.lines[row])

    def numbers_of(self, column: Column, rows: Iterable[int]) -> list[int]:
        """Those of `rows` in which `column` has a number. Other text is recorded."""
        found = []
        for row in rows:
            if row in column.numbers:
                found.append(row)
            elif column.cells[row]:
                self.skip(row, f"column {column.title!r} holds text that is not a finite number")
            else:
                self._with_gaps[column.title] = None
        return found

    def finish(self) -> list[str]:
        """A sentence for all that was not checked, the columns that nobody took included."""
        if self._with_gaps:
            self.vocabulary.note(f"Empty cells claim nothing, under {quoted(self._with_gaps)}.")
        unknown = []
        for column in self.columns:
            if column.counts_rows:
                self.vocabulary.note("The first column is taken for row numbers.")
            elif any(re.match(r"[-−+(\[]?\.?\d", cell) for cell in column.cells):
                unknown.append(column.title)
            else:
                self.vocabulary.note(f"Column {column.title!r} holds no numbers, and is not used.")
        if unknown:
            self.unread.append(
                f"Not checked: {'column' if len(unknown) == 1 else 'columns'} {quoted(unknown)}. "
                f"Say what each holds with {NAMING}, or give it an empty name to leave it out."
            )
        for why, lines in self._skipped.items():
            rows = counted(len(set(lines)), "row", "rows")
            self.unread.append(f"Not checked: {rows}, from line {lines[0]} on, because {why}.")
        return self.unread

    def error(self, problem: str) -> InputError:
        """An error that shows what was read."""
        return InputError(f"{problem}\nThis was read from {self.name}:\n{self.preview}")
