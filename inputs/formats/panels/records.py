"""A panel's rows while they are read: whose they are, and what the user is told of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ....model.support.errors import counted, located, quoted, warn
from ....model.support.types import Bools, Floats, Ints
from ...tables.table import Table


@dataclass(frozen=True)
class Records:
    """A table with a row for each interview.

    Attributes:
        at: The column of each role.
        person: Each row's place among `names`.
        by_wave: Whether the source had a row for each person, so that these are in wave order.
    """

    table: Table
    at: dict[str, int]
    person: Ints
    names: list[str]
    by_wave: bool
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
