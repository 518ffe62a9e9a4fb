"""Observed against expected transitions in continuous time, by age band.

The number of events less the intensity summed over the time at risk is a martingale, and has the
tails of a Poisson count. The state at a visit is multinomial, given the one at the visit before.
Where deaths have exact times, their intensity is that given the last state seen and survival since.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ....model.arrays.problem import Problem
from ....model.continuous import SAME_MOMENT, ContinuousModel
from ....model.probabilities import exponential, generator
from ....model.support.types import Bools, Floats, Ints
from ...inference.p_values import binomial_p
from .records import Records, Spells

_ANY_DEATH = "(any death)"
_TERMS = 14  # Of the series for a time in which at most a quarter of a jump is expected.


class Followers(NamedTuple):
    """A chain with the records of its people. Those of a mixture are of lower or `higher` risk."""

    model: ContinuousModel
    records: Records
    higher: bool = False


@dataclass(frozen=True)
class Tally:
    """Counts `[band, from, to]`, with `at_risk` in time if they are `timed` and else in people."""

    at_risk: Floats
    observed: Floats
    expected: Floats
    slack: Floats  # The most by which the rounding of times can have changed their difference.
    impossible: Floats  # How many of the observed had probability 0.
    timed: Bools  # [to]

    @classmethod
    def empty(cls, bands: int, living: int, timed: Bools) -> "Tally":
        at_risk, observed, expected, slack, impossible = np.zeros((5, bands, living, len(timed)))
        return cls(at_risk, observed, expected, slack, impossible, timed)

    @classmethod
    def of_all(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Of the people of several, together."""
        parts = list(tallies)
        each = [(t.at_risk, t.observed, t.expected, t.slack, t.impossible) for t in parts]
        at_risk, observed, expected, slack, impossible = np.sum(each, axis=0)
        return cls(at_risk, observed, expected, slack, impossible, parts[0].timed)

    def add(self, band: Ints, origin: Ints, target: Ints, P: Floats, first: int = 0) -> None:
        """Count outcomes whose probabilities are `P[outcome, to]`, from column `first` on."""
        columns = slice(first, first + P.shape[1])
        _add(self.at_risk[..., columns], (band, origin), np.ones_like(P))
        _add(self.expected[..., columns], (band, origin), P)
        np.add.at(self.observed, (band, origin, target), 1)
        never = P[np.arange(len(P)), target - first] == 0
        np.add.at(self.impossible, (band[never], origin[never], target[never]), 1)

    def over_all_ages(self) -> "Tally":
        """As one band."""
        arrays = self.at_risk, self.observed, self.expected, self.slack, self.impossible
        n, k, mean, slack, never = (each.sum(axis=0, keepdims=True) for each in arrays)
        return Tally(n, k, mean, slack, never, self.timed)

    def rows(self, ages: Floats, origins: list[str], targets: list[str]) -> pd.DataFrame:
        """The counts that are possible or were seen, each with its p-value."""
        a, i, j = at = np.nonzero((self.expected > 0) | (self.observed > 0))
        n, k, mean, timed = self.at_risk[at], self.observed[at], self.expected[at], self.timed[j]
        nearest = mean + np.clip(k - mean, -self.slack[at], self.slack[at])
        upper = np.where(k > 0, special.gammainc(np.maximum(k, 1), nearest), 1)
        p = np.minimum(2 * np.minimum(special.gammaincc(k + 1, nearest), upper), 1)
        p[~timed] = binomial_p(k[~timed], n[~timed], mean[~timed] / n[~timed])
        return pd.DataFrame(
            {
                "age": ages[a], "from": np.array(origins, object)[i],
                "to": np.array(targets, object)[j], "at_risk": n, "observed": k, "expected": mean,
                "p_value": p * (self.impossible[at] == 0),
                "variance": mean * np.where(timed, 1, (1 - mean / n.clip(1e-300)).clip(0)),
            }
        )  # fmt: skip


def _add(into: Floats, at: tuple[Ints, Ints], values: Floats) -> None:
    cell = np.ravel_multi_index(at, into.shape[:2])
    for j, column in enumerate(values.T):
        into[..., j] += np.bincount(cell, column, into[..., j].size).reshape(into.shape[:2])


def _place(edges: Floats, ages: Floats) -> Ints:
    """The interval that holds from each of `ages` on."""
    return (edges.searchsorted(ages, "right") - 1).clip(0)


