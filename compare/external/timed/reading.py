"""Long and wide tables of states, read against a model in continuous time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....model.continuous import SAME_MOMENT, ContinuousModel
from ....model.support.errors import InputError, counted, located
from ....model.support.types import Bools, Floats, Ints
from ...inference.p_values import Unread
from ..microdata.amounts import Reading
from ..microdata.columns import label_of, numbers, require, row_name
from ..microdata.follow_up import stop_advice
from ..microdata.labels import ABSENT, CENSORED, known_labels
from ..microdata.states import HistoryReader
from ..rounding import rounding_of
from . import kinds, row_order, stops
from .records import Kind, Records

_ENOUGH_BANDS = 20


class RecordReader:
    """Reads the histories in one table, with the labels that `cells` reads and its `guesses`."""

    def __init__(self, cells: HistoryReader, model: ContinuousModel) -> None:
        self.cells, self.model, self.frame, self.notes = cells, model, cells.frame, cells.guesses
        self.living, self.unread = len(model.states), list[Unread]()
        self.who: Callable[[int], str] = lambda k: row_name(self.frame, k)

    @classmethod
    def of(cls, cells: HistoryReader) -> "RecordReader | None":
        """None for a model in steps."""
        return cls(cells, cells.model) if isinstance(cells.model, ContinuousModel) else None

    def long(
        self, roles: Mapping[str, Any], kind: Kind | None
    ) -> tuple[Records, Ints, Ints, Bools]:
        """From columns for person, age and state.

        With them come each row's person, the order of the rows, and those that are repeated.
        """
        frame, column = self.frame, roles["age"]
        if column is None:
            raise InputError(
                "Against a model in continuous time, every row of a history needs its age or "
                "time. Name that column with columns= (--lives-column age=COLUMN)."
            )
        person, ids = pd.factorize(frame[roles["person"]])
        require(frame, person < 0, roles["person"], "missing", "Give every row its person.")
        self.who = lambda k: f"person {label_of(ids[k])}"
        (state,), _ = self.cells.codes([roles["state"]])
        given = numbers(frame, column)
        origin, shares = self._origin(given, column), self.cells.problem.mix.shares
        age = given + origin
        order, notes = row_order.in_order(self.model, shares, person, age, state, kind)
        self.notes += notes
        again = np.zeros(len(order), np.bool_)
        again[order] = row_order.repeated(person[order], age[order], state[order], self.living)
        rows = order[~again[order]]
        records = self._records(person[rows], age[rows], state[rows], origin, column, kind)
        return records, person, order, again

    def wide(self, by_age: Mapping[Any, float], positions: bool) -> Records:
        """From a column for each visit."""
        if positions or len(set(by_age.values())) < len(by_age):
            raise InputError(
                "Against a model in continuous time, each column of wide histories needs an age "
                "or time of its own as its name, such as age_50."
            )
        columns, people = sorted(by_age, key=lambda column: by_age[column]), len(self.frame)
        state = np.transpose(self.cells.codes(columns)[0]).ravel()
        given = np.tile([by_age[column] for column in columns], people)
        person = np.arange(people).repeat(len(columns))
        origin = self._origin(given, columns[0])
        return self._records(person, given + origin, state, origin, columns[0], "visits")

    def _records(
        self, person: Ints, age: Floats, state: Ints, origin: float, column: object,
        kind: Kind | None,
    ) -> Records:  # fmt: skip
        rows = Records("events", person, age, state, 0.0, self.model.ages, self.who)
        # Those whose last state is followed by a blank, at whose time a death could be put.
        blank = rows.state[rows.last] == ABSENT
        rows, silent = self._without_blanks(rows, kind)
        rows = self._to_first_death(rows)
        found = kind or kinds.infer(rows.person, rows.age, rows.state, self.living)
        self.notes.append(kinds.described(found, None if kind else column))
        rows = self._with_start(replace(rows, kind=found))
        self._refuse(rows, rows.first[rows.state[rows.first] >= self.living], "dead at the start")
        self._refuse(rows, np.setdiff1d(np.flatnonzero(rows.state < 0), rows.last), "censored")
        self._refuse(rows, rows.first[rows.state[rows.first] < 0], "no state at the start")
        any_death, unended = bool((rows.state >= self.living).any()), np.zeros_like(silent)
        if rows.kind == "events":
            rows, unended = self._events(rows, origin, kind is None)
            silent &= blank
        else:
            rows = self._visits(rows, origin)
        rows = self._within_model(rows)
        if not (rows.spells.end > rows.spells.begin).any():
            raise InputError(
                "The histories hold no follow-up, since each person has a state at only one age. "
                "Give a row for each event or visit, or a column for each measure. If another "
                "column holds their times, name it with columns= (--lives-column age=COLUMN)."
            )
        rows = replace(rows, bands=_bands(self.model, rows.age))
        silent &= stops.early(self.model, rows)
        if self.model.absorbing and "" not in self.cells.states and silent.any():
            advice = stop_advice(self.model) if blank[silent].all() else stops.VISIT_ADVICE
            doubt = stops.unexplained(rows, rows.last[silent], any_death, advice)
            if stops.hide_deaths(self.model, rows, rows.last[silent]):
                self.unread += doubt
            else:
                self.notes.append(f"Some histories stop early, and nothing says why. {advice}")
        if self.model.absorbing and unended.any():
            advice = stops.event_advice(self.model)
            self.unread += stops.unexplained(rows, rows.last[unended] - 1, any_death, advice)
        if (censored := rows.censored(self.model)).any():
            low, high = np.sort(rows.age[rows.last[censored]])[[0, -1]]
            ages = f"age {low:g}" if high - low <= rows.reach else f"ages {low:g} to {high:g}"
            self.notes.append(
                f"Follow-up ends at {ages} with {_people(int(censored.sum()))} alive. They are "
                "read as censored, for reasons unrelated to what would happen next."
            )
        return rows

    def _origin(self, given: Floats, column: object) -> float:
        """The age that 0 stands for: the cohort's start, if the numbers are too low to be ages."""
        starts, low = self.model.ages[self.cells.problem.mix.shares.any(axis=1)], given.min()
        called_ages = "age" in str(column).casefold() and low >= self.model.ages[0]
        if low >= starts[0] - 0.01 or called_ages:
            return 0.0
        if len(starts) > 1:
            raise InputError(
                f"The times in the histories begin at {low:g}, below the cohort's ages, and its "
                "people start at different ages. Give ages, and not the time since the start."
            )
        self.notes.append(f"The times are read as the time since age {starts[0]:g}.")
        return float(starts[0])

    def _refuse(self, rows: Records, bad: Ints, fault: str, advice: str = "") -> None:
        if len(bad):
            raise located(
                "Some histories are incomplete or impossible to read.",
                [f"{self.who(rows.person[k])}, age {rows.age[k]:g}: {fault}" for k in bad[:5]],
                advice
                or "Begin each history with a living state, and end it with the first absorbing "
                "state or the end of follow-up.",
                len(bad),
            )

    def _without_blanks(self, rows: Records, kind: Kind | None) -> tuple[Records, Bools]:
        """The rows, and who is last seen alive with no mark of censoring.

        A blank after the last state is what `states` says of stops. Others are missed visits.
        """
        known, meaning = rows.state != ABSENT, known_labels(self.model, self.cells.states).get("")
        self._refuse(rows, rows.first[np.bincount(rows.person, known) == 0], "no state at all")
        place = np.arange(len(known))
        final = np.maximum.reduceat(np.where(known, place, 0), rows.first)
        begin = np.minimum.reduceat(np.where(known, place, len(known)), rows.first)
        alive = (rows.state[final] >= 0) & (rows.state[final] < self.living)
        if alive.any():
            self.cells.labels.add("")
        state, seen = rows.state.copy(), _kept(rows, known)
        if not (kind or known.all()):
            kind = kinds.infer(seen.person, seen.age, seen.state, self.living)
        events = kind == "events"
        blanks = final[alive & (final < rows.last)] + 1
        if events:  # Such a row has the time at which the history stops.
            state[blanks] = CENSORED
        if meaning is not None and meaning != CENSORED:
            early = rows.age[final] < rows.age.max() - SAME_MOMENT
            advice = "Add a row with the time of each death, or of the visit that found it."
            self._refuse(rows, final[alive & early & (final == rows.last)], "stops", advice)
            if events and (common := stops.together(self.model, rows, blanks)).any():
                self.notes.append(
                    "A stop is not read as a death at the end of the follow-up, since several "
                    "histories stop at that very time."
                )
                blanks = blanks[~common]
            state[blanks] = meaning
        missed = ~known & (begin[rows.person] < place) & (place < final[rows.person])
        if missed.any():
            if events:
                advice = "Give every event the state that is entered."
                self._refuse(rows, np.flatnonzero(missed), "no state", advice)
            self.notes.append(
                f"{counted(int(missed.sum()), 'blank state is', 'blank states are')} read as "
                "visits that were missed for reasons unrelated to the state."
            )
        return _kept(replace(rows, state=state), state != ABSENT), alive

    def _to_first_death(self, rows: Records) -> Records:
        """Without the rows that only repeat a death or a censoring."""
        dead, later = rows.state >= self.living, np.diff(rows.person, prepend=-1) == 0
        same = later & (rows.state == np.roll(rows.state, 1))
        after = later & np.roll(dead, 1)
        self._refuse(rows, np.flatnonzero(after & ~dead & (rows.state >= 0)), "alive after dying")
        if changed := len(np.unique(rows.person[after & dead & ~same])):
            remark = (
                f"The histories of {_people(changed)} go from one absorbing state to another, "
                "which was not read. End each history at the first."
            )
            self.unread.append(Unread("after an absorbing state", remark))
        return _kept(rows, ~(after | (same & (rows.state == CENSORED))))

    def _with_start(self, rows: Records) -> Records:
        """With a first row for all, if a list of events leaves out the cohort's only start."""
        at, *others = np.argwhere(self.cells.problem.mix.shares)
        age, first = float(self.model.ages[at[0]]), rows.first
        late = (rows.age[first] > age + SAME_MOMENT).mean() > 0.5
        if others or rows.kind != "events" or not late or (rows.state[first] == at[1]).mean() > 0.5:
            return rows
        self.notes.append(
            f"The histories are read as leaving out the start, in {self.model.states[at[1]]!r} at "
            f"age {age:g}. Anyone who had no event needs a row too."
        )
        return _inserted(rows, first, rows.person[first], age, at[1])

    def _events(self, rows: Records, origin: float, inferred: bool) -> tuple[Records, Bools]:
        """With a last row for each end of follow-up, and no other at which nothing happens.

        With them come the people who lack such a row, where that could hide a death.
        """
        model = self.model
        state = np.where(rows.state == CENSORED, np.roll(rows.state, 1), rows.state)
        moves = (state != np.roll(state, 1)) & (np.diff(rows.person, prepend=-1) == 0)
        times = rows.age[moves & (np.abs(rows.age - model.end) > SAME_MOMENT)] - origin
        moves[rows.first] = True
        unended = rows.last[moves[rows.last] & (state[rows.last] < self.living)]
        rows = replace(rows, state=state)
        if inferred:
            self.unread += stops.stray_repeats(rows, moves)
        if self.cells.states.get("") == "censored":
            unended = unended[:0]
        early = rows.person[unended[rows.age[unended] < model.end - SAME_MOMENT]]
        if model.last_age != "close" and len(unended) == (state[rows.last] < self.living).sum():
            early = early[:0]  # No survivor has such a row, so it is not missing.
        if len(unended):
            if model.end == math.inf:
                advice = (
                    "Add a row with the time at which follow-up ends, and the same state or "
                    "'censored'. If it ends at that very event, give states={'': 'censored'} "
                    f"(--lives-state =censored). If the rows are visits, map {kinds.VISIT!r} to "
                    f"their ages with columns= (--lives-column {kinds.VISIT}=COLUMN)."
                )
                self._refuse(rows, unended, "the last event, with no end of follow-up", advice)
            self.notes.append(
                f"The histories of {_people(len(unended))} have no row for the end of follow-up, "
                f"and are read as having no further event before age {model.end:g}."
            )
            ages = np.maximum(rows.age[unended], model.end)
            rows = _inserted(rows, unended + 1, rows.person[unended], ages, state[unended])
            moves = np.insert(moves, unended + 1, False)
            if model.last_age == "close":
                ends = unended + 1 + np.arange(len(unended))
                rows.state[ends] = self.living if len(model.absorbing) == 1 else CENSORED
        moves[rows.last] = True
        rows = _kept(rows, moves)
        exposure = float((rows.spells.end - rows.spells.begin).sum())
        rounding, grid = kinds.precision(times.round(10), exposure / max(len(times), 1))
        if rounding > 1e-4:
            self.notes.append(
                f"The times look rounded by up to {rounding:.2g}, which is allowed for."
            )
        lacking = np.isin(np.arange(len(rows.first)), early)
        return replace(rows, rounding=rounding, grid=grid, carried=bool(len(unended))), lacking

    def _visits(self, rows: Records, origin: float) -> Records:
        """Without the deaths that follow the last visit, whose survivors were not seen."""
        rows = replace(rows, rounding=rounding_of((rows.age - origin).round(10), 0.0))
        spells, alive = rows.spells, rows.state < self.living
        clash = (spells.end == spells.begin) & (spells.target != spells.origin)
        clash &= (spells.target >= 0) & (spells.target < self.living) & (rows.rounding == 0)
        advice = "Give each person one state at each visit."
        self._refuse(rows, np.delete(np.arange(len(alive)), rows.last)[clash], "two states", advice)
        if rows.kind == "visits":
            if (unseen := rows.state == CENSORED).any():
                self.notes.append(
                    f"{counted(int(unseen.sum()), 'row', 'rows')} of censoring only end the "
                    "follow-up at the visit before."
                )
            return _kept(rows, ~unseen)
        followed = rows.age - rows.age[rows.first][rows.person]
        late = np.zeros_like(alive)
        for clock in (rows.age, followed):
            end = clock[alive].max()
            if (alive[rows.last] & (clock[rows.last] > end - rows.reach)).sum() > 1:
                late |= clock > end + rows.reach
        if late.any():
            self.notes.append(
                f"Not tested: {counted(int(late.sum()), 'death', 'deaths')} after the last visit, "
                "since the survivors of that time were not seen."
            )
        return _kept(rows, ~late)

    def _within_model(self, rows: Records) -> Records:
        """Cut at the model's end, unless it says that all are dead by the next visit."""
        end, closed = self.model.end, self.model.last_age == "close"
        beyond = rows.age > end + rows.reach
        beyond[rows.first] = False
        if not beyond.any() or (closed and rows.kind == "visits"):
            return rows
        remark = (
            f"The model ends at age {end:g}, so the later states of "
            f"{_people(len(np.unique(rows.person[beyond])))} were not read. Give a model with all "
            "of their ages, or cut the histories there."
        )
        self.unread.append(Unread(f"after age {end:g}", remark))
        cut = beyond & ~np.roll(beyond, 1) & (np.roll(rows.age, 1) < end) & (rows.kind != "visits")
        there = np.roll(rows.state, 1) if rows.kind == "events" else CENSORED
        age, state = np.where(cut, end, rows.age), np.where(cut, there, rows.state)
        return _kept(replace(rows, age=age, state=state), ~beyond | cut)


