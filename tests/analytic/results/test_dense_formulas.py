import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import LAST_AGES, dense_chain, dense_moments, dense_value_rewards, random_model
from scipy import stats

from mcwr import InputError, analytic, rewards
from mcwr.distributions import Gamma, Poisson

HALF = {"fraction": lambda m: 0.5**m, "chance": lambda m: 0.5}
cases = given(st.integers(0, 10**6), st.sampled_from(["close", "open", "drop"]))


def assert_same(model, reward, R):
    expected = dense_moments(dense_chain(model), R, model.P[..., 0].size)
    found = analytic.moments(model, reward, order=4)
    for k, rho in enumerate(expected, start=1):
        assert found.raw_moment(k).iloc[:, 0].tolist() == pytest.approx(rho, rel=1e-9, abs=1e-12)
    exported, P = analytic.matrices(model, reward, order=4), dense_chain(model)
    assert exported.P.toarray() == pytest.approx(P)
    assert np.vstack([exported.U.toarray(), exported.M.toarray()]) == pytest.approx(P[:, :15])
    for ours, theirs in zip(exported.R, R, strict=True):
        assert ours.toarray() * P == pytest.approx(theirs * P)


@pytest.mark.parametrize("partial", HALF)
@cases
@settings(max_examples=10)
def test_random_values_on_random_cells(partial, seed, last_age):
    model, rng = random_model(seed, last_age, ages=5, states=3), np.random.default_rng(seed)
    H, shape = rng.integers(0, 2, (5, 3)), rng.uniform(0.5, 4, (5, 3))
    values = {state: Gamma(shape[:, i], shape[:, i] ** 0.5) for i, state in enumerate(model.states)}
    v = [stats.gamma(shape.ravel()).moment(k) for k in (1, 2, 3, 4)]
    reward = rewards.value(values, cells=H, moves="origin", partial=partial)
    assert_same(model, reward, dense_value_rewards(H.ravel(), v, 2, HALF[partial]))


@cases
@settings(max_examples=10)
def test_occupancy_and_poisson_streams_on_random_cells(seed, last_age):
    model = random_model(seed, last_age, ages=5, states=3)
    H = np.random.default_rng(seed).integers(0, 2, (5, 3))
    (R,) = dense_value_rewards(H.ravel(), [np.ones(15)], 2, HALF["fraction"])
    assert_same(model, rewards.occupancy(cells=H), [R, R**2, R**3, R**4])
    stream = rewards.value(Poisson(1), cells=H, moves="origin", partial="poisson")
    assert_same(model, stream, [R, R + R**2, R + 3 * R**2 + R**3, R + 7 * R**2 + 6 * R**3 + R**4])


@cases
@settings(max_examples=10)
def test_life_lost_from_the_fundamental_matrix(seed, last_age):
    model = random_model(seed, last_age, ages=5, states=3)
    one = np.eye(15)
    N = np.linalg.inv(one - dense_chain(model)[:15, :15])
    factors = [
        one,
        2 * N - one,
        6 * N @ N - 6 * N + one,
        24 * N @ N @ N - 36 * N @ N + 14 * N - one,
    ]
    R = np.zeros((4, 17, 17))
    R[:, 15, :15] = [N.sum(axis=0) @ factor for factor in factors]
    assert_same(model, rewards.life_lost("D0"), R)


def test_exported_matrices_of_a_truncated_model_give_its_moments():
    model, reward = random_model(1, "truncate"), rewards.value({"A": Gamma(2, 1), "B": -1})
    exported = analytic.matrices(model, reward)
    rho = dense_moments(exported.P.toarray(), [R.toarray() for R in exported.R], 8)
    assert exported.labels[-1] == "end of follow-up"
    assert analytic.moments(model, reward).raw_moment(3).iloc[:, 0].tolist() == pytest.approx(
        rho[2]
    )


@pytest.mark.parametrize("last_age", LAST_AGES)
@pytest.mark.parametrize(
    "extra", [rewards.value(Gamma(1, 2)).discounted(0.1), rewards.life_lost("D0")]
)
def test_a_batch_equals_its_models_one_by_one(last_age, extra):
    models = [random_model(seed, last_age) for seed in range(5)]
    measures = {"time": rewards.occupancy("A", ages=(61, 66)), "extra": extra}
    found = analytic.batch_moments(models[0], [model.P for model in models], measures).to_frame()
    for k, model in enumerate(models):
        expected = analytic.moments(model, measures).to_frame().iloc[:, 3:].to_numpy()
        assert found[found["model"] == k].iloc[:, 4:].to_numpy() == pytest.approx(
            expected, nan_ok=True
        )


def test_a_faulty_model_in_a_batch_is_named():
    model = random_model(0, "close")
    stack = np.array([model.P] * 3)
    stack[2, 1, 0, 0] += 0.1
    with pytest.raises(InputError, match="model 2, age 61, from A"):
        analytic.batch_moments(model, stack)
