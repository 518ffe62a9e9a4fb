"""Totals, non-response, units and misleading headers, against values found by hand."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import ModelWarning
from mcwr.inputs.formats.values import means_healthy

pytestmark = pytest.mark.filterwarnings("ignore:40% of the cohort reach")
# Those alive at 60 live 0.9, 0.6 and 0.2 years at the three ages.
YEARS, ILL = np.array([0.9, 0.6, 0.2]), np.array([0.178, 0.242, 0.318])
WELL, SOME, SEVERE = np.array([[822, 758, 682], [107, 145, 191], [71, 97, 127]])
LIMITED, ALL = SOME + SEVERE, WELL + SOME + SEVERE
AGES = np.arange(60, 91)
RATES = 0.008 * np.exp(0.1 * (AGES - 60))


@pytest.fixture
def run(command):
    """Runs a line beside a life table and `p.csv`, and gives its table or None, and its notes."""

    def of(line, text):
        Path("life.csv").write_text("age,qx\n60,0.2\n61,0.5\n62,1\n")
        Path("p.csv").write_text(text)
        status, out, notes = command([*shlex.split(line), "--format", "csv"])
        assert status in (0, 2), notes
        return None if status else pd.read_csv(io.StringIO(out)), notes

    return of


@pytest.fixture
def years(run):
    """The years with the condition, or None, and the notes."""

    def of(text, choice=""):
        table, notes = run(f"sullivan life.csv --prevalence {shlex.quote('p.csv' + choice)}", text)
        return None if table is None else table["with_condition"][0], notes

    return of


def counts(states):
    rows = (f"{60 + k},{state},{n}\n" for state, ns in states.items() for k, n in enumerate(ns))
    return "age,status,n\n" + "".join(rows)


def column(header, values):
    return f"age,{header}\n" + "".join(f"{60 + k},{x}\n" for k, x in enumerate(values))


@pytest.mark.parametrize("total", ["All persons", "Insgesamt", "Yhteensä"])
@pytest.mark.parametrize("rounding", [0, [1, -1, 0]])
def test_a_total_is_left_out_whatever_it_is_called(years, total, rounding):
    found, notes = years(counts({total: ALL + rounding, "healthy": WELL, "limited": LIMITED}))
    assert found == pytest.approx(YEARS @ ILL)
    assert re.search(f"Warning: .*'{total}' .* not counted again", notes)


@pytest.mark.parametrize("choice", [":some+severe", ":gali", ":gali+severe"])
def test_a_subtotal_counts_once_and_may_be_the_cases(years, choice):
    text = counts({"none": WELL, "some": SOME, "severe": SEVERE, "gali": LIMITED, "N": ALL})
    assert years(text, choice)[0] == pytest.approx(YEARS @ ILL)
    assert "column=some+severe)" in years(text)[1]


def test_small_counts_that_add_up_by_chance_are_kept(years):
    found, notes = years(counts({"H": [2, 3, 2], "a": [1, 1, 1], "b": [1, 2, 1]}), ":a+b")
    assert found == pytest.approx(YEARS.sum() / 2)
    assert "by chance" in notes


def test_a_total_that_holds_other_people_is_pointed_out(years):
    text = counts({"some": SOME, "severe": SEVERE, "Total": ALL})
    assert "do not add up to it" in years(text, ":severe")[1]
    assert years(text, ":some+severe")[0] is None


@pytest.mark.parametrize("label", ["Don't know", "Refused", "NA", "9. Not stated", "DK/refusal"])
def test_non_response_is_neither_healthy_nor_a_case(years, label):
    states = {"healthy": WELL, "some": SOME, "severe": SEVERE, label: [200, 31, 50]}
    assert "column=some+severe)" in years(counts(states))[1]
    found, notes = years(counts(states), ":some+severe")
    assert found == pytest.approx(YEARS @ ILL)
    assert "non-response" in notes and "count as healthy" not in notes


def test_several_healthy_states_are_listed(years):
    found, notes = years(counts({"none": WELL, "some": SOME, "severe": SEVERE}), ":severe")
    assert found == pytest.approx(YEARS @ SEVERE / 1000)
    assert "'none', 'some' all count as healthy" in notes


def test_pooling_a_prevalence_that_varies_warns(run):
    line = "sullivan life.csv --prevalence p.csv --sample-size 400 --pooled"
    table, notes = run(line, column("prev", ILL))
    assert table["parameter_se"][0] == pytest.approx(np.sqrt(YEARS**2 @ (ILL * (1 - ILL)) / 400))
    assert re.search("Warning: pooled.* 3 samples", notes)
    assert "joins only" not in run(line, column("prev", [0.2] * 3))[1]


def test_negations_and_the_abbreviation_of_number_are_told_apart():
    ill = ["without good health", "no. disabled (%)", "no_disabled", "not disability-free"]
    ill += ["not in very good health", "no longer healthy", "not free of disability"]
    well = ["No. healthy", "no.disability", "no. without disability", "not limited", "no illness"]
    assert [name for name in ill + well if means_healthy(name)] == well


@pytest.mark.parametrize("shares", [ILL, ILL / 5])
def test_a_rising_share_is_not_inverted_on_its_header(years, shares):
    found, notes = years(column("healthy", shares))
    assert found is None and "rename it 'unhealthy'" in notes
    assert years(column("unhealthy", shares))[0] == pytest.approx(YEARS @ shares)


@pytest.mark.parametrize("head", [",Men,Women\nage,%,%", ",Men,Men\nage,%,%", "age,%,%"])
def test_repeated_names_are_offered_in_a_form_that_works(years, head):
    text = head + "\n60,10,17.8\n61,20,24.2\n62,30,31.8\n"
    offered = re.search(r"Choose from '(.*?)', '(.*?)'", years(text)[1])
    assert years(text, f":{offered[1]}")[0] == pytest.approx(YEARS @ [0.1, 0.2, 0.3])
    assert years(text, f":{offered[2]}")[0] == pytest.approx(YEARS @ ILL)


def test_a_repeated_name_takes_the_label_of_its_merged_cell(years):
    text = ",Men,,Women,\nage,%,se,%,se\n60,10,1,17.8,2\n61,20,2,24.2,3\n62,30,3,31.8,4\n"
    assert "'% / Women'" in years(text)[1]
    assert "'% / Women'" in years(text, ":%")[1]
    assert years(text, ":% / Women")[0] == pytest.approx(YEARS @ ILL)


def deaths(header, unit=1, people=1):
    rows = zip(AGES, RATES * 50_000 / unit, strict=True)
    labelled = (f"{age}{'+' * int(age == 90)},{d:.9f},{50_000 / people}\n" for age, d in rows)
    return f"age,{header}\n" + "".join(labelled)


@pytest.mark.parametrize(
    ("header", "unit", "people", "per"),
    [
        ("Deaths (thousands),Population", 1000, 1, None),
        ("Deaths (1000s),Population", 1000, 1, None),
        ("Deaths,Population (thousands)", 1, 1000, None),
        ("Deaths,Population (thousands)", 1, 1000, 1000),
        ("Deaths ('000),Population in millions", 1000, 1e6, None),
        ("Deaths (000s),Population x 1000", 1000, 1000, None),
    ],
)
def test_the_units_of_deaths_and_exposures_are_respected(tmp_path, header, unit, people, per):
    (tmp_path / "d.csv").write_text(deaths(header, unit, people))
    model = mcwr.read_life_table(tmp_path / "d.csv", time="continuous", per=per, last_age="open")
    assert model.rates[:, 0, 1] == pytest.approx(RATES)


def test_deaths_in_unmarked_thousands_get_the_right_advice(run):
    notes = run("summary p.csv", deaths("Deaths,Population", 1000))[1]
    assert "per=0.001 (--per 0.001)" in notes


def test_an_unknown_age_is_left_out(tmp_path):
    path = tmp_path / "d.csv"
    path.write_text(deaths("Deaths,Population") + "Unknown,3,0\n")
    model = mcwr.read_life_table(path, time="continuous", last_age="open")
    assert model.rates[:, 0, 1] == pytest.approx(RATES)
    assert any("unknown age in d.csv (3 of" in note for note in model.notes)
    path.write_text(column("prev", ILL) + "Not stated,0.5\n")
    with pytest.warns(ModelWarning, match="'Not stated' are left out"):
        assert mcwr.read_prevalence(path).values == pytest.approx(ILL)


@pytest.mark.parametrize("name", ["Vollendetes Alter", "Âge x", "agegr", "Alter in Jahren"])
def test_ordinary_headers_of_the_age_are_known(name):
    found = mcwr.read_prevalence(pd.DataFrame({name: [60, 61, 62], "prev": ILL}))
    assert found.ages.tolist() == [60, 61, 62]


def test_flags_in_a_survey_are_pointed_out(tmp_path):
    (tmp_path / "s.csv").write_text("age,cost\n61,100.5\n62,200.5 p\n63,300.5\n")
    with pytest.warns(ModelWarning, match="Flags .* 1 cell"):
        survey = mcwr.read_survey(tmp_path / "s.csv", "cost", groups=[60])
    assert survey.mean().values == pytest.approx([200.5])
