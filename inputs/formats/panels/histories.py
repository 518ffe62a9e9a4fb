"""Each person's rows in order, with one death or end of follow-up, as `Interviews` asks."""

from dataclasses import dataclass

import numpy as np

from ....model.panel import ALIVE, ALIVE_NAME
from ....model.support.errors import InputError, counted, quoted
from ....model.support.types import Bools, Floats, Ints
from ...options import option
from ..transitions.names import is_death
from .codes import MISSING, States
from .dates import HIGH, LOW, MID
from .records import Records
from .times import Times, check_end, check_lack_of_end

# Ages that differ by less than this differ by rounding.
_SAME = 1e-9
# A span of more years than this is a calendar year. A death within a month counts as exact.
_ROUGH = 0.5


@dataclass(frozen=True)
class Histories:
    """The rows of a panel. `row` is the table's row that gives each its covariates and weight."""

    row: Ints
    age: Floats
    state: Ints
    earliest: Floats
    absorbing: tuple[str, ...]


@dataclass(frozen=True)
class _Deaths:
    """Each person's death, if there is one."""

    state: Ints  # MISSING for those who are not known to have died.
    span: Floats  # [3, person]
    bounded: Bools  # Whether it is known only to lie within its span.
    row: Ints  # The row that reports it, or -1.


def histories(records: Records, states: States, times: Times, usable: Bools) -> Histories:
    """The rows that can be used, of the people who are `usable`."""
    person, state, age = records.person, states.of_rows, times.rows[MID]
    told = usable[person] & (state != MISSING)
    dead = told & (state >= len(states.living))
    records.drop("no state", usable[person] & (state == MISSING))
    records.drop("no date" if times.dated else "no age", told & ~dead & np.isnan(age))
    rows = _in_order(records, states, age, np.flatnonzero(told & ~dead & ~np.isnan(age)))
    absorbing = states.absorbing or (("dead",) if times.death is not None else ())
    deaths = _deaths(records, states, absorbing, times, np.flatnonzero(dead))
    rows = _before_death(records, states, times, deaths, rows)
    if times.end is not None:
        late = times.rows[LOW, rows] > times.end[person[rows]] + _SAME
        records.drop("after the end of follow-up", late)
        rows = rows[~late]
    rows = _from_first_known(records, state, rows)
    last = np.full(len(records.names), -1)
    last[person[rows]] = rows
    records.drop("a death with no known state before it", (deaths.row >= 0) & (last < 0))
    people = np.flatnonzero(last >= 0)
    ends = _last_rows(records, times, deaths, people, last[people])
    row = np.append(rows, ends[0])
    order = np.argsort(person[row], kind="stable")
    own = (rows, age[rows], state[rows], np.full(len(rows), np.nan))
    row, ages, found, earliest = (np.append(a, b)[order] for a, b in zip(own, ends, strict=True))
    return Histories(row, ages, found, earliest, absorbing)


def _name(states: States, row: int) -> str:
    state = states.of_rows[row]
    return repr(ALIVE_NAME if state == ALIVE else (states.living + states.absorbing)[state])


def _in_order(records: Records, states: States, age: Floats, rows: Ints) -> Ints:
    """Rows of the living by person and age, with one for each age."""
    person, state = records.person, states.of_rows
    if records.by_wave:
        back = (np.diff(person[rows]) == 0) & (np.diff(age[rows]) < -_SAME)
        records.refuse(
            rows[1:][back],
            "an age that falls from one wave to the next",
            lambda row: f"{age[rows[np.searchsorted(rows, row) - 1]]:.6g}, then {age[row]:.6g}",
            "Correct the ages or dates, and leave unknown ones blank.",
        )
    rows = rows[np.lexsort((age[rows], person[rows]))]
    again = np.zeros(len(rows), dtype=np.bool_)
    again[1:] = (np.diff(person[rows]) == 0) & (np.diff(age[rows]) <= _SAME)
    if not again.any():
        return rows
    visit = np.cumsum(~again) - 1
    rows = rows[np.lexsort((state[rows] == ALIVE, visit))]
    first = np.zeros(len(person), dtype=np.int64)
    first[rows] = rows[~again][visit]
    records.refuse(
        rows[(state[rows] != ALIVE) & (state[rows] != state[first[rows]])],
        "two states at one age",
        lambda row: (
            f"{_name(states, row)} at {age[row]:.6g}, but {_name(states, first[row])} on "
            f"{records.table.place(first[row])}"
        ),
        "Keep one row for each visit. If these are different visits, give finer ages or dates; if "
        "they are different people, give them different identifiers. If the column is the age at "
        f"entry, name one that advances with {option('columns')}.",
    )
    records.drop("a repeat of the same visit", again)
    return rows[~again]


