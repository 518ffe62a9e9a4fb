"""Parameter uncertainty in the differences between scenarios, with one draw for all."""

from dataclasses import replace

import numpy as np
import pytest
from fitting.small_panels import ageing

import mcwr
from mcwr import analytic, compare, rewards

LIFE = {"life": rewards.occupancy(timing="start")}


def geometric(q):
    return mcwr.Model([[1 - q, q]], states="alive", last_age="open")


def logits(b, sd):
    """Life expectancy is 1 + exp(-b), with the standard error exp(-b) sd."""
    return mcwr.Logits({("alive", "D"): [b]}, ages=[0], states="alive", covariance=[[sd**2]])


def halved(model):
    """It doubles life expectancy, so that the difference is the baseline's."""
    return model.scaled("D", 0.5)


def row(result, measure="life", statistic="mean"):
    frame = result.to_frame()
    return frame[(frame["measure"] == measure) & (frame["statistic"] == statistic)].iloc[0]


def notes(result):
    return " ".join(result.conventions.notes)


def test_a_change_is_applied_to_each_draw_of_the_coefficients():
    both = {"a": logits(-1, 0.1), "b": halved}
    assert row(compare.scenarios(both, LIFE, n=0))["parameter_se"] == pytest.approx(0.1 * np.e)
    drawn = compare.scenarios(both, LIFE, n=0, method="draws", draws=30, seed=1)
    alone = analytic.uncertainty(both["a"], LIFE, method="draws", draws=30, seed=1)
    assert row(drawn)["upper"] == pytest.approx(row(alone)["upper"])


def test_other_data_are_independent_and_a_plain_model_is_known():
    result = compare.scenarios({"a": logits(-1, 0.1), "b": logits(-2, 0.2)}, LIFE, n=0)
    assert row(result)["parameter_se"] == pytest.approx(np.hypot(0.1 * np.e, 0.2 * np.e**2))
    assert "independent data" in notes(result)
    result = compare.scenarios({"a": logits(-1, 0.1), "b": geometric(0.1)}, LIFE, n=0)
    assert "'b' is taken as known" in notes(result)


@pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")
@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "draws": 4, "seed": 1}])
def test_estimates_from_one_fit_share_its_coefficients(options):
    panel = mcwr.read_panel(ageing(150), absorbing="dead")
    fit = mcwr.fit.logits(panel, "school")
    near = {
        str(x): fit.estimate({"school": x}, ages=[70, 72], last_age="close") for x in (1, 1.001)
    }
    result = compare.scenarios(near, LIFE, start="H", n=0, **options)
    alone = analytic.uncertainty(near["1"], LIFE, start="H")
    assert 0 < row(result)["parameter_se"] < 0.01 * row(alone)["parameter_se"]
    assert "independent data" not in notes(result)


def test_bootstrap_models_and_ratios():
    qs, measures = np.array([0.2, 0.25, 0.5]), LIFE | {"cost": rewards.initial_value(0)}
    both = {"a": geometric(0.25), "b": (halved, {"cost": rewards.initial_value(100)})}
    result = compare.scenarios(
        both, measures, ratios=[("cost", "life")], bootstrap=map(geometric, qs), n=0
    )
    assert row(result)["parameter_se"] == pytest.approx(np.std(1 / qs, ddof=1))
    ratio = row(result, "cost / life", "ratio of differences")
    assert ratio[["lower", "upper"]].tolist() == pytest.approx(
        np.quantile(100 * qs, [0.025, 0.975])
    )


def test_a_ratio_whose_denominator_may_be_zero_has_no_interval():
    measures = LIFE | {"cost": 3 * LIFE["life"]}
    both = {"a": logits(-1, 0.1), "b": logits(-1.05, 0.1)}
    result = compare.scenarios(both, measures, ratios=["cost/life"], n=0)
    assert np.isnan(row(result, "cost / life", "ratio of differences")["lower"])
    assert "includes 0" in result.sentences()[0]


