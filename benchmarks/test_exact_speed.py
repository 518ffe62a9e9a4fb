"""The exact engine, through the public functions, set-up included."""

import baselines
import numpy as np
import pytest

import mcwr
from mcwr import analytic, rewards

CANCER = mcwr.examples.study("cancer")
FREE = np.array([1.0, 1, 1, 0, 0, 0, 0])


def cancer_free():
    return rewards.occupancy(CANCER.model.states[:3])


def test_three_moments(race):
    ours, dense = race(
        "three moments, cancer model; the dense formula",
        30,
        (lambda: analytic.moments(CANCER.model, cancer_free()), 1),
        (lambda: baselines.dense_moments(CANCER.model.P, FREE), 1),
        repeats=(1000, 20),
    )
    assert ours.raw_moment(3).iloc[:, 0].tolist() == pytest.approx(dense[2])


def test_three_moments_in_continuous_time(race):
    model = mcwr.examples.study("cancer", time="continuous").model
    stepped = model.discretize()
    ours, steps = race(
        "three moments, cancer model, in continuous time; thirty times those in steps",
        1,
        (lambda: analytic.moments(model, cancer_free()), 1),
        (lambda: analytic.moments(stepped, cancer_free()), 1 / 30),
        repeats=(50, 1000),
    )
    assert ours.mean.iloc[0, 0] == pytest.approx(steps.mean.iloc[0, 0], rel=1e-3)


def test_ten_thousand_models(race):
    stack = CANCER.model.P * np.random.default_rng(1).lognormal(0, 0.05, (10_000, 1, 7, 9))
    stack /= stack.sum(axis=3, keepdims=True)
    ours, dense = race(
        "three moments in steps for each of 10,000 models; a loop over the dense formula",
        200,
        (lambda: analytic.batch_moments(CANCER.model, stack, cancer_free(), threads=2), 10_000),
        # The loop takes the same time for each model, so a hundredth of it is timed.
        (lambda: [baselines.dense_moments(P, FREE) for P in stack[:100]], 100),
    )
    assert ours.mean[7, 0].ravel() == pytest.approx(dense[7][0])


def test_joint_distribution_with_indices(race):
    model = mcwr.examples.italy()

    def indices():
        measures = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}
        joint = analytic.joint(model, measures, start={"H": 0.99, "U": 0.01})
        return [joint.inequality(index) for index in ("euclidean", "chebyshev", "manhattan")]

    ours, plain = race(
        "joint distribution with indices, ADL; a dictionary",
        30,
        (indices, 1),
        (lambda: baselines.dictionary_indices(model.P, 0.99), 1),
        repeats=(300, 10),
        rounds=30,
    )
    assert ours == pytest.approx(plain)


@pytest.mark.parametrize("which", ["one measure", "six measures", "six measures, as tidy tables"])
def test_sensitivity_against_ten_evaluations_of_the_moments(race, which):
    measures, tidy = cancer_free() if which == "one measure" else CANCER.measures, "tidy" in which

    def side(function):
        result = function(CANCER.model, measures)
        return result.to_frame() if tidy else result

    found = race(
        f"sensitivity, cancer model, {which}; ten times `moments`",
        "none" if tidy else 1,
        (lambda: side(analytic.sensitivity), 1),
        (lambda: side(analytic.moments), 0.1),
        repeats=(2, 20) if tidy else (30, 200),
    )
    slopes, by_age = (each if tidy else each.to_frame() for each in found)
    # A mean is the sum of the rewards times its derivatives to them.
    first = slopes[slopes["measure"] == by_age["measure"][0]]
    rows = first.query("statistic == 'mean' and parameter == 'reward'")
    assert rows["value"] @ rows["derivative"] == pytest.approx(by_age["mean"][0])
