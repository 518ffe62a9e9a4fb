"""Derivatives of a cohort's first three moments to intensities and rewards.

Raising the intensity from i to j for a moment moves a few of those in i to j. What that does to a
statistic follows from two things: its derivatives to the moments still to come from i, which flow
forward from the start as in `adjoint`, and the moments still to come from i and from j, which flow
backward. So the schedule is cut at the nodes of a quadrature rule, both passes run over its rows,
and the effects at the nodes are added up.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.arrays.continuous import ContinuousSchedule, LostLife
from ....model.rewards.algebra import Draw
from ....model.support.limits import require_memory
from ....model.support.types import Bools, Floats, Ints
from ....model.values.tables import DrawTable
from ..adjoint import reverse
from ..backward import ROUND_OFF
from ..solution import Solution, moments_at
from .exponential import Stretches, earned_over
from .intervals import Intervals, pace_of
from .quadrature import Nodes, nodes_in

# By Markov's inequality, fewer than 1e-20 outlive this many times the longest life expectancy.
_LIVES = 128


def follows_rates(draw: Draw) -> bool:
    """Whether it is a life that is lost under the model's own intensities."""
    return isinstance(draw.table, LostLife) and draw.table.own


def pieces_of(schedule: ContinuousSchedule) -> Ints:
    """For each row that is no instant, the model's piece whose intensities it has."""
    return schedule.model.pieces.at(schedule.ages + np.minimum(schedule.steps / 2, 1))


def summed(values: Floats, places: Ints, count: int) -> Floats:
    """Add up `[statistic, k, ...]` over the k that share one of `count` places."""
    out = np.zeros((len(values), count, *values.shape[2:]))
    np.add.at(out, (slice(None), places), values)  # type: ignore[arg-type]
    return out


def _nodes(schedule: ContinuousSchedule) -> Nodes:
    """A rule for all the rows that take time. An open row is followed until nobody is left."""
    rows = np.flatnonzero(schedule.steps > 0)
    lengths, reach = schedule.steps.copy(), np.inf
    if np.isinf(lengths[-1]):
        rates = schedule.rates[-1:].copy()
        alive, nothing = np.ones((*rates.shape[:2], 1)), np.zeros((*rates.shape, 1))
        given = Stretches(rates, alive, nothing, np.zeros((0, 0, 0, 0)), np.zeros(1))
        life = earned_over(given, np.zeros(1, np.int64), lengths[-1:], 1)
        reach = _LIVES * (life.P * life.mean[..., 0]).sum(axis=2).max()
        lengths[np.isinf(lengths)] = 2 * reach  # Its first half has panels that double.
    degree = max(3, schedule.rates.shape[1])  # A chain of states brings powers of the time.
    nodes = nodes_in(rows, lengths[rows], pace_of(schedule, 3)[rows], degree)
    kept = (nodes.offset < reach) | np.isfinite(schedule.steps[nodes.row])
    return Nodes(nodes.row[kept], nodes.offset[kept], nodes.weight[kept])


class Slopes(NamedTuple):
    """Derivatives of some statistics of one measure. Those by point include its weight."""

    rates: Floats  # [statistic, piece, from, to]: to a constant added throughout the piece.
    at_end: Floats  # [statistic, from, to]: to the model's `at_end`, up to a constant in each row.
    sums: Floats  # [3, statistic, point, from, to]: to each moment in `Points.sums`.
    flow: Floats  # [statistic, point, from]: to `Points.flow`.


