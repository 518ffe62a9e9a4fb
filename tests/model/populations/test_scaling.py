"""`Model.scaled`, against its definitions and closed forms."""

import math

import numpy as np
import pytest

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

MODEL = mcwr.Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
LIFE = mcwr.Model([[0.9, 0.1]], states="alive")
STEPS = rewards.occupancy(timing="start")


def mean(model, reward=STEPS):
    return analytic.summary(model, reward).mean.iloc[0]


def by_rates(rates, **options):
    """One step of constant competing risks."""
    leave = -math.expm1(-sum(rates))
    row = [1 - leave, *(leave * rate / sum(rates) for rate in rates)]
    return mcwr.Model([row], states="alive", absorbing=["cancer", "other"], **options)


def test_staying_takes_up_a_change_in_probability():
    new = MODEL.scaled([("H", "U")], 0.5)
    assert new.P[0] == pytest.approx(np.array([[0.8, 0.1, 0.1], [0.3, 0.5, 0.2]]))
    assert new.notes == ("The probability of going from H to U is multiplied by 0.5.",)


def test_an_absorbing_state_names_all_deaths_from_it():
    assert MODEL.scaled("D", 2).P[0, :, 2] == pytest.approx([0.2, 0.4])
    assert MODEL.scaled("D", 2) == MODEL.scaled([("H", "D"), ("U", "D")], 2)


def test_odds_are_multiplied_and_the_rest_keep_their_proportions():
    stay, onset, death = MODEL.scaled([("H", "U")], 3, scale="odds").P[0, 0]
    assert (onset / (1 - onset), stay / death) == pytest.approx((3 * 0.25, 7))


@pytest.mark.parametrize("factor", [0, 0.5, 1, 40])
def test_hazards_compete_within_a_step(factor):
    new = by_rates([0.3, 0.1]).scaled("cancer", factor, scale="hazard")
    assert new.P[0] == pytest.approx(by_rates([0.3 * factor, 0.1]).P[0], rel=1e-12)


def test_a_tiny_hazard_keeps_its_digits():
    new = by_rates([1e-14, 1e-14]).scaled("cancer", 3, scale="hazard")
    assert new.P[0, 0, 1:] == pytest.approx([3e-14, 1e-14], rel=1e-9, abs=0)


def test_a_probability_above_one_is_refused_where_it_arises():
    with pytest.raises(InputError, match=r"age 0, from U: 1\.1\n.*scale='hazard'"):
        MODEL.scaled("D", 4)


@pytest.mark.parametrize("scale", ["probability", "hazard", "odds"])
def test_a_closed_last_age_changes_only_its_causes(scale):
    model = mcwr.Model(
        [[[0.8, 0.1, 0.1]], [[0, 0.5, 0.5]]], states="a", absorbing=["x", "y"], last_age="close"
    )
    new = model.scaled("x", 3, ages=(1, None), scale=scale)
    assert mean(new, rewards.transitions([("a", "x")])) == pytest.approx(0.1 + 0.8 * 0.75)
    assert "still die there" in new.notes[-1]


def test_where_nobody_stays_hazards_change_only_the_shares():
    tunnel = mcwr.Model([[0, 0.8, 0.2], [0, 0.5, 0.5]], states=["surgery", "after"])
    new = tunnel.scaled("D", 0.5, scale="hazard")
    assert new.P[0, 0] == pytest.approx([0, 8 / 9, 1 / 9])
    assert "Nobody stays in surgery at age 0" in new.notes[-1]
    assert "and now some do" in tunnel.scaled("D", 0.5).notes[-1]


def test_with_durations_staying_leads_to_the_next_one():
    model = mcwr.Model([[0, 0.6, 0.4], [0, 0.8, 0.2]], states="ill", durations=[2])
    assert model.scaled("D", 0.5).P[0] == pytest.approx(np.array([[0, 0.8, 0.2], [0, 0.9, 0.1]]))
    assert model.scaled("D", 2, scale="hazard").P[0, :, 1] == pytest.approx([0.36, 0.64])


def test_a_window_may_lie_beyond_an_open_last_row():
    new = LIFE.scaled("D", 2, ages=(3, 5))
    expected = 1 + 0.9 + 0.81 + 0.729 * (1 + 0.8 + 0.64 * 10)
    assert mean(new) == pytest.approx(expected)
    assert mean(new, rewards.value([2.0], timing="start")) == pytest.approx(2 * expected)


def test_a_model_whose_open_row_was_repeated_is_still_like_its_baseline():
    new = LIFE.scaled("D", 2, ages=(1, None))
    both = mcwr.mixture({"a": LIFE, "b": new}, {"a": 0.5, "b": 0.5})
    assert mean(both) == pytest.approx((10 + 5.5) / 2)
    lives = mcwr.microsim.paired_lives({"a": LIFE, "b": new}, {"steps": STEPS}, n=500, seed=1)
    steps = lives.pivot(index="person", columns="scenario", values="steps")
    assert ((steps.a == 1) == (steps.b == 1)).all()
    assert (steps.a > steps.b).any()


def test_a_step_that_a_window_cuts_gets_its_share_of_the_change():
    wide = mcwr.Model([[0.5, 0.5]], ages=[60, 70], states="alive", last_age="truncate")
    new = wide.scaled("D", 3, ages=(67.5, None), scale="hazard")
    assert new.P[:, 0, 0] == pytest.approx([0.5 ** (0.75 + 0.25 * 3), 0.5**3])
    assert "cuts the step at age 60" in new.notes[-1]


def test_in_continuous_time_a_window_is_exact():
    model = mcwr.from_rates([[0, 0.1]], states="alive", time="continuous")
    new = model.scaled("D", 2, ages=(2.5, None))
    assert mean(new, rewards.occupancy()) == pytest.approx(10 - 5 * math.exp(-0.25))
    with pytest.raises(InputError, match="no odds to scale"):
        model.scaled("D", 2, scale="odds")


def test_every_population_of_a_mixture_is_scaled():
    both = mcwr.mixture({"a": LIFE, "b": LIFE.scaled("D", 2)}, {"a": 0.25, "b": 0.75})
    assert mean(both.scaled(iter(["D"]), 0.5)) == pytest.approx(0.25 * 20 + 0.75 * 10)


def test_a_change_that_touches_nothing_is_said():
    with pytest.warns(ModelWarning, match="Nothing is scaled.* from age 200"):
        mcwr.examples.italy().scaled("D", 0.5, ages=(200, None))


@pytest.mark.parametrize(
    ("transitions", "factor", "options", "message"),
    [
        (("H", "U"), 1, {}, "pairs in a list"),
        ([], 1, {}, "No transition"),
        ([("H", "H")], 1, {}, "is staying"),
        ("dead", 1, {}, "dead"),
        ("D", -1, {}, "at least 0"),
        ("D", 0, {}, "never die"),
        ("D", 1, {"ages": 65}, "window"),
        ("D", 1, {"scale": "risk"}, "scale"),
    ],
)
def test_bad_arguments_are_refused(transitions, factor, options, message):
    with pytest.raises(InputError, match=message):
        MODEL.scaled(transitions, factor, **options)
