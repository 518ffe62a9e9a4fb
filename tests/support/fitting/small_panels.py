"""Small panels whose fits have closed forms, or whose truth is known."""

import numpy as np
import pandas as pd

STATES = ["H", "U", "dead"]
# For each sex and origin, how many are in each state a year later.
COUNTS = {"f": [[80, 10, 10], [10, 30, 10]], "m": [[60, 20, 20], [10, 20, 20]]}


def counted():
    """Two interviews each, at 70 and 71. A fit of "sex" gives the shares of COUNTS."""
    pairs = [
        (sex, STATES[i], STATES[j])
        for sex, table in COUNTS.items()
        for (i, j), count in np.ndenumerate(table)
        for _ in range(count)
    ]
    rows = [
        (k, 70 + wave, states[wave], sex)
        for k, (sex, *states) in enumerate(pairs)
        for wave in (0, 1)
    ]
    return pd.DataFrame(rows, columns=["id", "age", "state", "sex"])


def life_expectancy(counts):
    """From H, by the fundamental matrix, with half of the last year."""
    P = np.divide(counts, np.sum(counts, axis=1, keepdims=True))
    return np.linalg.inv(np.eye(2) - P[:, :2])[0].sum() - 0.5


def ageing(n=400, seed=1):
    """Four yearly waves from ages 60 to 89, with covariates of text, few numbers and many."""
    rng, rows = np.random.default_rng(seed), []
    for k in range(n):
        first, state = rng.integers(60, 90), int(rng.random() < 0.3)
        own = rng.choice(["north", "south", "west"]), rng.integers(3), round(rng.uniform(18, 35), 1)
        for age in range(first, first + 4):
            rows.append((k, age, STATES[state], *own))
            if state == 2:
                break
            odds = np.array([[1, 0.25, 0], [0.4, 1, 0]][state])
            odds[2] = 0.15 * np.exp(0.04 * (age - 75))
            state = rng.choice(3, p=odds / odds.sum())
    return pd.DataFrame(rows, columns=["id", "age", "state", "region", "school", "body mass"])
