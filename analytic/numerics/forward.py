"""The exact distribution of some measures, by carrying mass forward over age.

The totals so far, in whole ticks of each measure's lattice, are flattened into one key. All keys
that can be reached at an age differ by multiples of one stride, so mass is kept only at those.
When h + u is fixed by age, that leaves one index and not two.

What is earned in a last step need not lie on the lattice, as with a life table's ax or years of
life lost. Each such amount gets a layer of its own in the table of finished lives.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ...model.arrays.lattice import spacing
from ...model.arrays.schedule import Lifetime, Schedule
from ...model.support.errors import InputError
from ...model.support.limits import MAX_AGES, require_memory
from ...model.support.types import Floats, Ints
from .increments import ASK_FOR_GRID, Discretised, increments, merge
from .tiered import Tiered, slices

_MOST_WORK = 1e12
_QUICK_POINTS, _QUICK_WORK = 2e7, 5e9
_LOST_TAIL = 1e-16


class _Flows(NamedTuple):
    """Each outcome of each row's step."""

    first: Ints  # [row + 1]: where each row's outcomes begin
    origin: Ints
    target: Ints  # Negative for an outcome that ends the life.
    probability: Floats
    shift: Ints  # In strides for survivors; otherwise in keys, with the layer's offset.


class _Run(NamedTuple):
    """The steps of those who start together, and where their mass can lie."""

    rows: Ints  # [step]
    base: Ints  # [step + 1]: the key of index 0
    used: Ints  # [step + 1]: how many indices can hold mass
    stride: int


@Tiered
def _carry(flows: _Flows, run: _Run, mass: Floats, done: Floats, low: int, high: int) -> None:
    """Move `mass[2, state, index]`, for even and odd steps, through steps `low` to `high`."""
    (first, origin, target, probability, shift), (rows, base, used, stride) = flows, run
    for t in range(low, high):
        now, later = mass[t % 2], mass[1 - t % 2]
        later[:, : used[t + 1]] = 0.0
        for k in range(first[rows[t]], first[rows[t] + 1]):
            source, p = now[origin[k], : used[t]], probability[k]
            if target[k] >= 0:
                sink = later[target[k], shift[k] : shift[k] + used[t]]
                for x in range(len(source)):
                    sink[x] += p * source[x]
            else:
                at = base[t] + shift[k]
                for x in range(len(source)):
                    if source[x] > 0.0:
                        done[at + x * stride] += p * source[x]


@dataclass(frozen=True)
class Points:
    """A distribution on the sorted points `values[measure, point]`."""

    values: Floats
    probability: Floats
    omitted: float  # The mass still alive where an open last age was left.
    error: Floats  # [measure]: the most that rounding to a grid can have moved a life.
    # In continuous time, a point of a measure whose `grid` is not 0 stands for a cell of its
    # density, but for the share `atoms[measure, point]` of its mass. `error` is then that of a
    # quantile, as estimated from the same distribution on a grid twice as coarse.
    grid: Floats | None = None
    atoms: Floats | None = None
    coarser: "Points | None" = None
    # For a mixture: each population's share, and in a further row for each measure its mean.
    populations: Floats | None = None


@Tiered
def _bound(steps: Floats, first: Ints, rows: Ints, box: Floats) -> None:
    """Widen `box[measure]`, the least and greatest total, to hold any life through `rows`."""
    for m in range(len(steps)):
        low = high = 0.0
        for r in rows:
            least = most = 0.0
            for k in range(first[r], first[r + 1]):
                least, most = min(least, steps[m, k]), max(most, steps[m, k])
            low, high = low + least, high + most
        box[m, 0], box[m, 1] = min(box[m, 0], low), max(box[m, 1], high)


@Tiered
def _compress(first: Ints, target: Ints, shift: Ints, by_row: Ints, stride: Ints) -> None:
    """Turn survivors' keys in `shift` into strides above their row's least key.

    `by_row` gets that least key, and the most strides above it.
    """
    for r in range(len(first) - 1):
        found = False
        for k in range(first[r], first[r + 1]):
            if target[k] >= 0:
                by_row[0, r], found = min(by_row[0, r], shift[k]) if found else shift[k], True
        for k in range(first[r], first[r + 1]):
            if target[k] >= 0:
                shift[k] -= by_row[0, r]
                stride[0] = math.gcd(stride[0], shift[k])
    stride[0] = max(stride[0], 1)
    for r in range(len(first) - 1):
        for k in range(first[r], first[r + 1]):
            if target[k] >= 0:
                shift[k] //= stride[0]
                by_row[1, r] = max(by_row[1, r], shift[k])


