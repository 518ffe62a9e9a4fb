from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import CLOSED_FORMS, RESAMPLED, coverage, expected_coverage

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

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


TABLE = mcwr.from_life_table([0, 1, 2, 3], qx=[0, 0, 0, 1], last_age="close")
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


DRAWS = 250


def about(error):
    """Within four standard errors of an SD from `DRAWS` draws."""
    return pytest.approx(error, rel=4 * (2 * DRAWS) ** -0.5)


def error_of(model, measures=STEPS, **options):
    found = analytic.uncertainty(model, measures, draws=DRAWS, seed=1, **options)
    return found.to_frame()["parameter_se"][0]


def notes_of(model, measures=STEPS, **options):
    return " ".join(analytic.uncertainty(model, measures, **options).conventions.notes)


def slopes(q):
    """Of the expected steps begun, with respect to each age's probability of surviving."""
    alive = np.append(1, np.cumprod(1 - q))[:-1]
    return (alive[::-1].cumsum()[::-1] - alive) / (1 - q)


def life(q, **options):
    return mcwr.Model(
        np.stack([1 - q, q], axis=1)[:, None], states="fit", last_age="truncate", **options
    )


Q = np.full(30, 0.1)


def test_one_probability_from_one_sample_is_drawn_once():
    each, size = slopes(Q) * (0.09 / 1000) ** 0.5, {"fit": 1000}
    assert (each.sum(), np.hypot.reduce(each)) == pytest.approx((0.78, 0.20), abs=0.01)
    assert error_of(life(Q), sample_size=size, pooled=True) == about(each.sum())
    assert error_of(life(Q), sample_size=size, pooled=False) == about(np.hypot.reduce(each))
    with pytest.warns(ModelWarning, match="repeat across 30 ages.*pooled=True"):
        assert error_of(life(Q), sample_size=size) == about(np.hypot.reduce(each))


@pytest.mark.parametrize("ages", [1, 12])
@pytest.mark.parametrize("reward", [STEPS, rewards.life_lost()])
def test_writing_out_an_open_last_age_changes_no_pooled_error(ages, reward):
    # The steps lived and the steps lost under the model's own schedule both have the mean 1 / q.
    model = mcwr.Model([[0.8, 0.2]], ages=range(ages), states="fit", last_age="open")
    found = error_of(model, reward, sample_size={"fit": 4000}, pooled=True)
    assert found == about((0.16 / 4000) ** 0.5 / 0.2**2)


@pytest.mark.parametrize("rising", [0, 0.001])
def test_the_people_of_an_age_group_count_once_for_its_transitions(rising):
    q = np.repeat([0.05, 0.1], 10) + rising * np.arange(20)
    people, size = np.repeat([3000, 1000], 10), {"fit": {0: 3000, 10: 1000}}
    each = slopes(q) * (q * (1 - q) / people) ** 0.5
    together = each * 10**0.5 if rising else each.reshape(2, 10).sum(axis=1)
    assert error_of(life(q), sample_size=size, pooled=True) == about(np.hypot.reduce(together))
    with pytest.warns(ModelWarning, match="span several steps"):
        assert error_of(life(q), sample_size=size) == about(np.hypot.reduce(each))


@pytest.mark.parametrize("among_survivors", [False, True])
def test_a_constant_onset_is_pooled_beside_mortality_that_rises(among_survivors):
    def model(onset):
        q = np.linspace(1e-4, 2e-4, 15)
        ill = onset * (1 - q * among_survivors)
        P = np.stack([np.stack([1 - q - ill, ill, q], 1), np.stack([0 * q, 1 - q, q], 1)], 1)
        return mcwr.Model(P, states=["H", "U"], last_age="truncate")

    well, size = rewards.occupancy("H", timing="start"), {"H": 2000}
    expected = slopes(np.full(15, 0.1)).sum() * (0.09 / 2000) ** 0.5
    assert error_of(model(0.1), well, sample_size=size, pooled=True) == about(expected)
    with pytest.warns(ModelWarning, match="repeat across 15 ages"):
        analytic.uncertainty(model(0.1), well, sample_size=size, draws=2)


