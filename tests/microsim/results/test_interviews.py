"""Simulated surveys against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import mcwr
from mcwr import microsim
from mcwr.model.panel import ALIVE

Q = np.array([[-0.25, 0.2, 0.05], [0.3, -0.5, 0.2], [0, 0, 0]])
P = np.array([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0, 0, 1]])
TIMED = mcwr.from_rates(Q[:2], states=["H", "U"], time="continuous")
STEPPED = mcwr.Model(P[:2], states=["H", "U"])
MORTAL = mcwr.from_rates([[0, 0.1]], states="alive", time="continuous")
COIN = mcwr.Model([[0.9, 0.1]], states="alive")
UNTIDY = {"ages": (0, 10), "jitter": 0.6, "dropout": 0.2, "missed": 0.3}


def assert_share(count, total, probability):
    assert stats.binomtest(int(count), int(total), probability).pvalue > 1e-4


def ends(panel):
    """The places of each person's first and last row."""
    first = np.flatnonzero(np.diff(panel.interviews.person, prepend=-1))
    return first, np.append(first[1:], len(panel.interviews.age)) - 1


@pytest.mark.parametrize(("model", "expected"), [(TIMED, linalg.expm(2 * Q)), (STEPPED, P @ P)])
@pytest.mark.parametrize("exact_deaths", [True, False])
def test_transitions_between_waves_are_those_of_the_model(model, expected, exact_deaths):
    options = {"ages": (0, 5), "dropout": 0.3, "exact_deaths": exact_deaths}
    counts = microsim.interviews(model, n=20_000, seed=1, **options).transitions.to_numpy()
    for i, j in np.ndindex(2, 3):
        assert_share(counts[i, j], counts[i].sum(), expected[i, j])


def test_entrants_are_the_living_of_a_stationary_population():
    panel = microsim.interviews(MORTAL, n=20_000, ages=(5, 25), seed=1)
    entry = panel.interviews.age[ends(panel)[0]]
    assert len(entry) == 20_000
    assert stats.kstest(entry, stats.truncexpon(2, loc=5, scale=10).cdf).pvalue > 1e-4


def test_entrants_to_a_model_in_steps_have_the_survivors_ages_and_states():
    panel = microsim.interviews(STEPPED, n=20_000, ages=(1.5, 4), start="U", seed=1)
    rows, first = panel.interviews, ends(panel)[0]
    living = np.array([np.linalg.matrix_power(P, age)[1, :2] for age in (2, 3, 4)])
    counts = pd.crosstab(rows.age[first], rows.state[first])
    assert counts.index.tolist() == [2, 3, 4]
    for cell in np.ndindex(3, 2):
        assert_share(counts.to_numpy()[cell], 20_000, living[cell] / living.sum())


def test_deaths_over_exposure_is_the_true_rate_in_spite_of_dropout_and_missed_waves():
    panel = microsim.interviews(MORTAL, n=50_000, seed=1, **UNTIDY)
    rows, (first, last) = panel.interviews, ends(panel)
    deaths, exposure = (rows.state == 1).sum(), (rows.age[last] - rows.age[first]).sum()
    assert deaths / exposure == pytest.approx(0.1, abs=4 * deaths**0.5 / exposure)


def test_deaths_over_steps_at_risk_is_the_true_probability():
    panel = microsim.interviews(COIN, n=50_000, seed=1, **UNTIDY)
    rows, (first, last) = panel.interviews, ends(panel)
    dead = rows.state == 1
    assert (rows.age % 1 == 0).all()
    assert (rows.earliest[dead] == rows.age[dead] - 1).all()
    assert_share(dead.sum(), (rows.age[last] - rows.age[first]).sum(), 0.1)


def test_dropout_and_missed_waves_have_their_probabilities():
    n, stays = 20_000, 0.8 * np.exp(-0.2)
    rows = microsim.interviews(MORTAL, n=n, dropout=0.2, missed=0.3, seed=1).interviews
    for wave in (1, 2, 3):
        here = rows.age == 2 * wave
        assert_share((here & (rows.state == 0)).sum(), n, stays**wave * 0.7)
        is_last = 1 if wave == 3 else 0.2
        assert_share((here & (rows.state == ALIVE)).sum(), n, stays**wave * 0.3 * is_last)
    assert rows.age.max() == 6