def _ticks(schedule: Schedule, values: Floats, grid: float | None) -> Floats:
    """The spacing `[measure, 1]` of what survivors earn."""
    ticks = [grid or spacing(earned) for earned in values]
    if None in ticks:
        raise InputError(
            f"The values of {schedule.names[ticks.index(None)]!r} are not multiples of a common "
            "unit, as happens with discounting or arbitrary weights.\n" + ASK_FOR_GRID
        )
    return np.array(ticks, dtype=np.float64)[:, None]


class Pass:
    """The forward pass of a cohort's schedule, set up and checked for size."""

    def __init__(self, schedule: Schedule, grid: float | None, tail: float) -> None:
        self.schedule = schedule
        self._outcomes = outcomes = increments(schedule, grid, _lost_lives)
        self._first = outcomes.row.searchsorted(np.arange(len(schedule.P) + 1))
        alive = (outcomes.target < schedule.P.shape[1]) & ~schedule.final[outcomes.row]
        self._target = np.where(alive, outcomes.target, -1)
        starts = dict.fromkeys(schedule.start.nonzero()[0].tolist())
        self._runs = [_run(schedule, row, tail) for row in starts]
        self._tick = _ticks(schedule, outcomes.values * alive, grid)

        exact = outcomes.values / self._tick
        steps, size = np.rint(exact), np.abs(exact)
        reach = 4 * (size * alive).max(axis=1, keepdims=True)
        apart = ((np.abs(exact - steps) > 1e-12 * size) | (size > reach)).any(axis=0)
        layer, self._offsets = np.zeros(len(apart), dtype=np.int64), np.zeros((len(steps), 1))
        if apart.any():
            extra, layer[apart] = np.unique(outcomes.values[:, apart], axis=1, return_inverse=True)
            self._offsets = np.concatenate([self._offsets, extra], axis=1)
            layer[apart] += 1
            steps[:, apart] = 0

        box = np.zeros((len(steps), 2))
        for rows, _ in self._runs:
            _bound(steps.size / 4, np.ascontiguousarray(steps), self._first, rows, box)
        self._low, self._shape = box[:, :1], [int(high - low) + 1 for low, high in box.tolist()]
        self._box = math.prod(self._shape)
        self._require(8.0 * self._box * self._offsets.shape[1])
        place = np.array([math.prod(self._shape[m + 1 :]) for m in range(len(steps))], dtype=float)
        self._zero = -int(place @ box[:, 0])
        self._shift = (place @ steps).astype(np.int64) + layer * self._box
        by_row, stride = np.zeros((2, len(schedule.P)), dtype=np.int64), np.zeros(1, dtype=np.int64)
        _compress(len(layer) / 2, self._first, self._target, self._shift, by_row, stride)
        self._by_row, self._stride = by_row, int(stride[0])

    def starting_at(self, node: int) -> "Pass":
        """The pass for people who all start at `node` (row x phases + phase), a starting one."""
        start = np.zeros_like(self.schedule.start)
        start.flat[node] = 1
        other = copy.copy(self)
        other.schedule = replace(self.schedule, start=start)
        other._runs = [run for run in self._runs if run[0][0] == node // start.shape[1]]
        return other

    @property
    def is_quick(self) -> bool:
        """Whether it takes only seconds and modest memory, and so may be run unasked."""
        work = sum(self._extent(rows)[2] for rows, _ in self._runs)
        return self._box * self._offsets.shape[1] <= _QUICK_POINTS and work <= _QUICK_WORK

    def _extent(self, rows: Ints) -> tuple[Ints, Ints, float]:
        """By step, the key of index 0 and the number of indices in use; and the work in all."""
        extent = np.empty((2, len(rows) + 1), dtype=np.int64)
        extent[:, 0], extent[:, 1:] = (self._zero, 1), self._by_row.take(rows, axis=1)
        base, used = extent.cumsum(axis=1)
        return base, used, float(used.sum()) * len(self._shift) / (len(self._first) - 1)

    def _require(self, size: float) -> None:
        if size < 1e6:
            return
        require_memory(
            size,
            f"The distribution of {' and '.join(map(repr, self.schedule.names))}, on "
            f"{' x '.join(f'{n:,}' for n in self._shape)} points,",
            "Round values to a coarser grid (grid=, --grid), use longer steps, or simulate.",
        )

    def _advance(self, rows: Ints, done: Floats, singly: bool) -> Iterator[tuple[int, int, Floats]]:
        """Run from `rows[0]`. Yields, before each range of steps, its first step, base and mass."""
        outcomes, living = self._outcomes, self.schedule.P.shape[1]
        base, used, work = self._extent(rows)
        self._require(16.0 * living * used[-1] + done.nbytes)
        if work > _MOST_WORK:
            raise InputError(
                f"This distribution would take about {work:.0e} operations, which is hours.\n"
                "Round values to a coarser grid (grid=, --grid), use longer steps, or simulate."
            )
        mass = np.zeros((2, living, used[-1]))
        mass[0, :, 0] = self.schedule.start[rows[0]]
        flows = _Flows(
            self._first, outcomes.origin.copy(), self._target, outcomes.probability, self._shift
        )
        run = _Run(rows, base, used, self._stride)
        ranges = ((t, t + 1) for t in range(len(rows))) if singly else slices(len(rows), work)
        for low, high in ranges:
            yield low, int(base[low]), mass[low % 2, :, : used[low]]
            _carry(work * (high - low) / len(rows) / 8, flows, run, mass, done, low, high)

    def _values(self, keys: Ints) -> Floats:
        values = np.empty((len(self._shape), len(keys)))
        for m in range(len(values) - 1, 0, -1):
            above = keys // self._shape[m]
            values[m], keys = keys - above * self._shape[m], above
        values[0] = keys
        values += self._low
        values *= self._tick
        return values

    def finish(self) -> Points:
        """The distribution over whole lives."""
        done = np.zeros(self._box * self._offsets.shape[1])
        for rows, _ in self._runs:
            for _ in self._advance(rows, done, singly=False):
                pass
        keys = (done > 0).nonzero()[0]
        probabilities = done[keys]
        if self._offsets.shape[1] == 1:
            values = self._values(keys)
        else:
            layer, keys = np.divmod(keys, self._box)
            values, probabilities = merge(
                self._values(keys) + self._offsets[:, layer], probabilities
            )
        errors = (self._outcomes.error.take(rows, axis=1).sum(axis=1) for rows, _ in self._runs)
        error = reduce(np.maximum, errors)
        return Points(values, probabilities, sum(left for _, left in self._runs), error)

    def survivors(self) -> Iterator[tuple[float, float, Ints, Floats, Floats]]:
        """At each step's beginning: age, step length, and the phases, totals and masses alive."""
        schedule = self.schedule
        done = np.zeros(self._box * self._offsets.shape[1])
        for rows, _ in self._runs:
            for t, base, mass in self._advance(rows, done, singly=True):
                step = schedule.model.steps[schedule.source[rows[t]]]
                age = schedule.ages[rows[t]] + step * (rows[0] + t - rows[t])
                phase, index = np.nonzero(mass)
                yield (
                    age,
                    step,
                    phase,
                    self._values(base + index * self._stride),
                    mass[phase, index],
                )


def _lost_lives(table: Lifetime, grid: float | None) -> Callable[[int], Discretised]:
    """The distribution of a lost life's reward, for each row of `table`."""
    start = np.zeros_like(table.schedule.start)
    start.flat[table.node] = 1
    schedule = replace(table.schedule, start=start)
    try:
        whole = Pass(schedule, None, _LOST_TAIL)
    except InputError:  # It has no exact distribution.
        if grid is None:
            raise
        whole = Pass(schedule, grid, _LOST_TAIL)

    @cache
    def from_node(node: int) -> Discretised:
        points = whole.starting_at(node).finish()
        return points.values[0], points.probability, 2 * points.error[0]

    return lambda row: from_node(int(table.node[row]))


def _run(schedule: Schedule, first: int, tail: float) -> tuple[Ints, float]:
    """The rows that those who start in row `first` go through, and the mass left after them."""
    if not schedule.open:
        return np.arange(first, first + schedule.final[first:].argmax() + 1), 0.0
    alive, last, count = schedule.start[first], len(schedule.P) - 1, 0
    while alive.sum() > tail * schedule.start[first].sum():
        alive = alive @ schedule.P[min(first + count, last), :, : len(alive)]
        count += 1
        if count > MAX_AGES:
            raise InputError(
                f"More than {tail:g} of the cohort is still alive after {MAX_AGES:,} steps of the "
                "open last age. Raise tail, use longer steps, or give the rewards a horizon."
            )
    return np.minimum(first + np.arange(count), last), float(alive.sum())
