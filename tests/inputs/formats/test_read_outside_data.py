"""Tables as their publishers made them give the published figures."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import analytic, rewards
from mcwr.inputs.source import Options, load


def means(model, measures=None, **start):
    return analytic.summary(model, measures or rewards.by_state(model), **start).mean


def expectancies(model):
    return analytic.moments(model, rewards.occupancy()).to_frame()["mean"].to_numpy()


def study(tmp_path, text):
    (tmp_path / "s.toml").write_text("format = 1\n" + text)
    return mcwr.read_study(tmp_path / "s.toml")


def test_italy_matches_riffe_and_others(data):
    expected = pd.read_csv(data / "italy/expected_joint.csv").set_index(["timing", "measure"])
    studies = load(data / "italy/share_all.csv", Options(by=("measure",), healthy=("H",)))
    assert len(studies) == 3
    for each in studies:
        row = expected.loc["mid", each.population["measure"]]
        found = means(each.model, each.measures, start="stable")
        assert [found["healthy"], found["unhealthy"]] == pytest.approx([row.mean_h, row.mean_u])


def test_dtms_export_matches_dtms(data):
    found = means(mcwr.read_transitions(data / "dtms/work_men.csv"))
    expected = [13.307529, 3.074697, 13.537985]
    assert [found[s] for s in ("Working", "Non-working", "Retired")] == pytest.approx(expected)


def test_two_year_steps_with_numbered_states(data):
    where = {"time": 2006, "sex": "f", "edu": "all_edu"}
    found = means(mcwr.read_transitions(data / "transitions/TRv6.csv", where=where))
    assert [found["1"], found["2"]] == pytest.approx([26.823804, 5.799257])


def test_imach_parameters_match_imach(data):
    logits = mcwr.read_imach(data / "imach/rBEFgali.txt")
    found = [means(logits.model, start=start)[state] for start in "12" for state in "12"]
    assert found == pytest.approx([28.1178, 5.8298, 25.7613, 7.5274], abs=1e-4)
    assert logits.covariance[0, 2] == logits.covariance[2, 0] == -2.08349


def test_imach_probabilities_match_its_parameters(data):
    printed = mcwr.read_transitions(data / "imach/PROB_rBEFgali.txt", last_age="truncate")
    fitted = mcwr.read_imach(data / "imach/rBEFgali.txt", ages=(50, 90), last_age="truncate").model
    assert printed.ages.tolist() == fitted.ages.tolist()
    np.testing.assert_allclose(printed.P, fitted.P, rtol=6e-4)


def test_plant_stages_match_rage(data, tmp_path):
    offspring = f"file = '{data}/stages/matF.csv', where = {{ 'column 1' = 'seed' }}"
    found = study(
        tmp_path,
        f"""timing = "start"
        model = {{ file = '{data}/stages/matU.csv', orientation = "columns" }}
        measures.life = {{}}
        [measures.offspring]
        kind = "value"
        values.medium = {{ {offspring}, column = "medium" }}
        values.large = {{ {offspring}, column = "large" }}
        """,
    )
    frame = analytic.moments(found.model, found.measures).to_frame()
    expected = [1.250506, 2.509116, 3.103368, 4.061429, 2.142828, 1.852091]
    assert frame["mean"][:6].tolist() == pytest.approx(expected, abs=1e-6)


def test_cancer_rates_match_caswell_and_van_daalen(data, tmp_path):
    wu = mcwr.read_transitions(data / "crc/wu2006_rates.csv", last_age="open")
    assert wu.P[:2, 0, 0] == pytest.approx(np.exp(-5 * np.array([0.00836, 0.0099])))
    moves = pd.read_csv(data / "crc/wu2006_rates.csv").query("age.isna()")
    by_age = f"file = '{data}/crc/rates_by_age.csv'"
    found = study(
        tmp_path,
        f"""measures.long = {{}}
        [model]
        kind = "rates"
        ages = {{ first = 50, last = 99 }}
        states = {list(wu.states)}
        absorbing = ["death_crc", "other"]
        last_age = "drop"
        [model.rates]
        "normal -> small_adenoma" = {{ {by_age}, column = "normal_to_small_adenoma" }}
        "* -> other" = {{ {by_age}, column = "other_cause_hazard" }}
        """
        + "".join(f'"{i} -> {j}" = {rate}\n' for i, j, _, rate in moves.to_numpy()),
    )
    expected = pd.read_csv(data / "crc/expected_moments.csv").query("measure == 'long'")
    frame = analytic.moments(found.model, found.measures).to_frame()
    np.testing.assert_allclose(
        frame["mean"], expected.sort_values(["age", "stage"]).rho1, rtol=1e-9
    )


def test_sick_sicker_by_age_matches_the_tutorial(data, tmp_path):
    published = json.loads((data / "sick-sicker/sick_sicker_age.json").read_text())["published"]
    weights = np.array([1, *[2, 4] * 37, 1]) / 3
    found = study(
        tmp_path,
        f"""timing = "start"
        [values]
        mx = {{ file = '{data}/sick-sicker/LifeTable_USA_Mx_2015.csv', column = "Total" }}
        H = {{ risk = "mx" }}
        S1 = {{ risk = {{ product = [3, "mx"] }} }}
        w = {weights.tolist()}
        arrival = {[*(weights[1:] / 1.03).tolist(), 0]}
        [model]
        kind = "probabilities"
        ages = {{ first = 25, last = 100 }}
        states = ["H", "S1", "S2"]
        last_age = "truncate"
        P."H -> D" = "H"
        P."S1 -> D" = "S1"
        P."S2 -> D" = {{ risk = {{ product = [10, "mx"] }} }}
        P."H -> S1" = {{ product = [{{ one_minus = "H" }}, {{ risk = 0.15 }}] }}
        P."S1 -> H" = {{ product = [{{ one_minus = "S1" }}, {{ risk = 0.5 }}] }}
        P."S1 -> S2" = {{ product = [{{ one_minus = "S1" }}, {{ risk = 0.105 }}] }}
        [parts.living]
        kind = "value"
        values = {{ H = "w", S1.product = [0.75, "w"], S2.product = [0.5, "w"] }}
        [parts.onset]
        kind = "transition_value"
        values."H -> S1" = "arrival"
        [measures]
        qaly = {{ kind = "sum", of = {{ living = 1, onset = -0.01 }}, discount = 0.03 }}
        """,
    )
    qaly = means(found.model, found.measures)["qaly"]
    assert qaly == pytest.approx(published["SoC"]["qaly"], abs=5e-4)


def test_us_death_rates_load_once_their_column_is_named(data):
    path = data / "sick-sicker/LifeTable_USA_Mx_2015.csv"
    rates = pd.read_csv(path).Total.to_numpy()[:-1]
    model = mcwr.read_life_table(path, columns={"mx": "Total"})
    assert model.P[:-1, 0, 1] == pytest.approx(rates / (1 + rates / 2))


# Half a unit of ex's last decimal, and what the rounding of qx and ax adds to it.
TWO_DECIMALS = 0.007


@pytest.mark.filterwarnings("ignore:.*has no numbers")
@pytest.mark.parametrize(
    ("name", "column", "reading"),
    [
        ("fltper_1x1_BE.txt", "ex", {"skiprows": 2}),
        ("mltper_1x1_BE.txt", "ex", {"skiprows": 2}),
        ("fltper_5x1.txt", "ex", {"skiprows": 2}),
        ("Belgium_female_2018.txt", "ex", {}),
        ("PerLifeTables_F_Hist_TR2020.csv", "e(x)", {"skiprows": 4, "sep": ","}),
    ],
)
def test_each_year_of_hmd_and_ssa_gives_its_own_ex(name, column, reading, data):
    path = data / "life-tables" / name
    printed = pd.read_csv(path, **{"sep": r"\s+", "na_values": "."} | reading).dropna()
    found = [expectancies(each.model) for each in load(path, Options(by=("year",)))]
    assert np.concatenate(found) == pytest.approx(printed[column].to_numpy(), abs=TWO_DECIMALS)


def test_istat_gives_its_own_ex(data):
    path = data / "life-tables/Italia_2014_Femmine.csv"
    printed = pd.read_csv(path, sep=";", decimal=",", skiprows=1)
    found, ex = expectancies(mcwr.read_life_table(path)), printed.iloc[:, -1].to_numpy()
    assert found[1:] == pytest.approx(ex[1:], abs=6e-4)
    # ISTAT's e0 gives infants who die half a year, where its own L0 gives them 0.06.
    infant = 1 - 0.00268543 / 2 - printed.iloc[0, 4] / 100_000
    assert found[0] == pytest.approx(ex[0] - infant, abs=6e-4)


def test_who_gives_its_own_ex(data):
    path = data / "life-tables/life_table_sweden_2019.csv"
    printed = pd.read_csv(io.StringIO(path.read_text()), skiprows=1).tail(19)
    studies = load(path, Options(by=("sex",)))
    assert len(studies) == 3
    for each in studies:
        expected = printed[each.population["sex"]].to_numpy()
        assert expectancies(each.model) == pytest.approx(expected, abs=1e-6)


def test_gbd_reference_loads_as_values_and_as_a_life_table(data):
    path = data / "life-tables/gbd2019_reference_life_table.csv"
    printed = pd.read_csv(path).life_expectancy.to_numpy()
    assert mcwr.read_values(path).values == pytest.approx(printed)
    assert expectancies(mcwr.read_life_table(path)) == pytest.approx(printed)


@pytest.mark.parametrize(
    ("name", "sheet", "expected"),
    [
        ("ex_1.csv", None, (81.4152, 66.5732)),
        ("ex_4.csv", None, (81.3719, 66.5423)),
        ("sullivan_manual_jun2007.en.xls", "Ex 1", (81.4152, 66.5732)),
        ("sullivan_manual_jun2007.en.xls", "Ex 2 part 2", (81.4152, 66.5732)),
        ("sullivan_manual_jun2007.en.xls", "Ex 3", (81.3719, 66.5423)),
        ("sullivan_manual_jun2007.en.xls", "Ex 4", (81.3719, 66.5423)),
    ],
)
def test_the_sullivan_guide(name, sheet, expected, data):
    (each,) = load(data / "sullivan" / name, Options(sheet=sheet, prevalence="pix"))
    found = means(each.model, each.measures)
    assert (found["total"], found["healthy"]) == pytest.approx(expected, abs=5e-5)


def test_share_prevalence_and_grip_strength(data):
    path = data / "prevalence/prev_share_country_agecat.csv"
    shares = mcwr.read_prevalence(path, where={"country": "Belgium", "gender": "woman"})
    printed = pd.read_csv(path).query("country == 'Belgium' and gender == 'woman'")
    assert shares.values == pytest.approx(printed.unhealthy.to_numpy())
    assert (shares.ages.tolist(), shares.end) == (list(range(50, 81, 5)), np.inf)
    path = data / "prevalence/grip_strength_soep.csv"
    grip = mcwr.read_values(path, "Mean HGS", where={"gender": "female"})
    assert (grip.ages[:2].tolist(), grip.values[-1], grip.end) == ([17, 20], 21.4, 91)
