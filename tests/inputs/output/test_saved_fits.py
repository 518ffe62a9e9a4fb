"""A saved fit reads back as it was, or is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import small_panels

import mcwr
from mcwr import analytic, fit

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")
FROZEN = Path(__file__).parents[1] / "frozen" / "fit-1.json"
PEOPLE = {"region": "west", "school": 2, "body mass": 31.5}


@pytest.fixture(scope="module")
def panel():
    return mcwr.read_panel(small_panels.ageing())


@pytest.mark.parametrize(
    ("estimator", "formula"),
    [
        (fit.logits, "bs(age, df=4) + region"),
        (fit.logits, "cr(age, df=3, constraints='center') + C(school, contr.sum())"),
        (fit.logits, "poly(age, 2) + scale(`body mass`) + C(region, contr.treatment('south'))"),
        (fit.logits, "C(age // 20) + C(`body mass` > 25) + center(age):region"),
        (fit.rates, {"U->H": "1", "others": "standardize(age) + log(`body mass`)"}),
    ],
)
def test_a_fit_reads_back_with_the_same_numbers(panel, estimator, formula, tmp_path):
    fitted = estimator(panel, formula)
    mcwr.write_fit(fitted, tmp_path / "a.json")
    back = mcwr.read_fit(tmp_path / "a.json")
    at = {name: value for name, value in PEOPLE.items() if name in str(formula)}
    assert repr(back) == repr(fitted)
    a, b = (each.model(at, ages=(55, 100)) for each in (fitted, back))
    np.testing.assert_allclose(a.P, b.P, rtol=1e-9)
    np.testing.assert_array_equal(a.prevalence, b.prevalence)
    pd.testing.assert_frame_equal(back.covariance, fitted.covariance)
    pd.testing.assert_frame_equal(fit.observed(back), fit.observed(fitted))
    mcwr.write_fit(back, tmp_path / "b.json")
    assert (tmp_path / "b.json").read_bytes() == (tmp_path / "a.json").read_bytes()


def test_format_1_still_opens():
    # It is the fit of "sex" to small_panels.counted().
    fitted = mcwr.read_fit(FROZEN)
    for sex, counts in small_panels.COUNTS.items():
        shares = np.divide(counts, np.sum(counts, axis=1, keepdims=True))
        np.testing.assert_allclose(fitted.model({"sex": sex}).P[0], shares, atol=1e-8)
    # A logit of 10 against 80 has the variance 1/10 + 1/80.
    assert fitted.covariance.iloc[0, 0] == pytest.approx(1 / 10 + 1 / 80, rel=1e-4)
    assert fitted.start({"sex": "f"})["H"] == pytest.approx(2 / 3)
    assert fit.observed(fitted)["observed"][0] == pytest.approx(0.7)


def test_the_learnt_state_of_format_1_still_gives_its_terms():
    # Reading compares each formula with the terms that were saved beside it.
    fitted = mcwr.read_fit(FROZEN.with_name("fit-1-splines.json"))
    assert fitted.converged and "H->U bs(age, df=4)[4]" in fitted.coefficients


def test_a_failed_fit_stays_failed(tmp_path):
    rows = small_panels.counted()
    rows.loc[(rows["sex"] == "f") & (rows["state"] == "dead"), "state"] = "U"
    mcwr.write_fit(fit.logits(mcwr.read_panel(rows), "sex"), tmp_path / "f.json.gz")
    with pytest.warns(mcwr.ModelWarning, match="has failed.*H->dead"):
        back = mcwr.read_fit(tmp_path / "f.json.gz")
    assert not back.converged and back.to_frame()["se"].isna().any()
    with pytest.raises(mcwr.InputError, match="failed fit"):
        analytic.uncertainty(back.estimate({"sex": "m"}))


def test_what_needs_the_interviews_is_refused():
    back = mcwr.read_fit(FROZEN)
    with pytest.raises(mcwr.InputError, match="default age groups"):
        fit.observed(back, groups=[70])
    with pytest.raises(mcwr.InputError, match="'delta' or 'draws'"):
        analytic.uncertainty(back.estimate({"sex": "f"}), method="bootstrap")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["mcwr_fit"], 2, "format 2, from a later version"),
        (["mcwr_fit"], "one", "Its format"),
        (["formulas", 0, "text"], "open('made', 'w')", "a formula cannot use"),
        (["formulas", 0, "transforms", "bs(age, df=4)", "knots", 4], 71.5, "no longer gives"),
        (["formulas", 0, "transforms"], {}, "no longer gives"),
        (["formulas", 0, "levels", "region"], ["west", "south", "north"], "no longer gives"),
        (["formulas", 0, "checks"], [], "cannot be made again"),
        (["coefficients", 0, 0], "U->H age", "coefficients does not match"),
        (["coefficients", 0, 1], float("nan"), "finite"),
        (["coefficients", 0, 2], False, "failures does not match"),
        (["covariance_root", 1], [1.0], "covariance_root does not match"),
        (["transitions", 0, 2], 9, "transitions does not match"),
        (["tally", "count"], [1], "tally does not match"),
        (["method", "step"], -1, "method.step"),
    ],
)
def test_a_later_or_altered_file_is_refused(place, value, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inner = whole = json.loads(FROZEN.with_name("fit-1-splines.json").read_text("utf-8"))
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    Path("f.json").write_text(json.dumps(whole, indent=2, sort_keys=True))
    with pytest.raises(mcwr.InputError, match=message):
        mcwr.read_fit("f.json")
    assert not Path("made").exists()


def test_a_cut_off_file_another_file_and_another_suffix_are_refused(tmp_path):
    (tmp_path / "f.json").write_bytes(FROZEN.read_bytes()[:-200])
    with pytest.raises(mcwr.InputError, match="damaged"):
        mcwr.read_fit(tmp_path / "f.json")
    with pytest.raises(mcwr.InputError, match="not a saved fit"):
        mcwr.read_fit(FROZEN.with_name("model-1.csv"))
    with pytest.raises(mcwr.InputError, match="saved as JSON"):
        mcwr.write_fit(mcwr.read_fit(FROZEN), tmp_path / "f.csv")
