"""The moments of one person's difference between two scenarios.

With one uniform number a step, inverted through each scenario's row of P, the pair of states is a
Markov chain: the pair (i, j) goes to (k, l) with the length of the overlap of the interval of k in
row i and that of l in row j. A step's reward is the difference of the two scenarios' rewards. A row
has few overlaps, so the recursion runs over those and no matrix of pairs is formed.

Lives that are paired by events form no such chain. Each scenario's own moments then give the mean
difference and bounds on its SD.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays.schedule import Schedule
from ...model.chain import applied
from ...model.populations.pairing import Arm, starting_shares
from ...model.support.limits import require_memory
from ...model.support.types import Bools, Floats, Ints
from ..numerics.backward import about, mixture
from ..numerics.pooling import Pooled
from ..numerics.solution import step_moments

_SLIVER = 1e-14  # An overlap so short is the round-off of two equal sums.


@dataclass(frozen=True)
class Difference:
    """A person's measures in one scenario, less those in the baseline. Arrays are by measure."""

    mean: Floats  # From each scenario by itself.
    moments: Floats  # The moment array, with each random value at its mean. By events, the mean's.
    is_exact: Bools  # Whether `moments` are the difference's own.
    least_sd: Floats  # With `most_sd`, bounds on the SD however the random values are coupled.
    most_sd: Floats
    size: Floats  # Of the measures themselves, against which round-off is judged.
    by_events: bool

    @classmethod
    def of(cls, base: Arm, other: Arm, order: int = 8) -> "Difference":
        """Of the scenario `other`."""
        pooled = [Pooled.of(arm.problem.strata) for arm in (base, other)]
        own = [each.cohort for each in pooled]
        drawn = np.full(len(own[0]), base.by_events)
        if base.by_events:
            moments, noise = np.zeros((len(drawn), order + 1)), [np.sqrt(x[:, 2]) for x in own]
            moments[:, 0], moments[:, 1] = 1, own[1][:, 1] - own[0][:, 1]
        else:
            moments = _by_steps(base, other, order)
            noise = [np.sqrt((p.cohort - p.at_means().cohort)[:, 2].clip(0)) for p in pooled]
            for draw in (
                d for schedule in base.schedules + other.schedules for d in schedule.draws
            ):
                drawn |= draw.weight.any(axis=(1, 2, 3, 4))
        size = np.max([np.abs(each[:, 1]) + np.sqrt(each[:, 2]) for each in own], axis=0)
        # A constant still has round-off, and varies by the 1e-20 who outlive an open last age.
        cut = moments[:, 2] ** 2 < 1e-17 * moments[:, 4]
        moments[np.sqrt(moments[:, 2]) <= np.where(cut, 1e-8, 1e-12) * size, 2:] = 0
        mean = own[1][:, 1] - own[0][:, 1]
        mean[np.abs(mean) <= 1e-13 * size] = 0
        least, most = (
            np.sqrt(moments[:, 2] + drawn * (noise[0] + sign * noise[1]) ** 2) for sign in (-1, 1)
        )
        return cls(mean, moments, ~drawn, least, most, size, base.by_events)


def _by_steps(base: Arm, other: Arm, order: int) -> Floats:
    """Run the recursion for each pair of populations that people can have."""
    parts = [
        (share * weight, moments)
        for share, a, b in zip(*_overlaps(base.shares, other.shares), strict=True)
        if share
        for weight, moments in _by_start(base.schedules[a], other.schedules[b], order)
    ]
    weights, arrays = zip(*parts, strict=True)
    return mixture(np.array(weights) / sum(weights), np.stack(arrays, axis=1))


def _overlaps(a: Floats, b: Floats) -> tuple[Floats, Ints, Ints]:
    """For probabilities `[..., class]`: the length of each overlap, and its class in each."""
    ends = np.concatenate([a.cumsum(axis=-1)[..., :-1], b.cumsum(axis=-1)[..., :-1]], axis=-1)
    order = ends.argsort(axis=-1, kind="stable")
    lengths = np.diff(np.take_along_axis(ends, order, axis=-1), prepend=0, append=1)
    lengths[lengths < _SLIVER] = 0
    in_a = np.insert((order < a.shape[-1] - 1).cumsum(axis=-1), 0, 0, axis=-1)
    return lengths / lengths.sum(axis=-1, keepdims=True), in_a, np.arange(in_a.shape[-1]) - in_a


class _Life:
    """One scenario's steps, among its phases and absorbing states. The dead stay, and earn 0."""

    def __init__(self, schedule: Schedule) -> None:
        self.shares, self._P = starting_shares(schedule), applied(schedule.model)
        written = schedule.given().written_out()
        self.runs, self._earned = written.runs(), step_moments(written, 3)[0]
        self.columns = self._P.shape[2]

    def step(self, age: int, elapsed: int) -> tuple[Floats, Floats]:
        """`P[from, to]` and the rewards `[measure, from, to]`, some steps after a start."""
        P, earned = np.eye(self.columns), np.zeros((len(self._earned), self.columns, self.columns))
        living, (first, last) = self._P.shape[1], self.runs[age]
        P[:living] = self._P[min(age + elapsed, len(self._P) - 1)]
        if first + elapsed <= last:
            earned[:, :living] = self._earned[:, first + elapsed]
        return P, earned


def _by_start(base: Schedule, other: Schedule, order: int) -> list[tuple[float, Floats]]:
    """The share and the moment array `[measure, order]` of each age and pair of phases."""
    a, b, found = _Life(base), _Life(other), []
    pairs = a.columns, b.columns
    require_memory(
        48.0 * len(base.names) * a.columns * b.columns * sum(pairs) * (order + 1),
        f"The pairs of {a.columns} and {b.columns} states",
        "Ask for fewer measures at a time, or use fewer states or durations.",
    )
    i, j = np.arange(a.columns)[:, None, None], np.arange(b.columns)[:, None]
    for age in np.flatnonzero(a.shares.any(axis=1)).tolist():
        moments = np.zeros((len(base.names), *pairs, order + 1))
        moments[..., 0] = 1
        for elapsed in range(max(np.ptp(a.runs[age]), np.ptp(b.runs[age])), -1, -1):
            (P, lost), (Q, gained) = a.step(age, elapsed), b.step(age, elapsed)
            rows = (np.broadcast_to(x, (*pairs, x.shape[-1])) for x in (P[:, None], Q))
            probability, to_a, to_b = _overlaps(*rows)
            later = moments[:, to_a, to_b]
            later[..., 1] += gained[:, j, to_b] - lost[:, i, to_a]
            mean = (probability * later[..., 1]).sum(axis=-1)
            moments = (probability[..., None] * about(later, mean[..., None])).sum(axis=-2)
            moments[..., 0], moments[..., 1] = 1, mean
        starts = _overlaps(*(life.shares[age] / life.shares[age].sum() for life in (a, b)))
        found += [
            (share * a.shares[age].sum(), moments[:, x, y])
            for share, x, y in zip(*starts, strict=True)
            if share
        ]
    return found
