"""The simulated distribution of one measure."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.result import Result
from ...model.support import checks
from ...model.support.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Frequencies(Result):
    """How many simulated people have each of the sorted `values`.

    The statistics are those of `analytic.Distribution`, for these people.
    """

    measure: str
    values: Floats
    counts: Floats

    @property
    def probabilities(self) -> Floats:
        return self.counts / max(self.counts.sum(), 1)

    def _average(self, values: Floats) -> float:
        return float(np.average(values, weights=self.counts)) if len(values) else math.nan

    @property
    def mean(self) -> float:
        return self._average(self.values)

    @property
    def variance(self) -> float:
        return self._average(np.square(self.values - self.mean))

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @property
    def cv(self) -> float:
        return self.sd / self.mean if self.mean else math.nan

    @property
    def skewness(self) -> float:
        spread = len(self.values) > 1
        return self._average(((self.values - self.mean) / self.sd) ** 3) if spread else math.nan

    @property
    def mean_absolute_deviation(self) -> float:
        return self._average(np.abs(self.values - self.mean))

    @property
    def gini(self) -> float:
        if not self.mean > 0 or self.values[0] < 0:
            return math.nan
        rank = self.probabilities.cumsum() - self.probabilities / 2
        return self._average(self.values * (2 * rank - 1)) / self.mean

    @property
    def theil(self) -> float:
        if not self.mean > 0 or self.values[0] < 0:
            return math.nan
        some = self.values > 0
        relative = self.values[some] / self.mean
        return float((self.probabilities[some] * relative * np.log(relative)).sum())

    def quantile(self, q: float) -> float:
        """The smallest value that a share `q` of these people do not exceed."""
        wanted = checks.number("q", q, 0, 1) * self.counts.sum() * (1 - 1e-15)
        reached = self.values[self.counts.cumsum() >= wanted]
        return float(reached[0]) if len(reached) else math.nan

    def fold_difference(self, k: float = 2) -> float:
        """The chance that one of two of these people has at least k times as much as the other."""
        k = checks.number("k", k, math.nextafter(1, 2))
        if not len(self.values) or self.values[0] < 0:
            return math.nan
        at_least = np.append(self.probabilities[::-1].cumsum()[::-1], 0)
        needed = np.maximum(self.values * k * (1 - 1e-12), np.finfo(float).tiny)
        return 2 * self._average(at_least[np.searchsorted(self.values, needed)])

    def to_frame(self) -> pd.DataFrame:
        """Columns: value, probability."""
        return pd.DataFrame({"value": self.values, "probability": self.probabilities})

    def _title(self) -> str:
        return f"Simulated distribution of {self.measure}, in {self.counts.sum():,.0f} lives"
