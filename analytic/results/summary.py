"""Exact statistics of a cohort."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...model.arrays.continuous import ContinuousSchedule
from ...model.arrays.problem import AnySchedule, Problem
from ...model.chain import Model
from ...model.result import Result, measure_index
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.limits import MAX_ORDER
from ...model.support.types import Floats, Timing
from ..numerics.backward import about
from ..numerics.pooling import Pooled
from ..numerics.selection import composition
from ..numerics.solution import (
    blank_unknown,
    lognormal_fold,
    ratio,
    statistics,
    step_moments,
)


def moment_of(moments: Floats, k: int, central: bool) -> Floats:
    """The kth moment from a moment array, about the mean or about zero."""
    if checks.whole("The order of a moment", k, 1) >= moments.shape[-1]:
        raise InputError(f"Moments of order {k} were not computed. Ask for them with order={k}.")
    moments = moments[..., : int(k) + 1]
    return about(moments, moments[..., 1] if central else 0.0)[..., -1]


def splits_life(schedule: AnySchedule) -> bool:
    """Whether the first two measures together earn the whole of each interval spent in a state."""
    if len(schedule.names) < 2:
        return False
    if any(draw.weight[:2].sum(axis=0).any() for draw in schedule.once):
        return False
    schedule = schedule.given()
    if isinstance(schedule, ContinuousSchedule):
        plain = not schedule.forces[schedule.streams()[:2].any(axis=0)].any()
        return plain and np.allclose(schedule.flow[:2].sum(axis=(0, 1))[schedule.steps > 0], 1)
    if schedule.final.all():
        return False
    phases = np.arange(schedule.P.shape[1])
    earned = step_moments(schedule, 3)[0][:2, :, phases, phases].sum(axis=0)
    share = earned / schedule.model.steps[schedule.source][:, None]
    return bool(np.allclose(share[~schedule.final], 1))


@dataclass(frozen=True, eq=False, repr=False)
class Statistics(Result):
    """Exact statistics of named measures, each a Series by measure."""

    measures: tuple[str, ...]

    @property
    def _moments(self) -> Floats:
        raise NotImplementedError

    @property
    def _covariance(self) -> Floats:
        raise NotImplementedError

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(
            values, index=pd.Index(self.measures, name="measure"), name=name, copy=True
        )

    def _statistic(self, name: str) -> "pd.Series[float]":
        return self._series(statistics(self._moments)[name], name)

    @property
    def mean(self) -> "pd.Series[float]":
        """The mean of each measure."""
        return self._statistic("mean")

    @property
    def variance(self) -> "pd.Series[float]":
        """The variance of each measure."""
        return self._statistic("variance")

    @property
    def sd(self) -> "pd.Series[float]":
        """The standard deviation of each measure."""
        return self._statistic("sd")

    @property
    def cv(self) -> "pd.Series[float]":
        """The coefficient of variation (SD over mean) of each measure."""
        return self._statistic("cv")

    @property
    def skewness(self) -> "pd.Series[float]":
        """The skewness of each measure."""
        return self._statistic("skewness")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of each pair of measures."""
        return pd.DataFrame(self._covariance, self.measures, self.measures, copy=True)

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation of each pair of measures."""
        sd = np.sqrt(np.diag(self._covariance))
        return pd.DataFrame(ratio(self._covariance, np.outer(sd, sd)), self.measures, self.measures)

    def _statistics_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"measure": self.measures, **statistics(self._moments)})


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Statistics):
    """Exact statistics of a cohort, from `analytic.summary`.

    Each statistic is a Series by measure, with NaN where it is undefined.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        measures: The names of the measures.

    Examples:
        >>> import mcwr
        >>> cohort = mcwr.analytic.summary(mcwr.examples.italy())
        >>> cohort.sd.round(2).to_dict()
        {'H': 8.06, 'U': 5.11, 'total': 9.55}
        >>> round(cohort.ratio("H", "total"), 3)
        0.855
    """

    _solution: Pooled
    _problem: Problem

    @cached_property
    def _moments(self) -> Floats:
        return blank_unknown(self._solution.cohort, self._solution.strata)

    @cached_property
    def _covariance(self) -> Floats:
        known = ~np.isnan(self._moments[:, 2])
        return np.where(np.outer(known, known), self._solution.cohort_covariance, np.nan)

    @cached_property
    def splits_life(self) -> bool:
        """Whether the first two measures add up to the length of life."""
        return all(map(splits_life, self._solution.strata.schedules))

    def central_moment(self, k: int) -> "pd.Series[float]":
        """The moment about the mean, E[(X - mean)^k].

        Args:
            k: The order of the moment, up to the `order` that was asked for.

        Returns:
            A Series by measure.
        """
        return self._series(moment_of(self._moments, k, True), f"central_moment_{k}")

    def raw_moment(self, k: int) -> "pd.Series[float]":
        """The moment about zero, E[X^k].

        Args:
            k: The order of the moment, up to the `order` that was asked for.

        Returns:
            A Series by measure.
        """
        return self._series(moment_of(self._moments, k, False), f"raw_moment_{k}")

    def lognormal_fold_difference(self, k: float = 2) -> "pd.Series[float]":
        """The probability that two people differ k-fold or more, if the measure were lognormal.

        `analytic.distribution(...).fold_difference` needs no such assumption.

        Args:
            k: The factor by which they differ, at least 1.

        Returns:
            A Series by measure.
        """
        return self._series(lognormal_fold(self._moments, checks.number("k", k, 1)), "chance")

    def ratio(self, top: str, bottom: str) -> float:
        """The mean of one measure over the mean of another.

        Args:
            top: The name of the measure in the numerator.
            bottom: The name of the measure in the denominator.

        Returns:
            The ratio of the means, or NaN if the second is 0.
        """
        means = (self._moments[measure_index(self.measures, name), 1] for name in (top, bottom))
        return float(ratio(*means))

    @property
    def variance_components(self) -> pd.DataFrame:
        """Two splits of each variance: by trajectory, and by starting group.

        Among trajectories is the variance with each reward fixed at its mean, and within is the
        rest. Between groups is the variance of the means of those who start at the same age in
        the same state, and within is the mean of their variances. A mixture has a third split, in
        the same way, into `between_populations` and `within_populations`.
        """
        solution, variance = self._solution, self._moments[:, 2]
        among = solution.at_means().cohort[:, 2]
        shares, groups = solution.groups
        between = (groups[..., 1] - solution.cohort[:, 1:2]) ** 2 @ shares
        parts = {
            "variance": variance,
            "among_trajectories": among,
            "within_trajectories": np.maximum(variance - among, 0),
            "between_groups": between,
            "within_groups": np.where(np.isnan(variance), np.nan, groups[..., 2] @ shares),
        }
        if solution.strata.labels:
            shares, each = solution.populations
            parts["between_populations"] = np.diag(solution.between(shares, each))
            parts["within_populations"] = np.where(
                np.isnan(variance), np.nan, each[..., 2] @ shares
            )
        return pd.DataFrame(parts, index=pd.Index(self.measures, name="measure"))

    def _require_mixture(self, name: str) -> tuple[str, ...]:
        if not self._solution.strata.labels:
            raise InputError(f"{name} is for a model from mcwr.mixture or mcwr.frailty.")
        return self._solution.strata.labels

    @property
    def by_population(self) -> pd.DataFrame:
        """For a mixture: population, share, measure, mean, variance, sd, cv and skewness."""
        labels, count = self._require_mixture("by_population"), len(self.measures)
        shares, moments = self._solution.populations
        found = statistics(blank_unknown(moments, self._solution.strata))
        columns = {
            "population": np.repeat(labels, count),
            "share": np.repeat(shares, count),
            "measure": self.measures * len(labels),
        }
        return pd.DataFrame(columns | {name: each.T.ravel() for name, each in found.items()})

    @property
    def covariance_components(self) -> pd.DataFrame:
        """For a mixture: each pair's covariance, between_populations and within_populations."""
        self._require_mixture("covariance_components")
        pairs = np.triu_indices(len(self.measures), 1)
        whole = self._covariance[pairs]
        between = self._solution.between(*self._solution.populations)[pairs]
        names = [np.array(self.measures, dtype=object)[side] for side in pairs]
        parts = {"between_populations": between, "within_populations": whole - between}
        index = pd.MultiIndex.from_arrays(names, names=["first", "second"])
        return pd.DataFrame({"covariance": whole} | parts, index)

    @property
    def composition(self) -> pd.DataFrame:
        """For a mixture: how its mix changes with age.

        The columns are age, population, survivors (as a share of the whole cohort) and share (of
        all who are alive at that age).
        """
        self._require_mixture("composition")
        return composition(self._problem)

    def to_frame(self) -> pd.DataFrame:
        """Columns: measure, mean, variance, sd, cv, skewness."""
        return self._statistics_frame()

    def _title(self) -> str:
        return "Exact statistics of the cohort"

    def _tables(self) -> list[pd.DataFrame]:
        if not self._solution.strata.labels:
            return [self.to_frame()]
        split = self.variance_components[["variance", "between_populations", "within_populations"]]
        return [self.to_frame(), split.reset_index()]


