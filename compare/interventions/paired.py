"""The differences of paired lives against their exact values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...analytic.pairing.differences import Difference
from ...microsim.pairing.plan import PairedPlan
from ...microsim.runner import Run
from ...model.arrays.problem import Problem
from ...model.populations.pairing import arms_of, paired_conventions
from ...model.support.errors import quoted
from ...model.support.types import Floats
from ..inference.differences import exact_hypothesis
from ..inference.expected import Hypothesis
from ..inference.p_values import Test, critical_z, lives_for, mean_test
from ..result import Validation

_ROUND_OFF = 1e-11  # Relative to the size of a measure.
_LEAST_SEEN = 0.8  # A sample shows its spread if its SD is this share of the least possible.


@dataclass(frozen=True)
class Paired:
    """Each person's measures in each scenario, less those in the baseline.

    Attributes:
        validation: The tests of the differences' means, and of their variances where exact.
        frame: Columns scenario, measure, simulated (the mean difference), standard_error, sd_exact
            (NaN if not known), sd_simulated, and share_higher, share_same and share_lower:
            the shares of people whose value is above, equal to and below theirs in the baseline.
    """

    validation: Validation
    frame: pd.DataFrame


@dataclass(frozen=True)
class _Sums:
    """`[measure, scenario, 7]`: sums of the first four powers of x = difference - `mean`, the sum
    of |x|, and the numbers of people who are higher and lower."""

    plan: PairedPlan
    mean: Floats  # [measure, scenario]
    tie: Floats

    def __call__(self, seed: int, first: int, n: int) -> Floats:
        totals, tie = self.plan.simulate(seed, first, n), self.tie[..., None]
        difference = totals[:, 1:] - totals[:, :1]
        x = difference - self.mean[..., None]
        square = x * x
        terms = (
            x,
            square,
            square * x,
            square * square,
            abs(x),
            difference > tie,
            difference < -tie,
        )
        return np.stack([term.sum(axis=-1) for term in terms], axis=-1)


def paired_differences(problems: Mapping[str, Problem], run: Run, alpha: float) -> Paired:
    """Live the run's people under every scenario, and test their differences from the first."""
    arms, (base, *others) = arms_of(problems), problems
    names, plan, n = problems[base].names, PairedPlan(arms), run.n
    exact = [Difference.of(arms[0], arm) for arm in arms[1:]]
    mean = np.stack([each.mean for each in exact], axis=1)
    tie = _ROUND_OFF * np.stack([each.size for each in exact], axis=1)
    sums = sum(run.map(_Sums(plan, mean, tie), plan.chunk), np.zeros((*mean.shape, 7)))
    varying = sum(int((each.is_exact & (each.most_sd > 0)).sum()) for each in exact)
    z_limit = critical_z(alpha, mean.size + varying)
    tests, rows = [], []
    for k, (scenario, difference) in enumerate(zip(others, exact, strict=True)):
        for m, name in enumerate(names):
            means = sums[m, k] / n
            own = _tests(difference, m, f"{name} ({scenario} - {base})", means, n, z_limit)
            tests += own
            variance = max(means[1] - means[0] ** 2, 0) * n / (n - 1) if n > 1 else math.nan
            higher, lower = sums[m, k, 5:]
            rows.append((
                scenario, name, mean[m, k] + means[0], own[0].standard_error,
                difference.most_sd[m] if difference.is_exact[m] else math.nan, math.sqrt(variance),
                higher / n, (n - higher - lower) / n, lower / n,
            ))  # fmt: skip
    conventions = paired_conventions(problems, run.seed)
    if drawn := [name for m, name in enumerate(names) if not all(e.is_exact[m] for e in exact)]:
        why = "In continuous time or with frailty" if arms[0].by_events else "With random values"
        note = (
            f"{why}, the variance of a person's difference in {quoted(drawn)} is not "
            "known exactly and is not tested. The standard error of its mean is estimated."
        )
        conventions = replace(conventions, notes=(*conventions.notes, note))
    columns = ["scenario", "measure", "simulated", "standard_error", "sd_exact", "sd_simulated"]
    frame = pd.DataFrame(rows, columns=[*columns, "share_higher", "share_same", "share_lower"])
    started = tuple(replace(test, start=str(conventions.start)) for test in tests)
    derived = ["start", "statistic", "measure", "exact", "simulated", "standard_error", "z"]
    return Paired(Validation(conventions, n, alpha, started, pd.DataFrame(columns=derived)), frame)


def _tests(
    difference: Difference, m: int, label: str, means: Floats, n: int, z_limit: float
) -> list[Test]:
    """The tests of one measure, from the `means` over people of the terms of `_Sums`."""
    slack = _ROUND_OFF * float(difference.size[m])

    def tested(hypothesis: Hypothesis, mean: float, round_off: float = slack) -> Test:
        total, unit = n * float(mean), hypothesis.unit
        return mean_test(hypothesis, label, total / unit, n, z_limit, round_off / unit)

    first, most = exact_hypothesis("mean", m, difference), float(difference.most_sd[m])
    if not first.sd and (not most or means[4] <= slack):
        return [tested(first, means[4])]  # Departures from a constant must not cancel.
    if difference.is_exact[m]:
        second = exact_hypothesis("variance", m, difference)
        return [tested(first, means[0]), tested(second, means[1], 2 * slack * most)]
    seen = replace(Hypothesis.of("mean", (m,), means[:4], 1.0, first.offset), exact=0.0)
    needed, least = lives_for(seen, z_limit), float(difference.least_sd[m])
    if n >= needed and seen.sd > max(_LEAST_SEEN * least, slack):
        # By events, a small change shifts every life a little and gives a few another course. The
        # sample may have none of those few, so the standard error leaves room for them.
        unseen = difference.by_events * most * min(z_limit / math.sqrt(n), 1)
        return [tested(replace(seen, sd=max(seen.sd, least, unseen)), means[0])]
    # The sample has too few of the rare differences to show their spread. Chebyshev's inequality
    # on the greatest SD then still holds.
    bounded = tested(replace(seen, sd=most, skewness=0.0, kurtosis=1e100), means[0])
    return [replace(bounded, n_needed=max(needed, 2.0 * n))]