def by_age(model: ContinuousModel, records: Records) -> Tally:
    """The transitions in each of the records' age bands."""
    if records.kind != "events":
        return _at_visits(model, records)
    spells = records.spells
    moved = (spells.target != spells.origin) & (spells.target >= 0) & ~_closing(model, records)
    return _events(model, records, spells.begin, spells.end, moved)


def _closing(model: ContinuousModel, records: Records) -> Bools:
    """The spells that last until the age at which the model has everyone die."""
    spells = records.spells
    stays = (spells.target == spells.origin) | (spells.target >= len(model.states))
    return np.asarray(
        stays & (spells.end >= model.end - records.reach) & (model.last_age == "close")
    )


def _events(
    model: ContinuousModel, records: Records, begin: Floats, end: Floats, moved: Bools
) -> Tally:
    """For the part of each spell from `begin` to `end`, at which those who `moved` do so."""
    spells, bands, pieces, error = records.spells, records.bands, model.pieces, records.rounding
    living, size = pieces.rates.shape[1:]
    tally, state = Tally.empty(len(bands), living, np.ones(size, np.bool_)), spells.origin
    cuts = np.union1d(bands, pieces.ages)
    band, rates = _place(bands, cuts), pieces.rates[pieces.at(cuts)]
    weights = pieces.rates[pieces.at(spells.begin), state] if records.stale else None
    time = np.zeros((len(cuts), living, 1 if weights is None else size + 1))
    each = np.ones((len(state), 1))
    each = each if weights is None else np.hstack([each, weights])
    inside, edges = np.zeros_like(time), np.zeros((len(cuts), living, 1))
    for ages, sign in ((begin.clip(cuts[0]), 1), (end.clip(cuts[0]), -1)):
        at = _place(cuts, ages), state
        _add(inside, at, sign * each)
        _add(time, at, -sign * (ages - cuts[at[0]])[:, None] * each)
        _add(edges, at, (end > begin)[:, None].astype(np.float64))
    inside = inside.cumsum(axis=0)
    time[:-1] += (inside * (inside[..., :1] > 0))[:-1] * np.diff(cuts)[:, None, None]
    time[time[..., 0] < SAME_MOMENT] = 0
    np.add.at(tally.at_risk, band, np.broadcast_to(time[..., :1], rates.shape))
    np.add.at(tally.expected, band, time * rates if weights is None else time[..., 1:].clip(0))
    np.add.at(tally.slack, band, error * edges * rates)
    when, i, j = end[moved], state[moved], spells.target[moved]
    before, after = when - records.reach, when + records.reach
    np.add.at(tally.observed, (_place(bands, when - SAME_MOMENT), i, j), 1)
    low, high = _place(bands, before), _place(bands, after)
    for side in (low, high):
        np.add.at(tally.slack, (side, i, j), (low != high) * 1.0)
    never = pieces.rates[pieces.at(before), i, j] + pieces.rates[pieces.at(after), i, j] == 0
    if weights is not None:
        never = weights[moved, j] == 0
    np.add.at(tally.impossible, (_place(bands, when - SAME_MOMENT), i, j), never * 1.0)
    return tally


def _over_all_ages(records: Records, tally: Tally) -> Tally:
    """As one band, in which no event can be on the wrong side of an edge."""
    whole = tally.over_all_ages()
    if records.kind == "events":
        spells = records.spells
        count = np.bincount(spells.origin, minlength=whole.slack.shape[1])[:, None]
        rate = whole.expected / whole.at_risk.clip(1e-300)
        np.minimum(whole.slack, 2 * records.rounding * count * rate, out=whole.slack)
    return whole


def _by_duration(
    records: Records, chains: Sequence[Followers], targets: list[str]
) -> list[pd.DataFrame]:
    """The events early, midway and late in a spell, which show a clock that is not memoryless."""
    spells, found, states = records.spells, [], chains[0].model.states
    length, count = spells.end - spells.begin, len(states)
    mean = np.bincount(spells.origin, length, count) / np.bincount(spells.origin, None, count).clip(
        1
    )
    cuts = np.array([[0, float(f"{m / 5:.1g}"), float(f"{m:.1g}"), math.inf] for m in mean])
    for k in range(3):
        tally = Tally.of_all(_at_durations(*chain[:2], cuts, k) for chain in chains)
        spans = (f"over {c[k]:g}" if k == 2 else f"{c[k]:g} to {c[k + 1]:g}" for c in cuts)
        names = [f"{s} (duration {span})" for s, span in zip(states, spans, strict=True)]
        found.append(tally.rows(np.array([np.nan]), names, targets))
    return found


