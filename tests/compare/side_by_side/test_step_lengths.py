"""Continuous time as a method, and each statistic against the length of a step."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, logm
from scipy.special import exp1

import mcwr
from mcwr import compare, rewards
from mcwr.cli.main import main
from mcwr.reports import figures

RATES = {("H", "U"): 0.05, ("U", "H"): 0.2, ("H", "D"): 0.02, ("U", "D"): 0.1}
Q = np.array([[-0.07, 0.05, 0.02], [0.2, -0.3, 0.1], [0, 0, 0]])
CONTINUOUS = mcwr.from_rates(RATES, states=["H", "U"], time="continuous")
MEASURES = {
    "healthy": rewards.occupancy("H"),
    "ill": rewards.occupancy("U"),
    "onsets": rewards.transitions([("H", "U")]),
    "QALY": rewards.value({"H": 1, "U": 0.6}).discounted(0.03),
}


def methods(model, measures=None, **options):
    return compare.methods(model, measures, **{"n": 2, "seed": 1} | options)


def values(result, column="value"):
    return result.by_step.set_index(["measure", "statistic", "step"])[column].sort_index()


def row(result, method):
    frame = result.to_frame()
    return frame[frame["method"] == method].set_index("measure")


def said(result):
    return " ".join(result.sentences())


def ageing(**options):
    rates = {("H", "U"): [0.1, 0.3], ("U", "H"): 0.2, ("H", "D"): [0.05, 0.2], ("U", "D"): 0.4}
    options = {"last_age": "truncate", "time": "continuous"} | options
    return mcwr.from_rates(rates, ages=[50, 54], states=["H", "U"], **options)


@pytest.mark.parametrize("model", [CONTINUOUS, mcwr.Model(expm(Q), states=["H", "U"])])
def test_the_worked_example_comes_out_to_its_digits(model):
    result = methods(model, MEASURES)
    found, limit = values(result), values(result, "continuous")
    for name, mean, variance in (
        ("healthy", 27.272727, 743.801653),
        ("ill", 4.545455, 37.190083),
        ("onsets", 1.363636, 1.983471),
        ("QALY", 15.762878, 81.616376),
    ):
        assert [limit[name, k, 1] for k in ("mean", "variance")] == pytest.approx(
            [mean, variance], abs=5e-7
        )
    assert found["healthy", "mean"][[1, 5]].round(4).tolist() == [27.2786, 27.4147]
    assert found["ill", "variance"][[1, 5]].round(2).tolist() == [37.40, 42.13]
    assert found["onsets", "mean"][[1, 5]].round(4).tolist() == [1.1588, 0.6522]
    assert "15% in the mean of “onsets”" in said(result)
    assert row(result, "continuous time")["mean"].tolist() == pytest.approx(
        np.array([300, 50, 350]) / 11
    )
    assert row(result, "incidence with rewards")["mean"]["healthy"].round(4) == 27.2786
    assert set(result.by_step.query("own")["step"]) == {1}


@pytest.mark.parametrize(
    ("reward", "order"),
    [
        (rewards.occupancy("U"), 2),
        (rewards.occupancy("U", ages=(51, 55)), 2),
        (rewards.value({"H": [1, 3], "U": {50: 2, 52: 5, "53+": 1}}), 2),
        (rewards.occupancy("U").discounted(0.1, at="trapezoid"), 2),
        (rewards.occupancy("U").discounted(0.1), 1),
        (rewards.occupancy("U", timing="start").horizon(3), 1),
        (rewards.transition_value({("H", "U"): mcwr.distributions.Gamma([1, 4], 2)}), 1),
        (rewards.episodes("U") + rewards.initial_value([2, 7]), 1),
        (rewards.life_lost(), 1),
        (rewards.life_lost(standard=[30, 20]), 1),
        (rewards.lost(rewards.value({"H": [1, 3]}), standard=ageing(last_age="open")), 1),
    ],
)
def test_halving_the_step_divides_the_error_by_two_to_the_order(reward, order):
    result = methods(ageing(), {"x": reward}, steps=[1 / 64, 1 / 128])
    errors = values(result, "relative_difference")
    for statistic in ("mean", "variance"):
        coarse, fine = errors["x", statistic][[1 / 64, 1 / 128]]
        assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_a_continuous_model_gets_its_indices_and_a_simulation_of_events():
    # Nobody falls ill, so each index is an exponential lifetime's mean absolute deviation.
    rates = {("H", "D"): 2, ("U", "D"): 4}
    result = methods(mcwr.from_rates(rates, states=["H", "U"], time="continuous"), n=40_000)
    exact, simulated = (row(result, k).iloc[0] for k in ("continuous time", "event simulation"))
    indices = ["euclidean", "chebyshev", "manhattan"]
    assert exact[indices].tolist() == pytest.approx([1 / math.e] * 3, abs=0.0025)
    assert simulated["mean"] == pytest.approx(0.5, abs=4 * 0.5 / 200)  # Yearly steps give 0.66.
    assert "take it in steps of 1," in result.conventions.notes[-1]


@pytest.mark.parametrize(("unit", "step"), [(1, 1), (12, 120)], ids=["years", "months"])
def test_long_intervals_of_a_continuous_model_do_not_change_the_headline(unit, step):
    model = mcwr.from_rates(
        {move: rate / unit for move, rate in RATES.items()}, ages=[50 * unit, 60 * unit],
        states=["H", "U"], last_age="open", time="continuous",
    )  # fmt: skip
    result = methods(model, steps=[])
    sd = unit * math.sqrt(37.190083)
    assert result.missed_spread["sd_incidence"]["unhealthy"] == pytest.approx(sd)
    assert f"in steps of {step}, its SD" in result.sentences()[1]
    assert f"against {sd:.3g} from transitions in continuous time" in result.sentences()[1]
    if unit == 1:
        assert row(result, "incidence with rewards")["variance"]["unhealthy"].round(2) == 37.40


def test_a_model_without_a_generator_says_which_rate_would_be_negative():
    # From the second age on, people reach c from b within a step, but never from a.
    P = np.array([[0.7, 0.2, 0, 0.1], [0, 0.6, 0.2, 0.2], [0, 0, 0.6, 0.4], [0, 0, 0, 1]])
    model = mcwr.Model(
        [expm(P - np.eye(4)), P, P], ages=[60, 62, 64], states=["a", "b", "c"], last_age="open"
    )
    result = methods(model)
    rate = logm(P)[0, 2].real / 2
    assert f"first at age 62: the rate from a to c would be {rate:.2g}" in said(result)
    assert result.by_step.empty and row(result, "continuous time").empty
    with pytest.raises(mcwr.InputError, match="first at age 62"):
        figures.step_lengths(result)


def test_what_has_no_meaning_in_continuous_time_or_in_some_steps_gets_a_remark():
    measures = {
        "ill": rewards.occupancy("U", ages=(51, 55)),
        "cost": rewards.value({"U": mcwr.distributions.Gamma(5, 2)}),
        "new": rewards.occupancy("U", durations=(0, 4)),
    }
    result = methods(ageing(time="discrete"), measures, steps=[100, 2, 1])
    assert set(result.by_step["measure"]) == {"ill"}
    assert result.by_step["step"].unique().tolist() == [4, 1]
    for text in ("'cost'. A value that is drawn afresh", "'new'. 'time in U", "longer than the"):
        assert text in said(result)
    assert "Steps of 2 are left out. The edge of a window, at age 51" in said(result)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_life_table_gives_sullivans_integral(time):
    table = mcwr.from_rates([[0, 0.1]], ages=[0, 5], states="alive", last_age="open", time=time)
    found = row(methods(table, prevalence=[0, 0.5]), "continuous time")
    ill = 5 * math.exp(-0.5)
    assert found["mean"].tolist() == pytest.approx([10 - ill, ill, 10])
    assert found["sd"].tolist() == pytest.approx([np.nan, np.nan, 10], nan_ok=True)


def test_curves_are_followed_beyond_the_last_age_from_a_later_start():
    table = mcwr.from_rates(
        {("alive", "D"): mcwr.Gompertz(level=0.01, slope=0.1, origin=63)},
        ages=[60, 63], states="alive", last_age="open", time="continuous", accuracy=1e-10,
    )  # fmt: skip
    measures = {"ill": rewards.prevalence([0.9, 0.25]), "life": rewards.occupancy()}
    result = methods(table, measures, start_age=63, steps=[2])
    life = 10 * math.exp(0.1) * exp1(0.1)
    assert row(result, "continuous time")["mean"]["ill"] == pytest.approx(life / 4)
    survival = np.exp(-0.1 * np.expm1(0.1 * np.arange(0, 80, 2)))
    assert values(result)["life", "mean", 2] == pytest.approx(2 * survival.sum() - 1, rel=1e-5)


def test_slow_work_waits_until_steps_are_listed():
    many = {f"x{k}": k * rewards.occupancy("U") for k in range(1, 14)}
    model = ageing(time="discrete")
    assert "all but the first 12 measures" in said(methods(model, many))
    assert "x13" in set(methods(model, many, steps=1).by_step["measure"])
    large = mcwr.Model(np.c_[np.eye(90), np.ones(90)] / 2, states=[f"s{k}" for k in range(90)])
    result = methods(large, {"life": rewards.occupancy()})
    assert result.by_step.empty and "since the model is large" in said(result)


@pytest.mark.parametrize("steps", [0, [1, -1], "yearly", [math.nan]])
def test_bad_steps_are_refused(steps):
    with pytest.raises(mcwr.InputError, match="Each of steps"):
        methods(CONTINUOUS, steps=steps)


def test_the_figure_draws_the_table():
    figure = figures.step_lengths(methods(CONTINUOUS, MEASURES, steps=5), measures="onsets")
    steps, percent = figure.axes[0].lines[1].get_data()
    assert list(steps) == [5, 1]
    assert list(percent) == pytest.approx(100 * (np.array([0.6522, 1.1588]) / 1.363636 - 1), 1e-3)


def test_the_command_gives_the_table_for_the_steps_that_are_asked_for(tmp_path):
    words = ["methods", "cancer", "-n", "2", "--table", "steps", "--step-lengths", "5,1/4", "-o"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*words, str(tmp_path / "steps.csv")])
    table = pd.read_csv(tmp_path / "steps.csv").query("measure == 'diagnoses'")
    means = table[table["statistic"] == "mean"].set_index("step")["value"]
    assert means.index.tolist() == [5, 1, 0.25]
    assert round(means[1], 5) == 0.01647  # Caswell and van Daalen's.
