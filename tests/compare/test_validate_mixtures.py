"""The verdict on simulated mixtures passes a right simulator, and fails planted faults."""

from dataclasses import replace

import numpy as np
import pytest

import mcwr
from mcwr import compare, rewards
from mcwr.compare import validation
from mcwr.distributions import Normal

BETWEEN = "variance between populations"
SHARES = {"low": 0.5, "high": 0.5}
both_times = pytest.mark.parametrize("time", ["discrete", "continuous"])


def model_of(onset, time):
    rates = np.array([[[0, onset, 0.1], [0.2, 0, 0.3]]]) * np.array([1, 1.5, 2])[:, None, None]
    return mcwr.from_rates(rates, ages=[50, 51, 52], states=["H", "U"], last_age="open", time=time)


def mixed(time, onsets=(0.4, 0.05), shares=SHARES, starts=None):
    models = {label: model_of(onset, time) for label, onset in zip(SHARES, onsets, strict=True)}
    return mcwr.mixture(models, shares, starts=starts)


def geometric():
    models = {"low": 0.1, "high": 0.05}
    models = {label: mcwr.Model([[1 - q, q]], states="A") for label, q in models.items()}
    return mcwr.mixture(models, {"low": 0.4, "high": 0.6})


@both_times
def test_a_mixture_passes_with_its_distributions_and_components(time):
    model = mixed(time, starts={"low": {(50, "H"): 0.5, (51, "U"): 0.5}})
    fee = rewards.by_population(
        {"low": rewards.initial_value(Normal(1, 1)), "high": rewards.initial_value(2)}
    )
    measures = {"H": rewards.occupancy("H"), "U": rewards.occupancy("U"), "fee": fee}
    result = compare.validate(model, measures, n=100_000, seed=1, components=True)
    frame = result.to_frame()
    assert result.verdict == "pass"
    assert set(frame.query("result == 'pass'")["statistic"]) >= {
        BETWEEN, "variance between groups", "variance among trajectories", "Euclidean index",
    }  # fmt: skip
    exact = frame.set_index(["statistic", "measure"])["exact"]
    assert exact[BETWEEN, "fee"] == pytest.approx(0.25)


def test_every_state_and_age_is_checked():
    model = mixed("discrete", starts={"low": "U"})
    result = compare.validate(model, n=20_000, seed=1, every_state=True, at_ages=[52])
    assert (result.verdict, result.to_frame()["start"].nunique()) == ("pass", 5)


def test_populations_that_are_alike_have_no_test_between_them():
    model = mixed("discrete", (0.2, 0.2), {"low": 0.3, "high": 0.7})
    result = compare.validate(model, n=20_000, seed=1, components=True)
    assert result.verdict == "pass"
    assert BETWEEN not in set(result.to_frame()["statistic"])


def test_populations_with_other_durations_and_first_ages_keep_their_groups_apart():
    model = mixed("discrete", starts={"low": {(51, "H"): 1}, "high": {(52, "H"): 1}})
    ill = rewards.prevalence(mcwr.ByAge([51, 52], [0.2, 0.9]))
    late = rewards.by_population(
        {"low": ill, "high": ill + rewards.occupancy("U", durations=(1, 9))}
    )
    result = compare.validate(model, {"x": late}, n=20_000, seed=1, components=True)
    frame = result.to_frame().set_index("statistic")[["exact", "simulated"]]
    assert result.verdict == "pass"
    assert np.allclose(frame.loc["variance between groups"], frame.loc[BETWEEN])


def failures(monkeypatch, time, wrong):
    plan = validation.Plan
    monkeypatch.setattr(validation, "Plan", lambda p, twins: plan(replace(p, model=wrong), twins))
    healthy = {"H": rewards.occupancy("H")}
    result = compare.validate(mixed(time), healthy, n=100_000, seed=1, components=True)
    assert result.verdict == "fail"
    return set(result.to_frame().query("result == 'fail'")["statistic"])


@both_times
def test_wrong_shares_fail(monkeypatch, time):
    assert "mean" in failures(monkeypatch, time, mixed(time, shares={"low": 0.55, "high": 0.45}))


@both_times
def test_a_wrong_model_for_one_population_fails(monkeypatch, time):
    assert "mean" in failures(monkeypatch, time, mixed(time, (0.4, 0.07)))


@both_times
def test_exchanged_models_fail_only_between_populations(monkeypatch, time):
    assert failures(monkeypatch, time, mixed(time, (0.05, 0.4))) == {BETWEEN}


def test_the_lives_needed_and_the_error_count_the_variance_between_populations():
    variance = 0.4 * 90 + 0.6 * 380 + 0.4 * 0.6 * 10**2
    years = {"years": rewards.occupancy()}
    needed = compare.lives_needed(geometric(), years, precision=0.1)["years"]
    assert needed == np.ceil(1.959963984540054**2 * variance / 0.1**2)
    result = compare.convergence(geometric(), years, sizes=[50, 5000], replicates=50, seed=1)
    assert np.allclose(result.to_frame()["standard_error"] ** 2, [variance / 50, variance / 5000])
    assert result.slopes["lower"].iloc[0] < -0.5 < result.slopes["upper"].iloc[0]


@both_times
def test_the_life_course_of_a_mixture_passes(time):
    model = mixed(time, starts={"low": {(50, "H"): 0.5, (51, "U"): 0.5}})
    assert compare.validate_life_course(model, "U", n=50_000, seed=1).verdict == "pass"