def totals_in_rows(source: str, person: Ints, values: Floats) -> tuple[Reading, ...]:
    """What a measure's column can mean, with its rows in order. NaN is an empty cell."""
    people, filled = int(person.max()) + 1, np.isfinite(values)
    person, values = person[filled], values[filled]
    last, same = np.diff(person, append=-1) != 0, np.diff(person) == 0

    def read(used: Bools, meaning: str) -> Reading:
        totals = np.bincount(person[used], values[used], people).astype(np.float64)
        terms = np.bincount(person[used], minlength=people)
        note = f"The values in {source} are read as {meaning}."
        return Reading(totals, terms, np.unique(values[used]), (note,))

    if not np.diff(values)[same].any() or not values[~last].any():
        return (read(last, "each person's total"),)
    return (
        read(np.ones_like(last), "amounts, of which only each person's sum is tested"),
        read(last, "a running total, of which only each person's last value is tested"),
    )


def _kept(rows: Records, keep: Bools) -> Records:
    return replace(rows, person=rows.person[keep], age=rows.age[keep], state=rows.state[keep])


def _inserted(
    rows: Records, at: Ints, person: Ints, age: Floats | float, state: Ints | int
) -> Records:
    return replace(
        rows,
        person=np.insert(rows.person, at, person),
        age=np.insert(rows.age, at, age),
        state=np.insert(rows.state, at, state),
    )


def _people(count: int) -> str:
    return counted(count, "person", "people")


def _bands(model: ContinuousModel, ages: Floats) -> Floats:
    """The model's age intervals; where they are few, cut at some ten round ages."""
    low, high = model.ages[0], min(float(np.quantile(ages, 0.99)), model.end)
    if len(model.ages) >= _ENOUGH_BANDS or high <= low:
        return model.ages
    power = 10.0 ** math.floor(math.log10((high - low) / 10))
    width = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= 15)
    cuts = width * np.arange(math.floor(low / width) + 1, math.ceil(high / width))
    return np.union1d(model.ages, cuts[np.abs(cuts[:, None] - model.ages).min(axis=1) > width / 4])
