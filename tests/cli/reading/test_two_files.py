"""Counts, scales and a second file: each error's advice is followed to a value found by hand."""

import io
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

# Those alive at 60 live 0.9, 0.6 and 0.2 years at the three ages; men live 0.75, 0.375 and 0.125.
LIFE = "age,qx\n60,0.2\n61,0.5\n62,1\n"
pytestmark = pytest.mark.filterwarnings("ignore:40% of the cohort reach")
YEARS, MEN = np.array([0.9, 0.6, 0.2]), np.array([0.75, 0.375, 0.125])
ILL = np.array([0.1, 0.3, 0.5])
BY_SEX = "sex,age,qx\n" + "".join(
    f"{sex},{60 + k},{q}\n"
    for sex, risks in (("female", (0.2, 0.5, 1)), ("male", (0.5, 0.5, 1)))
    for k, q in enumerate(risks)
)
SUMMARY = "summary life.csv --prevalence p.csv"
LONG = "age,state,n\n60,H,45\n60,U,5\n61,H,14\n61,U,6\n62,H,5\n62,U,5\n"
PEOPLE = np.array([50, 20, 10])
ERROR = np.sqrt(YEARS**2 @ (ILL * (1 - ILL) / PEOPLE))


@pytest.fixture
def run(command):
    """Runs a line beside the life tables and `p.csv`, and gives its table or None, and notes."""

    def of(line, prevalence=None):
        Path("life.csv").write_text(LIFE)
        Path("sexes.csv").write_text(BY_SEX)
        if prevalence is not None:
            Path("p.csv").write_text(prevalence)
        status, out, notes = command([*shlex.split(line), "--format", "csv"])
        assert status in (0, 2), notes
        return None if status else pd.read_csv(io.StringIO(out)), notes

    return of


def unhealthy(table):
    return table.loc[table["measure"] == "unhealthy", "mean"].tolist()


def offers(notes):
    """The options that an error offers, as they would be pasted."""
    return re.findall(r"\((--[^()]*)\)", notes[notes.index("Error") :])


def labelled(column, female, male):
    rows = [(female, ILL), (male, ILL / 2)]
    return f"{column},age,limited\n" + "".join(
        f"{label},{60 + k},{p}\n" for label, shares in rows for k, p in enumerate(shares)
    )


@pytest.mark.parametrize(
    ("text", "choice", "blank"),
    [
        ("age,limited\n60,10\n61,30\n62,50\n", 0, ""),
        ("age,limited\n60,100\n61,300\n62,500\n", 0, ""),
        ("age,limited,low\n60,0.1,0\n61,0.3,0.2\n62,0.5,0.4\n", 0, "limited"),
        ("years,limited\n60,0.1\n61,0.3\n62,0.5\n", 0, "years"),
        ("area,age,limited\na,60,0.1\na,61,0.3\na,62,0.5\nb,60,0\nb,61,0\nb,62,0\n", 0, "area=a"),
        ("age,disabled,all asked\n60,5,50\n61,6,20\n62,5,10\n", 1, ""),
        (LONG.replace("H", "no").replace("U", "yes"), 0, ""),
        ("age,state,n\n60,H,9\n60,a,1\n61,H,7\n61,a,2\n61,b,1\n62,H,1\n62,b,1\n", 0, ""),
    ],
)
def test_an_error_about_the_prevalence_names_its_own_flag(run, text, choice, blank):
    table, notes = run(SUMMARY, text)
    assert table is None
    assert all(offer.startswith("--prevalence-option ") for offer in offers(notes))
    table, _ = run(f"{SUMMARY} {offers(notes)[choice].replace('...', blank)}")
    assert unhealthy(table) == pytest.approx([YEARS @ ILL])


def test_a_prevalence_that_ends_early_is_extended_on_request(run):
    notes = run(SUMMARY, "age,limited\n60,0.1\n61,0.3\n")[1]
    table = run(f"{SUMMARY} {offers(notes)[0]}")[0]
    assert unhealthy(table) == pytest.approx([YEARS @ [0.1, 0.3, 0.3]])


def test_each_file_has_its_own_scale_sheet_and_rows(run):
    Path("deaths.csv").write_text("year,age,qx\n2020,60,200\n2020,61,500\n2020,62,1000\n")
    frame = pd.DataFrame({"year": [2019] * 3, "age": [60, 61, 62], "ill": ILL * 100, "n": PEOPLE})
    with pd.ExcelWriter("p.xlsx") as book:
        frame.assign(ill=0).to_excel(book, sheet_name="old", index=False)
        frame.to_excel(book, sheet_name="new", index=False)
    table, _ = run(
        "sullivan deaths.csv --per 1000 --where year=2020 --prevalence p.xlsx:ill --sample-size n "
        "--prevalence-option per=100,sheet=new --prevalence-option where=year=2019"
    )
    assert table.loc[0, ["with_condition", "parameter_se"]].tolist() == pytest.approx(
        [YEARS @ ILL, ERROR]
    )


