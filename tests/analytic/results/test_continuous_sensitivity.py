"""Sensitivity and decomposition in continuous time, against closed forms and differences."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import mcwr
from mcwr import analytic, rewards
from mcwr.distributions import Gamma, Normal
from mcwr.model.continuous import Pieces

STATISTICS = ["mean", "variance", "sd", "cv", "skewness"]
RATES = {
    ("H", "U"): [0.05, 0.3, 0.1],
    ("U", "H"): [0.4, 0.2, 0.0],
    ("H", "D"): [0.01, 0.05, 0.2],
    ("U", "D"): [0.1, 0.15, 0.5],
    ("U", "C"): [0.02, 0.1, 0.3],
}
MIXED = {(50, "H"): 0.5, (50, "U"): 0.2, (53, "H"): 0.3}


def ageing(last_age="close", rates=RATES):
    return mcwr.from_rates(
        rates, ages=[50, 53, 55], states=["H", "U"], absorbing=["D", "C"], last_age=last_age,
        time="continuous",
    )  # fmt: skip


def alive(rate, **options):
    return mcwr.from_rates({("alive", "D"): rate}, states="alive", time="continuous", **options)


def rows_of(result, parameter="transition"):
    frame = result.to_frame()
    return frame[frame["parameter"] == parameter]


def all_statistics(model, measures, **options):
    found = analytic.summary(model, measures, **options)
    own = found.to_frame()[STATISTICS].to_numpy().ravel()
    return np.append(own, found.covariance.to_numpy()[0, 1:2])


def in_order(rows, column="derivative"):
    """Summed for each measure and statistic, in the order of `all_statistics`."""
    return rows.groupby(["measure", "statistic"], sort=False)[column].sum().to_numpy()


def slope_of(function, h=2e-5):
    """From one side, since an intensity of 0 cannot be lowered. Its error is of order h^3."""
    return np.array([-11, 18, -9, 2]) @ np.array([function(k * h) for k in range(4)]) / (6 * h)


@pytest.mark.parametrize("rate", [1e-8, 0.1, 1e4])
def test_an_exponential_life_has_its_derivatives(rate):
    found = analytic.sensitivity(alive(rate), rewards.occupancy())
    rows = rows_of(found).set_index("statistic")
    assert rows["value"].tolist() == [rate] * 5
    assert rows["elasticity"].tolist() == pytest.approx([-1, -2, -1, 0, 0], abs=1e-11)
    assert rows.loc["mean", "derivative"] == pytest.approx(-(rate**-2), rel=1e-11)
    assert "intensity" in repr(found) and "probability" not in repr(found)


def test_life_lost_responds_through_the_lost_life_too():
    """Under a constant rate q the lost life is exponential: mean 1/q, variance 1/q^2."""
    rows = rows_of(
        analytic.sensitivity(alive(0.1, ages=[0, 5], last_age="open"), rewards.life_lost())
    )
    assert in_order(rows, "elasticity") == pytest.approx([-1, -2, -1, 0, 0], abs=1e-10)
    # The mean is the integral of l H, with the cumulative hazard H, which rises by min(x, 5).
    expected = integrate.quad(
        lambda x: -min(x, 5) * math.exp(-x / 10) * (x / 10 - 1), 0, 500, points=[5]
    )
    assert rows["derivative"].iloc[0] == pytest.approx(expected[0], rel=1e-9)


def test_a_gompertz_life_has_keyfitzs_elasticity():
    model = alive(mcwr.Gompertz(0.003, 0.1, origin=50), ages=[50, 70], last_age="open")
    found = analytic.sensitivity(model, rewards.occupancy())
    rows = rows_of(found).query("statistic == 'mean'")
    z = 0.03  # The expectancy is exp(z) E1(z) / slope.
    assert rows["elasticity"].sum() == pytest.approx(z - math.exp(-z) / special.exp1(z), rel=1e-6)
    added = integrate.quad(lambda x: -x * math.exp(-z * math.expm1(x / 10)), 0, 100)[0]
    assert rows["derivative"].sum() == pytest.approx(added, rel=1e-6)
    assert "a factor on the whole curve" in found.conventions.notes[-1]


def test_stiff_rates_keep_their_digits():
    """Time in H is (b + d) / D, with D = (a + c)(b + d) - ab."""
    a, b, c, d = 1e-8, 1e4, 0.01, 3.0
    rates = {("H", "U"): a, ("U", "H"): b, ("H", "D"): c, ("U", "D"): d}
    model = mcwr.from_rates(
        rates, ages=[0, 30], states=["H", "U"], last_age="open", time="continuous"
    )
    rows = rows_of(analytic.sensitivity(model, rewards.occupancy("H"))).query("statistic == 'mean'")
    found = rows.groupby(["from", "to"])["derivative"].sum()
    expected = np.array([-d * (b + d), a * d, -((b + d) ** 2), -a * b]) / (a * d + c * (b + d)) ** 2
    assert found[list(rates)].to_numpy() == pytest.approx(expected, rel=1e-8, abs=0)


COST = rewards.transition_value({("H", "U"): Gamma(3, 2), ("U", "C"): 5, ("U", "H"): Normal(-1, 1)})
PAIRS = {
    "windows": (rewards.occupancy("H", ages=(51.5, 56)), rewards.episodes("U", ages=(50, 54))),
    "discounts": (
        rewards.value({"H": 1, "U": 0.6}).discounted(0.03) + COST.discounted(0.2),
        (COST + rewards.initial_value({"U": Gamma(2, 1)})).horizon(4.2),
    ),
    "losses": (
        rewards.life_lost("C").discounted(0.05) + rewards.occupancy("U"),
        rewards.lost((COST + rewards.episodes("U")).discounted(0.1), ages=(51, 70)),
    ),
    "cells": (
        rewards.episodes("U", cells=[[0, 1], [0, 0], [0, 1]]).discounted(0.1),
        rewards.lost(rewards.episodes("H", cells=[[0, 0], [1, 0], [1, 0]]), "D"),
    ),
    "standards": (
        rewards.life_lost(standard=[20, 18, 15]),
        rewards.life_lost("D", standard=alive([0.1, 0.4], ages=[50, 54], last_age="open")),
    ),
}


@pytest.mark.parametrize("last_age", ["close", "truncate", "open"])
@pytest.mark.parametrize("kind", PAIRS)
def test_derivatives_to_intensities_match_finite_differences(kind, last_age):
    model, measures = ageing(last_age), dict(zip("xy", PAIRS[kind], strict=True))
    rows = rows_of(analytic.sensitivity(model, measures, start=MIXED))
    # Any error in one cell shows along a random direction. It includes intensities of 0.
    direction = np.random.default_rng(1).uniform(0.2, 1, (3, 2, 4)) * (1 - np.eye(2, 4))
    expected = slope_of(
        lambda h: all_statistics(
            model.replace(rates=model.rates + h * direction), measures, start=MIXED
        )
    )
    along = np.tile(direction[direction > 0], 11) * rows["derivative"]
    assert in_order(rows.assign(derivative=along)) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_state_without_deaths_takes_the_others_causes_at_the_end():
    model = ageing(rates=RATES | {("H", "D"): 0})
    reward = rewards.transitions([("H", "C")])
    rows = rows_of(analytic.sensitivity(model, reward)).query("age == 55 and to == 'C'")
    cell = np.zeros((3, 2, 4))
    cell[2, 1, 3] = 1
    expected = slope_of(
        lambda h: all_statistics(model.replace(rates=model.rates + h * cell), reward)
    )
    assert in_order(rows[rows["from"] == "U"]) == pytest.approx(expected, rel=1e-6)


def test_a_curve_is_shifted_for_a_derivative_and_scaled_for_an_elasticity():
    model = ageing("open", RATES | {("H", "U"): mcwr.Gompertz(0.05, 0.1, origin=50)})
    reward, pieces = rewards.occupancy("U").discounted(0.03), model.pieces
    rows = rows_of(analytic.sensitivity(model, reward)).query("age == 53 and to == 'U'")
    cell = np.zeros_like(pieces.rates)
    cell[(pieces.ages >= 53) & (pieces.ages < 55), 0, 1] = 1

    def changed(by):
        return all_statistics(model.replace(pieces=Pieces(pieces.ages, pieces.rates + by)), reward)

    assert in_order(rows) == pytest.approx(slope_of(lambda h: changed(h * cell)), rel=1e-6)
    scaled = slope_of(lambda h: changed(h * cell * pieces.rates)) / changed(0)
    assert in_order(rows, "elasticity") == pytest.approx(scaled, rel=1e-6)


@pytest.mark.parametrize(
    ("parameter", "where", "value", "added"),
    [
        ("value", ("U", 53, ""), 0.6, rewards.occupancy("U", ages=(53, 55))),
        ("reward", ("H", 50, "U"), 3, rewards.transitions([("H", "U")], ages=(50, 53))),
        ("reward", ("U", 55, "C"), 5, rewards.transitions([("U", "C")], ages=(55, 99))),
        ("initial", ("U", 50, ""), 2, rewards.initial_value({"U": 1})),
    ],
)
def test_derivatives_to_rewards_match_finite_differences(parameter, where, value, added):
    base = rewards.value({"H": 1, "U": 0.6}) + COST + rewards.initial_value({"U": Gamma(2, 1)})

    def measures(h):
        return {"x": rewards.occupancy("H"), "y": (base + h * added).discounted(0.05).horizon(6)}

    rows = rows_of(analytic.sensitivity(ageing(), measures(0), start=MIXED), parameter)
    rows = rows[(rows["of"] == "y") & (rows[["from", "age", "to"]] == list(where)).all(axis=1)]
    expected = slope_of(lambda h: all_statistics(ageing(), measures(h), start=MIXED))[5:]
    assert in_order(rows) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert rows["value"].to_numpy() == pytest.approx(value)
    scaled = expected * value / all_statistics(ageing(), measures(0), start=MIXED)[5:]
    assert in_order(rows, "elasticity") == pytest.approx(scaled, rel=1e-6, abs=1e-8)


def test_derivatives_to_a_starting_share_match_finite_differences():
    measures = dict(zip("xy", PAIRS["discounts"], strict=True))
    rows = rows_of(analytic.sensitivity(ageing(), measures, start=MIXED), "start")

    def moved(h):
        start = {key: share * (0.7 - h) / 0.7 for key, share in MIXED.items()}
        return all_statistics(ageing(), measures, start=start | {(53, "H"): 0.3 + h})

    found = in_order(rows[(rows["age"] == 53) & (rows["from"] == "H")])
    assert found == pytest.approx(slope_of(moved), rel=1e-6)


def test_an_offset_is_refused():
    with pytest.raises(mcwr.InputError, match="intensities do not sum to 1"):
        analytic.sensitivity(ageing(), compensate="proportional")
    with pytest.raises(mcwr.InputError, match="intensities do not sum to 1"):
        analytic.decompose(ageing(), ageing(), rewards.occupancy(), compensate="D")


def test_competing_causes_share_a_difference_as_their_intensities_do():
    """The mean is 1 / (c + d), so each cause contributes in proportion to its own change."""
    a, b = (
        mcwr.from_rates(
            {("H", "C"): c, ("H", "D"): d}, states="H", absorbing=["C", "D"], time="continuous"
        )
        for c, d in ((0.02, 0.08), (0.05, 0.075))
    )
    found = analytic.decompose(a, b, rewards.occupancy())
    assert (found.a, found.b) == pytest.approx((10, 8))
    parts = found.to_frame().set_index("to")["contribution"]
    assert parts.to_dict() == pytest.approx({"C": -2.4, "D": 0.4, "": 0}, abs=1e-10)
    assert "intensity" in repr(found)


def test_a_value_and_an_intensity_share_a_difference_by_their_integrals():
    """The mean is v / q, with v from 1 to 2 and q from 0.1 to 0.2."""
    found = analytic.decompose(alive(0.1), alive(0.2), rewards.value(1), reward_b=rewards.value(2))
    part = 10 * math.log(2)
    assert found.by_component.to_dict() == pytest.approx(
        {"mortality": -part, "start": 0, "reward": part}
    )


OTHER = RATES | {("H", "U"): {50: 0.1, 51.5: 0.2, 60: 0.3}, ("H", "D"): [0.02, 0.03, 0]}


@pytest.mark.parametrize(
    ("kind", "statistic", "last_age"),
    [
        ("windows", "cv", "truncate"),
        ("discounts", "skewness", "close"),
        ("discounts", "covariance", "open"),
        ("losses", "variance", "close"),
        ("standards", "sd", "truncate"),
    ],
)
def test_contributions_add_up_when_everything_differs(kind, statistic, last_age):
    a, b, (x, y) = ageing(last_age), ageing(last_age, OTHER), PAIRS[kind]
    first, second = ([x, y], [y, x + y]) if statistic == "covariance" else ([x], [y])
    found = analytic.decompose(
        a, b, first, reward_b=second, statistic=statistic, start=MIXED, start_b="U"
    )
    place = [*STATISTICS, "covariance"].index(statistic) if len(first) == 1 else -1
    ends = [
        all_statistics(model, dict(zip("xy", each, strict=False)), start=start)[place]
        for model, each, start in ((a, first, MIXED), (b, second, "U"))
    ]
    assert [found.a, found.b] == pytest.approx(ends, rel=1e-10)
    assert found.by_component.sum() == pytest.approx(ends[1] - ends[0], rel=1e-9)
    assert set(found.by_component.index) == {"health", "mortality", "start", "reward"}


def test_equal_rewards_that_are_made_twice_contribute_nothing():
    def reward():
        return rewards.transition_value({("H", "U"): Gamma(3, 2)}) + rewards.life_lost()

    a, b = ageing("truncate"), ageing("truncate", OTHER)
    once = analytic.decompose(a, b, reward(), statistic="variance").to_frame()
    twice = analytic.decompose(a, b, reward(), reward_b=reward(), statistic="variance").to_frame()
    assert twice["contribution"].to_numpy() == pytest.approx(once["contribution"].to_numpy())


def test_a_continuous_model_is_not_decomposed_against_one_in_steps():
    with pytest.raises(mcwr.InputError, match="continuous time, and the other in steps"):
        analytic.decompose(ageing(), ageing().discretize(), rewards.occupancy())


def test_the_variance_between_groups_is_that_of_their_means():
    rates = {("H", "D"): 0.1, ("U", "D"): 0.5}
    model = mcwr.from_rates(rates, states=["H", "U"], time="continuous")
    reward = rewards.occupancy() + rewards.transition_value({("H", "D"): Normal(0, 2)})
    parts = analytic.summary(model, reward, start={"H": 0.75, "U": 0.25}).variance_components
    between, within, noise = 0.75 * 0.25 * 8**2, 0.75 * 100 + 0.25 * 4, 0.75 * 4
    expected = [between + within + noise, between + within, noise, between, within + noise]
    assert parts.iloc[0].tolist() == pytest.approx(expected)


def test_a_count_that_cannot_vary_has_no_derivative_from_round_off():
    deaths = rewards.transitions([("H", "D"), ("U", "D"), ("H", "C"), ("U", "C")])
    rows = rows_of(analytic.sensitivity(ageing("open"), deaths)).set_index("statistic")
    assert (rows.loc[["mean", "variance"], "derivative"] == 0).all()
    assert rows.loc["skewness", "derivative"].isna().all()
