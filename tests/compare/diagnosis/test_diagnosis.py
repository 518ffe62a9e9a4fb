"""A diagnosis names the planted cause, or says that it does not know; never another."""

import numpy as np
import pandas as pd
import pytest
from outside import COST_FAULTS, FRAIL, costs, frail_costs, frail_paths, frail_wide

import mcwr
from mcwr import compare, rewards
from mcwr.compare.diagnosis.likely_paths import likely_paths
from mcwr.model.arrays.problem import Problem

PRICES = {"fit": 100, "frail": 900}
STATES = frail_paths(10_000, np.random.default_rng(1))


def audit(simulate, n=10_000):
    model, measures, start, lives = simulate(n, np.random.default_rng(1))
    return compare.audit(model, measures, lives, start=start)


def causes(result, column="explains"):
    return set(result.diagnosis.query(column)["cause"])


@pytest.mark.parametrize("fault", COST_FAULTS)
def test_a_fault_in_costs_gets_its_own_cause_or_none(fault):
    simulate, cause = COST_FAULTS[fault]
    result, own = audit(simulate, 20_000), {cause} - {None}
    assert result.verdict == "fail"
    assert causes(result) <= own <= causes(result, "plausible")
    if "histories" in fault or not ("random" in fault or "recovery" in fault):
        assert causes(result) == causes(result, "plausible") == own


@pytest.mark.parametrize("histories", [False, True])
@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ({"lag": (0, 1)}, 'set discount_at = "trapezoid"'),
        ({"lag": (0.5, 0.5)}, 'set discount_at = "mid"'),
        ({"lag": (1, 1)}, 'set discount_at = "end"'),
        ({"rate": 0}, "leave out discount"),
        ({"rate": np.expm1(0.03)}, "set discount = 0.0304545 in"),
        ({"values": (120, 900)}, 'multiply the value for "fit" by 1.2 in'),
        ({"values": (200, 1800)}, "multiply 'cost' by 2 "),
    ],
)
def test_the_explanation_says_how_to_reproduce_the_lives(fault, remedy, histories):
    result = audit(costs(histories, **fault), 30_000 if "values" in fault else 10_000)
    assert f"To match them, {remedy}" in result.sentences()[-1]


def test_a_rate_and_timing_that_the_model_lacks_are_found_in_one_rounded_measure():
    measures = {"years": rewards.occupancy(), "cost": rewards.value(PRICES)}
    lives = pd.DataFrame(
        {
            "years": frail_costs(STATES, rate=0, values=(1, 1)),
            "cost": frail_costs(STATES, rate=0.03, lag=(1, 1)).round(2),
        }
    )
    remedies = compare.audit(FRAIL, measures, lives).diagnosis.query("explains")["remedy"]
    assert remedies.tolist() == ["set discount = 0.03 and discount_at = \"end\" in 'cost'"]


def test_an_error_too_small_for_the_moments_is_found_from_exact_totals():
    lives = pd.DataFrame({"cost": frail_costs(STATES, rate=0, values=(100, 901))})
    result = compare.audit(FRAIL, {"cost": rewards.value(PRICES)}, lives)
    assert result.explanations == ("a value in frail about 1.00111 times the model's, in 'cost'",)


def test_a_value_is_scaled_in_every_measure_that_shares_it():
    care = rewards.value(PRICES)
    cost, years = (frail_costs(STATES, rate=0, values=v) for v in ((100, 1080), (1, 1)))
    lives = frail_wide(STATES).assign(care=cost, both=cost + 10 * years)
    result = compare.audit(FRAIL, {"care": care, "both": care + 10 * rewards.occupancy()}, lives)
    assert result.explanations == (
        "a value in frail about 1.2 times the model's, in the part "
        "\"value of time in fit, frail\" of 'care', 'both'",
    )


def test_censored_histories_are_diagnosed():
    lives = frail_wide(STATES[:, :9])
    lives["cost"] = np.array([100, 1080, 0])[STATES[:, :8]].sum(axis=1)
    result = compare.audit(FRAIL, {"cost": rewards.value(PRICES, timing="start")}, lives)
    assert result.explanations == ("a value in frail about 1.2 times the model's, in 'cost'",)


def test_causes_that_mimic_each_other_are_listed_and_none_is_named():
    result = audit(costs(random=True, values=(100, 980)))
    assert len(causes(result, "plausible")) > 1
    assert result.explanations == ()
    assert "The cause is not known" in repr(result)
    assert "would be explained" not in repr(result)


@pytest.mark.parametrize("n", [100, 50_000])
def test_continuous_time_is_named_and_no_other_cause(n):
    model = mcwr.from_rates({("fit", "D"): 0.1}, states=["fit"])
    lives = pd.DataFrame({"years": np.random.default_rng(1).exponential(10, n)})
    result = compare.audit(model, {"years": rewards.occupancy()}, lives)
    assert result.verdict == "fail"
    assert causes(result, "plausible") == causes(result, "explains") == {"continuous time"}


@pytest.mark.parametrize("value", [0, 1e90, -5])
@pytest.mark.parametrize("histories", [False, True])
def test_absurd_totals_get_no_named_cause(value, histories):
    lives = frail_wide(STATES[:300]) if histories else pd.DataFrame(index=range(300))
    lives["cost"] = np.where(np.arange(300) % 2, value, 7.0)
    result = compare.audit(FRAIL, {"cost": rewards.value(PRICES)}, lives)
    assert (result.verdict, result.explanations) == ("fail", ())


def test_the_likeliest_paths_of_a_constant_risk_are_geometric():
    model = mcwr.Model([[0.8, 0.2]], states="alive")
    problem = Problem.of(model, rewards.occupancy(timing="start"), None, None)
    probability, totals = likely_paths(problem.schedule, 0.05)
    assert probability == pytest.approx(0.2 * 0.8 ** np.arange(7))
    assert totals[0] == pytest.approx(np.arange(1, 8))