def _at_durations(model: ContinuousModel, records: Records, cuts: Floats, k: int) -> Tally:
    """For the durations from `cuts[state, k]` to the next."""
    spells, reach = records.spells, 2 * records.reach
    length, low, high = spells.end - spells.begin, *cuts[spells.origin, k : k + 2].T
    moved = (spells.target != spells.origin) & (spells.target >= 0) & ~_closing(model, records)
    begin, end = (spells.begin + np.minimum(length, each) for each in (low, high))
    inside = moved & ((length > low) | (k == 0)) & (length <= high)
    tally = _over_all_ages(records, _events(model, records, begin, end, inside))
    near = moved & (((np.abs(length - low) <= reach) & (k > 0)) | (np.abs(length - high) <= reach))
    np.add.at(tally.slack[0], (spells.origin[near], spells.target[near]), 1)
    return tally


def _later(model: ContinuousModel, begin: Floats, end: Floats, state: Ints) -> Floats:
    """The probabilities `[spell, to]` of the state at `end`, from `state` at `begin`."""
    keys = pd.DataFrame({"begin": begin, "end": end, "state": state})
    same = keys.groupby([*keys], sort=False).ngroup().to_numpy()
    once = np.unique(same, return_index=True)[1]
    begin, end, pieces = begin[once], end[once], model.pieces
    P = np.eye(pieces.rates.shape[2])[state[once]]
    edges = np.concatenate([[-math.inf], pieces.ages[1:], [math.inf]])
    for Q, low, high in zip(generator(pieces.rates), edges[:-1], edges[1:], strict=True):
        rows = np.flatnonzero((begin < high) & (end > low))
        if not len(rows) or not (fastest := -Q.diagonal().min()):
            continue
        # Whole multiples of a short time by squaring, and the rest by a series of positive terms.
        time = np.minimum(end[rows], high) - np.maximum(begin[rows], low)
        whole, rest = np.divmod(4 * fastest * time, 1)
        jump, power = np.eye(len(Q)) + Q / fastest, exponential(Q / (4 * fastest))
        total = term = P[rows] * np.exp(-rest / 4)[:, None]
        for k in range(1, _TERMS):
            term = (term @ jump) * (rest / (4 * k))[:, None]
            total = total + term
        while whole.any():
            whole, odd = np.divmod(whole, 2)
            total, power = np.where(odd[:, None] > 0, total @ power, total), power @ power
        P[rows] = total
    return np.asarray(P[same])


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(1e-300))


def _at_next_visit(model: ContinuousModel, records: Records) -> tuple[Floats, Floats, Bools]:
    """For each spell, the probabilities as it ends; that age; and whether the model ends there."""
    spells: Spells = records.spells
    living, size = model.pieces.rates.shape[1:]
    end = np.maximum(np.minimum(spells.end, model.end), spells.begin + records.reach)
    P = _later(model, spells.begin, end, spells.origin)
    at_end = spells.end >= model.end - records.reach
    if records.kind == "visits":
        # A visit at the very age at which all die comes before that, if it finds anyone alive.
        beyond = spells.end > model.end + records.reach
        closing = at_end if ((spells.target >= living) | beyond)[at_end].all() else beyond
        P[closing] = P[closing] @ np.vstack([model.at_end, np.eye(size)[living:]])
    return P, end, at_end


def log_likelihoods(model: ContinuousModel, records: Records) -> Floats:
    """Of each person's history, given its start. What is impossible counts as very unlikely."""
    spells, pieces, living = records.spells, model.pieces, len(model.states)
    each, target = np.arange(len(spells.end)), spells.target.clip(0)
    before, after = (pieces.at(spells.end + side * records.reach) for side in (-1, 1))
    # [spell, from]: the intensity with which the spell's last state is entered.
    entering = (pieces.rates[before, :, target] + pieces.rates[after, :, target]) / 2
    if records.kind == "events":
        exits, origin = pieces.rates.sum(axis=2), spells.origin
        hazard = np.zeros_like(exits)
        hazard[1:] = (exits[:-1] * np.diff(pieces.ages)[:, None]).cumsum(axis=0)
        late, early = (
            hazard[k, origin] + exits[k, origin] * (age - pieces.ages[k])
            for age in (spells.end, spells.begin)
            for k in [pieces.at(age)]
        )
        moved = (spells.target != origin) & (spells.target >= 0)
        chance = np.where(moved, entering[each, origin], 1)
        chance = np.where(_closing(model, records), model.at_end[origin, target], chance)
        logs = np.log(chance.clip(1e-300)) - (late - early)
    else:
        P, _, at_end = _at_next_visit(model, records)
        chance = np.where(spells.target < 0, P[:, :living].sum(axis=1), P[each, target])
        if records.kind == "dated deaths":
            closing = (at_end & (model.last_age == "close"))[:, None]
            dying = (P[:, :living] * np.where(closing, model.at_end.T[target], entering)).sum(1)
            chance = np.where(spells.target >= living, dying, chance)
        logs = np.log(chance.clip(1e-300))
    return np.bincount(spells.person, logs, len(records.first)).astype(np.float64)


