"""Life tables, prevalences, surveys and lives."""

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

# An abridged table worked out from its risks and the time lived by those who die.
WIDTH, QX, AX = np.array([1, 4, 5]), np.array([0.1, 0.2, 0.5]), np.array([0.2, 1.5, 2.0])
LX = 1000 * np.cumprod([1, *(1 - QX)])
YEARS = np.append(WIDTH * LX[1:] + AX * QX * LX[:-1], 8 * LX[-1])
TABLE = pd.DataFrame(
    {
        "age": ["0", "1-4", "5-9", "10+"],
        "qx": [*QX, 1],
        "mx": np.append(QX, 1) * LX / YEARS,
        "ax": [*AX, 8],
        "lx": LX,
        "Lx": YEARS,
        "ex": YEARS[::-1].cumsum()[::-1] / LX,
    }
)


def expectancies(model, reward=None):
    return analytic.moments(model, reward or rewards.occupancy()).to_frame()["mean"].to_numpy()


@pytest.mark.parametrize("given", ["qx ax", "mx ax", "lx Lx", "lx ax", "qx mx", "lx mx", "ex"])
def test_any_sufficient_columns_give_the_life_expectancies(given):
    # Thirds have no last decimal, so the columns are not taken for rounded ones.
    table = TABLE.assign(lx=LX / 3, Lx=YEARS / 3, qx=TABLE.qx * (1 - 1e-13 / 3))
    model = mcwr.read_life_table(table[["age", *given.split()]])
    assert expectancies(model) == pytest.approx(TABLE.ex, abs=1e-8)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.rename(columns=str.upper),
        TABLE.rename(columns=str.lower)[::-1],
        TABLE.rename(columns={"qx": "nqx", "lx": "l(x)", "Lx": "nLx"}),
        TABLE.assign(qx=TABLE.qx * 1000, mx=TABLE.mx * 1000),
        TABLE[["age", "ax"]].assign(**{"qx per 1000": TABLE.qx * 1000}),
        TABLE[["age", "qx", "mx"]].assign(ax=[*(AX / WIDTH), 0.5]),
        TABLE.assign(ax=[30, 29, 25, 20]),
        TABLE.melt("age", var_name="indicator"),
    ],
    ids=["upper", "lower", "symbols", "thousand", "header", "fraction", "annuity", "stacked"],
)
def test_a_published_form_gives_the_life_expectancies(table):
    assert expectancies(mcwr.read_life_table(table)) == pytest.approx(TABLE.ex, abs=1e-8)


def test_rates_on_an_unstated_scale_ask_for_it():
    table = TABLE[["age", "mx", "ax"]].assign(mx=TABLE.mx * 1000)
    with pytest.raises(InputError, match="--per 1000"):
        mcwr.read_life_table(table)
    assert expectancies(mcwr.read_life_table(table, per=1000)) == pytest.approx(TABLE.ex)


def test_columns_that_contradict_each_other_are_noticed():
    with pytest.raises(InputError, match="row 2, column 'qx'"):
        mcwr.read_life_table(TABLE.assign(lx=[1000, 900, 500, 250]))
    with pytest.warns(ModelWarning, match="other columns give"):
        mcwr.read_life_table(TABLE.assign(ex=TABLE.ex + np.array([1, 0, 0, 0])))


def test_prevalence_in_other_groups_gives_sullivans_mean():
    shares = mcwr.read_prevalence(pd.DataFrame({"age": ["0-4", "5+"], "disabled (%)": [10, 40]}))
    disabled = expectancies(mcwr.read_life_table(TABLE), rewards.prevalence(shares))
    assert disabled[0] == pytest.approx(YEARS @ [0.1, 0.1, 0.4, 0.4] / 1000)


def test_unmarked_percentages_and_gaps_in_prevalence_are_refused():
    with pytest.raises(InputError, match="--per 100"):
        mcwr.read_prevalence(pd.DataFrame({"age": [50, 55], "prevalence": [0.5, 12]}))
    with pytest.raises(InputError, match="followed by 65"):
        mcwr.read_prevalence(pd.DataFrame({"age": [50, 55, 65, 70], "prevalence": 0.5}))