def test_a_prevalence_has_one_draw_for_all_scenarios():
    ill = {"ill": rewards.prevalence(0.2, timing="start")}
    options = {"sample_size": 100, "draws": 20, "seed": 1}
    result = compare.scenarios({"a": geometric(0.5), "b": halved}, ill, n=0, **options)
    alone = analytic.uncertainty(geometric(0.5), ill, **options)
    assert row(result, "ill")["parameter_se"] == pytest.approx(row(alone, "ill")["parameter_se"])


def uncertain_study(prices, **fields):
    """Life costs one of `prices` a year, in turn; in the scenario, 1 more."""

    def study(price):
        def costing(each):
            return {"cost": each * LIFE["life"]}

        base = mcwr.Study(model=geometric(0.25), measures=costing(price), **fields)
        return replace(base, scenarios={"b": replace(base, measures=costing(price + 1))})

    left = iter(prices)
    return replace(study(10), redraw=lambda rng: study(next(left)))


def test_uncertain_values_are_a_source_and_are_shared():
    prices = [8.0, 10.0, 15.0]
    alone = analytic.uncertainty(uncertain_study(prices), draws=3)
    assert row(alone, "cost")["parameter_se"] == pytest.approx(4 * np.std(prices, ddof=1))
    found = row(compare.scenarios(uncertain_study(prices), n=0, draws=3), "cost")
    assert found[["difference", "lower", "upper"]].tolist() == pytest.approx([4, 4, 4])
    both = {"a": uncertain_study(prices), "b": halved}
    found = row(compare.scenarios(both, n=0, draws=3), "cost")
    assert found["parameter_se"] == pytest.approx(4 * np.std(prices, ddof=1))


def test_uncertain_values_are_drawn_beside_the_data():
    prices, qs = np.array([8.0, 10.0, 15.0]), np.array([0.2, 0.25, 0.5])
    models = tuple(map(geometric, qs))
    alone = analytic.uncertainty(uncertain_study(prices, bootstrap=models))
    assert row(alone, "cost")["parameter_se"] == pytest.approx(np.std(prices / qs, ddof=1))
    found = row(compare.scenarios(uncertain_study(prices, bootstrap=models), n=0), "cost")
    assert found["parameter_se"] == pytest.approx(np.std(1 / qs, ddof=1))
    study = mcwr.Study(model=geometric(0.25), measures=LIFE, bootstrap=models)
    twice = replace(study, redraw=lambda rng: replace(study, model=geometric(0.3)))
    with pytest.raises(mcwr.InputError, match="Keep one source"):
        analytic.uncertainty(twice)


def test_mixtures_take_bootstrap_mixtures_and_nothing_unsuited():
    def mixed(share):
        groups = {"low": geometric(0.5), "high": geometric(0.2)}
        return mcwr.mixture(groups, {"low": share, "high": 1 - share})

    shares = [0.3, 0.4, 0.6]
    found = analytic.uncertainty(mixed(0.4), LIFE, bootstrap=map(mixed, shares))
    assert row(found)["parameter_se"] == pytest.approx(3 * np.std(shares, ddof=1))
    for options in ({}, {"sample_size": {"alive": 50}}, {"bootstrap": [geometric(0.5)] * 2}):
        with pytest.raises(mcwr.InputError, match="mixture"):
            analytic.uncertainty(mixed(0.4), LIFE, **options)


def test_uncertain_values_that_change_nothing_get_a_note():
    assert "no width" in notes(analytic.uncertainty(uncertain_study([10, 10]), draws=2))
    assert "no width" not in notes(analytic.uncertainty(uncertain_study([9, 10]), draws=2))


def test_a_study_of_the_same_model_keeps_its_own_sample_size():
    def study(share, size):
        ill = {"ill": rewards.prevalence(share, timing="start")}
        return mcwr.Study(model=geometric(0.5), measures=ill, sample_size=size)

    both = {"a": study(0.2, 10**8), "b": study(0.4, 100)}
    result = compare.scenarios(both, n=0, draws=60, seed=1)
    # The SD of 60 draws has a relative error of 9%.
    assert row(result, "ill")["parameter_se"] == pytest.approx(2 * 0.0024**0.5, rel=0.3)
