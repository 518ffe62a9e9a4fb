"""Tests of state histories: each age's moves, the starting mix, and the totals that follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..model.arrays import Floats, Ints
from ..model.chain import Model
from ..model.schedule import Schedule
from .outside import Histories
from .testing import Test


def binomial_p(count: Floats, n: Floats, p: Floats) -> Floats:
    """The exact two-sided p-value: twice the smaller tail."""
    k, trials, p = count.astype(np.int64), n.astype(np.int64), p.clip(0, 1)
    upper = np.where(k > 0, special.bdtrc(np.maximum(k - 1, 0), trials, p), 1)
    return np.asarray(np.minimum(2 * np.minimum(special.bdtr(k, trials, p), upper), 1))


@dataclass(frozen=True)
class Moves:
    """Every step of every history, in terms of the model's phases."""

    people: int
    person: Ints
    step: Ints
    origin: Ints
    target: Ints
    first: Ints  # [person]: the step at which they start.

    @classmethod
    def of(cls, model: Model, histories: Histories) -> "Moves":
        states = histories.states
        entry = np.concatenate([model._entry, len(model.phases) + np.arange(len(model.absorbing))])
        cap = entry + np.array(model.durations + (1,) * len(model.absorbing)) - 1
        phases = entry[states]
        if len(model.phases) > len(model.states):
            for t in range(1, states.shape[1]):
                same = states[:, t] == states[:, t - 1]
                phases[same, t] = np.minimum(phases[same, t - 1] + 1, cap[states[same, t]])
        person, step = np.nonzero((states[:, :-1] >= 0) & (states[:, 1:] >= 0))
        ends = phases[person, step], phases[person, step + 1]
        return cls(len(states), person, step, *ends, (states >= 0).argmax(axis=1))

    def totals(self, schedule: Schedule) -> Floats | None:
        """Fixed rewards `[measure, person]`; None if someone starts at the wrong age."""
        runs = schedule.runs()
        if self.first.max() >= len(runs) or (runs[self.first] < 0).any():
            return None
        begin, last = runs[self.first].T
        row = np.minimum(self.step + (begin - self.first)[self.person], last[self.person])
        earned = (fixed[row, self.origin, self.target] for fixed in schedule.fixed)
        return np.array([np.bincount(self.person, each, self.people) for each in earned])


def transition_table(model: Model, moves: Moves, shares: Floats) -> pd.DataFrame:
    """Observed against expected counts: of starts, of each age's moves and of all ages' together.

    Given those at risk, each age's count is binomial, and its test exact. Over all ages the
    difference is a martingale, tested by Bernstein's inequality.
    """
    P = model._applied
    row = np.minimum(moves.step, len(P) - 1)
    cells = np.ravel_multi_index((row, moves.origin, moves.target), P.shape)
    counts = np.bincount(cells, minlength=P.size).reshape(P.shape).astype(float)
    at_risk = counts.sum(axis=2, keepdims=True) + 0 * counts
    names = np.array(model.phases + model.absorbing, dtype=object)

    def block(
        age: Floats, i: object, j: Ints, n: Floats, k: Floats, mean: Floats, p: Floats
    ) -> pd.DataFrame:
        columns = {"age": age, "from": i, "to": names[j], "at_risk": n, "observed": k}
        return pd.DataFrame(columns | {"expected": mean, "p_value": p})

    opening = moves.step == moves.first[moves.person]
    begun = np.bincount(cells[opening] // P.shape[2], minlength=shares.size).reshape(shares.shape)
    a, j = np.nonzero((begun > 0) | (shares > 0))
    everyone, k = np.full(len(a), float(moves.people)), begun[a, j].astype(float)
    p = binomial_p(k, everyone, shares[a, j])
    blocks = [block(model.ages[a], "(start)", j, everyone, k, everyone * shares[a, j], p)]

    a, i, j = at = np.nonzero((at_risk > 0) & ((P > 0) | (counts > 0)))
    p = binomial_p(counts[at], at_risk[at], P[at])
    blocks.append(
        block(model.ages[a], names[i], j, at_risk[at], counts[at], at_risk[at] * P[at], p)
    )

    variance, expected = (at_risk * P * (1 - P)).sum(axis=0), (at_risk * P).sum(axis=0)
    i, j = both = np.nonzero(variance > 0)
    gap = np.abs(counts.sum(axis=0) - expected)[both]
    p = np.minimum(2 * np.exp(-(gap**2) / (2 * (variance[both] + gap / 3))), 1)
    totals = at_risk.sum(axis=0)[both], counts.sum(axis=0)[both]
    blocks.append(block(np.full(len(i), np.nan), names[i], j, *totals, expected[both], p))
    return pd.concat(blocks, ignore_index=True)


def transition_test(table: pd.DataFrame, n: int) -> Test:
    """The whole table as one test, by Bonferroni's bound. It shows the least likely count."""
    worst = table.iloc[int(table["p_value"].to_numpy().argmin())]
    expected, observed = float(worst["expected"]), float(worst["observed"])
    error = (expected * max(1 - expected / worst["at_risk"], 0)) ** 0.5
    z = (observed - expected) / error if error else np.inf * (observed - expected or np.nan)
    p = min(1.0, float(worst["p_value"]) * len(table))
    label = f"worst of {len(table)}: {place(worst)}"
    return Test("transitions", label, expected, observed, error, z, p, n)


def place(row: "pd.Series[float]") -> str:
    """A row of the table in words."""
    age = "all ages" if np.isnan(row["age"]) else f"age {row['age']:g}"
    move = "start in" if str(row["from"]) == "(start)" else f"{row['from']} to"
    return f"{age}, {move} {row['to']}"
