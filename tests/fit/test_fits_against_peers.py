"""Fits against those of dtms, msm and ELECT on their own data."""

import json

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import analytic, fit, rewards

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
CAV_COLUMNS = {"person": "PTNUM", "age": "years"}
PSOR = {"transitions": [(1, 2), (2, 3), (3, 4)], "exact_deaths": False}
FILES = {
    "cav": ("msm_cav.csv", {"columns": CAV_COLUMNS, "absorbing": 4}),
    "censored": ("msm_cav_censored.csv", {"columns": CAV_COLUMNS, "absorbing": 4, "unknown": 99}),
    "psor": ("msm_psor.csv", {"columns": {"person": "ptnum", "age": "months"}, "absorbing": 4}),
    "elect": ("elect_electData.csv", {"absorbing": 3}),
    "survey": ("survey_simulated_long.csv.gz", {"absorbing": 3, "unknown": 99}),
    "simple": ("dtms_simpledata.csv", {"columns": {"age": "time"}, "absorbing": "X"}),
    "work": ("dtms_workdata.csv.gz", {"absorbing": "Dead"}),
}
MSM = {
    "cav": ("cav", "1", {"transitions": CAV}),
    "cav_panel_death": ("cav", "1", {"transitions": CAV, "exact_deaths": False}),
    "cav_sex_not_2_4": ("cav", {"2->4": "1", "others": "sex"}, {"transitions": CAV}),
    "cav_age": ("cav", "I(age - 50)", {"transitions": CAV}),
    "cav_censored": ("censored", "1", {"transitions": CAV}),
    "psor": ("psor", "1", PSOR),
    "psor_covariates": ("psor", "ollwsdrt + hieffusn", PSOR),
    "elect": ("elect", "age + x", {"hold_age": True}),
    "survey_simulated": ("survey", "I(age - 70)", {"hold_age": True}),
}
WORK = "Gender + age + I(age**2)"
DTMS = {"simple": ("simple", "age", True), "work": ("work", WORK, True)}
DTMS["work_full"] = ("work", WORK, False)
# The peers' names for our terms.
TERMS = {"intercept": "(Intercept)", "I(age - 50)": "age50", "I(age - 70)": "age"}
DTMS_TERMS = {"intercept": "(Intercept)", "age": "time", "I(age ** 2)": "time2", "Gender": "Gender"}


@pytest.fixture(scope="module")
def peers(data):
    files = [data / "panels" / f"{peer}_expected.json" for peer in ("msm", "dtms")]
    return {key: value for path in files for key, value in json.loads(path.read_text()).items()}


def read(data, name):
    file, options = FILES[name]
    return mcwr.read_panel(data / "panels" / file, **options)


def by_msm(data, key):
    name, formula, options = MSM[key]
    return fit.rates(read(data, name), formula, **options)


def by_dtms(data, key):
    name, formula, pooled = DTMS[key]
    return fit.logits(read(data, name), formula, gaps="drop", pooled=pooled)


def expectancies(model, start):
    measures = {state: rewards.occupancy(state) for state in model.states}
    table = analytic.summary(model, measures, start=start).to_frame().set_index("measure")
    return table["mean"][list(model.states)].to_numpy()


def against_staying(table, peer):
    """The matrix that takes dtms's coefficients to logits against staying."""
    places = {(each["to"], each["term"]): k for k, each in enumerate(peer["coefficients"])}
    matrix = np.zeros((len(table), len(places)))
    for row, (origin, target, term) in enumerate(table[["from", "to", "term"]].to_numpy()):
        term = DTMS_TERMS[term]
        own = f"from{origin}" if term == "(Intercept)" else f"from{origin}:{term}"
        for state, sign in ((target, 1), (origin, -1)):
            for key in ((state, term), (state, own)):
                if key in places:
                    matrix[row, places[key]] += sign
    return matrix


@pytest.mark.parametrize("key", MSM)
def test_rates_match_msm(data, peers, key):
    found, peer = by_msm(data, key), peers[key]
    theirs = {(each["move"], each["term"]): each for each in peer["coefficients"]}
    assert found.converged
    assert -2 * found.log_likelihood == pytest.approx(peer["minus2loglik"], abs=1e-4)
    assert found.aic == pytest.approx(peer["minus2loglik"] + 2 * len(found.coefficients), abs=1e-4)
    tolerance = 1e-3 if key == "survey_simulated" else 1e-4
    for origin, target, term, estimate, se in found.to_frame().to_numpy()[:, :5]:
        expected = theirs[f"{origin}-{target}", TERMS.get(term, term)]
        assert estimate == pytest.approx(expected["estimate"], abs=tolerance)
        assert se == pytest.approx(expected["se"], rel=1e-3)


