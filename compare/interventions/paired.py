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
from ..inference.p_values import critical_z, mean_test
from ..result import Validation

_ROUND_OFF = 1e-11  # Relative to the size of a measure.


@dataclass(frozen=True)
class Paired:
    """Each person's measures in each scenario, less those in the baseline.

    Attributes:
        validation: The tests of the differences' means, and of their variances where exact.
        frame: Columns scenario, measure, simulated (the mean difference), standard_error, sd_exact
            (NaN for random values), sd_simulated, and share_higher, share_same and share_lower:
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
        terms = (x, square, square * x, square * square, abs(x), difference > tie, difference < -tie)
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
            powers, (apart, higher, lower) = sums[m, k, :4] / n, sums[m, k, 4:]
            label, slack = f"{name} ({scenario} - {base})", float(tie[m, k])
            hypothesis = exact_hypothesis("mean", m, difference)
            sd = hypothesis.sd * hypothesis.unit
            if not difference.is_exact[m]:
                hypothesis = _with_sample_spread(hypothesis, powers, slack)
            # Departures from a constant must not cancel.
            total = (sums[m, k, 0] if hypothesis.sd else apart) / hypothesis.unit
            tests.append(mean_test(hypothesis, label, total, n, z_limit, slack / hypothesis.unit))
            spread = math.sqrt(max(powers[1] - powers[0] ** 2, 0) * n / (n - 1)) if n > 1 else np.nan
            rows.append((
                scenario, name, mean[m, k] + powers[0], tests[-1].standard_error,
                sd if difference.is_exact[m] else np.nan, spread,
                higher / n, (n - higher - lower) / n, lower / n,
            ))  # fmt: skip
            if difference.is_exact[m] and sd:
                second, total = exact_hypothesis("variance", m, difference), sums[m, k, 1] / sd**2
                tests.append(mean_test(second, label, total, n, z_limit, 2 * slack / sd))
    conventions = paired_conventions(problems, run.seed)
    if drawn := [name for m, name in enumerate(names) if not all(e.is_exact[m] for e in exact)]:
        note = (
            f"With random values, the variance of a person's difference in {quoted(drawn)} is not "
            "known exactly and is not tested. The standard error of its mean is estimated."
        )
        conventions = replace(conventions, notes=(*conventions.notes, note))
    columns = ["scenario", "measure", "simulated", "standard_error", "sd_exact", "sd_simulated"]
    frame = pd.DataFrame(rows, columns=[*columns, "share_higher", "share_same", "share_lower"])
    started = tuple(replace(test, start=str(conventions.start)) for test in tests)
    derived = ["start", "statistic", "measure", "exact", "simulated", "standard_error", "z"]
    return Paired(Validation(conventions, n, alpha, started, pd.DataFrame(columns=derived)), frame)


def _with_sample_spread(at_means: Hypothesis, powers: Floats, round_off: float) -> Hypothesis:
    """The hypothesis on a mean, with the spread and shape of the sample's `powers`.

    The true SD is no less than that with values at their means, which stands in for a sample that
    has too few of the people whose lives differ.
    """
    seen = Hypothesis.of("mean", at_means.measures, powers, 1.0, at_means.offset)
    if seen.sd <= max(at_means.sd * at_means.unit, round_off):
        return at_means
    return replace(seen, exact=0.0)