def test_waves_are_early_or_late_uniformly():
    lasting = mcwr.from_rates([[0, 1e-12]], states="alive", time="continuous")
    ages = microsim.interviews(lasting, n=2000, spacing=3, jitter=0.5, seed=1).interviews.age
    late = ages.reshape(2000, 4)[:, 1:] - [3, 6, 9]
    assert stats.kstest(late.ravel(), stats.uniform(-0.5, 1).cdf).pvalue > 1e-4


def test_an_undated_death_lies_between_the_waves_around_it():
    dated, undated = (
        microsim.interviews(TIMED, n=2000, missed=0.3, exact_deaths=each, seed=1).interviews
        for each in (True, False)
    )
    dead = dated.state == 2
    assert np.isnan(dated.earliest).all()
    assert (undated.state == dated.state).all()
    assert (undated.age[dead] == 2 * np.ceil(dated.age[dead] / 2)).all()
    assert (undated.earliest[dead] == undated.age[dead] - 2).all()


@pytest.mark.parametrize(
    ("time", "last_age", "oldest"),
    [
        ("discrete", "close", 4),
        ("discrete", "truncate", 6),
        ("discrete", "drop", 6),
        ("discrete", "open", 8),
        ("continuous", "close", 4),
        ("continuous", "truncate", 6),
        ("continuous", "open", 8),
    ],
)
def test_the_rule_for_the_last_age_adds_no_deaths(time, last_age, oldest):
    model = mcwr.from_rates([[0, 0.1]], ages=range(6), states="alive", time=time, last_age=last_age)
    panel = microsim.interviews(model, n=5000, waves=5, seed=1)
    assert panel.interviews.age.max() == oldest
    assert_share((panel.interviews.state == 1).sum(), 5000, 1 - np.exp(-0.1 * oldest))
    assert any("ends early" in note for note in panel.notes) == (last_age != "open")


def test_monthly_steps_give_the_states_of_the_histories():
    model = mcwr.from_rates(Q[:2], ages=50 + np.arange(99) / 12, states=["H", "U"], last_age="open")
    seen = microsim.interviews(model, n=300, jitter=0.4, waves=7, seed=5).to_frame()
    lives = microsim.histories(model, n=300, seed=5)
    seen["person"] = seen["person"].astype(int) - 1
    both = seen.merge(lives, on=["person", "age"])
    assert len(both) == len(seen) > 900
    assert both["state_x"].tolist() == both["state_y"].tolist()


@pytest.mark.parametrize("model", [TIMED, STEPPED])
@pytest.mark.parametrize("exact_deaths", [True, False])
def test_the_reader_takes_the_panel_as_it_is(model, exact_deaths):
    options = UNTIDY | {"spacing": 1.3, "exact_deaths": exact_deaths}
    frame = microsim.interviews(model, n=500, seed=1, **options).to_frame()
    again = mcwr.read_panel(frame)
    assert not again.dropped
    pd.testing.assert_frame_equal(again.to_frame(), frame)


def test_a_seed_repeats_a_survey_and_a_larger_one_holds_it():
    small, large, other = (
        microsim.interviews(TIMED, n=n, seed=seed, **UNTIDY).to_frame()
        for n, seed in ((100, 1), (30_000, 1), (100, 2))
    )
    pd.testing.assert_frame_equal(small, large[: len(small)])
    assert not small.equals(other)
    panel = microsim.interviews(TIMED, n=100)
    seed = int(panel.notes[0].split()[-1].rstrip("."))
    assert panel.to_frame().equals(microsim.interviews(TIMED, n=100, seed=seed).to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": (40, 60)}, "cohort starts at age 50"),
        ({"ages": (80, 60)}, "youngest and the oldest"),
        ({"ages": [60, 70, 80]}, "youngest and the oldest"),
        ({"ages": "60"}, "must be a finite number"),
        ({"ages": (60.2, 60.7)}, "No step of the model begins"),
        ({"ages": (60, 125)}, "end at age 120"),
        ({"ages": (115, 117)}, "lived to enter"),
        ({"spacing": 0.5}, "steps of 1, and no states between"),
        ({"jitter": 1}, "Keep it under 1"),
        ({"waves": 1}, "at least 2"),
        ({"dropout": 10}, "from 0 to 1"),
        ({"exact_deaths": "no"}, "True or False"),
    ],
)
def test_a_design_that_cannot_be_served_is_refused(options, message):
    with pytest.raises(mcwr.InputError, match=message):
        microsim.interviews(mcwr.examples.italy(), n=1000, seed=1, **options)
