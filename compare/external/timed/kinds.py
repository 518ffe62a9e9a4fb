"""What the times of a table are: events or visits, and how finely they were recorded."""

import shlex
from collections.abc import Mapping

import numpy as np

from ....model.arrays.problem import Problem
from ....model.support.errors import InputError, quoted
from ....model.support.types import Bools, Floats, Ints
from ..rounding import rounding_of
from .records import Kind

# Roles in `columns` that name the column of ages, and also say what its rows are.
EVENT, VISIT, DEATH = "event_age", "visit_age", "death_age"
_MEANINGS: dict[Kind, tuple[str, tuple[str, ...]]] = {
    "events": ("events, with every change of state at its exact time", (EVENT,)),
    "visits": ("visits, with each death known only to precede its row", (VISIT,)),
    "dated deaths": ("visits, with each death at its exact time", (VISIT, DEATH)),
}
_FINE = 0.02  # The largest error of a time that counts as rounding, as a share of the mean spell.
_STRAY = 0.02  # Repeats for each change of state, below which rows are too seldom idle for visits.


def declared(problem: Problem, columns: Mapping[str, str]) -> tuple[Mapping[str, str], Kind | None]:
    """`columns` with the ages under "age", and the kind of rows that their role says."""
    roles = tuple(r for r in (EVENT, VISIT, DEATH) if r in columns and r not in problem.names)
    if not roles:
        return columns, None
    if problem.model.time != "continuous":
        raise InputError(
            f"{quoted(roles)} in columns= (--lives-column) is for a model in continuous time "
            "(time='continuous', --time continuous). For one in steps, map 'age'."
        )
    kind = next((kind for kind, (_, own) in _MEANINGS.items() if own == roles), None)
    if kind is None or len({columns[role] for role in (*roles, "age") if role in columns}) > 1:
        raise InputError(
            f"In columns= (--lives-column), map the one column of ages as {EVENT!r}, as {VISIT!r}, "
            f"or as both {VISIT!r} and {DEATH!r}. Each death needs a row of its own."
        )
    rest = {role: column for role, column in columns.items() if role not in roles}
    return rest | {"age": columns[roles[0]]}, kind


def described(kind: Kind, column: object = None) -> str:
    """How the rows are read; with the column of ages, also how to have them read otherwise."""
    said = f"The histories are read as {_MEANINGS[kind][0]}."
    if column is None:
        return said
    others = [
        f"for {meaning}, "
        + " ".join(f"--lives-column {shlex.quote(f'{role}={column}')}" for role in roles)
        for other, (meaning, roles) in _MEANINGS.items()
        if other != kind
    ]
    return f"{said} If that is wrong, map the ages with columns=: {'; '.join(others)}."


def infer(person: Ints, age: Floats, state: Ints, living: int) -> Kind:
    """Events, unless states repeat as they do at visits. Rows are in order of person and age."""
    first, last = np.diff(person, prepend=-1) != 0, np.diff(person, append=-1) != 0
    repeats = ~first & ((state == np.roll(state, 1)) | (state < 0))
    moves, alive = ~first & ~repeats & (state < living), state < living
    longest = int(np.bincount(person).max())
    clocks = [each.round(6) for each in (age, age - age[first][first.cumsum() - 1])]

    def scheduled(rows: Bools) -> bool:
        """Whether these rows share a few times, as the waves of a survey do."""
        return min(len(np.unique(t[rows])) for t in clocks) <= min(3 * longest, rows.sum() / 4)

    if (between := repeats & ~last).any():
        # A list of events may have further rows, such as birthdays, at which nothing happens.
        apart = moves.any() and all(np.isin(t[moves], t[repeats]).mean() < 0.5 for t in clocks)
        if apart and scheduled(between):
            return "events"
        if between.sum() < _STRAY * moves.sum() and not scheduled(~first):
            return "events"
    elif longest > 2 or not (scheduled(~first) or (moves.any() and repeats.any())):
        return "events"
    return "visits" if alive.all() or scheduled(~first) else "dated deaths"


def precision(given: Floats, mean_spell: float) -> tuple[float, float]:
    """The rounding of the times of events, or else the spacing of a grid that is too coarse."""
    error, values = rounding_of(given, np.inf), np.unique(given.round(9))
    spacing = 2 * error
    if 2 < len(values) < 0.9 * len(given) and (gap := float(np.diff(values).min())) > 3 * error:
        # Months or days, which may have been rounded up or down.
        gaps = np.diff(values)
        error = spacing = float(gaps[gaps < 1.5 * gap].mean())
    return (error, 0.0) if error <= _FINE * mean_spell else (0.0, spacing)
