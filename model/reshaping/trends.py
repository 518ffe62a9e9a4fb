"""Straight lines on the log-odds, and Kannisto's curve of mortality."""

from dataclasses import dataclass

import numpy as np

from ..support.types import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.laguerre.laggauss(24)


def logistic(x: Floats) -> Floats:
    """1 / (1 + exp(-x)), without overflow."""
    return np.asarray(np.exp(-np.logaddexp(0, -x)))


def log_odds_lines(x: Floats, events: Floats, others: Floats) -> tuple[Floats, Floats]:
    """For each column, a and b in log(events / others) = a + b x, by logistic regression.

    Unlike least squares on the logarithms, this takes zeros. A column with fewer than two ages at
    which both are positive has no slope, and one without events has a = -inf.
    """
    with np.errstate(divide="ignore"):
        level = np.log(events.sum(axis=0)) - np.log(others.sum(axis=0))
    slope, free = np.zeros_like(level), ((events > 0) & (others > 0)).sum(axis=0) > 1
    centre, spread = x.mean(), np.ptp(x)
    z, y, n = ((x - centre) / spread)[:, None], events[:, free], (events + others)[:, free]
    a, b = level[free], slope[free]
    for _ in range(200):
        p, rest = logistic(a + b * z), logistic(-a - b * z)
        weight, gap = n * p * rest, y - n * p
        weight, gap = weight / weight.sum(axis=0), gap / weight.sum(axis=0)
        mean = (weight * z).sum(axis=0)
        db = (gap * (z - mean)).sum(axis=0) / (weight * (z - mean) ** 2).sum(axis=0)
        da = gap.sum(axis=0) - mean * db
        size = np.maximum(np.abs(da), np.abs(db))
        a, b = a + da / size.clip(1), b + db / size.clip(1)
        if size.max(initial=0) < 1e-11:
            break
    level[free], slope[free] = a - b * centre / spread, b / spread
    return level, slope


@dataclass(frozen=True)
class Kannisto:
    """The death rate `factor` / (1 + exp(-level - slope t)), at the time t from some age."""

    level: float
    slope: float
    factor: float = 1.0

    @classmethod
    def fitted(cls, starts: Floats, steps: Floats, rates: Floats) -> "Kannisto":
        """The curve with about these mean rates in these intervals. It does not fall."""
        middle, ratio = starts + steps / 2, np.ones(len(rates))
        for _ in range(4):  # A wide interval's mean rate is not quite that at its middle.
            m = (rates * ratio).clip(max=0.999)[:, None]
            (level,), (slope,) = log_odds_lines(middle, m, 1 - m)
            if slope < 1e-6:
                return cls(float(np.log(m.mean() / (1 - m.mean()))), 0.0)
            curve = cls(float(level), float(slope))
            ratio = curve.rate(middle) * steps / curve.hazard(starts, steps)
        return curve

    def rate(self, time: Floats) -> Floats:
        """The death rate at each time."""
        return self.factor * logistic(self.level + self.slope * time)

    def hazard(self, starts: Floats, lengths: Floats) -> Floats:
        """The integral of the rate over each interval."""
        if self.slope == 0:
            return self.rate(starts) * lengths
        begin = self.level + self.slope * starts
        rise = np.logaddexp(0, begin + self.slope * lengths) - np.logaddexp(0, begin)
        return np.asarray(self.factor * rise / self.slope)

    def ax(self, starts: Floats, step: float) -> Floats:
        """The time lived in each step by those who die in it."""
        time = step * (_NODES + 1) / 2
        lost = self.hazard(starts[:, None], time)
        deaths = _WEIGHTS * self.rate(starts[:, None] + time) * np.exp(lost[:, :1] - lost)
        return np.asarray(deaths @ time / deaths.sum(axis=1))

    def expectancy(self, start: float) -> float:
        """The life expectancy at a time at which the rate is high."""
        at = np.array(start)
        scale = 1 / self.rate(at)
        return float(
            scale * _TAIL_WEIGHTS @ np.exp(_TAIL_NODES - self.hazard(at, scale * _TAIL_NODES))
        )
