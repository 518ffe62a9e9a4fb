"""Tables of lives from elsewhere: which columns hold totals or states, and which go unread."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....model.chain import Model
from ....model.support.errors import InputError, quoted, unknown
from ....model.support.types import Floats, Ints
from ...inference.p_values import Unread
from ..histories import Transitions
from .amounts import Reading, readings_by_age
from .columns import family, find, numbers, row_names, stem_of, with_index_columns
from .states import ABSENT, Histories, column_steps, read_long, read_wide, state_codes

_ROLES = {
    "person": ("person", "id", "pid", "individual", "subject"),
    "age": ("age", "time"),
    "state": ("state", "status"),
}
_AGE_COLUMN = re.compile(r"(?:([A-Za-z]+)[ _.]?)?(\d+(?:\.\d+)?)")
_WEIGHTS = re.compile(r".*weights?|[a-z]?wg?t|w|n|counts?|freq(uency)?", re.IGNORECASE)
_ROW_NUMBERS = re.compile(r"|index|row|line|unnamed.*|.*[ _.]id", re.IGNORECASE)
_SAMPLE = 2_000  # The number of rows by which a column that nobody named is recognised.


@dataclass(frozen=True)
class Lives:
    """External microdata: totals, histories or both, of the same people in the same order."""

    people: int
    readings: Mapping[str, tuple[Reading, ...]]  # For each measure that has a column.
    histories: Histories | None
    notes: tuple[str, ...] = ()
    unread: tuple[Unread, ...] = ()
    spare: tuple[str, ...] = ()  # The unread columns, or families of them, that hold numbers.

    @cached_property
    def transitions(self) -> Transitions | None:
        return None if self.histories is None else Transitions.of(self.histories.states)

    @cached_property
    def totals(self) -> Floats:
        """`[measure, person]`, by the first reading of each column."""
        totals = [readings[0].totals for readings in self.readings.values()]
        return np.reshape(totals, (-1, self.people))

    def take(self, people: Ints) -> "Lives":
        """Some of the people."""
        readings = {name: tuple(r.take(people) for r in rs) for name, rs in self.readings.items()}
        if (whole := self.histories) is None:
            return Lives(len(people), readings, None)
        part = replace(
            whole, states=whole.states[people], ended=whole.ended[people],
            shift=whole.shift[people], who=lambda k: whole.who(people[k]),
        )  # fmt: skip
        return Lives(len(people), readings, part)


def parse(
    model: Model,
    names: Sequence[str],
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    states: Mapping[str, str],
) -> Lives:
    """All that the table holds of these measures and of the model's states.

    Without histories every measure needs a column, except "total", which mcwr adds unasked.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError("lives must be a DataFrame. Read a file with mcwr.read_lives.")
    if not len(frame):
        raise InputError("The lives have no rows. Give one row for each person.")
    levels, frame = frame.index.names, with_index_columns(frame)
    for role, column in columns.items():
        if role not in (*names, *_ROLES):
            raise unknown("measure or role in columns", role, (*names, *_ROLES))
        if find(frame, [column]) is None and not (role in names and family(frame, column)):
            raise unknown("column of the lives", column, map(str, frame.columns))
    return _Reader(model, names, frame, columns, states).read(levels)


