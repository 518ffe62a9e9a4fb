"""The likelihood of a tree's spells, and its exact gradient by a sweep back through the tree.

A row's transitions are a matrix `[from, to]` whose rows sum to 0: the rates, or the probabilities
less the identity. The exponential is by uniformization, whose terms are all positive, so that a
small probability keeps its digits.

`shape` is a pair of tuples, as long as the living states and all states. Their lengths are part of
their type, so numba unrolls the loops over states, and compiles once for each shape.
"""

import math

import numpy as np

from ...model.support.jit import helper, kernel
from ...model.support.types import Array, Floats, Ints

Shape = tuple[tuple[int, ...], tuple[int, ...]]

# The most events that the fastest state may expect in one node: exp(-600) is still a float.
_FASTEST = 600.0
_MOST_TERMS = 1000
# Half a stretch has the rate at its Gauss point, and this much of its excess over the other's.
_LEAN = 3**0.5 / 3 - 0.5


@kernel
def from_odds(odds: Floats, origin: Ints, target: Ints, are_logits: bool, matrices: Floats) -> None:
    """Fill in `matrices`, which are 0, from the odds against staying or the rates."""
    for row in range(len(odds)):
        for m in range(len(origin)):
            matrices[row, origin[m], origin[m]] -= odds[row, m]
        for m in range(len(origin)):
            total = 1 - matrices[row, origin[m], origin[m]] if are_logits else 1.0
            matrices[row, origin[m], target[m]] = odds[row, m] / total
        if are_logits:
            for i in range(matrices.shape[1]):
                matrices[row, i, i] /= 1 - matrices[row, i, i]


@kernel
def to_predictors(
    slopes: Floats, matrices: Floats, origin: Ints, target: Ints, are_logits: bool
) -> Floats:
    """The slopes to the logits or log rates `[row, transition]`, from those to the matrices."""
    found, mean = np.empty((len(slopes), len(origin))), np.zeros(slopes.shape[1])
    for row in range(len(slopes)):
        for m in range(len(origin)):
            i, j = origin[m], target[m]
            found[row, m] = matrices[row, i, j] * (slopes[row, i, j] - slopes[row, i, i])
            mean[i] = 0.0
        if are_logits:
            for m in range(len(origin)):
                mean[origin[m]] += found[row, m]
            for m in range(len(origin)):
                found[row, m] -= matrices[row, origin[m], target[m]] * mean[origin[m]]
    return found


@kernel
def inform(
    slopes: Floats, matrices: Floats, origin: Ints, target: Ints, are_logits: bool, X: Floats,
    information: Floats,
) -> None:  # fmt: skip
    """Add to `information[transition, transition, column, column]` that of the time at risk."""
    for row in range(len(X)):
        for m in range(len(origin)):
            i = origin[m]
            at_risk = slopes[row, i, i]
            for j in range(slopes.shape[2] if are_logits else 0):
                at_risk += matrices[row, i, j] * slopes[row, i, j]
            events = max(at_risk, 0.0) * matrices[row, i, target[m]]
            for n in range(len(origin)):
                if n != m and not (are_logits and origin[n] == i):
                    continue
                weight = events * ((n == m) - are_logits * matrices[row, i, target[n]])
                for a in range(X.shape[1]):
                    for b in range(X.shape[1]):
                        information[m, n, a, b] += weight * X[row, a] * X[row, b]


