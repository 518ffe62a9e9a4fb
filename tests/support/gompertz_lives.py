"""Lives under Gompertz rates with two causes of death, from a simulator that is not mcwr's."""

import numpy as np
import pandas as pd

import mcwr

STATES, DEATHS = ["H", "U", "C"], ["cancer", "other"]
# Each rate at age 50, and the slope of its logarithm. Nobody dies of cancer straight from H or U.
RATES = {
    ("H", "U"): (0.02, 0.05),
    ("U", "H"): (0.2, -0.02),
    ("H", "C"): (0.004, 0.04),
    ("U", "C"): (0.008, 0.04),
    ("H", "other"): (0.003, 0.09),
    ("U", "other"): (0.01, 0.08),
    ("C", "other"): (0.01, 0.08),
    ("C", "cancer"): (0.15, 0.01),
}


def model(last_age="open", accuracy=1e-4):
    def curve(level, slope):
        return lambda age: level * np.exp(slope * (age - 50))

    return mcwr.from_rates(
        {move: curve(*both) for move, both in RATES.items()}, ages=range(50, 100, 10),
        states=STATES, absorbing=DEATHS, last_age=last_age, time="continuous", accuracy=accuracy,
    )  # fmt: skip


def simulate(n, seed, scale=None):
    """A row for each state entered. Each transition's time comes from inverting its hazard."""
    rng, names = np.random.default_rng(seed), np.array(STATES + DEATHS)
    level, slope = np.zeros((3, 5)), np.ones((3, 5))
    for move, (rate, rise) in RATES.items():
        at = tuple(names.tolist().index(name) for name in move)
        level[at], slope[at] = rate * (scale or {}).get(move, 1), rise
    person, age, state, rows = np.arange(n), np.full(n, 50.0), np.zeros(n, int), []
    while len(person):
        rows.append(pd.DataFrame({"person": person, "age": age, "state": names[state]}))
        person, age, state = (each[state < 3] for each in (person, age, state))
        b = slope[state]
        with np.errstate(all="ignore"):
            now = level[state] * np.exp(b * (age[:, None] - 50))
            waits = np.log1p(b * rng.exponential(size=b.shape) / now) / b
        waits[np.isnan(waits)] = np.inf
        age, state = age + waits.min(axis=1), waits.argmin(axis=1)
    return pd.concat(rows).sort_values(["person", "age"], ignore_index=True)


def until(events, end, deaths=DEATHS):
    """With a last row at `end` for those who are then alive."""
    seen = events[events["age"] < end]
    last = seen.groupby("person").tail(1)
    alive = last[~last["state"].isin(deaths)].assign(age=float(end))
    return pd.concat([seen, alive]).sort_values(["person", "age"], ignore_index=True)


def years(events):
    """Each person's time in each state."""
    time = events.groupby("person")["age"].shift(-1) - events["age"]
    each = {state: time * (events["state"] == state) for state in STATES}
    return pd.DataFrame(each).groupby(events["person"]).sum()


def visits(events, gap, dated=False):
    """The state every `gap` years, up to the visit that finds a death, or its exact time."""
    following = events.groupby("person")["age"].shift(-1)
    first, beyond = (np.ceil((age - 50) / gap) for age in (events["age"], following))
    seen = events.assign(visit=first).loc[events.index.repeat((beyond - first).fillna(1))]
    age = 50 + gap * (seen.pop("visit") + seen.groupby(level=0).cumcount())
    exact = seen["state"].isin(DEATHS) & dated
    return seen.assign(age=np.where(exact, seen["age"], age)).reset_index(drop=True)