def test_sex_on_every_transition_of_cav_has_no_finite_optimum_and_says_so(data, peers):
    with pytest.warns(mcwr.ModelWarning, match=r"no finite estimate for 2->4 \(sex\)"):
        found = fit.rates(read(data, "cav"), "sex", transitions=CAV)
    assert not found.converged
    assert -2 * found.log_likelihood == pytest.approx(peers["cav_sex"]["minus2loglik"], abs=1e-3)
    assert found.to_frame().query("se.isna()")[["from", "to", "term"]].to_numpy().tolist() == [
        ["2", "4", "sex"]
    ]
    with pytest.raises(mcwr.InputError, match="A failed fit gives no intervals"):
        analytic.uncertainty(found)


@pytest.mark.parametrize("x", [0, 1])
def test_the_model_of_elect_gives_the_integral_of_its_gompertz_rates(data, peers, x):
    model = by_msm(data, "elect").model({"x": x}, ages=(0, 49), last_age="truncate")
    found = [expectancies(model, state) for state in model.states]
    expected = peers["elect"]["exact_gompertz_integral_ages_0_to_50"][f"x={x}"]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_monthly_logits_bridge_the_gaps_of_the_survey(data):
    found = fit.logits(read(data, "survey"), step=1 / 12)
    assert -2 * found.log_likelihood == pytest.approx(47816.310378, abs=1e-4)
    years = expectancies(found.model(ages=(70, 130)), "1")
    np.testing.assert_allclose(years, [10.4197, 3.1129], atol=1e-4)


@pytest.mark.parametrize("key", DTMS)
def test_logits_match_dtms(data, peers, key):
    found, peer = by_dtms(data, key), peers[key]
    table = found.to_frame()
    matrix = against_staying(table, peer)
    assert found.converged
    assert found.log_likelihood == pytest.approx(peer["loglik"], abs=1e-4)
    assert found.aic == pytest.approx(2 * (len(peer["coefficients"]) - peer["loglik"]), abs=1e-3)
    theirs = matrix @ [each["estimate"] for each in peer["coefficients"]]
    np.testing.assert_allclose(table["estimate"], theirs, atol=1e-4)
    errors = np.sqrt(np.diag(matrix @ np.array(peer["vcov"]) @ matrix.T))
    np.testing.assert_allclose(table["se"], errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("key", "where", "ages", "ending"),
    [("simple", {}, (0, 19), "")]
    + [
        (key, {"Gender": k}, (50, 99), f"_gender{k}")
        for key in DTMS
        if key != "simple"
        for k in (0, 1)
    ],
)
def test_the_expectancies_of_dtms_follow(data, peers, key, where, ages, ending):
    model = by_dtms(data, key).model(where, ages=ages, last_age="close")
    for row in peers[key][f"expectancy{ending}"][:-1]:
        start = row["start"].removeprefix("start:").rpartition("_")[0]
        theirs = [row[state] for state in model.states]
        np.testing.assert_allclose(expectancies(model, start), theirs, atol=1e-4)


def test_weights_give_the_errors_of_the_survey_package(data, peers):
    rows = pd.read_csv(data / "panels" / "dtms_simpledata.csv")
    rows["w"] = 0.5 + rows["id"] % 7 / 4
    panel = mcwr.read_panel(rows, columns={"age": "time", "weight": "w"}, absorbing="X")
    found, peer = fit.logits(panel, gaps="drop", pooled=True), peers["simple_weighted"]
    table = found.to_frame()
    matrix = against_staying(table, peer)
    assert found.log_likelihood == pytest.approx(peer["loglik"], abs=1e-4)
    # There are as many of ours as of theirs, once the shared slopes are counted once.
    back = np.linalg.pinv(matrix)
    theirs = pd.DataFrame(peer["coefficients"])
    np.testing.assert_allclose(back @ table["estimate"], theirs["estimate"], atol=1e-4)
    errors = np.sqrt(np.diag(back @ found.covariance.to_numpy() @ back.T))
    np.testing.assert_allclose(errors, theirs["se_clustered_by_id"], rtol=1e-3)
