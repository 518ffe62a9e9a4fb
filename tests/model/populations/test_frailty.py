"""Frailty in both engines, against closed forms and numerical integrals."""

import math
import pickle
import re

import numpy as np
import pytest
from scipy import integrate, stats

import mcwr
from mcwr import InputError, analytic, compare, microsim, rewards
from mcwr.distributions import Gamma

AGES = np.arange(50, 111)
ILLNESS = [("H", "U"), "cancer"]
NAMES = {"states": ["H", "U"], "absorbing": ["cancer", "other"]}


def cumulative(age):
    """Gompertz's cumulative hazard from age 50."""
    return 0.04 * np.expm1(0.1 * (age - 50))


def gompertz(time="discrete"):
    rates = np.zeros((len(AGES), 1, 2))
    rates[:, 0, 1] = cumulative(AGES + 1) - cumulative(AGES)
    return mcwr.from_rates(rates, ages=AGES, states="alive", last_age="truncate", time=time)


def illness(time="discrete", last_age="close"):
    rates = [np.array([[0, 0.2, 0.03, 0.05], [0.1, 0, 0.2, 0.06]]) * k for k in (1, 1.5, 2)]
    return mcwr.from_rates(rates, ages=[0, 2, 4], last_age=last_age, time=time, **NAMES)


def survival(model):
    return analytic.summary(model).composition.groupby("age").survivors.sum()[AGES].to_numpy()


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("variance", [1e-8, 0.05, 0.3, 1, 10])
def test_gamma_frailty_on_a_gompertz_hazard_has_its_closed_form_survival(time, variance):
    frail = mcwr.frailty(gompertz(time), "D", variance=variance)
    expected = np.exp(-np.log1p(variance * cumulative(AGES)) / variance)
    assert np.abs(survival(frail) - expected).max() < 1e-6


def test_the_mean_frailty_of_survivors_falls_as_vaupel_found():
    frail = mcwr.frailty(gompertz(), "D", variance=0.3)
    mix = analytic.summary(frail).composition
    mean = (mix.share * mix.population.map(frail.multipliers)).groupby(mix.age).sum()
    assert mean[AGES].to_numpy() == pytest.approx(1 / (1 + 0.3 * cumulative(AGES)), rel=1e-3)


def test_frailty_has_mean_one_at_a_later_start():
    frail = mcwr.frailty(gompertz(), "D", variance=0.5)
    found = analytic.summary(frail, rewards.occupancy(timing="start"), start_age=80).mean.iloc[0]
    expected = ((1 + 0.5 * (cumulative(AGES[30:]) - cumulative(80))) ** -2).sum()
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("variance", [0.2, 3])
def test_lognormal_frailty_agrees_with_an_integral(variance):
    sigma = math.sqrt(math.log1p(variance))

    def alive(normal):
        z = math.exp(sigma * normal - sigma**2 / 2)
        return np.exp(-z * cumulative(AGES) - normal**2 / 2) / math.sqrt(2 * math.pi)

    frail = mcwr.frailty(gompertz(), "D", variance=variance, distribution="lognormal")
    assert np.abs(survival(frail) - integrate.quad_vec(alive, -9, 9)[0]).max() < 1e-6


def test_moments_in_continuous_time_agree_with_integrals():
    model = mcwr.from_rates(
        [[0, 0.1, 0.02]], states="alive", absorbing=NAMES["absorbing"], time="continuous"
    )
    found = analytic.summary(mcwr.frailty(model, "cancer", variance=0.5), rewards.occupancy())
    first, second = (
        stats.gamma(2, scale=0.5).expect(lambda z, k=k: k / (0.1 * z + 0.02) ** k) for k in (1, 2)
    )
    assert found.mean.iloc[0] == pytest.approx(first, rel=2e-6)
    assert found.variance.iloc[0] + first**2 == pytest.approx(second, rel=2e-6)


