"""Values that are drawn once for life, in both engines and in all that reads a schedule."""

import math

import numpy as np
import pandas as pd
import pytest
from enumerator import Bernoulli, Call, Chain, Discrete, Term, moments_of, with_values_drawn_once
from scipy import stats

import mcwr
from mcwr import InputError, analytic, compare, distributions, microsim, rewards
from mcwr.cli.main import main
from mcwr.distributions import Gamma, Lognormal, Moments, Normal, Poisson

GEOMETRIC = mcwr.Model([[0.9, 0.1]], states="alive")
EXPONENTIAL = mcwr.from_rates([[0, 0.1]], states="alive", last_age="open", time="continuous")
TWO = mcwr.Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
TIMED = mcwr.from_rates(
    [[0, 0.2, 0.1], [0.3, 0, 0.2]], states=["H", "U"], last_age="open", time="continuous"
)
COIN = distributions.Discrete([1, 3], [0.75, 0.25])


def once(values, **options):
    return rewards.value(values, draw="once", **options)


def raw_moments(model, reward, order, **options):
    found = analytic.summary(model, reward, order=order, **options)
    return [found.raw_moment(k).item() for k in range(1, order + 1)]


def test_a_geometric_life_has_the_variance_of_a_product():
    value = Normal(1, 0.5)
    both = {draw: rewards.value(value, timing="start", draw=draw) for draw in ("once", "each")}
    found = analytic.summary(GEOMETRIC, both)
    np.testing.assert_allclose(found.variance, [137.5, 92.5])
    np.testing.assert_allclose(found.covariance.loc["once", "each"], 90)
    np.testing.assert_allclose(found.variance_components["within_trajectories"], [47.5, 2.5])


@pytest.mark.parametrize(
    ("value", "moment"),
    [
        (Normal(1, 0.5), stats.norm(1, 0.5).moment),
        (Gamma(2, 4), lambda k: 8.0**k * math.gamma(0.25 + k) / math.gamma(0.25)),
        (Lognormal(1, 3), lambda k: 10.0 ** (k * (k - 1) / 2)),
        (Poisson(0.3), lambda k: sum(stats.poisson(0.3).pmf(n) * n**k for n in range(60))),
        (distributions.Sample(range(20)), lambda k: np.mean(np.arange(20.0) ** k)),
    ],
)
def test_twelve_moments_in_continuous_time_are_those_of_a_product(value, moment):
    expected = [moment(k) * math.factorial(k) * 10.0**k for k in range(1, 13)]
    np.testing.assert_allclose(raw_moments(EXPONENTIAL, once(value), 12), expected, rtol=1e-8)


def test_five_values_in_one_measure_have_the_moments_of_their_sum():
    shapes = [1, 2, 3, 4, 5]  # Gamma values of one scale add up to a gamma value.
    total = sum(once(Gamma(k, k**0.5), timing="start") for k in shapes)
    steps = np.arange(1.0, 3_000)
    life = stats.geom(0.1).pmf(steps)
    expected = [math.perm(14 + k, k) * (life @ steps**k) for k in range(1, 13)]
    np.testing.assert_allclose(raw_moments(GEOMETRIC, total, 12), expected, rtol=1e-9)


def test_moments_that_are_not_given_stay_unknown():
    found = analytic.summary(GEOMETRIC, once(Moments(1, 0.25), timing="start"))
    assert found.variance.item() == pytest.approx(137.5)
    assert np.isnan(found.skewness.item())


ROWS = [
    [[[0.6, 0.3, 0.1], [0.2, 0.5, 0.3]]],
    [[[0.5, 0.3, 0.2], [0.3, 0.3, 0.4]]],
    [[[0.4, 0.3, 0.3], [0.1, 0.4, 0.5]]],
]
LISTED = Discrete([0.0, 1.0, 4.0], [0.2, 0.5, 0.3])
BY_STATE = {"H": LISTED, "U": Bernoulli(0.4)}