def test_a_file_of_sample_sizes_has_its_own_flag(run):
    Path("n.csv").write_text("age,asked,refused\n60,50,1\n61,20,2\n62,10,3\n")
    line = "sullivan life.csv --prevalence p.csv --sample-size n.csv"
    notes = run(line, "age,ill\n60,0.1\n61,0.3\n62,0.5\n")[1]
    assert offers(notes) == ["--sample-size-option column=..."]
    table = run(f"{line} --sample-size-option column=asked")[0]
    assert table["parameter_se"][0] == pytest.approx(ERROR)


@pytest.mark.parametrize(
    ("option", "message"),
    [("layout=wide", "takes where,"), ("per=0", "per"), ("join=sex", "should be like")],
)
def test_a_bad_option_of_the_prevalence_is_refused(run, option, message):
    table, notes = run(f"{SUMMARY} --prevalence-option {option}", LONG)
    assert table is None
    assert "--prevalence-option" in notes and message in notes


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG + "60,Total,50\n61,Total,20\n62,Total,10\n",
        LONG.replace("H", "not limited").replace("U", "limited").replace("state,n", "Status,Count"),
        "age,cases,total\n60,5,50\n61,6,20\n62,5,10\n",
        "age,n_healthy,n_unhealthy\n62,5,5\n60,45,5\n61,14,6\n",
    ],
)
def test_counts_give_the_prevalence_and_its_sample_size(run, text):
    table, _ = run("sullivan life.csv --prevalence p.csv", text)
    assert table.loc[0, ["with_condition", "parameter_se"]].tolist() == pytest.approx(
        [YEARS @ ILL, ERROR]
    )
    assert mcwr.read_prevalence("p.csv").values == pytest.approx(ILL)
    Path("s.toml").write_text(
        'format=1\nmodel={file="life.csv"}\nobserved_prevalence={file="p.csv"}'
    )
    assert mcwr.read_study("s.toml").sample_size.values.tolist() == PEOPLE.tolist()


def test_a_sample_size_that_is_given_comes_before_the_counts(run):
    table = run("sullivan life.csv --prevalence p.csv --sample-size 100", LONG)[0]
    assert table["parameter_se"][0] == pytest.approx(np.sqrt(YEARS**2 @ (ILL * (1 - ILL)) / 100))


def test_weighted_counts_are_no_sample_size(run):
    text = "age,cases,total\n60,0.55,5.5\n61,6,20\n62,5,10\n"
    table = run("sullivan life.csv --prevalence p.csv", text)[0]
    assert table["with_condition"][0] == pytest.approx(YEARS @ ILL)
    assert "parameter_se" not in table


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,cases,total\n60,51,50\n61,6,20\n", {}, "above its total"),
        ("age,cases,total\n60,-1,50\n61,6,20\n", {}, "negative"),
        ("age,cases,total\n60,0,0\n61,6,20\n", {}, "nobody in it"),
        (LONG, {"where": {"state": "U"}}, "Keep all states"),
        (LONG, {"column": "X"}, "Choose from 'H', 'U'"),
        (LONG + "60,U,7\n", {}, "repeats"),
    ],
)
def test_counts_that_give_no_share_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        mcwr.read_prevalence(pd.read_csv(io.StringIO(text)), **options)


BOTH = [YEARS @ ILL, MEN @ ILL / 2]
BY = "summary sexes.csv --by sex --prevalence p.csv"


@pytest.mark.parametrize(
    "labels", [("sex", "F", "M"), ("Gender", "Women", "Men"), ("sexo", "Mujeres", "Hombres")]
)
def test_the_sexes_are_joined_under_other_labels(run, labels):
    table, notes = run(BY, labelled(*labels))
    assert unhealthy(table) == pytest.approx(BOTH)
    assert f"{labels[2]} for sex=male" in notes
    assert unhealthy(run(BY.replace("--by sex", "--where sex=male"))[0]) == pytest.approx(BOTH[1:])


