"""Exact moments for every age and starting state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...model.arrays.coverage import prevalences_of
from ...model.arrays.problem import Problem, for_each_start
from ...model.chain import Model, require_model, space_of
from ...model.populations.mixture import Mixture
from ...model.result import Result, choose_pair, conventions_of
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.limits import MAX_ORDER
from ...model.support.types import Floats, Ints
from ..numerics.backward import ROUND_OFF, about
from ..numerics.selection import chain_weights, from_first_covered, survivors_note
from ..numerics.solution import Solution, blank_unknown, lognormal_fold, statistics
from .summary import Summary, moment_of, summary


def _solve(chain: Problem, order: int) -> tuple[Solution, Ints]:
    """The solution, and its row for each starting age."""
    schedule, first = for_each_start(chain.model, chain.measures)
    return Solution.of(schedule, order), first


def _pooled(parts: Sequence[Floats], weights: Floats) -> Floats:
    """The moment array `[measure, age, state, order]` of the mixes `weights[age, state, chain]`."""
    stacked = np.stack([each[:, -len(weights) :] for each in parts], axis=3)
    mean = (stacked[..., 1] * weights).sum(axis=3, keepdims=True)
    level = np.abs(stacked[..., 1] - mean) <= ROUND_OFF * np.abs(mean)
    found = (about(stacked, np.where(level, stacked[..., 1], mean)) * weights[..., None]).sum(
        axis=3
    )
    found[..., 1] = mean[..., 0]
    return np.asarray(found)


def _starts(values: Floats, model: Model, first: Ints, axis: int) -> Floats:
    """From [..., row, phase, ...] to [..., starting age, state, ...]."""
    if values.shape[axis] != len(first):
        values = values.take(first, axis)
    space = space_of(model)
    return values if space.is_plain else values.take(space.entry, axis + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Moments(Result):
    """Exact moments by starting age and state, from `analytic.moments`.

    Each statistic is a data frame with rows (age, state) and a column for each measure.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        measures: The names of the measures.

    Examples:
        >>> import mcwr
        >>> by_age = mcwr.analytic.moments(mcwr.examples.italy())
        >>> by_age.sd.loc[(65, "H")].round(2).to_dict()
        {'H': 6.91, 'U': 4.87, 'total': 8.37}
    """

    measures: tuple[str, ...]
    _problem: Problem  # From the first age.
    _weights: Floats | None  # [age, state, chain], for a mixture.
    _moments: Floats  # [measure, age, state, order]

    @property
    def ages(self) -> Floats:
        """The starting ages, which are the model's."""
        return self._problem.model.ages[-self._moments.shape[1] :]

    @property
    def states(self) -> tuple[str, ...]:
        """The starting states, which are the model's living ones."""
        return self._problem.model.states

    @cached_property
    def _index(self) -> pd.MultiIndex:
        ages = self.ages
        levels = [ages.astype(int) if (ages % 1 == 0).all() else ages, self.states]
        return pd.MultiIndex.from_product(levels, names=["age", "state"])

    def _wide(self, values: Floats) -> pd.DataFrame:
        columns = pd.Index(self.measures, name="measure")
        return pd.DataFrame(values.reshape(len(values), -1).T, self._index, columns, copy=True)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of each measure, by starting age and state."""
        return self._wide(self._moments[..., 1])

    @property
    def variance(self) -> pd.DataFrame:
        """The variance of each measure, by starting age and state."""
        return self._wide(self._moments[..., 2])

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviation of each measure, by starting age and state."""
        return self._wide(statistics(self._moments)["sd"])

    @property
    def cv(self) -> pd.DataFrame:
        """The coefficient of variation of each measure, by starting age and state."""
        return self._wide(statistics(self._moments)["cv"])

    @property
    def skewness(self) -> pd.DataFrame:
        """The skewness of each measure, by starting age and state."""
        return self._wide(statistics(self._moments)["skewness"])

    def central_moment(self, k: int) -> pd.DataFrame:
        """The moment about the mean, E[(X - mean)^k].

        Args:
            k: The order of the moment, up to the `order` that was asked for.

        Returns:
            A data frame with rows (age, state) and a column for each measure.
        """
        return self._wide(moment_of(self._moments, k, True))

    def raw_moment(self, k: int) -> pd.DataFrame:
        """The moment about zero, E[X^k].

        Args:
            k: The order of the moment, up to the `order` that was asked for.

        Returns:
            A data frame with rows (age, state) and a column for each measure.
        """
        return self._wide(moment_of(self._moments, k, False))

    def lognormal_fold_difference(self, k: float = 2) -> pd.DataFrame:
        """The probability that two people differ k-fold or more, if the measure were lognormal.

        `analytic.distribution(...).fold_difference` needs no such assumption.

        Args:
            k: The factor by which they differ, at least 1.

        Returns:
            A data frame with rows (age, state) and a column for each measure.
        """
        return self._wide(lognormal_fold(self._moments, checks.number("k", k, 1)))

    def covariance(self, first: str, second: str) -> "pd.Series[float]":
        """The covariance of two measures.

        Args:
            first: The name of one measure.
            second: The name of the other.

        Returns:
            A Series by starting age and state.
        """
        names = [first] if first == second else choose_pair(self.measures, (first, second))
        variances = self.variance[list(names)].to_numpy()
        parts = []
        for chain in self._problem.select(names).chains:
            solution, rows = _solve(chain.problem, 3)
            own = np.stack([solution.covariances[0, -1], *solution.moments[[0, -1], ..., 1]])
            parts.append(_starts(own, chain.problem.model, rows, 1)[:, -len(self.ages) :])
        within, x, y = np.stack(parts, axis=3)
        if self._weights is not None:
            x, y = (each - (each * self._weights).sum(axis=2, keepdims=True) for each in (x, y))
            within = ((within + x * y) * self._weights).sum(axis=2)
        values = within.ravel()
        unknown = np.isnan(variances).any(axis=1)
        return pd.Series(np.where(unknown, np.nan, values), self._index, name="covariance")

    def cohort(self, start: Start = None, start_age: float | None = None) -> Summary:
        """The statistics of a cohort that mixes these starting ages and states.

        Args:
            start: Who is in the cohort: a state; "stable", the mix that survivors would settle
                into; shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as
                in `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has
                one, and otherwise its first state.
            start_age: The age at which the cohort starts. By default the model's first.

        Returns:
            The `Summary` of the same measures for that cohort.
        """
        order = self._moments.shape[-1] - 1
        model, measures = self._problem.model, self._problem.measures
        return summary(model, measures, start=start, start_age=start_age, order=order)

    def to_frame(self) -> pd.DataFrame:
        """Columns: measure, age, state, mean, variance, sd, cv, skewness.

        Orders above 3 follow as central_moment_4 and so on.
        """
        columns = {"measure": np.repeat(self.measures, len(self._index))}
        for level in ("age", "state"):
            columns[level] = np.tile(self._index.get_level_values(level), len(self.measures))
        values = statistics(self._moments)
        for k in range(4, self._moments.shape[-1]):
            values[f"central_moment_{k}"] = self._moments[..., k]
        return pd.DataFrame(columns | {name: column.ravel() for name, column in values.items()})

    def _title(self) -> str:
        return "Exact statistics by starting age and state"