class _Reader:
    """Reads one table, and keeps a record of the columns that it has used."""

    def __init__(
        self, model: Model, names: Sequence[str], frame: pd.DataFrame,
        columns: Mapping[str, str], states: Mapping[str, str],
    ) -> None:  # fmt: skip
        self.model, self.names, self.frame = model, names, frame
        self.columns, self.states = columns, states
        found = {name: find(frame, [columns.get(name, name)]) for name in names}
        # Beside a family that is mapped by its stem, the totals may have the measure's own name.
        found = {name: find(frame, [name]) if at is None else at for name, at in found.items()}
        self.measures = {name: column for name, column in found.items() if column is not None}
        self.roles = {
            role: find(frame, [columns[role]] if role in columns else usual)
            for role, usual in _ROLES.items()
        }
        self.top = frame.iloc[:_SAMPLE]
        self.readings: dict[str, tuple[Reading, ...]] = {}
        self.named: set[Any] = set()  # The columns that were read, or reported as unread history.
        self.notes: list[str] = list(frame.attrs.get("reading_notes", ()))  # From read_lives.
        self.unread: list[Unread] = []

    def read(self, levels: Sequence[Any]) -> Lives:
        """`levels` are the names of the index."""
        person = self.roles["person"]
        repeats = person is not None and self.frame[person].duplicated().any()
        missing = [name for name in self.names if name not in self.measures]
        totals_suffice = bool(self.measures) and set(missing) <= {"total"}
        has_roles = None not in self.roles.values()
        histories = None
        if has_roles and repeats:
            histories = self._long()
        elif by_age := self._state_columns():
            histories = self._wide(by_age, optional=totals_suffice)
        elif totals_suffice:
            self._row_a_person()
        elif has_roles:
            histories = self._long()
        else:
            raise InputError(
                f"The lives have no column for {quoted(missing)}; their columns are "
                f"{quoted(self.frame.columns)}.\nMap each measure to its column with columns= "
                f"(--lives-column {missing[0]}=NAME). Histories need person, age and state, or a "
                "column for each age."
            )
        if histories is None:
            self._families(None)
        for name in self.names:
            for ages in self._families_of(name):
                if len(ages) > 1:
                    self._give_up(ages, f"In long histories, give {name!r} as one column.")
        self.named.update({person} & set(levels), self.frame.attrs.get("chosen_by", ()))
        self._account_for_the_rest(histories, repeats and not has_roles)
        if histories is None:
            return Lives(len(self.frame), self.readings, None, (*self.notes,), (*self.unread,))
        notes, unread = (*histories.notes, *self.notes), (*histories.unread, *self.unread)
        return Lives(len(histories.states), self.readings, histories, notes, unread, self._spare())

    def _spare(self) -> tuple[str, ...]:
        taken = {*self.named, *self.roles.values()}
        stems = [
            stem_of(self.top, column)
            for column, cells in self.top.items()
            if column not in taken
            and not any(kind.fullmatch(str(column).strip()) for kind in (_WEIGHTS, _ROW_NUMBERS))
            and pd.to_numeric(cells.astype(str), errors="coerce").notna().any()
        ]
        return tuple(dict.fromkeys(stems))

    def _give_up(self, columns: Iterable[Any], reason: object) -> None:
        """Record columns of history as unread, which rules out a pass."""
        columns = list(columns)
        self.named.update(columns)
        why = " ".join(str(reason).split())
        self.unread.append(Unread(_listed(columns, 2), f"Not read: {_listed(columns)}. {why}"))

    def _row_a_person(self) -> None:
        for name, column in self.measures.items():
            self.readings[name] = (Reading.of_totals(numbers(self.frame, column)),)
        self.named.update(self.measures.values())
        if (person := self.roles["person"]) is None or person in self.named:
            return
        if (again := self.frame[person].duplicated().to_numpy()).any():
            self.named.add(person)
            self.notes.append(
                f"Column {str(person)!r} repeats a person in {row_names(self.frame, again)}. Each "
                "row is taken for a life of its own; if it is not, give each person one row."
            )

    def _long(self) -> Histories:
        frame, roles = self.frame, self.roles.values()
        histories, person, step = read_long(self.model, frame, self.roles, self.states)
        self.named.update(roles)
        place = person * histories.states.shape[1] + step
        if (again := pd.Index(place).duplicated()).any():
            self.notes.append(
                f"A person's age occurs again in {row_names(frame, again)}. A state or a value "
                "that is repeated there counts once."
            )
        for name, column in self.measures.items():
            if column not in roles or (name in self.columns and name not in _ROLES):
                self._by_age(name, [column], histories, person, step)
        order = np.argsort(place, kind="stable")
        own = state_codes(self.model, frame[self.roles["state"]], self.states)[0][order]
        for column in self._with_states():
            other = state_codes(self.model, frame[column], self.states)[0][order]
            if _is_another_history(person[order], own, other):
                reason = f"It holds other states than {str(self.roles['state'])!r} does."
                self._give_up([column], f"{reason} Audit each history on its own.")
        return histories

    def _wide(self, by_age: Mapping[Any, float], optional: bool) -> Histories | None:
        self._row_a_person()
        try:
            for column in by_age:
                find(self.frame, [column])  # Refuses two columns under one name.
            histories = read_wide(self.model, self.frame, by_age, self.states)
        except InputError as error:
            if not optional:
                raise
            self._give_up(by_age, f"They look like histories; if they are not, drop them. {error}")
            return None
        self.named.update(by_age)
        self._families(histories)
        return histories

    def _families_of(self, name: str) -> Iterator[dict[Any, float]]:
        """The unread columns of a measure at each age, under its mapped stem and its own name."""
        for stem in dict.fromkeys([self.columns.get(name, name), name]):
            taken = {*self.named, *self.measures.values()}
            if ages := {c: age for c, age in family(self.top, stem).items() if c not in taken}:
                yield ages

    def _families(self, histories: Histories | None) -> None:
        """Read the measures that have a column for each age."""
        for name in self.names:
            for ages in self._families_of(name):
                if histories is None and len(ages) == 1:
                    continue
                try:
                    step = column_steps(self.model, ages).repeat(len(self.frame))
                except InputError as error:
                    self._give_up(ages, error)
                    continue
                person = np.tile(np.arange(len(self.frame)), len(ages))
                self._by_age(name, list(ages), histories, person, step)

    def _by_age(
        self,
        name: str,
        columns: Sequence[Any],
        histories: Histories | None,
        person: Ints,
        step: Ints,
    ) -> None:
        """Read a measure that has values at several ages."""
        try:
            values = np.concatenate([numbers(self.frame, c, blanks=True) for c in columns])
        except InputError as error:
            self._give_up(columns, f"{error} If this is not the measure {name!r}, drop it.")
            return
        self.named.update(columns)
        source = _listed(columns, 2)
        ended = np.zeros((len(self.frame), 1), np.bool_) if histories is None else histories.ended
        readings = readings_by_age(self.model, source, person, step, values, ended)
        if histories is None:  # Only a path can vouch for an amount that is left out.
            readings = tuple(r for r in readings if r.entries is None or r.entries.used.all())
        elif name not in self.readings:
            self.readings[name] = readings
            return
        total, *others = self.readings.get(name, (None,))
        if total is None or others or not (fitting := [r for r in readings if total.agrees(r)]):
            advice = "Keep the right ones, with one column of totals."
            self._give_up(columns, f"They do not give the totals of {name!r}. {advice}")
        elif histories is None:
            self.notes.append(f"Without states, {source} are only checked against the totals.")
        else:
            self.readings[name] = tuple(
                replace(total, notes=r.notes, entries=r.entries) for r in fitting
            )

    def _series(self) -> dict[str, dict[Any, float]]:
        """The remaining columns that are named by a number, grouped by the word before it."""
        series: dict[str, dict[Any, float]] = {}
        for column in self.frame.columns:
            match = _AGE_COLUMN.fullmatch(str(column).strip())
            if match and column not in self.named and column not in self.measures.values():
                series.setdefault((match[1] or "").casefold(), {})[column] = float(match[2])
        return series

    def _state_columns(self) -> dict[Any, float]:
        """The columns of wide histories with their ages, even if their labels are not known."""
        series, model = self._series(), self.model
        certain, likely = {}, {}
        for word, ages in series.items():
            block = self.top[list(ages)]
            cells = pd.Series(block.to_numpy(object).ravel())
            codes, labels = state_codes(model, cells, self.states)
            few = len(labels) <= 2 * len(model.states + model.absorbing)
            coded = few and all(label.lstrip("-").isdigit() for label in labels)
            words = pd.to_numeric(pd.Series(labels), errors="coerce").isna().any()
            if _mostly_states(codes):
                certain[word] = ages
            elif labels and (coded or words) and len(ages) > min(max(len(model.ages), 2), 4):
                likely[word] = ages
        amounts = {c for name in self.names for ages in self._families_of(name) for c in ages}
        measures = {word for word, ages in series.items() if amounts.issuperset(ages)}
        series = {word: ages for word, ages in series.items() if word not in measures}
        others = {word: ages for word, ages in certain.items() if word not in measures}
        likely = {word: ages for word, ages in likely.items() if word not in measures}
        for groups, fewest in ((others, 2), (certain, 2), (likely, 3), (series, 3)):
            by_age = {column: age for ages in groups.values() for column, age in ages.items()}
            if len(by_age) >= fewest and not (groups is series and self.measures):
                return by_age
        return {}

    def _remaining_text(self) -> list[Any]:
        """The unread columns that do not hold numbers, and have a name of their own."""
        twice = set(self.frame.columns[self.frame.columns.duplicated()])
        return [
            column
            for column, cells in self.top.items()
            if column not in self.named | twice and not pd.api.types.is_numeric_dtype(cells)
        ]

    def _with_states(self) -> list[Any]:
        """The unread columns of text that name the model's states."""
        return [
            column
            for column in self._remaining_text()
            if _mostly_states(state_codes(self.model, self.top[column], self.states)[0])
        ]

    def _with_sequences(self) -> list[Any]:
        """The unread columns that hold a whole history in each cell, such as H-H-U-D."""
        known = {*self.model.states, *self.model.absorbing, *self.states} - {""}
        state = re.compile("|".join(map(re.escape, sorted(known, key=len, reverse=True))))
        found = []
        for column in self._remaining_text():
            rests = [state.subn("", str(cell)) for cell in self.top[column].dropna()]
            if any(n > 2 for _, n in rests) and not any(re.search(r"\w", r) for r, _ in rests):
                found.append(column)
        return found

    def _account_for_the_rest(self, histories: Histories | None, repeats: bool) -> None:
        """Name the columns, and the entries of `columns` and `states`, that had no effect."""
        with_states = self._with_states()
        # One or two such columns are likely to be each person's first or last state.
        unplaced = with_states if len(with_states) > 2 or (repeats and not histories) else []
        if unplaced := unplaced + self._with_sequences():
            self._give_up(
                unplaced,
                "There are states there. Histories need a column named for each age, or person, "
                "age and state columns, which columns= (--lives-column) can map.",
            )
        rest = [column for column in self.frame.columns if column not in self.named]
        if weights := [c for c in rest if _WEIGHTS.fullmatch(str(c).strip())]:
            self.notes.append(
                f"Not read: {_listed(weights)}. Every life counts once, so the verdict says "
                "nothing of weighted results."
            )
        if others := [column for column in rest if column not in weights]:
            untaken = [name for name in self.names if name not in self.readings]
            advice = " If one holds a measure, map it with columns= (--lives-column)."
            if stems := [s for c in others if (s := stem_of(self.top, c)) != str(c)]:
                advice += f" Columns for each age go by their stem, such as {stems[0]!r}."
            self.notes.append(f"Not read: {_listed(others, len(others))}.{advice * bool(untaken)}")
        if idle := [r for r in self.columns if r not in self.names and self.roles[r] in rest]:
            self.notes.append(
                f"columns= (--lives-column) has no effect for {quoted(idle)}: long histories need "
                "person, age and state, with several rows for each person."
            )
        if idle := [s for s in self.states if not histories or s not in histories.labels]:
            why = "no history has such a label" if histories else "no histories were read"
            self.notes.append(f"states= (--lives-state) has no effect for {quoted(idle)}: {why}.")


def _listed(columns: Sequence[Any], most: int = 20) -> str:
    return f"column{'s' * (len(columns) > 1)} {quoted(columns, most)}"


def _mostly_states(codes: Ints) -> bool:
    return bool(2 * (codes >= 0).sum() > (codes != ABSENT).sum())


def _is_another_history(person: Ints, own: Ints, other: Ints) -> bool:
    """Whether `other` changes during a life, without being this, the next or the last state."""
    same = np.diff(person) == 0
    copies = ((own, other), (own[1:][same], other[:-1][same]), (own[:-1][same], other[1:][same]))
    changes = (np.diff(other[other >= 0]) != 0) & (np.diff(person[other >= 0]) == 0)
    return bool(changes.any()) and all(((a != b) & (a >= 0) & (b >= 0)).any() for a, b in copies)
