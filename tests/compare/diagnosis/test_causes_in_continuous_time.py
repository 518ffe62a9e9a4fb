"""Faults in continuous lives get their own cause, or none; never another."""

from functools import cache

import events
import gompertz_lives as gompertz
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import logm

import mcwr
from mcwr import compare, rewards

YEARS = {"years": rewards.occupancy()}
# Two causes of death, of which the second takes over with age.
RATES = {("fit", "A"): [0.03, 0.02, 0.01], ("fit", "B"): [0.005, 0.03, 0.15]}


def ageing(last_age="open"):
    return mcwr.from_rates(
        RATES, ages=[50, 60, 70], states=["fit"], absorbing=["A", "B"], last_age=last_age,
        time="continuous",
    )  # fmt: skip


@cache
def lives(mortality=1.0):
    return events.simulate(2000, 1, {("H", "D"): mortality, ("U", "D"): mortality})


def causes(result, column="explains"):
    assert result.verdict == "fail"
    return set(result.diagnosis.query(column)["cause"])


def some(table, share, seed=2):
    return np.random.default_rng(seed).random(len(table)) < share


def with_dropouts(visits, share):
    gone = pd.Series(some(visits, share, 3) & (visits["age"] > 50), visits.index)
    return visits[~gone.groupby(visits["person"]).cummax()]


@pytest.mark.parametrize(
    "form",
    [
        lambda table: events.visits(table, 5),
        lambda table: events.visits(table, 3, seed=1, dated=True),
        lambda table: table,
    ],
    ids=["visits", "dated deaths", "events"],
)
def test_missing_deaths_are_named(form):
    table = form(lives())
    table = table[~((table["state"] == "D") & some(table, 0.2))]
    result = compare.audit(events.model(), YEARS, table, states={"": "censored"})
    assert causes(result) == {"missing deaths"}


@pytest.mark.parametrize("last_age", ["truncate", "close"])
def test_missing_deaths_are_named_where_survivors_have_no_last_row(last_age):
    table = lives().query("age < 90")
    table = table[~((table["state"] == "D") & some(table, 0.3))]
    assert causes(compare.audit(events.model(last_age), YEARS, table)) == {"missing deaths"}


def test_a_file_of_survivors_is_recognised():
    seen = events.visits(lives().query("person < 300"), 5, last=70)
    survivors = seen[~seen["person"].isin(seen.query("state == 'D'")["person"])]
    result = compare.audit(events.model(), YEARS, survivors)
    assert result.verdict == "fail" and "those who died were left out" in repr(result)


def test_deaths_that_are_written_as_censoring_are_named():
    table = lives().copy()
    lost = (table["state"] == "D") & some(table, 0.2)
    table.loc[lost, "state"] = "censored"
    [said] = compare.audit(events.model(), YEARS, table).explanations
    assert said.startswith(f"missing deaths, in {lost.sum()} histories")


def test_the_cause_of_death_whose_rows_are_missing_is_named():
    table = gompertz.visits(gompertz.simulate(1000, 1), 5).query("state != 'cancer'")
    [said] = compare.audit(gompertz.model(accuracy=1e-2), YEARS, table).explanations
    assert said.startswith("missing deaths (cancer)")


@pytest.mark.parametrize("missing", [False, True])
def test_among_dropouts_neither_missing_deaths_nor_lower_mortality_is_named(missing):
    table = events.visits(lives(1.0 if missing else 0.75), 5)
    table = with_dropouts(table[~((table["state"] == "D") & some(table, 0.3 * missing))], 0.04)
    result = compare.audit(events.model(), YEARS, table)
    assert not causes(result) and "missing deaths" in causes(result, "plausible")


@pytest.mark.parametrize("form", [gompertz.years, lambda table: table], ids=["totals", "events"])
def test_continuous_time_is_named_though_no_generator_is_valid(form):
    stepped = gompertz.model().discretize(1)
    assert logm(np.vstack([stepped.P[5], np.eye(5)[3:]])).real[:2, 3].min() < 0
    result = compare.audit(stepped, {"H": rewards.occupancy("H")}, form(gompertz.simulate(500, 1)))
    assert causes(result) == causes(result, "plausible") == {"continuous time"}


def test_the_result_says_why_continuous_time_could_not_be_tried():
    swapping = mcwr.Model([[0.1, 0.8, 0.1], [0.8, 0.1, 0.1]], states=["a", "b"])
    totals = pd.DataFrame({"years": np.random.default_rng(1).exponential(9.5, 500)})
    result = compare.audit(swapping, YEARS, totals)
    assert not causes(result)
    assert "could not be tried on this model (Its matrix at age 0 has no real log" in repr(result)


@pytest.mark.parametrize("closes", [True, False])
def test_a_stale_clock_is_named_under_close(closes):
    rng, n = np.random.default_rng(1), 1000
    age = 50 + rng.exponential(1 / 0.035, n)
    born = pd.DataFrame({"person": range(n), "age": 50.0, "state": "fit"})
    cause = np.where(rng.random(n) < 0.03 / 0.035, "A", "B")
    dead = born.assign(age=age.clip(max=80) if closes else age, state=cause)
    result = compare.audit(ageing("close"), YEARS, pd.concat([born, dead]))
    assert causes(result) == {"clock not redrawn"}
    assert ("do not end at age 80" in result.explanations[0]) != closes


def test_lives_that_only_outlast_the_closing_age_have_no_stale_clock():
    result = compare.audit(events.model("close"), YEARS, events.simulate(150, 1, until=90))
    assert "clock not redrawn" not in causes(result, "plausible")


@pytest.mark.parametrize(
    ("sums", "named"),
    [
        ({("H", "U"): 5000}, "a lump sum about 0.9 times"),
        ({("H", "U"): 5000, ("U", "D"): 700}, "a lump sum for H to U about 0.9 times"),
    ],
)
def test_a_wrong_lump_sum_is_named(sums, named):
    table = lives().query("person < 300")
    totals = events.totals(table)
    dies_ill = table.groupby("person")["state"].nth(-2).to_numpy() == "U"
    cost = 900 * totals["unhealthy"] + 4500 * totals["onsets"] + sums.get(("U", "D"), 0) * dies_ill
    measures = {"cost": rewards.value({"U": 900}) + rewards.transition_value(sums)}
    result = compare.audit(events.model(), measures, [table, cost.rename("cost").reset_index()])
    [said] = result.explanations
    assert said.startswith(named)
