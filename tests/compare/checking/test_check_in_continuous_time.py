"""Results against a model in continuous time, and results from the other kind of time."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.special import exp1

import mcwr
from mcwr import compare, rewards

STATES = ["H", "U"]
Q = np.array([[-0.07, 0.05, 0.02], [0.2, -0.3, 0.1], [0, 0, 0]])
MODEL = mcwr.from_rates(Q, states=STATES, time="continuous")
MEASURES = {s: rewards.occupancy(s) for s in STATES} | {"onsets": rewards.transitions([("H", "U")])}
DECAY = mcwr.from_rates([[0, 0.1]], states="alive", time="continuous")


def check(table, model=MODEL, measures=MEASURES, **options):
    return compare.check(model, measures, table, **{"n": 8_000} | options)


def said(result):
    return " ".join(result.sentences())


def by_state(time, onsets):
    frame = pd.DataFrame(np.column_stack([time, onsets]), columns=list(MEASURES))
    return frame.map("{:.4f}".format).assign(state=STATES)


def continuous(Q):
    N = np.linalg.inv(-Q[:2, :2])
    return by_state(N, N[:, 0] * Q[0, 1])


def stepped(step, less=0.5):
    P = expm(Q * step)[:2, :2]
    N = np.linalg.inv(np.eye(2) - P)
    return by_state(step * (N - less * np.eye(2)), N[:, 0] * P[0, 1])


def test_right_values_pass_and_each_changed_one_fails():
    table = pd.DataFrame(
        {
            "measure": list(MEASURES),
            "mean": ["27.272727", "4.545455", "1.363636"],
            "variance": ["743.801653", "37.190083", "1.983471"],
        }
    )
    assert check(table).verdict == check(continuous(Q)).verdict == "pass"
    for row, column in ((0, "mean"), (2, "variance")):
        changed = table.copy()
        changed.loc[row, column] = f"{float(table.loc[row, column]) + 2e-6:.6f}"
        result = check(changed)
        assert result.verdict == "fail" and not result.explanations
        assert result.to_frame()["result"].tolist().count("differs") == 1
        assert "agrees with the exact value of the disputed number" in said(result)


def test_what_only_steps_have_is_not_offered_without_them():
    N = np.linalg.inv(-Q[:2, :2])
    result = check(pd.DataFrame({"H": [f"{N[0, 0] + 0.5:.6f}"]}))
    assert result.verdict == "fail" and not result.explanations
    assert "(last age, steps of each length and timing, start, mistaken" in said(result)


@pytest.mark.parametrize(("step", "label"), [(5, "5"), (1, "1"), (1 / 12, "1/12")])
def test_results_from_steps_get_the_step_named(step, label):
    (text,) = check(stepped(step)).explanations
    assert text.startswith(f"steps of {label} (model.discretize({label})")
    assert "together" not in text


def test_the_step_is_named_together_with_its_timing():
    (text,) = check(stepped(2, less=0)).explanations
    assert text.startswith("steps of 2 (") and text.endswith("timing='start' (--timing start)")


def test_steps_keep_values_that_were_given_by_age_and_begin_where_the_cohort_does():
    model = mcwr.from_rates(
        {("alive", "D"): [1, 0.1, 0.2]}, ages=[0, 3, 7], states="alive", last_age="truncate",
        time="continuous",
    )  # fmt: skip
    alive = np.exp(-np.array([0, 0.2, 0.4, 0.8, 1.2]))
    worth = (alive[:-1] + alive[1:]) @ [2, 2, 5, 5]
    table = pd.DataFrame({"cost": [f"{worth:.6f}"]})
    (text,) = check(table, model, {"cost": rewards.value([9, 2, 5])}, start_age=3).explanations
    assert text.startswith("steps of 2 (") and text.endswith("that begin at age 3")


@pytest.mark.parametrize("timing", ["mid", "start"])
def test_results_from_continuous_time_get_it_named(timing):
    measures = MEASURES | {s: rewards.occupancy(s, timing=timing) for s in STATES}
    result = check(continuous(Q), mcwr.Model(expm(Q), states=STATES), measures)
    assert result.verdict == "fail"
    assert result.explanations == (
        "continuous time, with the intensities of the matrices (--time continuous)",
    )


def test_other_conventions_are_found_in_continuous_time():
    model = DECAY.replace(ages=[0], step=10, last_age="truncate")
    table = pd.DataFrame({"measure": ["total"], "mean": ["10.0000"], "sd": ["10.0000"]})
    assert check(table, model, None).explanations == ("last_age='open' (--last-age open)",)
    discounted = {"total": rewards.occupancy().discounted(0.03)}
    assert check(table, DECAY, discounted).explanations == ("no discounting",)


def test_rounded_intensities_are_allowed_for():
    true = np.array([[0, 0.051234, 0.021876], [0.203141, 0, 0.107726], [0, 0, 0]])
    model = mcwr.from_rates(true.round(4), states=STATES, time="continuous")
    table = continuous(true - np.diag(true.sum(axis=1)))
    result = check(table, model)
    assert result.verdict == "pass" and "rates are rounded to 4 decimals" in said(result)
    assert check(table, model, input_decimals="exact").verdict == "fail"
    true[0, 2] += 3e-4
    assert check(continuous(true - np.diag(true.sum(axis=1))), model).verdict == "fail"


def gompertz():
    curve = {("alive", "D"): mcwr.Gompertz(level=0.01, slope=0.1, origin=60)}
    return mcwr.from_rates(
        curve, ages=[60, 65], states="alive", last_age="open", time="continuous", accuracy=1e-9
    )


@pytest.mark.parametrize("decimals", ["auto", 2])
def test_curves_get_no_allowance_and_the_result_says_so(decimals):
    result = check(pd.DataFrame({"total": ["20.2"]}), gompertz(), None, input_decimals=decimals)
    assert result.verdict == "fail"
    assert "No allowance for rounding was made in the rates of alive to D" in said(result)


def test_a_trace_follows_a_curve_beyond_the_last_age_and_is_simulated_if_it_differs():
    ages = np.arange(60, 100, 5)
    alive = np.exp(-0.1 * np.expm1(0.1 * (ages - 60)))
    table = pd.DataFrame({"age": ages, "alive": alive, "D": 1 - alive}).round(3)
    assert check(table, gompertz(), None).verdict == "pass"
    table.loc[4, ["alive", "D"]] += [0.1, -0.1]
    assert "both disputed numbers, and rules out both" in said(check(table, gompertz(), None))


def test_a_trace_of_shorter_cycles_gets_their_length_named():
    rows = [expm(Q * cycle / 4)[0] for cycle in range(6)]
    table = pd.DataFrame(rows, columns=[*STATES, "D"]).round(5).assign(cycle=range(6))
    assert check(table).explanations[0].startswith("steps of 1/4 (")


def test_quantiles_and_indices_are_held_to_the_error_of_the_grid():
    def table(median):
        return pd.DataFrame(
            {"measure": ["total"], "median": [f"{median:.8f}"], "gini": ["0.50000"]}
        )

    result = check(table(10 * math.log(2)), DECAY, None)
    assert result.verdict == "pass" and "error of a grid" in result.sentences()[0]
    assert check(table(10 * math.log(2) + 0.2), DECAY, None).verdict == "fail"


def test_counts_have_probabilities_and_time_has_none():
    # An onset comes before death with chance 5/7, and another follows it with 2/3 of that.
    again = 2 / 3 * 5 / 7
    shares = [2 / 7, *(5 / 7 * (1 - again) * again ** np.arange(14))]
    table = pd.DataFrame({"onsets": range(15), "probability": shares}).round(6)
    assert check(table).verdict == "pass"
    with pytest.raises(mcwr.InputError, match=r"has a density.*discretize"):
        check(table.rename(columns={"onsets": "U"}))


@pytest.mark.parametrize("exported", [False, True])
def test_the_error_of_curves_enters_the_tolerance_and_no_more(exported, tmp_path):
    curve = {("alive", "D"): mcwr.Gompertz(0.003, 0.1, origin=50)}
    model = mcwr.from_rates(
        curve, ages=[50, 65, 80], states="alive", last_age="open", time="continuous"
    )
    if exported:
        mcwr.write_model(model, tmp_path / "model.csv")
        model = mcwr.read_transitions(tmp_path / "model.csv")
    years = np.append(23.3, np.linspace(0.37, 55, 40))
    measures = {f"risk{k}": rewards.exits("alive").horizon(t) for k, t in enumerate(years)}
    risks = -np.expm1(-0.03 * np.expm1(0.1 * years))
    table = pd.DataFrame({"measure": list(measures), "mean": [f"{r:.8f}" for r in risks]})
    result = check(table, model, measures)
    assert result.verdict == "pass" and "following the curves" in result.sentences()[0]
    assert "smaller accuracy=" in said(result)
    assert check(pd.DataFrame({"risk0": ["0.243159"]}), model, measures).verdict == "fail"
    life = math.exp(0.03) * exp1(0.03) / 0.1
    for off, verdict in ((0, "pass"), (2e-5, "fail")):
        assert check(pd.DataFrame({"total": [f"{life + off:.9f}"]}), model, None).verdict == verdict


def test_a_change_that_alters_nothing_is_not_offered_for_quantiles():
    error = mcwr.analytic.distribution(DECAY, rewards.occupancy()).error_bound
    exact = mcwr.analytic.distribution(DECAY, rewards.occupancy()).quantile(0.5)
    table = pd.DataFrame({"measure": ["total"], "median": [f"{exact + 1.5 * error:.5f}"]})
    result = check(table, DECAY, None)
    assert result.verdict == "fail" and "start=" not in said(result)


@pytest.mark.parametrize(("q10", "verdict"), [("0.000", "pass"), ("-0.002", "fail")])
def test_a_quantile_among_the_never_ill_is_exactly_zero(q10, verdict):
    # Two in seven die before any onset.
    assert check(pd.DataFrame({"measure": ["U"], "q10": [q10]})).verdict == verdict
