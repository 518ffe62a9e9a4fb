"""From a schedule to moment arrays (see `backward`), covariances and plain statistics."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...model.arrays.continuous import ContinuousSchedule, Expectancies, LostLife
from ...model.arrays.problem import AnySchedule
from ...model.arrays.rows import Rows
from ...model.arrays.schedule import Lifetime, Schedule
from ...model.arrays.strata import Strata
from ...model.rewards.algebra import Draw
from ...model.support.errors import DrawnOnceError
from ...model.support.limits import require_memory
from ...model.support.types import Floats
from ...model.values.tables import DrawTable, Finite, Levels, Once, Parametric
from .backward import NO_NOISE, about, backward, convolve, finite_moments, mixture, powers, shifts
from .continuous.intervals import Intervals
from .once.rules import moments_of, rule_for

STATISTICS = ("mean", "variance", "sd", "cv", "skewness")
_HELD_AT_ONCE = 2**22


def table_moments(table: DrawTable, order: int) -> Floats:
    """The moment array `[row, order]` of a table of values."""
    if isinstance(table, Lifetime):
        by_node = Solution.of(table.schedule, order).moments[0].reshape(-1, order + 1)
        return np.asarray(by_node[table.node])
    if isinstance(table, Once):
        raise DrawnOnceError.of("This calculation")
    assert isinstance(table, Finite | Parametric)
    return moments_of(table, order)


def moments_at(table: DrawTable, ages: Floats, order: int) -> Floats:
    """The moment array `[age, row, order]` of a value that is paid at exact ages.

    The first axis has length 1 if the value does not depend on the exact age.
    """
    if isinstance(table, LostLife):
        life = table.schedule.cut(ages)
        return np.asarray(Solution.of(life, order).moments[0, life.row_at(ages), :, : order + 1])
    if isinstance(table, Expectancies):
        moments = np.zeros((len(ages), 1, order + 1))
        moments[..., 0], moments[:, 0, 1] = 1, np.interp(ages, table.ages, table.values)
        return moments
    return table_moments(table, order)[None]


def _paid(draw: Draw, order: int) -> tuple[Floats, Floats]:
    """For the cells with a draw: what multiplies the weight, as a moment array, and the weight."""
    cells = draw.row >= 0
    moments = table_moments(draw.table, order)[draw.row[cells]]
    probability = draw.probability[cells]
    if (probability < 1).any():
        mean = probability * moments[:, 1]
        unpaid = (1 - probability)[:, None] * powers(-mean, order)
        moments = probability[:, None] * about(moments, mean) + unpaid
        moments[:, 1] = mean
    return moments, draw.weight[:, 0, cells]


def level_outcomes(draw: Draw) -> tuple[Floats, Floats]:
    """Payments `[measure, cell, k]` of a draw of levels, and their probabilities `[cell, k]`."""
    assert isinstance(draw.table, Levels)
    cells = draw.row >= 0
    return draw.weight[:, :, cells].transpose(0, 2, 1), draw.table.probabilities[draw.row[cells]]


def step_moments(schedule: Schedule, order: int) -> tuple[Floats, Floats]:
    """The mean `[measure, row, from, to]` of each step's reward, and its moments about that."""
    if not schedule.draws:
        return schedule.fixed, NO_NOISE
    require_memory(
        8 * schedule.fixed.size * (order + 2),
        f"Moments to order {order} of these random rewards",
        "Ask for a lower order, or for fewer measures at a time.",
    )
    mean = schedule.fixed.copy()
    noise = np.zeros((*mean.shape, order + 1))
    noise[..., 0] = 1
    for index, draw in enumerate(schedule.draws):
        if isinstance(draw.table, Levels):
            paid = finite_moments(*level_outcomes(draw), order)
        else:
            moments, weight = _paid(draw, order)
            paid = moments * powers(weight, order)
        cells = draw.row >= 0
        mean[:, cells] += paid[..., 1]
        paid[..., 1] = 0
        noise[:, cells] = convolve(noise[:, cells], paid) if index else paid
    return mean, noise


def _step_covariance(schedule: Schedule, first: int) -> Floats:
    """The covariance `[measure, row, from, to]` of each step's rewards with measure `first`."""
    covariance = np.zeros_like(schedule.fixed)
    for draw in schedule.draws:
        if isinstance(draw.table, Levels):
            values, probabilities = level_outcomes(draw)
            deviation = values - (values * probabilities).sum(axis=2, keepdims=True)
            covariance[:, draw.row >= 0] += (deviation * deviation[first] * probabilities).sum(
                axis=2
            )
        elif draw.weight[first].any():
            moments, weight = _paid(draw, 3)
            covariance[:, draw.row >= 0] += weight * weight[first] * moments[:, 2]
    return covariance