def moments(
    model: Model, measures: Measures = None, *, order: int = 3, start_age: float | None = None
) -> Moments:
    """Exact moments of each measure, for every starting age and state.

    In a mixture, the populations are mixed as among the survivors in that state at that age.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        order: The highest order of moment to compute. The first three are always computed.
        start_age: The age at which the results begin, and at which a mixture has its shares. By
            default the model's first.

    Returns:
        `Moments`, whose means are the expectancies that remain at each age.

    Raises:
        InputError: If the model, a measure or the order is not valid.

    Examples:
        >>> import mcwr
        >>> by_age = mcwr.analytic.moments(mcwr.examples.italy())
        >>> by_age.mean.loc[(65, "U")].round(2).to_dict()
        {'H': 13.1, 'U': 7.48, 'total': 20.58}
    """
    named = resolve_measures(require_model(model), measures)
    order = checks.whole("order", order, 1, MAX_ORDER)
    problem, count = from_first_covered(model, named, prevalences_of(named.values()), start_age)
    parts = []
    for _, _, chain in problem.chains:
        solution, first = _solve(chain, order)
        found = _starts(solution.moments, chain.model, first, 1)
        parts.append(blank_unknown(found, solution.schedule))
    if not isinstance(model, Mixture):
        conventions = conventions_of(problem.model, named, solution.schedule)
        return Moments(conventions, problem.names, problem, None, parts[0][:, -count:])
    weights, conventions = chain_weights(problem), problem.conventions()
    notes = [note for note in conventions.notes if note not in problem.mix.notes]
    notes.append(survivors_note(problem, "at each age and in each state"))
    conventions = replace(conventions, start=None, notes=tuple(notes))
    return Moments(conventions, problem.names, problem, weights, _pooled(parts, weights))
