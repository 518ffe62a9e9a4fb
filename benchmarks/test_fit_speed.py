"""Fits to the outside data sets, from a panel that has been read to the standard errors."""

import time

import numpy as np
import pandas as pd
import pytest
from baselines import mnlogit_by_origin, monthly_likelihood
from scipy import optimize

import mcwr
from mcwr import fit

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
SURVEY = "survey_simulated_long.csv.gz"


def test_logits_for_each_origin(race, panels):
    rows = pd.read_csv(panels / "dtms_workdata.csv.gz")
    pairs = rows.assign(to=rows.groupby("ID")["State"].shift(-1)).dropna(subset=["State", "to"])
    pairs = pairs[pairs["State"] != "Dead"]
    panel = mcwr.read_panel(panels / "dtms_workdata.csv.gz", absorbing="Dead")
    ours, theirs = race(
        "logits for each origin, dtms's work data; statsmodels' MNLogit",
        10,
        (lambda: fit.logits(panel, "Gender + age + I(age**2)", gaps="drop"), 1),
        (lambda: mnlogit_by_origin(pairs), 1),
        repeats=(5, 1),
        rounds=7,
        clock=time.process_time,
    )
    assert ours.log_likelihood == pytest.approx(theirs, abs=1e-4)


def test_monthly_logits(race, panels, benchmark):
    deviance = monthly_likelihood(pd.read_csv(panels / SURVEY))
    panel = mcwr.read_panel(panels / SURVEY, absorbing=3, unknown=99)
    crude = np.array([-5.0, 0, -5, 0, -4, 0, -4, 0])
    options = {"maxiter": 1} if benchmark.disabled else {}
    ours, theirs = race(
        "monthly logits, 8,000 people; scipy's BFGS on a numpy likelihood",
        100,
        (lambda: fit.logits(panel, step=1 / 12), 1),
        (lambda: optimize.minimize(deviance, crude, method="BFGS", options=options), 1),
        repeats=(5, 1),
        rounds=3,
        clock=time.process_time,
    )
    a, b = ours.coefficients.to_numpy().reshape(4, 2).T
    at_ours = deviance(np.column_stack([a + 80 * b, 10 * b]).ravel())
    assert -2 * ours.log_likelihood == pytest.approx(at_ours, abs=1e-4)
    assert at_ours <= theirs.fun + 1e-4
    assert benchmark.disabled or theirs.fun == pytest.approx(at_ours, abs=0.01)


def test_rates_of_cav(benchmark, panels):
    columns = {"person": "PTNUM", "age": "years"}
    panel = mcwr.read_panel(panels / "msm_cav.csv", columns=columns, absorbing=4)
    options = {"transitions": CAV}
    found = benchmark.pedantic(fit.rates, (panel, "1"), options, rounds=7, warmup_rounds=1)
    assert -2 * found.log_likelihood == pytest.approx(3968.797881, abs=1e-4)  # From msm 1.7.


def test_rates_of_the_simulated_survey(benchmark, panels):
    panel = mcwr.read_panel(panels / SURVEY, absorbing=3, unknown=99)
    arguments, options = (panel, "I(age - 70)"), {"hold_age": True}
    found = benchmark.pedantic(fit.rates, arguments, options, rounds=7, warmup_rounds=1)
    assert -2 * found.log_likelihood == pytest.approx(34034.156190, abs=1e-4)  # From msm 1.7.
