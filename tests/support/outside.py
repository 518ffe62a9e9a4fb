"""A simulator that owes nothing to mcwr's, and the faults that can be planted in it."""

import numpy as np
import pandas as pd

import mcwr
from mcwr import rewards
from mcwr.distributions import Gamma, Normal

ITALY = mcwr.examples.italy("ADL")
YEARS = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}
START = {"H": 0.9, "U": 0.1}


def walk(P, n, rng, healthy=0.9, close=True, inertia=0.0):
    """States [person, age] of a two-state model, year by year; 2 is dead."""
    P = np.concatenate([P, np.tile([[[0, 0, 1.0]]], (len(P), 1, 1))], axis=1)
    if close:
        P[-1] = [0, 0, 1]
    states = np.full((len(P) + 1, n), 2, dtype=np.int8)
    states[0] = rng.random(n) >= healthy
    alive, u = np.arange(n), rng.random(n)
    for age, edges in enumerate(P.cumsum(axis=2)):
        fresh = rng.random(len(alive))
        u = np.where(rng.random(len(alive)) < inertia, u, fresh) if inertia else fresh
        now = states[age, alive]
        states[age + 1, alive] = new = (u >= edges[now, 0]) * 1 + (u >= edges[now, 1])
        alive, u = alive[new < 2], u[new < 2]
    return states.T


def years(states, timing="mid"):
    """Healthy and unhealthy years of each person."""
    first = {"start": 1, "mid": 0.5, "end": 0}[timing]
    return pd.DataFrame(
        {
            name: first * (states[:, :-1] == k).sum(axis=1)
            + (1 - first) * (states[:, 1:] == k).sum(axis=1)
            for k, name in enumerate(YEARS)
        }
    )


def scaled(origin, target, factor, ages=slice(None)):
    """Italy's probabilities with one transition scaled, and staying making up for it."""
    P = ITALY.P.copy()
    for i in origin:
        change = np.minimum(P[ages, i, target] * (factor - 1), P[ages, i, i])
        P[ages, i, target] += change
        P[ages, i, i] -= change
    return P


def _italy(P=ITALY.P, timing="mid", **options):
    return lambda n, rng: (ITALY, YEARS, START, years(walk(P, n, rng, **options), timing))


def _shuffled(n, rng):
    lives = years(walk(ITALY.P, n, rng))
    return (
        ITALY,
        YEARS,
        START,
        lives.assign(unhealthy=rng.permutation(lives["unhealthy"].to_numpy())),
    )


def _shuffled_on_lattice(n, rng):
    """As above, but only among lives whose halves match, so that no life is impossible."""
    lives = years(walk(ITALY.P, n, rng))
    kind = lives["healthy"] % 1 + 2 * (lives["healthy"] < 3) + 4 * (lives["healthy"] > 45)
    mixed = (
        lives["unhealthy"]
        .where(lives["unhealthy"] < 20)
        .groupby(kind)
        .transform(
            lambda u: pd.Series(rng.permutation(u.dropna().to_numpy()), u.dropna().index).reindex(
                u.index
            )
        )
    )
    return ITALY, YEARS, START, lives.assign(unhealthy=mixed.fillna(lives["unhealthy"]))


