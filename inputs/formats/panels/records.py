"""A panel's rows while they are read: whose they are, and what the user is told of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ....model.support.errors import counted, located, quoted, warn
from ....model.support.types import Bools, Floats, Ints
from ...options import option
from ...tables.cells import is_missing
from ...tables.table import Table


@dataclass(frozen=True)
class Records:
    """A table with a row for each interview.

    Attributes:
        at: The column of each role.
        person: Each row's place among `names`.
        by_wave: Whether the source had a row for each person, so that these are in wave order.
        whole_ages: The column of ages in completed years, if dates take its place.
    """

    table: Table
    at: dict[str, int]
    person: Ints
    names: list[str]
    by_wave: bool
    whole_ages: int | None
    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def title(self, role: str) -> str:
        """The name of the column that has `role`."""
        return self.table.title(self.at[role])

    def warn(self, message: str) -> None:
        """Warn now, and keep the message for whoever prints the panel."""
        self.notes.append(message)
        warn(message)

    def drop(self, reason: str, rows: Bools) -> None:
        """Count the rows that are left out for `reason`."""
        if rows.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(rows.sum())

    def some(self, people: Ints) -> str:
        """The number of `people`, with the first few names."""
        people = np.unique(people)
        names = quoted((self.names[at] for at in people), 3)
        return f"{counted(len(people), 'person', 'people')} ({names})"

    def refuse(self, rows: Ints, fault: str, case: Callable[[int], str], advice: str) -> None:
        """Refuse the people who have these `rows`, if any. `fault` follows "has" or "have"."""
        if not len(rows):
            return
        rows = rows[np.unique(self.person[rows], return_index=True)[1]]
        raise located(
            f"In {self.table.name}, {counted(len(rows), 'person has', 'people have')} {fault}.",
            [
                f"person {self.names[self.person[row]]!r}, {self.table.place(row)}: {case(row)}"
                for row in rows[:5].tolist()
            ],
            advice,
            len(rows),
        )

    def cell(self, role: str, row: int) -> str:
        """One cell as text, in quotes."""
        return repr(self.table.take(np.array([row])).text(self.at[role])[0])

    def source_rows(self, values: Floats, role: str, what: str) -> Ints:
        """For each person a row that has a value, or -1. All that have one must agree."""
        given = np.flatnonzero(~np.isnan(values))
        rows = np.full(len(self.names), -1)
        rows[self.person[given[::-1]]] = given[::-1]
        self.refuse(
            given[values[given] != values[rows[self.person[given]]]],
            f"more than one {what}",
            lambda row: (
                f"{self.title(role)!r} is {self.cell(role, row)}, and differs from "
                f"{self.table.place(rows[self.person[row]])}"
            ),
            f"Give each person one {what}, such as that of the first interview. If these are "
            "different people, give them different identifiers.",
        )
        return rows


def identify(table: Table, column: int | None) -> tuple[Ints, list[str]]:
    """Each row's person, and their names: from `column`, or else from the lines of the file."""
    if column is None:
        lines, person = np.unique(table.lines, return_inverse=True)
        return person, [str(line) for line in lines.tolist()]
    person, names = table.distinct(column)
    # Where waves were joined, one may have the identifier 7 as 7.0.
    if all(re.fullmatch(r"[0-9]+([.,]0+)?", name) for name in names):
        whole = np.array([re.sub("[.,]0+", "", name) for name in names], dtype=object)
        merged, distinct = pd.factorize(whole)
        return merged[person].astype(np.int64), distinct.tolist()
    return person, names


def check_people(records: Records, everyone: Table) -> None:
    """Check that rows fall rightly into people. `everyone` has the rows before `where` chose."""
    if blank := [code for code, name in enumerate(records.names) if is_missing(name)]:
        records.table.require(
            ~np.isin(records.person, blank), records.at["person"], "names no person",
            "name no person", "Give every row its person's identifier.",
        )  # fmt: skip
    if records.by_wave:
        _require_one_row_each(records)
    else:
        _check_spelling(records)
    if len(records.table) < len(everyone):
        _check_choice(records, everyone)


def _check_spelling(records: Records) -> None:
    keys = pd.Index([name.casefold().lstrip("0") for name in records.names], dtype=object)
    if keys.has_duplicates:
        pair = np.flatnonzero(keys == keys[int(keys.duplicated().argmax())])
        records.warn(
            f"Identifiers such as {quoted(records.names[at] for at in pair)} differ only in case "
            "or in leading zeros, and are taken for different people. If they are one person, "
            "write them alike."
        )


def _require_one_row_each(records: Records) -> None:
    lines = records.table.lines
    first = lines[np.unique(records.person, return_index=True)[1]][records.person]
    records.refuse(
        np.flatnonzero(lines != first),
        "more than one row of waves",
        lambda row: f"the identifier is also on line {first[row]}",
        "Keep one row for each person. If these are different people, name another column for "
        f"the role 'person', or none with {option('columns', 'person=')}.",
    )


def _check_choice(records: Records, everyone: Table) -> None:
    """Warn if `where` keeps only some of a person's rows, which may lose their death."""
    if records.by_wave:
        rows = np.full(len(records.names), len(everyone) // len(np.unique(everyone.lines)))
    else:
        codes, names = identify(everyone, records.at["person"])
        rows = pd.Series(np.bincount(codes), index=names)[records.names].to_numpy()
    if len(split := np.flatnonzero(np.bincount(records.person) < rows)):
        records.warn(
            f"{option('where')} keeps only some of the rows of {records.some(split)}. If it leaves "
            "out their deaths, mortality will be too low."
        )