@helper
def _series(
    shape: Shape, held: Floats, parent: int, matrices: Floats, own: int, other: int,
    length: float, chance: Floats, powers: Floats, poisson: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Fill in the terms of the exponential. Gives their number, or 0, and the uniform rate."""
    living, size = len(shape[0]), len(shape[1])
    pace = 1e-30
    for i in range(living):
        leaving = 0.0
        for j in range(size):
            rate = matrices[own, i, j]
            chance[i, j] = rate + _LEAN * (rate - matrices[other, i, j])
            leaving += abs(chance[i, j]) if j != i else 0.0
        pace = max(pace, leaving)
    if not pace * length <= _FASTEST:
        return 0, pace
    wait = 1 / pace
    for i in range(living):
        for j in range(size):
            chance[i, j] = chance[i, j] * wait + (1.0 if i == j else 0.0)
    for j in range(size):
        powers[0, j] = held[parent, j] if j < living else 0.0
    events = pace * length
    poisson[0] = share = math.exp(-events)
    # A path through all the states begins only at term `living`, and must keep its digits too.
    least = 1e-16 * min(events, 1.0) ** living
    for n in range(_MOST_TERMS + living - 1):
        if n + 1 > events + living and share <= least:
            return n + 1, pace
        for j in range(size):
            total = 0.0 if j < living else powers[n, j]
            for i in range(living):
                total += powers[n, i] * chance[i, j]
            powers[n + 1, j] = total
        poisson[n + 1] = share = share * (events / (n + 1))
    return 0, pace


@kernel
def forward(
    shape: Shape, nodes: tuple[Array, ...], sums: tuple[Array, ...], matrices: Floats,
    held: Floats, likelihood: Floats,
) -> None:  # fmt: skip
    """Fill in `held[node, state]` and each spell's likelihood, which is NaN for wild rates."""
    parents, rows, others, lengths, is_linear = nodes
    living, size = len(shape[0]), len(shape[1])
    chance = np.empty((living, size))
    powers, poisson = np.empty((_MOST_TERMS + living, size)), np.empty(_MOST_TERMS + living)
    for i in range(living):
        for j in range(size):
            held[i, j] = 1.0 if i == j else 0.0
    for k in range(len(parents)):
        node, parent, row, length = living + k, parents[k], rows[k], lengths[k]
        if is_linear[k]:
            for j in range(size):
                total = held[parent, j] if j < living else 0.0
                for i in range(living):
                    total += held[parent, i] * (matrices[row, i, j] * length)
                held[node, j] = total
            continue
        count, _ = _series(
            shape, held, parent, matrices, row, others[k], length, chance, powers, poisson
        )
        if count == 0:
            likelihood[:] = np.nan
            return
        for j in range(size):
            total = 0.0
            for n in range(count):
                total += poisson[n] * powers[n, j]
            held[node, j] = total
    spell, at, state, share = sums
    likelihood[:] = 0.0
    for t in range(len(spell)):
        likelihood[spell[t]] += share[t] * held[at[t], state[t]]


@kernel
def backward(
    shape: Shape, nodes: tuple[Array, ...], sums: tuple[Array, ...], matrices: Floats,
    held: Floats, pull: Floats,
) -> Floats:  # fmt: skip
    """The slopes to `matrices` of the sum of `pull` times the spells' likelihoods."""
    parents, rows, others, lengths, is_linear = nodes
    living, size = len(shape[0]), len(shape[1])
    chance = np.empty((living, size))
    powers, poisson = np.empty((_MOST_TERMS + living, size)), np.empty(_MOST_TERMS + living)
    later = np.empty(powers.shape)
    worth, slopes = np.zeros(held.shape), np.zeros(matrices.shape)
    spell, at, state, share = sums
    for t in range(len(spell)):
        worth[at[t], state[t]] += share[t] * pull[spell[t]]
    for k in range(len(parents) - 1, -1, -1):
        node, parent, row, length = np.uint64(living + k), parents[k], rows[k], lengths[k]
        if is_linear[k]:
            for i in range(living):
                total, moving = worth[parent, i] + worth[node, i], held[parent, i] * length
                for j in range(size):
                    total += worth[node, j] * (matrices[row, i, j] * length)
                    slopes[row, i, j] += moving * worth[node, j]
                worth[parent, i] = total
            continue
        count, pace = _series(
            shape, held, parent, matrices, row, others[k], length, chance, powers, poisson
        )
        # later[n] is the worth of each state after all but the last n terms.
        for j in range(size):
            later[0, j] = poisson[count - 1] * worth[node, j]
        for n in range(count - 1):
            for i in range(size):
                total = poisson[count - 2 - n] * worth[node, i]
                if i < living:
                    for j in range(size):
                        total += chance[i, j] * later[n, j]
                else:
                    total += later[n, i]
                later[n + 1, i] = total
        for i in range(living):
            worth[parent, i] += later[count - 1, i]
            for j in range(size):
                gain = 0.0
                for n in range(count - 1):
                    gain += powers[count - 2 - n, i] * later[n, j]
                slopes[row, i, j] += (1 + _LEAN) * gain / pace
                slopes[others[k], i, j] -= _LEAN * gain / pace
    return slopes
