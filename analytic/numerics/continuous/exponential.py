"""The moments of what is earned over a stretch of constant intensities, given its two end states.

With intensities Q, reward rates r, sums J at transitions and a force of discount d, the raw
moments of the reward obey a linear, block-triangular system:

    M_k' = M_k (Q + k d I) + k M_(k-1) diag(r) + sum over j >= 1 of C(k, j) M_(k-j) (Q o J^j)

where the reward is valued at the end of the stretch. Its exponential is found by a Taylor series
over a short stretch, which is then doubled. Both stages carry moments about the mean of each pair
of end states, and each doubling is a mixture with positive weights whose rows are made to sum to 1.
So a small probability or variance keeps its digits beside large ones, however stiff the rates.
"""

from typing import NamedTuple

import numpy as np

from ....model.support.types import Floats, Ints
from ..backward import ROUND_OFF
from ..tiered import Tiered, slices
from .orders import Orders, orders_of

# The series is used where at most this many transitions are expected from any state.
_SHORT = 0.25
# An infinite stretch is doubled until fewer survive, so that even moments of order 30 lose nothing.
_NOBODY = 1e-80
_MOST_DOUBLINGS = 2200


class Stretches(NamedTuple):
    """What holds in each row, for some variables that each have one force of discount."""

    rates: Floats  # [row, from, to]
    flow: Floats  # [row, from, variable]
    sums: Floats  # [row, from, to, variable]: the mean of what a transition pays.
    noise: Floats  # [row, from, to, moment]: its central moments, or empty if none is random.
    forces: Floats  # [variable]


class Earned(NamedTuple):
    """By the states at both ends: the probability, and the reward valued at the beginning."""

    P: Floats  # [stretch, from, to]
    mean: Floats  # [stretch, from, to, variable]
    central: Floats  # [stretch, from, to, moment]


@Tiered
def _series(
    given: Stretches, rows: Ints, lengths: Floats, orders: Orders, centre: Floats, out: Floats
) -> None:
    """Fill `out[stretch, from, to, moment]` with E[Z^a; to], by the Taylor series.

    Z is the reward at the end of the stretch, less that of staying in `from` throughout, and less
    `centre[stretch, from, to]`. On the paths that most people take it is then near 0 all along.
    """
    rates, flow, sums, noise, forces = given
    exponents, lower, first, left, right, factor = orders
    living, size = rates.shape[1:]
    count, variables = exponents.shape
    order = exponents[-1].sum()
    random = noise.size > 0
    origin, target = np.empty(living * size, np.uint32), np.empty(living * size, np.uint32)
    jump, shift = np.empty((living * size, count)), np.ones(count)
    term, later = np.empty((size, count)), np.empty((size, count))
    leaving, drift, growth = np.zeros(size), np.empty((size, variables)), np.zeros(count)
    reached, d = np.empty(size, np.bool_), np.empty(variables)
    pays = np.empty(living * size, np.bool_)
    step_in = np.zeros(count, np.int64)  # A variable that each moment has.
    for a in range(count):
        for v in range(variables):
            growth[a] += exponents[a, v] * forces[v]
            step_in[a] = v if exponents[a, v] else step_in[a]
    for n in range(len(rows)):
        r = rows[n]
        for k in range(living):
            leaving[k] = rates[r, k].sum()
        for i in range(living):
            # The transitions that can be made from i on, each with the moments of its change to Z.
            reached[:] = False
            reached[i] = True
            edges, done, k = 0, 0, i
            while True:
                for j in range(size if k < living else 0):
                    if rates[r, k, j] > 0.0:
                        origin[edges], target[edges] = k, j
                        edges += 1
                while done < edges and reached[target[done]]:
                    done += 1
                if done == edges:
                    break
                k = int(target[done])
                reached[k] = True
            for e in range(edges):
                k, j = int(origin[e]), int(target[e])
                for v in range(variables):
                    paid, here, there = sums[r, k, j, v], centre[n, i, k, v], centre[n, i, j, v]
                    d[v] = paid + here - there
                    if abs(d[v]) <= ROUND_OFF * (abs(paid) + abs(here) + abs(there)):
                        d[v] = 0.0
                for a in range(1, count):
                    shift[a] = shift[lower[a, step_in[a]]] * d[step_in[a]]
                for a in range(count):
                    total = shift[a]
                    if random:
                        total = 0.0
                        for t in range(first[a], first[a + 1]):
                            total += factor[t] * shift[left[t]] * noise[r, k, j, right[t]]
                    jump[e, a] = rates[r, k, j] * total
                    pays[e] = a > 0 and (pays[e] or total != 0.0)
            for j in range(size):
                for v in range(variables):
                    earns = flow[r, j, v] if j < living else 0.0
                    drift[j, v] = earns - flow[r, i, v] + forces[v] * centre[n, i, j, v]
            term[:] = 0.0
            term[i, 0] = 1.0
            for a in range(1, count):
                term[i, a] = -term[i, lower[a, step_in[a]]] * centre[n, i, i, step_in[a]]
            out[n, i] = term
            # A moment of order k lags k terms behind the probabilities.
            power, settled = 0, 0
            while settled <= order:
                power += 1
                for j in range(size):
                    if reached[j]:
                        for a in range(count):
                            later[j, a] = term[j, a] * (growth[a] - leaving[j])
                        for v in range(variables):
                            for a in range(1, count):
                                later[j, a] += exponents[a, v] * drift[j, v] * term[j, lower[a, v]]
                for e in range(edges):
                    source, goal = origin[e], target[e]
                    for a in range(count):
                        total = term[source, a] * jump[e, 0]
                        if pays[e]:  # The last term of the expansion is that above.
                            for t in range(first[a], first[a + 1] - 1):
                                total += factor[t] * term[source, left[t]] * jump[e, right[t]]
                        later[goal, a] += total
                settled += 1
                scale = lengths[n] / power
                for j in range(size):
                    if reached[j]:
                        for a in range(count):
                            term[j, a] = later[j, a] * scale
                            out[n, i, j, a] += term[j, a]
                        if abs(term[j, 0]) > 1e-16 * abs(out[n, i, j, 0]):
                            settled = 0


