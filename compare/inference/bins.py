"""An exact distribution pooled into bins that are full enough for a chi-squared test."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...analytic.numerics.forward import Points
from ...model.support.types import Floats, Ints

LEAST_EXPECTED = 25
_MOST_BINS = 400
_LEAST_CELLS = 4  # Of a density, in an interval.


def levels_of(values: Floats) -> Floats:
    """The different values in order, ignoring round-off."""
    ordered = np.unique(values)
    return ordered.compress(np.append(True, np.diff(ordered) > 1e-12 * np.abs(ordered).max()))


def nearest(levels: Floats, values: Floats) -> Ints:
    """For each value, the place of the nearest level."""
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, values)


def _runs(mass: Floats, least: float) -> Ints:
    """Number consecutive runs of `mass` that each hold at least `least`."""
    total, starts = mass.cumsum(), np.zeros(len(mass), dtype=np.int64)
    used = 0.0
    while (end := int(np.searchsorted(total, used + least))) < len(mass) - 1:
        used = total[end]
        if total[-1] - used < least:
            break
        starts[end + 1] = 1
    return starts.cumsum()


@dataclass(frozen=True)
class Bins:
    """The bin of each possible point, and each bin's probability."""

    measures: tuple[int, ...]
    levels: tuple[Floats, ...]
    keys: Ints  # Sorted; from each measure's place among its levels.
    bin_of: Ints
    probability: Floats
    omitted: float
    lives_needed: float  # The number of lives that would fill two bins.

    @classmethod
    def of(cls, measures: tuple[int, ...], points: Points, n: int) -> "Bins":
        """Strips of the first measure, each cut along the last, for a sample of `n`."""
        levels = tuple(levels_of(values) for values in points.values)
        places = [nearest(*both) for both in zip(levels, points.values, strict=True)]
        mass = points.probability
        rest = max(mass.sum() - mass.max(), 1e-300)
        least = max(LEAST_EXPECTED / n, rest / _MOST_BINS)
        strip = np.zeros(len(mass), dtype=np.int64)
        if len(places) == 2:
            width = max(least, (least * rest) ** 0.5)
            strip = _runs(np.asarray(np.bincount(places[0], mass), float), width)[places[0]]
        order = np.lexsort((places[0], places[-1], strip))
        bin_of, count = np.empty_like(strip), 0
        for members in np.split(order, np.bincount(strip).cumsum()[:-1]):
            bin_of[members] = count + _runs(mass[members], least)
            count = bin_of[members[-1]] + 1
        keys = np.ravel_multi_index(places, [len(level) for level in levels])
        order = np.argsort(keys)
        pooled = np.asarray(np.bincount(bin_of, mass), float)
        needed = 3 * LEAST_EXPECTED / rest
        return cls(measures, levels, keys[order], bin_of[order], pooled, points.omitted, needed)

    @property
    def varies(self) -> bool:
        """Whether lives can differ."""
        return len(self.keys) > 1

    def locate(self, values: Floats) -> Ints:
        """The bin of each column of `values[measure, k]`, or one past the last if impossible."""
        key, possible = np.zeros(values.shape[1], dtype=np.int64), True
        for m, levels in zip(self.measures, self.levels, strict=True):
            place = nearest(levels, values[m])
            slack = 1e-12 * np.abs(levels).max() + 1e-9 * np.ptp(levels)
            possible = possible & (np.abs(levels[place] - values[m]) <= slack)
            key = key * len(levels) + place
        at = np.searchsorted(self.keys, key).clip(None, len(self.keys) - 1)
        return np.where(possible & (self.keys[at] == key), self.bin_of[at], len(self.probability))


@dataclass(frozen=True)
class _Axis:
    """Classes of one measure: exactly 0, then the intervals between `edges`."""

    edges: Floats
    zero: float  # Smaller values are round-off.

    @classmethod
    def of(cls, points: Points, m: int, count: int) -> "_Axis":
        """About `count` intervals of equal mass, which end between cells and away from atoms."""
        assert points.grid is not None and points.coarser is not None
        values, grid = points.values[m], points.grid[m]
        levels, group = np.unique(values, return_inverse=True)
        below = np.bincount(group, points.probability * (values != 0)).cumsum()
        at = np.unique(below.searchsorted(below[-1] * np.arange(1, count) / count))
        at = at[at < len(levels) - 1]
        zero = 1e-12 * float(np.abs(levels).max())
        if not grid:
            return cls((levels[at] + levels[at + 1]) / 2, zero)
        # A grid may have shared an atom between neighbouring points.
        barred = [np.array([-np.inf, levels[0], 0, levels[-1], np.inf])]
        for each in (points, points.coarser):
            assert each.atoms is not None
            barred.append(each.values[m, each.atoms[m] * each.probability > 1e-12])
        atoms = np.unique(np.concatenate(barred))
        edges = [-np.inf]
        for edge in (np.rint(levels[at] / grid) + 0.5) * grid:
            after = atoms.searchsorted(edge)
            clear = min(atoms[after] - edge, edge - atoms[after - 1])
            if clear > 2 * grid and edge - edges[-1] > (_LEAST_CELLS - 0.5) * grid:
                edges.append(edge)
        return cls(np.array(edges[1:]), zero)

    def locate(self, values: Floats) -> Ints:
        return np.where(np.abs(values) <= self.zero, 0, 1 + self.edges.searchsorted(values))

    def shares(self, values: Floats, grid: float) -> list[tuple[Ints, Floats]]:
        """The two classes that the cell around each value can reach, and its share in each."""
        if not grid or not len(self.edges):
            return [(self.locate(values), np.ones(len(values)))]
        near = nearest(self.edges, values)
        above = ((values - self.edges[near]) / grid + 0.5).clip(0, 1)
        counts = values != 0
        return [((near + 1) * counts, 1 - above), ((near + 2) * counts, above)]