@dataclass(frozen=True)
class Points:
    """The moments of life over which effects are added up: quadrature nodes, and instants."""

    schedule: ContinuousSchedule  # A row begins at each point.
    cuts: Floats  # The ages at which it was cut for that.
    rows: Ints  # [point]
    weight: Floats  # [point]: a length of time, or 1 for an instant.
    # By the id of a table, a factor on its mean, variance and third moment.
    shares: Mapping[int, float]
    # By the id of a table, its values at the points and the points of its own life.
    _values: dict[int, Floats] = field(default_factory=dict)
    _lives: dict[int, "Points"] = field(default_factory=dict)

    @classmethod
    def of(
        cls, schedule: ContinuousSchedule, shares: Mapping[int, float] | None = None
    ) -> "Points":
        """The points of a schedule."""
        nodes = _nodes(schedule)
        require_memory(
            8 * len(nodes.row) * schedule.rates[0].size * (60 + 8 * len(schedule.names)),
            "These derivatives in continuous time",
            "Take fewer measures or starting ages at a time, or a lower accuracy of curves.",
        )
        ages = schedule.ages[nodes.row] + nodes.offset
        cut = schedule.cut(ages)
        run, cut_run = (each.final.cumsum() - each.final for each in (schedule, cut))
        # Complex numbers are ordered by their real part first.
        rows = (cut_run + 1j * cut.ages).searchsorted(run[nodes.row] + 1j * ages, "right") - 1
        instants = np.flatnonzero(cut.steps == 0)
        inside = cut.steps[rows] > 0  # Round-off may put a node on the end of its row.
        weight = np.append(nodes.weight[inside], np.ones(len(instants)))
        return cls(cut, ages, np.append(rows[inside], instants), weight, shares or {})

    def paying(self, schedule: ContinuousSchedule) -> "Points":
        """The same points, with the measures of another schedule that has the same rows."""
        return replace(self, schedule=schedule, shares={})

    @cached_property
    def instant(self) -> Bools:
        """Which points are instants."""
        return np.asarray(self.schedule.steps[self.rows] == 0)

    @cached_property
    def solution(self) -> Solution:
        """The moments still to come from each row."""

        def shared(table: DrawTable, ages: Floats, order: int) -> Floats:
            return self._shared(table, moments_at(table, ages, order))

        return Solution.given(self.schedule, *Intervals(self.schedule, 3, shared).rewards())

    def _shared(self, table: DrawTable, moments: Floats) -> Floats:
        return moments * np.where(np.arange(moments.shape[-1]), self.shares.get(id(table), 1), 1)

    def _total(self, streams: Floats, discounted: bool = True) -> Floats:
        """`[point, ...]` from `[stream, row, ...]`."""
        schedule = self.schedule
        faded = np.ones((len(streams), len(self.rows)))
        if discounted and schedule.elapsed is not None:
            faded = np.exp(-np.outer(schedule.forces, schedule.elapsed[self.rows]))
        return np.asarray(np.einsum("sp,sp...->p...", faded, streams[:, self.rows]))

    def flow(self, m: int, discounted: bool = True) -> Floats:
        """What a unit of time earns, as `[point, from]`."""
        return self._total(self.schedule.flow[m], discounted)

    def sums(self, m: int, discounted: bool = True) -> Floats:
        """The mean, variance and third moment `[3, point, from, to]` of what a transition pays."""
        schedule = self.schedule
        out = np.zeros((3, len(self.rows), *schedule.rates.shape[1:]))
        out[0] = self._total(schedule.sums[m], discounted)
        for draw in schedule.draws:
            if draw.weight[m].any():
                if id(draw.table) not in self._values:
                    found = moments_at(draw.table, schedule.ages[self.rows], 3)
                    self._values[id(draw.table)] = found
                values = self._shared(draw.table, self._values[id(draw.table)])
                at = np.arange(len(self.rows))[:, None, None] % len(values)
                weight = self._total(draw.weight[m], discounted)
                for k in (1, 2, 3):
                    out[k - 1] += weight**k * values[at, draw.row[self.rows], k]
        return out

    def slopes(self, m: int, adjoints: Floats) -> Slopes:
        """For direct derivatives `adjoints[row, from, statistic, 3]` to measure m's moments."""
        schedule, rows, instant = self.schedule, self.rows, self.instant
        adjoints = adjoints.copy()
        reverse(self.solution, m, adjoints)
        d, square, cube, variance = self._outcomes(m)
        to_mean, second, third = (adjoints[rows].T.swapaxes(2, 3) * self.weight[:, None])[..., None]
        first = to_mean - 3 * variance[..., None] * third
        moved = first * d + second * square + third * cube
        moved[:, ~instant] -= np.diagonal(moved[:, ~instant], axis1=2, axis2=3)[..., None]
        to_sums = np.empty((3, *moved.shape))
        to_sums[0] = first + 2 * second * d + 3 * third * square
        to_sums[1], to_sums[2] = second + 3 * third * d, third
        to_sums *= schedule.rates[rows]

        pieces = pieces_of(schedule)[rows[~instant]]
        to_rates = summed(moved[:, ~instant], pieces, len(schedule.model.pieces.ages))
        at_end = moved[:, instant & schedule.final[rows]].sum(axis=1)
        for draw in schedule.draws:
            if follows_rates(draw) and draw.weight[m].any():
                lost = self._through_life(draw, m, to_sums)
                to_rates, at_end = to_rates + lost.rates, at_end + lost.at_end
        return Slopes(to_rates, at_end, to_sums, to_mean[..., 0] * ~instant[:, None])

    def _outcomes(self, m: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Three moments `[point, from, to]` of all that follows a transition, and c2 before it.

        They are about the mean that was to come before the transition.
        """
        schedule, rows = self.schedule, self.rows
        moments = self.solution.moments[m].copy()
        moments[..., 1] -= schedule.initial[m]
        now, later = moments[rows], np.zeros((len(rows), schedule.rates.shape[2], 4))
        goes_on = ~(self.instant & schedule.final[rows])
        later[goes_on, : now.shape[1]] = moments[(rows + self.instant)[goes_on]]
        paid = self.sums(m)
        d = paid[0] + later[:, None, :, 1] - now[..., 1:2]
        d[np.abs(d) <= ROUND_OFF * (np.abs(paid[0]) + np.abs(now[..., 1:2]))] = 0
        w, c3 = paid[1] + later[:, None, :, 2], paid[2] + later[:, None, :, 3]
        return d, d * d + w, d * (d * d + 3 * w) + c3, now[..., 2]

    def _through_life(self, draw: Draw, m: int, to_sums: Floats) -> Slopes:
        """The derivatives through lost lives, which are a cohort that starts at the points."""
        assert isinstance(draw.table, LostLife)
        ages = self.schedule.ages[self.rows]
        if id(draw.table) not in self._lives:
            self._lives[id(draw.table)] = Points.of(draw.table.schedule.cut(ages))
        life = self._lives[id(draw.table)]
        weight = self._total(draw.weight[m])
        point, _, _ = cells = np.nonzero(weight)
        parts = [to_sums[k][:, *cells] * weight[cells] ** (k + 1) for k in range(3)]
        adjoints = np.zeros((*life.schedule.start.shape, to_sums.shape[1], 3))
        place = life.schedule.row_at(ages)[point], draw.row[self.rows][cells]
        np.add.at(adjoints, place, np.transpose(parts) * self.shares.get(id(draw.table), 1))
        return life.slopes(0, adjoints)
