"""How often `compare.check` finds an error that is planted in a table, and names its cause.

    python benchmarks/check_power.py [RUNS]

Each run draws a model of three living states and thirty two-year steps. Its tables are computed
here with plain numpy, and not by mcwr.
"""

import sys

import numpy as np
import pandas as pd

import mcwr

STATES, STEP = ["H", "M", "S"], 2.0
AGES = 50 + STEP * np.arange(30)
PRICES, RATE = np.array([1.0, 4.0, 9.0]), 0.03
START = {"H": 0.6, "M": 0.3, "S": 0.1}
LAYOUTS = ("by age", "cohort", "one mean")

# What is done in place of the right thing, and the words by which an explanation names it.
# With no words, it is not a convention, and any explanation is a wrong one.
ERRORS = {
    "none": ({}, ()),
    "none, inputs rounded to 4 decimals": ({"rounded": 4}, ()),
    "start timing": ({"origin_share": 1.0}, ("timing='start'",)),
    "open last age": ({"last": "open"}, ("last_age='open'",)),
    "everyone starts healthy": ({"shares": (1, 0, 0)}, ("start='H'",)),
    "next age's probabilities": ({"shift": 1}, ("probabilities of the next age",)),
    "steps for years": ({"unit": 1.0}, ("in steps",)),
    "a year added": ({"added": 1.0}, ("1 added",)),
    "discounting from the end": ({"delay": STEP}, ("at='end'",)),
    "transposed matrix": ({"transposed": True}, ("transposed",)),
    "raw second moment": ({"spread": "raw"}, ("raw moments",)),
    "SD for variance": ({"spread": "sd"}, ("standard deviations given",)),
    "no between-group variance": ({"spread": "within"}, ("between",)),
    "end timing, truncated, SD for variance": (
        {"origin_share": 0.0, "last": "truncate", "spread": "sd"},
        ("timing='end'", "last_age=", "standard deviations given"),
    ),
    "one transition 10% too high": ({"scaled": 1.1}, ()),
    "one number 1% off": ({"slip": 1.01}, ()),
    "one number 1% off, inputs rounded": ({"slip": 1.01, "rounded": 4}, ()),
}


def draw_probabilities(rng):
    odds = np.zeros((len(AGES), 3, 4))
    odds[:, :, :3] = (
        rng.uniform(0.03, 0.15, (3, 3)) * np.exp(np.outer(AGES - 50, [0, 0.01, 0.02]))[:, None]
    )
    odds[:, range(3), range(3)] = 1
    odds[:, :, 3] = np.outer(
        np.exp(0.05 * (AGES - 50)), rng.uniform(0.01, 0.02) * np.array([1, 2, 4])
    )
    return odds / odds.sum(axis=2, keepdims=True)


def raw_moments(P, values, rate, origin_share=0.5, last="close", unit=STEP, delay=0.0):
    """The first two raw moments `[age, state]` of the sum of `values` over a life."""
    P = np.concatenate([P, *[P[-1:]] * 200]) if last == "open" else P.copy()
    if last == "close":
        P[-1] = [0, 0, 0, 1]
    reward = origin_share * values[:, None] + (1 - origin_share) * np.append(values, 0)
    reward, factor = unit * reward * (1 + rate) ** -delay, (1 + rate) ** -STEP
    first, second = np.zeros((2, len(P) + 1, 4))
    for x in reversed(range(len(P))):
        later, square = factor * first[x + 1], factor**2 * second[x + 1]
        first[x, :3] = (P[x] * (reward + later)).sum(axis=1)
        second[x, :3] = (P[x] * (reward**2 + 2 * reward * later + square)).sum(axis=1)
    return first[: len(AGES), :3], second[: len(AGES), :3]


def table(
    P, layout, *, shares=None, shift=0, transposed=False, scaled=1, added=0, spread="", **rules
):
    """Means and variances, as a program with these habits would find them."""
    P = P[np.minimum(np.arange(len(P)) + shift, len(P) - 1)]
    P[:, 0, 0] -= (scaled - 1) * P[:, 0, 1]
    P[:, 0, 1] *= scaled
    if transposed:
        P[:, :, :3] = P[:, :, :3].transpose(0, 2, 1).copy()
        P[:, :, 3] = 1 - P[:, :, :3].sum(axis=2)
    parts, shares = [], np.array(shares or list(START.values()))
    measures = {"healthy": (np.eye(3)[0], 0), "total": (np.ones(3), 0), "cost": (PRICES, RATE)}
    for name, (values, rate) in measures.items():
        first, second = raw_moments(P, values, rate, **rules)
        within = second - first**2
        keys = {"age": AGES.repeat(3), "state": STATES * len(AGES)}
        if layout != "by age":
            first, second, within, keys = *(x[:1] @ shares for x in (first, second, within)), {}
        variance = second - first**2
        forms = {"": variance, "raw": second, "sd": np.sqrt(np.abs(variance)), "within": within}
        numbers = {"mean": first.ravel() + added, "variance": forms[spread].ravel()}
        parts.append(pd.DataFrame({"measure": name, **keys, **numbers}))
    frame = pd.concat(parts, ignore_index=True)
    return frame.loc[:0, ["measure", "mean"]] if layout == "one mean" else frame


def printed(frame):
    return frame.assign(
        **{c: frame[c].map("{:.2f}".format) for c in ("mean", "variance") if c in frame}
    )


def trial(error, layout, seed):
    """The check of one table, and whether the error changed any printed number."""
    rng = np.random.default_rng(seed)
    P, habits = draw_probabilities(rng), dict(ERRORS[error][0])
    decimals, slip = habits.pop("rounded", None), habits.pop("slip", 1)
    frame = table(P, layout, **habits)
    frame.loc[rng.integers(min(len(frame), 30)), "mean"] *= slip
    shows = not printed(frame).equals(printed(table(P, layout)))
    model = mcwr.Model(
        P.round(decimals) if decimals else P, ages=AGES, states=STATES, last_age="close"
    )
    measures = {
        "healthy": mcwr.rewards.occupancy("H"),
        "total": mcwr.rewards.occupancy(),
        "cost": mcwr.rewards.value(dict(zip(STATES, PRICES, strict=True))).discounted(RATE),
    }
    return mcwr.compare.check(
        model, measures, printed(frame), start=START, n=2000, threads=1
    ), shows


def outcome(error, layout, seed):
    """Whether the error shows, the table fails, the cause is named, and a wrong one is named."""
    checked, shows = trial(error, layout, seed)
    words = ERRORS[error][1]
    right = bool(words) and any(all(w in text for w in words) for text in checked.explanations)
    # Naming only some of several planted errors is not wrong, since the others may not show.
    parts = [text.split(", together with ") for text in checked.explanations]
    planted = any(all(any(w in part for w in words) for part in each) for each in parts)
    return shows, checked.verdict != "pass", right, bool(parts) and not planted


def main(runs):
    print(f"Of {runs} tables: not passed / cause named / wrong cause. A dash: no number changes.\n")
    print("| planted error |", " | ".join(LAYOUTS), "|\n|---|---|---|---|")
    missed = 0
    for error in ERRORS:
        cells = []
        for layout in LAYOUTS:
            found = np.array([outcome(error, layout, seed) for seed in range(runs)])
            shows, *counts = found.sum(axis=0)
            missed += np.count_nonzero(found[:, 0] & ~found[:, 1])
            unseen = not (shows or counts[0] or error.startswith("none"))
            cells.append("–" if unseen else " / ".join(map(str, counts)))
        print(f"| {error} |", " | ".join(cells), "|", flush=True)
    print(f"\nTables that passed although the error changed a printed number: {missed}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
