import numpy as np
import pytest
from oracles import random_model

import mcwr
from mcwr import InputError, analytic, compare, rewards

NAMES = {"states": ["H", "U"], "last_age": "truncate"}


def test_rates_give_the_illness_death_closed_form():
    a, b, c, t = 0.3, 0.1, 0.6, 2.0
    rates = {("H", "U"): a, ("H", "D"): b, ("U", "D"): c}
    P = mcwr.from_rates(rates, ages=[0, 2], **NAMES).P[0]
    ill = a / (c - a - b) * (np.exp(-(a + b) * t) - np.exp(-c * t))
    assert P[0, :2] == pytest.approx([np.exp(-(a + b) * t), ill], rel=1e-13)
    assert P[1, 0] == 0
    for diagonal in (0, 1):
        Q = [[-(a + b) * diagonal, a, b], [0, -c * diagonal, c]]
        assert mcwr.from_rates(Q, ages=[0, 2], **NAMES).P[0] == pytest.approx(P)


@pytest.mark.parametrize(("method", "dies"), [("first-order", 0.4 / 1.2), ("linear", 0.4)])
def test_approximate_rates_follow_their_formulas(method, dies):
    model = mcwr.from_rates({("alive", "D"): 0.4}, states="alive", method=method)
    assert model.P[0, 0, 1] == pytest.approx(dies)


@pytest.mark.parametrize(
    ("rates", "method", "message"),
    [
        ({("H", "U"): [0.1, -0.1]}, "exponential", "age 51: -0.1"),
        (
            [[[0, 0.1, 0], [0, 0, 0]], [[0, -0.1, 0], [0, 0, 0]]],
            "exponential",
            "age 51, from H to U",
        ),
        ([[0.9, 0.1, 0], [0, 0, 0]], "exponential", "age 50, from H to H"),
        ({("H", "U"): [0.1, 3]}, "first-order", "too high(.|\n)*age 51"),
        ({("H", "U"): {50: 0.1}}, "exponential", "no value for age 51"),
    ],
)
def test_impossible_rates_name_the_age(rates, method, message):
    with pytest.raises(InputError, match=message):
        mcwr.from_rates(rates, ages=[50, 51], method=method, **NAMES)


def test_logits_are_odds_against_staying():
    lines = {("H", "U"): (np.log(2) - 5, 0.1), ("H", "D"): (0.0,), ("U", "D"): (-25, 0, 0.01)}
    P = mcwr.from_logits(lines, ages=[50], **NAMES).P[0]
    assert pytest.approx(np.array([[0.25, 0.5, 0.25], [0, 0.5, 0.5]])) == P


def test_column_matrices_are_the_transpose():
    model = random_model(1, "drop")
    names = {"ages": model.ages, "states": model.states, "absorbing": model.absorbing}
    columns = model.P.transpose(0, 2, 1)
    full = np.concatenate([columns, np.tile(np.eye(4)[:, 2:], (4, 1, 1))], axis=2)
    assert mcwr.from_columns(columns[:, :2], columns[:, 2:], last_age="drop", **names) == model
    assert mcwr.from_columns(full, last_age="drop", **names) == model


LX, NLX, AGES = [1000, 990, 970, 700], [992, 3915, 4300, 4200], [0, 1, 5, 10]


def test_the_mean_of_prevalence_is_sullivans_sum():
    table = mcwr.from_life_table(AGES, lx=LX, Lx=NLX)
    p = np.array([0, 0.1, 0.2, 0.5])
    for partial in ("fraction", "chance"):
        mean = analytic.summary(table, rewards.prevalence(p, partial=partial)).mean.iloc[0]
        assert mean == pytest.approx(p @ NLX / 1000)
    assert analytic.sullivan(table, p).to_frame()["with_condition"][2] == pytest.approx(2960 / 970)


def test_prevalence_as_a_multistate_model_has_the_same_stocks():
    table = mcwr.from_life_table([0, 1, 2], qx=[0.1, 0.2, 1])
    v = np.array([[0.7, 0.5, 0.2], [0.2, 0.3, 0.3], [0.1, 0.2, 0.5]])
    model = mcwr.from_prevalence(table, dict(zip("abc", v, strict=True)))
    found = analytic.summary(model, rewards.by_state(model, timing="start")).mean
    assert found[list("abc")].tolist() == pytest.approx(v @ [1, 0.9, 0.72])
    frail = mcwr.from_prevalence(table, dict(zip("abc", v, strict=True)), survival={"c": 0.5})
    assert frail.P[0, 2] == pytest.approx([0.25, 0.15, 0.1, 0.5])
    assert "lasting conditions" in repr(analytic.summary(model))


def sick_for_two_steps():
    """H falls ill at once or dies; U recovers after exactly two steps, or dies."""
    first, later = [[0, 0.5, 0.5], [0, 1, 0]], [[0, 0.5, 0.5], [0.6, 0, 0.4]]
    return mcwr.from_durations([[first, later]], states=["H", "U"])


def test_durations_make_episodes_of_a_set_length_under_the_users_names():
    model = sick_for_two_steps()
    ill = rewards.occupancy("U", timing="start")
    # A first spell has chance 0.5, and each is followed by another with chance 0.3.
    found = analytic.distribution(model, ill).to_frame().set_index("value")["probability"]
    assert found[[0, 2, 4]].tolist() == pytest.approx([0.5, 0.5 * 0.7, 0.5 * 0.3 * 0.7])
    assert analytic.episode_length(model, "U") == pytest.approx(2)
    assert analytic.moments(model, ill).to_frame()["state"].tolist() == ["H", "U"]
    assert set(mcwr.microsim.histories(model, n=99, seed=1)["state"]) == {"H", "U", "D"}


def test_the_simulator_confirms_a_model_with_durations():
    rng = np.random.default_rng(4)
    model = mcwr.from_durations(
        rng.dirichlet([3, 3, 1], (8, 3, 2)), states=["H", "U"], last_age="open"
    )
    measures = rewards.by_state(model) | {
        "spells": rewards.episodes("U"),
        "lost": rewards.life_lost(),
    }
    compare.assert_agrees(model, measures, n=100_000, every_state=True)
    histories = mcwr.microsim.histories(model, n=20_000, seed=1)
    compare.assert_agrees(model, measures, histories)
    assert compare.validate_life_course(model, "U", n=50_000, seed=1).verdict == "pass"
