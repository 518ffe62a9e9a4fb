"""Paired lives in continuous time and with frailty."""

import numpy as np
import pytest
from scipy import stats

import mcwr
from mcwr import compare, microsim, rewards
from mcwr.compare.interventions.paired import paired_differences
from mcwr.distributions import Normal
from mcwr.microsim.pairing.plan import PairedPlan
from mcwr.microsim.runner import Run
from mcwr.model.populations.scenarios import problems_of

AGES = np.arange(50, 101, 10)
RATES = [[[0, 0.03, q], [0.1, 0, 3 * q]] for q in 0.01 * 2.0 ** np.arange(6)]
TIMED = mcwr.from_rates(RATES, ages=AGES, states=["H", "U"], last_age="close", time="continuous")
STEPS = TIMED.discretize(5)
YEARS = {"life": rewards.occupancy(), "healthy": rewards.occupancy("H")}
START = {"H": 0.8, "U": 0.2}


def frail(model, variance=0.3, **options):
    return mcwr.frailty(model, "D", variance=variance, **options)


MODELS = {
    "continuous": TIMED,
    "frail steps": frail(STEPS),
    "frail continuous": frail(TIMED),
    "mixture": mcwr.mixture({"x": frail(STEPS), "y": STEPS}, {"x": 0.4, "y": 0.6}),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def wide(models, measures, n=4000, **options):
    """The lives as `[measure, scenario, person]`."""
    frame = microsim.paired_lives(dict(enumerate(models)), measures, n=n, seed=1, **options)
    return frame.iloc[:, 2:].to_numpy().T.reshape(-1, len(models), n)


def verdict_on(base, new, seed=1, n=20_000):
    problems = problems_of({"base": base, "new": new}, YEARS, START, None)
    return paired_differences(problems, Run.of(n, seed, 1), 0.01)


def less_onset(model, factor=0.9, **options):
    return model.scaled([("H", "U")], factor, scale="hazard", **options)


@each_model
def test_lives_are_identical_until_the_models_first_differ(model):
    fee = rewards.value({"H": Normal(1, 0.5)}, draw="once")
    lives = wide(
        [model, model, less_onset(model, 0.5, ages=(65, None))],
        {**YEARS, "early": rewards.occupancy("H", ages=(50, 65)), "fee": fee},
        start=START,
    )
    assert np.array_equal(lives[:, 0], lives[:, 1])
    early = lives[0, 0] < 15
    assert 400 < early.sum() < 3000
    assert lives[:, 2, early] == pytest.approx(lives[:, 0, early], abs=1e-11)
    assert lives[2, 2] == pytest.approx(lives[2, 0], abs=1e-11)
    assert (abs(lives[1, 2] - lives[1, 0]) > 1).sum() > 100


def test_a_person_has_one_quantile_of_frailty_and_1_without_it():
    # At a constant rate a life lasts E / (rate z), so the ratio of two lives is that of frailties.
    plain = mcwr.from_rates(
        [[[0, 1]]] * 2, ages=[0, 1e6], states=["H"], last_age="truncate", time="continuous"
    )
    options = {"nodes": 4}
    models = [plain, frail(plain, 0.1, **options), frail(plain, 0.4, **options)]
    models.append(frail(plain, 0.5, distribution="lognormal", **options))
    life = wide(models, {"life": YEARS["life"]})[0]
    laws = [stats.gamma(10, scale=0.1), stats.gamma(2.5, scale=0.4)]
    laws.append(stats.lognorm(np.log(1.5) ** 0.5, scale=1.5**-0.5))
    ranks = np.array([law.cdf(life[0] / own) for law, own in zip(laws, life[1:], strict=True)])
    assert np.ptp(ranks, axis=0).max() < 1e-4
    assert stats.kstest(ranks[0], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("plain", [STEPS, TIMED], ids=["steps", "continuous"])
def test_a_frail_scenario_is_paired_with_a_plain_baseline(plain):
    assert verdict_on(plain, frail(plain)).validation.verdict == "pass"
    lives = wide([plain, frail(plain, 1e-10)], YEARS, start=START)
    assert (abs(lives[:, 0] - lives[:, 1]) < 0.01).mean() > 0.999


@each_model
def test_the_mean_difference_passes_with_a_small_spread_and_a_bias_fails(model, monkeypatch):
    new, sound = less_onset(model), PairedPlan.simulate
    result = verdict_on(model, new)
    own = [mcwr.analytic.summary(each, YEARS, start=START).variance for each in (model, new)]
    assert result.validation.verdict == "pass"
    assert (result.frame["sd_simulated"].to_numpy() < 0.35 * np.sqrt(sum(own))).all()
    assert result.frame["sd_exact"].isna().all()
    assert "standard error of its mean is estimated" in result.validation.conventions.notes[-1]
    assert verdict_on(model, model).validation.verdict == "pass"
    monkeypatch.setattr(PairedPlan, "simulate", lambda *a: sound(*a) * [[1], [1.01]])
    assert verdict_on(model, new).validation.verdict == "fail"


def test_a_change_that_turns_hardly_any_life_raises_no_false_alarm():
    new = less_onset(TIMED, 0.9999)
    assert "fail" not in {verdict_on(TIMED, new, s, 5000).validation.verdict for s in range(10)}


@each_model
def test_lives_needed_is_an_upper_bound(model):
    new = less_onset(model)
    with pytest.warns(UserWarning, match="upper bound"):
        needed = compare.lives_needed({"a": model, "b": new}, YEARS, precision=0.01)
    sd = sum(np.sqrt(mcwr.analytic.summary(each, YEARS).variance) for each in (model, new))
    assert needed.to_numpy() == pytest.approx(
        (stats.norm.isf(0.025) * sd.to_numpy() / 0.01) ** 2, abs=1
    )


def test_a_note_says_if_durations_loosen_the_pairing():
    long = {"healthy": rewards.occupancy("H", durations=(5, None))}
    scenarios = {"a": frail(STEPS), "b": (frail(STEPS), long)}
    notes = microsim.paired_lives(scenarios, YEARS, n=10).attrs["notes"]
    assert "count durations differently" in notes[-2]