def test_equal_durations_give_the_error_of_the_plain_model():
    P = [[0, 0.9, 0, 0.1], [0, 0, 0.9, 0.1], [0, 0, 0.9, 0.1]]
    model = mcwr.Model(P, states="fit", durations=[3])
    assert error_of(model, sample_size={"fit": 4000}) == about((0.09 / 4000) ** 0.5 / 0.1**2)


def test_durations_share_the_people_of_their_state():
    # A life has 1 + a / q steps, the first at duration 0 and the other two at duration 1.
    a, q, model = (
        0.5,
        0.25,
        mcwr.Model([[0, 0.5, 0.5], [0, 0.75, 0.25]], states="fit", durations=[2]),
    )
    variance = a * (1 - a) / 1000 / q**2 + q * (1 - q) / 2000 * (a / q**2) ** 2
    assert error_of(model, sample_size={"fit": 3000}) == about(variance**0.5)


IMMORTAL = life(np.zeros(10))
TWO_GROUPS = np.repeat([0.2, 0.5], 5)


@pytest.mark.parametrize("size", [100, {0: 100, 5: 100}, dict.fromkeys(range(10), 100)])
def test_from_prevalence_keeps_the_surveys_age_groups_through_a_file(size, tmp_path):
    model = mcwr.from_prevalence(IMMORTAL, {"well": 1 - TWO_GROUPS, "ill": TWO_GROUPS})
    mcwr.write_model(model, tmp_path / "model.csv")
    model, ill = (
        mcwr.read_transitions(tmp_path / "model.csv"),
        rewards.occupancy("ill", timing="start"),
    )
    assert error_of(model, ill, sample_size=size) == about((25 * 0.41 / 100) ** 0.5)


@pytest.mark.parametrize(("pooled", "samples"), [(True, 1), (False, 10), (None, 10)])
@pytest.mark.parametrize("form", ["reward", "model", "sullivan"])
def test_one_prevalence_for_all_ages_is_read_as_pooled_says(form, pooled, samples):
    def error():
        options = {"sample_size": 100, "pooled": pooled}
        if form == "sullivan":
            return analytic.sullivan(IMMORTAL, 0.2, **options).to_frame()["parameter_se"][0]
        if form == "reward":
            return error_of(IMMORTAL, rewards.prevalence(0.2), **options)
        model = mcwr.from_prevalence(IMMORTAL, {"ill": 0.2, "well": 0.8})
        return error_of(model, rewards.occupancy("ill", timing="start"), **options)

    with pytest.warns(ModelWarning, match="pooled=True") if pooled is None else nullcontext():
        assert error() == about(10 * (0.16 / 100 / samples) ** 0.5)


@pytest.mark.parametrize(
    ("prevalence", "size"),
    [
        (TWO_GROUPS, {0: 100, 5: 100}),
        ({0: 0.2, 5: 0.5}, dict.fromkeys(range(10), 20)),
        ({0: 0.2, "5+": 0.5}, {0: 100, 5: 60, 10: 30, "15+": 10}),
    ],
)
def test_everyone_in_a_labelled_survey_counts_once(prevalence, size):
    found = analytic.sullivan(IMMORTAL, prevalence, sample_size=size).to_frame()["parameter_se"]
    assert found[0] == pytest.approx((25 * 0.41 / 100) ** 0.5)


def test_tables_with_the_same_values_at_other_ages_are_drawn_apart():
    shares = {"late": {0: 0.2, "9+": 0.5}, "early": {0: 0.2, "1+": 0.5}}
    measures = {name: rewards.prevalence(p) for name, p in shares.items()}
    found = analytic.uncertainty(IMMORTAL, measures, sample_size=100, draws=DRAWS, seed=1)
    variances = np.array([81 * 0.16 + 0.25, 0.16 + 81 * 0.25]) / 100
    assert found.spreads()["parameter_se"].tolist() == about(np.sqrt(variances))


