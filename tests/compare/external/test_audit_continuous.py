"""Audits against a model in continuous time: totals, lists of events and states at visits."""

import math
from functools import cache

import events
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import mcwr
from mcwr import compare, rewards
from mcwr.cli.main import main
from mcwr.distributions import Gamma

MODEL = events.model()
ONSETS = {"onsets": events.MEASURES["onsets"]}
QALY = {"QALY": events.MEASURES["QALY"]}
ONE = mcwr.from_rates({("fit", "D"): 0.1}, states=["fit"], time="continuous")
YEARS = {"years": rewards.occupancy()}


@cache
def lives(n=2000, **options):
    return events.simulate(n, 1, **options)


def audit(table, measures=ONSETS, model=MODEL, diagnose=False, **options):
    return compare.audit(model, measures, table, diagnose=diagnose, **options)


def notes(result):
    return " ".join(result.conventions.notes)


def causes(result):
    return set(result.diagnosis.query("explains")["cause"])


def rows(*each):
    return pd.DataFrame(each, columns=["person", "age", "state"])


def over_all_ages(result, origin, target):
    table = result.transitions
    return table[table["age"].isna() & (table["from"] == origin) & (table["to"] == target)].iloc[0]


def test_expected_events_are_the_rates_times_the_time_at_risk():
    table = rows((1, 50, "H"), (1, 63.21, "U"), (1, 72.503, "D"), (2, 50, "H"), (2, 55.5, "H"))
    result = audit(table)
    onset, death = over_all_ages(result, "H", "U"), over_all_ages(result, "U", "D")
    assert (onset["observed"], onset["at_risk"]) == (1, pytest.approx(18.71))
    assert onset["expected"] == pytest.approx(15.5 * 0.03 + 3.21 * 0.05)
    assert death["expected"] == pytest.approx(6.79 * 0.05 + 2.503 * 0.1)
    assert result.verdict == "inconclusive"


def test_expected_states_at_visits_are_those_of_the_matrix_exponential():
    def generator(k):
        hu, uh, hd, ud = (rates[k] for rates in events.RATES.values())
        return np.array([[-hu - hd, hu, hd], [uh, -uh - ud, ud], [0, 0, 0]])

    P = (expm(10 * generator(0)) @ expm(7.3 * generator(1)))[0]
    table = rows((1, 50, "H"), (1, 67.3, "D"))
    result = audit(table, columns={"visit_age": "age"})
    assert [over_all_ages(result, "H", to)["expected"] for to in "HUD"] == pytest.approx(P, 1e-12)
    result = audit(table, columns={"visit_age": "age", "death_age": "age"})
    assert over_all_ages(result, "H", "D")["expected"] == pytest.approx(-math.log(1 - P[2]))


def spells(table):
    after = table.groupby("person").shift(-1)
    columns = {"from": table["state"], "to": after["state"], "Tstop": after["age"]}
    return pd.DataFrame({"id": table["person"], "Tstart": table["age"], **columns}).dropna()


def as_mstate(table):
    made = spells(table).assign(status=1)
    other = np.where(made["to"] == "D", np.where(made["from"] == "H", "U", "H"), "D")
    return pd.concat([made, made.assign(to=other, status=0)], ignore_index=True)


@pytest.mark.parametrize(
    "form",
    [
        spells,
        as_mstate,
        lambda table: spells(table).drop(columns="Tstart"),
        lambda table: table.sample(frac=1, random_state=1),
        lambda table: table[table["age"] > 50],
        lambda table: table.assign(time=table["age"] - 50).drop(columns="age"),
        lambda table: table.assign(state=table["state"].map({"H": 1, "U": 2, "D": 3})),
        lambda table: pd.concat([table, events.visits(table, 1).query("state != 'D'")]),
    ],
)
def test_each_layout_of_events_gives_the_same_counts(form):
    result = audit(form(lives()))
    assert result.verdict == "pass" and "read as events" in notes(result)
    years = events.totals(lives())
    onset = over_all_ages(result, "H", "U")
    assert onset["observed"] == years["onsets"].sum()
    assert onset["at_risk"] == pytest.approx(years["healthy"].sum())


@pytest.mark.parametrize(
    ("options", "reading"),
    [
        ({"gap": 2}, "each death known only"),
        ({"gap": 5, "last": 55}, "each death known only"),
        ({"gap": 5, "last": 80, "dated": True}, "each death at its exact time"),
        ({"gap": 3, "seed": 1, "dated": True}, "each death at its exact time"),
    ],
)
def test_visits_pass_and_the_result_says_how_they_were_read(options, reading):
    result = audit(events.visits(lives(), **options))
    assert result.verdict == "pass" and f"read as visits, with {reading}" in notes(result)
    assert "not the lifetime totals of 'onsets'" in repr(result)


