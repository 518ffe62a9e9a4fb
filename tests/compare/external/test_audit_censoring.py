"""Histories that end with people alive: what was seen is tested, and without bias."""

import numpy as np
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide, walk
from scipy import stats

import mcwr
from mcwr import InputError, compare, microsim, rewards
from mcwr.distributions import Gamma

N = 1500
STATES = frail_paths(N, np.random.default_rng(1))
WRONG = frail_paths(N, np.random.default_rng(1), frail=(0.25, 0.45, 0.3))
BY_STATE = np.array([100.0, 900.0, 0.0])[STATES]
WIDE, LONG = frail_wide(STATES), frail_long(STATES)
OPEN = mcwr.Model(FRAIL.P[0], states=FRAIL.states, absorbing="gone")
RANDOM = {"cost": rewards.value({"fit": Gamma(100, 50), "frail": Gamma(900, 450)}, timing="start")}


def audit(lives, model=OPEN, measures=COST, **options):
    return compare.audit(model, measures, lives, diagnose=False, **options)


def first_row(result):
    return result.to_frame().iloc[0][["measure", "exact", "simulated"]].tolist()


def expected_cost(steps):
    return sum(np.linalg.matrix_power(OPEN.P[0, :, :2], k)[0] @ [100, 900] for k in range(steps))


def staggered(states, rng):
    """Each person is followed for 1 to 12 steps."""
    return frail_wide(states).mask(np.arange(13) > rng.integers(1, 13, (len(states), 1)))


@pytest.mark.parametrize("steps", [None, 12, 13], ids=["no column", "steps seen", "every state"])
def test_a_common_end_of_follow_up_is_a_horizon(steps):
    totals = BY_STATE[:, : steps or 12].sum(axis=1)
    result = audit(WIDE.assign(cost=totals) if steps else WIDE)
    assert result.verdict == "pass"
    assert first_row(result) == pytest.approx(
        [f"cost (horizon {steps or 12})", expected_cost(steps or 12), totals.mean()]
    )
    assert "not the lifetime totals of 'cost'" in " ".join(result.sentences())
    assert audit(WIDE.assign(cost=totals + 100 * (np.arange(N) == 3))).verdict == "fail"


@pytest.mark.parametrize("values", [BY_STATE, BY_STATE.cumsum(axis=1)], ids=["amounts", "running"])
def test_histories_one_column_short_give_whole_totals_under_start_timing(values):
    model = OPEN.replace(P=OPEN.P[0], ages=range(13), last_age="truncate")
    for lives in (WIDE, LONG.assign(cost=values.ravel())):
        result = audit(lives, model)
        assert result.verdict == "pass"
        assert first_row(result) == pytest.approx(["cost", expected_cost(13), BY_STATE.sum() / N])
        assert "only each person's sum" not in repr(result)
    mid = {"cost": rewards.value({"fit": 100, "frail": 900})}
    assert first_row(audit(WIDE, model, mid))[0] == "cost (horizon 12)"


def test_lifetime_totals_beside_short_histories_are_tested_whole():
    totals = frail_amounts(STATES).sum(axis=1)
    lives = staggered(STATES, np.random.default_rng(2))
    result = audit(lives.assign(cost=totals), FRAIL)
    assert result.verdict == "pass"
    assert first_row(result) == pytest.approx(["cost", expected_cost(12), totals.mean()])
    censored = (lives["t12"].isna() & (lives != "gone").all(axis=1)).to_numpy()
    assert audit(lives.assign(cost=totals * (1 + 0.3 * censored)), FRAIL).verdict == "fail"


def test_staggered_follow_up_tests_transitions_and_no_means():
    result = audit(staggered(STATES, np.random.default_rng(2)))
    assert (result.verdict, result.to_frame()["statistic"].tolist()) == ("pass", ["transitions"])
    assert "--lives-state =gone" in " ".join(result.conventions.notes)
    assert audit(staggered(WRONG, np.random.default_rng(2))).verdict == "fail"
    assert audit(staggered(STATES[:30], np.random.default_rng(2))).verdict == "inconclusive"


def test_a_label_may_mark_the_end_of_follow_up():
    lives = staggered(STATES, np.random.default_rng(2))
    marked = audit(lives.fillna("lost"), states={"lost": "censored"})
    assert marked.transitions.equals(audit(lives).transitions)


@pytest.mark.parametrize("last_age", ["open", "truncate"])
def test_a_single_matrix_is_tested_at_every_step(last_age):
    model = OPEN.replace(last_age=last_age)
    assert audit(WIDE, model).verdict == "pass"
    assert audit(frail_wide(WRONG), model).verdict == "fail"


def test_dropped_deaths_do_not_pass_as_censoring():
    alive = LONG.query("state != 'gone'")
    with pytest.raises(InputError, match=r"nobody in them dies(.|\n)*--lives-state =gone"):
        audit(alive)
    assert audit(alive, states={"": "censored"}).verdict == "fail"
    some = LONG.query("state != 'gone' or id % 8 > 0")
    assert audit(some).verdict != "pass"
    assert "so deaths may be missing" in repr(audit(some))
    for lives in (alive, some):
        assert audit(lives, states={"": "gone"}).to_frame().equals(audit(LONG).to_frame())


def test_deaths_after_the_last_visit_are_left_out():
    lives = LONG.assign(age=LONG["age"] - 0.5 * (LONG["state"] == "gone"))
    result = audit(lives.query("age < 12"))
    assert result.to_frame().equals(audit(LONG.query("age < 12")).to_frame())


def test_the_rest_of_a_censored_life_depends_on_the_duration():
    P = np.array([[0.8, 0.15, 0, 0.05], [0.6, 0, 0.35, 0.05], [0.02, 0, 0.88, 0.1]])
    model = FRAIL.replace(P=P, durations=[1, 2])
    cohort = {"start": "stable", "n": 4000, "seed": 1}
    totals = microsim.lives(model, COST, **cohort)
    lives = microsim.histories(model, **cohort).query("age <= 4").join(totals, on="person")
    result = audit(lives, model, start="stable")
    assert result.verdict == "pass"
    assert "mean given path" in set(result.to_frame()["statistic"])


def test_a_value_for_the_first_step_of_an_episode_is_tested_on_censored_paths():
    measures = {"onset": rewards.value({"frail": 500}, timing="start", durations=(0, 1))}
    totals = 500 * ((STATES[:, :11] == 0) & (STATES[:, 1:12] == 1)).sum(axis=1)
    result = audit(WIDE.assign(onset=totals), OPEN, measures)
    assert result.verdict == "pass"
    assert first_row(result)[1:] == pytest.approx([445.905, totals.mean()], abs=5e-4)


@pytest.mark.parametrize("common", [True, False], ids=["common", "staggered"])
def test_censored_lives_fail_no_more_often_than_alpha(common):
    seeds, alpha, fails = 30, 0.1, 0
    for rng in map(np.random.default_rng, range(seeds)):
        states = walk(FRAIL.P, 400, rng, healthy=1, close=False)
        lives = frail_wide(states).iloc[:, :7] if common else staggered(states, rng)
        seen = frail_amounts(states, rng)[:, : lives.shape[1] - 1] * lives.iloc[:, 1:].notna()
        fails += (
            audit(lives.assign(cost=seen.sum(axis=1)), FRAIL, RANDOM, alpha=alpha).verdict == "fail"
        )
    assert fails <= stats.binom(seeds, alpha).ppf(0.999)