def test_a_prevalence_has_one_resample_in_the_life_lived_and_the_life_lost():
    # Everyone dies in the first step, which begins in the first of the standard's two groups.
    model, ill = life(np.ones(1)), rewards.prevalence({0: 0.2, 5: 0.5}, timing="start")
    both = ill + rewards.lost(ill, standard=IMMORTAL)
    assert error_of(model, both, sample_size=100) == about(((36 * 0.16 + 25 * 0.25) / 100) ** 0.5)


def test_a_resample_of_exactly_half_keeps_complements_apart():
    both = rewards.prevalence(0.4) + rewards.prevalence(0.6)
    found = analytic.uncertainty(IMMORTAL, both, sample_size=10, pooled=True, draws=30, seed=1)
    assert found.to_frame()["upper"][1] == pytest.approx(0, abs=1e-9)


def test_a_prevalence_start_is_redrawn_and_the_transitions_are_kept():
    stay = [[1, 0, 0], [0, 1, 0]]
    model = mcwr.Model(
        stay,
        ages=range(10),
        states=["H", "U"],
        last_age="truncate",
        prevalence=[[0.7, 0.3]] + [[0.5, 0.5]] * 9,
    )
    ill = rewards.occupancy("U")
    row = analytic.uncertainty(model, ill, sample_size=100, draws=DRAWS, seed=1).to_frame().iloc[0]
    assert row["lower"] < 3 < row["upper"]
    assert row["parameter_se"] == about(10 * 0.0021**0.5)
    with pytest.warns(ModelWarning, match="no width"):
        assert error_of(model, ill, sample_size=100, start="U") == 0


@pytest.mark.parametrize("size", [{"1": 84}, {1: 84}, pd.Series({"1": 84})])
def test_states_may_be_named_by_numbers(size):
    assert error_of(mcwr.Model([[[0.7, 0.3]], [[0, 1]]], states="1"), sample_size=size) == about(
        0.05
    )


def test_resamples_in_which_nobody_dies_are_left_out_aloud():
    model = mcwr.Model([[0.9, 0.1]], states="fit")
    with pytest.warns(ModelWarning, match="nobody dies"):
        assert np.isfinite(error_of(model, sample_size={"fit": 20}))
    with pytest.warns(ModelWarning), pytest.raises(InputError, match="no upper limit"):
        error_of(model, sample_size={"fit": 1})


def test_what_goes_unused_gets_a_note():
    fit, model = logits([[0.01]]), mcwr.Model([[0.5, 0.3, 0.2]] * 2, states=["H", "U"])
    assert notes_of(fit) == ""
    for name, value in {"draws": 50, "seed": 1, "pooled": True}.items():
        for source in ({"model": fit}, {"model": model, "bootstrap": [model] * 2}):
            assert f"{name} (--{name}) was not used" in notes_of(**source, **{name: value})
    assert "leaves out 'U'" in notes_of(model, sample_size={"H": 500}, draws=2)
    assert "first 8 measures" in notes_of(fit, {f"m{k}": STEPS for k in range(9)})
    assert "prevalences in the measures" in notes_of(fit, rewards.prevalence(0.2))
    assert "standard of life lost" in notes_of(fit, rewards.life_lost(standard=fit.model))
    assert "pooled" in analytic.sullivan(TABLE, SHARES, pooled=True).conventions.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extra": [len]}, "must be a mapping"),
        ({"extra": {"q": 3}}, "no function"),
        ({"pooled": "yes"}, "True, False or left out"),
        ({"bootstrap": TABLE, "sample_size": None}, "list of models"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        analytic.uncertainty(TABLE, **{"sample_size": {"alive": 10}} | options)


@pytest.mark.parametrize("name", [*CLOSED_FORMS, *RESAMPLED])
def test_intervals_hold_the_truth_of_simulated_surveys(name):
    surveys, draws = 40, 20
    held, ratio = coverage((CLOSED_FORMS | RESAMPLED)[name], surveys, draws, seed=1)
    level = expected_coverage(draws) if name in RESAMPLED else 0.95
    assert held * surveys >= stats.binom(surveys, level).ppf(0.001)
    low, high = stats.f(surveys * (draws - 1), surveys).interval(0.999)
    assert low < ratio**2 < high
