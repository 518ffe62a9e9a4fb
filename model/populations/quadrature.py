"""A few values of frailty, with weights, that stand for its whole distribution.

Survival falls as exp(-zH), which no polynomial in z follows well when the cumulative hazard H is
large. So the rule is Gauss's for the distribution of log(z + c). The shift c spares the nodes that
a rule in log z would spend near 0, where nothing changes any more. The finer rule, against which
the error is measured, is the trapezoidal one in log z, whose error falls as exp(-pi^2 / spacing).
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..chain import Model, space_of
from ..continuous import ContinuousModel
from ..probabilities import exponential, generator
from ..support.types import Bools, Floats
from .scaling import by_phase, times_hazard

Law = Literal["gamma", "lognormal"]
TOLERANCE = 1e-6
COUNTS = (3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48)
_SHIFTS = 0.2, 1e-4  # The second is for huge hazards, and is tried with many nodes only.
_MANY = 20
_SMALLEST = 1e-10  # Frailties below this count as one.
_PROBED_AGES = 48  # In continuous time.


class Rule(NamedTuple):
    """Values of frailty in rising order, and their weights, which sum to 1."""

    values: Floats
    weights: Floats


def trapezoid(law: Law, variance: float, spacing: float) -> Rule:
    """Equal steps in log z, of `spacing` or, for a narrow distribution, of that many SDs."""
    spread = math.sqrt(math.log1p(variance))
    step = spacing * min(1, 1.5 * spread)
    if law == "lognormal":
        low, high = -9 * spread - spread**2 / 2, 9 * spread + 1.5 * spread**2
        logs = np.arange(low, high, step)
        density = -((logs / spread + spread / 2) ** 2) / 2
    else:
        reach = 9 * math.sqrt(variance)
        logs = np.arange(-reach - 40 * variance, math.log1p(reach + 40 * variance), step)
        density = (logs - np.expm1(logs)) / variance
    weights = np.exp(density - density.max())
    first = max(int(logs.searchsorted(math.log(_SMALLEST))) - 1, 0)
    weights[first] += weights[:first].sum()
    return Rule(np.exp(logs[first:]), weights[first:] / weights[first:].sum())


def gauss(law: Law, variance: float, count: int, shift: float) -> Rule:
    """Gauss's rule in log(z + shift), by Lanczos's recurrence on a very fine rule."""
    fine = trapezoid(law, variance, 0.04)
    points = np.log(fine.values + shift)
    basis = np.sqrt(fine.weights)[None]
    for _ in range(count - 1):
        new = points * basis[-1]
        for _ in range(2):  # Once would leave round-off that grows.
            new -= (basis @ new) @ basis
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return Rule((np.exp(nodes) - shift).clip(_SMALLEST), vectors[0] ** 2 / (vectors[0] ** 2).sum())


def rule_for(
    model: Model, chosen: Bools, law: Law, variance: float, count: int | None
) -> tuple[Rule, float]:
    """The rule of `count` nodes, or else the smallest within `TOLERANCE`, and its error."""
    shares, moments = _averages(model, chosen, trapezoid(law, variance, 0.35))

    def measured(rule: Rule) -> tuple[Rule, float]:
        own_shares, own_moments = _averages(model, chosen, rule)
        return rule, max(np.abs(own_shares - shares).max(), np.abs(own_moments / moments - 1).max())

    for each in COUNTS if count is None else (count,):
        rules = (gauss(law, variance, each, shift) for shift in _SHIFTS[: 1 + (each >= _MANY)])
        rule, error = min(map(measured, rules), key=lambda found: found[1])
        if error <= TOLERANCE:
            break
    return rule, float(error)


def _averages(model: Model, chosen: Bools, rule: Rule) -> tuple[Floats, Floats]:
    """What a rule is judged by, for lives from each state at the first age.

    That is the share in each state at each age, and two moments each of the length of life,
    counted in whole steps, and of frailty itself, with which counts of transitions can grow.
    """
    space, z = space_of(model), rule.values[:, None, None]
    living, (cells, stays) = len(space.phases), by_phase(space, chosen)
    factors = np.where(cells, z, 1.0)
    if isinstance(model, ContinuousModel):
        end = min(model.end, model.pieces.ages[-1] + model.steps[-1])
        # Closer at first, for rates so high that all is over early in the range.
        edges = model.ages[0] + (end - model.ages[0]) * np.linspace(0, 1, _PROBED_AGES + 1) ** 2
        steps, rates = np.diff(edges), model.pieces.means(edges)
        rates[-1] = model.pieces.rates[-1] if model.last_age == "open" else rates[-1]
        whole = exponential(generator(rates[:, None] * factors) * steps[:, None, None, None])
        matrices = iter(whole[..., :living, :])
    else:
        steps, matrices = model.steps, (times_hazard(row[None], factors, stays) for row in model.P)

    at = np.tile(np.eye(len(space.state_of))[space.entry], (len(z), 1, 1))  # [node, start, column]
    shares, mean, square, elapsed = [], np.zeros(at.shape[:2]), np.zeros(at.shape[:2]), 0.0
    for step, P in zip(steps, matrices, strict=True):
        alive = at[..., :living].sum(axis=2)
        mean += step * alive
        square += step * (2 * elapsed + step) * alive
        at = at[..., :living] @ P + at * (np.arange(at.shape[2]) >= living)
        elapsed += step
        shares.append(np.tensordot(rule.weights, at, 1))
    if model.last_age == "open":
        leaving = np.eye(living) - P[..., :living]
        left = np.linalg.solve(leaving, np.ones((len(z), living, 1)))
        left_squared = 2 * np.linalg.solve(leaving, left) - left
        mean += step * (at[..., :living] @ left)[..., 0]
        square += step * (at[..., :living] @ (2 * elapsed * left + step * left_squared))[..., 0]
    moments = rule.weights @ np.hstack([mean, square, z[:, 0], z[:, 0] ** 2])
    return space.sum_by_state(np.array(shares)), moments