def _one_stream(n, rng):
    once = years(walk(ITALY.P, n // 50, rng))
    return ITALY, YEARS, START, pd.concat([once] * 50, ignore_index=True)


def _truncated(n, rng):
    short = ITALY.replace(P=ITALY.P[:46], ages=range(50, 96), last_age="close")
    return short, YEARS, START, years(walk(short.P, n, rng, close=False))


def _half_a_year(n, rng):
    """Pays half a year in the year of death, where the model says a whole year or none."""
    table = mcwr.examples.study("belgium").model
    p = np.linspace(0.9, 0.5, len(table.ages))
    alive, total = np.ones(n, dtype=bool), np.zeros(n)
    for age, q in enumerate([*table.P[:-1, 0, 1], 1]):
        dies = rng.random(n) < q
        total += alive * (rng.random(n) < p[age]) * np.where(dies, 0.5, 1)
        alive &= ~dies
    return (
        table,
        {"well": rewards.prevalence(p, partial="chance")},
        None,
        pd.DataFrame({"well": total}),
    )


def _one_draw_for_life(n, rng):
    """Draws a person's utility once, where the model draws it afresh each year."""
    total = years(walk(ITALY.P, n, rng)).sum(axis=1) * rng.normal(0.8, 0.05, n)
    return ITALY, {"qaly": rewards.value(Normal(0.8, 0.05))}, START, pd.DataFrame({"qaly": total})


# Each fault's simulator, and its cause if the diagnosis tries that.
FAULTS = {
    "wrong timing (end for mid)": (_italy(timing="end"), "timing"),
    "mortality 3% too high": (_italy(scaled([0, 1], 2, 1.03)), "level of mortality"),
    "ages off by one": (_italy(np.concatenate([ITALY.P[1:], ITALY.P[-1:]])), "ages off by one"),
    "wrong starting mix (all healthy)": (_italy(healthy=1.0), "starting mix"),
    "wrong starting mix (80% for 90%)": (_italy(healthy=0.8), "starting mix"),
    "right margins, wrong joint distribution": (_shuffled, None),
    "the same, with every life a possible one": (_shuffled_on_lattice, None),
    "one random stream used 50 times": (_one_stream, "repeated lives"),
    "truncated at 95, not closed": (_truncated, "last age"),
    "half a year paid in the year of death": (_half_a_year, "part of a step"),
    "recovery 3% too high": (_italy(scaled([1], 0, 1.03)), "one transition"),
    "a random number kept for the next year, 2% of the time": (_italy(inertia=0.02), None),
    "a value drawn once for life": (_one_draw_for_life, None),
}
correct = _italy()


# A short model, for files that hold both totals and paths.
FRAIL = mcwr.Model(
    [[0.8, 0.15, 0.05], [0.25, 0.6, 0.15]],
    ages=range(12),
    states=["fit", "frail"],
    absorbing="gone",
    last_age="truncate",
)
COST = {"cost": rewards.value({"fit": 100, "frail": 900}, timing="start")}
_LABELS = np.array(["fit", "frail", "gone"])


def frail_paths(n, rng, frail=(0.25, 0.6, 0.15)):
    """States [person, age] of FRAIL, with these probabilities for the frail."""
    return walk(np.tile([FRAIL.P[0, 0], frail], (12, 1, 1)), n, rng, healthy=1, close=False)


def frail_amounts(states, rng=None):
    """The cost of the step from each age; with `rng`, gamma with an SD of half the mean."""
    amounts = np.array([100.0, 900.0, 0.0])[states] * (np.arange(13) < 12)
    return amounts if rng is None else rng.gamma(4, amounts / 4)


def frail_wide(states):
    return pd.DataFrame(_LABELS[states]).add_prefix("t")


def frail_long(states):
    person, age = np.indices(states.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "age": age, "state": _LABELS[states].ravel()})


def frail_costs(states, rate=0.05, lag=(0, 0), values=(100, 900), rng=None):
    """Half-cycle corrected costs, whose two halves are discounted from `lag` into the step.

    With `rng` they are gamma with an SD of half the mean, and paid whole for the state left.
    """
    worth, time = np.array([*values, 0.0])[states], np.arange(12.0)
    if rng is not None:
        return rng.gamma(4, worth[:, :-1] / 4) @ (1 + rate) ** -(time + lag[0])
    left, entered = ((1 + rate) ** -(time + each) for each in lag)
    return (worth[:, :-1] @ left + worth[:, 1:] @ entered) / 2


def costs(histories=False, random=False, frail=(0.25, 0.6, 0.15), **fault):
    """A simulator of FRAIL's costs, which the model discounts at 5% from the start of each step."""
    reward = rewards.value({"fit": 100, "frail": 900})
    if random:
        reward = rewards.value({"fit": Gamma(100, 50), "frail": Gamma(900, 450)}, timing="start")

    def simulate(n, rng):
        states = frail_paths(n, rng, frail)
        lives = frail_wide(states) if histories else pd.DataFrame(index=range(n))
        lives["cost"] = frail_costs(states, rng=rng if random else None, **fault)
        return FRAIL, {"cost": reward.discounted(0.05)}, None, lives

    return simulate


_COST_FAULTS = {
    "each half step discounted at its own end": ({"lag": (0, 1)}, "discount timing"),
    "discounted from the end of each step": ({"lag": (1, 1)}, "discount timing"),
    "discounted at 3.5% for 5%": ({"rate": 0.035}, "discount rate"),
    "a cost of 950 for 900 in one state": ({"values": (100, 950)}, "value in one state"),
    "recovery 20% too high": ({"frail": (0.3, 0.55, 0.15)}, "one transition"),
    "two wrong costs": ({"values": (110, 950)}, None),
    "a rate of 3.5%, and random costs": ({"rate": 0.035, "random": True}, "discount rate"),
    "950 for 900, and random costs": ({"values": (100, 950), "random": True}, "value in one state"),
}
COST_FAULTS = {
    name + ", with histories" * histories: (costs(histories, **options), cause)
    for name, (options, cause) in _COST_FAULTS.items()
    for histories in (False, True)
}
