"""The distributions of a cohort's measures: by value in steps, and in bins in continuous time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.support.errors import InputError
from ...model.support.types import Floats
from ..bins import BinCounts, Binned, Scale, binned
from ..plan import Batch
from ..sums import MOST_POINTS, OutcomeCounts, distinct, weights


@dataclass(frozen=True)
class ByValue:
    """Counts the different values of `mix @ measures`, for one or two rows of a `mix`."""

    over_lives: Callable[[Callable[[Batch], Any]], Iterable[Any]]

    def joint(self, mix: Floats) -> tuple[Batch, list[float]]:
        """How many people have each value or pair, and the width of each row's bins."""
        table = OutcomeCounts()
        for part in self.over_lives(lambda b: distinct(mix @ b.values, weights(b))):
            table.add(part)
            if table.given_up:
                break
        counted = table.whole()
        if counted is None:
            raise InputError(
                f"These lives take more than {MOST_POINTS:,} different values, too many to "
                "count. Use microsim.lives, and bin them."
            )
        return counted, [0.0] * len(mix)

    def conditional(self, mix: Floats, given: float) -> tuple[Batch, float, tuple[float, float]]:
        """The second row where the first is `given`; its bins' width; and the first row's range."""
        counted, _ = self.joint(mix)
        here = np.isclose(counted.values[0], given, 1e-9, 1e-9)
        return Batch(counted.values[1:, here], weights(counted)[here]), 0.0, (given, given)

    def means(self, mix: Floats) -> tuple[Floats, Floats]:
        """The values of the first row, and the mean of the second at each."""
        counted, _ = self.joint(mix)
        people = distinct(counted.values[:1], weights(counted))
        sums = distinct(counted.values[:1], weights(counted) * counted.values[1])
        return people.values[0], weights(sums) / weights(people)


@dataclass(frozen=True)
class InBins(ByValue):
    """The same for values that hardly ever repeat. Bins follow the measures' `covariance`."""

    covariance: Floats

    def _scale(self, row: Floats, fine: bool) -> Scale:
        used = np.flatnonzero(row)
        variance = row[used] @ self.covariance[np.ix_(used, used)] @ row[used]
        return Scale.of(float(np.sqrt(np.abs(variance))), fine)

    def _binned(self, mix: Floats, *scales: Scale) -> Binned:
        return BinCounts(self.over_lives(lambda b: binned(mix @ b.values, *scales))).whole()

    def joint(self, mix: Floats) -> tuple[Batch, list[float]]:
        scales = [self._scale(row, len(mix) == 1) for row in mix]
        found = self._binned(mix, *scales)
        widths = [s.widest(row) for s, row in zip(scales, found.values, strict=True)]
        return Batch(found.values, found.counts), widths

    def conditional(self, mix: Floats, given: float) -> tuple[Batch, float, tuple[float, float]]:
        """Those with exactly that value if there are any, or else those in a bin's width of it."""
        scale = self._scale(mix[1], True)
        half = self._scale(mix[0], False).widest(np.array([given])) / 2

        def near(batch: Batch) -> tuple[Binned, Binned]:
            first, second = mix @ batch.values
            same = np.isclose(first, given, 1e-12, 0)
            # Having none of a measure is not like having a little.
            close = (np.abs(first - given) <= half) & (first != 0)
            return binned(second[None, same], scale), binned(second[None, close], scale)

        same, close = BinCounts(), BinCounts()
        for parts in self.over_lives(near):
            same.add(parts[0])
            close.add(parts[1])
        found, half = (same.whole(), 0) if len(same.whole().counts) else (close.whole(), half)
        counted = Batch(found.values, found.counts)
        return counted, scale.widest(found.values[0]), (given - half, given + half)

    def means(self, mix: Floats) -> tuple[Floats, Floats]:
        first, second = self._binned(mix, self._scale(mix[0], False)).values
        return first, second
