"""The likelihoods and their maxima, against definitions and closed forms."""

import numpy as np
import pandas as pd
import pytest
from fitting.surveyed import TRUTH, log_likelihoods, survey
from scipy.optimize import brentq

import mcwr
from mcwr import fit
from mcwr.fit.likelihood import blocks

pytestmark = pytest.mark.filterwarnings("ignore:The data cover ages")
FORMULA = "I(age - 70) + x"
METHODS = {
    "rates": {},
    "rates, age held": {"hold_age": True},
    "rates, deaths between interviews": {"exact_deaths": False},
    "logits": {"step": 0.5},
    "logits, deaths between interviews": {"step": 0.5, "exact_deaths": False},
}


def read(rows, **columns):
    unknown = ["?"] * int((rows["state"] == "?").any())
    return mcwr.read_panel(rows, states=["H", "U"], unknown=unknown, columns=columns)


def fitted(panel, options, formula=FORMULA):
    return (fit.logits if "step" in options else fit.rates)(panel, formula, **options)


@pytest.fixture(scope="module")
def untidy():
    """With unknown states, deaths known to a window, and a covariate that changes."""
    rows, rng = survey(150), np.random.default_rng(2)
    later, dead = rows["id"].duplicated(), rows["state"] == "dead"
    rows.loc[later & ~dead & (rng.random(len(rows)) < 0.2), "state"] = "?"
    window = dead & (rng.random(len(rows)) < 0.5)
    rows["earliest"] = np.maximum(rows["age"] - 0.8, rows["age"].shift()).where(window)
    rows["x"] = np.where(rng.random(len(rows)) < 0.2, 1 - rows["x"], rows["x"])
    return rows


@pytest.mark.filterwarnings("ignore:.*seem to be dated")
@pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)
def test_a_fit_is_the_maximum_of_the_defined_likelihood_and_has_its_curvature(untidy, options):
    found = fitted(read(untidy, earliest="earliest"), options)
    best = found.coefficients.to_numpy()
    # The step is a hundredth of a standard error, along a direction that mixes all coefficients.
    direction = np.random.default_rng(3).normal(size=12)
    shift = 0.01 * np.linalg.cholesky(found.covariance) @ direction / np.linalg.norm(direction)
    low, top, high = (
        log_likelihoods((best + k * shift).reshape(4, 3), untidy, **options).sum()
        for k in (-1, 0, 1)
    )
    assert found.converged
    assert found.log_likelihood == pytest.approx(top, abs=1e-3)
    assert (high - low) / 0.02 == pytest.approx(0, abs=0.01)
    assert (2 * top - low - high) / 0.01**2 == pytest.approx(1, rel=5e-3)


def test_rates_recover_the_truth_from_a_large_survey():
    table = fit.rates(read(survey(10_000)), FORMULA).to_frame()
    assert (np.abs(table["estimate"] - TRUTH.ravel()) < 3.5 * table["se"]).all()


def pairs(**counts):
    """People who are healthy at 70, and in each state at 72."""
    ends = [state for state, count in counts.items() for _ in range(count)]
    rows = [(k, *row) for k, end in enumerate(ends) for row in [(70, "H"), (72, end)]]
    return pd.DataFrame(rows, columns=["id", "age", "state"])


@pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")
def test_competing_deaths_have_the_closed_forms():
    panel = mcwr.read_panel(pairs(H=60, cancer=10, other=30), absorbing=["cancer", "other"])
    logits = fit.logits(panel, "1", step=2).to_frame()
    np.testing.assert_allclose(logits["estimate"], np.log([10 / 60, 30 / 60]), atol=1e-8)
    errors = np.sqrt([1 / 10 + 1 / 60, 1 / 30 + 1 / 60])
    np.testing.assert_allclose(logits["se"], errors, rtol=1e-4)
    dated = fit.rates(panel, "1").to_frame()
    np.testing.assert_allclose(dated["estimate"], np.log([10 / 200, 30 / 200]), atol=1e-8)
    np.testing.assert_allclose(dated["se"], np.sqrt([1 / 10, 1 / 30]), rtol=1e-4)
    between = fit.rates(panel, "1", exact_deaths=False).coefficients
    np.testing.assert_allclose(np.exp(between), -np.log(0.6) / 2 * np.array([0.25, 0.75]))


def test_two_steps_between_interviews_give_the_root_of_survival():
    found = fit.logits(mcwr.read_panel(pairs(H=64, dead=36)), "1", exact_deaths=False)
    np.testing.assert_allclose(found.model().P[0], [[0.8, 0.2]])


@pytest.mark.filterwarnings("ignore:The step, 4, is longer")
def test_half_a_step_counts_as_half_the_risk():
    rows = pd.concat([pairs(H=90, dead=10), pairs(H=70, dead=30).eval("id = id + 100")])
    rows.loc[(rows["id"] >= 100) & (rows["age"] == 72), "age"] = 74
    found = fit.logits(mcwr.read_panel(rows), "1", step=4, exact_deaths=False)
    risk = brentq(lambda q: 40 / q - 45 / (1 - q / 2) - 70 / (1 - q), 0.01, 0.99)
    assert found.model().P[0, 0, 1] == pytest.approx(risk)


@pytest.mark.parametrize("options", [{}, {"step": 1}], ids=["rates", "logits"])
def test_blocks_that_are_made_anew_give_the_same_fit(monkeypatch, options):
    panel = read(survey(300).eval("w = 1 + id % 3"), weight="w")
    whole = fitted(panel, options)
    monkeypatch.setattr(blocks, "_BLOCK", 30_000)
    monkeypatch.setattr(blocks, "_KEPT", 100_000)
    parts = fitted(panel, options)
    np.testing.assert_allclose(parts.coefficients, whole.coefficients, atol=1e-6)
    np.testing.assert_allclose(parts.to_frame()["se"], whole.to_frame()["se"], rtol=1e-4)


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (12, 0), (365.25, 0), (1, 1900)])
def test_the_scale_of_ages_needs_no_tuning(scale, origin):
    rows = survey(400)
    centred = fit.rates(read(rows), "I(age - 70) + I((age - 70)**2)")
    rows["t"] = origin + scale * rows.pop("age")
    found = fit.rates(read(rows, age="t"), "t + I(t**2)")
    deaths = (rows["state"] == "dead").sum()
    assert found.converged
    assert found.log_likelihood + deaths * np.log(scale) == pytest.approx(
        centred.log_likelihood, abs=1e-3
    )
    squares = [each.to_frame()[2::3] for each in (found, centred)]
    np.testing.assert_allclose(squares[0]["se"] * scale**2, squares[1]["se"], rtol=1e-3)
