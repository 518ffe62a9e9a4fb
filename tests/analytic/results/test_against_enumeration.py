import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import TIMINGS, as_arrays, enumerate_totals, fixed, paths, random_model, time_in

from mcwr import analytic, rewards
from mcwr.distributions import Discrete

models = st.builds(
    random_model,
    seed=st.integers(0, 10**6),
    last_age=st.sampled_from(["close", "truncate", "drop"]),
    ages=st.integers(2, 4),
    states=st.integers(2, 3),
    causes=st.integers(1, 2),
    uneven=st.booleans(),
    sparse=st.booleans(),
)
timings = st.sampled_from(TIMINGS)
STARTS = {(0, 0): 0.5, (0, 1): 0.2, (1, 1): 0.3}


def mixture(model):
    return {(model.ages[row], model.states[state]): share for (row, state), share in STARTS.items()}


def assert_same_joint(model, measures, outcomes):
    values, p = as_arrays(enumerate_totals(model, STARTS, outcomes))
    joint = analytic.joint(model, measures, start=mixture(model))
    assert pytest.approx(np.vstack([values, p]), abs=1e-10) == joint.to_frame().to_numpy().T
    centred = values - (values @ p)[:, None]
    for found in (joint, analytic.summary(model, measures, start=mixture(model))):
        assert found.mean.tolist() == pytest.approx(values @ p)
        assert found.covariance.to_numpy() == pytest.approx((centred * p) @ centred.T, abs=1e-10)
    return joint, values, p


@given(models, timings)
@settings(max_examples=40)
def test_moments_of_every_order_age_and_state(model, timing):
    measures = {"a": rewards.occupancy("A", timing=timing), "all": rewards.occupancy(timing=timing)}
    found = analytic.moments(model, measures, order=6)
    outcomes = fixed(time_in(model, "A", timing), time_in(model, model.states, timing))
    raw = np.array([found.raw_moment(k) for k in range(1, 7)])
    covariance = found.covariance("a", "all").to_numpy()
    for at, start in enumerate(np.ndindex(model.P.shape[:2])):
        values, p = as_arrays(enumerate_totals(model, {start: 1}, outcomes))
        assert raw[:, at] == pytest.approx(np.array([values**k @ p for k in range(1, 7)]))
        assert covariance[at] == pytest.approx(values.prod(0) @ p - (values @ p).prod(), abs=1e-10)


@given(models, timings, st.sampled_from([("A", "B"), ("AB", "B"), ("B", "AB")]))
@settings(max_examples=60)
def test_joint_distribution_and_indices_of_any_two_sets(model, timing, sets):
    measures = {
        name: rewards.occupancy(list(s), timing=timing) for name, s in zip("hu", sets, strict=True)
    }
    joint, values, p = assert_same_joint(
        model, measures, fixed(*(time_in(model, s, timing) for s in sets))
    )
    gaps = np.abs(values - (values @ p)[:, None])
    for index, norm in (("euclidean", 2), ("chebyshev", np.inf), ("manhattan", 1)):
        assert joint.inequality(index) == pytest.approx(np.linalg.norm(gaps, norm, axis=0) @ p)
    assert joint.manhattan_parts.tolist() == pytest.approx(gaps @ p)
    total = values.sum(axis=0)
    assert joint.variance_decomposition.iloc[-1] == pytest.approx((total - total @ p) ** 2 @ p)
    assert joint.total.variance == pytest.approx((total - total @ p) ** 2 @ p)
    u = values[1, p.argmax()]
    among = p * (values[1] == u)
    assert joint.conditional("h", u).mean == pytest.approx(values[0] @ among / among.sum())
    assert joint.conditional_mean("h").iloc[np.unique(values[1]).searchsorted(u)] == pytest.approx(
        values[0] @ among / among.sum()
    )
    median = joint.quantile(0.45)["h"]
    assert p[values[0] < median - 1e-9].sum() < 0.45 <= p[values[0] < median + 1e-9].sum() + 1e-12


@given(models)
@settings(max_examples=20)
def test_random_and_negative_rewards_with_counts(model):
    cost = rewards.transition_value({("A", "B"): Discrete([-2, 3], [0.4, 0.6])})
    measures = {
        "net": cost - rewards.entries("D0"),
        "ill": rewards.prevalence(0.3, partial="chance"),
    }

    def outcomes(row, i, j):
        lived = 0.3 * (1 if j < len(model.states) else model.ax[row] / model.steps[row])
        costs = [(0.4, -2), (0.6, 3)] if (i, j) == (0, 1) else [(1, -(j == len(model.states)))]
        return [
            (p * q, (c, t))
            for p, c in costs
            for q, t in ((lived, model.steps[row]), (1 - lived, 0))
        ]

    assert_same_joint(model, measures, outcomes)


