import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import LAST_AGES, TIMINGS, random_model
from scipy import stats

import mcwr
from mcwr import InputError, analytic, rewards
from mcwr.distributions import Bernoulli, Discrete, Gamma, Moments, Normal, Poisson


def geometric(q, step=1):
    return mcwr.Model([[1 - q, q]], states="alive", step=step)


def fixed_lifetime(steps):
    return mcwr.Model([[1, 0]], ages=range(steps), states="alive", last_age="truncate")


@given(st.floats(0.02, 0.95), st.sampled_from(TIMINGS), st.sampled_from([1 / 12, 1, 5]))
@settings(max_examples=30)
def test_a_constant_risk_gives_a_geometric_lifetime(q, timing, step):
    mean, variance, skew, kurtosis = stats.geom(q).stats("mvsk")
    reward, early = rewards.occupancy(timing=timing), TIMINGS.index(timing) / 2
    found = analytic.summary(geometric(q, step), reward, order=4)
    row = found.to_frame().iloc[0]
    expected = [(mean - early) * step, variance * step**2, skew]
    assert row[["mean", "variance", "skewness"]].tolist() == pytest.approx(expected)
    assert found.central_moment(4).iloc[0] / row["variance"] ** 2 == pytest.approx(kurtosis + 3)
    whole = analytic.distribution(geometric(q, step), reward, tail=1e-10)
    k = np.arange(1, len(whole.values) + 1)
    assert whole.values == pytest.approx((k - early) * step)
    assert whole.probabilities == pytest.approx(stats.geom(q).pmf(k))
    assert 0 < whole.omitted <= 1e-10
    assert whole.omitted == pytest.approx((1 - q) ** k[-1], rel=1e-9, abs=0)


def test_a_discounted_annuity_on_a_geometric_lifetime():
    q, v = 0.1, 1 / 1.05
    first, second = (q * w / (1 - (1 - q) * w) for w in (v, v * v))
    annuity = rewards.occupancy(timing="start").discounted(0.05)
    for found in (analytic.summary(geometric(q), annuity), analytic.moments(geometric(q), annuity)):
        row = found.to_frame().iloc[0]
        assert row["mean"] == pytest.approx((1 - first) / (1 - v), rel=1e-12)
        assert row["variance"] == pytest.approx((second - first**2) / (1 - v) ** 2, rel=1e-12)


def test_a_horizon_on_an_open_age_is_a_truncated_geometric_sum():
    found = analytic.moments(geometric(0.1), rewards.occupancy(timing="start").horizon(7))
    assert found.mean.iloc[0, 0] == pytest.approx((1 - 0.9**7) / 0.1)


@pytest.mark.parametrize(
    "reward",
    [
        rewards.value(Discrete([1e9, 1e9 + 1], [0.5, 0.5])),
        rewards.value(1e9) + rewards.value(Bernoulli(0.5)),
    ],
)
def test_a_huge_mean_costs_the_variance_no_digits(reward):
    model = fixed_lifetime(60)
    assert analytic.moments(model, reward).variance.iloc[0, 0] == pytest.approx(15, rel=1e-9)
    assert analytic.summary(model, reward).variance.iloc[0] == pytest.approx(15, rel=1e-9)
    mcwr.compare.assert_agrees(model, reward, n=20_000)


def test_a_constant_has_variance_zero_and_no_skewness():
    rng = np.random.default_rng(0)
    P = np.pad(rng.dirichlet([1, 1, 1], (40, 3)), ((0, 0), (0, 0), (0, 1)))
    model = mcwr.Model(P, ages=np.arange(40) * 0.1, states=list("ABC"), last_age="close")
    measures = {
        "total": rewards.occupancy(),
        "never": rewards.transitions([("A", "D")], ages=(0, 1)),
    }
    for found in (
        analytic.moments(model, measures),
        analytic.summary(model, measures, start={"A": 0.3, "B": 0.7}),
        mcwr.microsim.simulate(model, measures, n=999, seed=1),
    ):
        frame = found.to_frame()
        assert (frame["variance"] == 0).all()
        assert frame["skewness"].isna().all()
        assert frame.loc[frame["measure"] == "never", "cv"].isna().all()


