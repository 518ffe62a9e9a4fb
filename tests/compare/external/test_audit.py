import numpy as np
import pandas as pd
import pytest
from outside import FAULTS, ITALY, START, YEARS, correct, scaled, walk, years

import mcwr
from mcwr import InputError, compare, microsim, rewards
from mcwr.distributions import Moments, Normal


def rng():
    return np.random.default_rng(1)


def audit(lives, **options):
    return compare.audit(ITALY, YEARS, lives, start=START, **options)


def wide(states):
    return pd.DataFrame(
        np.array(["H", "U", "D"])[states], columns=[f"age_{a}" for a in range(50, 122)]
    )


def long(states):
    frame = pd.DataFrame(states, columns=range(50, 122)).rename_axis("ID").reset_index()
    return frame.melt("ID", var_name="Alter", value_name="health")


@pytest.fixture(scope="module")
def lives():
    return correct(20_000, rng())[3]


def test_a_correct_outside_simulator_passes():
    result = audit(correct(200_000, rng())[3])
    assert result.verdict == "pass"
    assert result.diagnosis is None


@pytest.mark.parametrize("fault", FAULTS)
def test_each_planted_fault_fails_and_is_named_if_there_is_a_rule(fault):
    simulate, cause = FAULTS[fault]
    model, measures, start, lives = simulate(200_000, rng())
    result = compare.audit(model, measures, lives, start=start)
    assert result.verdict == "fail"
    assert set(result.diagnosis.query("explains")["cause"]) == {cause} - {None}
    assert ("would be explained" if cause else "None of the usual causes") in repr(result)


def test_one_impossible_life_fails_at_once(lives):
    result = audit(
        pd.concat([lives, pd.DataFrame({"healthy": [30.0], "unhealthy": [2.0]})]), diagnose=False
    )
    assert result.verdict == "fail"
    assert "healthy = 30, unhealthy = 2" in repr(result)


def test_absurd_values_fail_without_a_crash(lives):
    assert audit(lives * 1e90).verdict == "fail"


def test_the_assertion_message_is_the_table(lives):
    with pytest.raises(AssertionError, match=r"standard_error(.|\n)*healthy(.|\n)*FAIL"):
        compare.assert_agrees(ITALY, YEARS, lives + 1, start=START)


def test_columns_are_found_in_any_case_or_by_a_mapping(lives):
    renamed = lives.rename(columns={"healthy": "HEALTHY ", "unhealthy": "ill"}).assign(
        id=range(len(lives))
    )
    assert audit(renamed, columns={"unhealthy": "ill"}).to_frame().equals(audit(lives).to_frame())


@pytest.mark.parametrize(
    "export",
    [
        lambda x: x.round(2),
        lambda x: x.round(4),
        lambda x: x.astype("float32"),
        lambda x: x.map(lambda v: float(f"{v:.6g}")),
    ],
    ids=["2 decimals", "4 decimals", "single precision", "6 digits"],
)
@pytest.mark.parametrize("case", ["months", "discounted", "arbitrary ax", "constant"])
def test_lives_rounded_on_export_do_not_fail_for_that(case, export):
    model, measures = ITALY, YEARS
    if case == "months":
        model = ITALY.replace(ages=50 + np.arange(71) / 12, step=1 / 12)
    elif case == "discounted":
        measures = {name: reward.discounted(0.03) for name, reward in YEARS.items()}
    elif case == "arbitrary ax":
        model = ITALY.replace(P=ITALY.P[40:], ages=range(90, 121), ax=np.linspace(0.31234, 0.5, 31))
    else:
        measures = {"third": rewards.entries("D") / 3, "small": YEARS["unhealthy"] / 300}
    found = microsim.lives(model, measures, n=100_000, seed=1)
    assert compare.audit(model, measures, export(found)).verdict == "pass"
    assert compare.audit(model, measures, export(found * 1.05), diagnose=False).verdict == "fail"


def test_the_total_that_mcwr_adds_may_be_left_out(lives):
    result = compare.audit(
        ITALY, None, lives, start=START, columns={"H": "healthy", "U": "unhealthy"}
    )
    assert result.verdict == "pass"
    assert "no column 'total'" in repr(result)


def test_unknown_moments_leave_outside_tests_inconclusive():
    model = mcwr.Model([[0, 1]], states="alive")
    found = microsim.lives(model, rewards.value(Normal(1, 2)), n=50_000, seed=1)
    result = compare.audit(model, rewards.value(Moments(1, 4)), found)
    assert result.to_frame()["result"].tolist() == ["pass", "inconclusive"]
    assert compare.audit(model, rewards.value(Moments(1)), found).verdict == "inconclusive"


def test_histories_in_either_layout_give_the_tests_of_their_totals():
    states = walk(ITALY.P, 5000, rng())
    codes = {0: "H", 1: "U", 2: "D"}
    named = {"person": "ID", "age": "Alter", "state": "health"}
    alive = long(states).query("health < 2").sample(frac=1, random_state=1)
    expected = audit(years(states)).to_frame()["simulated"].tolist()
    for result in (
        audit(wide(states)),
        audit(wide(states).iloc[:, :-1]),
        audit(long(states), columns=named, states=codes),
        audit(alive, columns=named, states=codes | {"": "D"}),
    ):
        assert result.verdict == "pass"
        assert result.to_frame()["simulated"].tolist()[:-1] == pytest.approx(expected)


def test_histories_name_the_transition_that_is_off():
    result = audit(wide(walk(scaled([0], 1, 1.4, slice(22, 23)), 50_000, rng())), diagnose=False)
    off = result.transitions.query("off")
    assert result.verdict == "fail"
    assert set(zip(off["age"], off["from"], strict=True)) == {(72, "H")}
    assert "age 72, H to U" in repr(result)


def test_histories_are_diagnosed_too():
    result = audit(wide(walk(np.concatenate([ITALY.P[1:], ITALY.P[-1:]]), 20_000, rng())))
    assert result.explanations == ("ages off by one: each step using the next age's row",)


def broken(frame, row, column, value):
    frame = frame.astype(object)
    frame.loc[row, column] = value
    return frame


STATES = walk(ITALY.P, 30, rng())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: broken(years(STATES), 7, "healthy", np.nan), "'healthy'(.|\n)*row 7: missing"),
        (lambda: broken(years(STATES), 9, "unhealthy", "n/a"), "'unhealthy'(.|\n)*row 9: n/a"),
        (lambda: broken(years(STATES), 9, "unhealthy", np.inf), "row 9: inf"),
        (lambda: years(STATES)[["healthy"]], "no column for 'unhealthy'"),
        (lambda: years(STATES).head(0), "no rows"),
        (lambda: "lives.csv", "read_lives"),
        (lambda: broken(wide(STATES), 3, "age_52", None), "row 3: no state at age 52"),
        (lambda: broken(wide(STATES), 3, "age_52", "sick"), "'age_52'(.|\n)*row 3: sick"),
        (lambda: broken(wide(STATES), 3, "age_52", "D"), "row 3: alive at age 53"),
        (lambda: wide(STATES).rename(columns={"age_50": "age_49"}), "'age_49'"),
        (
            lambda: microsim.histories(ITALY, n=3, seed=1).query("state != 'D'"),
            "person .: no state at age",
        ),
        (lambda: broken(microsim.histories(ITALY, n=3, seed=1), 4, "age", 53.5), "row 4: 53.5"),
    ],
)
def test_unusable_lives_name_the_row_or_column(make, message):
    with pytest.raises(InputError, match=message):
        audit(make())
