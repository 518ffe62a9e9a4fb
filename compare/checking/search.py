"""The search for the simplest conventions under which every number agrees.

A cause is named only if it is unlikely to fit by coincidence. A wrong number meets a candidate's
value with a probability of about its tolerance over its difference. That is multiplied by the
number of candidates, at least as simple, that move the most disputed number as far, and by the
number of usual constants if the fit needs one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.support.errors import InputError
from ...model.support.types import Bools, Floats
from .conventions import TO_CONTINUOUS, TO_STEPS, Change, changes_of, go_together
from .exact import READINGS, Candidate, group_values
from .reading.claims import Claims, Group

# The odds from several disputed numbers are understated (see `_odds`), so their limit is wider.
_COINCIDENCE_OF_ONE, _COINCIDENCE_OF_SEVERAL = 0.005, 0.05
# A constant counts for more than a convention, so that it is named only where none will do.
_USUAL_CONSTANT, _FITTED_CONSTANT = 1.5, 1.75

# Values `[reading, claim]` and their errors from a grid, or None where there is no solution.
_Solved = tuple[Floats, Floats] | None


class Fit(NamedTuple):
    """Conventions under which every number agrees."""

    cost: float
    text: str
    odds: float  # Against a wrong number's meeting this one candidate.
    allowed: bool  # Whether it needs the allowance for rounded inputs.


@dataclass(frozen=True)
class Findings:
    """The explanations; fits that could be coincidences; and the subjects that were tried."""

    explanations: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()
    tried: tuple[str, ...] = ()


@dataclass
class Search:
    """A search among the conventions of `problem`, for claims whose values are now `exact`."""

    problem: Problem
    claims: Claims
    exact: Floats
    tolerance: Floats
    allowance: Floats
    grid_errors: Floats  # Those of `exact`, which are part of the tolerance.
    _rivals: float = 0.0
    _applied: dict[tuple[Change, ...], Candidate] = field(default_factory=dict)
    _solved: dict[tuple[Change, Group], _Solved] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._difference = self.claims.given - self.exact
        self._room = self.tolerance + self.allowance
        self._means = np.array([claim.statistic.name == "mean" for claim in self.claims.rows])
        self._excess = np.abs(self._difference) / self._room
        # The cheapest way to reject a candidate is with the moments that differ most.
        self._groups = sorted(self.claims.groups, key=self._priority)
        places = self.claims.groups[self._groups[0]][0]
        self._lead = int(places[self._excess[places].argmax()])

    def _priority(self, group: Group) -> tuple[bool, bool, float]:
        worst = float(self._excess[self.claims.groups[group][0]].max())
        return worst <= 1, group.kind == "distribution", -worst

    def run(self, most: int = 3) -> Findings:
        """Try up to `most` changes together, and stop at the fewest that fit."""
        model, listed = self.problem.model, list(changes_of(self.problem, self.claims))
        alone = [each for each in listed if go_together([each], model) and self._matters(each)]
        tried = tuple(dict.fromkeys(change.subject for change in alone))
        # What needs steps is tried on a model in continuous time only together with them.
        later = [each for each in listed if TO_STEPS in tried and each.scope == "steps"]
        changes = [each for each in listed if each in alone + later]
        most = min(most, 2) if self._groups[0].kind == "distribution" else most
        fits: list[Fit] = []
        for count in range(most + 1):
            if fits and min(fit.cost for fit in fits) < count:
                break
            for chosen in itertools.combinations(changes, count):
                if go_together(chosen, model) and not self._is_too_slow(chosen):
                    fits += [fit for fit in self._fits(chosen) if fit.cost < most + 1]
        if not fits:
            return Findings(tried=tried)
        simplest = min((fit.cost, fit.allowed) for fit in fits)
        best = [fit for fit in fits if (fit.cost, fit.allowed) == simplest]
        texts = tuple(fit.text for fit in best)
        several = np.count_nonzero(self._excess > 1) > 1
        limit = _COINCIDENCE_OF_SEVERAL if several else _COINCIDENCE_OF_ONE
        if max(self._rivals, 1) / min(fit.odds for fit in best) > limit:
            return Findings(doubtful=texts, tried=tried)
        return Findings(texts, tried=tried)

    def _is_too_slow(self, changes: tuple[Change, ...]) -> bool:
        """Whether these would cost a density, or many short steps, for each pair of changes."""
        if len(changes) < 2 or self._groups[0].kind != "distribution":
            return False
        subjects = {change.subject for change in changes}
        if self.problem.model.time == "continuous":
            return subjects != {TO_STEPS, "timing"}
        return TO_CONTINUOUS in subjects

    def _candidate(self, changes: tuple[Change, ...]) -> Candidate:
        if not changes:
            return Candidate(self.problem)
        if changes not in self._applied:
            self._applied[changes] = changes[-1].apply(self._candidate(changes[:-1]))
        return self._applied[changes]

    def _solve(self, changes: tuple[Change, ...], group: Group) -> _Solved:
        places, claims = self.claims.groups[group]
        if not changes and group.kind == "distribution":  # It has only the one reading.
            return np.tile(self.exact[places], (len(READINGS), 1)), self.grid_errors[places]
        if len(changes) == 1 and (changes[0], group) in self._solved:
            return self._solved[changes[0], group]
        try:
            return group_values(self._candidate(changes), group, claims)
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return None

    def _values(self, changes: tuple[Change, ...], group: Group) -> Floats | None:
        """`[reading, claim]`, or None if the changed problem has no solution."""
        if (solved := self._solve(changes, group)) is None:
            return None
        (values, errors), (places, claims) = solved, self.claims.groups[group]
        # A value from a grid may be anywhere within its error, which must not count twice.
        more = (errors - self.grid_errors[places]).clip(0)
        return values + np.clip(claims.given - values, -more, more) if more.any() else values

    def _matters(self, change: Change) -> bool:
        """Whether a change can be made, and alters any number."""
        for group in self._groups:
            places, solved = self.claims.groups[group][0], self._solve((change,), group)
            self._solved[change, group] = solved
            if solved is None:
                return False
            unseen = self.tolerance[places] / 100 + self.grid_errors[places]
            if not (np.abs(solved[0][0] - self.exact[places]) <= unseen).all():
                return True
        return False

    def _fits(self, changes: tuple[Change, ...]) -> Iterator[Fit]:
        """The readings, with any constant, under which these changes fit every number."""
        gaps = np.zeros((len(READINGS), len(self.claims)))
        possible = np.ones(len(READINGS), dtype=np.bool_)
        seen = np.zeros(len(self.claims), dtype=np.bool_)
        for group in self._groups:
            places, values = self.claims.groups[group][0], self._values(changes, group)
            if values is None:
                return
            gaps[:, places], seen[places] = self.claims.given[places] - values, True
            if group == self._groups[0]:
                self._count_rivals(gaps[:, self._lead])
            # With ages off by one, the number at the first or the last age has no counterpart.
            edge = np.isnan(values[0])
            if self._candidate(changes).shift and edge.mean() < 0.5:
                seen[places[edge]] = False
            others, means = seen & ~self._means, seen & self._means
            possible &= (np.abs(gaps[:, others]) <= self._room[others]).all(axis=1)
            low, high = _interval(gaps[0, means], self._room[means])
            if not possible.any() or not low <= high:
                return
        # A mistaken reading that is not needed is no part of the simplest explanation.
        for reading in [0] if possible[0] else np.flatnonzero(possible):
            texts = [change.text for change in changes] + [READINGS[reading]] * bool(reading)
            if fit := self._fit(texts, gaps[reading], seen, self._candidate(changes).problem.model):
                yield fit

    def _count_rivals(self, gaps: Floats) -> None:
        difference = self._difference[self._lead]
        moved = np.unique(difference - gaps[np.isfinite(gaps)]) / difference
        self._rivals += float((1 / np.maximum(moved[moved > 0.1], 1)).sum())

    def _fit(self, texts: list[str], gaps: Floats, seen: Bools, model: Model) -> Fit | None:
        means, cost, fitted = seen & self._means, float(len(texts)), False
        low, high = _interval(gaps[means], self._room[means])
        tries = 1
        if not low <= 0 <= high:
            step = float(model.steps[0])
            amounts = (step / 2, step, 0.5, 1) if model.time == "discrete" else ()
            constants = [c for size in amounts for c in (size, -size)]
            usual = [c for c in constants if low <= c <= high]
            tries = len(set(constants)) if usual else 1
            sizes = np.abs(self.exact[means])
            # Any error in the model is nearly constant over a few means that are alike.
            varied = len(np.unique(sizes.round(6))) >= 3 and sizes.max() > 2 * sizes.min()
            if not usual and not varied:
                return None
            fitted, constant = not usual, usual[0] if usual else _roundest(low, high)
            cost += _FITTED_CONSTANT if fitted else _USUAL_CONSTANT
            texts = [
                *texts,
                f"{abs(constant):g} {'added to' if constant > 0 else 'taken from'} each mean",
            ]
            gaps = gaps - constant * means
        if not texts:
            return None
        allowed = bool((np.abs(gaps) > self.tolerance)[seen].any())
        room = self._room if allowed else self.tolerance
        text = ", together with ".join(texts)
        text += ", allowing for rounded inputs" * allowed
        text += f" (but for {np.count_nonzero(~seen)} numbers at the edge of the table)" * (
            not seen.all()
        )
        odds = _odds((np.abs(self._difference) / room)[seen].tolist(), fitted)
        return Fit(cost, text, odds / tries, allowed)


def _interval(gaps: Floats, room: Floats) -> tuple[float, float]:
    """The constants that would close all these gaps."""
    return float((gaps - room).max(initial=-math.inf)), float((gaps + room).min(initial=math.inf))


def _roundest(low: float, high: float) -> float:
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next(value for value in rounded if low <= value <= high)


def _odds(ratios: Sequence[float], fitted: bool) -> float:
    """From each difference over its tolerance. Being correlated, each counts half the last."""
    largest = sorted((ratio for ratio in ratios if ratio > 1), reverse=True)[fitted:][:6]
    return float(math.prod(ratio ** (0.5**k) for k, ratio in enumerate(largest)))
