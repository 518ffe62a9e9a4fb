"""Standard errors and intervals, by the delta method or from percentiles of resamples."""

from collections.abc import Callable, Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...model.support.progress import track
from ...model.support.types import Floats

# The step of a central difference, in standard errors of the coefficients.
_STEP = 1e-3


class Intervals(NamedTuple):
    """Each statistic's standard error and limits, named as the columns of the result."""

    parameter_se: Floats
    lower: Floats
    upper: Floats


def delta_intervals(
    evaluate: Callable[[Floats], Floats], estimate: Floats, size: int, level: float
) -> Intervals:
    """Normal intervals about `estimate`, from its slopes to `size` standard normal values."""
    slopes = ((evaluate(z) - evaluate(-z)) / (2 * _STEP) for z in np.eye(size) * _STEP)
    error = np.sqrt(sum(slope**2 for slope in slopes))
    margin = NormalDist().inv_cdf((1 + level) / 2) * error
    return Intervals(error, estimate - margin, estimate + margin)


def percentile_intervals(resampled: Iterable[Floats], count: int, level: float) -> Intervals:
    """The SD and percentiles of the statistics over `count` resamples."""
    values = np.array(list(track(resampled, count, "Resampling")))
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return Intervals(values.std(axis=0, ddof=1), lower, upper)
