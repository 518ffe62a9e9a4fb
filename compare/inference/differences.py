"""The null hypotheses on a person's difference between two scenarios."""

import numpy as np

from ...analytic.pairing.differences import Difference
from .expected import Hypothesis, moment_hypothesis


def exact_hypothesis(statistic: str, m: int, difference: Difference) -> Hypothesis:
    """On the mean or variance of the difference in measure `m`, with values at their means."""
    sd = np.sqrt(difference.moments[:, 2:3])
    scaled = difference.moments / np.where(sd > 0, sd, 1) ** np.arange(difference.moments.shape[1])
    return moment_hypothesis(statistic, m, difference.mean, sd[:, 0], scaled)