@Tiered
def _double(
    earned: Earned, lengths: Floats, doublings: Ints, forces: Floats, orders: Orders
) -> None:
    """Double each stretch of `earned` in place, that many times or until nobody survives it."""
    exponents, lower, first, left, right, factor = orders
    living, size = earned.P.shape[1:]
    count, variables = exponents.shape
    shift, both, fading = np.ones(count), np.empty(count), np.ones(count)
    d, b = np.empty(variables), np.empty(variables)
    total, extent = np.empty(variables), np.empty(variables)
    step_in = np.zeros(count, np.int64)
    for a in range(count):
        for v in range(variables):
            step_in[a] = v if exponents[a, v] else step_in[a]
    # The first half, and the second, which is discounted and in which the dead stay dead.
    P, mean, central = (
        np.eye(size),
        np.zeros((size, size, variables)),
        np.zeros((size, size, count)),
    )
    second_mean, second = np.zeros_like(mean), np.zeros_like(central)
    second[:, :, 0] = 1.0
    for n in range(len(lengths)):
        length = lengths[n]
        for _ in range(doublings[n]):
            for v in range(variables):
                b[v] = np.exp(-forces[v] * length)
            for a in range(1, count):
                fading[a] = fading[lower[a, step_in[a]]] * b[step_in[a]]
            alive = 0.0
            for i in range(living):
                for j in range(size):
                    P[i, j] = earned.P[n, i, j]
                    alive += P[i, j] if j < living else 0.0
                    for v in range(variables):
                        mean[i, j, v] = earned.mean[n, i, j, v]
                        second_mean[i, j, v] = b[v] * mean[i, j, v]
                    for a in range(count):
                        central[i, j, a] = earned.central[n, i, j, a]
                        second[i, j, a] = fading[a] * central[i, j, a]
            if alive < _NOBODY and doublings[n] == _MOST_DOUBLINGS:
                break
            for i in range(living):
                whole = 0.0
                for j in range(size):
                    p = 0.0
                    for k in range(size):
                        p += P[i, k] * P[k, j]
                    earned.P[n, i, j] = p
                    whole += p
                    if p == 0.0:
                        continue
                    for v in range(variables):
                        total[v] = extent[v] = 0.0
                        for k in range(size):
                            weight = P[i, k] * P[k, j] / p
                            total[v] += weight * (mean[i, k, v] + second_mean[k, j, v])
                            extent[v] += weight * (abs(mean[i, k, v]) + abs(second_mean[k, j, v]))
                        total[v] = total[v] if abs(total[v]) > ROUND_OFF * extent[v] else 0.0
                        earned.mean[n, i, j, v] = total[v]
                    for a in range(1, count):
                        earned.central[n, i, j, a] = 0.0
                    for k in range(size):
                        weight = P[i, k] * P[k, j] / p
                        if weight == 0.0:
                            continue
                        for v in range(variables):
                            d[v] = mean[i, k, v] + second_mean[k, j, v] - total[v]
                            own = abs(mean[i, k, v]) + abs(second_mean[k, j, v])
                            d[v] = d[v] if abs(d[v]) > ROUND_OFF * max(extent[v], own) else 0.0
                        for a in range(count):
                            if a:
                                shift[a] = shift[lower[a, step_in[a]]] * d[step_in[a]]
                            both[a] = moment = 0.0
                            for t in range(first[a], first[a + 1]):
                                both[a] += (
                                    factor[t] * central[i, k, left[t]] * second[k, j, right[t]]
                                )
                            if a > variables:
                                for t in range(first[a], first[a + 1]):
                                    moment += factor[t] * both[left[t]] * shift[right[t]]
                                earned.central[n, i, j, a] += weight * moment
                for j in range(size):
                    earned.P[n, i, j] /= whole
            length *= 2.0


