"""A table's columns: finding them by name, and reading them as text or as numbers."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.support import checks
from ...model.support.errors import InputError, counted, located, quoted, unknown, warn
from ...model.support.types import Array, Bools, Floats, Ints
from ..options import option
from .cells import Percent, decimal_mark, fold, is_missing, is_not_finite, number, tidy, written

# The level of an interval or a quantile, as in "lower 95%" or "2.5%", which is no scale.
_LEVEL = re.compile(
    r"((?<![^\W_])(?<![-–.])|(?<=ci|ui|er))(2[.,]5|97[.,]5|80|90|95|99) ?(%|pct)"
    r"|^\d+([.,]\d+)? ?%|percentile",
    re.I,
)


class NoDataError(InputError):
    """A population whose rows hold no numbers at all."""


@dataclass(frozen=True)
class Table:
    """Columns of text, or of floats where a data frame had them. Nothing is interpreted yet.

    Attributes:
        name: What messages call the table.
        headers: For each column its name, which may be "", then what other header rows say.
        lines: Each row's line in the file.
        decimal: The decimal mark, if the user named it.
        separator: What set the cells apart, if the file was text.
        remarks: Guesses that the user should know of.
        footer: The lines below the rows, which were taken for notes.
        skipped: The line and the cells of each title, comment and note.
        by_person: Whether each line was a person, and has been made into a row for each wave.
        changes: The remarks on what was reshaped or ignored.
        above: For each column, what the rows of titles just above the header have over it.
        places: Each column's place in the file, from 0, while it is as the file has it.
    """

    name: str
    headers: Sequence[tuple[str, ...]]
    columns: Sequence[Array]
    lines: Ints
    path: Path | None = None
    decimal: str | None = None
    separator: str = ""
    remarks: tuple[str, ...] = ()
    footer: tuple[int, ...] = ()
    skipped: tuple[tuple[int, tuple[str, ...]], ...] = ()
    by_person: bool = False
    changes: tuple[str, ...] = ()
    above: Sequence[tuple[str, ...]] = ()
    places: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        """The columns' names; "column 3" for one that has none."""
        return [self.title(at) for at in range(len(self.headers))]

    def title(self, column: int) -> str:
        """One column's name."""
        return next(filter(None, self.headers[column]), f"column {column + 1}")

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def take(self, rows: Ints | Bools) -> "Table":
        """Some of the rows."""
        return replace(self, columns=[c[rows] for c in self.columns], lines=self.lines[rows])

    def keep(self, columns: Sequence[int]) -> "Table":
        """Some of the columns."""
        return replace(
            self,
            headers=[self.headers[at] for at in columns],
            columns=[self.columns[at] for at in columns],
            above=[self.above[at] for at in columns if self.above],
            places=[self.places[at] for at in columns if at < len(self.places)],
        )

    def noted(self, remark: str) -> "Table":
        """The table with one more remark."""
        return replace(self, remarks=(*self.remarks, remark))

    def changed(self, remark: str) -> "Table":
        """The table with a remark that values by age, which have no notes, give as a warning."""
        return replace(self.noted(remark), changes=(*self.changes, remark))

    def spanning(self, columns: Sequence[int]) -> list[list[str]]:
        """The rows above the header that label groups of `columns`, and so are no titles."""
        rows = zip(*(self.above[at] for at in columns if self.above), strict=False)
        return [list(row) for row in rows if len(set(row) - {""}) > 1]

    def holds_numbers(self, column: int, *, empty: bool = False) -> bool:
        """Whether a sample of a column is mostly numbers, or with `empty` has no value at all."""
        cells = self.columns[column]
        texts = {tidy(written(cell)) for cell in cells[:: len(cells) // 100 + 1].tolist()}
        filled = [text for text in texts if not is_missing(text)]
        numbers = sum(any(number(text, mark) is not None for mark in ".,") for text in filled)
        return 2 * numbers > len(filled) if filled else empty

    def holds_measures(self, column: int) -> bool:
        """Whether a column has numbers that are not whole, and so are no labels."""
        return self.holds_numbers(column) and bool(np.nan_to_num(self.parse(column)[0] % 1).any())

    def find(self, *names: str) -> int | None:
        """The column with the first of `names` that any has, whatever its case and spacing."""
        for name in names:
            for same in (str, str.casefold, fold):
                found = [
                    at
                    for at, headers in enumerate(self.headers)
                    if same(name) and same(name) in map(same, headers or [self.title(at)])
                ]
                if len(found) > 1 and not all(self.alike(found[0], at) for at in found):
                    raise InputError(
                        f"{self.name} has {len(found)} columns called {name!r}. Rename them, or "
                        f"choose one as 'column {found[0] + 1}' with {option('columns')} or "
                        f"{option('where')}."
                    )
                if found:
                    return found[0]
        return None

    def alike(self, one: int, other: int) -> bool:
        """Whether two columns hold the same."""
        return one == other or bool((self.text(one) == self.text(other)).all())

    def column(self, name: object) -> int:
        """The column that the user calls `name`."""
        found = self.find(tidy(str(name)))
        if found is None:
            match = re.fullmatch(r"column (\d{1,6})", str(name).lower())
            if not match or not 1 <= int(match[1]) <= len(self.headers):
                raise InputError(f"{self.name}: {unknown('column', name, self.names)}")
            return int(match[1]) - 1
        return found

    def role(self, role: str, given: Mapping[str, str], *usual: str) -> int | None:
        """The column named by hand for `role`, or else one that has a usual name and is free."""
        if role in given:
            return self.column(given[role])
        taken = {self.column(name) for name in given.values()}
        found = (self.find(name) for name in usual)
        return next((at for at in found if at is not None and at not in taken), None)

    def lacks(self, what: str, role: str) -> InputError:
        """The error for a column that was not found."""
        return InputError(
            f"{self.name} has no column that is plainly {what}. Its columns are "
            f"{quoted(self.names)}.\nName it with columns={{{role!r}: ...}} "
            f"(--columns {shlex.quote(f'{role}=...')})."
        )

    def distinct(self, column: int) -> tuple[Ints, list[str]]:
        """Each row's place among the column's distinct tidy texts, and those in their order."""
        codes, cells = pd.factorize(self.columns[column], use_na_sentinel=False)
        texts = np.array([tidy(written(cell)) for cell in cells.tolist()], dtype=object)
        merged, labels = pd.factorize(texts)
        return merged[codes].astype(np.int64), labels.tolist()

    def text(self, column: int) -> Array:
        """A column as tidy text."""
        codes, labels = self.distinct(column)
        return np.array(labels, dtype=object)[codes]

    def groups(self, column: int) -> tuple[Ints, list[str]]:
        """As `distinct`, but labels that differ only in case or as 1 and 1.0 are one."""
        codes, labels = self.distinct(column)
        merged = pd.factorize(np.array([label_key(label) for label in labels], dtype=object))[0]
        first = np.unique(merged, return_index=True)[1]
        return merged[codes].astype(np.int64), [re.sub(_ZEROS, "", labels[at]) for at in first]

    def parse(self, column: int) -> tuple[Floats, Bools]:
        """A column as numbers, NaN where there is none, and which cells hold other text."""
        cells = self.columns[column]
        if cells.dtype != object:
            return np.where(np.isinf(cells), np.nan, cells), np.isinf(cells)
        mark = self._mark(column)
        if len(cells) > 1000 and (plain := _plain_numbers(cells, mark)) is not None:
            return plain, np.zeros(len(cells), dtype=np.bool_)
        codes, labels = self.distinct(column)
        read = [number(label, mark) for label in labels]
        words = [v is None and not is_missing(label) for v, label in zip(read, labels, strict=True)]
        return np.array(read, dtype=np.float64)[codes], np.array(words, dtype=np.bool_)[codes]

    def _sample(self, column: int) -> list[str]:
        cells = self.columns[column]
        if cells.dtype != object:
            return []
        return [
            tidy(cell) for cell in cells[:: len(cells) // 300 + 1] if "." in cell or "," in cell
        ]

    def _mark(self, column: int) -> str:
        """The decimal mark that the column proves, or else the rest of the table."""
        if self.decimal:
            return self.decimal
        cells = self._sample(column)
        if not cells and len(self) >= 300:
            cells = [tidy(c) for c in self.columns[column] if "." in c or "," in c][:300]
        marks = [mark for mark in map(decimal_mark, cells) if mark]
        if marks:
            return max(".,", key=marks.count)
        unsure = [cell for cell in cells if number(cell, ".") != number(cell, ",")]
        if not unsure:
            return "."
        proved = {decimal_mark(c) for at in range(len(self.columns)) for c in self._sample(at)}
        proved.discard(None)
        if len(proved) == 1:
            return str(proved.pop())
        # Nobody who means a decimal point writes 1.200 beside 900.
        grouped = (
            bool(self.separator)
            and any(cell.endswith("0") for cell in unsure)
            and any(re.fullmatch(r"[1-9]\d\d", cell.strip()) for cell in self.columns[column][:300])
        )
        if not proved and self.separator != ";" and not grouped and "," not in "".join(unsure):
            return "."
        row = int(np.argmax(self.text(column) == unsure[0]))
        raise InputError(
            f"{unsure[0]!r} in {self.name} ({self.place(row)}, column {self.title(column)!r}) can "
            f"be read in two ways. Give the decimal mark: {option('decimal', '.')} if it is a "
            f"point, or {option('decimal', ',')}."
        )

    def numbers(self, column: int, *, missing: bool = False) -> Floats:
        """A column as numbers. Other text is an error, and so is a gap unless `missing`."""
        values, words = self.parse(column)
        advice = f"Correct the cell, or give the decimal mark with {option('decimal')}."
        if words.any() and is_not_finite(self.text(column)[words.argmax()]):
            advice = "The calculation that gave the value failed or overflowed. Correct it there."
        self.require(~words, column, "is not a number", "are not numbers", advice)
        if not missing:
            if len(self) > 1 and np.isnan(values).all():
                raise NoDataError(
                    f"Column {self.title(column)!r} of {self.name} has no numbers in the rows "
                    f"used, from {self.place(0)} on. Fill it in, or choose another population."
                )
            self.require(
                ~np.isnan(values), column, "is missing", "are missing",
                "Fill in every cell, with 0 where nothing happens.",
            )  # fmt: skip
        return values

    def signed(self, column: int) -> bool:
        """Whether the cells are percentages by a sign or a format, and so are read as fractions."""
        return any(
            isinstance(cell, Percent) or "%" in str(cell) or "‰" in str(cell)
            for cell in self.columns[column][:50]
        )

    def scale(self, column: int) -> float | None:
        """The 100, 1,000 or 100,000 that the header says the column's plain numbers are per."""
        heading = _LEVEL.sub("", " ".join(self.headers[column]).strip())
        name = fold(heading)
        if self.signed(column):
            return None
        if re.search(r"100000(?!\d)", name):
            return 100_000
        if "‰" in heading or re.search(r"(?<!\d)1000(?!\d)|p(er|our|or|ro)mil|perthousand", name):
            return 1000
        return 100 if "%" in heading or re.search(r"percent|pct|per100(?!\d)", name) else None

    def divisor(self, columns: Sequence[int], per: float | None) -> float | None:
        """What the numbers in `columns` are per: as the user says, or else as their headers do."""
        if per is not None:
            per = checks.positive("per", per)
            signed = [at for at in columns if self.signed(at)]
            if not signed or per == 1:
                return per
            warn(
                f"{option('per')} is not used for {self.title(signed[0])!r} in {self.name}, "
                "because its cells are marked as percentages or per thousand. Leave it out."
            )
            return None
        scales = {self.scale(column) for column in columns}
        if len(scales) > 1:
            raise InputError(
                f"The headers of {self.name} put its transitions on different scales. Bring them "
                f"to one, and give it with {option('per')}."
            )
        per = scales.pop() if scales else None
        if per and 0 < max(np.nan_to_num(self.parse(at)[0]).max() for at in columns) <= 1:
            warn(
                f"The numbers under {self.title(columns[0])!r} in {self.name} are divided by "
                f"{per:g}, as the header says, but none is above 1. If they are fractions already, "
                f"take the scale out of the header, or give {option('per', '1')}."
            )
        return per

    def require(self, holds: Bools, column: int, one: str, many: str, advice: str) -> None:
        """Refuse, naming the cells of `column`, unless `holds` in every row."""
        bad = np.flatnonzero(~holds)
        if not len(bad):
            return
        cells = counted(len(bad), "cell", "cells")
        fault = f"{cells} of {self.name} {one if len(bad) == 1 else many}."
        if self.by_person:
            bad = bad[np.unique(self.lines[bad], return_index=True)[1]]
            fault = f"For {counted(len(bad), 'person', 'people')} in {self.name}, a cell {one}."
        raise located(
            fault,
            [
                f"{self.place(at)}, column {self.title(column)!r}: "
                f"{tidy(written(self.columns[column][at]))[:60]!r}"
                for at in bad[:5]
            ],
            advice,
            len(bad),
        )


def _plain_numbers(cells: Array, mark: str) -> Floats | None:
    """A fast way through millions of numbers, if none has more than a decimal mark."""
    joined = "\n".join(cells)
    if "_" in joined or ("." if mark == "," else ",") in joined or joined.count("\n") >= len(cells):
        return None
    if mark == ",":
        cells = np.array(joined.replace(",", ".").split("\n"), dtype=object)
    try:
        values = np.where((cells == "") | (cells == "NA") | (cells == "."), "nan", cells)
        values = values.astype(np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


_ZEROS = re.compile(r"(?<=\d)[.,]0{1,2}$")


def label_key(label: str) -> str:
    """What two spellings of one label share."""
    return re.sub(_ZEROS, "", label.casefold()).replace("–", "-")


def check_roles(given: Mapping[str, str], known: Iterable[str]) -> None:
    """Refuse columns that were named by hand for a role that the reader does not have."""
    known = list(known)
    for role in given:
        if role not in known:
            raise InputError(f"In {option('columns')}: {unknown('role', role, known)}")
