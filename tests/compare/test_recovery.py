"""Recovery studies whose answers are known in closed form."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import linalg, stats

import mcwr
from mcwr import analytic, compare, fit, microsim, rewards

COIN = mcwr.Model([[0.8, 0.2]], states="alive")
ONCE = {"n": 400, "waves": 2, "spacing": 1}
LIFE = {"life": rewards.occupancy()}
CONSTANT = partial(fit.logits, formula="1")
Q = np.array([[-0.35, 0.3, 0.05], [0.5, -0.7, 0.2], [0, 0, 0]])
TIMED = mcwr.from_rates(Q[:2], states=["H", "U"], time="continuous")


def rows(found):
    return found.to_frame().set_index(["measure", "statistic"])


def deaths(model, design, seed):
    return int((microsim.interviews(model, **design, seed=seed).interviews.state == 1).sum())


def test_each_column_follows_from_the_binomial_deaths():
    found = compare.recovery(COIN, CONSTANT, LIFE, design=ONCE, surveys=40, level=0.8, seed=1)
    each = found.estimates.query("statistic == 'mean'")
    q = np.array([deaths(COIN, ONCE, seed) for seed in each["survey"]]) / 400
    life, se = 1 / q - 0.5, np.sqrt(q * (1 - q) / 400) / q**2
    held = np.mean(np.abs(life - 4.5) <= stats.norm.ppf(0.9) * se)
    expected = {
        "true": 4.5,
        "mean_estimate": life.mean(),
        "bias": life.mean() - 4.5,
        "bias_se": stats.sem(life),
        "sd_of_estimates": life.std(ddof=1),
        "mean_se": se.mean(),
        "coverage": held,
        "coverage_se": (held * (1 - held) / 40) ** 0.5,
    }
    assert 0 < held < 1
    np.testing.assert_allclose(each["estimate"], life, rtol=1e-5)
    assert rows(found).loc["life", "mean"].to_dict() == pytest.approx(expected, abs=1e-4)


def test_intervals_for_healthy_life_expectancy_cover_the_truth():
    design = {"n": 1000, "ages": (65, 90), "dropout": 0.05, "missed": 0.05}
    found = compare.recovery(
        mcwr.examples.italy(), fit.logits, {"healthy": rewards.occupancy("H")}, design=design,
        surveys=60, start_age=65, seed=1,
    )  # fmt: skip
    row = rows(found).loc["healthy", "mean"]
    assert not found.failures
    assert stats.binomtest(round(60 * row["coverage"]), 60, 0.95).pvalue > 0.001
    assert abs(row["bias"]) < 4 * row["bias_se"]
    assert stats.chi2(59).ppf(0.0005) < 59 * (row["sd_of_estimates"] / row["mean_se"]) ** 2
    assert stats.chi2(59).ppf(0.9995) > 59 * (row["sd_of_estimates"] / row["mean_se"]) ** 2


def test_two_year_steps_miss_the_episodes_between_waves_and_rates_do_not():
    true = -np.linalg.inv(Q[:2, :2])[0, 0] * Q[0, 1]
    P = linalg.expm(2 * Q)[:2, :2]
    seen = np.linalg.inv(np.eye(2) - P)[0, 0] * P[0, 1]
    for estimator, expected in (
        (partial(CONSTANT, step=2), seen),
        (partial(fit.rates, formula="1"), true),
    ):
        found = compare.recovery(
            TIMED, estimator, {"n": rewards.episodes("U")}, design={"n": 3000}, surveys=12, seed=1
        )
        row = rows(found).loc["n", "mean"]
        assert row["true"] == pytest.approx(true)
        assert row["mean_estimate"] == pytest.approx(expected, abs=4 * row["mean_se"] / 12**0.5)
        assert (row["coverage"] == 0) == (expected == seen)


def test_fits_get_the_true_start_end_and_last_age():
    model = mcwr.from_rates(Q[:2], ages=range(60, 70), states=["H", "U"], last_age="truncate")
    met = []

    def default_start(each, measures):
        met.append((each.ages[0], each.ages[-1] + each.steps[-1], each.last_age))
        return analytic.summary(each, measures).mean["U"]

    found = compare.recovery(
        model, partial(CONSTANT, step=0.5), {"U": rewards.occupancy("U")}, surveys=3, seed=1,
        design={"n": 20_000, "ages": (63, 66), "spacing": 1}, start="U", start_age=64,
        extra={"from H at 60": default_start},
    )  # fmt: skip
    assert set(met) == {(60, 70, "truncate")}
    for key, start, years in ((("U", "mean"), 1, 6), (("from H at 60", "extra"), 0, 10)):
        true, halves = (
            np.trapezoid([linalg.expm(Q * t)[start, 1] for t in np.arange(0, years + 0.1, h)], dx=h)
            for h in (1, 0.5)
        )
        row = rows(found).loc[key]
        assert row["true"] == pytest.approx(true)
        assert row["mean_estimate"] == pytest.approx(halves, abs=4 * row["mean_se"] / 3**0.5)


@pytest.mark.parametrize(("last_age", "step"), [("truncate", 2), ("close", 0.5)])
def test_a_difference_in_the_last_step_does_not_pass_for_bias(last_age, step):
    model = COIN.replace(P=COIN.P[0], ages=range(5), last_age=last_age)
    with pytest.raises(mcwr.InputError, match=r"41\.0%|32\.8%"):
        compare.recovery(model, partial(CONSTANT, step=step), design={"n": 200}, seed=1)


def test_failed_fits_are_counted_with_one_warning():
    design = ONCE | {"n": 6}
    with pytest.warns(mcwr.ModelWarning) as caught:
        found = compare.recovery(COIN, CONSTANT, LIFE, design=design, surveys=30, seed=1)
    good = found.estimates["survey"].unique()
    assert len(caught) == 1
    assert f"failed in {len(found.failures)} of 30" in str(caught[0].message)
    assert len(good) + len(found.failures) == 30
    assert {deaths(COIN, design, seed) for seed in found.failures} <= {0, 6}
    assert {deaths(COIN, design, seed) for seed in good} <= {1, 2, 3, 4, 5}
    assert f"of which {len(found.failures)} FAILED" in repr(found)
    assert "no transition to fit" in repr(found)


def test_a_fit_that_has_not_converged_is_a_failure():
    count = itertools.count()

    def estimator(panel):
        if next(count) % 2:
            panel = microsim.interviews(mcwr.Model([[0, 1]], states="alive"), **ONCE, seed=1)
        return CONSTANT(panel)

    with pytest.warns(mcwr.ModelWarning, match="failed in 3 of 6"):
        found = compare.recovery(COIN, estimator, design=ONCE, surveys=6, seed=1)
    assert all("alive->D" in why for why in found.failures.values())
    assert not any("alive->D" in text for text in found.warnings)


def test_warnings_are_summed_up_by_kind():
    count = itertools.count()

    def estimator(panel):
        k = next(count)
        for text in (f"Only {k * 997:,} people.", f"{k % 2 + 1}->3 is rare."):
            warnings.warn(text, stacklevel=1)
        return CONSTANT(panel)

    with warnings.catch_warnings(action="error"):
        found = compare.recovery(COIN, estimator, design=ONCE, surveys=5, seed=1)
    own = {text: n for text, n in found.warnings.items() if "extrapolated" not in text}
    assert own == {"Only 0 people.": 5, "1->3 is rare.": 3, "2->3 is rare.": 2}
    assert "Warning in 5 surveys, such as: Only 0 people." in repr(found)


def test_a_users_own_estimator_gets_the_same_surveys_from_the_same_seed():
    def own(panel):
        lived, died = panel.transitions.loc["alive"]
        return mcwr.Logits(
            {("alive", "D"): [np.log(died / lived)]}, ages=[0], states="alive",
            covariance=[[1 / died + 1 / lived]],
        )  # fmt: skip

    theirs, ours = (
        compare.recovery(COIN, each, LIFE, design=ONCE, surveys=4, seed=7).estimates
        for each in (own, CONSTANT)
    )
    np.testing.assert_allclose(theirs.iloc[:, 3:], ours.iloc[:, 3:], rtol=1e-4)


@pytest.mark.parametrize("method", ["draws", "bootstrap"])
def test_random_intervals_are_repeatable(method):
    options = {"design": ONCE, "surveys": 2, "method": method, "draws": 10, "seed": 1}
    one, other = (compare.recovery(COIN, CONSTANT, LIFE, **options) for _ in range(2))
    assert one.estimates.equals(other.estimates)
    assert f"Intervals are from 10 {method}" in repr(one)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimator": "logits"}, "must be a function"),
        ({"estimator": lambda panel: COIN}, "gave a Model"),
        ({"estimator": partial(fit.logits, formula="sex")}, r"(?s)20 of the first 20 .*sex"),
        ({"design": {"n": 10, "wave": 3}}, "Did you mean 'waves'"),
        ({"design": {"waves": 3}}, "needs n"),
        ({"design": {"n": 10, "seed": 3}}, "each survey needs its own"),
        ({"design": {"n": 10, "jitter": 3}}, "^jitter is 3"),
        ({"extra": {"x": 1}}, "no function"),
        ({"surveys": 1}, "at least 2"),
    ],
)
def test_a_study_that_cannot_run_is_refused(changes, message):
    with pytest.raises(mcwr.InputError, match=message):
        compare.recovery(COIN, **{"estimator": CONSTANT, "design": ONCE, "seed": 1} | changes)
