"""How the simulator's error falls with n, and the n that a wanted precision takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from ..microsim.plan import Plan
from ..microsim.runner import Run
from ..microsim.sums import PowerSums
from ..model.arrays.problem import Problem
from ..model.arrays.strata import AnySchedule, Strata
from ..model.chain import Model
from ..model.populations.scenarios import Scenarios, Studied, problems_of
from ..model.result import Result
from ..model.rewards.algebra import Measures
from ..model.start import Start
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from ..model.support.types import Floats
from .inference.differences import for_precision
from .inference.expected import POWERS, Hypothesis, moment_hypothesis, standardised

Statistic = Literal["mean", "variance"]
_Z95 = 1.959963984540054


def _hypotheses(
    cohort: AnySchedule | Strata, statistic: str
) -> tuple[Floats, Floats, list[Hypothesis]]:
    checks.choice("statistic", statistic, get_args(Statistic))
    mean, sd, _, solution = standardised(cohort, 8)
    return (
        mean,
        sd,
        [moment_hypothesis(statistic, m, mean, sd, solution.cohort) for m in range(len(sd))],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """The Monte Carlo error against the number of lives, from `compare.convergence`.

    Attributes:
        conventions: The timing, last-age rule, start and seed, with any notes.
        statistic: "mean" or "variance".
        alpha: The probability that any interval in `slopes` misses its true slope.
        errors: Columns measure, n, replicate and error, which is simulated less exact.
        slopes: By measure, the slope of log RMSE on log n with its confidence interval, which
            should cover -0.5.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> years = {"years": mcwr.rewards.occupancy()}
        >>> result = mcwr.compare.convergence(model, years, sizes=[20, 2000], seed=1)
        >>> slope = result.slopes.loc["years"]
        >>> print(slope["lower"] < -0.5 < slope["upper"])
        True
    """

    statistic: str
    alpha: float
    errors: pd.DataFrame
    slopes: pd.DataFrame
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Columns: measure, n, rmse, standard_error, band_low, band_high, coverage.

        The exact standard error falls as 1/sqrt(n), and the band around it should hold the RMSE
        95 times in 100. Coverage is the share of replicates whose own 95% interval holds the
        exact value.
        """
        return self._frame.copy()

    def _title(self) -> str:
        replicates = self.errors["replicate"].nunique()
        return f"Convergence of the {self.statistic}, over {replicates} replicates"

    def _tables(self) -> list[pd.DataFrame]:
        return [self._frame, self.slopes.reset_index()]


@dataclass(frozen=True)
class _Replicate:
    plan: Plan
    sums: PowerSums

    def __call__(self, seed: int, first: int, n: int) -> Floats:
        chunk = self.plan.chunk(n, False)
        sizes = ((at, min(chunk, n - at)) for at in range(0, n, chunk))
        parts = [self.sums(self.plan.simulate(seed, first + at, k, False))[0] for at, k in sizes]
        return np.asarray(np.sum(parts, axis=0))


def _replicates(run: Run, plan: Plan, mean: Floats, count: int) -> Floats:
    """Sums of powers `[replicate, measure, power]` about `mean`, over `run.n` lives each."""
    sums = PowerSums(mean.copy())
    if run.n <= 2**17:
        together = replace(run, n=run.n * count)
        return np.array(list(together.map(_Replicate(plan, sums), run.n)))
    runs = (replace(run, first=run.first + k * run.n) for k in range(count))
    return np.array([sum(part[0] for part in each.reduce(plan, sums)) for each in runs])


def convergence(
    model: Model,
    measures: Measures = None,
    *,
    sizes: Iterable[float] = (100, 1_000, 10_000, 100_000),
    replicates: int = 100,
    statistic: Statistic = "mean",
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    alpha: float = 0.01,
    threads: int | None = None,
) -> Convergence:
    """Measure how the simulation's error falls as the number of lives grows.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        sizes: Two or more numbers of lives.
        replicates: The number of independent simulations of each size, at least 5.
        statistic: The statistic of each measure: its "mean" or its "variance".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one,
            and otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        seed: Makes the simulation repeatable. By default one is chosen, and the result shows it.
        alpha: The probability that any of the slopes' confidence intervals misses its true value.
        threads: How many threads simulate. By default, one for each processor.

    Returns:
        The error of each replicate, the root mean squared error beside the exact standard error,
        and the rate at which it falls.

    Raises:
        InputError: If there are too few sizes or replicates, or another argument is invalid.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> years = {"years": mcwr.rewards.occupancy()}
        >>> result = mcwr.compare.convergence(model, years, sizes=[20, 2000], seed=1)
        >>> result.to_frame()["standard_error"].round(3).tolist()
        [1.0, 0.1]
    """
    problem = Problem.of(model, measures, start, start_age)
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    ns = sorted({checks.whole("Each of sizes", size, 2) for size in listed})
    if len(ns) < 2:
        raise InputError("sizes needs at least two numbers of lives, such as (100, 10_000).")
    count, alpha = checks.whole("replicates", replicates, 5), checks.proportion("alpha", alpha)
    run = Run.of(count * sum(ns), seed, threads)
    named, strata = problem.names, problem.strata
    mean, sd, hypotheses = _hypotheses(strata, statistic)
    plan, k, first = Plan(problem), POWERS[statistic], 0
    exact = np.array([hypothesis.exact * hypothesis.unit for hypothesis in hypotheses])
    errors, covered = np.empty((2, len(named), len(ns), count))
    for at, n in enumerate(ns):
        sums = _replicates(replace(run, n=n, first=first), plan, mean, count) / n
        first += n * count
        error = np.where(sd > 0, sums[..., k] - exact, 0)  # A constant has only round-off.
        own_error = np.sqrt((sums[..., 2 * k] - sums[..., k] ** 2).clip(0) / (n - 1))
        errors[:, at], covered[:, at] = error.T, (np.abs(error) <= _Z95 * own_error).T

    size = np.array(ns, dtype=float)
    rmse = np.sqrt((errors**2).mean(axis=2))
    standard_error = np.outer(
        [hypothesis.sd * hypothesis.unit for hypothesis in hypotheses], size**-0.5
    )
    # The mean squared error is near a gamma variable; heavy tails lower its shape.
    shape = count / (
        2 + np.outer([hypothesis.kurtosis for hypothesis in hypotheses], 1 / size)
    ).clip(0.1)
    low, high = (np.sqrt(special.gammaincinv(shape, q) / shape) for q in (0.025, 0.975))
    index = pd.MultiIndex.from_product([list(named), ns], names=["measure", "n"])
    columns = {
        "rmse": rmse,
        "standard_error": standard_error,
        "band_low": low * standard_error,
        "band_high": high * standard_error,
        "coverage": covered.mean(axis=2),
    }
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    long = pd.DataFrame(errors.reshape(-1, count), index).rename_axis(columns="replicate").stack()
    z = -float(special.ndtri(alpha / (2 * len(named))))
    fits = [_slope(size, *row, z) for row in zip(rmse, standard_error, shape, strict=True)]
    slopes = pd.DataFrame(fits, pd.Index(list(named), name="measure"), ["slope", "lower", "upper"])
    conventions = problem.conventions(run.seed)
    return Convergence(
        conventions, statistic, alpha, long.to_frame("error").reset_index(), slopes,  # type: ignore[operator]
        frame.reset_index(),
    )  # fmt: skip


