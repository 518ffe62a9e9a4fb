"""Exact derivatives of a cohort's first three moments, by running the recursion in reverse.

At a node, with x = E[r] + mean', d = x - mean and w = Var(r) + c2':

    mean = sum P x        c2 = sum P (d^2 + w)        c3 = sum P (d^3 + 3dw + c3(r) + c3')

The derivatives of any statistic to these three flow forward in age, from the start, and give its
derivatives to every P and to every step reward's moments on the way. Derivatives to P are
defined up to a constant in each row, since a row must keep summing to 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ...model.arrays.rows import Rows
from ...model.arrays.schedule import Lifetime, Schedule
from ...model.arrays.strata import Strata
from ...model.chain import Model, space_of
from ...model.support.errors import InputError
from ...model.support.types import Bools, Floats, Ints
from .solution import STATISTICS, Solution, ratio
from .tiered import Tiered, slices

AnyRows = TypeVar("AnyRows", bound=Rows | Strata)


class Parameters(NamedTuple):
    """One kind of parameter. Its arrays are `[age, phase, ...]`, after `[statistic]` if any."""

    kind: str
    measure: str  # Empty for the parameters that all measures share.
    values: Floats
    derivative: Floats
    proportional: Floats  # The derivative to a proportional change in the parameter.
    listed: Bools


class _SolvedMeasure(NamedTuple):
    """The steps of one measure, and the moments that the backward pass found from them."""

    P: Floats  # [row, from, to]
    mean: Floats  # [row, from, to]
    noise: Floats  # [row, from, to, order], or empty if no reward is random
    discount: Floats  # [row]
    final: Bools  # [row]
    moments: Floats  # [row, from, order]


@Tiered
def _reverse(solved: _SolvedMeasure, adjoints: Floats, out: Floats, low: int, high: int) -> None:
    """Fill rows `low` to `high - 1` of `out`, and add to `adjoints` at the rows that follow."""
    P, mean, noise, discount, final, moments = solved
    rows, living, targets = P.shape
    for r in range(low, high):
        b = discount[r]
        for i in range(living):
            for j in range(targets):
                p, onward = P[r, i, j], j < living and not final[r]
                d, w, c3 = mean[r, i, j] - moments[r, i, 1], 0.0, 0.0
                if onward:
                    later = min(r + 1, rows - 1)
                    d += b * moments[later, j, 1]
                    w, c3 = b * b * moments[later, j, 2], b * b * b * moments[later, j, 3]
                if noise.size:
                    w += noise[r, i, j, 2]
                    c3 += noise[r, i, j, 3]
                square, cube = d * d + w, d * (d * d + 3.0 * w) + c3
                for s in range(adjoints.shape[2]):
                    second, third = adjoints[r, i, s, 1], adjoints[r, i, s, 2]
                    first = adjoints[r, i, s, 0] - 3.0 * moments[r, i, 2] * third
                    to_mean = p * (first + 2.0 * second * d + 3.0 * third * square)
                    to_second = p * (second + 3.0 * third * d)
                    out[0, s, r, i, j] = first * d + second * square + third * cube
                    out[1, s, r, i, j], out[2, s, r, i, j] = to_mean, to_second
                    out[3, s, r, i, j] = p * third
                    if onward and r + 1 < rows:
                        adjoints[r + 1, j, s, 0] += b * to_mean
                        adjoints[r + 1, j, s, 1] += b * b * to_second
                        adjoints[r + 1, j, s, 2] += b * b * b * p * third


def reverse(solution: Solution, m: int, adjoints: Floats) -> Floats:
    """Derivatives `[4, statistic, row, from, to]` to P and to a step reward's three moments.

    `adjoints[row, from, statistic, 3]` are the direct derivatives to measure `m`'s mean, c2 and c3
    at each node. They are overwritten.
    """
    schedule = solution.schedule
    out = np.empty((4, adjoints.shape[2], *solution.P.shape))
    noise = solution.noise[m] if solution.noise.size else np.zeros((0, 0, 0, 0))
    P = solution.P.view()
    P.flags.writeable = False
    discount = np.array(schedule.discount[m])
    solved = _SolvedMeasure(
        P, solution.mean[m], noise, discount, schedule.final, solution.moments[m]
    )
    for low, high in slices(len(P), out[0].size):
        _reverse(out[0].size, solved, adjoints, out, low, high)
    return out


def slopes(moments: Floats) -> Floats:
    """The derivatives `[statistic, 3]` of the five statistics to the mean, c2 and c3."""
    _, mean, c2, c3 = moments[:4]
    sd = np.sqrt(c2)
    per_sd, per_mean = ratio(np.ones(2), np.array([sd, mean]))
    return np.array(
        [
            [1, 0, 0],
            [0, 1, 0],
            [0, per_sd / 2, 0],
            [-sd * per_mean**2, per_sd * per_mean / 2, 0],
            [0, -1.5 * c3 * per_sd**5, per_sd**3],
        ]
    )


@dataclass(frozen=True)
class Gradient:
    """Derivatives of some statistics of one measure."""

    steps: Floats  # [4, statistic, row, from, to], as from `reverse`
    start: Floats  # [statistic, row, from], up to a constant


def gradient(solution: Solution, m: int, slope: Floats) -> Gradient:
    """For statistics whose derivatives to the cohort's mean, c2 and c3 are `slope[statistic]`."""
    adjoints, start = at_start(solution, m, slope)
    return Gradient(reverse(solution, m, adjoints), start)


