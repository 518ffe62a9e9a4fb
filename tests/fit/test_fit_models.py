"""Formulas, and the models that a fit gives."""

import re

import numpy as np
import pytest
from fitting.surveyed import in_time, probabilities, survey

import mcwr
from mcwr import analytic, fit, rewards

pytestmark = pytest.mark.filterwarnings("ignore:The data cover ages", "ignore:.*would outlive")
FORMULA = "I(age - 70) + x"
LIFE = {"life": rewards.occupancy()}


@pytest.fixture(scope="module")
def rows():
    rows = survey(2000)
    return rows.assign(sex=np.where(rows["x"], "male", "female"))


@pytest.fixture(scope="module")
def panel(rows):
    return mcwr.read_panel(rows, states=["H", "U"])


def test_a_model_of_logits_has_the_probabilities_of_its_coefficients(panel):
    found = fit.logits(panel, FORMULA, step=0.25)
    model = found.model({"x": 1}, ages=(70, 100))
    np.testing.assert_allclose(model.ages, np.arange(70, 100.1, 0.25))
    table = found.coefficients.to_numpy().reshape(4, 3)
    np.testing.assert_allclose(model.P, [probabilities(table, age, 1)[:2] for age in model.ages])


def test_a_model_of_rates_has_the_flow_of_its_coefficients(panel):
    found = fit.rates(panel, FORMULA)
    model = found.model({"x": 1}, ages=(70, 100))
    table = found.coefficients.to_numpy().reshape(4, 3)
    assert model.time == "continuous"
    expected = [in_time(table, 1, age, age + 1)[:2] for age in range(70, 100)]
    np.testing.assert_allclose(model.P[:30], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "where", "same"),
    [
        ("age + sex", {"sex": "male"}, "age + x"),
        ("~ age + C(x)", {"x": 1}, "age + x"),
        ("age + C(sex, contr.sum)", {"sex": "male"}, "age + x"),
        ("age + C(sex, contr.treatment('male'))", {"sex": "male"}, "age + x"),
        ("center(age) + scale(x)", {"x": "1"}, "age + x"),
        ("0 + sex + age", {"sex": "male"}, "age + x"),
        ("poly(age, 2) * sex", {"sex": "male"}, "(age + I(age^2)) * x"),
        ("bs(age, df=3) + x", {"x": 1}, "age + I(age**2) + I(age**3) + x"),
    ],
)
def test_other_ways_to_write_a_formula_give_the_same_model(rows, formula, where, same):
    yearly = survey(3000, gaps=(1, 1))
    yearly["sex"] = np.where(yearly["x"], "male", "female")
    panel = mcwr.read_panel(yearly, states=["H", "U"])
    one, other = fit.logits(panel, formula), fit.logits(panel, same)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-6)
    models = one.model(where, ages=(66, 86)), other.model({"x": 1}, ages=(66, 86))
    np.testing.assert_allclose(models[0].P, models[1].P, atol=1e-6)


@pytest.mark.parametrize("formula", ["bs(age, df=4)", "cr(age, df=3, constraints='center')"])
def test_a_spline_goes_on_in_a_straight_line_beyond_the_data(panel, formula):
    P = fit.logits(panel, formula).model(ages=(95, 110)).P
    np.testing.assert_allclose(np.diff(np.log(P[:, 0, 2] / P[:, 0, 0]), 2), 0, atol=1e-9)


def test_groups_of_age_give_each_its_own_death_rate(rows):
    lives = rows.assign(state=rows["state"].replace("U", "H"))
    found = fit.rates(mcwr.read_panel(lives), "C(age // 5)")
    first, last = (lives.groupby("id")["age"].agg(how) for how in ("min", "max"))
    deaths = lives.loc[lives["state"] == "dead", "age"]
    for low, high, age in (65, 70, 60), (70, 75, 74), (75, 80, 75), (85, 200, 100):
        exposure = (last.clip(low, high) - first.clip(low, high)).sum()
        rate = deaths.between(low, high).sum() / exposure
        model = found.model(ages=(age, age + 1), last_age="truncate")
        assert model.P[0, 0, 0] == pytest.approx(np.exp(-rate), abs=1e-6)