@pytest.mark.parametrize("last_age", LAST_AGES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_the_recursion_and_the_joint_distribution_agree(last_age, timing):
    model = random_model(3, last_age, ages=12, states=3, uneven=True)
    measures = {
        "a": rewards.occupancy(["A", "C"], timing=timing),
        "episodes": rewards.episodes("B"),
    }
    by_recursion = analytic.summary(model, measures, start="stable")
    by_distribution = analytic.joint(model, measures, start="stable", tail=1e-16)
    for name in ("mean", "variance", "skewness", "covariance", "correlation"):
        expected = getattr(by_recursion, name).to_numpy()
        assert getattr(by_distribution, name).to_numpy() == pytest.approx(expected)


def test_variance_splits_by_trajectory_and_by_group():
    # Wald: N steps with a normal value each have variance E[N] s^2 + Var(N) m^2.
    model = mcwr.Model([[0.5, 0, 0.5], [0, 0.8, 0.2]], states=["A", "B"])
    reward = rewards.value(Normal(3, 2), timing="start")
    found = analytic.summary(model, reward, start={"A": 0.5, "B": 0.5}).variance_components.iloc[0]
    steps, within, between = 3.5, (2 + 20) / 2, 1.5**2
    expected = [4 * steps + 9 * (within + between), 9 * (within + between), 4 * steps, 9 * between]
    assert found.tolist() == pytest.approx([*expected, 4 * steps + 9 * within])
    cohort = mcwr.microsim.simulate(model, reward, start={"A": 0.5, "B": 0.5}, n=10**6, seed=1)
    error = cohort.standard_errors["variance"].iloc[0]
    assert cohort.variance_components.iloc[0].tolist() == pytest.approx(
        found.tolist(), abs=4 * error
    )


def test_equation_57_is_the_lognormal_probability_of_a_fold_difference():
    sigma = np.sqrt(np.log(1 + 0.8))  # A geometric lifetime has CV^2 = 1 - q.
    expected = 2 * stats.norm.cdf(-np.log(3) / (sigma * 2**0.5))
    reward = rewards.occupancy(timing="start")
    assert analytic.summary(geometric(0.2), reward).lognormal_fold_difference(3).iloc[
        0
    ] == pytest.approx(expected)
    cohort = mcwr.microsim.simulate(geometric(0.2), reward, seed=1)
    assert cohort.lognormal_fold_difference(3).iloc[0] == pytest.approx(expected, abs=0.002)


def test_life_lost_is_the_standards_geometric_lifetime():
    model = mcwr.Model([[0, 0.3, 0.7]], states="alive", absorbing=["cause", "other"])
    found = analytic.distribution(model, rewards.life_lost("cause", standard=geometric(0.25)))
    assert found.probabilities[:4] == pytest.approx([0.7, *(0.3 * stats.geom(0.25).pmf([1, 2, 3]))])
    parts = rewards.daly("cause", 0.4 * rewards.prevalence(0.5), standard=geometric(0.25))
    assert analytic.summary(model, parts).mean.to_dict() == pytest.approx(
        {"YLL": 1.2, "YLD": 0.1, "DALY": 1.3}
    )


def test_sums_of_counts_have_their_textbook_distributions():
    coins = analytic.distribution(fixed_lifetime(20), rewards.prevalence(0.3))
    assert coins.probabilities == pytest.approx(stats.binom(20, 0.3).pmf(range(21)))
    counts = analytic.distribution(fixed_lifetime(20), rewards.value(Poisson(0.3)))
    assert counts.probabilities[:25] == pytest.approx(stats.poisson(6).pmf(range(25)))


@pytest.mark.parametrize(
    ("value", "expected"), [(Normal(1, 2), stats.norm(5, 20**0.5)), (Gamma(1, 1), stats.gamma(5))]
)
def test_a_grid_keeps_quantiles_within_its_stated_bound(value, expected):
    with pytest.raises(InputError, match="grid"):
        analytic.distribution(fixed_lifetime(5), rewards.value(value))
    found = analytic.distribution(fixed_lifetime(5), rewards.value(value), grid=0.01)
    assert found.error_bound == pytest.approx(5 * 0.005)
    for q in (0.01, 0.5, 0.99):
        assert found.quantile(q) == pytest.approx(expected.ppf(q), abs=found.error_bound)


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (rewards.occupancy().discounted(0.03), "common unit"),
        (rewards.value(Moments(1, 1)), "only by their moments"),
    ],
)
def test_a_reward_without_an_exact_distribution_is_refused(reward, message):
    with pytest.raises(InputError, match=message):
        analytic.distribution(fixed_lifetime(30), reward)


def test_monthly_steps_from_birth_work_in_both_engines_and_joint():
    ages = np.arange(1320) / 12
    rates = {("H", "U"): 0.05, ("U", "H"): 0.2, ("H", "D"): 0.2, ("U", "D"): 0.2}
    model = mcwr.from_rates(rates, ages=ages, states=["H", "U"])
    q = 1 - np.exp(-0.2 / 12)
    assert analytic.joint(model).total.mean == pytest.approx((1 / q - 0.5) / 12)
    result = mcwr.compare.assert_agrees(model, n=50_000)
    assert "Manhattan index" in result.to_frame()["statistic"].tolist()


def test_work_too_large_for_memory_is_refused_with_its_size_and_a_way_out(monkeypatch):
    monkeypatch.setenv("MCWR_MEMORY_GB", "0.1")
    model = mcwr.examples.italy()
    with pytest.raises(InputError, match=r"about [\d.,]+ GB(.|\n)*coarser grid"):
        analytic.joint(
            model, {"a": rewards.value({"H": 1, "U": 0.001}), "b": rewards.occupancy("U")}
        )
    with pytest.raises(InputError, match=r"about 48 GB(.|\n)*stream_lives"):
        mcwr.microsim.lives(model, n=10**9)
    with pytest.raises(InputError, match="order must be at most 30"):
        analytic.moments(model, order=1000)