def _deaths(
    records: Records, states: States, absorbing: tuple[str, ...], times: Times, rows: Ints
) -> _Deaths:
    """Each person's death, from the first of their `rows` in an absorbing state or its column."""
    person, age, n = records.person, times.rows[MID], len(records.names)
    rows = rows[np.lexsort((age[rows], person[rows]))]
    first = np.full(n, -1)
    first[person[rows[::-1]]] = rows[::-1]
    own = first[person[rows]]
    records.drop("a repeat of a death", rows != own)
    records.refuse(
        rows[(states.of_rows[rows] != states.of_rows[own]) & (age[rows] == age[own])],
        "two absorbing states at one age",
        lambda row: f"{_name(states, row)} and {_name(states, first[person[row]])}",
        f"Keep one, or make one state of both codes with {option('absorbing')}.",
    )
    state = np.where(first >= 0, states.of_rows[first], MISSING)
    span = np.where(first >= 0, times.rows[:, first], np.nan)
    bounded = span[HIGH] - span[LOW] > _ROUGH
    if "earliest" in records.at:
        since = records.table.numbers(records.at["earliest"], missing=True)
        records.table.require(
            ~(since > age), records.at["earliest"], "is above its age", "are above their ages",
            "Give the earliest age of a death here, and the latest as the row's age.",
        )  # fmt: skip
        known = (first >= 0) & ~np.isnan(since[first])
        span[LOW, known], bounded = since[first[known]], bounded | known
    if times.death is None:
        if records.by_wave and len(rows):
            records.notes.append(
                "Each death has the age of the first wave that reports it. If that is not the age "
                "at death, do not fit deaths as exact, or name a column with their times."
            )
        return _Deaths(state, span, bounded, first)
    timed = ~np.isnan(times.death[MID])
    # Ages in completed years may lie up to a year below an age that comes from dates.
    early = timed & (span[HIGH] < times.death[LOW] - (_SAME if times.dated else 1))
    records.refuse(
        first[early],
        "an absorbing state before their time of death",
        lambda row, died=times.death[MID]: (  # type: ignore[misc]
            f"{_name(states, row)} at {age[row]:.6g}, and death at {died[person[row]]:.6g}"
        ),
        f"Correct one of the two. If the state is a living one, list it in {option('states')}.",
    )
    # A wave that reports a death says only that it happened by then.
    span[LOW, ~bounded] = -np.inf
    latest = np.fmin(times.death[HIGH], span[HIGH]) if times.dated else times.death[HIGH]
    span = np.where(timed, np.minimum(times.death, latest), span)
    bounded = ~timed | (times.death[HIGH] - times.death[LOW] > _ROUGH)
    if (unnamed := timed & (first < 0)).any():
        named = [name for name in absorbing if is_death(name) or len(absorbing) == 1]
        if len(named) != 1:
            raise InputError(
                f"{records.some(np.flatnonzero(unnamed))} died, but no row says in which of "
                f"{quoted(absorbing)}. Add a row with the state, or make one state of them with "
                f"{option('absorbing')}."
            )
        state[unnamed] = len(states.living) + absorbing.index(named[0])
    return _Deaths(state, span, bounded, first)


