"""Lives are audited as other programs save them, and a guess comes with a note."""

import numpy as np
import pandas as pd
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide

import mcwr
from mcwr import InputError, compare

N = 600
STATES = frail_paths(N, np.random.default_rng(1))
WRONG = frail_paths(N, np.random.default_rng(1), frail=(0.25, 0.4, 0.35))
AMOUNTS = frail_amounts(STATES)
TOTALS = AMOUNTS.sum(axis=1)
WIDE, LONG = frail_wide(STATES), frail_long(STATES)
AT_60 = FRAIL.replace(ages=range(60, 72))
PEOPLE = [f"ind {k + 1}" for k in range(N)]
R = {"quoting": 2}  # write.csv puts quotes around all text.


def audit(lives, model=FRAIL, **options):
    return compare.audit(model, COST, lives, diagnose=False, **options)


def notes(result):
    return " ".join(result.conventions.notes)


def mean(result):
    return result.to_frame()["simulated"][0]


def darth(cells):
    return pd.DataFrame(np.asarray(cells), PEOPLE, [f"cycle {k}" for k in range(13)])


def numbered(frame, word, first):
    return frame.set_axis([f"{word}{first + k}" for k in range(frame.shape[1])], axis=1)


def dtms(states):
    wide = numbered(frail_wide(states), "T_", 0)
    return wide.mask(states < 2, wide + [f"_{k}" for k in range(13)])


def msm(states):
    """Visits at whole times, states from 1, and one last row at the exact time of death."""
    long = frail_long(states).assign(state=states.ravel() + 1)
    long = long[(long["state"] < 3) | (long["state"].shift() < 3)]
    early = (long["state"] == 3) * np.random.default_rng(2).random(len(long))
    return pd.DataFrame(
        {"subject": long["id"], "time": (long["age"] - early).round(2), "state": long["state"]}
    )


def savetxt(states):
    return "\n".join(" ".join(f"{code:.18e}" for code in row) for row in states)


BARE = {"header": False, "index": False}
SAVED = {
    "DARTH": (lambda s: darth(frail_wide(s)).to_csv(**R), "names of the rows"),
    "pandas": (lambda s: darth(frail_wide(s)).to_csv(), "names of the rows"),
    "an array by pandas": (lambda s: pd.DataFrame(s).to_csv(), "0 as 'fit'"),
    "an R matrix": (lambda s: numbered(pd.DataFrame(s + 1), "V", 1).to_csv(**R), "1 as 'fit'"),
    "dtms": (lambda s: dtms(s).to_csv(**R), "a state and a time"),
    "QuantEcon": (savetxt, "no header"),
    "labels without a header": (lambda s: frail_wide(s).to_csv(**BARE), "no header"),
    "a title but no header": (lambda s: "My run\n" + dtms(s).to_csv(**BARE), "no header"),
    "row names without a header": (lambda s: frail_wide(s).to_csv(header=False), "no header"),
    "markovchain without t0": (
        lambda s: numbered(frail_wide(s[:, 1:]), "V", 1).to_csv(**R),
        "taken to be left out",
    ),
    "markovchainList": (
        lambda s: frail_long(s)[["id", "state"]].set_axis(["iteration", "values"], axis=1).to_csv(),
        "no column of ages",
    ),
    "msm": (lambda s: msm(s).to_csv(**R), "exact times"),
    "long under other names": (
        lambda s: frail_long(s).set_axis(["who", "when", "health"], axis=1).to_csv(index=False),
        "'who' as the person, 'when' as the age, 'health' as the state",
    ),
    "long without a header": (lambda s: frail_long(s).to_csv(**BARE), "'column 3' as the state"),
    "long codes without a header": (
        lambda s: frail_long(s).assign(state=s.ravel()).to_csv(**BARE),
        "'column 3' as the state",
    ),
}


@pytest.fixture
def read(tmp_path):
    def saved(text, name="lives.csv", **options):
        (tmp_path / name).write_text(text)
        return mcwr.read_lives(tmp_path / name, **options)

    return saved


@pytest.mark.parametrize("program", SAVED)
def test_every_life_is_read_as_saved(program, read):
    save, note = SAVED[program]
    lives = read(save(STATES))
    for model in (FRAIL, AT_60):
        result = audit(lives, model)
        assert (result.verdict, result.n) == ("pass", N)
        assert mean(result) == pytest.approx(TOTALS.mean())
        assert note in notes(result)
    assert audit(read(save(WRONG))).verdict == "fail"


@pytest.mark.parametrize("times", [range(13), range(0, 65, 5), range(60, 125, 5)])
def test_numbers_may_be_steps_or_elapsed_time_or_ages(times):
    model = FRAIL.replace(ages=range(60, 120, 5))
    assert mean(audit(WIDE.set_axis(times, axis=1), model)) == pytest.approx(5 * TOTALS.mean())