def translated(given, made):
    if isinstance(given, Discrete | Bernoulli):
        return getattr(distributions, type(given).__name__)(*vars(given).values())
    if isinstance(given, dict):
        return {key: translated(each, made) for key, each in given.items()}
    if isinstance(given, Term):
        call = given.call
        if call not in made:
            made[call] = getattr(rewards, call.name)(**translated(call.arguments, made))
        reward = given.factor * made[call]
        for rate, at in given.discounts:
            reward = reward.discounted(rate, at=at)
        return reward if given.horizon == math.inf else reward.horizon(given.horizon)
    return given


@pytest.mark.parametrize(
    ("rule", "name", "arguments", "changes"),
    [
        ("close", "value", {"values": BY_STATE}, {}),
        ("drop", "value", {"values": LISTED, "timing": "end"}, {"horizon": 2}),
        ("truncate", "value", {"values": BY_STATE, "moves": "origin"}, {"factor": -2}),
        ("close", "value", {"values": {"H": LISTED, "U": [1, 2, 3]}, "ages": (1, None)}, {}),
        ("truncate", "value", {"values": BY_STATE, "durations": (0, 1)}, {}),
        ("close", "value", {"values": BY_STATE, "cells": [[1, 0], [1, 1], [0, 1]]}, {}),
        ("close", "value", {"values": BY_STATE}, {"discounts": ((1.0, "trapezoid"),)}),
        ("truncate", "transition_value", {"values": {("H", "U"): LISTED, ("H", "H"): LISTED}}, {}),
    ],
)
def test_both_engines_follow_the_definition(rule, name, arguments, changes):
    chain = Chain(ROWS, [0, 1, 2], 1, ["H", "U"], ["D"], rule)
    model = mcwr.Model(np.array(ROWS)[:, 0], ages=[0, 1, 2], states=["H", "U"], last_age=rule)
    call = Call(name, arguments | {"draw": "once"})
    afresh = Call("value", {"values": {"U": Bernoulli(0.5)}, "timing": "start"})
    terms = [[Term(call, **changes)], [Term(call, **changes), Term(afresh)]]
    made, start = {}, {(0, "H"): 0.7, (1, "U"): 0.3}
    x, y = (sum(translated(term, made) for term in each) for each in terms)
    measures = {"x": x, "y": y}

    listed = with_values_drawn_once(chain, terms, chain.start(start))
    mean, covariance, third = moments_of(listed)
    found = analytic.summary(model, measures, start=start)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.covariance, covariance)
    np.testing.assert_allclose(found.central_moment(3), third)

    by_age = analytic.moments(model, measures)
    for age, state in [(0, "U"), (1, "H"), (2, "H")]:
        own = moments_of(with_values_drawn_once(chain, terms, {(age, state, 0): 1.0}))
        np.testing.assert_allclose(by_age.variance.loc[age, state], np.diag(own[1]), atol=1e-12)

    expected = {tuple(np.round(point, 9)): p for point, p in listed.items()}
    joint = analytic.joint(model, measures, start=start).to_frame()
    exact = dict(zip(map(tuple, joint[["x", "y"]].round(9).to_numpy()), joint["probability"]))  # noqa: B905
    assert exact == pytest.approx(expected)

    lives = microsim.lives(model, measures, start=start, n=20_000, seed=1)
    counts = lives[["x", "y"]].round(9).value_counts()
    assert set(counts.index) <= set(expected)
    tails = [stats.binom(20_000, p).cdf(counts.get(point, 0)) for point, p in expected.items()]
    assert min(tails) > 1e-7


