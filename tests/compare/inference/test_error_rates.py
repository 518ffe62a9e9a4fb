"""Standard errors, the family-wise type I error and power."""

import numpy as np
import pandas as pd
import pytest
from oracles import as_arrays, enumerate_totals, fixed, random_model, time_in
from scipy import stats
from studies import CASES, false_alarms, false_alarms_of_audits

import mcwr
from mcwr import compare, rewards
from mcwr.compare.inference import p_values
from mcwr.distributions import Normal


def test_standard_errors_are_those_of_the_enumerated_distribution():
    model = random_model(2, "close")
    values, p = as_arrays(
        enumerate_totals(model, {(0, 0): 1}, fixed(*(time_in(model, s, "mid") for s in "AB")))
    )
    h, u = values - (values @ p)[:, None]
    terms = {
        "mean": h,
        "variance": h * h,
        "third moment": h**3,
        "covariance": h * u,
        "Manhattan index": abs(h) + abs(u),
    }
    frame = compare.validate(model, n=400, seed=1).to_frame().groupby("statistic").first()
    for statistic, g in terms.items():
        assert frame.loc[statistic, "standard_error"] == pytest.approx(
            ((g - g @ p) ** 2 @ p / 400) ** 0.5
        )
        assert frame.loc[statistic, "exact"] == pytest.approx(
            g @ p + (statistic == "mean") * values[0] @ p
        )


def test_holm_steps_down():
    assert p_values.holm([0.04, 0.001, 0.03, 0.6]).tolist() == pytest.approx(
        [0.09, 0.004, 0.09, 0.6]
    )


def test_an_error_of_the_detectable_size_is_found_nine_times_in_ten():
    model, reward = (
        mcwr.Model([[0, 1]], states="alive"),
        rewards.value(Normal(0, 1), timing="start"),
    )
    rng = np.random.default_rng(1)
    size = compare.validate(model, reward, n=2000, seed=1).to_frame()["detectable"][0]
    samples = (pd.DataFrame({"reward": rng.normal(size, 1, 2000)}) for _ in range(150))
    audits = (compare.audit(model, reward, lives, diagnose=False) for lives in samples)
    found = sum(each.to_frame()["result"][0] == "fail" for each in audits)
    assert stats.binomtest(found, 150, 0.9).pvalue > 1e-3


@pytest.mark.parametrize("case", CASES)
def test_false_alarms_stay_within_alpha(case):
    """A short run of the calibration study, at an alpha large enough to tell."""
    verdicts = false_alarms(case, n=1000, seeds=400, alphas=[0.1])[0.1]
    assert stats.binomtest(verdicts.count("fail"), 400, 0.1, alternative="greater").pvalue > 0.01


def test_false_alarms_of_audits_in_continuous_time_stay_within_alpha():
    for form, verdicts in false_alarms_of_audits(n=300, seeds=30, alphas=[0.1]).items():
        failures = verdicts[0.1].count("fail")
        assert stats.binomtest(failures, 30, 0.1, alternative="greater").pvalue > 0.01, form