@dataclass(frozen=True)
class Intervals:
    """Bins for a distribution with a density, whose probabilities have a numerical error."""

    measures: tuple[int, ...]
    axes: tuple[_Axis, ...]
    bin_of: Ints  # By each measure's class.
    probability: Floats
    error: float  # The most that their error adds to chi-squared, for each life.
    grid: Floats
    lives_needed: float
    omitted: float = 0.0
    varies: bool = True

    @classmethod
    def of(cls, measures: tuple[int, ...], points: Points, n: int) -> "Intervals":
        """Rectangles of about equal mass, for a sample of `n`."""
        assert points.grid is not None and points.coarser is not None
        count = int(max(2, min(n / (2 * LEAST_EXPECTED), _MOST_BINS) ** (1 / len(measures))))
        axes = tuple(_Axis.of(points, m, count) for m in range(len(measures)))
        shape = [len(axis.edges) + 2 for axis in axes]

        def masses(of: Points) -> Floats:
            assert of.grid is not None
            table = np.zeros(np.prod(shape))
            each = (a.shares(*rest) for a, *rest in zip(axes, of.values, of.grid, strict=True))
            for corner in itertools.product(*each):
                classes, shares = zip(*corner, strict=True)
                mass = of.probability * np.prod(shares, axis=0)
                table += np.bincount(np.ravel_multi_index(classes, shape), mass, len(table))
            return table.reshape(shape) / float(table.sum())

        passes = points, points.coarser, points.coarser.coarser or points.coarser
        tables = np.array([masses(each) for each in passes])
        while True:
            mass = tables[0].ravel()
            rest = max(1 - mass.max(), 1e-15)
            # Where there is next to nobody, the error is large beside the probability.
            bin_of = _runs(mass, max(LEAST_EXPECTED / n, rest / (4 * _MOST_BINS)))
            pooled = np.asarray(np.bincount(bin_of, mass), float)
            changes = np.diff([np.bincount(bin_of, table.ravel()) for table in tables], axis=0)
            last, before = (np.asarray(changes, float) ** 2 / pooled).sum(axis=1).tolist()
            # Where the changes shrink slowly, those to come can add up to 2.5 times the last.
            error = last * (1 if before > 6 * last else 2.5**2)
            m = int(np.argmax(tables.shape[1:]))
            if n * error <= len(pooled) or len(axes[m].edges) < 2:
                break
            # So many lives would show the error, which is smaller in wider intervals.
            axes = (*axes[:m], replace(axes[m], edges=axes[m].edges[1::2]), *axes[m + 1 :])
            tables = np.add.reduceat(tables, np.r_[0, 1 : tables.shape[m + 1] : 2], axis=m + 1)
        bin_of = bin_of.reshape(tables.shape[1:])
        return cls(measures, axes, bin_of, pooled, error, points.grid, 3 * LEAST_EXPECTED / rest)

    def locate(self, values: Floats) -> Ints:
        """The bin of each column of `values[measure, k]`."""
        each = zip(self.axes, self.measures, strict=True)
        return np.asarray(self.bin_of[tuple(axis.locate(values[m]) for axis, m in each)])

    def misfit(self, rounding: Floats, n: float) -> float | None:
        """What numerical error and `rounding[measure]` can add to chi-squared, for `n` lives.

        It is None if that is too much for a test to mean anything.
        """
        own, blur = rounding[list(self.measures)], 0.0
        for axis, size in zip(self.axes, own.tolist(), strict=True):
            widths = np.diff(np.union1d(axis.edges, [0]))
            blur += 2 * size * float(np.mean(widths**-2.0)) ** 0.5 if len(widths) else 0
        misfit = float(n * (self.error**0.5 + blur) ** 2)
        return None if (own > self.grid).any() or misfit > 4 * len(self.probability) else misfit