def at_start(solution: Solution, m: int, slope: Floats) -> tuple[Floats, Floats]:
    """For those statistics, the `adjoints` that `reverse` takes, and `Gradient.start`."""
    nodes, cohort = solution.moments[m], solution.cohort[m]
    d, w = nodes[..., 1:2] - cohort[1], nodes[..., 2:3]
    first, second, third = slope[:, 0] - 3 * cohort[2] * slope[:, 2], slope[:, 1], slope[:, 2]
    square = d * d + w
    start = first * d + second * square + third * (d * (d * d + 3 * w) + nodes[..., 3:4])
    adjoints = np.empty((*start.shape, 3))
    adjoints[..., 0] = first + 2 * second * d + 3 * third * square
    adjoints[..., 1], adjoints[..., 2] = second + 3 * third * d, third
    adjoints *= solution.schedule.start[:, :, None, None]
    return adjoints, start.transpose(2, 0, 1)


def by_age(schedule: Rows, values: Floats) -> Floats:
    """Add up `[statistic, row, ...]` over the rows that share an age of the model."""
    if np.array_equal(schedule.source, np.arange(len(schedule.model.ages))):
        return values
    out = np.zeros((len(values), len(schedule.model.ages), *values.shape[2:]))
    np.add.at(out, (slice(None), schedule.source), values)  # type: ignore[arg-type]
    return out


def to_probabilities(schedule: Schedule, m: int, steps: Floats) -> Floats:
    """Derivatives to the applied P by age, also through lives lost under the model's own P."""
    found = by_age(schedule, steps[0])
    for draw in schedule.draws:
        if isinstance(draw.table, Lifetime) and draw.table.own and draw.weight[m].any():
            life = draw.table.schedule.written_out()
            cells = draw.row >= 0
            weight = draw.weight[m, 0][cells]
            adjoints = np.zeros((life.start.size, steps.shape[1], 3))
            parts = np.stack([steps[k][:, cells] * weight**k for k in (1, 2, 3)], axis=-1)
            np.add.at(adjoints, draw.table.node[draw.row[cells]], parts.transpose(1, 0, 2))
            lost = reverse(Solution.of(life), 0, adjoints.reshape(*life.start.shape, -1, 3))
            found = found + to_probabilities(life, 0, lost)
    return found


def polarised(schedule: AnyRows, variances: Floats) -> tuple[AnyRows, Floats]:
    """Two measures as x + sy and x - sy, and the factors on their variances that give Cov(x, y)."""
    s = float(np.sqrt(variances[0] / variances[1])) if (variances > 0).all() else 1.0
    return cast(AnyRows, schedule.combine(np.array([[1, s], [1, -s]]))), np.array([1, -1]) / (4 * s)


def compensating(model: Model, compensate: str) -> Ints:
    """For each phase, the place among all states of the one named by `compensate`."""
    if compensate == "stay":
        return space_of(model).living_state_of
    if str(compensate) not in model.states + model.absorbing:
        raise InputError(
            f"compensate must be 'stay', 'proportional' or a state, not {compensate!r}."
        )
    return np.full(len(model.phases), space_of(model).index(compensate, absorbing=True))


def require_no_offset(compensate: str | None) -> None:
    """Refuse a choice that has no meaning for intensities."""
    if compensate not in (None, "stay"):
        raise InputError(
            f"compensate={compensate!r} has no meaning in continuous time: intensities do not sum "
            "to 1, so a change in one is offset in no other. Leave out compensate (--compensate), "
            "or use a model in steps (model.discretize(step))."
        )


ORDERS = dict(zip((*STATISTICS, "covariance"), (1, 2, 2, 2, 3, 2), strict=True))