def test_the_reading_can_be_given():
    irregular = events.visits(lives(), 3, seed=1)
    guessed = audit(irregular)
    assert guessed.verdict == "fail" and "--lives-column visit_age=age" in notes(guessed)
    assert audit(irregular, columns={"visit_age": "age"}).verdict == "pass"
    assert audit(irregular, columns={"event_age": "age"}, states={"": "censored"}).verdict == "fail"
    with pytest.raises(mcwr.InputError, match="map the one column of ages"):
        audit(irregular, columns={"visit_age": "age", "event_age": "age"})


def test_wide_visits_may_be_missed():
    wide = events.visits(lives(), 5).pivot(index="person", columns="age", values="state")
    wide.loc[::2, 60.0] = None
    wide[65.0] = wide[65.0].fillna("D")
    result = audit(wide.add_prefix("age_"))
    assert result.verdict == "pass" and "visits that were missed" in notes(result)


@pytest.mark.parametrize("digits", [12, 2])
def test_totals_are_tested_against_their_own_events(digits):
    table, totals = lives().round(digits), events.totals(lives())[["QALY"]].round(digits)
    result = audit([table, totals.reset_index()], QALY)
    assert result.verdict == "pass" and "totals unlike path" in repr(result)
    totals.iloc[7] += 0.1
    result = audit([table, totals.reset_index()], QALY)
    assert result.verdict == "fail" and "For 1 of 2,000 people" in repr(result)


def test_windows_lump_sums_and_horizons_are_earned_at_exact_times():
    onset = rewards.transitions([("H", "U")])
    reward = 100 * onset.discounted(0.05) + rewards.occupancy("U", ages=(65, 70)).horizon(18.5)
    table = rows((1, 50, "H"), (1, 63.217, "U"), (1, 72.503, "D"))
    for total, result in ((100 * 1.05**-13.217 + 3.5, "pass"), (100 * 1.05**-13.217 + 5, "fail")):
        frame = audit(table.assign(x=total), {"x": reward}).to_frame().set_index("statistic")
        assert frame.loc["totals unlike path", "result"] == result


def test_a_first_episode_counts_beside_a_random_sum_at_the_start():
    measures = {"spells": rewards.episodes("H"), "fee": rewards.initial_value(Gamma(5, 2))}
    table = rows((1, 50, "H"), (1, 63.217, "U"), (1, 64.101, "H"), (1, 72.503, "D"))
    frame = audit(table, measures).to_frame().set_index("statistic")
    assert frame.loc["mean", "simulated"] == pytest.approx(2)


def test_censored_events_are_tested_as_far_as_they_go():
    common = audit(lives(until=75))
    assert common.verdict == "pass" and "onsets (horizon 25)" in set(common.to_frame()["measure"])
    staggered = audit(lives(until=lambda rng: rng.uniform(55, 95)))
    assert staggered.verdict == "pass" and list(staggered.to_frame()["statistic"]) == [
        "transitions"
    ]


def test_the_end_of_the_model():
    ended = lives(until=90)
    assert audit(ended, model=events.model("truncate")).verdict == "pass"
    assert audit(ended, model=events.model("close")).verdict == "fail"
    assert audit(lives(), model=events.model("truncate")).verdict == "inconclusive"
    unended = ended[ended["age"] < 90]
    assert audit(unended, model=events.model("truncate")).verdict == "pass"
    assert audit(unended, model=events.model("close")).verdict == "inconclusive"
    with pytest.raises(mcwr.InputError, match="no end of follow-up"):
        audit(unended)


def test_causes_of_death_are_tested_or_pooled():
    rates = {("fit", "A"): 0.03, ("fit", "B"): 0.07}
    model = mcwr.from_rates(rates, states=["fit"], absorbing=["A", "B"], time="continuous")
    rng, n = np.random.default_rng(1), 2000
    born = pd.DataFrame({"person": range(n), "age": 0.0, "state": "fit"})
    dead, u = born.assign(age=rng.exponential(10, n)), rng.random(n)
    for share, verdict in ((0.3, "pass"), (0.4, "fail")):
        table = pd.concat([born, dead.assign(state=np.where(u < share, "A", "B"))])
        for columns in ({}, {"visit_age": "age", "death_age": "age"}):
            assert audit(table, YEARS, model, columns=columns).verdict == verdict
    unknown = pd.concat([born, dead.assign(state="X")])
    assert audit(unknown, YEARS, model, states={"X": "any-death"}).verdict == "pass"


