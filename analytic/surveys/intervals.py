"""Standard errors and intervals, by the delta method or from percentiles of resamples."""

from collections.abc import Callable, Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...model.arrays.problem import Problem
from ...model.support.progress import track
from ...model.support.types import Floats
from .sources import Coefficients

Evaluate = Callable[[Problem], Floats]
# The step of a central difference, in standard errors of the coefficients.
_STEP = 1e-3


class Intervals(NamedTuple):
    """Each statistic's standard error and limits, named as the columns of the result."""

    parameter_se: Floats
    lower: Floats
    upper: Floats


def delta_intervals(
    evaluate: Evaluate, estimate: Floats, source: Coefficients, level: float
) -> Intervals:
    """Normal intervals about `estimate`, from the slopes of the statistics to the coefficients."""
    slopes = (
        (evaluate(source.shifted(shift)) - evaluate(source.shifted(-shift))) / (2 * _STEP)
        for shift in source.root().T * _STEP
    )
    error = np.sqrt(sum(slope**2 for slope in slopes))
    margin = NormalDist().inv_cdf((1 + level) / 2) * error
    return Intervals(error, estimate - margin, estimate + margin)


def percentile_intervals(
    evaluate: Evaluate, resamples: Iterable[Problem], count: int, level: float
) -> Intervals:
    """The SD and percentiles of the statistics over the `count` resamples."""
    values = np.array([evaluate(each) for each in track(resamples, count, "Resampling")])
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return Intervals(values.std(axis=0, ddof=1), lower, upper)
