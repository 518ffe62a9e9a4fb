"""Histories with rows that are missing, repeated, tied or laid out in another way."""

from functools import cache

import events
import gompertz_lives
import numpy as np
import pandas as pd
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide

import mcwr
from mcwr import InputError, compare
from mcwr.cli.main import main

OPEN, CLOSED, CUT = map(events.model, ("open", "close", "truncate"))
ONSETS = {"onsets": events.MEASURES["onsets"]}
LIVES = events.simulate(1000, 1)
TO_90 = gompertz_lives.until(LIVES, 90, ["D"])
DEAD_AT_90 = TO_90.assign(state=TO_90["state"].mask(TO_90["age"] == 90, "D"))
STATES = frail_paths(400, np.random.default_rng(1))
STOPS = "with no death and no sign of censoring"


def audit(table, model=OPEN, measures=ONSETS, diagnose=False, **options):
    return compare.audit(model, measures, table, diagnose=diagnose, **options)


@cache
def counts():
    return audit(LIVES).transitions


def rows(*each):
    return pd.DataFrame(each, columns=["person", "age", "state"])


def onsets(result):
    table = result.transitions
    return table[table["age"].isna() & (table["from"] == "H") & (table["to"] == "U")].iloc[0]


def spells(table):
    """Person, state, start and stop. A death is a spell without an end."""
    made = table.assign(stop=table.groupby("person")["age"].shift(-1))
    return made[made["stop"].notna() | (made["state"] == "D")].rename(columns={"age": "start"})


def moves(table):
    after = table.groupby("person").shift(-1)
    made = table.assign(to=after["state"], age=after["age"]).dropna()
    return made.rename(columns={"state": "from"})


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (DEAD_AT_90, CLOSED),
        (TO_90, CUT),
        (events.visits(LIVES, 5, last=80), OPEN),
        (events.visits(LIVES, 5, last=80, dated=True), OPEN),
        (events.visits(LIVES, 3, seed=1, last=80, dated=True), OPEN),
        (events.visits(LIVES, 3, seed=1, dated=True).query("age < 80 or state == 'D'"), OPEN),
        (spells(DEAD_AT_90), CLOSED),
        (spells(TO_90), CUT),
    ],
)
def test_a_few_missing_deaths_rule_out_a_pass(table, model):
    assert audit(table, model).verdict == "pass"
    young = table.index[(table["state"] == "D") & (table.filter(["age", "start"]).min(axis=1) < 66)]
    result = audit(table.drop(young[:3]), model)
    assert result.verdict == "inconclusive" and f"3 histories stop {STOPS}" in repr(result)


def test_deaths_at_the_closing_age_do_not_go_without_saying():
    result = audit(DEAD_AT_90.query("age < 90"), CLOSED)
    assert result.verdict == "inconclusive"
    assert f"{(TO_90['age'] == 90).sum()} histories stop" in repr(result)


@pytest.mark.parametrize("gap", [5, 7])
def test_visits_without_the_deaths_at_the_closing_age_do_not_pass(gap):
    visits = events.visits(DEAD_AT_90, gap)
    assert audit(visits, CLOSED).verdict == "pass"
    closing = visits["person"].isin(TO_90.query("age == 90")["person"]) & (visits["state"] == "D")
    result = audit(visits[~closing], CLOSED)
    assert result.verdict == "inconclusive" and f"{closing.sum()} histories stop" in repr(result)


def test_stops_pass_if_too_many_to_be_deaths_or_said_to_be_censoring():
    visits = events.visits(LIVES, 5, last=80)
    ends = np.random.default_rng(2).choice([60, 70, 80], 1000)[visits["person"]]
    seen = visits[visits["age"] <= ends]
    assert audit(seen).verdict == "pass" and "nothing says why" in repr(audit(seen))
    seen = visits[(visits["age"] <= ends) | (visits["person"] >= 30)]
    assert audit(seen).verdict == "inconclusive"
    assert audit(seen, states={"": "censored"}).verdict == "pass"
    lost = seen.groupby("person").tail(1).query("state != 'D'")
    marked = pd.concat([seen, lost.assign(age=lost["age"] + 5, state="censored")])
    assert audit(marked).verdict == "pass"


def test_one_missing_death_in_steps_rules_out_a_pass():
    first = np.argmax(STATES[:, 5] == 2)
    lives = frail_long(STATES).query(f"state != 'gone' or id != {first}")
    result = audit(lives, FRAIL, COST)
    assert result.verdict == "inconclusive" and f"1 history stops {STOPS}" in repr(result)


