import numpy as np
import pytest

import mcwr
from mcwr import InputError, analytic, rewards

STEPS = rewards.occupancy(timing="start")


def logits(covariance):
    """A geometric lifetime whose mean is 1 + exp(-a)."""
    return mcwr.Logits({("alive", "D"): [-2.0]}, ages=[0], states="alive", covariance=covariance)


def test_the_delta_method_gives_the_slope_times_the_standard_error():
    found = analytic.uncertainty(logits([[0.01]]), STEPS, extra={"q": lambda m, _: m.P[0, 0, 1]})
    mean, error, q = 1 + np.exp(2), 0.1 * np.exp(2), 1 / (1 + np.exp(2))
    frame = found.to_frame().iloc[:, 2:]
    assert frame.iloc[0].tolist() == pytest.approx(
        [mean, error, mean - 1.959964 * error, mean + 1.959964 * error]
    )
    assert frame.iloc[-1, 1] == pytest.approx(0.1 * q * (1 - q))
    sd = (1 - q) ** 0.5 / q
    assert found.spreads(n=400).iloc[0, 1:].tolist() == pytest.approx([mean, sd, error, sd / 20])


def test_draws_of_coefficients_give_lognormal_percentiles():
    row = (
        analytic.uncertainty(logits([[0.25]]), STEPS, method="draws", draws=2000, seed=1)
        .to_frame()
        .iloc[0]
    )
    # A 2.5% quantile of 2,000 normal draws has a standard error of 0.06.
    z = (np.log(row[["lower", "upper"]].to_numpy(float) - 1) - 2) / 0.5
    assert z == pytest.approx([-1.96, 1.96], abs=4 * 0.06)


def test_bootstrap_models_give_their_own_spread():
    q = np.array([0.1, 0.2, 0.25, 0.5])
    models = [mcwr.Model([[1 - x, x]], states="alive") for x in q]
    row = analytic.uncertainty(models[1], STEPS, bootstrap=models, level=0.5).to_frame().iloc[0]
    assert row.iloc[2:].tolist() == pytest.approx(
        [5, np.std(1 / q, ddof=1), *np.quantile(1 / q, [0.25, 0.75])]
    )


TABLE = mcwr.from_life_table([0, 1, 2, 3], qx=[0, 0, 0, 1])
SHARES, PEOPLE = mcwr.ByAge([0, 3], [0.2, 0.5]), mcwr.ByAge([0, 3], [100, 50])
WELL = mcwr.ByAge([0, 3], [0.8, 0.5])
SD_OF_SD = (2 * 1500) ** -0.5


def test_sullivans_error_treats_an_age_group_as_one_estimate():
    found = analytic.sullivan(TABLE, SHARES, sample_size=PEOPLE).to_frame()["parameter_se"][0]
    assert found == pytest.approx((3**2 * 0.16 / 100 + 0.5**2 * 0.25 / 50) ** 0.5)


@pytest.mark.parametrize("multistate", [False, True])
def test_resampled_prevalences_give_the_binomial_error(multistate):
    model = TABLE
    measures = {
        k: rewards.prevalence(v, timing="start") for k, v in (("ill", SHARES), ("well", WELL))
    }
    if multistate:
        model = mcwr.from_prevalence(TABLE, {"ill": SHARES, "well": WELL})
        measures = {state: rewards.occupancy(state, timing="start") for state in model.states}
    both = {"sum": lambda m, named: analytic.summary(m, named).mean.sum()}
    found = analytic.uncertainty(
        model, measures, sample_size=PEOPLE, draws=1500, seed=1, extra=both
    )
    errors = found.to_frame()["parameter_se"]
    assert errors.iloc[0] == pytest.approx((9 * 0.16 / 100 + 0.25 / 50) ** 0.5, rel=4 * SD_OF_SD)
    assert errors.iloc[-1] < 1e-12


def test_resampled_transitions_give_the_binomial_error():
    model = mcwr.Model([[[0.7, 0.3]], [[0, 1]]], states="alive")
    found = analytic.uncertainty(model, STEPS, sample_size={"alive": 84}, draws=1500, seed=1)
    assert found.spreads()["parameter_se"][0] == pytest.approx(0.05, rel=4 * SD_OF_SD)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 2], [2, 1]], "not positive semi-definite"),
        ([[1e-12, 0], [0, -1e-12]], "not positive semi-definite"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1]], "2 x 2"),
    ],
)
def test_an_impossible_covariance_is_refused(covariance, message):
    with pytest.raises(InputError, match=message):
        mcwr.Logits({("alive", "D"): [-2, 0]}, ages=[0], states="alive", covariance=covariance)


def test_uncertainty_needs_exactly_one_source():
    with pytest.raises(InputError, match="exactly one source"):
        analytic.uncertainty(logits(None))
