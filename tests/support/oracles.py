"""Slow and plain ways to the right answer, which use nothing of the engines."""

import math
from collections import defaultdict

import numpy as np

import mcwr

TIMINGS = ("start", "mid", "end")
LAST_AGES = ("close", "open", "truncate", "drop")


def random_model(seed, last_age, ages=4, states=2, causes=2, uneven=False, sparse=False):
    """States A, B, ... and causes D0, D1, ..., from age 60."""
    rng = np.random.default_rng(seed)
    P = rng.dirichlet(np.ones(states + causes), (ages, states))
    if sparse:
        P[..., :states] *= rng.random((ages, states, states)) > 0.3
    P[..., states:] += 0.05
    P /= P.sum(axis=2, keepdims=True)
    steps = rng.choice([0.5, 1, 2], ages) if uneven else np.ones(ages)
    return mcwr.Model(
        P,
        ages=60 + np.cumsum(steps) - steps,
        step=steps[-1],
        ax=steps * rng.choice([0.1, 0.25, 0.5, 0.7], ages) if uneven else None,
        states=list("ABCDEFG"[:states]),
        absorbing=[f"D{k}" for k in range(causes)],
        last_age=last_age,
    )


def paths(model, state, row=0):
    """Every life from a start, as (probability, [(row, from, to), ...]). Not for open models."""
    living, last = len(model.states), row == len(model.ages) - 1
    chances = model.P[row, state].copy()
    if last and model.last_age == "close":
        chances[:living] = 0
        chances /= chances.sum()
    for target, p in enumerate(chances):
        if p == 0:
            continue
        if target >= living or last:
            dropped = target < living and model.last_age == "drop"
            yield p, [] if dropped else [(row, state, target)]
        else:
            for q, rest in paths(model, target, row + 1):
                yield p * q, [(row, state, target), *rest]


def time_in(model, states, timing):
    """The time that a step (row, from, to) credits to `states`."""
    inside = [model.states.index(state) for state in states]

    def earned(row, i, j):
        step = model.steps[row]
        if timing == "start":
            return step * (i in inside)
        if timing == "end":
            return step * (j in inside)
        if j >= len(model.states):
            return model.ax[row] * (i in inside)
        return step / 2 * ((i in inside) + (j in inside))

    return earned


def enumerate_totals(model, starts, outcomes):
    """{totals: probability} over all lives from `starts`, which is {(row, state): share}.

    `outcomes(row, from, to)` lists a step's (probability, tuple of rewards).
    """
    found = defaultdict(float)
    size = len(outcomes(0, 0, 0)[0][1])
    for (row, state), share in starts.items():
        for p, steps in paths(model, state, row):
            totals = {(0.0,) * size: share * p}
            for step in steps:
                later = defaultdict(float)
                for before, mass in totals.items():
                    for q, gain in outcomes(*step):
                        later[tuple(np.round(np.add(before, gain), 11))] += mass * q
                totals = later
            for key, mass in totals.items():
                found[key] += mass
    return {key: mass for key, mass in found.items() if mass > 0}


def fixed(*functions):
    """Outcomes for `enumerate_totals` from functions of a step."""
    return lambda *step: [(1.0, tuple(function(*step) for function in functions))]


def as_arrays(totals):
    """Sorted values [measure, point] and their probabilities."""
    keys = sorted(totals)
    return np.array(keys).T, np.array([totals[key] for key in keys])


def dense_chain(model):
    """The papers' column-oriented P, with stages within ages. For close, open and drop."""
    ages, living, targets = model.P.shape
    size = ages * living
    P = np.zeros((size + targets - living,) * 2)
    P[size:, size:] = np.eye(targets - living)
    for a in range(ages):
        here, U, M = (
            slice(a * living, (a + 1) * living),
            model.P[a, :, :living].T,
            model.P[a, :, living:].T,
        )
        if a < ages - 1:
            P[here.stop : here.stop + living, here] = U
        elif model.last_age == "open":
            P[here, here] = U
        elif model.last_age == "close":
            M = M / M.sum(axis=0)
        P[size:, here] = M
    return P


def dense_moments(P, R, size):
    """Caswell and Zarulli's eq. 11: moments about zero, from the reward matrices R[k - 1]."""
    U = P[:size, :size]
    N = np.linalg.inv(np.eye(size) - U)
    rho = []
    for m in range(1, len(R) + 1):
        inner = (P * R[m - 1]).sum(axis=0)[:size]
        for k in range(1, m):
            inner = inner + math.comb(m, k) * (U * R[m - k - 1][:size, :size]).T @ rho[k - 1]
        rho.append(N.T @ inner)
    return rho


def dense_value_rewards(h, v, causes, share_of_half):
    """Caswell and van Daalen's eq. 47-48 and C-11, for cells h and moments v[k - 1] by cell."""
    R = []
    for m, moment in enumerate(v, start=1):
        half, moment = share_of_half(m), moment * h
        B = np.outer(h, moment) + half * (np.outer(1 - h, moment) + np.outer(moment, 1 - h))
        R.append(np.pad(np.vstack([B, half * np.tile(moment, (causes, 1))]), ((0, 0), (0, causes))))
    return R
