"""Distributions with a formula. Each is a class for users, and a `Family` for the engines."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..ages import AgeValues, Timeline
from ..support.types import Floats
from .distributions import Distribution
from .tables import Family, Parametric, from_cumulants


class Normal(Distribution):
    """A normal value. In a study file, `{ distribution = "normal", mean = 0.6, sd = 0.1 }`.

    Args:
        mean: The mean: a number, or numbers by age.
        sd: The standard deviation, likewise.

    Raises:
        InputError: If a parameter is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> from mcwr.distributions import Normal
        >>> Normal(mean=0.6, sd=0.1)
        Normal(mean=0.6, sd=0.1)
    """

    def __init__(self, mean: AgeValues, sd: AgeValues) -> None:
        super().__init__(mean=mean, sd=sd)

    def _by_step(self, timeline: Timeline) -> Parametric:
        mean, sd = self._parameter(timeline, "mean"), self._parameter(timeline, "sd", low=0)
        return Parametric(NormalFamily, (mean, sd))


class NormalFamily(Family):
    name, variate, signed = "normal", "normal", True

    @staticmethod
    def moments(order: int, mean: Floats, sd: Floats) -> list[Floats]:
        return from_cumulants([mean, sd**2, *[np.zeros_like(sd)] * (order - 2)])

    @staticmethod
    def curve(mean: float, sd: float) -> Any:
        from scipy import stats

        return stats.norm(mean, sd)

    @staticmethod
    def draw(normal: float, mean: float, sd: float) -> float:
        return mean + sd * normal


class Gamma(Distribution):
    """A gamma value, of shape (mean / sd)^2. For a negative one, multiply the reward by -1.

    Args:
        mean: The mean, which is not negative: a number, or numbers by age.
        sd: The standard deviation, likewise.

    Raises:
        InputError: If a parameter is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> from mcwr.distributions import Gamma
        >>> Gamma(mean=12_000, sd=6_000)
        Gamma(mean=12000, sd=6000)
    """

    def __init__(self, mean: AgeValues, sd: AgeValues) -> None:
        super().__init__(mean=mean, sd=sd)

    def _by_step(self, timeline: Timeline) -> Parametric:
        mean, sd = self._parameter(timeline, "mean", low=0), self._parameter(timeline, "sd", low=0)
        timeline.require(
            (mean > 0) | (sd == 0), "Gamma has mean 0 and yet varies.", "Set sd to 0 there."
        )
        return Parametric(GammaFamily, (mean, sd))


class GammaFamily(Family):
    name, variate = "gamma", "attempt"

    @staticmethod
    def moments(order: int, mean: Floats, sd: Floats) -> list[Floats]:
        cumulants = [mean, sd**2]
        scale = np.divide(sd**2, mean, out=np.zeros_like(mean), where=mean > 0)
        for k in range(2, order):
            cumulants.append(cumulants[-1] * (k * scale))
        return from_cumulants(cumulants)

    @staticmethod
    def curve(mean: float, sd: float) -> Any:
        from scipy import stats

        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)

    @staticmethod
    def draw(attempt: tuple[float, float, float], mean: float, sd: float) -> float:
        """By Marsaglia and Tsang's method."""
        if sd == 0.0:
            return mean
        normal, test, boost = attempt
        shape = (mean / sd) ** 2
        d = (shape if shape >= 1.0 else shape + 1.0) - 1 / 3
        v = (1.0 + normal / math.sqrt(9.0 * d)) ** 3
        if v <= 0.0 or math.log(test) >= normal * normal / 2 + d * (1.0 - v + math.log(v)):
            return math.nan
        return d * v * (1.0 if shape >= 1.0 else boost ** (1 / shape)) * mean / shape