def summary(
    model: Model,
    measures: Measures = None,
    *,
    start: Start = None,
    start_age: float | None = None,
    order: int = 3,
) -> Summary:
    """Exact moments and covariances for a cohort, which may mix starting states and ages.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        order: The highest order of moment to compute. The first three are always computed.

    Returns:
        A `Summary`, with each measure's mean, variance, SD, CV and skewness.

    Raises:
        InputError: If the model, a measure or the start is not valid.

    Examples:
        >>> import mcwr
        >>> model = mcwr.examples.italy()
        >>> mcwr.analytic.summary(model, start={"H": 0.9, "U": 0.1}).mean.round(2).to_dict()
        {'H': 30.69, 'U': 5.43, 'total': 36.13}
    """
    problem = Problem.of(model, measures, start, start_age)
    return summary_of(problem, checks.whole("order", order, 1, MAX_ORDER))


def summary_of(problem: Problem, order: int = 3) -> Summary:
    """The exact moments, up to `order`, and the covariances of a problem's measures."""
    return Summary(problem.conventions(), problem.names, Pooled.of(problem.strata, order), problem)


def episode_length(
    model: Model,
    states: checks.Names,
    *,
    start: Start = None,
    start_age: float | None = None,
    timing: Timing = "mid",
) -> float:
    """The mean length of an episode in some states.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        states: A living state, or several. Transitions among them do not end an episode.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        timing: Which state an interval with a transition counts for: that at its "start", that at
            its "end", or both in part ("mid", the half-cycle correction).

    Returns:
        The mean time in `states` over the mean number of episodes, or NaN if there are none.

    Raises:
        InputError: If the model, a state, the start or the timing is not valid.

    Examples:
        >>> import mcwr
        >>> round(mcwr.analytic.episode_length(mcwr.examples.italy(), "U"), 2)
        3.99
    """
    measures = {
        "time": rewards.occupancy(states, timing=timing),
        "episodes": rewards.episodes(states),
    }
    return summary(model, measures, start=start, start_age=start_age).ratio("time", "episodes")
