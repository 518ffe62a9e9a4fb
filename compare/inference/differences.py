"""The null hypotheses on a person's difference between two scenarios."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...analytic.pairing.differences import Difference
from ...model.arrays.problem import Problem
from ...model.populations.pairing import arms_of
from ...model.support.errors import quoted, warn
from ...model.support.types import Ints
from ...model.values.tables import ALL_ORDERS
from .expected import Hypothesis, moment_hypothesis


def exact_hypothesis(statistic: str, m: int, difference: Difference) -> Hypothesis:
    """On the mean or variance of the difference in measure `m`, with values at their means."""
    sd = np.sqrt(difference.moments[:, 2:3])
    scaled = difference.moments / np.where(sd > 0, sd, 1) ** np.arange(difference.moments.shape[1])
    return moment_hypothesis(statistic, m, difference.mean, sd[:, 0], scaled)


def for_precision(problems: Mapping[str, Problem], statistic: str) -> tuple[list[Hypothesis], Ints]:
    """For each later scenario and measure: the hypothesis, and the highest order that is known.

    Where the difference's SD is not known, the mean's has the greatest that it can be.
    """
    (base, *others), (first, *rest) = arms_of(problems), problems.values()
    hypotheses, known, drawn = [], [], dict[str, None]()
    for arm, problem in zip(others, rest, strict=True):
        difference = Difference.of(base, arm)
        given = np.minimum(first.strata.known_orders(), problem.strata.known_orders())
        for m, name in enumerate(first.names):
            hypothesis, order = exact_hypothesis(statistic, m, difference), ALL_ORDERS
            if not difference.is_exact[m]:
                hypothesis = replace(hypothesis, sd=1.0, unit=float(difference.most_sd[m]))
                order, drawn[name] = min(given[m], 2), None
            hypotheses.append(hypothesis)
            known.append(order)
    if drawn and statistic == "mean":
        warn(
            f"The number of lives for {quoted(drawn)} is an upper bound, since the variance of a "
            "person's difference is not known exactly with random values, with frailty or in "
            "continuous time."
        )
    return hypotheses, np.array(known)