def test_covariates_are_chosen_or_said_to_be_at_their_mean(panel, rows):
    mean = rows.groupby("id")["x"].first().mean()
    found = fit.logits(panel, FORMULA)
    assert any(f"x at its mean, {mean:.4g}" in note for note in found.model().notes)
    np.testing.assert_allclose(found.model().P, found.model({"x": mean}).P)
    assert any("does not use the panel's 'sex'" in note for note in found.notes)
    with pytest.warns(mcwr.ModelWarning, match="x = 3 lies outside the data"):
        found.model({"x": 3})
    with pytest.raises(mcwr.InputError, match="'sex' is not a covariate of this fit"):
        found.model({"sex": "male"})
    with pytest.raises(mcwr.InputError, match=r"not a Fit. Give its .model\(\)"):
        analytic.summary(found)
    with pytest.raises(mcwr.InputError, match="Choose a level of sex from 'female', 'male'"):
        fit.logits(panel, "age + sex").model()


def test_the_starting_mix_is_that_of_the_interviews_at_the_age(panel, rows):
    seen = rows[(rows["age"].round() == 75) & (rows["x"] == 1) & (rows["state"] != "dead")]
    found = fit.logits(panel, FORMULA)
    shares = seen["state"].value_counts(normalize=True).to_dict()
    assert len(seen) >= 100
    assert found.start({"x": 1}, age=75) == pytest.approx(shares)
    # Its sampling error reaches the intervals: in no time at all, nothing else is uncertain.
    estimate = found.estimate({"x": 1}, ages=(75, 110))
    first = {"unhealthy at first": rewards.initial_value({"U": 1})}
    intervals = analytic.uncertainty(estimate, first, method="delta")
    assert "taken as known" not in repr(intervals)
    row = intervals.to_frame().iloc[0]
    assert row["estimate"] == pytest.approx(shares["U"])
    error = (shares["H"] * shares["U"] / len(seen)) ** 0.5
    assert row["parameter_se"] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("estimator", [fit.logits, fit.rates])
def test_a_model_says_how_much_of_life_lies_beyond_the_data(rows, estimator):
    young = mcwr.read_panel(rows[rows["age"] <= 78], states=["H", "U"])
    with pytest.warns(mcwr.ModelWarning, match="extrapolated") as caught:
        model = estimator(young).model(ages=(70, 119))
    said = float(re.search(r"at 70, about ([\d.]+)%", str(caught[0].message))[1])
    measures = LIFE | {"beyond": rewards.occupancy(ages=(78, 200))}
    life, beyond = analytic.summary(model, measures).to_frame()["mean"]
    assert said == pytest.approx(100 * beyond / life, abs=0.5)


def test_the_three_kinds_of_interval_agree(panel):
    """300 draws give a standard error to about 4%."""
    estimate = fit.logits(panel, FORMULA).estimate({"x": 0}, ages=(70, 110))
    errors = [
        analytic.uncertainty(estimate, LIFE, **options).to_frame()["parameter_se"][0]
        for options in (
            {"method": "delta"},
            {"method": "draws", "draws": 300, "seed": 1},
            {"method": "bootstrap", "draws": 300, "seed": 1},
        )
    ]
    np.testing.assert_allclose(errors[1:], errors[0], rtol=0.15)


def test_a_missing_covariate_is_carried_forward_or_its_interval_left_out(rows):
    later = rows["id"].duplicated()
    gappy = rows.assign(x=rows["x"].mask(later | (rows["id"] < 10)))
    found = fit.logits(mcwr.read_panel(gappy, states=["H", "U"]), FORMULA)
    same = fit.logits(mcwr.read_panel(rows[rows["id"] >= 10], states=["H", "U"]), FORMULA)
    np.testing.assert_allclose(found.coefficients, same.coefficients, atol=1e-7)
    lost = (later & (rows["id"] < 10)).sum()
    assert any(note.startswith(f"{lost} of the {later.sum():,} intervals") for note in found.notes)
    assert any("last known value is used" in note for note in found.notes)
