"""How the simulator's error falls with n, and the n that a wanted precision takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ..microsim.plan import Plan
from ..microsim.runner import Run
from ..microsim.sums import PowerSums
from ..model.arrays.schedule import Schedule, for_cohort
from ..model.chain import Model, require_model
from ..model.result import Result, conventions_of
from ..model.rewards.algebra import Measures
from ..model.rewards.kinds import resolve_measures
from ..model.start import Start, resolve_start
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from ..model.support.types import Floats
from .inference.expected import POWERS, Claim, power_claim, standardised

_Z95 = 1.959963984540054


def _claims(schedule: Schedule, statistic: str) -> tuple[Floats, Floats, list[Claim]]:
    checks.choice("statistic", statistic, ("mean", "variance"))
    mean, sd, _, solution = standardised(schedule, 8)
    return mean, sd, [power_claim(statistic, m, mean, sd, solution.cohort) for m in range(len(sd))]


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """Error against n, from `compare.convergence`.

    Attributes:
        errors: Columns measure, n, replicate and error: simulated less exact.
        slopes: By measure, the slope of log RMSE on log n with its interval, which should cover
            -0.5. The intervals hold together with probability 1 - alpha.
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
    sizes: Iterable[int] = (100, 1_000, 10_000, 100_000),
    replicates: int = 100,
    statistic: str = "mean",
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    alpha: float = 0.01,
    threads: int | None = None,
) -> Convergence:
    """The error in each measure's "mean" or "variance" at each of `sizes`, from fresh lives."""
    named = resolve_measures(require_model(model), measures)
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    ns = sorted({checks.whole("Each of sizes", size, 2) for size in listed})
    if len(ns) < 2:
        raise InputError("sizes needs at least two numbers of lives, such as (100, 10_000).")
    count, alpha = checks.whole("replicates", replicates, 5), checks.proportion("alpha", alpha)
    run = Run.of(count * sum(ns), seed, threads)
    origin = resolve_start(model, start, start_age)
    schedule = for_cohort(model, named, origin.shares)
    mean, sd, claims = _claims(schedule, statistic)
    plan, k, first = Plan(schedule), POWERS[statistic], 0
    exact = np.array([claim.exact * claim.unit for claim in claims])
    errors, covered = np.empty((2, len(named), len(ns), count))
    for at, n in enumerate(ns):
        sums = _replicates(replace(run, n=n, first=first), plan, mean, count) / n
        first += n * count
        error = (sums[..., k] - exact) * (sd > 0)
        own_error = np.sqrt((sums[..., 2 * k] - sums[..., k] ** 2).clip(0) / (n - 1))
        errors[:, at], covered[:, at] = error.T, (np.abs(error) <= _Z95 * own_error).T

    size = np.array(ns, dtype=float)
    rmse = np.sqrt((errors**2).mean(axis=2))
    standard_error = np.outer([claim.sd * claim.unit for claim in claims], size**-0.5)
    # The mean squared error is near a gamma variable; heavy tails lower its shape.
    shape = count / (2 + np.outer([claim.kurtosis for claim in claims], 1 / size)).clip(0.1)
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
    conventions = conventions_of(model, named, schedule, origin, run.seed)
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
    model: Model,
    measures: Measures = None,
    *,
    precision: float | Mapping[str, float],
    relative: bool = False,
    level: float = 0.95,
    statistic: str = "mean",
    start: Start = None,
    start_age: float | None = None,
) -> "pd.Series[float]":
    """For each measure, the n that puts its "mean" or "variance" within `precision` of the truth.

    That holds with probability `level`, by the normal approximation. With `relative`,
    `precision` is a share of the exact value.
    """
    named = resolve_measures(require_model(model), measures)
    z = -float(special.ndtri((1 - checks.proportion("level", level)) / 2))
    schedule = for_cohort(model, named, resolve_start(model, start, start_age).shares)
    claims, known = _claims(schedule, statistic)[2], schedule.known_orders()
    lone = isinstance(precision, str) or not isinstance(precision, Iterable)
    widths = (
        dict.fromkeys(named, precision)
        if lone
        else checks.mapping("precision", precision, f"{{{next(iter(named))!r}: 0.01}}")
    )
    if unused := [name for name in widths if name not in named]:
        warn(f"The precision for {quoted(unused)} was not used: the measures are {quoted(named)}.")
    needed = []
    for name, claim, order in zip(named, claims, known, strict=True):
        width = checks.positive(f"The precision for {name!r}", widths.get(name))
        width *= abs(claim.offset + claim.unit * claim.exact) if relative else 1
        count = max(1.0, np.ceil((z * claim.sd * claim.unit / width) ** 2)) if width else math.nan
        needed.append(count if order >= 2 * claim.order else math.nan)
    return pd.Series(needed, pd.Index(list(named), name="measure"), name="n")
