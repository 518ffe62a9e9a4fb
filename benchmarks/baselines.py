"""What a competent user would write without mcwr."""

import math
from collections import defaultdict

import numba
import numpy as np


@numba.njit(parallel=True)
def plain_years(edges, healthy, n):
    """Healthy and unhealthy years under `mid`, one draw a year."""
    out = np.empty((n, 2))
    for person in numba.prange(n):
        state = 0 if np.random.random() < healthy else 1
        h = u = 0.0
        for age in range(len(edges)):
            draw = np.random.random()
            new = 0 if draw < edges[age, state, 0] else 1 if draw < edges[age, state, 1] else 2
            h += 0.5 * ((state == 0) + (new == 0))
            u += 0.5 * ((state == 1) + (new == 1))
            if new == 2:
                break
            state = new
        out[person, 0], out[person, 1] = h, u
    return out


@numba.njit(parallel=True)
def plain_prevalence(qx, prevalence, n):
    out = np.empty(n)
    for person in numba.prange(n):
        total = 0.0
        for age in range(len(qx)):
            ill = np.random.random() < prevalence[age]
            if np.random.random() < qx[age]:
                total += 0.5 * ill
                break
            total += ill
        out[person] = total
    return out


@numba.njit(parallel=True)
def plain_normal(edges, healthy, mean, sd, n):
    """A normal value by state under `mid`: one draw for staying, two halves for a move."""
    out = np.empty(n)
    living = edges.shape[1]
    for person in numba.prange(n):
        state = 0 if np.random.random() < healthy else 1
        total = 0.0
        for age in range(len(edges)):
            draw, new = np.random.random(), 0
            while new < living and draw >= edges[age, state, new]:
                new += 1
            value = mean[state] + sd[state] * np.random.standard_normal()
            total += value if new == state else value / 2
            if new == living:
                break
            if new != state:
                total += (mean[new] + sd[new] * np.random.standard_normal()) / 2
            state = new
        out[person] = total
    return out


@numba.njit(parallel=True)
def plain_events(ages, rates, n, redraw):
    """Time in each state, by an event loop that steps through the intervals between `ages`.

    With `redraw` it draws a new clock in each interval, as most such loops do. Otherwise it keeps
    one, and takes each interval's hazard off it.
    """
    living, leaving = rates.shape[1], rates.sum(axis=2)
    out = np.zeros((n, living))
    for person in numba.prange(n):
        state, row, age, since = 0, 0, ages[0], ages[0]
        clock = np.random.standard_exponential()
        while state < living and row < len(rates):
            rate = leaving[row, state]
            hazard = rate * (ages[row + 1] - age)
            if clock >= hazard:
                clock = np.random.standard_exponential() if redraw else clock - hazard
                row += 1
                age = ages[row]
                continue
            age += clock / rate
            out[person, state] += age - since
            draw, new = np.random.random() * rate, 0
            while new < rates.shape[2] - 1 and draw >= rates[row, state, new]:
                draw -= rates[row, state, new]
                new += 1
            state, since, clock = new, age, np.random.standard_exponential()
        if state < living:
            out[person, state] += age - since
    return out


def closed_edges(model):
    """Cumulative probabilities, with everyone dying in the last row."""
    edges = model.P.cumsum(axis=2)
    edges[-1, :, :-1] = 0
    return edges


def dense_chain(P, close):
    """The papers' column-oriented age-by-stage matrix."""
    ages, living, targets = P.shape
    size = ages * living
    dense = np.zeros((size + targets - living,) * 2)
    for a in range(ages - 1):
        dense[(a + 1) * living : (a + 2) * living, a * living : (a + 1) * living] = P[
            a, :, :living
        ].T
    dense[size:, :size] = P[:, :, living:].reshape(size, -1).T
    if close:
        dense[size, size - living : size] = 1
    dense[size:, size:] = np.eye(targets - living)
    return dense


def dense_moments(P, inside):
    """Caswell and van Daalen's eq. 13-15 and 30-33, for time in the stages marked `inside`."""
    dense, h = dense_chain(P, close=False), np.tile(inside, len(P))
    size = len(h)
    R1 = np.zeros_like(dense)
    R1[:size, :size] = np.add.outer(h, h) / 2
    R1[size:, :size] = h / 2
    U, N = dense[:size, :size], np.linalg.inv(np.eye(size) - dense[:size, :size])
    R2 = R1 * R1
    UB1, UB2 = U * R1[:size, :size], U * R2[:size, :size]
    rho1 = N.T @ (dense * R1).sum(axis=0)[:size]
    rho2 = N.T @ ((dense * R2).sum(axis=0)[:size] + 2 * UB1.T @ rho1)
    rho3 = N.T @ ((dense * R2 * R1).sum(axis=0)[:size] + 3 * UB2.T @ rho1 + 3 * UB1.T @ rho2)
    return rho1, rho2, rho3


