"""The straight line between two populations in continuous time (see `line_integral`).

It runs through their intensities at every age, their starting shares, the values of time, and the
mean, variance and third moment of each sum. Under "close" it also runs through the causes of death
of those who reach the end.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ....model.arrays.continuous import ContinuousSchedule, LostLife, for_cohort
from ....model.arrays.problem import Problem
from ....model.continuous import ContinuousModel, Pieces
from ....model.support.types import Floats
from ..adjoint import at_start, by_age, polarised
from ..line_integral import REWARD_CAUSES, Contributions, Line
from ..solution import Solution
from .derivatives import Points, follows_rates, pieces_of, summed


def _moving(schedule: ContinuousSchedule, rates: Floats, at_end: Floats) -> ContinuousSchedule:
    """With other intensities in the model's pieces, in its lost lives too, and new tables."""
    moves = np.where(schedule.steps[:, None, None] > 0, rates[pieces_of(schedule)], schedule.rates)
    moves[schedule.final & (schedule.steps == 0)] = at_end
    draws = []
    for draw in schedule.draws:
        table = copy.copy(draw.table)
        if isinstance(table, LostLife) and follows_rates(draw):
            table = replace(table, schedule=_moving(table.schedule, rates, at_end))
        draws.append(replace(draw, table=table))
    return replace(schedule, rates=moves, draws=tuple(draws))


def _between(a: Floats, b: Floats, t: float) -> Floats:
    return np.where(a == b, a, (1 - t) * a + t * b)


class ContinuousLine(Line):
    """The line between two models in continuous time, whose pieces need not be the same."""

    first: ContinuousSchedule
    last: ContinuousSchedule
    # The gradient is itself found by quadrature.
    settled, close_enough = 1e-9, 1e-8

    def __init__(self, problems: tuple[Problem, Problem], variances: Floats | None) -> None:
        self.problems, self._at = problems, lru_cache(1)(self._points)
        a, b = (problem.model for problem in problems)
        assert isinstance(a, ContinuousModel) and isinstance(b, ContinuousModel)
        ages = np.union1d(a.pieces.ages, b.pieces.ages)
        self._model = a.replace(pieces=Pieces(ages, a.pieces.rates[a.pieces.at(ages)]))
        ages = self._model.pieces.ages
        self._rates = [each.pieces.rates[each.pieces.at(ages)] for each in (a, b)]
        self._at_end = a.at_end, b.at_end
        sides = [{f"{k} {n}": r for n, r in p.measures.items()} for k, p in enumerate(problems)]
        self._same = list(sides[0].values()) == list(sides[1].values())
        shares = [problem.mix.shares for problem in problems]
        whole = for_cohort(self._model, sides[0] | sides[1], shares[0] + shares[1])
        opening = whole.start.any(axis=1, keepdims=True)
        ends = [
            replace(whole.select(list(side)), start=own[whole.source] * opening)
            for side, own in zip(sides, shares, strict=True)
        ]
        super().__init__(ends[0], ends[1], variances)
        if self.variances is not None:
            ends = [polarised(end, self.variances)[0] for end in ends]
        self._ends = ends

    def _points(self, t: float) -> tuple[Points, list[ContinuousSchedule]]:
        """The points of life at t, and each population's rewards under the intensities there."""
        rates, at_end = _between(self._rates[0], self._rates[1], t), _between(*self._at_end, t)
        a, b = ends = [_moving(end, rates, at_end) for end in self._ends]
        schedule = replace(a, start=_between(a.start, b.start, t))
        if self._same:
            return Points.of(schedule), []
        shares = {id(d.table): share for end, share in ((a, 1 - t), (b, t)) for d in end.draws}
        schedule = replace(
            schedule,
            draws=a.draws + b.draws,
            flow=_between(a.flow, b.flow, t),
            sums=_between(a.sums, b.sums, t),
            initial=_between(a.initial, b.initial, t),
        )
        return Points.of(schedule, shares), ends

    def solution(self, t: float) -> Solution:
        return self._at(t)[0].solution

    def rates(self, t: float, wanted: Sequence[Floats]) -> Contributions:
        points, ends = self._at(t)
        schedule, model = points.schedule, self._model
        paid = [points.paying(end.cut(points.cuts)) for end in ends]
        interval = model.ages.searchsorted(model.pieces.ages, "right") - 1
        transitions = np.zeros(model.rates.shape)
        others = np.zeros((1 + len(REWARD_CAUSES), len(model.ages)))
        change = self.problems[1].mix.shares - self.problems[0].mix.shares
        opening = schedule.start.any(axis=1, keepdims=True)
        for m, slope in enumerate(wanted):
            adjoints, to_start = at_start(points.solution, m, slope)
            found = points.slopes(m, adjoints)
            by_piece = found.rates * (self._rates[1] - self._rates[0])
            transitions += summed(by_piece, interval, len(model.ages))[0]
            level = (found.at_end[0] * _between(*self._at_end, t)).sum(axis=1, keepdims=True)
            transitions[-1] += (found.at_end[0] - level) * (self._at_end[1] - self._at_end[0])
            others[0] += (by_age(schedule, to_start * opening)[0] * change).sum(axis=1)
            if paid:
                a, b = paid
                by_point = (found.sums[:, 0] * (b.sums(m) - a.sums(m))).sum(axis=(0, 2, 3))
                by_point += (found.flow[0] * (b.flow(m) - a.flow(m))).sum(axis=1)
                initial = b.schedule.initial[m] - a.schedule.initial[m]
                by_row = (adjoints[:, :, 0, 0] * initial).sum(axis=1)
                by_row += np.bincount(points.rows, by_point, len(by_row))
                others[1 + REWARD_CAUSES.index("reward")] += by_age(schedule, by_row[None])[0]
        return Contributions(transitions, others)