@pytest.mark.parametrize("model", [TWO, TIMED], ids=["steps", "continuous"])
def test_a_reward_is_one_draw_wherever_it_is_used(model):
    r, twin = (once({"H": Normal(1, 0.5), "U": Gamma(2, 1)}) for _ in range(2))
    measures = {"sum": r + r, "double": 2 * r, "none": r - r, "twins": r + twin}
    variance = analytic.summary(model, measures).variance
    assert variance["sum"] == pytest.approx(variance["double"])
    assert variance["none"] == 0 < variance["twins"] < variance["sum"]
    lives = microsim.lives(model, measures, n=100, seed=1)
    np.testing.assert_allclose(lives["sum"], lives["double"])


@pytest.mark.parametrize("model", [TWO, TIMED], ids=["steps", "continuous"])
def test_a_person_keeps_one_value_for_all_states(model):
    measures = {"value": once(COIN).discounted(0.03), "time": rewards.occupancy().discounted(0.03)}
    lives = microsim.lives(model, measures, n=4_000, seed=2)
    drawn = (lives["value"] / lives["time"]).round(9)
    assert set(drawn) == {1, 3}
    assert stats.binomtest(int((drawn == 3).sum()), 4_000, 0.25).pvalue > 1e-4


def test_discounted_values_by_age_in_continuous_time_have_their_closed_form():
    force = math.log(1.05)
    square = 2 / ((0.1 + force) * (0.1 + 2 * force))
    found = analytic.moments(EXPONENTIAL, once(Normal(1, 0.5)).discounted(0.05))
    assert found.variance.iloc[0, 0] == pytest.approx(1.25 * square - (0.1 + force) ** -2)


def test_a_listed_value_makes_a_mixture_of_densities_in_continuous_time():
    found = analytic.distribution(EXPONENTIAL, once(COIN))
    for x in (2, 10, 40):
        expected = 1 - 0.75 * math.exp(-x / 10) - 0.25 * math.exp(-x / 30)
        assert found.probabilities[found.values <= x].sum() == pytest.approx(expected, abs=2e-3)


def test_a_mixture_pools_the_moments_of_its_populations():
    short = mcwr.Model([[0.5, 0.5]], states="alive")
    both = mcwr.mixture({"long": GEOMETRIC, "short": short}, {"long": 0.5, "short": 0.5})
    reward = once(COIN, timing="start")
    variance = 3 * (190 + 6) / 2 - (1.5 * 6) ** 2
    found = analytic.summary(both, reward)
    assert found.variance.item() == pytest.approx(variance)
    assert found.variance_components["between_populations"].item() == pytest.approx(36)
    exact = analytic.distribution(both, reward)
    assert exact.probabilities @ (exact.values - 9) ** 2 == pytest.approx(variance)
    assert compare.validate(both, reward, n=20_000, seed=3).verdict == "pass"


@pytest.mark.parametrize("model", [TWO, TIMED], ids=["steps", "continuous"])
def test_the_engines_agree(model):
    measures = {
        "utility": once({"H": Normal(1, 0.2), "U": COIN}).discounted(0.03),
        "cost": rewards.transition_value({("H", "U"): Gamma(5, 2)}, draw="once"),
    }
    found = compare.validate(model, measures, n=100_000, seed=4, components=True)
    assert found.verdict == "pass"
    assert "variance among trajectories" in set(found.to_frame()["statistic"])


def test_a_batch_of_models_keeps_the_value_for_life():
    P = np.array([[[[0.9, 0.1]]], [[[0.5, 0.5]]]])
    found = analytic.batch_moments(GEOMETRIC, P, once(Normal(1, 0.5), timing="start"))
    np.testing.assert_allclose(np.ravel(found.variance), [137.5, 1.25 * 6 - 4])


def test_uncertainty_is_about_the_variance_with_the_value_kept():
    reward = once(Normal(1, 0.5), timing="start")
    found = analytic.uncertainty(GEOMETRIC, reward, sample_size={"alive": 10**6}, draws=20, seed=1)
    row = found.to_frame().set_index("statistic").loc["variance"]
    assert row["estimate"] == pytest.approx(137.5)
    assert 130 < row["lower"] < row["upper"] < 145