def dictionary_indices(P, healthy):
    """The three indices, by a forward pass over a dictionary of (state, h, u)."""
    rows = P.tolist()
    rows[-1] = [[0, 0, 1], [0, 0, 1]]
    alive, dead = {(0, 0.0, 0.0): healthy, (1, 0.0, 0.0): 1 - healthy}, defaultdict(float)
    for row in rows:
        later = defaultdict(float)
        for (state, h, u), mass in alive.items():
            h, u = (h + 0.5, u) if state == 0 else (h, u + 0.5)
            later[0, h + 0.5, u] += mass * row[state][0]
            later[1, h, u + 0.5] += mass * row[state][1]
            dead[h, u] += mass * row[state][2]
        alive = later
    mean_h = sum(h * p for (h, _), p in dead.items())
    mean_u = sum(u * p for (_, u), p in dead.items())
    gaps = [(abs(h - mean_h), abs(u - mean_u), p) for (h, u), p in dead.items()]
    return [
        sum(math.hypot(x, y) * p for x, y, p in gaps),
        sum(max(x, y) * p for x, y, p in gaps),
        sum((x + y) * p for x, y, p in gaps),
    ]


def mnlogit_by_origin(pairs):
    """The log-likelihood of statsmodels' logits, with their errors, for pairs of interviews."""
    from statsmodels.api import MNLogit

    total = 0.0
    for _, rows in pairs.groupby("State"):
        age = (rows["Age"].to_numpy() - 70) / 10
        terms = np.column_stack([np.ones(len(age)), rows["Gender"], age, age**2])
        found = MNLogit(rows["to"].factorize()[0], terms).fit(disp=False)
        assert np.isfinite(found.bse).all()
        total += found.llf
    return total


def monthly_likelihood(rows):
    """-2 log L of monthly logits for 1-2, 1-3, 2-1 and 2-3, each a line in (age - 80) / 10.

    All intervals between known states advance together, a month at a time. State 3 is a death in
    that month, and 99 is alive in an unknown state.
    """
    last = rows["id"] != rows["id"].shift(-1)
    known = rows[(rows["state"] != 99) | last]
    person, month, state = (known[name].to_numpy() for name in ("id", "age_months", "state"))
    at = np.flatnonzero(person[1:] == person[:-1])
    gap = np.maximum(month[at + 1] - month[at], 1)
    order = np.argsort(-gap)
    at, gap = at[order], gap[order]
    begin, origin, target = month[at] - month.min(), state[at], state[at + 1]
    going = [(gap > k).sum() for k in range(gap[0])]
    age = (np.arange(month.min(), month.max() + 1) / 12 - 80) / 10

    def deviance(coefficients):
        odds = np.exp(coefficients[::2, None] + coefficients[1::2, None] * age).reshape(2, 2, -1)
        stay = 1 / (1 + odds.sum(axis=1))
        (p12, p13), (p21, p23) = odds * stay[:, None]
        one, two, dead = (origin == 1) * 1.0, (origin == 2) * 1.0, np.zeros(len(at))
        for k, n in enumerate(going):
            now, a, b = begin[:n] + k, one[:n], two[:n]
            dead[:n] = a * p13[now] + b * p23[now]
            one[:n], two[:n] = a * stay[0][now] + b * p21[now], a * p12[now] + b * stay[1][now]
        seen = np.select([target == 1, target == 2, target == 3], [one, two, dead], one + two)
        return -2 * np.log(seen).sum()

    return deviance


@numba.njit(parallel=True)
def plain_paired_years(edges, healthy, n):
    """`plain_years` under both of two `edges[scenario]`, with one draw a year for the two."""
    out = np.empty((2, n, 2))
    for person in numba.prange(n):
        a = b = 0 if np.random.random() < healthy else 1
        ha = ua = hb = ub = 0.0
        for age in range(edges.shape[1]):
            draw = np.random.random()
            if a < 2:
                new = 0 if draw < edges[0, age, a, 0] else 1 if draw < edges[0, age, a, 1] else 2
                ha += 0.5 * ((a == 0) + (new == 0))
                ua += 0.5 * ((a == 1) + (new == 1))
                a = new
            if b < 2:
                new = 0 if draw < edges[1, age, b, 0] else 1 if draw < edges[1, age, b, 1] else 2
                hb += 0.5 * ((b == 0) + (new == 0))
                ub += 0.5 * ((b == 1) + (new == 1))
                b = new
            if a == 2 and b == 2:
                break
        out[0, person, 0], out[0, person, 1] = ha, ua
        out[1, person, 0], out[1, person, 1] = hb, ub
    return out
