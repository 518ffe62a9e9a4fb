"""Where in a step a discount is taken, and rewards that depend on the time in a state."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import TIMINGS, paths, random_model

import mcwr
from mcwr import analytic, compare, rewards
from mcwr.cli.main import main
from mcwr.distributions import Normal

FRAIL = mcwr.Model(
    [[0.8, 0.15, 0.05], [0.25, 0.6, 0.15]],
    ages=range(12),
    states=["fit", "frail"],
    last_age="truncate",
)
FIRST_YEAR = rewards.value({"frail": 500}, timing="start", durations=(0, 1))


def mean(model, reward, **start):
    return analytic.summary(model, reward, **start).mean.item()


def test_each_discount_timing_weighs_a_cohort_trace_as_it_says():
    U = FRAIL.P[0, :, :2]
    trace = np.array([np.linalg.matrix_power(U, t)[0] @ [100, 900] for t in range(13)])
    discounted = trace * 1.05 ** -np.arange(13.0)
    cost = {t: rewards.value({"fit": 100, "frail": 900}, timing=t) for t in TIMINGS}
    assert mean(FRAIL, cost["start"].discounted(0.05, "end")) == pytest.approx(1822.5091, abs=5e-5)
    assert mean(FRAIL, cost["start"].discounted(0.05, "mid")) == pytest.approx(
        discounted[:-1].sum() / 1.05**0.5
    )
    trapezoid = mean(FRAIL, cost["mid"].discounted(0.05, "trapezoid"))
    assert trapezoid == pytest.approx(np.trapezoid(discounted))
    assert trapezoid == pytest.approx(1901.7554, abs=5e-5)


@pytest.mark.parametrize("at", ["start", "mid", "end", "trapezoid"])
@pytest.mark.parametrize("timing", TIMINGS)
def test_discount_timings_and_durations_agree_with_enumerated_paths(timing, at):
    model = random_model(7, "truncate", ages=5).replace(ages=range(60, 70, 2), ax=0.8)
    worth, window = [3, 5], (2, 6)
    reward = rewards.value(dict(zip("AB", worth, strict=True)), timing=timing, durations=window)
    reward += rewards.transition_value({("A", "D0"): 7}, durations=(None, 2))
    early, late = {"start": (0, 0), "mid": (1, 1), "end": (2, 2), "trapezoid": (0, 2)}[at]
    lives = []
    for p, steps in paths(model, 0):
        total = spent = 0
        for row, i, j in steps:
            after = spent + 2 if i == j else 0
            leaving = {"start": 2, "mid": 1 if j < 2 else 0.8, "end": 0}[timing]
            total += leaving * worth[i] * (2 <= spent < 6) * 1.1 ** -(2 * row + early)
            arrived = (2 - leaving) * worth[j] * (2 <= after < 6) if j < 2 else 0
            total += (arrived + 7 * ((i, j, spent) == (0, 2, 0))) * 1.1 ** -(2 * row + late)
            spent = after
        lives.append((p, total))
    p, totals = np.array(lives).T
    reward = reward.discounted(0.1, at)
    expected = [p @ totals**k for k in (1, 2, 3)]
    assert [
        analytic.summary(model, reward).raw_moment(k).item() for k in (1, 2, 3)
    ] == pytest.approx(expected)
    assert analytic.moments(model, reward).raw_moment(2).iloc[0, 0] == pytest.approx(expected[1])
    assert analytic.batch_moments(model, model.P[None], reward).mean.flat[0] == pytest.approx(
        expected[0]
    )


def test_the_first_year_of_each_episode_is_paid_once_for_each_onset_that_is_followed():
    fit = [np.linalg.matrix_power(FRAIL.P[0, :, :2], t)[0, 0] for t in range(11)]
    assert mean(FRAIL, FIRST_YEAR) == pytest.approx(500 * 0.15 * sum(fit))
    assert mean(FRAIL, FIRST_YEAR) == pytest.approx(445.905, abs=5e-4)
    both = FIRST_YEAR + rewards.value({"frail": 500}, timing="start", durations=(1, None))
    plain = rewards.value({"frail": 500}, timing="start")
    assert analytic.summary(FRAIL, both - plain, start="stable").variance.item() == 0


def test_a_random_value_and_a_prevalence_keep_one_draw_for_a_stay():
    one = mcwr.Model([[1, 0]], states="alive", last_age="truncate")
    weight = (1 + 1 / 1.25) / 2
    for reward, variance in ((rewards.value(Normal(1, 2)), 4), (rewards.prevalence(0.3), 0.21)):
        found = analytic.summary(one, reward.discounted(0.25, "trapezoid"))
        assert found.variance.item() == pytest.approx(variance * weight**2)


def test_durations_go_through_the_other_functions():
    open_ended = FRAIL.replace(last_age="open")
    onsets = 500 * rewards.entries("frail")  # Each is followed by a first year, unless it is cut.
    measures = {"first": FIRST_YEAR, "lost": rewards.lost(FIRST_YEAR, standard=open_ended)}
    assert compare.validate(open_ended, measures, n=50_000, seed=1).verdict == "pass"
    other = open_ended.replace(P=[[0.7, 0.25, 0.05], [0.25, 0.6, 0.15]])
    gap = analytic.decompose(open_ended, other, onsets, reward_b=FIRST_YEAR)
    assert gap.difference == pytest.approx(mean(other, onsets) - mean(open_ended, onsets))
    sample = {"sample_size": {"fit": 400, "frail": 100}, "pooled": True, "draws": 20, "seed": 1}
    a, b = (analytic.uncertainty(open_ended, r, **sample).to_frame() for r in (FIRST_YEAR, onsets))
    assert a["parameter_se"].tolist() == pytest.approx(b["parameter_se"].tolist())


@pytest.mark.parametrize("at", ["mid", "end", "trapezoid"])
def test_sensitivities_to_values_allow_for_the_discount_timing(at):
    reward = rewards.value({"fit": 100, "frail": 900}).discounted(0.05, at)
    rows = analytic.sensitivity(FRAIL, reward).to_frame().query("statistic == 'mean'")
    for parameter in ("value", "reward"):  # The mean is linear in each.
        own = rows[rows["parameter"] == parameter]
        if parameter == "value" or at != "trapezoid":
            assert own["derivative"] @ own["value"] == pytest.approx(mean(FRAIL, reward))
        assert own["elasticity"].sum() == pytest.approx(1)


def test_sensitivities_and_the_report_take_a_window_of_durations(tmp_path):
    rows = analytic.sensitivity(FRAIL, FIRST_YEAR).to_frame()
    onset = rows.query(
        "statistic == 'mean' & parameter == 'transition' & age == 10 & to == 'frail'"
    )
    fit = np.linalg.matrix_power(FRAIL.P[0, :, :2], 10)[0, 0]
    assert onset[onset["from"] == "fit"]["derivative"].item() == pytest.approx(500 * fit)
    measures = {"fit": rewards.occupancy("fit"), "first year": FIRST_YEAR}
    page = mcwr.reports.report(FRAIL, tmp_path / "r.html", measures=measures, n=2000, seed=1)
    assert page.verdict == "pass"


def test_the_command_writes_the_same_people_with_a_window_of_durations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mcwr.write_model(FRAIL, "m.csv")
    Path("s.toml").write_text(
        'format = 1\ntiming = "start"\nmodel.file = "m.csv"\n'
        'measures.cost = { kind = "value", values = { frail = 500 }, durations = [0, 1] }'
    )
    with pytest.raises(SystemExit):
        main(
            [
                "simulate",
                "s.toml",
                "-n",
                "200",
                "--seed",
                "1",
                "--lives",
                "l.csv",
                "--histories",
                "h.csv",
            ]
        )
    steps = pd.read_csv("h.csv").query("age < 12")
    onsets = (steps["state"] == "frail") & (steps["state"].shift() != "frail")
    assert (
        pd.read_csv("l.csv")["cost"].tolist()
        == (500 * onsets.groupby(steps["person"]).sum()).tolist()
    )


def test_bad_windows_and_timings_are_refused():
    uneven = mcwr.Model([[0.9, 0.1]], ages=[0, 1, 5], states="frail", last_age="close")
    with pytest.raises(mcwr.InputError, match="steps of one length"):
        mean(uneven, FIRST_YEAR)
    with pytest.raises(mcwr.InputError, match="already discounted"):
        FIRST_YEAR.discounted(0.03).discounted(0.01, "end")
    with pytest.warns(mcwr.ModelWarning, match="falls inside a step"):
        mean(FRAIL, rewards.occupancy("frail", durations=(0, 1.5)))


def test_the_hiv_study_of_the_manual_gives_heemods_figures(tmp_path):
    page = (Path(__file__).parents[3] / "docs/start/other-tools.md").read_text("utf-8")
    combination = re.search("title=hiv.toml\n(.*?)```", page, re.DOTALL)[1]
    mono = re.sub("drug = .*", "drug = 0", re.sub("therapy = .*", "therapy = 1", combination))
    found = []
    for text in (mono, combination):
        (tmp_path / "hiv.toml").write_text(text)
        study = mcwr.read_study(tmp_path / "hiv.toml")
        found.append(analytic.summary(study.model, study.measures).mean.to_numpy())
    assert found[0] == pytest.approx([44_663.4536, 7.9912066], rel=1e-8)
    assert found[1] == pytest.approx([50_601.6513, 8.9373889], rel=1e-8)
    assert np.divide(*(found[1] - found[0])) == pytest.approx(6_275.9556, abs=5e-5)