def histories(keeps, follow_up):
    """Lives of `GEOMETRIC` from a plain loop, with the totals of the steps that are seen."""
    rng, rows = np.random.default_rng(5), []
    for person in range(3_000):
        steps = rng.geometric(0.1)
        seen = min(steps, follow_up)
        values = rng.normal(1, 0.5, 1 if keeps else seen) * np.ones(seen)
        states = ["alive"] * seen + ["D" if steps == seen else "alive"]
        rows += [(person, age, state, values.sum()) for age, state in enumerate(states)]
    return pd.DataFrame(rows, columns=["person", "age", "state", "x"])


@pytest.mark.parametrize("follow_up", [1_000, 8])
@pytest.mark.parametrize("keeps", [True, False])
def test_an_audit_tells_a_value_that_is_kept_from_one_that_is_not(keeps, follow_up):
    measures = {"x": once(Normal(1, 0.5), timing="start")}
    found = compare.audit(GEOMETRIC, measures, histories(keeps, follow_up))
    assert found.verdict == ("pass" if keeps else "fail")


def test_amounts_by_age_pass_an_audit():
    lives = histories(True, 1_000)
    lives["x"] = (lives["x"] / lives.groupby("person")["age"].transform("max")).where(
        lives["state"] == "alive", 0
    )
    found = compare.audit(GEOMETRIC, {"x": once(Normal(1, 0.5), timing="start")}, lives)
    assert found.verdict == "pass"


def test_whole_lives_with_censored_paths_pass_an_audit():
    lives = histories(True, 1_000).query("age <= 8")
    measures = {"x": once(Normal(1, 0.5), timing="start")}
    found = compare.audit(GEOMETRIC, measures, lives)
    assert found.verdict == "pass"
    assert "variance given path" in set(found.to_frame()["statistic"])


@pytest.mark.parametrize("model", [TWO, TIMED], ids=["steps", "continuous"])
@pytest.mark.parametrize(
    "work",
    [
        analytic.sensitivity,
        analytic.distribution,
        lambda model, reward: analytic.distribution(model, reward, grid=0.1),
        lambda model, reward: analytic.decompose(model, model, reward),
        lambda model, reward: analytic.decompose(
            model, model, rewards.occupancy(), reward_b=reward
        ),
        lambda model, reward: analytic.matrices(TWO, reward),
        lambda model, reward: rewards.lost(reward),
    ],
)
def test_work_that_needs_independent_steps_refuses(work, model):
    with pytest.raises(InputError, match="drawn once"):
        work(model, once(Normal(1, 0.5)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rewards.value(1, draw="twice"), "draw"),
        (lambda: once(Normal({0: 1, "5+": 2}, 1)), "changes with age"),
        (lambda: once(COIN, partial="chance"), "Leave one of them out"),
        (lambda: sum(once(Normal(1, 1)) for _ in range(30)), "would take too long"),
        (lambda: once(Lognormal(1, 1_000)), "too heavy a tail"),
    ],
)
def test_what_cannot_be_drawn_once_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        analytic.summary(GEOMETRIC, make(), order=12)


def test_a_note_says_when_there_is_nothing_to_draw():
    assert "draw='once' is not used" in str(analytic.summary(TWO, once(2)).conventions.notes)


STUDY = """
format = 1

[model]
kind = "probabilities"
states = ["alive"]
P = { "alive -> D" = 0.1 }

[measures.x]
kind = "value"
value = { distribution = "normal", mean = 1, sd = 0.5 }
timing = "start"
draw = "once"
"""


def test_a_study_file_gives_a_report_that_names_what_it_leaves_out(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    study = mcwr.read_study(tmp_path / "study.toml")
    assert analytic.summary(study.model, study.measures).variance["x"] == pytest.approx(137.5)
    page = tmp_path / "report.html"
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path / "study.toml"), "-n", "20000", "-o", str(page)])
    assert "Sensitivity cannot take values that are drawn once" in page.read_text()