def test_one_impossible_event_fails():
    rates = {**events.RATES, ("U", "H"): [0.3, 0.2, 0.15, 0]}
    model = mcwr.from_rates(
        rates, ages=events.AGES, states=["H", "U"], last_age="open", time="continuous"
    )
    table = rows((1, 50, "H"), (1, 81.123, "U"), (1, 82.456, "H"), (1, 83.789, "D"))
    assert audit(table, model=model).verdict == "fail"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows((1, 50, "H"), (1, 60.1, "D"), (1, 61.2, "U")), "person 1, age 61.2: alive after"),
        (rows((1, 50, "H"), (1, 60.1, None), (1, 61.2, "U"), (1, 62, "D")), "60.1: no state"),
        (spells(rows((1, 50, "H"), (1, 51, "U"), (1, 52, "H"), (1, 53, "D"))).drop(1), "follow"),
    ],
)
def test_broken_histories_are_refused(table, message):
    with pytest.raises(mcwr.InputError, match=message):
        audit(table)


@pytest.mark.parametrize("fault", events.EVENT_FAULTS)
def test_planted_faults_are_caught_and_named(fault):
    options, cause = events.EVENT_FAULTS[fault]
    result = audit(events.simulate(30_000, 1, **options), diagnose=True)
    assert result.verdict == "fail" and causes(result) == {cause}
    off = result.transitions.query("off")
    if fault == "onset 5% too high":
        assert set(off["to"]) == {"U"} and "from H to U about 1.0" in result.explanations[0]
    if cause == "clock not redrawn":  # Rates first change at 60.
        assert off["age"].min() == 60
    assert not {"timing", "part of a step", "continuous time"} & set(result.diagnosis["cause"])


def test_a_wrong_discount_rate_is_named_from_events():
    totals = events.totals(lives(300), rate=0.035)[["QALY"]].reset_index()
    result = audit([lives(300), totals], QALY, diagnose=True)
    assert result.explanations == ("a discount rate of about 3.5%, in 'QALY'",)


def test_continuous_lives_fail_against_steps_and_pass_in_continuous_time():
    years = np.random.default_rng(1).exponential(10, 5000)
    born = pd.DataFrame({"person": range(5000), "age": 0.0, "state": "fit"})
    totals = pd.DataFrame({"years": years})
    for table in (totals, totals.round(2), pd.concat([born, born.assign(age=years, state="D")])):
        assert compare.assert_agrees(ONE, YEARS, table).verdict == "pass"
        result = audit(table, YEARS, ONE.discretize(1), diagnose=True)
        assert result.verdict == "fail" and causes(result) == {"continuous time"}


@pytest.mark.parametrize(("step", "timing"), [(1, "mid"), (0.5, "start")])
def test_stepped_lives_fail_in_continuous_time_and_name_the_step(step, timing):
    steps = np.random.default_rng(1).geometric(1 - math.exp(-0.1 * step), 5000)
    totals = pd.DataFrame({"years": step * (steps - (timing == "mid") / 2)})
    [explanation] = audit(totals, YEARS, ONE, diagnose=True).explanations
    assert explanation.startswith(f"steps of {step} with timing={timing!r}")


def test_events_at_whole_years_name_the_step():
    yearly = events.visits(lives(), 1, last=150)
    changes = yearly[yearly["state"] != yearly.groupby("person")["state"].shift()]
    assert audit(changes, diagnose=True).explanations[0].startswith("steps of 1,")


def test_the_command_audits_events(tmp_path, capsys):
    study, file = tmp_path / "study.toml", tmp_path / "events.csv"
    study.write_text(
        'format = 1\n[model]\nkind = "rates"\nstates = ["fit"]\nrates = {"fit -> D" = 0.1}\n'
    )
    born = pd.DataFrame({"id": range(1000), "t": 0.0, "state": "fit"})
    dead = born.assign(t=np.random.default_rng(1).exponential(10, 1000), state="D")
    pd.concat([born, dead]).to_csv(file, index=False)
    command = ["validate", str(study), "--lives", str(file)]
    with pytest.raises(SystemExit, match="1"):
        main(command)
    assert "explained by continuous time" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--time", "continuous", "--lives-column", "event_age=t"])