def test_a_death_that_the_closing_step_implies_is_noted():
    model = FRAIL.replace(last_age="close")
    result = audit(frail_wide(STATES).iloc[:, :12], model, COST)
    assert f"{(STATES[:, 11] < 2).sum()} people alive at the last age" in repr(result)


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (events.visits(LIVES, 2), OPEN),
        (events.visits(LIVES, 3, seed=1), OPEN),
        (LIVES, OPEN),
        (DEAD_AT_90, CLOSED),
        (spells(LIVES), OPEN),
    ],
)
def test_histories_that_stop_with_no_death_at_all_are_refused(table, model):
    with pytest.raises(InputError, match=r"nobody in them dies|no end of follow-up"):
        audit(table.query("state != 'D'"), model)


def copied(table, people, key="person"):
    again = table[table[key] < people]
    return pd.concat([table, again.assign(**{key: again[key] + 10**6})], ignore_index=True)


@pytest.mark.parametrize(
    ("table", "model", "measures"),
    [
        (copied(LIVES.query("person < 200"), 200), OPEN, ONSETS),
        (copied(LIVES, 30).sample(frac=1, random_state=1), OPEN, ONSETS),
        (copied(events.visits(LIVES, 5), 100), OPEN, ONSETS),
        (copied(frail_long(STATES), 400, "id"), FRAIL, COST),
        (pd.DataFrame({"cost": frail_amounts(STATES).sum(axis=1).repeat(2)}), FRAIL, COST),
    ],
    ids=["events", "some events, shuffled", "some visits", "steps", "totals"],
)
def test_copied_lives_fail(table, model, measures):
    frame = audit(table, model, measures).to_frame().set_index("statistic")
    assert frame.loc["repeated lives", "result"] == "fail"


def test_copied_lives_are_named_as_the_cause():
    [cause] = audit(copied(LIVES.query("person < 200"), 200), diagnose=True).explanations
    assert cause.startswith("each life occurring 2 times")


@pytest.mark.parametrize("survival", [0.05, 0.5, 0.95])
def test_lives_that_are_alike_by_chance_are_no_copies(survival):
    model = mcwr.Model([[survival, 1 - survival]], states="alive")
    years = np.random.default_rng(1).geometric(1 - survival, (4, 5000)) - 0.5
    for order in (years, np.sort(years), np.sort(years, axis=None)):
        result = audit(pd.DataFrame({"alive": order.ravel()}), model, None)
        assert "repeated lives" not in set(result.to_frame()["statistic"])


def test_repeated_rows_count_once_and_are_noted():
    table = events.simulate(300, 1, until=lambda rng: rng.uniform(55, 95))
    onset = (table["state"] == "U") & (table["state"].shift() == "H")
    table = table.assign(onsets=onset * 1.0)
    result = audit(pd.concat([table, table], ignore_index=True))
    assert result.to_frame().equals(audit(table).to_frame())
    assert "occurs again in row" in repr(result) and "occurs again" not in repr(audit(table))


def test_a_missing_event_does_not_turn_events_into_visits():
    recovery = LIVES.index[(LIVES["state"] == "H") & (LIVES["state"].shift(-1) == "U")]
    result = audit(LIVES.drop(recovery[LIVES["age"][recovery] > 50][0]))
    assert result.verdict == "inconclusive" and "an event may be missing" in repr(result)


@pytest.mark.parametrize("layout", [lambda table: table, spells, moves])
@pytest.mark.parametrize(
    "order",
    [
        lambda table: table[::-1],
        lambda table: table.sample(frac=1, random_state=1),
        lambda table: table.sort_values(sorted(table.columns.drop("onsets"))),
    ],
    ids=["reversed", "shuffled", "sorted"],
)
def test_the_order_of_rounded_events_does_not_matter(layout, order):
    table = gompertz_lives.until(LIVES, 85, ["D"]).round(1)
    assert table.query("state != 'D'").duplicated(["person", "age"]).sum() > 10
    onset = (table["state"] == "U") & (table["state"].shift() == "H")
    table = layout(table.assign(onsets=onset.groupby(table["person"]).transform("sum")))
    result = audit(order(table))
    assert result.verdict == "pass" and onsets(result)["observed"] == onset.sum()
    assert result.transitions["observed"].sum() == audit(table).transitions["observed"].sum()


@pytest.mark.parametrize(
    ("life", "count", "healthy"),
    [
        ([(50, "H"), (50, "U"), (60.13, "D")], 1, 0),
        ([(50, "H"), (55.27, "U"), (55.27, "H"), (55.27, "U"), (60.13, "D")], 2, 5.27),
        ([(50, "H"), (55.27, "U"), (55.27, "H"), (55.27, "D")], 1, 5.27),
        ([(50, "H"), (55.27, "U"), (55.27, "censored")], 1, 5.27),
    ],
)
def test_tied_events_follow_from_the_states_around_them(life, count, healthy):
    other = rows((2, 50, "H"), (2, 51.01, "D"))
    table = rows(*((1, *row) for row in life))
    for seed in range(4):
        found = onsets(audit(pd.concat([table.sample(frac=1, random_state=seed), other])))
        assert (found["observed"], found["at_risk"]) == (count, pytest.approx(healthy + 1.01))