def test_the_note_states_the_true_error_of_few_nodes():
    frail = mcwr.frailty(gompertz(), "D", variance=1, nodes=3)
    stated = float(re.search(r"errs by about (\S+)", frail.notes[-1])[1])
    actual = np.abs(survival(frail) - 1 / (1 + cumulative(AGES))).max()
    assert len(frail.populations) == 3
    assert 1e-4 < actual < 1.5 * stated < 20 * actual


def test_changes_act_on_the_base():
    def frail(model):
        return mcwr.frailty(model, ILLNESS, variance=0.3)

    base = illness("continuous")
    assert frail(base).discretize(1) == frail(base.discretize(1))
    assert "can differ" in " ".join(frail(base).discretize(1).notes)
    assert frail(base).scaled("other", 2, ages=(1, 3)) == frail(
        base.scaled("other", 2, ages=(1, 3))
    )
    assert frail(base).replace(last_age="truncate") == frail(base.replace(last_age="truncate"))
    assert frail(illness()).refine(1) == frail(illness().refine(1))
    noted = frail(base).replace(notes=(*frail(base).notes, "Mine."))
    assert sorted(noted.notes) == sorted((*frail(base).notes, "Mine."))


def test_models_that_differ_have_other_fingerprints():
    base = illness()
    models = [
        base,
        mcwr.frailty(base, ILLNESS, variance=0.3),
        mcwr.frailty(base, ILLNESS, variance=0.31),
        mcwr.frailty(base, "cancer", variance=0.3),
        mcwr.frailty(base, ILLNESS, variance=0.3, distribution="lognormal"),
        mcwr.frailty(base, ILLNESS, variance=0.3, nodes=2),
    ]
    assert len(set(models)) == len(models)
    assert pickle.loads(pickle.dumps(models[1])) == models[1]
    assert repr(models[1]).endswith("any state to cancer', variance=0.3, distribution='gamma')")
    assert mcwr.frailty(base, ILLNESS, variance=0) is base


def test_a_stable_start_is_that_of_the_base():
    ill = rewards.initial_value({"U": 1})
    found = analytic.summary(mcwr.frailty(illness(), ILLNESS, variance=1), ill, start="stable")
    values, vectors = np.linalg.eig(illness().P[0, :, :2].T)
    mix = vectors[:, values.argmax()]
    assert found.mean.iloc[0] == pytest.approx(mix[1] / mix.sum())


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (mcwr.Model([[0.9, 0.1]], states="a"), {}, "almost for ever"),
        (mcwr.from_rates([[0, 0.1]], states="a", time="continuous"), {}, "almost for ever"),
        (mcwr.Model([[1, 0]], states="a", last_age="truncate"), {}, "change nothing"),
        (gompertz(), {"variance": -1}, "variance must be"),
        (gompertz(), {"distribution": "normal"}, "lognormal"),
        (gompertz(), {"nodes": 1}, "nodes must be"),
    ],
)
def test_what_has_no_answer_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        mcwr.frailty(model, "D", **{"variance": 0.5} | options)


def test_a_second_frailty_is_refused():
    with pytest.raises(InputError, match="frailty already"):
        mcwr.frailty(mcwr.frailty(illness(), "other", variance=1), "cancer", variance=1)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_simulated_lives_follow_the_true_distribution_and_not_the_nodes(time):
    frail = mcwr.frailty(gompertz(time), "D", variance=2, nodes=2)
    years = rewards.occupancy(timing="end") if time == "discrete" else rewards.occupancy()
    lived = microsim.lives(frail, {"years": years}, n=100_000, seed=1).years
    edges = np.arange(0, 61, 10)
    alive = (1 + 2 * cumulative(50 + edges)) ** -0.5
    counts = np.histogram(lived, [*edges, math.inf])[0]
    assert stats.chisquare(counts, -np.diff(alive, append=0) * len(lived)).pvalue > 0.001
    assert np.abs(survival(frail)[edges] - alive).max() > 0.01