@pytest.mark.parametrize("labels", [("sex", "2", "1"), ("sex", "M", "H"), ("g", "b", "a")])
def test_labels_that_prove_nothing_are_joined_by_the_mapping_that_the_error_names(run, labels):
    column, female, male = labels
    table, notes = run(BY, labelled(*labels))
    assert table is None
    offer = f"--prevalence-option join={column}=female:"
    assert offer + "LABEL" in notes
    assert "and not for sex=male" in run(f"{BY} {offer}{female}")[1]
    table, notes = run(f"{BY} {offer}{female},male:{male}")
    assert unhealthy(table) == pytest.approx(BOTH)
    assert "same rows" not in notes and "takes the rows" not in notes

    study = 'format=1\nby="sex"\nmodel={file="sexes.csv"}\n[measures.unhealthy]\n'
    study += 'kind="prevalence"\nshares={file="p.csv",column="limited"%s}'
    Path("s.toml").write_text(study % "")
    notes = run("summary s.toml")[1]
    offer = re.search(r"as in (where = .*})", notes)[1]
    assert "(--where" not in notes
    Path("s.toml").write_text(study % ("," + offer.replace('"LABEL"', f'"{female}",male="{male}"')))
    assert unhealthy(run("summary s.toml")[0]) == pytest.approx(BOTH)


def test_one_sex_s_prevalence_for_both_warns(run):
    table, notes = run(f"{BY} --prevalence-option where=sex=F", labelled("sex", "F", "M"))
    assert unhealthy(table) == pytest.approx([YEARS @ ILL, MEN @ ILL])
    assert "sex=male takes the rows of p.csv with sex=F" in notes
    assert "sex=female takes" not in notes


LATE = "age,limited\n61,0.3\n62,0.5\n"
FROM_61 = 0.75 * 0.3 + 0.25 * 0.5


def test_a_prevalence_need_only_cover_the_ages_from_the_start(run):
    assert offers(run(SUMMARY, LATE)[1]) == ["--start-age 61"]
    assert unhealthy(run(f"{SUMMARY} --start-age 61")[0]) == pytest.approx([FROM_61])
    late = "life.csv --prevalence p.csv --start-age 61"
    table, notes = run(f"sullivan {late}")
    assert table["with_condition"].tolist() == pytest.approx([FROM_61, 0.25])
    assert "not used" not in notes
    assert unhealthy(run(f"moments {late}")[0])[0] == pytest.approx(FROM_61)

    life, ill = mcwr.read_life_table("life.csv"), rewards.prevalence(mcwr.read_prevalence("p.csv"))
    assert analytic.summary(life, ill, start_age=61).mean.tolist() == pytest.approx([FROM_61])
    with pytest.raises(InputError, match="start_age=61"):
        analytic.summary(life, ill, start={(60, "alive"): 0.5, (61, "alive"): 0.5})
    Path("s.toml").write_text(
        'format=1\nstart_age=61\nmodel={file="life.csv"}\n'
        'measures.unhealthy={kind="prevalence",shares={file="p.csv"}}'
    )
    assert unhealthy(run("moments s.toml")[0])[0] == pytest.approx(FROM_61)


@pytest.mark.parametrize(
    "line", ["joint", "validate -n 500 --seed 1", "uncertainty --sample-size 50 --seed 1"]
)
def test_a_late_prevalence_gives_what_the_table_from_that_age_gives(run, line):
    Path("short.csv").write_text("age,qx\n61,0.5\n62,1\n")
    late = run(f"{line} life.csv --prevalence p.csv --start-age 61", LATE)[0]
    pd.testing.assert_frame_equal(late, run(f"{line} short.csv --prevalence p.csv")[0])


AGES = np.arange(40, 90, 5)
RATES = 0.0012 * np.exp(0.1 * (AGES - 40))


def expectancy(rates=RATES):
    """With deaths in the middle of each closed interval, and a constant rate from 85 on."""
    dying = 5 * rates[:-1] / (1 + 2.5 * rates[:-1])
    alive = np.append(1, np.cumprod(1 - dying))
    return alive[:-1] @ (5 - 2.5 * dying) + alive[-1] / rates[-1]


def life_expectancy(frame, **options):
    model = mcwr.read_life_table(frame, last_age="open", **options)
    return analytic.summary(model, rewards.occupancy()).mean.iloc[0]


@pytest.mark.parametrize(
    ("deaths", "exposure", "columns"),
    [
        ("Deaths", "Exposures", None),
        ("Dx", "Ex", None),
        ("number of deaths", "mid-year population", None),
        ("a", "b", {"deaths": "a", "exposure": "b"}),
    ],
)
def test_deaths_over_exposures_are_death_rates(deaths, exposure, columns):
    people = np.linspace(9000, 2000, len(AGES))
    frame = pd.DataFrame({"age": AGES, deaths: RATES * people, exposure: people})
    assert life_expectancy(frame, columns=columns) == pytest.approx(expectancy())
    frame.loc[3, exposure] = 0
    with pytest.raises(InputError, match=r"row 4.*\n.*Correct it"):
        life_expectancy(frame, columns=columns)


