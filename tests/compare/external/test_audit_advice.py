"""An audit blames no wrong cause, overlooks no totals, and gives advice that works."""

import numpy as np
import pandas as pd
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide

import mcwr
from mcwr import InputError, compare, rewards

N = 2_000
STATES = frail_paths(N, np.random.default_rng(1))
AMOUNTS = frail_amounts(STATES)
TOTALS, WIDE = AMOUNTS.sum(axis=1), frail_wide(STATES)
LAST_ALIVE = (STATES < 2).sum(axis=1) - 1
DRAW = np.random.default_rng(2).random(N)
TWO_CAUSES = FRAIL.replace(
    P=[[0.8, 0.15, 0.01, 0.04], [0.25, 0.6, 0.1, 0.05]], absorbing=["cancer", "other"]
)


def until(end, states=STATES):
    """Long histories up to each person's `end`, or to the death if that comes first."""
    long, death = frail_long(states), (states < 2).sum(axis=1)
    return long[long["age"] <= np.minimum(end, death)[long["id"]]]


def causes(result):
    return set(result.diagnosis.query("plausible")["cause"])


def from_file(name, frame):
    frame.attrs["file"] = name
    return frame


@pytest.mark.parametrize("hidden", ["death", "recovery"])
def test_stops_are_a_rival_cause_of_counts_that_they_could_make_up(hidden):
    recovers = (STATES[:, :-1] == 1) & (STATES[:, 1:] == 0)
    before = np.where(recovers.any(axis=1), recovers.argmax(axis=1), 12)
    lives = until(np.where(DRAW < 0.5, LAST_ALIVE if hidden == "death" else before, 12))
    result = compare.audit(FRAIL, COST, lives)
    assert (result.verdict, result.explanations) == ("fail", ())
    assert "histories that stop" in causes(result)
    assert "would be explained" not in repr(result)


def test_stops_too_few_to_make_up_the_counts_are_no_rival():
    wrong = frail_paths(N, np.random.default_rng(1), frail=(0.1, 0.75, 0.15))
    result = compare.audit(FRAIL, COST, until(np.where(DRAW < 0.02, 3, 12), wrong))
    assert causes(result) == {"one transition"} and result.explanations


def test_the_remedy_names_the_part_of_a_sum():
    first = rewards.value({"frail": 500}, timing="start", durations=(0, 1))
    onsets = ((STATES[:, 1:12] == 1) & (STATES[:, :11] == 0)).sum(axis=1)
    lives = WIDE.assign(cost=TOTALS + 1000 * onsets)
    result = compare.audit(FRAIL, {"cost": COST["cost"] + first}, lives)
    assert 'by 2 in the part "value of time in frail to duration 1" of' in result.sentences()[-1]


def test_the_remedy_for_time_in_a_state_gives_no_key_for_values():
    lives = WIDE.assign(years=np.array([1, 0.5, 0])[STATES[:, :12]].sum(axis=1))
    result = compare.audit(FRAIL, {"years": rewards.occupancy(timing="start")}, lives)
    assert result.sentences()[-1].endswith("count the time in \"frail\" 0.5 times in 'years'.")


@pytest.mark.parametrize("names", [range(12), [f"V{k + 1}" for k in range(12)]])
@pytest.mark.parametrize("ages", [[f"age_{60 + k}" for k in range(13)], range(1, 14)])
def test_a_matrix_of_costs_goes_by_the_name_of_its_file(names, ages):
    model, paths = FRAIL.replace(ages=range(60, 72)), WIDE.set_axis(ages, axis=1)

    def audit(factor, **options):
        costs = from_file("m_C.csv", pd.DataFrame(factor * AMOUNTS[:, :12], columns=names))
        return compare.audit(model, COST, [paths, costs], diagnose=False, **options)

    assert [audit(k, columns={"cost": "m_C"}).verdict for k in (1, 2)] == ["pass", "fail"]
    stem = repr(audit(1)).split("--lives-column cost=")[1].split(")")[0]
    assert audit(1, columns={"cost": stem}).verdict == "pass"


def test_a_file_with_a_row_a_person_holds_totals_beside_censored_histories():
    totals = pd.DataFrame({"id": range(N), "cost": TOTALS * 1.02})
    result = compare.audit(FRAIL, COST, [until(1 + (12 * DRAW).astype(int)), totals])
    assert result.explanations == ("all values of 'cost' about 1.02 times the model's",)
    assert "each step's amount" not in repr(result)


@pytest.mark.parametrize("values", [TOTALS * 2, TOTALS[::-1]])
def test_totals_under_another_name_rule_out_a_pass(values):
    for lives in (WIDE.assign(tc=values), until(12).assign(tc=lambda rows: values[rows["id"]])):
        result = compare.audit(FRAIL, COST, lives)
        assert result.verdict == "inconclusive" and "--lives-column cost=tc" in repr(result)


def test_a_pass_says_that_totals_came_from_the_paths():
    result = compare.audit(FRAIL, COST, WIDE.assign(income=DRAW))
    assert result.verdict == "pass" and "'cost' are computed from the paths" in repr(result)


@pytest.mark.parametrize("digits", [12, 2])
def test_years_may_be_counted_to_the_exact_death(digits):
    long = until(12)
    long = long.assign(age=long["age"] - (long["state"] == "gone") * DRAW[long["id"]])
    years = long.groupby("id")["age"].max()

    def verdict(totals):
        lives = [long.round(digits), totals.rename("years").reset_index()]
        return compare.audit(FRAIL, {"years": rewards.occupancy()}, lives, diagnose=False).verdict

    assert (verdict(years), verdict(years + 0.1 * (LAST_ALIVE < 12))) == ("pass", "fail")


def test_a_label_or_a_stop_may_be_a_death_from_any_cause():
    with pytest.raises(InputError, match="--lives-state gone=any-death"):
        compare.audit(TWO_CAUSES, COST, WIDE)
    with pytest.raises(InputError, match="--lives-state =any-death"):
        compare.audit(TWO_CAUSES, COST, until(LAST_ALIVE))
    for lives, label in ((WIDE, "gone"), (until(LAST_ALIVE), "")):
        result = compare.audit(TWO_CAUSES, COST, lives, states={label: "any-death"})
        assert result.verdict == "pass" and "no effect" not in repr(result)
        result = compare.audit(TWO_CAUSES, COST, lives, states={label: "other"}, diagnose=False)
        assert f"--lives-state {label}=any-death" in repr(result)
    with pytest.raises(InputError, match="'n' names a cause of death"):
        measures = {"n": rewards.transitions([("frail", "cancer")])}
        compare.audit(TWO_CAUSES, measures, WIDE, states={"gone": "any-death"})


def test_one_cause_of_death_is_among_the_causes():
    model = mcwr.Model(
        [[0.805, 0.15, 0.005, 0.04], [0.25, 0.65, 0.05, 0.05]], ages=range(12),
        states=["fit", "frail"], absorbing=["cancer", "other"], last_age="truncate",
    )  # fmt: skip
    result = compare.audit(model, COST, pd.DataFrame({"cost": TOTALS}))
    assert "one cause of death" in causes(result)