@dataclass(frozen=True)
class Solution:
    """A schedule's moment array `[measure, row, from, order]`, for orders up to 3 at least."""

    schedule: AnySchedule
    P: Floats  # [row, from, to]: the probabilities of the state at the end of each row.
    mean: Floats  # With `noise`, the reward of each row, given the states at both its ends.
    noise: Floats
    moments: Floats

    @classmethod
    def of(cls, schedule: AnySchedule, order: int = 3) -> "Solution":
        """Run the recursion."""
        order = max(order, 3)
        if schedule.once:
            return _Averaged.over(schedule, order)
        if isinstance(schedule, ContinuousSchedule):
            return cls.given(schedule, *Intervals(schedule, order, moments_at).rewards(), order)
        return cls.given(schedule, schedule.P, *step_moments(schedule, order), order)

    @classmethod
    def given(
        cls, schedule: AnySchedule, P: Floats, mean: Floats, noise: Floats, order: int = 3
    ) -> "Solution":
        """Run the recursion on rows whose probabilities and moments are already known."""
        moments = backward(P[None], mean, noise, schedule.discount, schedule.final, order)
        return cls(schedule, P, mean, noise, moments[0])

    def at_means(self) -> "Solution":
        """The solution with each random value fixed at its mean."""
        schedule = self.schedule
        if not schedule.draws:
            return self
        if isinstance(schedule, ContinuousSchedule):
            return self.given(schedule, *Intervals(schedule, 3, moments_at, False).rewards())
        return self.given(schedule, self.P, self.mean, NO_NOISE)

    @cached_property
    def covariances(self) -> Floats:
        """`[measure, measure, row, from]`: the expected sum of products of each step's shifts."""
        schedule, discount = self.schedule, self.schedule.discount
        if isinstance(schedule, ContinuousSchedule):
            within = Intervals(schedule, 2, moments_at).covariances
        else:
            within = partial(_step_covariance, schedule)
        means = self.moments[..., 1]
        later = np.zeros((*means.shape[:2], 1, self.P.shape[2]))
        following = np.concatenate([means[:, 1:], means[:, -1:]], axis=1)
        later[:, :, 0, : means.shape[2]] = following * (discount * ~schedule.final)[..., None]
        shift = shifts(self.P, self.mean, later, means)
        out = np.empty((len(means), *means.shape))
        for m in range(len(means)):
            out[m, m] = self.moments[m, :, :, 2]
            if m:
                product = shift[:m] * shift[m] + within(m)[:m]
                factor = discount[:m] * discount[m]
                summed = backward(self.P[None], product, NO_NOISE, factor, schedule.final, 3)
                out[m, :m] = out[:m, m] = summed[0, ..., 1]
        return out

    @cached_property
    def _starts(self) -> tuple[Floats, Floats]:
        """The shares of the nodes at which people start, and `[measure, node, order]` from each."""
        present = self.schedule.start > 0
        return self.schedule.start[present], self.moments[:, present]

    @cached_property
    def cohort(self) -> Floats:
        """The cohort's moment array `[measure, order]`."""
        return mixture(*self._starts)

    @cached_property
    def cohort_covariance(self) -> Floats:
        """The cohort's covariances `[measure, measure]`."""
        shares, moments = self._starts
        apart = moments[..., 1] - self.cohort[:, 1:2]
        within = self.covariances[:, :, self.schedule.start > 0] @ shares
        covariance: Floats = within + (apart * shares) @ apart.T
        np.fill_diagonal(covariance, self.cohort[:, 2])
        return covariance


class _Averaged(Solution):
    """With values that are drawn once: the average of the solutions given those values.

    No recursion links its rows, so `mean` and `noise` are empty.
    """

    @classmethod
    def over(cls, schedule: AnySchedule, order: int) -> "_Averaged":
        centre = Solution.of(schedule.given(), order)
        moments = centre.moments.copy()
        size = max(1, _HELD_AT_ONCE // (centre.P.size * (order + 1) * len(schedule.draws)))
        for m, mean in enumerate(centre.moments[..., 1]):
            values, weights = rule_for(schedule, order, m)
            if len(weights) == 1:
                continue
            moments[m, ..., 2:] = 0
            for part in (slice(at, at + size) for at in range(0, len(weights), size)):
                found = Solution.of(schedule.given(values[part], m), order).moments
                moments[m, ..., 2:] += np.tensordot(weights[part], about(found, mean), 1)[..., 2:]
        moments[..., 2] = moments[..., 2].clip(0)
        return cls(schedule, centre.P, np.zeros(0), np.zeros(0), moments)

    def at_means(self) -> Solution:
        return Solution.of(self.schedule.given()).at_means()

    @cached_property
    def covariances(self) -> Floats:
        out = np.zeros((len(self.moments), *self.moments.shape[:-1]))
        for values, weight in zip(*rule_for(self.schedule, 2), strict=True):
            found = Solution.of(self.schedule.given(values))
            apart = found.moments[..., 1] - self.moments[..., 1]
            out += weight * (found.covariances + apart * apart[:, None])
        each = np.arange(len(out))
        out[each, each] = self.moments[..., 2]
        return out


def blank_unknown(moments: Floats, schedule: Rows | Strata) -> Floats:
    """A moment array `[measure, ..., order]` with NaN for orders that the values leave open."""
    if not (schedule.is_random if isinstance(schedule, Strata) else schedule.draws):
        return moments
    moments = moments.copy()
    for measure, known in zip(moments, schedule.known_orders(), strict=True):
        measure[..., known + 1 :] = np.nan
    return moments


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, and NaN where that is undefined."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), np.nan)
    np.divide(top, bottom, out=out, where=bottom != 0)
    return out


def statistics(moments: Floats) -> dict[str, Floats]:
    """Mean, variance, SD, CV and skewness, from a moment array."""
    mean, variance = moments[..., 1], moments[..., 2]
    sd = np.sqrt(variance)
    values = (mean, variance, sd, ratio(sd, mean), ratio(moments[..., 3], variance * sd))
    return dict(zip(STATISTICS, values, strict=True))


def lognormal_fold(moments: Floats, k: float) -> Floats:
    """Caswell and van Daalen's eq. 57: 2 Phi(-log k / sqrt(2 log(1 + CV^2)))."""
    cv = statistics(moments)["cv"]
    spread = 2 * np.sqrt(np.log1p(np.where(moments[..., 1] > 0, cv, np.nan) ** 2))
    z = np.where(spread == 0, np.inf if k > 1 else 0, ratio(np.log(k), spread))
    tails = np.vectorize(math.erfc, otypes=[float])(np.nan_to_num(z))
    return np.where(np.isnan(spread), np.nan, tails)