def test_a_table_s_own_rates_come_before_its_counts_unless_they_are_named():
    frame = pd.DataFrame({"age": AGES, "mx": RATES, "deaths": RATES * 2000, "exposure": 1000})
    assert life_expectancy(frame) == pytest.approx(expectancy())
    named = life_expectancy(frame, columns={"deaths": "deaths"})
    assert named == pytest.approx(expectancy(2 * RATES))


@pytest.mark.parametrize("per", [1000, 10_000, 100_000])
def test_the_error_names_the_scale_of_the_rates(run, per):
    pd.DataFrame({"age": AGES, "mx": RATES * per}).to_csv("rates.csv", index=False)
    line = "summary rates.csv --last-age open"
    table = run(f"{line} {offers(run(line)[1])[0]}")[0]
    assert table["mean"][0] == pytest.approx(expectancy())


@pytest.mark.parametrize(("right", "given"), [(100_000, 1000), (1, 1000), (1000, 100_000)])
def test_an_implausible_life_expectancy_warns_of_the_scale(right, given):
    frame = pd.DataFrame({"age": AGES, "mx": RATES * right})
    with pytest.warns(ModelWarning, match=rf"life expectancy.*\(--per {right}\)"):
        life_expectancy(frame, per=given)
    with warnings.catch_warnings(action="error"):
        assert life_expectancy(frame, per=right) == pytest.approx(expectancy())
        assert life_expectancy(frame.assign(mx=RATES * 250), per=250) == pytest.approx(expectancy())


def test_rates_of_transitions_warn_of_their_scale_too():
    frame = pd.DataFrame({"age": AGES, "H->U": 0.01, "H->D": RATES, "U->D": 2 * RATES})
    with pytest.warns(ModelWarning, match=r"life expectancy.*\(--per 1\)"):
        mcwr.read_transitions(frame, rates=True, per=1000, last_age="open")


@pytest.mark.parametrize("ages", [np.arange(10), np.arange(0, 1000, 100)])
def test_short_lives_at_ages_that_are_not_people_s_do_not_warn(ages):
    frame = pd.DataFrame({"age": ages, "qx": [0.9] * 9 + [1]})
    with warnings.catch_warnings(action="error"):
        mcwr.read_life_table(frame, last_age="close")


def test_a_late_prevalence_serves_every_function_in_python(tmp_path):
    table = mcwr.from_life_table([60, 61, 62], qx=[0.2, 0.5, 1], last_age="close")
    late = mcwr.ByAge([61, 62], ILL[1:])
    ill, expected = {"ill": rewards.prevalence(late)}, YEARS[1:] @ ILL[1:] / 0.8
    assert analytic.moments(table, ill).mean.iloc[0, 0] == pytest.approx(expected)
    sullivan = analytic.sullivan(table, late).to_frame().iloc[0]
    assert (sullivan["age"], sullivan["with_condition"]) == (61, pytest.approx(expected))
    doubt = analytic.uncertainty(table, ill, start_age=61, sample_size=50, pooled=False, seed=1)
    assert doubt.to_frame()["estimate"].iloc[0] == pytest.approx(expected)
    methods = mcwr.compare.methods(table, prevalence=late, start_age=61, n=1000, seed=1).to_frame()
    assert methods.query("measure == 'unhealthy'")["mean"].iloc[0] == pytest.approx(expected)


def test_a_prevalence_with_the_sexes_side_by_side_joins_by_sex(run):
    blocks = "Men,,Women,\nage,prev,age,prev\n60,0.2,60,0.1\n61,0.2,61,0.3\n62,0.2,62,0.5\n"
    table, _ = run("summary sexes.csv --by sex --prevalence p.csv", blocks)
    assert unhealthy(table) == pytest.approx([YEARS @ ILL, 0.2 * MEN.sum()])


def test_a_code_chooses_the_rows_of_two_labelled_files(run):
    labels = {"sex": {1: "male", 2: "female"}}
    for name, column, men, women in (
        ("life", "qx", [0.5, 0.5, 1], [0.2, 0.5, 1]),
        ("ill", "prev", [0.2] * 3, ILL),
    ):
        rows = {"sex": [1] * 3 + [2] * 3, "age": [60, 61, 62] * 2, column: [*men, *women]}
        pd.DataFrame(rows).to_stata(f"{name}.dta", write_index=False, value_labels=labels)
    table, _ = run("summary life.dta --where sex=2 --prevalence ill.dta")
    assert unhealthy(table) == pytest.approx([YEARS @ ILL])


def test_a_spanish_m_is_not_taken_for_men(run):
    Path("es.csv").write_text(BY_SEX.replace("sex", "sexo").replace("female", "M"))
    shares = "".join(f"{sex},{age},0.1\n" for sex in ("male", "female") for age in (60, 61, 62))
    table, notes = run("summary es.csv --where sexo=M --prevalence p.csv", "sex,age,p\n" + shares)
    assert table is None and "join=" in notes
