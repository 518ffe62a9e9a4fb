"""Every way in which one step can change some measures, with its probability."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays.schedule import Schedule
from ...model.rewards.algebra import Draw
from ...model.support.errors import InputError, quoted
from ...model.support.limits import require_memory
from ...model.support.types import Floats, Ints
from ...model.values.tables import Finite, Levels, Lifetime, Parametric

if TYPE_CHECKING:
    from .forward import Pass

# The mass cut from each tail of an unbounded law.
_TAIL = 1e-17
_LOST_TAIL = 1e-16

ASK_FOR_GRID = (
    "Give a grid (--grid) to round each step's value to; the result states the error that this "
    "can cause. Moments need no grid."
)


@dataclass(frozen=True)
class Increments:
    """Outcomes of a step, in order of row. `error[measure, row]` bounds the rounding in each."""

    row: Ints
    origin: Ints
    target: Ints
    probability: Floats
    values: Floats  # [measure, outcome]
    error: Floats


def merge(values: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Sort the points `values[measure, point]`, and pool those that differ only by round-off."""
    ranks = np.zeros(values.shape[1], dtype=np.int64)
    for row in values:
        order = np.argsort(row, kind="stable")
        ordered = row[order]
        apart = np.diff(ordered) > 1e-13 * np.abs(ordered).max()
        rank = np.empty_like(ranks)
        rank[order] = np.concatenate([[0], np.cumsum(apart)])
        ranks = ranks * (rank.max() + 1) + rank
    _, first, which = np.unique(ranks, return_index=True, return_inverse=True)
    return values[:, first], np.asarray(np.bincount(which, chances), dtype=np.float64)


def increments(schedule: Schedule, grid: float | None) -> Increments:
    """List the outcomes, rounded to `grid` if there is one."""
    possible = schedule.P.ravel().nonzero()[0]
    row, origin, target = np.unravel_index(possible, schedule.P.shape)
    chance = schedule.P.take(possible)
    values = schedule.fixed.reshape(len(schedule.names), -1).take(possible, axis=1)
    slack = np.zeros(values.shape)
    if schedule.draws:
        if schedule.known_orders().min() <= 4:
            raise InputError(
                f"There is no exact distribution of {quoted(schedule.names)}: some values are "
                "known only by their moments. Give them a distribution, or use analytic.moments."
            )
        outcomes = []
        tables = [_Table(draw, grid, schedule.names) for draw in schedule.draws]
        for k, cell in enumerate(zip(row.tolist(), origin.tolist(), target.tolist(), strict=True)):
            points, weights = values[:, k : k + 1], chance[k : k + 1]
            for table in tables:
                if table.draw.row[cell] >= 0:
                    paid, odds, rounding = table.outcomes(cell)
                    require_memory(
                        100.0 * len(odds) * len(weights), "This distribution", "Use a coarser grid."
                    )
                    points = (points[:, :, None] + paid[:, None]).reshape(len(points), -1)
                    points, weights = merge(points, np.outer(weights, odds).ravel())
                    slack[:, k] += rounding
            outcomes.append((points, weights))
        which = np.repeat(np.arange(len(row)), [len(weights) for _, weights in outcomes])
        row, origin, target, slack = row[which], origin[which], target[which], slack[:, which]
        values = np.concatenate([points for points, _ in outcomes], axis=1)
        chance = np.concatenate([weights for _, weights in outcomes])
    error = np.zeros((len(values), len(schedule.P)))
    if grid is not None:
        rounded = np.rint(values / grid) * grid
        np.maximum.at(error, (slice(None), row), slack + np.abs(rounded - values))  # type: ignore[arg-type]
        values = rounded
    return Increments(row, origin, target, chance, values, error)


class _Table:
    """The outcomes of a draw."""

    def __init__(self, draw: Draw, grid: float | None, names: tuple[str, ...]) -> None:
        self.draw, self._grid, self._names = draw, grid, names
        self._lifetimes: dict[int, tuple[Floats, Floats, float]] = {}

    def outcomes(self, cell: tuple[int, int, int]) -> tuple[Floats, Floats, Floats]:
        """Payments `[measure, k]` on a move, their chances, and their rounding `[measure]`."""
        law, row = self.draw.table, int(self.draw.row[cell])
        weight = self.draw.weight[(slice(None), slice(None), *cell)]
        width = 0.0
        if not weight.any():
            paid, odds = weight[:, :1], np.ones(1)
        elif isinstance(law, Levels):
            paid, odds = weight, law.probabilities[row]
        else:
            if isinstance(law, Finite):
                points, odds = law.values[row], law.probabilities[row]
            elif isinstance(law, Lifetime):
                points, odds, width = self._lifetime(int(law.node[row]))
            else:
                points, odds, width = self._parametric(law, row, float(np.abs(weight).max()))
            paid = weight * points
        chance = self.draw.chance[cell]
        paid = np.concatenate([paid, np.zeros((len(paid), 1))], axis=1)
        odds = np.append(odds * chance, 1 - chance)
        return paid[:, odds > 0], odds[odds > 0], np.abs(weight[:, 0]) * width / 2

    @cached_property
    def _lost_lives(self) -> "Pass":
        from .forward import Pass

        law = self.draw.table
        assert isinstance(law, Lifetime)
        start = np.zeros_like(law.schedule.start)
        start.flat[law.node] = 1
        schedule = replace(law.schedule, start=start)
        try:
            return Pass(schedule, None, _LOST_TAIL)
        except InputError:  # It has no exact distribution.
            if self._grid is None:
                raise
            return Pass(schedule, self._grid, _LOST_TAIL)

    def _lifetime(self, node: int) -> tuple[Floats, Floats, float]:
        if node not in self._lifetimes:
            points = self._lost_lives.starting_at(node).finish()
            self._lifetimes[node] = points.values[0], points.probability, 2 * points.error[0]
        return self._lifetimes[node]

    def _parametric(self, law: Parametric, row: int, weight: float) -> tuple[Floats, Floats, float]:
        """Points, their chances, and the width of the interval that each stands for."""
        from scipy import stats

        mean, sd = float(law.mean[row]), float(law.sd[row])
        if sd == 0:
            return np.array([mean]), np.ones(1), 0.0
        if law.family == "poisson":
            points = np.arange(max(0, np.floor(mean - 9 * sd)), mean + 9 * sd + 30)
            odds = stats.poisson.pmf(points, mean)
            return points[odds > _TAIL], odds[odds > _TAIL], 0.0
        if self._grid is None:
            raise InputError(
                f"{quoted(self._names)} has {law.family} values, which lie on no lattice.\n"
                + ASK_FOR_GRID
            )
        width = self._grid / weight
        shape = (mean / sd) ** 2
        curve = (
            stats.norm(mean, sd) if law.family == "normal" else stats.gamma(shape, 0, mean / shape)
        )
        low, high = np.rint(curve.ppf(1e-15) / width), np.rint(curve.isf(1e-15) / width)
        require_memory(1000 * (high - low), "This distribution", "Use a coarser grid.")
        edges = np.arange(low, high + 2) - 0.5
        return (edges[:-1] + 0.5) * width, np.diff(curve.cdf(edges * width)), width
