"""Parameter uncertainty in continuous time, against the Poisson law of events."""

import math

import numpy as np
import pytest
from scipy import stats

import mcwr
from mcwr import analytic, rewards

DRAWS = 300
# An SD from that many draws is within this share of the truth, at 3.5 standard errors.
CLOSE = 3.5 / math.sqrt(2 * DRAWS)


def alive(rate, **options):
    return mcwr.from_rates({("alive", "D"): rate}, states="alive", time="continuous", **options)


def of_life(model, size, **options):
    found = analytic.uncertainty(
        model, rewards.occupancy(), sample_size={"alive": size}, draws=DRAWS, seed=1, **options
    )
    return found, found.to_frame().iloc[0]


def test_other_models_give_the_percentiles_of_their_statistics():
    rates = np.array([0.08, 0.1, 0.125, 0.2])
    found = analytic.uncertainty(alive(0.1), rewards.occupancy(), bootstrap=map(alive, rates))
    mean = found.to_frame().iloc[0]
    assert mean["parameter_se"] == pytest.approx(np.std(1 / rates, ddof=1))
    assert [mean["lower"], mean["upper"]] == pytest.approx(np.quantile(1 / rates, [0.025, 0.975]))
    with pytest.raises(mcwr.InputError, match="continuous time, and the other in steps"):
        analytic.uncertainty(alive(0.1), bootstrap=[alive(rate).discretize() for rate in rates])


def test_events_are_poisson_counts_in_the_person_time():
    """With a rate of 2, a binomial count of 200 people would give another error."""
    found, mean = of_life(alive(2.0), 200)
    events = np.arange(200, 700)
    chance, life = stats.poisson.pmf(events, 400), 200 / events
    assert mean["parameter_se"] == pytest.approx(
        math.sqrt(chance @ (life - chance @ life) ** 2), rel=CLOSE
    )
    assert "counts of events" in found.method
    assert "person-time" in found.conventions.notes[-1]


@pytest.mark.parametrize(
    ("size", "pooled", "shares"),
    [
        (4000, True, [1]),
        (4000, False, [0.5, 0.25, 0.25]),
        ({"0+": 4000}, None, [1]),
        ({"0": 4000, "20+": 4000}, False, [0.75, 0.25]),
        ({"0": 4000, "5": 4000, "10": 4000, "20+": 4000}, False, [0.2929, 0.2071, 0.25, 0.25]),
    ],
)
def test_each_sample_weighs_as_the_life_lived_at_its_ages(size, pooled, shares):
    """The elasticity of a life expectancy to a constant rate at some ages is that share."""
    rate = math.log(2) / 10
    _, mean = of_life(alive(rate, ages=[0, 10, 20], last_age="open"), size, pooled=pooled)
    expected = np.linalg.norm(shares) / rate / math.sqrt(4000 * rate)
    assert mean["parameter_se"] == pytest.approx(expected, rel=CLOSE)


def test_a_repeated_intensity_asks_whether_it_was_pooled():
    model = alive(0.1, ages=[0, 10], last_age="open")
    with pytest.warns(UserWarning, match="intensity from 'alive' to 'D' repeat across 2 ages"):
        analytic.uncertainty(model, sample_size={"alive": 900}, draws=2)


def test_a_curve_keeps_its_shape_and_says_so():
    model = alive(mcwr.Gompertz(0.05, 0.1), step=10, last_age="truncate", accuracy=1e-3)
    dead = rewards.transitions([("alive", "D")])
    found = analytic.uncertainty(model, dead, sample_size={"alive": 5000}, draws=DRAWS, seed=1)
    hazard = 0.5 * math.expm1(1)
    expected = math.exp(-hazard) * hazard / math.sqrt(5000 * hazard / 10)
    assert found.to_frame()["parameter_se"][0] == pytest.approx(expected, rel=CLOSE)
    assert "shape is taken as known" in found.conventions.notes[-1]


def test_samples_without_a_death_at_an_open_age_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="nobody dies at the open last age"):
        analytic.uncertainty(alive(0.1), sample_size={"alive": 15}, draws=40, seed=1)


def test_the_prevalence_at_the_start_is_drawn_as_a_survey():
    model = mcwr.from_rates(
        {("H", "D"): 0.1, ("U", "D"): 0.5}, states=["H", "U"], time="continuous"
    )
    model = model.replace(prevalence=[[0.75, 0.25]])
    found = analytic.uncertainty(model, rewards.occupancy(), sample_size=400, draws=DRAWS, seed=1)
    expected = 8 * math.sqrt(0.75 * 0.25 / 400)
    assert found.to_frame()["parameter_se"][0] == pytest.approx(expected, rel=CLOSE)


def test_the_message_on_sources_names_those_that_intensities_have():
    with pytest.raises(mcwr.InputError, match="person-time at risk"):
        analytic.uncertainty(alive(0.1))
