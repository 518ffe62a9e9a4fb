"""Tests of state histories: the starting mix, and each age's transitions."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import space_of
from ...model.support.types import Bools, Floats, Ints
from ..inference.p_values import Test, binomial_p
from .microdata.clock import exact_ages
from .microdata.follow_up import span
from .risk_sets import RiskSets


@dataclass(frozen=True)
class Transitions:
    """Every step of every history, in terms of the model's living and absorbing states."""

    people: int
    person: Ints
    step: Ints
    origin: Ints
    target: Ints
    first: Ints  # [person]: the step at which they start.
    start: Ints  # [person]: the state in which they start.
    last: Ints  # [person]: the last step at which their state is known.
    end: Ints  # [person]: that state.
    censored: Ints  # The people whose follow-up ends before their life and the model do.

    @classmethod
    def of(cls, states: Ints, censored: Bools | None = None) -> "Transitions":
        """From `states[person, step]`, which is negative outside each life."""
        person, step = np.nonzero((states[:, :-1] >= 0) & (states[:, 1:] >= 0))
        everyone, (first, last) = np.arange(len(states)), span(states)
        return cls(
            len(states), person, step, states[person, step], states[person, step + 1],
            first, states[everyone, first], last, states[everyone, last],
            everyone[:0] if censored is None else everyone[censored],
        )  # fmt: skip

    def risk_sets(self, problem: Problem) -> RiskSets:
        """Who faces which probabilities, if the problem describes the cohort."""
        model, shares, who = problem.model, problem.mix.shares, self.censored
        seen = self.person, self.step, self.origin, self.target
        risks = RiskSets.of(model, shares, *seen)
        if space_of(model).is_plain or not len(who):
            return replace(risks, last_phase=self.end[who])
        # The phase in which follow-up ends is that in which one more step would begin.
        more = who, self.last[who], self.end[who], self.end[who]
        longer = np.concatenate([seen, more], axis=1)
        order = np.lexsort(longer[1::-1])
        phase = RiskSets.of(model, shares, *longer[:, order]).phase
        return replace(risks, last_phase=phase[order >= len(self.step)])


def transition_table(problem: Problem, transitions: Transitions, risks: RiskSets) -> pd.DataFrame:
    """Observed against expected counts: of starts, and of transitions by age and over all ages.

    Given those at risk, each age's count is binomial, and its test exact. Over all ages the
    difference is a martingale, tested by Bernstein's inequality.
    """
    model, shares, P = problem.model, problem.mix.shares, risks.probability
    cells = risks.member * P.shape[1] + transitions.target
    counts = np.bincount(cells, minlength=P.size).reshape(P.shape).astype(float)
    at_risk = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    targets = np.array(model.states + model.absorbing, dtype=object)
    origins = np.array(risks.names, dtype=object)

    def block(
        age: Floats, i: object, j: Ints, n: Floats, k: Floats, mean: Floats, p: Floats
    ) -> pd.DataFrame:
        columns = {"age": age, "from": i, "to": targets[j], "at_risk": n, "observed": k}
        return pd.DataFrame(columns | {"expected": mean, "p_value": p})

    begun, mix = np.zeros((2, max(len(shares), transitions.first.max() + 1), len(model.states)))
    np.add.at(begun, (transitions.first, transitions.start), 1)
    mix[: len(shares)] = space_of(model).sum_by_state(shares)
    a, j = np.nonzero((begun > 0) | (mix > 0))
    everyone, k = np.full(len(a), float(transitions.people)), begun[a, j]
    p = binomial_p(k, everyone, mix[a, j])
    blocks = [block(exact_ages(model, a), "(start)", j, everyone, k, everyone * mix[a, j], p)]

    g, j = at = np.nonzero((at_risk > 0) & ((P > 0) | (counts > 0)))
    n, k = at_risk[at], counts[at]
    ages, p = model.ages[risks.row[g]], binomial_p(k, n, P[at])
    blocks.append(block(ages, origins[risks.origin[g]], j, n, k, n * P[at], p))

    sums = np.zeros((len(origins), 4, P.shape[1]))
    by_age = [at_risk, counts, at_risk * P, at_risk * P * (1 - P)]
    np.add.at(sums, risks.origin, np.stack(by_age, axis=1))
    i, j = np.nonzero(sums[:, 3] > 0)
    n, k, expected, variance = sums[i, :, j].T
    gap = np.abs(k - expected)
    p = np.minimum(2 * np.exp(-(gap**2) / (2 * (variance + gap / 3))), 1)
    blocks.append(block(np.full(len(i), np.nan), origins[i], j, n, k, expected, p))
    return pd.concat(blocks, ignore_index=True)


def transition_test(table: pd.DataFrame, n: int) -> Test:
    """The whole table as one test, by Bonferroni's bound. It shows the least likely count."""
    worst = table.iloc[int(table["p_value"].to_numpy().argmin())]
    expected, observed = float(worst["expected"]), float(worst["observed"])
    if "variance" in table:
        error = float(worst["variance"]) ** 0.5
    else:
        error = (expected * max(1 - expected / worst["at_risk"], 0)) ** 0.5
    if error:
        z = (observed - expected) / error
    else:  # The count is certain, so any difference is infinitely many standard errors.
        z = math.nan if observed == expected else math.copysign(math.inf, observed - expected)
    p = min(1.0, float(worst["p_value"]) * len(table))
    label = f"worst of {len(table)}: {describe_count(worst)}"
    return Test("transitions", label, expected, observed, error, z, p, n)


def describe_count(row: "pd.Series[float]") -> str:
    """A row of the table in words."""
    age = "all ages" if np.isnan(row["age"]) else f"age {row['age']:g}"
    event = "start in" if str(row["from"]) == "(start)" else f"{row['from']} to"
    whose = f" in {row['population']}" if "population" in row else ""
    return f"{age}{whose}, {event} {row['to']}"