def test_ties_with_birthdays_make_no_events():
    table = LIVES.query("person < 300").round(1)
    birthdays = events.visits(LIVES.query("person < 300"), 1).query("state != 'D' and age > 50")
    result = audit(pd.concat([table, birthdays]).sample(frac=1, random_state=1))
    assert onsets(result)["observed"] == onsets(audit(table))["observed"]


def since_baseline(table, baseline):
    return table.assign(time=table["age"] - baseline, age=baseline)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (since_baseline(LIVES, 50), {}),
        (since_baseline(LIVES, 50), {"columns": {"event_age": "time"}}),
        (LIVES.assign(time=LIVES["age"], age=50), {}),
        (spells(LIVES), {}),
        (spells(LIVES).fillna(np.inf), {}),
        (spells(LIVES.assign(age=LIVES["age"] - 50)).assign(age=50), {}),
        (spells(LIVES).query("state != 'D'"), {"states": {"": "D"}}),
        (spells(LIVES).query("state != 'D'").assign(dead=1), {}),
        (spells(LIVES).assign(next_state=LIVES["state"].shift(-1)).query("state != 'D'"), {}),
    ],
)
def test_other_layouts_give_the_same_counts(table, options):
    result = audit(table, **options)
    assert result.verdict == "pass" and "Not read" not in repr(result)
    pd.testing.assert_frame_equal(result.transitions, counts())


def test_time_counts_from_each_persons_own_baseline():
    table = rows((1, 50, "H"), (1, 63.21, "U"), (1, 64.02, "D"), (2, 70, "H"), (2, 72.53, "D"))
    table = since_baseline(table, np.array([50, 50, 50, 70, 70]))
    start = {(50, "H"): 0.5, (70, "H"): 0.5}
    for lives in (table, spells(table.rename(columns={"age": "age0", "time": "age"}))):
        expected = onsets(audit(lives, start=start))["expected"]
        assert expected == pytest.approx(10 * 0.03 + 3.21 * 0.05 + 2.53 * 0.08)
    with pytest.raises(InputError, match="at only one age"):
        audit(table.rename(columns={"time": "when"}), start=start)


def test_a_baseline_age_beside_steps():
    lives = frail_long(STATES)
    result = audit(since_baseline(lives, 0), FRAIL, COST)
    assert result.to_frame().equals(audit(lives, FRAIL, COST).to_frame())
    assert audit(since_baseline(lives, 0).assign(age=2), FRAIL, COST).verdict == "fail"


def test_spells_end_in_death_or_censoring_as_a_column_says():
    table = events.simulate(500, 1, until=lambda rng: rng.uniform(55, 95))
    dead = (table["state"] == "D").groupby(table["person"]).transform("any")
    living = spells(table.assign(status=dead * 1)).query("state != 'D'")
    assert audit(living).to_frame().equals(audit(table).to_frame())


def test_spells_that_stop_at_the_end_of_the_study_are_no_deaths():
    table = gompertz_lives.until(LIVES, 75, ["D"])
    result = audit(spells(table).query("state != 'D'"), states={"": "D"})
    assert result.to_frame().equals(audit(table).to_frame())


def test_a_gap_between_spells_is_refused():
    with pytest.raises(InputError, match="does not follow the one before"):
        audit(spells(LIVES).drop(LIVES.index[LIVES["state"] == "U"][0]))


def test_spells_are_refused_in_steps():
    lives = frail_long(STATES).rename(columns={"id": "person"})
    changes = lives["state"] != lives.groupby("person")["state"].shift()
    table = spells(lives[changes])
    with pytest.raises(InputError, match="a row for each person and step"):
        audit(table, FRAIL, COST)


def test_the_command_reads_spells_with_a_baseline_age(tmp_path):
    study, file = tmp_path / "study.toml", tmp_path / "spells.csv"
    study.write_text(
        'format = 1\n[model]\nkind = "rates"\nstates = ["fit"]\nrates = {"fit -> D" = 0.1}\n'
    )
    stop = np.random.default_rng(1).exponential(10, 1000)
    table = pd.DataFrame({"id": range(1000), "age": 0, "state": "fit", "start": 0, "stop": stop})
    table.to_csv(file, index=False)
    command = ["validate", str(study), "--lives", str(file), "--time", "continuous"]
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--lives-state", "=D"])