def earned_over(given: Stretches, rows: Ints, lengths: Floats, order: int) -> Earned:
    """What is earned in stretches of these `lengths`, which may be infinite, in these `rows`."""
    variables = len(given.forces)
    orders = orders_of(variables, order)
    pace = given.rates.sum(axis=2).max(axis=1)[rows] + order * given.forces.max()
    endless = np.isinf(lengths)
    needed = np.log2(np.maximum(np.where(endless, 0, lengths) * pace / _SHORT, 1))
    doublings = np.where(endless, _MOST_DOUBLINGS, np.ceil(needed)).astype(np.int64)
    short = np.ldexp(lengths, -doublings)
    short[endless] = _SHORT / pace[endless]

    shape = (len(rows), *given.rates.shape[1:])
    each = 20 * shape[1] * (np.count_nonzero(given.rates) / len(given.rates) + shape[2])

    def about(given: Stretches, centre: Floats, order: int) -> tuple[Floats, Floats]:
        wanted = orders_of(variables, order)
        out = np.empty((*shape, len(wanted.exponents)))
        work = each * len(rows) * len(wanted.left) / 8
        for part in (slice(*ends) for ends in slices(len(rows), work)):
            _series(work, given, rows[part], short[part], wanted, centre[part], out[part])
        P = out[..., 0].copy()
        return P, out / np.where(P > 0, P, 1)[..., None]

    centre, cancelled = np.zeros((2, *shape, variables))
    if given.sums.min() < 0 < given.sums.max():
        # What is left of sums that cancel is round-off, and would give a constant a variance.
        unsigned = given._replace(flow=np.zeros_like(given.flow), sums=np.abs(given.sums))
        cancelled = ROUND_OFF * about(unsigned, centre, 1)[1][..., 1:]
    for top in sorted({1, order}):  # First the means, then moments about them.
        P, out = about(given, centre, top)
        centre += out[..., 1 : 1 + variables]
        centre[np.abs(centre) < cancelled] = 0
    out[..., 0], out[..., 1 : 1 + variables] = 1, 0
    squares = ~(orders.exponents % 2).any(axis=1)
    out[..., squares] = out[..., squares].clip(0)

    faded = short[:, None] * given.forces
    staying = short[:, None] * np.divide(
        -np.expm1(-faded), faded, np.ones_like(faded), where=faded > 0
    )
    mean = (
        centre * np.exp(-faded)[:, None, None] + (given.flow[rows] * staying[:, None])[:, :, None]
    )
    out *= np.exp(-faded @ orders.exponents.T)[:, None, None]
    earned = Earned(P / P.sum(axis=2, keepdims=True), mean, out)

    work = np.minimum(doublings, 20).sum() * P[0].size * shape[2] * len(orders.left) / 8
    for part in (slice(*ends) for ends in slices(len(rows), work)):
        some = Earned(*(array[part] for array in earned))
        _double(work, some, short[part], doublings[part], given.forces, orders)
    earned.P[endless, :, : shape[1]] = 0
    return earned


def probabilities_over(rates: Floats, rows: Ints, lengths: Floats) -> Floats:
    """The probabilities `[stretch, from, to]` alone, for `rates[row, from, to]`."""
    nothing = np.zeros((*rates.shape, 1))
    given = Stretches(
        rates.copy(), nothing[:, :, 0].copy(), nothing, np.zeros((0, 0, 0, 0)), np.zeros(1)
    )
    return earned_over(given, rows, lengths, 1).P
