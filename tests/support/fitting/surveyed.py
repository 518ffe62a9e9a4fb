"""A plain simulator of panel surveys, and their likelihoods written from the definitions."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import expm

STATES = ["H", "U", "dead"]
MOVES = [(0, 1), (0, 2), (1, 0), (1, 2)]
# For each move, a log rate at 70, its rise with a year of age, and with x.
TRUTH = np.array([[-2.2, 0.06, 0.4], [-3.4, 0.08, 0.2], [-1.5, -0.03, 0.0], [-2.0, 0.05, -0.3]])


def odds(coefficients, age, x):
    found = np.zeros((3, 3))
    found[tuple(zip(*MOVES, strict=True))] = np.exp(coefficients @ [1, age - 70, x])
    return found


def rates(coefficients, age, x):
    Q = odds(coefficients, age, x)
    return Q - np.diag(Q.sum(axis=1))


def probabilities(coefficients, age, x):
    P = odds(coefficients, age, x) + np.eye(3)
    return P / P.sum(axis=1, keepdims=True)


def survey(people, seed=1, gaps=(1.5, 2.5), waves=4):
    """Rows of id, age, state and x, from `TRUTH` in fiftieths of a year. Deaths are dated."""
    rng = np.random.default_rng(seed)
    age, x = rng.uniform(65, 85, people), rng.integers(2, size=people)
    state, who = (rng.random(people) < 0.2).astype(int), np.arange(people)
    rows = [(who, age.copy(), state.copy())]
    for _ in range(waves - 1):
        alive = state < 2
        ticks = np.round(50 * rng.uniform(*gaps, people)).astype(int)
        for tick in range(ticks.max()):
            going = (tick < ticks) & (state < 2)
            pace = np.exp(TRUTH @ [np.ones(people), age - 70, x]) / 50
            change, death = np.where(state == 0, pace[:2], pace[2:])
            u = rng.random(people)
            after = np.where(u < death, 2, np.where(u < death + change, 1 - state, state))
            state, age = np.where(going, after, state), age + going / 50
        rows.append((who[alive], age[alive], state[alive]))
    who, age, state = map(np.concatenate, zip(*rows, strict=True))
    frame = pd.DataFrame({"id": who, "age": age, "state": np.array(STATES)[state], "x": x[who]})
    return frame.sort_values(["id", "age"], ignore_index=True)


def in_time(coefficients, x, begin, end, held=None):
    """P(begin, end) by the midpoint rule with Richardson's correction."""
    if held is not None:
        return expm(rates(coefficients, held, x) * (end - begin))
    found = []
    for count in (4, 8):
        width = (end - begin) / count
        ages = begin + width * (np.arange(count) + 0.5)
        found.append(
            np.linalg.multi_dot(expm(np.array([rates(coefficients, a, x) for a in ages]) * width))
        )
    return (4 * found[1] - found[0]) / 3


def in_steps(coefficients, x, begin, end, step):
    """P(begin, end): whole steps, and then a share of one more."""
    whole, part = divmod(round((end - begin) / step, 9), 1)
    P = np.eye(3)
    for k in range(int(whole)):
        P = P @ probabilities(coefficients, begin + k * step, x)
    last = probabilities(coefficients, begin + whole * step, x)
    return P @ ((1 - part) * np.eye(3) + part * last)


def log_likelihoods(coefficients, rows, step=None, exact_deaths=True, hold_age=False):
    """Each person's, with "?" for alive in an unknown state, and `earliest` for a window."""
    found = []
    for _, person in rows.groupby("id"):
        seen = person.to_dict("records")
        held = np.eye(3)[STATES.index(seen[0]["state"])]
        for before, now in pairwise(seen):
            begin, end, x = before["age"], now["age"], before["x"]

            def until(age, held=held, begin=begin, x=x):
                if step:
                    return held @ in_steps(coefficients, x, begin, age, step)
                return held @ in_time(coefficients, x, begin, age, begin if hold_age else None)

            if now["state"] != "dead":
                held = until(end) * [now["state"] != "U", now["state"] != "H", 0]
            elif not np.isnan(earliest := now.get("earliest", np.nan)) or not exact_deaths:
                held = until(end)[2] - until(begin if np.isnan(earliest) else earliest)[2]
            elif step:
                last = begin + step * np.ceil(round((end - begin) / step, 9))
                held = until(last)[2] - until(last - step)[2]
            else:
                held = until(end) @ rates(coefficients, begin if hold_age else end, x)[:, 2]
        found.append(np.log(np.sum(held)))
    return np.array(found)