@pytest.mark.filterwarnings("ignore:The horizon")
@given(models)
@settings(max_examples=20)
def test_discounting_and_horizons_run_from_each_starting_age(model):
    a, b = rewards.occupancy("A"), rewards.occupancy("B")
    limit = float(model.steps.max()) * 2
    measures = {
        "one": a.discounted(0.1),
        "mixed": a.discounted(0.1) + b.discounted(0.5).horizon(limit),
    }
    in_a, in_b = time_in(model, "A", "mid"), time_in(model, "B", "mid")
    found = analytic.moments(model, measures)
    covariance = found.covariance("one", "mixed").to_numpy()
    alone = analytic.moments(model, measures["one"])
    for at, (row, state) in enumerate(np.ndindex(model.P.shape[:2])):

        def outcomes(r, i, j, row=row):
            t = model.ages[r] - model.ages[row]
            one = 1.1**-t * in_a(r, i, j)
            return [(1, (one, one + 1.5**-t * in_b(r, i, j) * (t + model.steps[r] <= limit)))]

        values, p = as_arrays(enumerate_totals(model, {(row, state): 1}, outcomes))
        assert found.raw_moment(3).iloc[at].tolist() == pytest.approx(values**3 @ p)
        assert alone.raw_moment(3).iloc[at, 0] == pytest.approx(values[0] ** 3 @ p)
        assert covariance[at] == pytest.approx(values.prod(0) @ p - (values @ p).prod(), abs=1e-9)


@given(models, timings)
@settings(max_examples=20)
def test_inequality_among_pairs_of_people(model, timing):
    found = analytic.distribution(
        model, rewards.occupancy("A", timing=timing), start=mixture(model)
    )
    (x,), p = as_arrays(enumerate_totals(model, STARTS, fixed(time_in(model, "A", timing))))
    mean, large, small = x @ p, np.maximum.outer(x, x), np.minimum.outer(x, x)
    assert found.fold_difference(2) == pytest.approx(
        p @ ((large >= 2 * small - 1e-9) & (large > 0)) @ p
    )
    assert found.mean_absolute_deviation == pytest.approx(np.abs(x - mean) @ p)
    if mean:
        assert found.gini == pytest.approx(p @ (large - small) @ p / (2 * mean))
        assert found.theil == pytest.approx((x * np.log(np.maximum(x, 1e-99) / mean)) @ p / mean)


@pytest.mark.parametrize("last_age", ["close", "truncate"])
@pytest.mark.parametrize("timing", TIMINGS)
def test_times_of_entry_exit_and_death(last_age, timing):
    model = random_model(5, last_age, uneven=True)
    found = analytic.life_course(model, "B", start=mixture(model), timing=timing)
    rows = []
    for (row, state), share in STARTS.items():
        for p, steps in paths(model, state, row):

            def when(r, i, j):  # fmt: skip
                part = {
                    "start": model.steps[r],
                    "mid": model.ax[r] if j > 1 else model.steps[r] / 2,
                }
                return model.ages[r] + part.get(timing, 0)

            last = steps[-1]
            end = when(*last) if last[2] > 1 else model.ages[-1] + model.steps[-1]
            entries = [model.ages[row]] * (state == 1) + [when(*s) for s in steps if s[2] == 1]
            exits = [when(*s) for s in steps if s[1] == 1] + [end] * (last[2] == 1)
            times = (
                np.array([min(entries, default=0), max(exits, default=0), end]) - model.ages[row]
            )
            rows.append([share * p, bool(entries), *times, last[2] == 2])
    p, ever, entry, leaving, death, first_cause = np.array(rows).T
    assert found.risk == pytest.approx(p @ ever)
    assert found.causes["D0"] == pytest.approx(p @ first_cause)
    for exact, times, weights in (
        (found.first_entry, entry, p * ever),
        (found.last_exit, leaving, p * ever),
        (found.death, death, p),
    ):
        assert exact.mean == pytest.approx(np.average(times, weights=weights))
        assert exact.variance == pytest.approx(np.cov(times, aweights=weights, ddof=0))


def test_survivors_by_accumulated_health_follow_riffes_recursion():
    model = random_model(2, "close", causes=1)
    joint = analytic.joint(model, rewards.by_state(model, timing="end"))
    stocks = joint.survivors().set_index(["age", "state", "A"])["survivors"]
    P = model.P
    assert stocks[62, "A", 2] == pytest.approx(P[0, 0, 0] * P[1, 0, 0])
    assert stocks[62, "A", 1] == pytest.approx(P[0, 0, 1] * P[1, 1, 0])
    assert stocks[62, "B", 0] == pytest.approx(P[0, 0, 1] * P[1, 1, 1])
    assert joint.stationary()["share"].tolist() == pytest.approx(stocks / stocks.sum())
    by_state = analytic.life_course(model, "A").prevalence.set_index(["age", "state"])
    assert by_state.loc[(61, "A"), "prevalence"] == pytest.approx(P[0, 0, 0] / P[0, 0, :2].sum())
