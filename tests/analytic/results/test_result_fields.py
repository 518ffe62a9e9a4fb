"""The functions of a `Problem`, and the fields that describe what a result is of."""

import pytest

import mcwr
from mcwr import InputError, analytic, rewards
from mcwr.analytic.results.distribution import distribution_of, is_quick
from mcwr.analytic.results.joint import joint_of
from mcwr.analytic.results.summary import summary_of
from mcwr.distributions import Moments, Normal
from mcwr.model.arrays.problem import Problem

ROWS = [[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]]
MODEL = mcwr.Model([ROWS] * 3, ages=[60, 62, 64], states=["H", "U"], last_age="close")
HEALTHY, ILL = rewards.occupancy("H"), rewards.occupancy("U")


def test_a_problem_gives_the_results_of_its_measures_and_start():
    # From U at 62, half die within the interval and live 1 year; the rest live 3.
    measures = {"life": rewards.occupancy(), "ill": ILL, "healthy": HEALTHY}
    problem = Problem.of(MODEL, measures, "U", 62)
    assert summary_of(problem, 4).raw_moment(4)["life"] == pytest.approx((1 + 3**4) / 2)
    assert distribution_of(problem.select(["life"])).values.tolist() == [1, 3]
    assert joint_of(problem).to_frame().to_numpy().tolist() == [
        [1, 1, 0.5],
        [3, 1, 0.25],
        [3, 3, 0.25],
    ]
    with pytest.raises(InputError, match="two measures"):
        joint_of(problem.select(["life"]))


@pytest.mark.parametrize(("reward", "quick"), [(ILL, True), (rewards.value(Normal(1, 1)), False)])
def test_continuous_values_have_no_quick_distribution(reward, quick):
    assert is_quick(Problem.of(MODEL, reward, None, None)) is quick


@pytest.mark.parametrize("function", [analytic.summary, analytic.joint])
@pytest.mark.parametrize(
    ("second", "splits"), [(ILL, True), (rewards.occupancy(), False), (0.5 * ILL, False)]
)
def test_only_complementary_times_split_the_length_of_life(function, second, splits):
    assert function(MODEL, {"first": HEALTHY, "second": second}).splits_life is splits


def test_one_measure_does_not_split_the_length_of_life():
    assert not analytic.summary(MODEL, rewards.occupancy()).splits_life


def test_results_name_their_ages_and_states():
    mixed = analytic.joint(MODEL, start={(60, "H"): 0.5, (64, "U"): 0.5})
    assert mixed.start_ages == (60, 64)
    assert analytic.joint(mcwr.Model(ROWS, states=["H", "U"], last_age="open")).start_ages == ()
    by_age = analytic.moments(MODEL)
    assert (by_age.ages.tolist(), by_age.states) == ([60, 62, 64], ("H", "U"))


def test_an_unknown_variance_leaves_its_covariances_unknown():
    measures = {"cost": rewards.value(Moments(2)), "ill": ILL}
    cohort = analytic.summary(MODEL, measures)
    assert cohort.covariance.isna().to_numpy().tolist() == [[True, True], [True, False]]
    assert cohort.variance_components["within_groups"].isna().tolist() == [True, False]
    assert analytic.moments(MODEL, measures).covariance("cost", "ill").isna().all()
