"""Histories with a time on every row: each change of state, or the state at each visit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ....model.chain import Model
from ....model.continuous import SAME_MOMENT, ContinuousModel
from ....model.support.types import Bools, Floats, Ints

# Under "visits" a death is known only to precede its row; under "dated deaths" its time is exact.
Kind = Literal["events", "visits", "dated deaths"]


class Spells(NamedTuple):
    """The stretches from each row to the same person's next."""

    person: Ints
    begin: Floats
    end: Floats
    origin: Ints
    target: Ints


@dataclass(frozen=True)
class Records:
    """Rows in order of person and age. A last state of CENSORED is alive, in an unknown state.

    In a list of events only a last row repeats a state, and it marks the end of follow-up.
    """

    kind: Kind
    person: Ints
    age: Floats
    state: Ints
    rounding: float  # The most by which an age can be off.
    bands: Floats  # The ages at which the bands of the tests begin.
    who: Callable[[int], str]
    grid: float = 0.0  # The spacing of events whose times are too coarse to be exact ones.
    carried: bool = False  # Whether some lists of events were carried on to the model's end.
    # For the diagnosis: whether each spell is taken to keep the rates of the age at which it began.
    stale: bool = False

    @cached_property
    def first(self) -> Ints:
        """Each person's first row."""
        return np.flatnonzero(np.diff(self.person, prepend=-1))

    @cached_property
    def last(self) -> Ints:
        """Each person's last row."""
        return np.flatnonzero(np.diff(self.person, append=-1))

    @cached_property
    def spells(self) -> Spells:
        """All but each person's last row, with the row that follows."""
        k = np.flatnonzero(np.diff(self.person) == 0)
        return Spells(self.person[k], self.age[k], self.age[k + 1], *self.state[[k, k + 1]])

    @property
    def reach(self) -> float:
        """How near two ages must be to be one."""
        return self.rounding * (1 + 1e-6) + SAME_MOMENT

    def censored(self, model: ContinuousModel) -> Bools:
        """Who is alive when the history ends, though the model goes on."""
        alive = self.state[self.last] < len(model.states)
        return np.asarray(alive & (self.age[self.last] < model.end - self.reach))

    def start_rows(self, model: Model) -> Ints:
        """For each person, the model's age at which the history begins; -1 if there is none."""
        ages = self.age[self.first]
        row = ((model.ages[:-1] + model.ages[1:]) / 2).searchsorted(ages)
        return np.where(np.abs(model.ages[row] - ages) <= self.reach + 1e-6, row, -1)

    def take(self, people: Ints) -> "Records":
        """Those of some of the people."""
        count = (self.last - self.first + 1)[people]
        person = np.repeat(np.arange(len(people)), count)
        rows = np.arange(len(person)) + (self.first[people] - count.cumsum() + count)[person]
        return replace(
            self, person=person, age=self.age[rows], state=self.state[rows],
            who=lambda k: self.who(people[k]),
        )  # fmt: skip

    def at_each_step(self) -> "Records":
        """Events on a grid, as the states seen at each of its points."""
        count = np.ones(len(self.age), np.int64)
        steps = np.rint((self.spells.end - self.spells.begin) / self.grid)
        count[np.flatnonzero(np.diff(self.person) == 0)] = steps.clip(1)
        rows = np.repeat(np.arange(len(count)), count)
        age = self.age[rows] + self.grid * (np.arange(len(rows)) - (count.cumsum() - count)[rows])
        return replace(
            self, kind="visits", person=self.person[rows], age=age, state=self.state[rows], grid=0.0
        )