@pytest.mark.parametrize("last_age", ["close", "open", "truncate"])
@pytest.mark.parametrize(
    ("time", "distribution"), [("discrete", "gamma"), ("continuous", "lognormal")]
)
def test_the_engines_agree_on_every_kind_of_reward(time, distribution, last_age):
    frail = mcwr.frailty(illness(time, last_age), ILLNESS, variance=0.6, distribution=distribution)
    measures = {
        "healthy": rewards.occupancy("H"),
        "ill": rewards.occupancy("U").discounted(0.03),
        "cost": rewards.transition_value({("H", "U"): Gamma(10, 4)}),
        "cancer": rewards.transitions([("H", "cancer"), ("U", "cancer")]),
        "lost": rewards.life_lost(),
    }
    start = {(0, "H"): 0.5, (2, "U"): 0.3, (4, "H"): 0.2}
    exact = analytic.summary(frail, measures, start=start)
    lives = microsim.lives(frail, measures, start=start, n=100_000, seed=1)[list(measures)]
    for values, expected in ((lives, exact.mean), ((lives - exact.mean) ** 2, exact.variance)):
        assert ((values.mean() - expected).abs() < 4 * values.sem()).all()
    assert "lived with a frailty of 1" in str(exact)


def test_the_engines_agree_with_durations_and_in_a_mixture():
    frail = mcwr.frailty(illness(), ILLNESS, variance=1)
    both = mcwr.mixture({"frail": frail, "plain": illness()}, {"frail": 0.7, "plain": 0.3})
    measures = {"new": rewards.occupancy("U", durations=(0, 4)), "healthy": rewards.occupancy("H")}
    assert compare.validate(both, measures, start="stable", n=50_000, seed=1).verdict == "pass"


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_engines_agree_on_the_causes_of_those_who_had_none_at_a_closed_age(time):
    rates = [[0, 0.3, 0.3, 0, 0], [0, 0, 0, 0.9, 0], [0, 0, 0, 0, 0.4]]
    names = NAMES | {"states": ["H", "U", "V"]}
    model = mcwr.from_rates(rates, last_age="close", time=time, **names)
    if time == "discrete":
        model = model.scaled([("H", "cancer"), ("H", "other")], 0)
    cancer = rewards.transitions([("H", "cancer")])
    frail = mcwr.frailty(model, "cancer", variance=2)
    assert compare.validate(frail, cancer, n=50_000, seed=1).verdict == "pass"


def test_discounting_lasts_as_long_as_the_least_frail_live():
    model = mcwr.Model([[0.05, 0.949, 0.001]], states="alive", absorbing=NAMES["absorbing"])
    frail = mcwr.frailty(model, "cancer", variance=5)
    years = {"years": rewards.occupancy(timing="start").discounted(0.03)}
    assert 34 < microsim.lives(frail, years, n=5000, seed=1).years.max() < 1.03 / 0.03 + 1e-9


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_frail_lives_fail_against_the_model_without_frailty(time):
    base, onsets = illness(time), {"onsets": rewards.entries("U")}
    frail = mcwr.frailty(base, ILLNESS, variance=0.5)
    lives = microsim.lives(frail, onsets, n=20_000, seed=1)
    assert compare.audit(frail, onsets, lives).verdict == "pass"
    assert compare.audit(base, onsets, lives, diagnose=False).verdict == "fail"


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_person_has_one_life_in_every_function_and_size_of_run(time):
    frail = mcwr.frailty(illness(time), ILLNESS, variance=0.5)
    onsets = {"onsets": rewards.entries("U")}
    lives = microsim.lives(frail, onsets, n=40_000, seed=3, threads=2).onsets[:300]
    rows = microsim.histories(frail, n=300, seed=3)
    entered = (rows.state == "U") & (rows.state.shift() == "H")
    assert entered.groupby(rows.person).sum().tolist() == lives.tolist()
    assert microsim.life_course(frail, "U", n=300, seed=3).risk == pytest.approx((lives > 0).mean())
