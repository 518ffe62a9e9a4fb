"""Weights, clusters and strata."""

import numpy as np
import pandas as pd
import pytest
from fitting.surveyed import survey

import mcwr
from mcwr import analytic, fit, rewards


def read(rows, **columns):
    return mcwr.read_panel(rows, states=["H", "U"], columns=columns)


@pytest.fixture(scope="module")
def rows():
    return survey(600).eval("w = 1 + id % 3\nvillage = id // 5\nregion = id // 150")


@pytest.mark.parametrize("estimator", [fit.logits, fit.rates])
def test_the_scale_of_weights_changes_no_error(rows, estimator):
    one, other = (estimator(read(rows.eval(f"w = {k} * w"), weight="w")) for k in (1, 1000))
    np.testing.assert_allclose(other.coefficients, one.coefficients, atol=1e-7)
    np.testing.assert_allclose(other.to_frame()["se"], one.to_frame()["se"], rtol=1e-5)
    assert other.aic == pytest.approx(one.aic)
    assert other.log_likelihood == pytest.approx(1000 * one.log_likelihood)
    assert other.start() == pytest.approx(one.start())


def test_whole_weights_estimate_what_copies_of_people_do(rows):
    copies = pd.concat([rows[rows["w"] > k].eval(f"id = id + {1000 * k}") for k in range(3)])
    weighted, copied = fit.logits(read(rows, weight="w")), fit.logits(read(copies))
    np.testing.assert_allclose(weighted.coefficients, copied.coefficients, atol=1e-6)
    assert weighted.log_likelihood == pytest.approx(copied.log_likelihood)


def test_copies_of_people_in_one_cluster_add_no_precision(rows):
    rows = rows.eval("family = id")
    twins = pd.concat([rows, rows.eval("id = id + 1000")])
    one, two = (fit.rates(read(each, cluster="family")).to_frame() for each in (rows, twins))
    np.testing.assert_allclose(two["se"], one["se"], rtol=1e-4)


def test_a_stratified_cluster_sample_has_the_linearised_error_of_a_ratio(rows):
    """A constant death rate is deaths over exposure, whose error is in any text on surveys."""
    lives = rows.assign(state=rows["state"].replace("U", "H"))
    panel = mcwr.read_panel(
        lives, columns={"weight": "w", "cluster": "village", "stratum": "region"}
    )
    people = lives.groupby(["region", "village", "id"]).agg(
        w=("w", "first"), died=("state", lambda s: (s == "dead").sum()), time=("age", np.ptp)
    )
    deaths, exposure = people["w"] * people["died"], people["w"] * people["time"]
    rate = deaths.sum() / exposure.sum()
    residuals = (deaths - rate * exposure).groupby(["region", "village"]).sum() / deaths.sum()
    variance = (residuals.groupby("region").var() * residuals.groupby("region").size()).sum()
    found = fit.rates(panel, "1")
    assert found.coefficients.item() == pytest.approx(np.log(rate))
    assert found.to_frame()["se"].item() == pytest.approx(variance**0.5, rel=1e-4)
    assert "120 clusters in 4 strata, weighted" in repr(found)

    # Life is exponential, so its mean is 1 / rate. 400 resamples give an error to about 3.5%.
    life = {"life": rewards.occupancy()}
    delta = analytic.uncertainty(found, life, method="delta").to_frame().iloc[0]
    assert delta["estimate"] == pytest.approx(1 / rate)
    assert delta["parameter_se"] == pytest.approx(variance**0.5 / rate, rel=1e-3)
    resampled = analytic.uncertainty(found, life, method="bootstrap", draws=400, seed=1)
    assert resampled.to_frame()["parameter_se"][0] == pytest.approx(variance**0.5 / rate, rel=0.12)


def test_few_clusters_warn_and_lonely_strata_are_noted(rows):
    with pytest.warns(mcwr.ModelWarning, match="only 3 degrees of freedom"):
        fit.logits(read(rows, cluster="region"))
    lonely = rows.assign(region=rows["region"].where(rows["village"] > 1, rows["village"] + 10))
    found = fit.logits(read(lonely, cluster="village", stratum="region"))
    assert any("2 strata have only one of the clusters" in note for note in found.notes)
