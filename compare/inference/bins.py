"""An exact distribution pooled into bins that are full enough for a chi-squared test."""

from dataclasses import dataclass

import numpy as np

from ...analytic.numerics.forward import Points
from ...model.support.types import Floats, Ints

LEAST_EXPECTED = 25
_MOST_BINS = 400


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
