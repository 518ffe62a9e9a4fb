"""The likelihood of a tree's spells, and its exact gradient by a sweep back through the tree.

The exponential is by uniformization, whose terms are all positive, so that a small probability
keeps its digits.
"""

import math

import numpy as np

from ...model.support.jit import helper, kernel
from ...model.support.types import Array, Floats, Ints

# The most events that the fastest state may expect in one node: exp(-600) is still a float.
_FASTEST = 600.0
_MOST_TERMS = 1000
# Half a stretch has the rate at its Gauss point, and this much of its excess over the other's.
_LEAN = 3**0.5 / 3 - 0.5


@kernel
def from_predictors(values: Floats, origin: Ints, living: int, are_logits: bool) -> None:
    """Turn logits or log rates `[row, transition]` into probabilities or rates, in place."""
    total = np.empty(living)
    for row in range(len(values)):
        total[:] = 1.0
        for m in range(len(origin)):
            values[row, m] = math.exp(min(values[row, m], 300.0))
            total[origin[m]] += values[row, m]
        if are_logits:
            for m in range(len(origin)):
                values[row, m] /= total[origin[m]]


@kernel
def to_predictors(
    slopes: Floats, values: Floats, origin: Ints, living: int, are_logits: bool
) -> None:
    """Turn slopes to the probabilities or rates into slopes to their predictors, in place."""
    mean = np.zeros(living)
    for row in range(len(values)):
        if are_logits:
            mean[:] = 0.0
            for m in range(len(origin)):
                mean[origin[m]] += values[row, m] * slopes[row, m]
        for m in range(len(origin)):
            slopes[row, m] = values[row, m] * (slopes[row, m] - mean[origin[m]])


@helper
def _series(
    held: Floats, parent: int, own: Floats, other: Floats, length: float, origin: Ints,
    target: Ints, chance: Floats, powers: Floats, poisson: Floats, leaving: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Fill in the terms of the exponential. Gives their number, or 0, and the uniform rate."""
    living, size = len(leaving), powers.shape[1]
    leaving[:] = 0.0
    for m in range(len(origin)):
        chance[m] = own[m] + _LEAN * (own[m] - other[m])
        leaving[origin[m]] += abs(chance[m])
    pace = max(leaving.max(), 1e-30)
    if not pace * length <= _FASTEST:
        return 0, pace
    for m in range(len(origin)):
        chance[m] /= pace
    for j in range(size):
        powers[0, j] = held[parent, j] if j < living else 0.0
    events = pace * length
    poisson[0] = math.exp(-events)
    # A path through all the states begins only at term `living`, and must keep its digits too.
    count, least = 1, 1e-16 * min(events, 1.0) ** living
    while count <= events + living or poisson[count - 1] > least:
        for j in range(size):
            powers[count, j] = powers[count - 1, j]
        for m in range(len(origin)):
            flow = powers[count - 1, origin[m]] * chance[m]
            powers[count, origin[m]] -= flow
            powers[count, target[m]] += flow
        poisson[count] = poisson[count - 1] * events / count
        count += 1
    return count, pace


@kernel
def forward(
    nodes: tuple[Array, ...], sums: tuple[Array, ...], values: Floats, origin: Ints, target: Ints,
    living: int, held: Floats, likelihood: Floats,
) -> None:  # fmt: skip
    """Fill in `held[node, state]` and each spell's likelihood, which is NaN for wild rates."""
    parents, rows, others, lengths, is_linear = nodes
    size = held.shape[1]
    chance, leaving = np.empty(len(origin)), np.empty(living)
    powers, poisson = np.empty((_MOST_TERMS + living, size)), np.empty(_MOST_TERMS + living)
    held[:] = 0.0
    for j in range(living):
        held[j, j] = 1.0
    for k in range(len(parents)):
        node, parent, row = living + k, parents[k], rows[k]
        if is_linear[k]:
            for j in range(living):
                held[node, j] = held[parent, j]
            for m in range(len(origin)):
                flow = held[parent, origin[m]] * values[row, m] * lengths[k]
                held[node, origin[m]] -= flow
                held[node, target[m]] += flow
            continue
        count, _ = _series(
            held, parent, values[row], values[others[k]], lengths[k], origin, target, chance,
            powers, poisson, leaving,
        )  # fmt: skip
        if count == 0:
            likelihood[:] = np.nan
            return
        for n in range(count):
            for j in range(size):
                held[node, j] += poisson[n] * powers[n, j]
    spell, at, state, share = sums
    likelihood[:] = 0.0
    for t in range(len(spell)):
        likelihood[spell[t]] += share[t] * held[at[t], state[t]]


@kernel
def backward(
    nodes: tuple[Array, ...], sums: tuple[Array, ...], values: Floats, origin: Ints, target: Ints,
    living: int, held: Floats, pull: Floats,
) -> Floats:  # fmt: skip
    """The slopes to `values` of the sum of `pull` times the spells' likelihoods."""
    parents, rows, others, lengths, is_linear = nodes
    size = held.shape[1]
    chance, leaving, gain = np.empty(len(origin)), np.empty(living), np.empty(len(origin))
    powers, poisson = np.empty((_MOST_TERMS + living, size)), np.empty(_MOST_TERMS + living)
    later, now = np.empty(size), np.empty(size)
    worth, slopes = np.zeros(held.shape), np.zeros(values.shape)
    spell, at, state, share = sums
    for t in range(len(spell)):
        worth[at[t], state[t]] += share[t] * pull[spell[t]]
    for k in range(len(parents) - 1, -1, -1):
        node, parent, row = living + k, parents[k], rows[k]
        if is_linear[k]:
            for j in range(living):
                worth[parent, j] += worth[node, j]
            for m in range(len(origin)):
                change = (worth[node, target[m]] - worth[node, origin[m]]) * lengths[k]
                worth[parent, origin[m]] += change * values[row, m]
                slopes[row, m] += change * held[parent, origin[m]]
            continue
        count, pace = _series(
            held, parent, values[row], values[others[k]], lengths[k], origin, target, chance,
            powers, poisson, leaving,
        )  # fmt: skip
        gain[:] = 0.0
        for j in range(size):
            later[j] = poisson[count - 1] * worth[node, j]
        for n in range(count - 2, -1, -1):
            for j in range(size):
                now[j] = later[j] + poisson[n] * worth[node, j]
            for m in range(len(origin)):
                change = later[target[m]] - later[origin[m]]
                now[origin[m]] += change * chance[m]
                gain[m] += change * powers[n, origin[m]]
            for j in range(size):
                later[j] = now[j]
        for j in range(living):
            worth[parent, j] += later[j]
        for m in range(len(origin)):
            slopes[row, m] += (1 + _LEAN) * gain[m] / pace
            slopes[others[k], m] -= _LEAN * gain[m] / pace
    return slopes