def _before_death(
    records: Records, states: States, times: Times, deaths: _Deaths, rows: Ints
) -> Ints:
    person = records.person
    after = times.rows[LOW, rows] > deaths.span[HIGH, person[rows]] + _SAME
    if records.by_wave:
        after |= (deaths.row[person[rows]] >= 0) & (rows > deaths.row[person[rows]])

    def case(row: int) -> str:
        died = deaths.span[HIGH, person[row]]
        when = "an earlier wave" if np.isnan(died) else f"{died:.6g}"
        return f"{_name(states, row)} at {times.rows[MID, row]:.6g}, but dead by {when}"

    records.refuse(
        rows[after & (states.of_rows[rows] != ALIVE)],
        "a living state after their death",
        case,
        "Correct or remove the wrong rows. If a code is on the wrong side, list the living states "
        f"in {option('states')} and the others in {option('absorbing')}.",
    )
    if after.any():
        records.drop("alive in an unknown state after death", after)
        records.warn(
            f"For {records.some(person[rows[after]])}, a code for alive in an unknown state comes "
            "after the death. The death is believed, and those rows are left out."
        )
    return np.asarray(rows[~after])


def _from_first_known(records: Records, state: Ints, rows: Ints) -> Ints:
    known = np.flatnonzero(state[rows] != ALIVE)[::-1]
    begin = np.full(len(records.names), len(rows))
    begin[records.person[rows[known]]] = known
    early = np.arange(len(rows)) < begin[records.person[rows]]
    records.drop("before the first known state", early)
    return rows[~early]


def _last_rows(
    records: Records, times: Times, deaths: _Deaths, people: Ints, last: Ints
) -> tuple[Ints, Floats, Ints, Floats]:
    """The row, age, state and earliest age of what follows the `last` interview of `people`."""
    seen = times.rows[MID, last]
    state, span, bounded = deaths.state[people], deaths.span[:, people], deaths.bounded[people]
    row = deaths.row[people]
    untimed = (state != MISSING) & np.isnan(span[MID])
    if untimed.any():
        records.drop("a death with no age or date", untimed)
        records.warn(
            f"The deaths of {records.some(people[untimed])} have no age or date and are left out, "
            "so mortality will be too low. Give each a time: a year will do, or the wave at which "
            "it was reported."
        )
    died, alive = (state != MISSING) & ~untimed, np.zeros(len(people), dtype=np.bool_)
    age = np.where(bounded, span[HIGH], span[MID])
    if times.end is not None:
        end = times.end[people]
        late = died & (
            (span[LOW] > end + _SAME) | ((span[LOW] >= end) & (span[HIGH] > end + _SAME))
        )
        records.drop("a death after the end of follow-up", late)
        died &= ~late
        alive = ~died & ~untimed & (end > seen + _SAME)
        age = np.where(alive, end, np.fmin(age, end))
        check_end(records, (end - span[MID])[died], int((~died & (end >= seen)).sum()))
        if (open_ended := ~died & ~untimed & np.isnan(end)).any():
            records.warn(
                f"No end of follow-up can be told for {records.some(people[open_ended])}, who are "
                "followed to their last interview."
            )
    elif times.death is not None:
        check_lack_of_end(records, times, people, seen, np.where(died, span[LOW], np.nan))
    age = np.maximum(age, seen)
    earliest = np.where(died & bounded, np.maximum(span[LOW], seen), np.nan)
    earliest[earliest >= age] = np.nan
    if rough := int((~np.isnan(earliest)).sum()):
        records.notes.append(
            f"{counted(rough, 'death is', 'deaths are')} known only to lie between two ages."
        )
    row = np.where(died & (row >= 0) & (times.death is None), row, last)
    kept = died | alive
    return row[kept], age[kept], np.where(died, state, ALIVE)[kept], earliest[kept]
