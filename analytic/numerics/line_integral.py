"""Contributions to the difference in a statistic between two populations.

The exact gradient is integrated along the straight line from one population's probabilities,
starting shares and step rewards (mean, variance, third moment) to the other's. This is the
line-integral decomposition; the contributions are not rescaled to fit. What a death takes away
under the model's own schedule follows the probabilities along the line, so a change in it is
booked to the transitions that cause it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...model.arrays.problem import AnySchedule, Problem
from ...model.arrays.schedule import Lifetime, Schedule, for_cohort, full_length
from ...model.chain import Model, applied, space_of
from ...model.rewards.algebra import Reward, Term, map_terms, terms_of
from ...model.rewards.loss_terms import Loss
from ...model.rewards.time_terms import Prevalence
from ...model.support.errors import warn
from ...model.support.types import Floats
from .adjoint import (
    by_age,
    compensating,
    gradient,
    polarised,
    slopes,
    to_probabilities,
)
from .backward import mixture
from .pooling import part_slopes, share_slopes
from .solution import STATISTICS, Solution, statistics, step_moments

# The components to which a change in ax, in prevalences and in the rest of a reward is booked.
REWARD_CAUSES = ("mortality", "health", "reward")


class Contributions(NamedTuple):
    """The parts of a difference, or their rates of change along the line."""

    transitions: Floats  # [age, from, to]
    others: Floats  # [cause, age]: of the start, and then of each of `REWARD_CAUSES`.


def _step_terms(schedule: Schedule) -> Floats:
    """Each step reward's mean, variance and third moment, as `[3, measure, row, from, to]`."""
    mean, noise = step_moments(schedule, 3)
    return np.stack([mean, *(noise[..., k] if noise.size else np.zeros_like(mean) for k in (2, 3))])


def _solve(schedule: Schedule, terms: Floats) -> Solution:
    mean, variance, third = terms
    noise = np.stack([np.ones_like(mean), np.zeros_like(mean), variance, third], axis=-1)
    return Solution.given(schedule, schedule.P, mean, noise)


def _with_prevalences(own: Mapping[str, Reward], other: Mapping[str, Reward]) -> dict[str, Reward]:
    """`own` with the prevalences of `other`, in order. If they do not pair off, `other` itself."""
    mine, theirs = (
        [
            term
            for reward in side.values()
            for term in terms_of(reward)
            if isinstance(term, Prevalence)
        ]
        for side in (own, other)
    )
    if not mine or not theirs:
        return dict(own)
    if [term.levels.keys() for term in mine] != [term.levels.keys() for term in theirs]:
        return dict(other)
    levels = iter(term.levels for term in theirs)

    def change(term: Term) -> Term:
        if isinstance(term, Loss) and term.inner():  # It is no longer the same draw.
            return replace(term, source=(term.source, id(other)))
        return replace(term, levels=next(levels)) if isinstance(term, Prevalence) else term

    return {name: map_terms(reward, change) for name, reward in own.items()}


@dataclass(frozen=True)
class _StepRewards:
    """Both populations' step rewards, under one set of probabilities."""

    ends: tuple[Schedule, Schedule]
    terms: tuple[Floats, Floats]
    changes: Floats  # The parts of the change in `terms` that are due to `REWARD_CAUSES`.