class Lognormal(Distribution):
    """A lognormal value, such as a cost with a long tail. For a negative one, multiply by -1.

    Args:
        mean: The mean of the value itself, not of its log. It is not negative: a number, or
            numbers by age.
        sd: The standard deviation of the value itself, likewise.

    Raises:
        InputError: If a parameter is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> from mcwr.distributions import Lognormal
        >>> Lognormal(mean=12_000, sd=6_000)
        Lognormal(mean=12000, sd=6000)
    """

    def __init__(self, mean: AgeValues, sd: AgeValues) -> None:
        super().__init__(mean=mean, sd=sd)

    def _by_step(self, timeline: Timeline) -> Parametric:
        mean, sd = self._parameter(timeline, "mean", low=0), self._parameter(timeline, "sd", low=0)
        timeline.require(
            (mean > 0) | (sd == 0), "Lognormal has mean 0 and yet varies.", "Set sd to 0 there."
        )
        return Parametric(LognormalFamily, (mean, sd))


class LognormalFamily(Family):
    name, variate = "lognormal", "normal"

    @staticmethod
    def moments(order: int, mean: Floats, sd: Floats) -> list[Floats]:
        """As sums of positive terms, since differences of raw moments cancel at a small SD."""
        cv = np.divide(sd, mean, out=np.zeros_like(mean), where=mean > 0)
        central = [
            sd**k * cv ** (k % 2) * np.polyval(_lognormal_coefficients(k), cv**2)
            for k in range(2, order + 1)
        ]
        return [mean, *central]

    @staticmethod
    def curve(mean: float, sd: float) -> Any:
        from scipy import stats

        log_variance = math.log1p((sd / mean) ** 2)
        return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))

    @staticmethod
    def constants(mean: Floats, sd: Floats) -> list[Floats]:
        """The mean, and the SD of the log."""
        return [mean, np.sqrt(np.log1p((sd / np.where(mean > 0, mean, 1.0)) ** 2))]

    @staticmethod
    def draw(normal: float, mean: float, sigma: float) -> float:
        return mean * math.exp(sigma * (normal - sigma / 2))


@cache
def _lognormal_coefficients(k: int) -> tuple[float, ...]:
    """A lognormal's kth standardised moment, over cv if k is odd, as a polynomial in cv^2.

    At mean 1 the jth raw moment is (1 + cv^2)^C(j, 2). Expanding the central moment in whole
    numbers cancels its powers of cv^2 below k / 2, and leaves the rest positive. Highest first.
    """
    signed = [((-1) ** (k - j) * math.comb(k, j), math.comb(j, 2)) for j in range(k + 1)]
    return tuple(
        float(sum(weight * math.comb(pairs, power) for weight, pairs in signed))
        for power in range(math.comb(k, 2), (k - 1) // 2, -1)
    )


class Poisson(Distribution):
    """A Poisson count, such as visits to a doctor.

    Args:
        mean: The mean, which is not negative: a number, or numbers by age.

    Raises:
        InputError: If `mean` is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> from mcwr.distributions import Poisson
        >>> Poisson(2.5)
        Poisson(mean=2.5)
    """

    def __init__(self, mean: AgeValues) -> None:
        super().__init__(mean=mean)

    def _by_step(self, timeline: Timeline) -> Parametric:
        return Parametric(PoissonFamily, (self._parameter(timeline, "mean", low=0),))


class PoissonFamily(Family):
    name, variate, discrete = "poisson", "uniform", True

    @staticmethod
    def moments(order: int, mean: Floats) -> list[Floats]:
        return from_cumulants([mean] * order)

    @staticmethod
    def curve(mean: float) -> Any:
        from scipy import stats

        return stats.poisson(mean)

    @staticmethod
    def constants(mean: Floats) -> list[Floats]:
        """The mean, the mode and the mode's probability."""
        mode = np.floor(mean)
        factorial = np.vectorize(math.lgamma)(mode + 1)
        return [mean, mode, np.exp(mode * np.log(np.maximum(mean, 1)) - mean - factorial)]

    @staticmethod
    def draw(uniform: float, mean: float, mode: float, peak: float) -> float:
        """By inversion, searching outwards from the mode."""
        left = uniform - peak
        up = down = value = mode
        above = below = peak
        while left > 0.0 and above > 1e-30:
            up += 1
            above *= mean / up
            left, value = left - above, up
            if left > 0.0 and down > 0:
                below *= down / mean
                down -= 1
                left, value = left - below, down
        return value if left <= 0.0 else mode