def _at_visits(model: ContinuousModel, records: Records) -> Tally:
    spells: Spells = records.spells
    origin, target, (living, size) = spells.origin, spells.target, model.pieces.rates.shape[1:]
    band, dead = _place(records.bands, spells.begin + SAME_MOMENT), target >= living
    P, end, at_end = _at_next_visit(model, records)
    if records.kind == "visits":
        tally = Tally.empty(len(records.bands), living, np.zeros(size, np.bool_))
        tally.add(band, origin, target, P)
        return tally
    several = size > living + 1
    tally = Tally.empty(len(records.bands), living, np.arange(size + several) == size + several - 1)
    seen, dead = (target >= 0) & ~dead, dead & ~(at_end & (model.last_age == "close"))
    tally.add(band[seen], origin[seen], target[seen], _shares(P[seen, :living]))
    rates = model.pieces.rates[..., living:]
    near = sum(rates[model.pieces.at(end[dead] + side * records.reach)] for side in (-1, 1))
    causes = _shares(np.einsum("ki,kij->kj", P[dead, :living], near))
    if several:
        tally.add(band[dead], origin[dead], target[dead], causes, living)
    if size > living:
        hazard = -np.log(P[:, :living].sum(axis=1).clip(1e-300, 1)) * P[:, living:].any(axis=1)
        _add(tally.at_risk[..., -1:], (band, origin), (end - spells.begin)[:, None])
        _add(tally.expected[..., -1:], (band, origin), hazard[:, None])
        np.add.at(tally.observed, (band[dead], origin[dead], -1), 1)
        np.add.at(tally.impossible, (band[dead], origin[dead], -1), causes.sum(axis=1) == 0)
    return tally


def starts(problem: Problem, records: Records) -> Tally:
    """Where the histories begin. A last band has those that begin at none of the model's ages."""
    shares, people = problem.mix.shares, len(records.first)
    tally = Tally.empty(len(shares) + 1, 1, np.zeros(shares.shape[1], np.bool_))
    tally.at_risk[:], tally.expected[:-1, 0] = people, people * shares
    np.add.at(
        tally.observed[:, 0], (records.start_rows(problem.model), records.state[records.first]), 1
    )
    return tally


def _at_the_end(model: ContinuousModel, records: Records) -> Tally:
    closing, spells = _closing(model, records), records.spells
    last = Tally.empty(1, len(model.states), np.zeros(model.at_end.shape[1], np.bool_))
    origin = spells.origin[closing]
    last.add(0 * origin, origin, spells.target[closing], model.at_end[origin])
    return last


def count_table(problem: Problem, records: Records, chains: Sequence[Followers]) -> pd.DataFrame:
    """The starts, and the transitions by age, over all ages and by the time in the state.

    `chains` share out the people of `records`.
    """
    model, tallies = chains[0].model, [by_age(*chain[:2]) for chain in chains]
    states, all_ages = list(model.states), np.array([np.nan])
    targets = [*states, *model.absorbing, _ANY_DEATH]
    wholes = [_over_all_ages(c.records, tally) for c, tally in zip(chains, tallies, strict=True)]
    odd = records.age[records.first[records.start_rows(model) < 0]]
    blocks = [
        starts(problem, records).rows(np.append(model.ages, odd[:1]), ["(start)"], states),
        Tally.of_all(tallies).rows(records.bands, states, targets),
        Tally.of_all(wholes).rows(all_ages, states, targets),
    ]
    if len({chain.higher for chain in chains}) > 1:
        for higher, level in enumerate(("lower", "higher")):
            half = (t for c, t in zip(chains, wholes, strict=True) if c.higher == higher)
            names = [f"{state} ({level} inferred risk)" for state in states]
            blocks.append(Tally.of_all(half).rows(all_ages, names, targets))
    if records.kind == "events":
        blocks += _by_duration(records, chains, targets)
        last = Tally.of_all(_at_the_end(*chain[:2]) for chain in chains)
        blocks.append(last.rows(np.array([model.end]), states, targets))
    return pd.concat([block for block in blocks if len(block)], ignore_index=True)
