"""Values at each age are held to the path, and are found under whatever name they have."""

import numpy as np
import pandas as pd
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide

from mcwr import compare, rewards
from mcwr.distributions import Gamma

STATES = frail_paths(1500, np.random.default_rng(1))
AMOUNTS, DRAWN = frail_amounts(STATES), frail_amounts(STATES, np.random.default_rng(2))
WIDE, LONG = frail_wide(STATES), frail_long(STATES)
RANDOM = {"cost": rewards.value({"fit": Gamma(100, 50), "frail": Gamma(900, 450)}, timing="start")}
AGE, TOTALS = np.arange(13), AMOUNTS.sum(axis=1)
BUMP = 7777 * (AGE == 2)


def audit(lives, measures=COST, **options):
    return compare.audit(FRAIL, measures, lives, diagnose=False, **options)


def wide(amounts, stem="cost_"):
    return WIDE.join(pd.DataFrame(amounts[:, :12]).add_prefix(stem))


def long(values):
    return LONG.assign(cost=values.ravel())


UNEARNED = {
    "past the last age": (wide(AMOUNTS).assign(cost_15=1e6), COST, "at age 15"),
    "beside a total": (wide(AMOUNTS).assign(cost=TOTALS, cost_15=1e6), COST, "at age 15"),
    "without states": (
        wide(AMOUNTS).filter(like="cost").assign(cost=TOTALS, cost_15=1e6),
        COST,
        "'cost_15'",
    ),
    "too much at the end": (long(AMOUNTS + 1e5 * (AGE == 12) * (STATES < 2)), COST, "at age 12"),
    "dead at the end": (long(AMOUNTS + 100 * (AGE == 12) * (STATES == 2)), COST, "at age 12"),
    "reversed": (wide(AMOUNTS[:, 11::-1]), COST, "after death"),
    "a running total": (long(AMOUNTS.cumsum(axis=1) + BUMP / 1000), COST, "at age 2"),
    "a repeated total": (long(TOTALS[:, None] + BUMP), COST, "neither a running total"),
    "a random running total": (long(DRAWN.cumsum(axis=1) + BUMP), RANDOM, "neither a running"),
}


@pytest.mark.parametrize("case", UNEARNED)
def test_values_that_no_path_earns_are_named_and_never_pass(case):
    lives, measures, named = UNEARNED[case]
    result = audit(lives, measures)
    assert result.verdict == "inconclusive"
    assert named in " ".join(result.sentences())


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("share", [(1, 1), (0, 0), (1, 0)], ids=["start", "end", "by state"])
def test_usual_ways_of_booking_pass_at_every_age(share, running):
    half = np.array([50, 450, 0])[STATES]
    halves = half[:, :-1], half[:, 1:]
    early = share[0] * halves[0] + share[1] * halves[1]
    amounts = np.pad(early, [(0, 0), (0, 1)]) + np.pad(sum(halves) - early, [(0, 0), (1, 0)])
    mid = {"cost": rewards.value({"fit": 100, "frail": 900}, timing="mid")}
    result = audit(long(amounts.cumsum(axis=1) if running else amounts), mid)
    assert result.verdict == "pass"
    assert "only each person's sum" not in repr(result)


def test_amounts_at_other_ages_of_the_life_get_a_note():
    result = audit(long(AMOUNTS[:, [1, 0, *range(2, 13)]]))
    assert "only each person's sum is tested" in " ".join(result.conventions.notes)


@pytest.mark.parametrize(
    ("stem", "columns"), [("cost_age_", {}), ("c_", {"cost": "c"}), ("my_c_", {"cost": "my_c_"})]
)
def test_a_family_of_columns_is_found_by_its_stem(stem, columns):
    assert audit(wide(AMOUNTS, stem), columns=columns).verdict == "pass"
    assert audit(wide(2 * AMOUNTS, stem), columns=columns).verdict == "fail"


@pytest.mark.parametrize("levels", [["id"], ["age"], ["id", "age"], ["id", "age", "state"]])
def test_named_levels_of_the_index_are_columns(levels):
    lives = long(AMOUNTS)
    assert audit(lives.set_index(levels)).to_frame().equals(audit(lives).to_frame())


@pytest.mark.parametrize(
    ("lives", "measures", "name"),
    [
        (WIDE.assign(costs=DRAWN.sum(axis=1)), RANDOM | {"years": rewards.occupancy()}, "costs"),
        (WIDE.assign(spent=DRAWN.sum(axis=1)), RANDOM, "spent"),
        (wide(DRAWN, "paid_"), RANDOM, "paid"),
    ],
)
def test_a_column_that_could_be_an_untested_measure_is_no_pass(lives, measures, name):
    result = audit(lives, measures)
    assert result.verdict == "inconclusive"
    assert f"columns={{'cost': '{name}'}}" in " ".join(result.sentences())
    assert audit(lives, measures, columns={"cost": name}).verdict == "pass"


def test_plain_histories_pass_without_a_random_measure():
    assert audit(WIDE.assign(id=range(len(WIDE)), sex="f"), RANDOM).verdict == "pass"