def _slope(size: Floats, rmse: Floats, exact: Floats, shape: Floats, z: float) -> list[float]:
    """Weighted least squares, with the known bias and variance of the log of a gamma variable."""
    if not ((rmse > 0) & (exact > 0)).all():
        return [math.nan] * 3
    y = np.log(rmse) - (special.digamma(shape) - np.log(shape)) / 2
    weight = 4 / special.polygamma(1, shape)
    x = np.log(size) - np.average(np.log(size), weights=weight)
    slope, error = (weight * x) @ y / (weight @ x**2), (weight @ x**2) ** -0.5
    return [slope, slope - z * error, slope + z * error]


def lives_needed(
    model: Model | Scenarios,
    measures: Measures = None,
    *,
    precision: "float | Mapping[str, float] | pd.Series[float]",
    relative: bool = False,
    level: float = 0.95,
    statistic: Statistic = "mean",
    start: Start = None,
    start_age: float | None = None,
) -> "pd.Series[float]":
    """The number of lives to simulate for a given precision, by the normal approximation.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader. Or scenarios,
            as for `microsim.paired_lives`: the precision is then that of a statistic of each
            person's difference from the baseline.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        precision: The half-width of the confidence interval: one number, or one for each measure
            by name.
        relative: Whether `precision` is a share of the exact value.
        level: The probability that the estimate is within `precision` of the exact value.
        statistic: The statistic of each measure: its "mean" or its "variance".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one,
            and otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.

    Returns:
        The number of lives for each measure. It is NaN if the model lacks the moments that the
        standard error needs, or if a relative precision is asked of a value of 0. For scenarios it
        is the number of paired people, by scenario and measure. With random values, with frailty or
        in continuous time it is an upper bound for a mean, and NaN for a variance.

    Raises:
        InputError: If a measure has no positive precision, or another argument is invalid.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> years = {"years": mcwr.rewards.occupancy()}
        >>> mcwr.compare.lives_needed(model, years, precision=0.1).to_dict()
        {'years': 7683.0}
    """
    z = -float(special.ndtri((1 - checks.proportion("level", level)) / 2))
    checks.choice("statistic", statistic, get_args(Statistic))
    if isinstance(model, Mapping | Studied):
        problems = problems_of(model, measures, start, start_age)
        base, *others = problems
        named, (hypotheses, known) = problems[base].names, for_precision(problems, statistic)
        index: pd.Index = pd.MultiIndex.from_product([others, named], names=["scenario", "measure"])
    else:
        problem = Problem.of(model, measures, start, start_age)
        named, strata = problem.names, problem.strata
        hypotheses, known = _hypotheses(strata, statistic)[2], strata.known_orders()
        index = pd.Index(list(named), name="measure")
    lone = isinstance(precision, str) or not isinstance(precision, Iterable)
    widths = (
        dict.fromkeys(named, precision)
        if lone
        else checks.mapping("precision", precision, f"{{{named[0]!r}: 0.01}}")
    )
    if unused := [name for name in widths if name not in named]:
        warn(f"The precision for {quoted(unused)} was not used: the measures are {quoted(named)}.")
    needed = []
    for name, hypothesis, order in zip(index.get_level_values(-1), hypotheses, known, strict=True):
        width = checks.positive(f"The precision for {name!r}", widths.get(name))
        width *= abs(hypothesis.offset + hypothesis.unit * hypothesis.exact) if relative else 1
        count = (
            max(1.0, np.ceil((z * hypothesis.sd * hypothesis.unit / width) ** 2))
            if width
            else math.nan
        )
        needed.append(count if order >= 2 * hypothesis.order else math.nan)
    return pd.Series(needed, index, name="n")
