"""The exact engine, through the public functions, set-up included."""

import baselines
import numpy as np
import pytest

import mcwr
from mcwr import analytic, rewards

sides = pytest.mark.parametrize("side", ["mcwr", "baseline"])
CANCER = mcwr.examples.study("cancer")
FREE = np.array([1.0, 1, 1, 0, 0, 0, 0])


def cancer_free():
    return rewards.occupancy(CANCER.model.states[:3])


@sides
def test_three_moments(race, side):
    model, group = CANCER.model, "three moments, cancer model"
    if side == "mcwr":
        result = race(group, 30, side, lambda: analytic.moments(model, cancer_free()), rounds=2000)
        found = result.raw_moment(3).iloc[:, 0].to_numpy()
    else:
        found = race(group, 30, side, lambda: baselines.dense_moments(model.P, FREE), rounds=100)[2]
    assert found[0] == pytest.approx(38_878, rel=1e-3)


@sides
def test_ten_thousand_models(race, side):
    group, rng = "the same, each of 10,000 models", np.random.default_rng(1)
    stack = CANCER.model.P * rng.lognormal(0, 0.05, (10_000, 1, 7, 9))
    stack /= stack.sum(axis=3, keepdims=True)
    if side == "mcwr":
        result = race(
            group,
            200,
            side,
            lambda: analytic.batch_moments(CANCER.model, stack, cancer_free(), threads=2),
            10_000,
        )
        assert result.mean[7, 0].ravel() == pytest.approx(
            baselines.dense_moments(stack[7], FREE)[0]
        )
    else:  # The loop takes the same time for each model, so a fiftieth of it is timed.
        assert (
            len(
                race(
                    group,
                    200,
                    side,
                    lambda: [baselines.dense_moments(P, FREE) for P in stack[:200]],
                    200,
                    3,
                )
            )
            == 200
        )


@sides
def test_joint_distribution_with_indices(race, side):
    model, group = mcwr.examples.italy(), "joint distribution with indices, ADL"

    def ours():
        measures = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}
        joint = analytic.joint(model, measures, start={"H": 0.99, "U": 0.01})
        return [joint.inequality(index) for index in ("euclidean", "chebyshev", "manhattan")]

    def theirs():
        return baselines.dictionary_indices(model.P, 0.99)

    found = (
        race(group, 30, side, ours, rounds=1000)
        if side == "mcwr"
        else race(group, 30, side, theirs, rounds=50)
    )
    assert found == pytest.approx([8.25, 7.55, 10.40], abs=0.01)


@sides
@pytest.mark.parametrize("which", ["one measure", "six measures"])
def test_sensitivity_against_ten_evaluations_of_the_moments(race, side, which):
    model, measures = CANCER.model, cancer_free() if which == "one measure" else CANCER.measures
    function, units = (analytic.sensitivity, 1) if side == "mcwr" else (analytic.moments, 0.1)
    group = f"sensitivity, against 10 evaluations of moments, {which}"
    result = race(group, 1, side, lambda: function(model, measures), units, 300)
    assert len(result.to_frame()) >= 350
