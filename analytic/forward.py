"""The exact distribution of some measures, by carrying mass forward over age.

The totals so far, in whole ticks of each measure's lattice, are flattened into one key. All keys
that can be reached at an age differ by multiples of one stride, so mass is kept only at those.
When h + u is fixed by age, that leaves one index and not two.

What is earned in a last step need not lie on the lattice, as with a life table's ax or years of
life lost. Each such amount gets a layer of its own in the table of finished lives.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.errors import InputError
from ..model.lattice import spacing
from ..model.limits import MAX_AGES, require_memory
from ..model.schedule import Schedule
from .increments import ASK_FOR_GRID, increments, merge
from .tiered import Tiered, slices

_MOST_WORK = 1e12


@Tiered
def _carry(
    rows: Ints,  # [step]
    first: Ints,  # [row + 1]: where each row's outcomes begin
    origin: Ints,
    target: Ints,  # Negative for an outcome that ends the life.
    probability: Floats,
    shift: Ints,  # In strides for survivors; otherwise in keys, with the layer's offset.
    base: Ints,  # [step + 1]: the key of index 0
    used: Ints,  # [step + 1]: how many indices can hold mass
    stride: int,
    mass: Floats,  # [2, state, index], for even and odd steps
    done: Floats,
    low: int,
    high: int,
) -> None:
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


class Pass:
    """The forward pass of a cohort's schedule, set up and checked for size."""

    def __init__(self, schedule: Schedule, grid: float | None, tail: float) -> None:
        self._schedule = schedule
        self._moves = moves = increments(schedule, grid)
        self._first = np.searchsorted(moves.row, np.arange(len(schedule.P) + 1))
        alive = (moves.target < schedule.P.shape[1]) & ~schedule.final[moves.row]
        self._target = np.where(alive, moves.target, -1)
        self._runs = [_run(schedule, int(r), tail) for r in np.flatnonzero(schedule.start.any(1))]

        ticks = [grid or spacing(values[alive]) for values in moves.values]
        for name, tick in zip(schedule.names, ticks, strict=True):
            if tick is None:
                raise InputError(
                    f"The values of {name!r} lie on no lattice, as happens with discounting or "
                    "arbitrary weights.\n" + ASK_FOR_GRID
                )
        self._tick = np.array(ticks, dtype=np.float64)[:, None]
        exact = moves.values / self._tick
        steps = np.rint(exact)
        reach = np.abs(steps[:, alive]).max(axis=1, initial=0)[:, None]
        near = (
            (np.abs(exact - steps) <= 1e-12 * np.abs(exact)) & (np.abs(steps) <= 4 * reach)
        ).all(0)
        layer = np.zeros(len(near), dtype=np.int64)
        self._offsets = np.zeros((len(steps), 1))
        if not near.all():
            extra, layer[~near] = np.unique(moves.values[:, ~near], axis=1, return_inverse=True)
            self._offsets = np.concatenate([self._offsets, extra], axis=1)
            layer[~near] += 1
            steps[:, ~near] = 0

        # The box of totals that any life can reach.
        least = np.minimum(np.minimum.reduceat(steps, self._first[:-1], axis=1), 0)
        most = np.maximum(np.maximum.reduceat(steps, self._first[:-1], axis=1), 0)
        self._low = np.min([least[:, rows].sum(axis=1) for rows, _ in self._runs], axis=0)
        high = np.max([most[:, rows].sum(axis=1) for rows, _ in self._runs], axis=0)
        self._shape = tuple(int(size) for size in high - self._low + 1)
        self._box = math.prod(self._shape)
        self._require(8.0 * self._box * self._offsets.shape[1])
        place = np.array([math.prod(self._shape[m + 1 :]) for m in range(len(steps))])
        keys = place @ steps.astype(np.int64)
        self._zero = -int(place @ self._low.astype(np.int64))

        floor = np.minimum.reduceat(np.where(alive, keys, self._box), self._first[:-1])
        self._floor = np.where(floor == self._box, 0, floor)
        above = np.where(alive, keys - self._floor[moves.row], 0)
        self._stride = int(np.gcd.reduce(above)) or 1
        above //= self._stride
        self._growth = np.maximum.reduceat(above, self._first[:-1])
        self._shift = np.where(alive, above, keys + layer * self._box)

    @property
    def cost(self) -> tuple[float, float]:
        """The points in the table of finished lives, and roughly the operations to fill it."""
        outcomes = np.diff(self._first)
        work = sum(float(self._growth[rows].cumsum() @ outcomes[rows]) for rows, _ in self._runs)
        return float(self._box * self._offsets.shape[1]), work

    def _require(self, size: float) -> None:
        require_memory(
            size,
            f"The distribution of {' and '.join(map(repr, self._schedule.names))}, on "
            f"{' x '.join(f'{n:,}' for n in self._shape)} points,",
            "Round values to a coarser grid (grid=, --grid), use longer steps, or simulate.",
        )

    def _advance(self, rows: Ints, done: Floats, singly: bool) -> Iterator[tuple[int, int, Floats]]:
        """Run from `rows[0]`. Yields, before each range of steps, its first step, base and mass."""
        moves, living = self._moves, self._schedule.P.shape[1]
        base = self._zero + np.concatenate([[0], np.cumsum(self._floor[rows])])
        used = 1 + np.concatenate([[0], np.cumsum(self._growth[rows])])
        work = float(used[:-1] @ np.diff(self._first)[rows])
        self._require(16.0 * living * used[-1] + done.nbytes)
        if work > _MOST_WORK:
            raise InputError(
                f"This distribution would take about {work:.0e} operations, which is hours.\n"
                "Round values to a coarser grid (grid=, --grid), use longer steps, or simulate."
            )
        mass = np.zeros((2, living, used[-1]))
        mass[0, :, 0] = self._schedule.start[rows[0]]
        ranges = ((t, t + 1) for t in range(len(rows))) if singly else slices(len(rows), work)
        for low, high in ranges:
            yield low, int(base[low]), mass[low % 2, :, : used[low]]
            _carry(
                work * (high - low) / len(rows) / 8, rows, self._first, moves.origin.copy(),
                self._target, moves.probability, self._shift, base, used, self._stride, mass, done,
                low, high,
            )  # fmt: skip

    def _values(self, keys: Ints) -> Floats:
        values = np.empty((len(self._shape), len(keys)))
        for m in range(len(values) - 1, 0, -1):
            above = keys // self._shape[m]
            values[m], keys = keys - above * self._shape[m], above
        values[0] = keys
        values += self._low[:, None]
        values *= self._tick
        return values

    def finish(self) -> Points:
        """The distribution over whole lives."""
        done = np.zeros(self._box * self._offsets.shape[1])
        for rows, _ in self._runs:
            for _ in self._advance(rows, done, singly=False):
                pass
        keys = np.flatnonzero(done > 0)
        chances = done[keys]
        if self._offsets.shape[1] == 1:
            values = self._values(keys)
        else:
            layer, keys = np.divmod(keys, self._box)
            values, chances = merge(self._values(keys) + self._offsets[:, layer], chances)
        error = np.max([self._moves.error[:, rows].sum(axis=1) for rows, _ in self._runs], axis=0)
        return Points(values, chances, sum(left for _, left in self._runs), error)

    def survivors(self) -> Iterator[tuple[float, float, Ints, Floats, Floats]]:
        """At each step's beginning: age, step length, and the phases, totals and masses alive."""
        schedule = self._schedule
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
