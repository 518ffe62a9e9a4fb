"""What a list of events earns: the fixed rewards along each path, with its exact times."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ....model.arrays.continuous import ContinuousSchedule
from ....model.continuous import SAME_MOMENT
from ....model.support.types import Bools, Floats, Ints
from .records import Records


@dataclass(frozen=True)
class PathValues:
    """Arrays `[measure, person]`."""

    totals: Floats
    error: Floats  # The most by which the rounding of times can have changed a total.
    unfinished: Bools  # Whether a person could still earn something when the follow-up ends.
    settled: Bools  # [measure]: false if the totals depend on a population that is not known.


class _Run:
    """The rows of a schedule for those who start at one age."""

    def __init__(self, schedule: ContinuousSchedule, first: int, last: int) -> None:
        assert schedule.elapsed is not None
        rows, self.forces = slice(first, last + 1), schedule.forces[:, None]
        self.ages, self.steps = schedule.ages[rows], schedule.steps[rows]
        self.flow, self.sums = schedule.flow[:, :, rows], schedule.sums[:, :, rows]
        self.worth = np.exp(-self.forces * schedule.elapsed[rows])  # [stream, row]
        self.lasting = np.flatnonzero(self.steps > 0)
        whole = self._annuity(np.where(np.isfinite(self.steps), self.steps, 0), slice(None))
        # What is paid for reaching an age in a state is earned once that instant has come.
        reached = np.einsum("msrii,sr->mri", self.sums[..., : self.flow.shape[3]], self.worth)
        earned = np.einsum("msri,sr->mri", self.flow, whole)
        self.before = (earned + reached).cumsum(axis=1) - earned
        pays = self.flow.any(axis=(1, 3)) | self.sums.any(axis=(1, 3, 4))
        for draw in schedule.draws:
            pays |= draw.weight[:, :, rows].any(axis=(1, 3, 4))
        self.until = np.where(pays, self.ages + self.steps, -np.inf).max(axis=1)

    def _annuity(self, time: Floats, row: Ints | slice) -> Floats:
        return np.asarray(self.worth[:, row] * time * special.exprel(-self.forces * time))

    def staying(self, age: Floats, state: Ints) -> Floats:
        """`[measure, k]`: what someone who was always in `state` has earned by `age`."""
        row = (self.ages.searchsorted(age + SAME_MOMENT) - 1).clip(0)
        within = self._annuity(np.clip(age - self.ages[row], 0, self.steps[row]), row)
        return np.asarray(
            self.before[:, row, state] + (self.flow[:, :, row, state] * within).sum(1)
        )

    def moving(self, age: Floats, origin: Ints, target: Ints, closing: Bools) -> Floats:
        """`[measure, k]`: what is paid for transitions at `age`."""
        row = self.lasting[(self.ages[self.lasting].searchsorted(age) - 1).clip(0)]
        row[closing] = len(self.ages) - 1
        worth = self.worth[:, row] * np.exp(-self.forces * (age - self.ages[row]))
        return np.asarray((self.sums[:, :, row, origin, target] * worth).sum(axis=1))


def path_values(schedule: ContinuousSchedule, records: Records) -> PathValues | None:
    """Without the values that are drawn. None if someone starts at an age when nobody should."""
    model, spells, people = schedule.model, records.spells, len(records.first)
    start = records.start_rows(model)
    runs = schedule.runs()[start]
    if (start < 0).any() or (runs < 0).any():
        return None
    totals = schedule.initial[:, runs[:, 0], records.state[records.first]].copy()
    error, unfinished = np.zeros_like(totals), np.zeros(totals.shape, np.bool_)
    living, censored = len(model.states), records.censored(model)

    def add(into: Floats, who: Ints, amounts: Floats) -> None:
        into += [np.bincount(who, each, people) for each in amounts]

    for row in np.unique(start):
        own = start == row
        run = _Run(schedule, *runs[own.argmax()])
        if not run.steps[0]:  # Sums at the start are paid in an instant, if any is random.
            totals[:, own] += run.before[:, 0, records.state[records.first[own]]]
        who, begin, end, origin, target = (each[own[spells.person]] for each in spells)
        add(totals, who, run.staying(end, origin) - run.staying(begin, origin))
        closing = (target >= living) & (end >= model.end - records.reach)
        closing &= model.last_age == "close"
        moves, goes_on = (target != origin) & (target >= 0), (target != origin) & (target < living)
        goes_on &= moves
        paid = run.moving(end, origin, target.clip(0), closing) * moves
        add(totals, who, paid)
        if records.rounding:
            at = [
                run.staying(age, origin)
                - run.staying(age, np.where(goes_on, target, 0)) * goes_on
                + run.moving(age, origin, target.clip(0), closing & (age >= end)) * moves
                for age in (end, end - records.reach, end + records.reach)
            ]
            add(error, who, np.maximum(np.abs(at[1] - at[0]), np.abs(at[2] - at[0])))
        more = run.until[:, None] > records.age[records.last[own]] + records.reach
        unfinished[:, own] = more & censored[own]
    return PathValues(totals, error, unfinished, np.ones(len(totals), np.bool_))
