"""Statistics that are functions of the tested moments, with delta-method standard errors."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from ...analytic.numerics.solution import lognormal_fold, statistics
from ...model.rewards.algebra import Part, Reward, parts_of
from ...model.rewards.time_terms import Occupancy
from ...model.rewards.transition_terms import Episodes
from ...model.support.types import Floats
from .expected import POWERS, Reference
from .observed import SampleSums

_Row = tuple[str, str, float, float, float]


def _shape(mean: float, sd: float, z: Floats) -> Floats:
    """SD, CV, skewness and the two-fold probability, from the means of z, z^2 and z^3."""
    a, b, c = z
    variance, third = max(b - a * a, 0) * sd**2, (c - 3 * a * b + 2 * a**3) * sd**3
    moments = np.array([1, mean + sd * a, variance, third])
    found = statistics(moments)
    return np.array([found["sd"], found["cv"], found["skewness"], lognormal_fold(moments, 2)])


def _slopes(function: Callable[[Floats], Floats], at: Floats, size: float) -> Floats:
    steps = size * np.eye(len(at))
    return np.array([(function(at + step) - function(at - step)) / (2 * size) for step in steps])


def _one_measure(reference: Reference, m: int, found: Floats) -> Iterator[_Row]:
    mean, sd = float(reference.mean[m]), float(reference.sd[m])
    z = np.concatenate([[1, 0], reference.moments[m, 2:7]])
    spread = np.array([[z[a + b] - z[a] * z[b] for b in (1, 2, 3)] for a in (1, 2, 3)])
    slopes = _slopes(lambda x: _shape(mean, sd, x), z[1:4], 1e-5 * min(1, abs(mean) / sd or 1))
    variances = np.einsum("as,ab,bs->s", slopes, spread, slopes)
    names = ("sd", "cv", "skewness", "2-fold chance (lognormal)")
    for row in zip(
        names, _shape(mean, sd, z[1:4]), _shape(mean, sd, found), variances, strict=True
    ):
        if not math.isnan(row[2]):
            yield row[0], reference.names[m], *row[1:]


def _counts_episodes_of(time: Reward, count: Reward) -> bool:
    (a, *more), (b, *others) = parts_of(time), parts_of(count)
    plain = not more and not others and a == Part(a.term) and b == Part(b.term)
    if not (plain and isinstance(a.term, Occupancy) and isinstance(b.term, Episodes)):
        return False
    same = set(a.term.states or ()) == set(b.term.states) and a.term.cells is None
    return same and b.term.cells is None


def derived_table(
    reference: Reference, sample: SampleSums, measures: Mapping[str, Reward]
) -> pd.DataFrame:
    """SD, CV, skewness, two-fold probabilities, correlations and mean episode lengths."""
    means = (sample.sums / sample.n).tolist()
    found = {(c.statistic, c.measures): g for c, g in zip(reference.hypotheses, means, strict=True)}
    z = np.array(
        [[found.get((name, (m,)), np.nan) for name in POWERS] for m in range(len(reference.names))]
    )
    rows: list[_Row] = []
    for m in np.flatnonzero(reference.sd > 0):
        rows += _one_measure(reference, int(m), z[m])
    for (a, b), mixed in reference.mixed.items():
        if ("covariance", (a, b)) not in found:
            continue
        rho, names = mixed[1, 1], reference.names
        spreads = (z[a, 1] - z[a, 0] ** 2) * (z[b, 1] - z[b, 0] ** 2)
        product = found["covariance", (a, b)] - z[a, 0] * z[b, 0]
        variance = mixed[2, 2] * (1 + rho**2 / 2) - rho * (mixed[3, 1] + mixed[1, 3])
        variance += rho**2 * (mixed[4, 0] + mixed[0, 4]) / 4
        simulated = product / spreads**0.5 if spreads > 1e-20 else np.nan
        rows.append(("correlation", f"{names[a]}, {names[b]}", rho, simulated, variance))
        for top, bottom in ((a, b), (b, a)):
            if _counts_episodes_of(measures[names[top]], measures[names[bottom]]):
                mean, sd = reference.mean[[top, bottom]], reference.sd[[top, bottom]]
                time, count = mean + sd * z[[top, bottom], 0]
                exact, (x, y) = mean[0] / mean[1], sd / mean
                variance = exact**2 * (x * x - 2 * rho * x * y + y * y)
                simulated = time / count if count > 1e-12 else np.nan
                rows.append(("episode length", names[top], exact, simulated, variance))
    frame = pd.DataFrame(rows, columns=["statistic", "measure", "exact", "simulated", "variance"])
    error = (frame.pop("variance").astype(float).clip(0) / sample.n) ** 0.5
    z_scores = (frame["simulated"] - frame["exact"]) / error.where(error > 1e-12)
    return frame.assign(standard_error=error, z=z_scores)
