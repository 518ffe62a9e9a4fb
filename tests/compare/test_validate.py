import dataclasses

import numpy as np
import pytest
from oracles import LAST_AGES, TIMINGS, random_model

import mcwr
from mcwr import compare, rewards
from mcwr.compare import validation
from mcwr.distributions import Bernoulli, Discrete, Gamma, Moments, Normal, Poisson, Sample

ITALY = mcwr.examples.italy()


def every_reward(timing):
    def value(values, **options):
        return rewards.value(values, timing=timing, **options)

    cells = np.arange(12).reshape(4, 3) % 2
    levels = {"a": [0.1, 0.2, 0.3, 0.4], "b": 0.35}
    standard = mcwr.from_life_table(range(60, 66), qx=[0.2] * 6, last_age="open")
    return {
        "time": rewards.occupancy(["A", "B"], timing=timing),
        "episodes": rewards.episodes(["A", "B"]),
        "window": rewards.occupancy(timing=timing, ages=(61, 63)),
        "cells": rewards.occupancy(cells=cells, timing=timing),
        "moves": rewards.transitions([("A", "B"), ("B", "D0")], ages=(61, None)),
        "entries": rewards.entries(["C", "D1"]),
        "exits": rewards.exits("A"),
        "fixed": value({"A": [1, 2, 3, 4], "C": -0.3}),
        "origin": value({"A": Normal(1, 2), "B": Gamma(2, 1)}, moves="origin", cells=cells),
        "bernoulli": value(Bernoulli([0.1, 0.5, 0.9, 0.3])),
        "discrete": value({"B": Discrete([-2, 0, 5], [0.2, 0.5, 0.3]), "C": 1}, partial="chance"),
        "poisson": value({"A": Poisson(1.5), "B": 2}, partial="poisson"),
        "normal": value(Normal([-1, 0, 1, 2], 0.5), partial="chance"),
        "sample": value(
            Sample(np.arange(24) ** 1.5, np.arange(24) + 1, np.repeat([60, 62], 12), np.inf)
        ),
        "moments": value(Moments(2, 3, 1)),
        "on moves": rewards.transition_value(
            {("A", "B"): Gamma(5, 6), ("C", "D0"): Poisson(2), ("B", "B"): Normal(0, 1)}
        ),
        "prevalence": rewards.prevalence([0.1, 0.2, 0.4, 0.8], timing=timing),
        "levels": rewards.prevalence(levels, {"a": 1, "b": 0.4}, timing=timing, partial="chance"),
        "own loss": rewards.life_lost("D0", timing=timing),
        "fixed loss": rewards.life_lost("D1", standard=[20, 19, 18, 17]),
        **rewards.daly("D0", 0.3 * rewards.prevalence(0.2, timing=timing), standard=standard),
        "discounted": (value(Gamma(1, 1)) - 2 * rewards.exits("B")).discounted(0.2),
        "horizon": value({"A": Bernoulli(0.5), "B": 1}).horizon(2),
    }


@pytest.mark.parametrize("last_age", LAST_AGES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_every_reward_under_every_timing_and_last_age(timing, last_age):
    model = random_model(9, last_age, states=3).replace(ax=[0.25, 0.5, 0.5, 0.75])
    start = {(60, "A"): 0.5, (60, "C"): 0.2, (62, "B"): 0.3}
    measures = every_reward(timing)
    timed = {name: measures.pop(name) for name in ("discounted", "horizon")}
    # The 24 runs share a family-wise type I error of 1%.
    for each in (measures, timed):
        result = compare.assert_agrees(
            model, each, n=100_000, start=start, alpha=0.01 / 24, components=True
        )
        frame = result.to_frame()
        assert set(frame.query("statistic == 'variance' and result == 'pass'")["measure"]) == set(
            each
        )
        assert {"variance among trajectories", "variance between groups"} <= set(frame["statistic"])
        assert result.derived["z"].abs().max() < 5


def test_a_rare_outcome_is_inconclusive_until_the_n_that_it_names():
    study = mcwr.examples.study("cancer")
    early = study.measures["early cancer"]
    few = compare.validate(study.model, early, n=1000, seed=1)
    needed = few.to_frame()["n_needed"][0]
    assert few.verdict == "inconclusive"
    assert f"{needed:,.0f} lives" in repr(few)
    assert compare.validate(study.model, early, n=needed, seed=1).verdict == "pass"
    with pytest.raises(AssertionError, match="INCONCLUSIVE"):
        compare.assert_agrees(study.model, early, n=1000)


def test_a_fault_in_a_rarely_visited_corner_needs_a_start_there(monkeypatch):
    P = ITALY.P.copy()
    P[65, 1] = [0.2, 0.4, 0.4]  # Age 115, which about one in a million reaches.

    class Faulty(validation.Plan):
        def __init__(self, problem, twinned):
            super().__init__(dataclasses.replace(problem, model=ITALY.replace(P=P)), twinned)

    monkeypatch.setattr(validation, "Plan", Faulty)
    assert compare.validate(ITALY, n=20_000, seed=1).verdict == "pass"
    frame = compare.validate(ITALY, n=20_000, seed=1, every_state=True, at_ages=[115]).to_frame()
    assert frame["start"].nunique() == 4
    assert set(frame.query("result == 'fail'")["start"]) == {"U at age 115"}


@pytest.mark.parametrize("last_age", LAST_AGES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_the_simulator_confirms_risks_times_causes_and_prevalence(last_age, timing):
    model = random_model(1, last_age, states=3, uneven=True)
    start = {(60, "A"): 0.6, (60, "B"): 0.1, (model.ages[1], "A"): 0.3}
    result = compare.validate_life_course(
        model, ["B", "C"], n=50_000, start=start, timing=timing, seed=1, alpha=0.01 / 12
    )
    assert result.to_frame()["result"].tolist() == ["pass"] * 9


def test_episode_length_is_derived_from_its_two_means():
    model = mcwr.Model([[0.5, 0.4, 0.1], [0.15, 0.75, 0.1]], states=["H", "U"])
    derived = compare.validate(
        model, {"t": rewards.occupancy("U"), "k": rewards.episodes("U")}, seed=1
    ).derived
    row = derived.set_index("statistic").loc["episode length"]
    assert row["exact"] == pytest.approx(4)
    assert abs(row["z"]) < 4


def test_a_pass_counts_the_tests_that_agree():
    model = mcwr.Model([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3]], states=["H", "U"])
    many, few = (compare.validate(model, n=n, seed=1) for n in (100_000, 500))
    count, passed = len(many.to_frame()), (few.to_frame()["result"] == "pass").sum()
    assert not many.is_audit
    assert many.sentences()[0] == (
        f"PASS: the simulation agrees with the exact values in all {count} tests, at a "
        "family-wise type I error of 1%."
    )
    assert f"in {passed} of {count} tests and fails none" in few.sentences()[0]
