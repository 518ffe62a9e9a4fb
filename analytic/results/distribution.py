"""The exact distribution of one measure."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.result import Conventions, Result
from ...model.rewards.algebra import Measures, check_measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.types import Floats, frozen
from ..numerics.forward import Pass
from ..numerics.increments import merge
from ..numerics.solution import ratio


def bound_remarks(omitted: float, error_bound: float) -> list[str]:
    """What a reader must know about a distribution's cut tail and its grid."""
    cut = f"The open last age was followed until {omitted:.2g} of the cohort was left."
    grid = f"Rounding to the grid has moved no life by more than {error_bound:.4g}."
    return [cut] * (omitted > 0) + [grid] * (error_bound > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Result):
    """The exact distribution of a measure, on sorted `values` with `probabilities`.

    Attributes:
        omitted: The mass left out where an open last age was cut.
        error_bound: The most by which rounding to a grid has moved any life, and so any quantile.
    """

    measure: str
    values: Floats
    probabilities: Floats
    omitted: float = 0.0
    error_bound: float = 0.0

    def _expect(self, values: Floats) -> float:
        total = self.probabilities.sum()
        return float(self.probabilities @ values / total) if total else math.nan

    @property
    def mean(self) -> float:
        return float(self.values[0]) if len(self.values) == 1 else self._expect(self.values)

    @property
    def variance(self) -> float:
        return self._expect((self.values - self.mean) ** 2)

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @property
    def cv(self) -> float:
        return float(ratio(np.array(self.sd), np.array(self.mean)))

    @property
    def skewness(self) -> float:
        third = self._expect((self.values - self.mean) ** 3)
        return float(ratio(np.array(third), np.array(self.sd**3)))

    @property
    def mean_absolute_deviation(self) -> float:
        """The mean distance from the mean."""
        return self._expect(np.abs(self.values - self.mean))

    @property
    def _is_amount(self) -> bool:
        return bool(len(self.values) and self.values[0] >= 0 and self.values[-1] > 0)

    @property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.probabilities) / float(self.probabilities.sum())

    @property
    def gini(self) -> float:
        """E|X - Y| / 2E[X] for two independent people. NaN if values can be negative."""
        if not self._is_amount:
            return math.nan
        below = self._cumulative[:-1]
        return float(np.diff(self.values) @ (below * (1 - below))) / self.mean

    @property
    def theil(self) -> float:
        """E[x log x] with x = X / E[X]. NaN if values can be negative."""
        if not self._is_amount:
            return math.nan
        x = self.values / self.mean
        return self._expect(x * np.log(np.where(x > 0, x, 1)))

    def quantile(self, q: float) -> float:
        """The smallest value that a share `q` of people do not exceed."""
        q = checks.number("q", q, 0, 1)
        if not len(self.values):
            return math.nan
        return float(self.values[-1 if q == 1 else np.searchsorted(self._cumulative, q - 1e-13)])

    def fold_difference(self, k: float = 2) -> float:
        """The chance that one of two people has at least k times as much as the other.

        Two zeros do not differ. NaN if values can be negative.
        """
        if checks.number("k", k, 1) == 1:
            raise InputError("k must be above 1: give 2 for a two-fold difference.")
        if not len(self.values) or self.values[0] < 0:
            return math.nan
        below = np.concatenate([[0], self._cumulative])
        smaller = below[np.searchsorted(self.values, self.values / k * (1 + 1e-12), side="right")]
        return 2 * self._expect(smaller * (self.values > 0))

    def to_frame(self) -> pd.DataFrame:
        """Columns: value, probability."""
        return pd.DataFrame({"value": self.values, "probability": self.probabilities})

    def summary(self) -> "pd.Series[float]":
        """The main statistics."""
        names = ("mean", "sd", "cv", "skewness", "mean_absolute_deviation", "gini", "theil")
        found = {name: getattr(self, name) for name in names}
        found["chance of a 2-fold difference"] = self.fold_difference(2)
        found |= {f"{q:.0%} quantile": self.quantile(q) for q in (0.05, 0.25, 0.5, 0.75, 0.95)}
        return pd.Series(found, name="value").rename_axis("statistic")

    def _title(self) -> str:
        return f"Exact distribution of {self.measure}, on {len(self.values):,} values"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.summary().reset_index()]

    def _remarks(self) -> list[str]:
        return bound_remarks(self.omitted, self.error_bound)


def pooled(
    conventions: Conventions,
    name: str,
    values: Floats,
    chances: Floats,
    omitted: float = 0.0,
    error_bound: float = 0.0,
) -> Distribution:
    """A distribution from unsorted values that may repeat."""
    values, chances = values[chances > 0], chances[chances > 0]
    if len(values):
        (values,), chances = merge(values[None], chances)
    return Distribution(conventions, name, frozen(values), frozen(chances), omitted, error_bound)


def distribution(
    model: Model,
    reward: Measures,
    *,
    start: Start = None,
    start_age: float | None = None,
    grid: float | None = None,
    tail: float = 1e-12,
) -> Distribution:
    """The exact distribution of a reward whose values lie on a lattice.

    Args:
        reward: A reward, or a mapping with one name.
        grid: For other rewards, the spacing to which each step's value is rounded.
        tail: An open last age is followed until less than this share is alive.
    """
    named = check_measures(reward or {})
    if len(named) > 1:
        raise InputError("A distribution is of one reward. For two, use analytic.joint.")
    return distribution_of(Problem.of(model, named, start, start_age), grid, tail)


def distribution_of(
    problem: Problem, grid: float | None = None, tail: float = 1e-12
) -> Distribution:
    """The exact distribution of a problem's only measure."""
    (name,) = problem.names
    points = forward_pass(problem, grid, tail).finish()
    return Distribution(
        problem.conventions(),
        name,
        frozen(points.values[0]),
        frozen(points.probability),
        points.omitted,
        float(points.error[0]),
    )


def forward_pass(problem: Problem, grid: float | None = None, tail: float = 1e-12) -> Pass:
    """The forward pass over a problem's measures, with a user's `grid` and `tail` checked."""
    grid = None if grid is None else checks.positive("grid", grid)
    return Pass(problem.schedule, grid, checks.proportion("tail", tail))


def is_quick(problem: Problem) -> bool:
    """Whether the measures have an exact joint distribution that is quick to compute."""
    try:
        return forward_pass(problem).is_quick
    except InputError:  # The values are continuous, or have no common unit or too fine a one.
        return False
