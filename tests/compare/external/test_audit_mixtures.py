"""Audits of lives against mixtures. The lives come from the plain loops in this file."""

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import compare, rewards

STATES = np.array(["H", "U", "D"])
P = np.array([[[0.55, 0.35, 0.1], [0.05, 0.75, 0.2]], [[0.9, 0.05, 0.05], [0.5, 0.35, 0.15]]])
Q = np.array([[[0, 0.5, 0.1], [0.05, 0, 0.3]], [[0, 0.06, 0.05], [0.8, 0, 0.15]]])
LABELS, SHARES, STEPS = np.array(["low", "high"]), {"low": 0.4, "high": 0.6}, 12
ENDING = {"ages": range(STEPS), "states": ["H", "U"], "last_age": "truncate"}
MIXED = mcwr.mixture({k: mcwr.Model(p, **ENDING) for k, p in zip(LABELS, P, strict=True)}, SHARES)
COST = {
    "cost": rewards.by_population(
        {
            "low": 3 * rewards.occupancy("U", timing="start"),
            "high": rewards.occupancy("U", timing="start"),
        }
    )
}


def in_continuous_time(q):
    rates = np.tile(q, (STEPS, 1, 1))
    return mcwr.from_rates(rates, time="continuous", **ENDING)


TIMED = mcwr.mixture(dict(zip(LABELS, map(in_continuous_time, Q), strict=True)), SHARES)


def paths(rng, probabilities, n):
    """`probabilities(step)` gives `[person, from, to]`."""
    states = np.zeros((n, STEPS + 1), int)
    for step in range(STEPS):
        now = states[:, step]
        rows = probabilities(step)[np.arange(n), now.clip(0, 1)].cumsum(axis=1)
        states[:, step + 1] = np.where(now == 2, 2, (rng.random((n, 1)) > rows[:, :2]).sum(axis=1))
    return states


def wide(states):
    return pd.DataFrame(STATES[states], columns=[f"age_{k}" for k in range(states.shape[1])])


def stepped(seed, n=4000, low=0.4, matrices=P):
    rng = np.random.default_rng(seed)
    group = (rng.random(n) > low).astype(int)
    return paths(rng, lambda _: matrices[group], n), group


def events(seed, n=3000, rates=lambda rng, group: Q[group]):
    rng = np.random.default_rng(seed)
    group = (rng.random(n) > 0.4).astype(int)
    who, age, state = np.arange(n), np.zeros(n), np.zeros(n, int)
    rows, own = [(who, age, state)], rates(rng, group)
    while len(who):
        waits = rng.exponential(size=(len(who), 3)) / own[who, state].clip(1e-300)
        age = age + waits.min(axis=1)
        state = np.where(age < STEPS, waits.argmin(axis=1), state)
        rows.append((who, age.clip(0, STEPS), state))
        who, age, state = (each[(age < STEPS) & (state < 2)] for each in (who, age, state))
    who, age, state = map(np.concatenate, zip(*rows, strict=True))
    frame = {"person": who, "age": age, "state": STATES[state], "population": LABELS[group[who]]}
    return pd.DataFrame(frame).sort_values(["person", "age"], ignore_index=True)


def failed(result):
    frame = result.to_frame()
    return set(frame.loc[frame["result"] == "fail", "statistic"])


def notes(result):
    return " ".join(result.conventions.notes)


def test_histories_pass_with_and_without_their_population():
    states, group = stepped(1)
    unknown = compare.audit(MIXED, None, wide(states))
    assert unknown.verdict == "pass" and "history so far predicts" in notes(unknown)
    known = compare.assert_agrees(MIXED, None, wide(states).assign(population=LABELS[group]))
    rows = known.transitions.set_index(["population", "age", "from", "to"])
    assert rows.loc[("low", 0, "H", "U"), "expected"] == pytest.approx(0.35 * (group == 0).sum())


def test_predicted_counts_follow_from_bayes_rule():
    states = stepped(2)[0]
    rows = compare.audit(MIXED, None, wide(states)).transitions.set_index(["age", "from", "to"])
    low, high = 0.4 * 0.35, 0.6 * 0.05
    recovery = (low * 0.05 + high * 0.5) / (low + high)
    assert rows.loc[(1, "U", "H"), "expected"] == pytest.approx(
        recovery * (states[:, 1] == 1).sum()
    )


def test_wrong_shares_and_swapped_labels_fail():
    states, group = stepped(3, low=0.45)
    lives = wide(states).assign(group=LABELS[group])
    found = compare.audit(MIXED, None, lives, columns={"population": "group"}, diagnose=False)
    assert "share of a population" in failed(found) and "transitions" not in failed(found)
    states, group = stepped(4)
    years = {"years": rewards.occupancy("H", timing="start")}
    totals = pd.DataFrame({"years": (states[:, :-1] == 0).sum(axis=1), "population": LABELS[group]})
    assert compare.audit(MIXED, years, totals).verdict == "pass"
    totals["population"] = np.roll(totals["population"], 1)
    assert "mean by population" in failed(compare.audit(MIXED, years, totals, diagnose=False))


@pytest.mark.parametrize("mistake", ["pooled", "afresh"])
def test_a_simulator_without_lasting_groups_is_named(mistake):
    alive, matrices = np.array([[0.4, 0], [0.6, 0]]), []
    for _ in range(STEPS):
        weights = alive + 1e-12 if mistake == "pooled" else np.array([[0.4, 0.4], [0.6, 0.6]])
        matrices.append((weights[..., None] * P).sum(axis=0) / weights.sum(axis=0)[:, None])
        alive = np.einsum("ci,cij->cj", alive, P[..., :2])
    states = paths(np.random.default_rng(5), lambda k: np.tile(matrices[k], (6000, 1, 1)), 6000)
    found = compare.audit(MIXED, None, wide(states))
    assert "transitions" in failed(found)
    assert mistake == "afresh" or "mean" not in failed(found)
    [explanation] = found.explanations
    assert mistake in explanation