def test_a_wrong_start_is_not_taken_for_one_that_was_left_out():
    lives = numbered(WIDE.assign(t0=np.where(np.arange(N) % 2, "fit", "frail")), "V", 1)
    assert "age 0, start in frail" in repr(audit(lives))


def test_ages_that_are_called_so_are_not_counted_from_the_start():
    assert audit(numbered(WIDE.iloc[:, :12], "age_", 1)).verdict == "fail"


SEVERAL_AGES = {"start": {(60, "fit"): 0.5, (61, "fit"): 0.5}}


@pytest.mark.parametrize(
    ("lives", "options", "message"),
    [
        (pd.DataFrame(STATES.clip(0, 1) + 1), {}, "labels read are '1', '2'. Map"),
        (pd.DataFrame(2 - STATES), {}, "no living state(.|\n)*read as numbered"),
        (dtms(STATES).replace("fit_3", "fit_4"), {}, "'T_3'.*another number"),
        (LONG[["id", "state"]], SEVERAL_AGES, "give no ages"),
        (LONG.query("age == 0"), {}, "no transition"),
        (pd.DataFrame({"x": TOTALS}), {}, f"begins '{TOTALS[0]:g}'(.|\n)*cost=x"),
        (WIDE.head(0), {}, "no rows.*'t0'"),
        ([WIDE, pd.DataFrame({"cost": TOTALS[1:]})], {}, "600 people.*599 rows"),
        ([LONG, pd.DataFrame({"id": range(1, N), "cost": 0})], {}, "table 2 lacks: '0'"),
    ],
)
def test_what_the_data_do_not_prove_is_asked(lives, options, message):
    with pytest.raises(InputError, match=message):
        audit(lives, AT_60, **options)


def test_a_fixed_measure_under_a_near_name_is_no_pass():
    lives = WIDE.assign(costs=2 * TOTALS)
    assert audit(lives).verdict == "inconclusive"
    assert "--lives-column cost=costs" in repr(audit(lives))
    assert audit(lives, columns={"cost": "costs"}).verdict == "fail"


def test_totals_of_several_runs_are_no_long_histories():
    lives = pd.DataFrame({"run": np.arange(N) // 100, "state": "fit", "cost": TOTALS})
    assert (audit(lives).verdict, audit(lives).n) == ("pass", N)


BY_ID = pd.DataFrame({"id": range(N), "cost": TOTALS}).sample(frac=1, random_state=1)
TWO_TABLES = {
    "by id": (WIDE.assign(id=range(N)), BY_ID),
    "by row": (WIDE, pd.DataFrame({"cost": TOTALS})),
    "by index": (WIDE, BY_ID[["cost"]]),
    "long by id": (LONG, BY_ID),
    "long by row": (LONG, pd.DataFrame({"cost": TOTALS})),
    "long with amounts": (LONG.assign(cost=AMOUNTS.ravel()), BY_ID),
    "both long": (LONG, LONG[["id", "age"]].assign(cost=AMOUNTS.ravel())),
    "the same column twice": (WIDE.assign(cost=TOTALS), pd.DataFrame({"cost": TOTALS})),
}


@pytest.mark.parametrize("case", TWO_TABLES)
def test_totals_and_histories_may_come_in_two_tables(case):
    paths, totals = TWO_TABLES[case]
    for lives in ([paths, totals], [totals, paths]):
        result = audit(lives)
        assert (result.verdict, result.n) == ("pass", N)
        assert "totals unlike path" in set(result.to_frame()["statistic"])
    assert audit([paths, totals.assign(cost=totals["cost"].to_numpy()[::-1])]).verdict != "pass"


def test_a_matrix_of_amounts_goes_by_the_name_of_its_file(read):
    paths = read(darth(WIDE).to_csv(**R), "m_M.csv")
    for factor, verdict in ((1, "pass"), (2, "fail")):
        costs = read(darth(factor * AMOUNTS).to_csv(**R), "m_C.csv")
        assert audit([costs, paths], AT_60, columns={"cost": "m_C"}).verdict == verdict
    assert audit([paths, costs]).verdict == "inconclusive"
    assert "--lives-column cost=m_C" in repr(audit([paths, costs]))


def test_a_population_chosen_in_the_histories_holds_for_the_totals(read):
    paths = WIDE.assign(id=range(N), sex=["f", "m"] * (N // 2)).to_csv(index=False)
    result = audit([read(paths, where={"sex": "m"}), BY_ID])
    assert mean(result) == pytest.approx(TOTALS[1::2].mean())
