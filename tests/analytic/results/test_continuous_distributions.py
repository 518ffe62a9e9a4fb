"""Distributions in continuous time against closed forms, which must lie within the stated error."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import mcwr
from mcwr import analytic, distributions, rewards

SHARES = (0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999)
ONSETS = rewards.transitions([("H", "U")])


def two_states(onset, recovery, healthy, ill, **more):
    rates = {("H", "U"): onset, ("U", "H"): recovery, ("H", "D"): healthy, ("U", "D"): ill}
    return mcwr.from_rates(rates, states=["H", "U"], time="continuous", **more)


def one_state(rate, **more):
    return mcwr.from_rates({("H", "D"): rate}, states=["H"], time="continuous", **more)


def assert_within_bound(found, quantile, at_most):
    assert 0 < found.error_bound <= at_most
    assert max(abs(found.quantile(q) - quantile(q)) for q in SHARES) <= found.error_bound
    assert found.probabilities.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("rate", [1e-8, 0.07, 1e4])
def test_exponential(rate):
    found = analytic.distribution(one_state(rate), rewards.occupancy())
    assert_within_bound(found, stats.expon(scale=1 / rate).ppf, 0.01 / rate)
    assert found.never == 0
    assert found.gini == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("grid", [3, 0.7, 0.1])
def test_erlang_to_the_grid_that_is_asked_for(grid):
    rates = {("A", "B"): 0.3, ("B", "C"): 0.3, ("C", "D"): 0.3}
    model = mcwr.from_rates(rates, states=["A", "B", "C"], time="continuous")
    found = analytic.distribution(model, rewards.occupancy(), grid=grid)
    assert found.grid == grid
    assert_within_bound(found, stats.gamma(3, scale=1 / 0.3).ppf, 4 * grid)


def test_gompertz():
    curve = mcwr.Gompertz(level=0.003, slope=0.1, origin=50)
    found = analytic.distribution(one_state(curve, ages=[50], last_age="open"), rewards.occupancy())
    assert_within_bound(found, stats.gompertz(0.03, scale=10).ppf, 0.06)


def test_a_discounted_life_and_a_discounted_sum_at_death():
    model, force = one_state(0.05), math.log(1.03)
    life = analytic.distribution(model, rewards.occupancy().discounted(0.03))
    assert_within_bound(life, lambda q: (1 - (1 - q) ** (force / 0.05)) / force, 0.1)
    paid = rewards.transition_value({("H", "D"): -1000}).discounted(0.03)
    found = analytic.distribution(model, paid)
    assert_within_bound(found, lambda q: -1000 * (1 - q) ** (force / 0.05), 5)


def test_those_who_outlive_a_horizon_have_exactly_its_value():
    found = analytic.distribution(one_state(0.05), rewards.occupancy().horizon(10.3))
    assert found.probabilities[np.isclose(found.values, 10.3, 1e-9)].sum() == pytest.approx(
        math.exp(-0.515), rel=1e-9
    )


@pytest.mark.parametrize("recovery", [0.2, 52, 1e4])
def test_time_ill_is_none_or_exponential(recovery):
    # A geometric number of exponential spells.
    ever = 0.05 / 0.07
    rate = 0.1 + recovery * (1 - ever)
    found = analytic.distribution(two_states(0.05, recovery, 0.02, 0.1), rewards.occupancy("U"))
    assert found.never == pytest.approx(1 - ever, abs=1e-9)
    assert_within_bound(found, lambda q: max(0, math.log(ever / (1 - q)) / rate), 0.1 / rate)
    assert "28.57% of people have exactly 0" in str(found)


@pytest.mark.parametrize("grid", [2, 0.5])
def test_illness_and_death_without_recovery(grid):
    model = two_states(0.1, 0, 0.05, 0.25)
    joint = analytic.joint(model, grid=grid)
    assert joint.never.tolist() == pytest.approx([0, 1 / 3], abs=1e-10)
    assert_within_bound(joint.margin("H"), stats.expon(scale=1 / 0.15).ppf, 3 * grid)
    assert_within_bound(
        joint.margin("U"), lambda q: max(0, 4 * math.log(2 / 3 / (1 - q))), 3 * grid
    )
    # The two times are independent.
    ill = joint.conditional("U", given=7.1)
    assert ill.never == pytest.approx(1 / 3, abs=0.01 * grid**2)
    assert abs(ill.quantile(0.9) - 4 * math.log(20 / 3)) <= ill.error_bound
    t = (np.arange(2000) + 0.5) / 20
    h, u = np.abs(t - 1 / 0.15)[:, None], np.abs(np.append(0, t) - 8 / 3)
    mass = np.outer(0.15 * np.exp(-0.15 * t), np.append(1 / 3, np.exp(-t / 4) / 120)) / 20
    exact = {"euclidean": np.hypot(h, u), "chebyshev": np.maximum(h, u), "manhattan": h + u}
    for index, distance in exact.items():
        assert abs(joint.inequality(index) - (mass * distance).sum()) < grid**2 / 20


def test_the_bessel_density_of_a_chain_with_recovery():
    a, b, healthy, ill = 0.3, 0.2, 0.1, 0.25
    joint = analytic.joint(two_states(a, b, healthy, ill), grid=0.125)
    table = joint.to_frame().set_index(["H", "U"])["probability"]
    for h, u in [(1, 1), (5, 0.5), (3, 8), (20, 10)]:
        x, stay = 2 * math.sqrt(a * b * h * u), math.exp(-(a + healthy) * h - (b + ill) * u)
        ends = ill * a * special.i0(x) + healthy * math.sqrt(a * b * h / u) * special.i1(x)
        assert table[h, u] / 0.125**2 == pytest.approx(stay * ends, rel=2e-3)
    assert table[5, 0] / 0.125 == pytest.approx(healthy * math.exp(-5 * (a + healthy)), rel=1e-3)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.5), (30, 50), (3e3, 1e4)])
def test_the_bessel_density_of_time_ill_in_a_fixed_span(a, b):
    span = 7.3
    model = two_states(a, b, 0, 0, ages=[0], step=span, last_age="truncate")
    u = (np.arange(20_000) + 0.5) * span / 20_000
    h, x = span - u, 2 * np.sqrt(a * b * u * (span - u))
    density = np.exp(x - a * h - b * u) * (
        a * special.i0e(x) + np.sqrt(a * b * h / u) * special.i1e(x)
    )
    below = math.exp(-a * span) + density.cumsum() * span / 20_000
    joint = analytic.joint(model)
    assert_within_bound(joint.margin("U"), lambda q: np.interp(q, below, u), 0.3)
    assert joint.total.values.tolist() == pytest.approx([span])
    assert joint.summary()["Share with U exactly 0"] == pytest.approx(math.exp(-a * span))


def test_those_who_are_never_healthy_are_kept_apart():
    joint = analytic.joint(two_states(0.3, 0.2, 0.1, 0.3), start={"H": 0.5, "U": 0.5}, grid=1)
    assert joint.never.tolist() == pytest.approx([0.5 * 0.6, 0.5 * 0.25], abs=1e-10)


@pytest.mark.parametrize("recovery", [0.2, 1e4])
def test_counts_are_exact(recovery):
    ever, again = 0.05 / 0.07, 0.05 / 0.07 * recovery / (recovery + 0.1)
    found = analytic.distribution(two_states(0.05, recovery, 0.02, 0.1), ONSETS)
    assert found.error_bound == found.grid == 0
    assert found.values[:20].tolist() == list(range(20))
    expected = np.append(1 - ever, ever * (1 - again) * again ** np.arange(19))
    assert found.probabilities[:20] == pytest.approx(expected, abs=2e-12)


def test_a_grid_that_is_not_needed_gets_a_note():
    with pytest.warns(UserWarning, match="grid was not used"):
        analytic.distribution(two_states(0.05, 0.2, 0.02, 0.1), ONSETS, grid=0.5)


def test_a_random_sum_at_each_onset():
    cost = rewards.transition_value({("H", "U"): distributions.Gamma(mean=100, sd=50)})
    found = analytic.distribution(two_states(0.1, 0.2, 0.1, 0.2), cost, grid=10)
    k = np.arange(1, 40)

    def below(x):
        return 0.5 + 0.375 * 0.25 ** (k - 1) @ stats.gamma(4 * k, scale=25).cdf(x)

    def quantile(q):
        return optimize.brentq(lambda x: below(x) - q, 0, 1e4) if q > 0.5 else 0

    assert found.never == pytest.approx(0.5, abs=1e-9)
    assert max(abs(found.quantile(q) - quantile(q)) for q in SHARES[5:]) <= found.error_bound < 40


def test_what_is_not_offered_is_refused():
    model = two_states(0.3, 0.2, 0.1, 0.3)
    with pytest.raises(mcwr.InputError, match="another life"):
        analytic.distribution(model, rewards.lost(rewards.occupancy()))
    with pytest.raises(mcwr.InputError, match="coarser grid"):
        analytic.distribution(model, rewards.occupancy(), grid=1e-9)
    with pytest.raises(mcwr.InputError, match="discretize"):
        analytic.joint(model, grid=2).survivors()