class Line:
    """The straight line between two Markov chains, whose schedules are `first` and `last`."""

    # As shares of the statistic: the change at which quadrature stops, and the gap that may remain.
    settled, close_enough = 1e-12, 1e-9

    def __init__(self, first: AnySchedule, last: AnySchedule, variances: Floats | None) -> None:
        """With `variances`, two measures give way to two whose variances give their covariance."""
        self.first, self.last, self.variances = first, last, variances

    def solution(self, t: float) -> Solution:
        """The solution at a point of the line."""
        raise NotImplementedError

    def rates(self, t: float, wanted: Sequence[Floats]) -> Contributions:
        """A statistic's rate of change at a point of the line, by cause.

        `wanted` holds, for each measure, its derivatives `[1, 3]` to the mean, c2 and c3.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Lines:
    """A statistic along the line of each population, whose shares `[end, population]` move too.

    Its contributions have the population first, and that of its share as one more of `others`.
    """

    lines: Sequence[Line]
    shares: Floats
    statistic: str

    @cached_property
    def _factors(self) -> Floats:
        line = self.lines[0]
        return np.ones(1) if line.variances is None else polarised(line.first, line.variances)[1]

    def _at(self, t: float) -> tuple[Floats, Floats, Floats]:
        """The shares, each population's moments `[measure, population, order]`, and the whole's."""
        shares = self.shares[0] + t * (self.shares[1] - self.shares[0])
        parts = np.stack([line.solution(t).cohort for line in self.lines], axis=1)
        return shares, parts, mixture(shares, parts)

    def value(self, t: float) -> float:
        """The statistic at a point of the line."""
        whole = self._at(t)[2]
        if self.statistic == "covariance":
            return float(whole[:, 2] @ self._factors)
        return float(statistics(whole[0])[self.statistic])

    def _rates(self, t: float) -> Contributions:
        shares, parts, whole = self._at(t)
        if self.statistic == "covariance":
            wanted = [np.array([[0, factor, 0]]) for factor in self._factors]
        else:
            wanted = [slopes(whole[0])[[STATISTICS.index(self.statistic)]]]
        transitions, others = [], []
        for k, line in enumerate(self.lines):
            each = list(zip(wanted, parts[:, k], whole, strict=True))
            found = line.rates(t, [w @ part_slopes(shares[k], *own) for w, *own in each])
            by_share = np.zeros_like(found.others[:1])
            if change := self.shares[1, k] - self.shares[0, k]:
                begins = line.first.source[line.first.start.any(axis=1)][0]
                by_share[0, begins] = change * sum(w[0] @ share_slopes(*own) for w, *own in each)
            transitions.append(found.transitions)
            others.append(np.concatenate([found.others, by_share]))
        return Contributions(np.array(transitions), np.array(others))

    def integrate(self, first: float, last: float) -> Contributions:
        """The parts of the change in the statistic from its `first` value to its `last`.

        This is Gauss-Legendre quadrature, with more points until the parts settle and add up.
        """
        difference, scale = last - first, max(abs(first), abs(last))
        if self.statistic == "covariance":  # Its round-off is that of the variances behind it.
            scale = max(scale, np.abs(self._at(0)[2][:, 2] * self._factors).sum())
        before, last_gap = None, np.inf
        for points in (2**k for k in range(4, 11)):
            nodes, weights = np.polynomial.legendre.leggauss(points)
            # t = (1 - cos) / 2 crowds the ends, where an SD may start from 0 like a square root.
            angles = (nodes + 1) * np.pi / 2
            transitions = np.zeros((len(self.lines), *self.lines[0].first.model.P.shape))
            others = np.zeros((len(self.lines), 2 + len(REWARD_CAUSES), transitions.shape[1]))
            for angle, weight in zip(angles, weights * np.sin(angles) * np.pi / 4, strict=True):
                rates = self._rates(float((1 - np.cos(angle)) / 2))
                transitions += weight * rates.transitions
                others += weight * rates.others
            gap = abs(transitions.sum() + others.sum() - difference)
            moved = np.inf if before is None else np.abs(transitions - before).max()
            stuck = abs(gap - last_gap) <= 1e-3 * gap  # Then it is the gradient's own error.
            if max(moved, 0 if stuck else gap) <= self.lines[0].settled * scale:
                break
            before, last_gap = transitions, gap
        if not gap <= self.lines[0].close_enough * scale:
            warn(
                f"The contributions miss the difference by {gap:.2g}: the {self.statistic} is "
                "undefined, or nearly so, somewhere between the two populations."
            )
        return Contributions(transitions, others)


class SteppedLine(Line):
    """The line between two models in steps."""

    first: Schedule
    last: Schedule

    def __init__(
        self, problems: tuple[Problem, Problem], variances: Floats | None, compensate: str
    ) -> None:
        self.at = lru_cache(1)(self._at)
        self.compensate = compensate
        self.models = models = [problem.model for problem in problems]
        self.shares = [problem.mix.shares for problem in problems]
        rewards = [problem.measures for problem in problems]
        self._variants = (*rewards, _with_prevalences(*rewards), _with_prevalences(*rewards[::-1]))
        self._length = max(full_length(model, each) for model in models for each in rewards)
        first, last = (self._schedules(models[side])[side] for side in (0, 1))
        super().__init__(first, last, variances)
        tables = [draw.table for end in (self.first, self.last) for draw in end.draws]
        follows = any(isinstance(table, Lifetime) and table.own for table in tables)
        self._constant = None if follows else self._rewards(applied(models[0]))

    def _schedules(self, model: Model) -> list[Schedule]:
        """For each variant of the rewards. They are built together, so that rows line up."""
        variants = [{f"{k} {n}": r for n, r in v.items()} for k, v in enumerate(self._variants)]
        measures = {name: reward for variant in variants for name, reward in variant.items()}
        whole = for_cohort(model, measures, self.shares[0] + self.shares[1], self._length)
        starts = (s[whole.source] * whole.start.any(axis=1, keepdims=True) for s in self.shares * 2)
        return [
            replace(whole.select(list(variant)), start=start)
            for variant, start in zip(variants, starts, strict=True)
        ]

    def _rewards(self, P: Floats) -> _StepRewards:
        schedules = [self._schedules(model.replace(P=P)) for model in self.models]
        if self.variances is not None:
            schedules = [[polarised(each, self.variances)[0] for each in row] for row in schedules]
        # Each is [whose ax, ...]; `a_swapped` is a's rewards with b's prevalences.
        a, b, a_swapped, b_swapped = (
            np.array([_step_terms(row[variant]) for row in schedules]) for variant in range(4)
        )
        changes = [
            (a[1] - a[0] + b[1] - b[0]) / 2,
            ((a_swapped - a) + (b - b_swapped)).mean(axis=0) / 2,
            ((b - a_swapped) + (b_swapped - a)).mean(axis=0) / 2,
        ]
        return _StepRewards((schedules[0][0], schedules[1][1]), (a[0], b[1]), np.array(changes))

    def _at(self, t: float) -> tuple[Solution, _StepRewards, Floats]:
        """The solution at a point of the line, with the rewards and the applied P there."""
        P = (1 - t) * applied(self.models[0]) + t * applied(self.models[1])
        rewards = self._constant or self._rewards(P)
        start = (1 - t) * self.first.start + t * self.last.start
        schedule = replace(rewards.ends[0], P=P[self.first.source], start=start)
        return _solve(schedule, (1 - t) * rewards.terms[0] + t * rewards.terms[1]), rewards, P

    def solution(self, t: float) -> Solution:
        return self.at(t)[0]

    def rates(self, t: float, wanted: Sequence[Floats]) -> Contributions:
        (solution, rewards, P), a, b = self.at(t), self.first, self.last
        found = [gradient(solution, m, slope) for m, slope in enumerate(wanted)]
        to_P = np.sum(
            [
                weight * to_probabilities(end, m, each.steps)[0]
                for weight, end in zip((1 - t, t), rewards.ends, strict=True)
                for m, each in enumerate(found)
            ],
            axis=0,
        )
        phases = np.arange(P.shape[1])
        if self.compensate == "proportional":
            alive = P[..., phases]
            level = (to_P[..., phases] * alive).sum(axis=2) / alive.sum(axis=2).clip(1e-300)
        else:
            offset_in = compensating(a.model, self.compensate)
            level = to_P[:, phases, space_of(a.model).destination[phases, offset_in]]
        to_start = np.sum([each.start[0] for each in found], axis=0)
        to_terms = np.stack([each.steps[1:, 0] for each in found], axis=1)
        others = [
            (to_start * (b.start - a.start)).sum(axis=1),
            *(to_terms * rewards.changes).sum(axis=(1, 2, 4, 5)),
        ]
        change = applied(self.models[1]) - applied(self.models[0])
        return Contributions((to_P - level[..., None]) * change, by_age(a, np.array(others)))
