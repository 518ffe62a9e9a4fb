"""A person in a mixture lives the life that their own population's model gives them."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcwr
from mcwr import analytic, microsim, rewards
from mcwr.distributions import Normal
from mcwr.microsim.plan import Plan
from mcwr.model.arrays.problem import Problem

SHARES = {"low": 0.3, "nobody": 0.0, "mid": 0.1, "high": 0.6}
STARTS = {"low": {"H": 0.5, "U": 0.5}, "mid": {(50, "H"): 0.5, (52, "U"): 0.5}}
VALUES = {"low": 1.0, "nobody": 9.0, "mid": 2.0, "high": 3.0}
both_times = pytest.mark.parametrize("time", ["discrete", "continuous"])


def model_of(onset, time):
    rates = np.array([[[0, onset, 0.05], [0.2, 0, 0.2]]]) * np.array([1, 1.5, 2])[:, None, None]
    return mcwr.from_rates(rates, ages=[50, 51, 52], states=["H", "U"], last_age="open", time=time)


def mixed(time):
    onsets = zip(SHARES, (0.4, 0.3, 0.2, 0.05), strict=True)
    return mcwr.mixture({k: model_of(onset, time) for k, onset in onsets}, SHARES, starts=STARTS)


def measures_of(fee):
    return {"H": rewards.occupancy("H"), "fee": fee, "lost": rewards.life_lost()}


def fee_of(label):
    return rewards.initial_value(Normal(VALUES[label], 1))


MEASURES = measures_of(rewards.by_population({label: fee_of(label) for label in SHARES}))
GEOMETRIC = mcwr.mixture(
    {"low": mcwr.Model([[0.9, 0.1]], states="A"), "high": mcwr.Model([[0.95, 0.05]], states="A")},
    {"low": 0.4, "high": 0.6},
)


@both_times
def test_each_life_is_the_one_that_its_own_population_gives(time):
    model, options = mixed(time), {"n": 40_000, "seed": 1}
    lives, paths = microsim.lives(model, MEASURES, **options), microsim.histories(model, **options)
    assert list(lives["population"].cat.categories) == ["low", "mid", "high"]
    assert paths["person"].is_monotonic_increasing
    assert (paths["population"].array == lives["population"].array[paths["person"]]).all()
    for label in ("low", "mid", "high"):
        own, start = model.populations[label], STARTS.get(label)
        theirs = (lives["population"] == label).to_numpy()
        alone = microsim.lives(own, measures_of(fee_of(label)), start=start, **options)
        assert lives[theirs].drop(columns="population").equals(alone[theirs])
        rows = microsim.histories(own, start=start, **options)
        found = paths[paths["population"] == label].drop(columns="population")
        assert np.array_equal(found, rows[theirs[rows["person"]]])


@both_times
def test_chunks_and_threads_change_no_life(time):
    plan = Plan(Problem.of(mixed(time), MEASURES, None, None))
    whole = plan.simulate(1, 0, 1000, True)
    parts = [plan.simulate(1, first, n, True) for first, n in ((0, 1), (1, 2), (3, 997))]
    for name in ("values", "groups", "population"):
        joined = np.concatenate([getattr(part, name) for part in parts], axis=-1)
        assert np.array_equal(joined, getattr(whole, name))
    one, two = (microsim.lives(mixed(time), n=70_000, seed=1, threads=k) for k in (1, 2))
    assert one.equals(two)


def test_people_fall_into_populations_by_their_shares():
    counts = microsim.lives(mixed("discrete"), n=100_000, seed=1)["population"].value_counts()
    assert stats.chisquare(counts, [100_000 * SHARES[k] for k in counts.index]).pvalue > 1e-3


def test_counted_lives_are_the_listed_ones_on_any_executor():
    listed = microsim.lives(GEOMETRIC, n=70_000, seed=1)["total"]
    cohort = microsim.simulate(GEOMETRIC, n=70_000, seed=1)
    values, counts = np.unique(listed, return_counts=True)
    margin = cohort.margin("total")
    assert np.array_equal([margin.values, margin.counts], [values, counts])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = microsim.simulate(GEOMETRIC, n=70_000, seed=1, executor=pool)
    assert remote.to_frame().equals(cohort.to_frame())


def test_the_variance_between_two_geometric_lives_is_its_closed_form():
    # The means are 1/q, 10 apart, and the variances (1 - q)/q^2.
    parts = microsim.simulate(GEOMETRIC, n=400_000, seed=1).variance_components.loc["total"]
    assert parts["between_populations"] == pytest.approx(0.4 * 0.6 * 10**2, abs=1)  # SE 0.25
    assert parts["within_populations"] == pytest.approx(0.4 * 90 + 0.6 * 380, abs=6)  # SE 1.5
    assert parts["between_groups"] == 0


@both_times
def test_the_components_are_those_of_the_exact_summary(time):
    exact = analytic.summary(mixed(time), MEASURES).variance_components
    found = microsim.simulate(mixed(time), MEASURES, n=100_000, seed=1).variance_components
    assert list(found.columns) == list(exact.columns)
    assert ((found - exact).abs().max(axis=1) < 0.05 * exact["variance"]).all()


def test_the_variance_between_frailties_is_its_closed_form():
    # At frailty z the time in H is exponential with mean 1/(1 + z). For an exponential z, the
    # mean of that is the Euler-Gompertz constant, and the mean of its square is 1 less it.
    rates, constant = [[[0, 1.0, 1.0], [0, 0, 1.0]]], 0.5963473623
    base = mcwr.from_rates(rates, states=["H", "U"], last_age="open", time="continuous")
    model = mcwr.frailty(base, [("H", "U")], variance=1)
    parts = microsim.simulate(model, n=1_000_000, seed=1).variance_components.loc["H"]
    assert parts["within_populations"] == pytest.approx(1 - constant, abs=0.006)  # SE under 0.0015
    assert parts["between_populations"] == pytest.approx(1 - constant - constant**2, abs=0.006)


def test_only_a_mixture_has_populations():
    model = GEOMETRIC.populations["low"]
    assert "population" not in microsim.lives(model, n=5, seed=1)
    assert "population" not in microsim.histories(model, n=5, seed=1)
    assert "between_populations" not in microsim.simulate(model, n=5, seed=1).variance_components
    with pytest.raises(mcwr.InputError, match="give that measure another name"):
        microsim.lives(GEOMETRIC, {"population": rewards.occupancy()}, n=5)


def test_the_life_course_dates_deaths_by_each_populations_own_ax():
    early, late = (mcwr.Model([[0, 1]], states="A", ax=[ax]) for ax in (0.1, 0.8))
    model = mcwr.mixture({"early": early, "late": late}, {"early": 0.5, "late": 0.5})
    death = microsim.life_course(model, "A", n=1000, seed=1).death
    counts = microsim.lives(model, n=1000, seed=1)["population"].value_counts(sort=False)
    assert death.values == pytest.approx([0.1, 0.8])
    assert death.counts.tolist() == counts.tolist()


def test_episodes_are_pooled_over_populations():
    length = microsim.episode_length(GEOMETRIC, "A", n=100_000, seed=1)
    assert length == pytest.approx(0.4 * 9.5 + 0.6 * 19.5, abs=0.22)  # SE 0.054


@both_times
def test_a_survey_has_the_population_as_a_covariate(time):
    well, ill = (model_of(onset, time) for onset in (0, 0.4))
    model = mcwr.mixture({"well": well, "ill": ill}, {"well": 0.5, "ill": 0.5})
    frame = microsim.interviews(model, n=2000, ages=(52, 56), seed=1).to_frame()
    assert (frame.groupby("person")["population"].nunique() == 1).all()
    seen = pd.crosstab(frame["population"], frame["state"])["U"]
    assert seen["well"] == 0 < seen["ill"]
    assert set(mcwr.read_panel(frame).to_frame()["population"]) == {"well", "ill"}