RECORDS = pd.DataFrame(
    {
        "age": [45, 50, 59, 60, 88],
        "grip": [9, 10, 20, 4, 4],
        "ill": ["no", "yes", "No", "yes", "yes"],
    }
).assign(weight=[9, 1, 3, 2, 2])


def test_survey_records_give_weighted_prevalences_and_sizes():
    survey = mcwr.read_survey(RECORDS, "ill", groups=[50, 60])
    assert survey.prevalence().values.tolist() == [0.25, 1]
    assert survey.prevalence("no").values.tolist() == [0.75, 0]
    assert survey.size().values.tolist() == [1.6, 2]


@pytest.mark.parametrize("form", ["moments", "sample"])
def test_survey_records_give_the_moments_of_a_two_point_distribution(form):
    law = getattr(mcwr.read_survey(RECORDS, "grip", groups=[50, 60]), form)()
    year = mcwr.Model([[0, 1]], ages=[50], states="H", last_age="close")
    row = analytic.moments(year, rewards.value(law, timing="start")).to_frame().iloc[0]
    expected = [17.5, 100 * 3 / 16, -0.5 / np.sqrt(3 / 16)]
    assert [row["mean"], row["variance"], row["skewness"]] == pytest.approx(expected)


def test_incomplete_records_and_empty_groups_are_reported():
    with pytest.warns(ModelWarning, match="1 record"):
        survey = mcwr.read_survey(RECORDS.replace({20: np.nan}), "grip", groups=[50, 60])
    assert survey.mean().values.tolist() == [10, 4]
    with pytest.raises(InputError, match="nobody in the age group from 46"):
        mcwr.read_survey(RECORDS, "grip")


def lives(tmp_path, text, **options):
    (tmp_path / "lives.csv").write_text(text)
    return mcwr.read_lives(tmp_path / "lives.csv", **options)


def test_lives_keep_their_line_numbers_and_missing_cells(tmp_path):
    text = "Run 3\n\nid; start ;hle\np1;H;NA\np2;;1,5\n\np3;U;2\np4;U;\n"
    found = lives(tmp_path, text, columns={"healthy": "HLE"})
    expected = pd.DataFrame(
        {"id": ["p1", "p2", "p3", "p4"], "start": ["H", np.nan, "U", "U"]},
        index=pd.Index([4, 5, 7, 8], name="line"),
    ).assign(healthy=[np.nan, 1.5, 2, np.nan])
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("id,50,51\n1,H,U\n2,H,D\n", ["id", "50", "51"], 2),
        ("id,50,51\n1,1,2\n2,1,3\n", ["id", "50", "51"], 2),
        ("50,51,52\nH,H,U\nH,D,D\n", ["50", "51", "52"], 2),
        ("50,51,52\n1,1,2\n1,3,3\n", ["50", "51", "52"], 2),
        ("id,50,51\na,H,U\nb,H,\n", ["id", "50", "51"], 2),
        ("s50,s51,s52\nH,U,D\nH,D\nD\n", ["s50", "s51", "s52"], 3),
        ("healthy\n1,5\n2,25\n", ["healthy"], 2),
        ("healthy years\n1.5\nNA\n2\n", ["healthy years"], 3),
        ("healthy,unhealthy\n1,2\n3,\n", ["healthy", "unhealthy"], 2),
        ("healthy,unhealthy\n,2\n3,4\n", ["healthy", "unhealthy"], 2),
    ],
)
def test_no_life_is_lost_to_the_search_for_titles_and_notes(text, columns, rows, tmp_path):
    found = lives(tmp_path, text)
    assert (list(found.columns), len(found)) == (columns, rows)


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_a_long_file_of_lives_keeps_every_digit(sep, decimal, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(1).gamma(2, 9, (20_000, 2)), columns=["h", "u"])
    frame.iloc[7, 1] = np.nan
    found = lives(tmp_path, frame.to_csv(sep=sep, decimal=decimal, index=False))
    np.testing.assert_array_equal(found.to_numpy(), frame.to_numpy())
