"""A mixture's shares hold at its starting age, and rows and files are of the groups they name."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import mcwr
from mcwr import analytic

# A life with a constant q lasts 1 / q - 1/2 years: 9.5 for low, and 19.5 for high.
TABLE = "edu,age,from,to,p,people,ill\n" + "".join(
    f"{edu},{age},H,{to},{p},{people},0.2\n"
    for edu, q, sizes in [("low", 0.1, (9, 4, 1)), ("high", 0.05, (1, 6, 1))]
    for age, people in zip(("50", "51", "52+"), sizes, strict=True)
    for to, p in (("H", 1 - q), ("D", q))
)
AT_51 = 0.4 * 9.5 + 0.6 * 19.5
AT_52 = (0.4 * 0.9 * 9.5 + 0.6 * 0.95 * 19.5) / (0.4 * 0.9 + 0.6 * 0.95)
MIXED = "t.csv --mix edu --shares people --start-age 51"
OPEN = 'format = 1\n[model]\nkind = "rates"\nstates = ["H"]\nrates = { "H -> D" = 0.1 }\n'


@pytest.fixture
def run(command):
    Path("t.csv").write_text(TABLE)

    def frame(line):
        status, output, notes = command(f"{line} --format csv")
        assert status == 0, notes
        found = pd.read_csv(io.StringIO(output))
        return found.query("measure == 'total'") if "measure" in found else found

    return frame


def life(q):
    return mcwr.Model([[1 - q, q]], ages=[50, 51, 52], states="H", last_age="open")


def both(labels=("low", "high")):
    models, shares = (life(0.1), life(0.05)), (0.4, 0.6)
    return mcwr.mixture(*(dict(zip(labels, each, strict=True)) for each in (models, shares)))


def check(model=None, start_age=None, **columns):
    table = pd.DataFrame({"measure": "total"} | columns)
    return mcwr.compare.check(model or both(), None, table, start_age=start_age, n=500)


def test_results_by_age_begin_with_the_shares_at_the_starting_age(run):
    assert run(f"moments {MIXED}")["mean"].tolist() == pytest.approx([AT_51])
    found = run(f"sullivan {MIXED} --prevalence ill")
    assert found["age"].tolist() == [51, 52]
    assert found["with_condition"].tolist() == pytest.approx([0.2 * AT_51, 0.2 * AT_52])


def test_values_for_all_of_the_models_ages_still_fit():
    found = analytic.sullivan(both(), [0.9, 0.2, 0.2], start_age=51).to_frame()
    assert found["with_condition"].tolist() == pytest.approx([0.2 * AT_51, 0.2 * AT_52])
    for model, means in ((both(), [AT_51, AT_52]), (life(0.1), [9.5, 9.5])):
        by_age = analytic.moments(model, start_age=51)
        assert by_age.ages.tolist() == [51, 52]
        assert by_age.mean["total"].tolist() == pytest.approx(means)
        assert len(by_age.covariance("H", "total")) == 2


@pytest.mark.parametrize("state", [{}, {"state": "H"}])
def test_the_check_selects_from_the_starting_age_on(state):
    means = [f"{AT_51:.4f}", f"{AT_52:.4f}"]
    assert check(start_age=51, age=[51, 52], mean=means, **state).verdict == "pass"
    assert check(age=[51, 52], mean=means, **state).verdict == "fail"
    early = check(start_age=51, age=[50, 51], mean=means[:1] * 2, **state)
    assert (early.verdict, len(early.to_frame())) == ("inconclusive", 1)


@pytest.mark.parametrize("column", ["population", "edu"])
def test_rows_are_held_to_the_population_that_they_name(column):
    right = check(**{column: ["low", "High", "all", ""]}, mean=["9.50", "19.50", "15.50", "15.5"])
    assert right.verdict == "pass"
    assert right.to_frame()["population"].tolist() == ["low", "high", "all", "all"]
    assert check(**{column: ["low", "high"]}, mean=["15.50", "15.50"]).verdict == "fail"
    other = check(**{column: ["low", "mid"]}, mean=["9.50", "15.50"])
    assert other.verdict == "inconclusive"
    assert "'mid'" in other.unread[0]


def test_populations_may_be_named_by_codes_or_by_several_columns():
    means = ["9.50", "19.50"]
    assert check(both(("1", "2")), sex=[1, 2], mean=means).verdict == "pass"
    two = both(("low/f", "high/m"))
    assert check(two, sex=["f", "m"], edu=["low", "high"], mean=means).verdict == "pass"


@pytest.mark.parametrize(("time", "error"), [("discrete", 2e-3), ("continuous", 1e-5)])
def test_the_advice_for_frailty_in_an_open_age_works(run, command, time, error):
    Path("o.toml").write_text(OPEN)
    line = f"summary o.toml --time {time} --frailty 0.2"
    assert "--frailty-until 120" in command(line)[2]
    expected = integrate.quad(lambda t: (1 + 0.2 * 0.1 * t) ** -5, 0, 121)[0]
    assert run(f"{line} --frailty-until 120")["mean"].item() == pytest.approx(expected, rel=error)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_values_by_age_suit_an_open_age_that_is_written_out(time):
    rates = np.full((3, 1, 2), [0, 0.1])
    model = mcwr.from_rates(rates, ages=[50, 51, 52], states="H", last_age="open", time=time)
    frail = mcwr.frailty(model, "D", variance=0.2, until=120)
    measures = {"twice": mcwr.rewards.value([2, 2, 2]), "once": mcwr.rewards.occupancy()}
    twice, once = analytic.summary(frail, measures).mean
    assert twice == pytest.approx(2 * once)


def test_a_file_of_shares_must_cover_the_starting_age(run, command):
    Path("c.csv").write_text("edu,age,n\nlow,50,4\nhigh,50,6\nlow,51,4\nhigh,51,6\n")
    status, _, notes = command("summary t.csv --mix edu --shares c.csv --start-age 52")
    assert status != 0
    assert "no value for age 52" in notes


@pytest.mark.parametrize("source", ["t.csv --mix edu --shares c.csv", "s.toml"])
def test_a_group_of_the_shares_that_has_no_model_is_named(run, command, source):
    Path("c.csv").write_text("edu,n\nlow,4\nhigh,6\nmid,10\ntotal,20\n")
    Path("s.toml").write_text(
        'format = 1\nmix = "edu"\nmodel.file = "t.csv"\nshares = { file = "c.csv", column = "n" }\n'
    )
    assert "also has the edu 'mid', for which" in command(f"summary {source}")[2]


def test_shares_by_sex_ask_for_a_choice_that_works(run, command):
    Path("c.csv").write_text("edu,sex,n\nlow,f,4\nhigh,f,6\nlow,m,1\nhigh,m,1\n")
    line = "summary t.csv --mix edu --shares c.csv"
    assert "--where sex=f" in command(line)[2]
    assert run(f"{line} --where sex=f")["mean"].item() == pytest.approx(15.5)


def test_typed_shares_replace_those_of_a_study(run):
    Path("s.toml").write_text(
        'format = 1\nmix = "edu"\nmodel.file = "t.csv"\nshares = { low = 0.5, high = 0.5 }\n'
    )
    assert run("summary s.toml --shares low=0.4,high=0.6")["mean"].item() == pytest.approx(15.5)