def test_values_by_population_are_tested_against_paths_only_where_it_is_known():
    states, group = stepped(6)
    ill = (states[:, :-1] == 1).sum(axis=1)
    lives = wide(states).assign(cost=ill * np.where(group, 1, 3))
    unknown = compare.audit(MIXED, COST, lives)
    assert unknown.verdict == "pass" and "not tested against the path" in notes(unknown)
    lives["population"] = LABELS[group]
    assert compare.audit(MIXED, COST, lives).verdict == "pass"
    lives.loc[0, "cost"] += 1
    assert "totals unlike path" in failed(compare.audit(MIXED, COST, lives))
    assert "'cost' is not tested" in notes(compare.audit(MIXED, COST, wide(states)))


@pytest.mark.parametrize("labelled", [False, True])
def test_censored_histories_pass(labelled):
    states, group = stepped(7)
    lives = wide(states[:, :6]).assign(**{"population": LABELS[group]} if labelled else {})
    years = {"years": rewards.occupancy("H", timing="start")}
    assert compare.audit(MIXED, years, lives).verdict == "pass"
    for end in (5, 6, STEPS):
        lives["years"] = (states[:, :end] == 0).sum(axis=1)
        assert compare.audit(MIXED, years, lives).verdict == "pass"


def test_a_population_that_cannot_be_read_rules_out_a_pass():
    states, group = stepped(8)
    found = compare.audit(MIXED, None, wide(states).assign(population=group + 7))
    assert found.verdict == "inconclusive" and "'low', 'high'" in " ".join(found.sentences())


def test_a_history_that_no_one_population_allows_fails():
    split = np.array([[[0.5, 0.4, 0.1], [0, 0.8, 0.2]], [[0.9, 0, 0.1], [0.5, 0.3, 0.2]]])
    models = {k: mcwr.Model(p, **ENDING) for k, p in zip(LABELS, split, strict=True)}
    model, states = mcwr.mixture(models, SHARES), stepped(9, matrices=split)[0]
    assert compare.audit(model, None, wide(states)).verdict == "pass"
    states[0] = [0, 1, 0] + [2] * (STEPS - 2)
    assert "transitions" in failed(compare.audit(model, None, wide(states), diagnose=False))


def test_events_pass_with_and_without_their_population():
    lives, years = events(10), {"H": rewards.occupancy("H")}
    assert compare.audit(TIMED, years, lives).verdict == "pass"
    unknown = compare.audit(TIMED, years, lives.drop(columns="population"))
    assert unknown.verdict == "pass" and "it is drawn" in notes(unknown)


def test_events_from_one_chain_fail_and_are_explained():
    mean = 0.4 * Q[0] + 0.6 * Q[1]
    lives = events(11, rates=lambda _, group: np.tile(mean, (len(group), 1, 1)))
    found = compare.audit(TIMED, {"H": rewards.occupancy("H")}, lives.drop(columns="population"))
    assert "transitions" in failed(found) and "afresh" in found.explanations[0]


@pytest.mark.parametrize("dated", [False, True])
def test_states_at_visits_are_tested_without_a_population(dated):
    def at_visits(lives):
        visits = pd.MultiIndex.from_product([range(3000), np.arange(0.0, 11, 2)])
        visits = visits.to_frame(index=False, name=["person", "age"]).sort_values("age")
        seen = pd.merge_asof(visits, lives.sort_values("age"), on="age", by="person")
        deaths = lives[(lives["state"] == "D") & (lives["age"] < 10)]
        deaths = deaths if dated else deaths.assign(age=np.ceil(deaths["age"] / 2) * 2)
        seen = pd.concat([seen[seen["state"] != "D"], deaths]).sort_values(["person", "age"])
        return seen.drop(columns="population").reset_index(drop=True)

    options = {"columns": {"visit_age": "age"} | ({"death_age": "age"} if dated else {})}
    options["diagnose"] = False
    assert compare.audit(TIMED, None, at_visits(events(12)), **options).verdict == "pass"
    wrong = events(13, rates=lambda _, group: Q[group] * [1, 1, 1.4])
    assert compare.audit(TIMED, None, at_visits(wrong), **options).verdict == "fail"


@pytest.mark.parametrize(("variance", "verdict"), [(1, "pass"), (0.3, "fail")])
def test_events_with_a_continuous_frailty(variance, verdict):
    def rates(rng, group):
        own = np.tile(Q[0], (len(group), 1, 1))
        own[:, 0, 1] *= rng.gamma(1 / variance, variance, len(group))
        return own

    model = mcwr.frailty(in_continuous_time(Q[0]), [("H", "U")], variance=1)
    lives = events(14, rates=rates).drop(columns="population")
    found = compare.audit(model, {"H": rewards.occupancy("H")}, lives, diagnose=False)
    assert found.verdict == verdict


def test_histories_with_a_continuous_frailty_pass():
    rng = np.random.default_rng(15)
    stay = 0.8 ** rng.gamma(2, 0.5, 4000)
    own = np.tile(np.array([[0.8, 0.2, 0], [0.3, 0.5, 0.2]]), (4000, 1, 1))
    base = mcwr.Model(own[0], **ENDING)
    own[:, 0, :2] = np.transpose([stay, 1 - stay])
    lives = wide(paths(rng, lambda _: own, 4000))
    model = mcwr.frailty(base, [("H", "U")], variance=0.5)
    assert compare.audit(model, None, lives).verdict == "pass"
    assert compare.audit(base, None, lives, diagnose=False).verdict == "fail"
