"""Averages over the values that are drawn once for life.

Given those values a schedule is an ordinary one, and the k-th moment of a measure is a polynomial
of total degree k in them. A rule that integrates such polynomials therefore gives exact moments.
For one value that is Gauss's rule, made from its moments. For several it is the product of those,
or Smolyak's sparse combination of products where that has fewer nodes.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from ....model.arrays.rows import Rows
from ....model.arrays.schedule import Schedule
from ....model.support.errors import InputError
from ....model.support.types import Floats
from ....model.values.tables import Finite, Once, ValueTable
from ..backward import finite_moments, powers

# Points `[node, value]` and their weights `[node]`, which sum to 1.
Rule = tuple[Floats, Floats]

_MOST_NODES, _MOST_NODES_IN_CONTINUOUS_TIME = 250_000, 25_000


def tables_of(schedule: Rows) -> list[ValueTable]:
    """The distribution of each value that is drawn once."""
    return [draw.table.value for draw in schedule.draws if isinstance(draw.table, Once)]


def moments_of(table: ValueTable, order: int) -> Floats:
    """The moment array `[row, order]` of a table of values."""
    if isinstance(table, Finite):
        return finite_moments(table.values, table.probabilities, order)
    return np.stack([np.ones(len(table)), *table.family.moments(order, *table.parameters)], axis=1)


def rule_for(schedule: Rows, order: int, measure: int | None = None) -> Rule:
    """A rule that is exact up to `order`, for one measure or else for all."""
    tables, level = tables_of(schedule), order // 2
    used = [draw.weight[measure].any() for draw in schedule.once]
    # For each value, the rules that are exact to degree 1, 3, 5 and so on.
    rules = [_gauss_rules(t, level if u else 0) for t, u in zip(tables, used, strict=True)]
    count = sum(len(each) > 1 for each in rules)
    full, sparse = (
        math.prod(len(each[-1][1]) for each in rules),
        math.comb(2 * count + level, level),
    )
    most = _MOST_NODES if isinstance(schedule, Schedule) else _MOST_NODES_IN_CONTINUOUS_TIME
    if min(full, sparse) > most:
        raise InputError(
            f"Moments to order {order} of a measure with {count} values that are drawn once would "
            "take too long. Ask for a lower order, draw fewer values once, or simulate."
        )
    if full <= sparse:
        return product([each[-1] for each in rules])
    points, weights = map(np.concatenate, zip(*_smolyak(rules, level), strict=True))
    points, which = np.unique(points, axis=0, return_inverse=True)
    return points, np.bincount(which.ravel(), weights).astype(float)


def product(rules: Sequence[Rule]) -> Rule:
    """The rule for independent values that each have their own."""
    points = np.array(list(itertools.product(*(points for points, _ in rules))))
    weights = np.array(list(itertools.product(*(weights for _, weights in rules))))
    return points, weights.prod(axis=1)


def _smolyak(rules: Sequence[Sequence[Rule]], level: int) -> Iterator[Rule]:
    varying = [at for at, each in enumerate(rules) if len(each) > 1]
    for short in range(min(level, len(varying) - 1) + 1):
        factor = (-1) ** short * math.comb(len(varying) - 1, short)
        for raised in itertools.combinations_with_replacement(varying, level - short):
            points, weights = product([each[raised.count(at)] for at, each in enumerate(rules)])
            yield points, factor * weights


def _gauss_rules(table: ValueTable, level: int) -> list[Rule]:
    """Those of 1 to `level + 1` points. A value that does not vary has only the first."""
    mean, variance = moments_of(table, 2)[0, 1:]
    rules = [(np.array([mean]), np.ones(1))]
    if not level or not variance:
        return rules
    own, sd = outcomes(table), math.sqrt(variance)
    with np.errstate(all="ignore"):
        moments = moments_of(table, 2 * level + 1)[0] / powers(np.array(sd), 2 * level + 1)
    moments[1] = 0
    for count in range(2, level + 2):
        if own is not None and len(own[0]) <= count:
            rules.append(own)
        else:
            points, weights = _gauss(moments[: 2 * count])
            rules.append((mean + sd * points, weights))
    return rules


def _gauss(moments: Floats) -> Rule:
    """The rule that has these moments about 0, by Chebyshev's algorithm in exact arithmetic."""
    if np.isfinite(moments).all():
        now, before = [Fraction(each) for each in moments], [Fraction(0)] * len(moments)
        a, b = [now[1]], [Fraction(0)]
        for k in range(1, len(moments) // 2):
            terms = zip(now[1:], now, before, strict=False)
            before, now = now, [up - a[-1] * same - b[-1] * old for up, same, old in terms]
            if now[k] <= 1e-14 * moments[2 * k]:  # Fewer points have these moments already.
                break
            a.append(now[k + 1] / now[k] - before[k] / before[k - 1])
            b.append(now[k] / before[k - 1])
        # With its largest entries first, the small eigenvalues of a heavy tail keep their digits.
        diagonal, beside = np.array(a, dtype=float), np.sqrt(np.array(b, dtype=float))
        points = np.linalg.eigvalsh(np.diag(diagonal[::-1]) + np.diag(beside[:0:-1], -1))
        with np.errstate(all="ignore"):
            p = [np.zeros_like(points), np.ones_like(points)]  # The orthonormal polynomials.
            for k in range(len(points) - 1):
                p.append(((points - diagonal[k]) * p[-1] - beside[k] * p[-2]) / beside[k + 1])
            weights, raised = 1 / np.square(p).sum(axis=0), powers(points, len(moments) - 1)
            if (np.abs(weights @ raised - moments) <= 1e-9 * (weights @ np.abs(raised))).all():
                return points, weights / weights.sum()
    raise InputError(
        f"A value that is drawn once has too heavy a tail for moments to order {len(moments) - 2}. "
        "Ask for a lower order, give it a smaller SD, or simulate."
    )


def outcomes(table: ValueTable) -> Rule | None:
    """The values that can be drawn and their probabilities, if they can be listed."""
    if not isinstance(table, Finite):
        return None if moments_of(table, 2)[0, 2] else (table.mean, np.ones(1))
    possible = table.probabilities[0] > 0
    points, which = np.unique(table.values[0, possible], return_inverse=True)
    return points, np.bincount(which, table.probabilities[0, possible]).astype(float)
