"""An event simulator that owes nothing to mcwr's, and the faults that can be planted in it."""

import bisect
import math
import random

import numpy as np
import pandas as pd

import mcwr
from mcwr import rewards

AGES, END = [50, 60, 70, 80], 90
LABELS = np.array(["H", "U", "D"])
RATES = {
    ("H", "U"): [0.03, 0.05, 0.08, 0.12],
    ("U", "H"): [0.3, 0.2, 0.15, 0.1],
    ("H", "D"): [0.005, 0.01, 0.03, 0.08],
    ("U", "D"): [0.03, 0.05, 0.1, 0.2],
}
MEASURES = {
    "healthy": rewards.occupancy("H"),
    "unhealthy": rewards.occupancy("U"),
    "onsets": rewards.transitions([("H", "U")]),
    "QALY": rewards.value({"H": 1, "U": 0.6}).discounted(0.03),
}


def model(last_age="open"):
    return mcwr.from_rates(
        RATES, ages=AGES, states=["H", "U"], last_age=last_age, time="continuous"
    )


def simulate(n, seed, scale=None, redraw=True, until=math.inf):
    """A row for each state entered, with a last one at `until` for those who are then alive."""
    rng, rows = random.Random(seed), []
    rates = {
        move: [r * (scale or {}).get(move, 1) for r in by_age] for move, by_age in RATES.items()
    }
    for person in range(n):
        age, state = 50.0, "H"
        stop = until(rng) if callable(until) else until
        rows.append((person, age, state))
        while state != "D":
            k, other = bisect.bisect(AGES, age) - 1, "U" if state == "H" else "H"
            move, die = rates[state, other][k], rates[state, "D"][k]
            age += rng.expovariate(move + die)
            if redraw and k + 1 < len(AGES) and min(age, stop) > AGES[k + 1]:
                age = AGES[k + 1]
            elif age > stop:
                rows.append((person, stop, state))
                break
            else:
                state = other if rng.random() * (move + die) < move else "D"
                rows.append((person, age, state))
    return pd.DataFrame(rows, columns=["person", "age", "state"])


def totals(events, rate=0.03, unwell=0.6):
    """Each person's values of MEASURES."""
    after = events.groupby("person").shift(-1)
    years, healthy = after["age"] - events["age"], events["state"] == "H"
    worth = [(1 + rate) ** (50 - each["age"]) / math.log1p(rate) for each in (events, after)]
    parts = {
        "healthy": years * healthy,
        "unhealthy": years * ~healthy,
        "onsets": healthy & (after["state"] == "U"),
        "QALY": (worth[0] - worth[1]) * np.where(healthy, 1, unwell),
    }
    return pd.DataFrame(parts).groupby(events["person"]).sum()


def visits(events, gap, seed=None, dated=False, last=120):
    """The states every `gap` years, or with a `seed` at gaps of half to 1.5 times that."""
    n, count = events["person"].max() + 1, int((last - 50) / gap)
    gaps = gap * (
        np.ones((n, count))
        if seed is None
        else np.random.default_rng(seed).uniform(0.5, 1.5, (n, count))
    )
    ages = 50 + np.hstack([np.zeros((n, 1)), gaps.cumsum(axis=1)])
    seen = pd.DataFrame({"person": np.arange(n).repeat(count + 1), "age": ages.ravel()})
    true = events.assign(exact=events["age"]).sort_values("age")
    seen = pd.merge_asof(seen.sort_values("age"), true, on="age", by="person")
    seen = seen.sort_values(["person", "age"], ignore_index=True)
    dead = seen["state"] == "D"
    if dated:
        seen.loc[dead, "age"] = seen["exact"]
    return seen[dead.groupby(seen["person"]).cumsum() <= 1].drop(columns="exact")


# The tables that can be made of one simulation, from its events and a seed.
FORMS = {
    "totals": lambda events, seed: totals(events),
    "events": lambda events, seed: events,
    "visits every 2 years": lambda events, seed: visits(events, 2),
    "irregular visits, dated deaths": lambda events, seed: visits(events, 3, seed, dated=True),
}
# Each fault's arguments of `simulate`, and its cause.
EVENT_FAULTS = {
    "onset 5% too high": ({"scale": {("H", "U"): 1.05}}, "one transition"),
    "mortality 5% too high": (
        {"scale": {("H", "D"): 1.05, ("U", "D"): 1.05}},
        "level of mortality",
    ),
    "a clock not redrawn": ({"redraw": False}, "clock not redrawn"),
}
