"""Sample statistics and their Monte Carlo standard errors, from sums of powers."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from ...model.support.types import Array, Floats, Ints


def unless_unknown(values: Floats, statistic: Array) -> Floats:
    """`values`, and NaN wherever the `statistic` that they belong to is unknown."""
    return np.where(np.isfinite(statistic), values, np.nan)


@dataclass(frozen=True)
class Estimates:
    """From the totals of `tally.PowerSums`. Standard errors are by the delta method."""

    pivot: Floats
    own: Floats
    cross: Floats
    known: Ints  # The highest order that each measure's values determine.

    @property
    def n(self) -> float:
        return float(self.own[0, 0])

    @cached_property
    def _offset(self) -> Floats:
        return self.own[:, 1] / self.n

    @cached_property
    def mean(self) -> Floats:
        return self.pivot + self._offset

    @cached_property
    def _central(self) -> Floats:
        """`[order, measure]`. A spread that is only the round-off of adding up steps is 0."""
        raw, back = self.own.T / self.n, -self._offset
        central = np.array(
            [sum(comb(k, j) * raw[j] * back ** (k - j) for j in range(k + 1)) for k in range(7)]
        )
        central[1:, central[2] <= (1e-13 * self.mean) ** 2] = 0
        return central

    def moment(self, k: int, about: Floats) -> Floats:
        """The plain mean of (value - about)^k, for k up to 6."""
        terms = [
            comb(k, j) * self._central[j] * (self.mean - about) ** (k - j) for j in range(k + 1)
        ]
        return np.where(self.known >= k, np.sum(terms, axis=0), np.nan)

    @property
    def _unbiased(self) -> float:
        return self.n / (self.n - 1) if self.n > 1 else np.nan

    @cached_property
    def table(self) -> dict[str, Floats]:
        """Each statistic by measure, then its standard error under the name plus "_se"."""
        _, _, m2, m3, m4, m5, m6 = self._central
        with np.errstate(all="ignore"):
            mean = np.where(self.mean == 0, np.nan, self.mean)
            variance = m2 * self._unbiased
            cv, skew = np.sqrt(variance) / mean, m3 / m2**1.5
            of_variance = m4 - m2**2
            of_sd = np.where(m2 > 0, of_variance / (4 * m2), 0)
            of_cv = (of_sd - m3 / mean + m2**2 / mean**2) / mean**2
            of_third = m6 - m3**2 - 6 * m4 * m2 + 9 * m2**3
            both = m5 - 4 * m3 * m2
            of_skew = (of_third - 3 * both * m3 / m2 + 2.25 * of_variance * (m3 / m2) ** 2) / m2**3
        rows = {
            "mean": (1, self.mean, m2),
            "variance": (2, variance, of_variance),
            "sd": (2, np.sqrt(variance), of_sd),
            "cv": (2, cv, of_cv),
            "skewness": (3, skew, of_skew),
        }
        found, errors = {}, {}
        for name, (order, value, spread) in rows.items():
            found[name] = np.where(self.known >= order, value, np.nan)
            errors[f"{name}_se"] = unless_unknown(self.error(spread), found[name])
        return found | errors

    def error(self, spread: Floats) -> Floats:
        """The standard error of a mean of terms whose variance is `spread`."""
        return np.asarray(np.sqrt(np.maximum(spread, 0) * self._unbiased / self.n))

    @cached_property
    def covariance(self) -> tuple[Floats, Floats]:
        """The covariance matrix and its standard errors."""
        xy, xxy, xxyy = np.moveaxis(self.cross, -1, 0) / self.n
        a, b = self._offset[:, None], self._offset[None]
        xx = np.diag(xy)[:, None]
        plain = xy - a * b
        fourth = xxyy - 2 * b * xxy - 2 * a * xxy.T + b * b * xx + a * a * xx.T
        fourth += 4 * a * b * xy - 3 * (a * b) ** 2
        usable = np.where(self.known >= 2, self._central[2] > 0, np.nan)
        mask = np.outer(usable, usable)
        return plain * self._unbiased * mask, self.error(fourth - plain**2) * mask
