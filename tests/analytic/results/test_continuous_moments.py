"""Moments in continuous time, against closed forms, exact fractions and their equations."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, linalg, special

import mcwr
from mcwr import analytic, rewards
from mcwr.distributions import Gamma, Normal

RATES = {("H", "U"): 0.05, ("U", "H"): 0.2, ("H", "D"): 0.02, ("U", "D"): 0.1}
MEASURES = {
    "H": rewards.occupancy("H"),
    "U": rewards.occupancy("U"),
    "onsets": rewards.transitions([("H", "U")]),
    "QALY": rewards.value({"H": 1, "U": 0.6}).discounted(0.03),
}
AGEING = {
    ("H", "U"): [0.05, 0.3, 0.1],
    ("U", "H"): [0.4, 0.2, 0.0],
    ("H", "D"): [0.01, 0.05, 0.2],
    ("U", "D"): [0.1, 0.15, 0.5],
}


def continuous(rates, states=("H", "U"), **options):
    return mcwr.from_rates(rates, states=states, time="continuous", **options)


def alive(rate, **options):
    return continuous({("alive", "D"): rate}, "alive", **options)


def one(model, reward, **options):
    found = analytic.summary(model, reward, **options)
    return found.mean.iloc[0], found.variance.iloc[0]


@pytest.mark.parametrize("ages", [None, [0, 0.3, 7, 50]])
def test_the_illness_death_model_has_its_known_values_however_its_ages_are_cut(ages):
    found = analytic.summary(continuous(RATES, ages=ages, last_age="open"), MEASURES)
    assert found.mean.round(6).tolist() == [27.272727, 4.545455, 1.363636, 15.762878]
    assert found.variance.round(6).tolist() == [743.801653, 37.190083, 1.983471, 81.616376]
    # E[HU] = 2 N_HH N_HU + ... from the fundamental matrix N, with both orders of the two times.
    N = np.linalg.inv([[0.07, -0.05], [-0.2, 0.3]])
    product = N[0, 0] * N[0, 1] + N[0, 1] * N[1, 0]
    assert found.covariance.loc["H", "U"] == pytest.approx(product - N[0, 0] * N[0, 1], rel=1e-12)
    assert found.conventions.timing == "continuous"
    assert found.splits_life


def test_an_erlang_life_has_its_moments_to_order_twelve():
    states = list("abcde")
    model = continuous(dict.fromkeys(zip(states, [*states[1:], "D"], strict=True), 0.5), states)
    found = analytic.summary(model, rewards.occupancy(), order=12)
    for k in range(1, 13):
        expected = math.factorial(4 + k) / math.factorial(4) * 2.0**k
        assert found.raw_moment(k).iloc[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("accuracy", [1e-4, None, 1e-10])
@pytest.mark.parametrize("ages", [[50], range(50, 111, 5)])
def test_a_gompertz_life_has_its_expectancy_to_the_stated_accuracy(accuracy, ages):
    curve = mcwr.Gompertz(0.003, 0.1, origin=50)
    model = alive(curve, ages=ages, last_age="open", accuracy=accuracy)
    found = analytic.moments(model, rewards.occupancy())
    z = curve(model.ages) / 0.1
    assert found.mean.to_numpy()[:, 0] == pytest.approx(
        np.exp(z) * special.exp1(z) / 0.1, rel=accuracy or 1e-7
    )
    second = integrate.quad(lambda t: 2 * t * math.exp(-0.03 * math.expm1(0.1 * t)), 0, 90)[0]
    assert found.raw_moment(2).iloc[0, 0] == pytest.approx(second, rel=10 * (accuracy or 1e-7))
    assert "No expectancy is off by more than" in found.conventions.notes[0]


def by_the_equations(rates_at, edges, flow, sums, force, order):
    """Raw moments `[order, state]` at the first edge, by integrating in time to go."""

    def slope(age, flat):
        m = np.hstack([flat.reshape(order + 1, 2), np.eye(order + 1, 1)])
        Q, J = rates_at(age), sums(age)
        out = -(Q.sum(axis=1) + force * np.arange(order + 1)[:, None]) * m[:, :2]
        for k in range(order + 1):
            out[k] += k * flow(age) * m[k - 1, :2]
            out[k] += sum(math.comb(k, j) * (Q * J**j) @ m[k - j] for j in range(k + 1))
        return -out.ravel()

    m = np.eye(order + 1, 1).repeat(2, axis=1).ravel()
    for low, high in reversed(list(itertools.pairwise(edges))):
        span = high - 1e-13, low + 1e-13
        m = integrate.solve_ivp(slope, span, m, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return m.reshape(order + 1, 2)


def ageing(age):
    k = int(np.searchsorted([62, 65], age))
    a, b, c, d = (rate[k] for rate in AGEING.values())
    return np.array([[0, a, c], [b, 0, d]])


def test_windows_horizons_values_and_sums_cut_intervals_at_their_exact_ages():
    model = continuous(AGEING, ages=[60, 62, 65], step=5, last_age="truncate")
    reward = (
        rewards.value({"H": {60: 1, 63.5: 0.8, "66+": -0.5}, "U": 0.3}, ages=(60.7, None))
        + rewards.transition_value({("H", "U"): [2, 3, 4], ("U", "D"): 5}).horizon(6.25)
    ).discounted(0.04)

    def flow(age):
        return np.array([1 if age < 63.5 else 0.8 if age < 66 else -0.5, 0.3]) * (age > 60.7)

    found = analytic.moments(model, reward, order=5)
    for start in (60, 62):

        def sums(age, start=start):
            onset = 2 + np.searchsorted([62, 65], age)
            return np.array([[0, onset, 0], [0, 0, 5]]) * (age < start + 6.25)

        edges = [a for a in (60, 60.7, 62, 63.5, 65, 66, 66.25, 68.25, 70) if a >= start]
        expected = by_the_equations(ageing, edges, flow, sums, math.log(1.04), 5)
        for k in range(1, 6):
            assert found.raw_moment(k).loc[start, "reward"].tolist() == pytest.approx(
                expected[k], 1e-9
            )


def test_curves_that_do_not_commute_meet_their_accuracy():
    curves = {
        ("H", "U"): mcwr.Gompertz(0.02, 0.08, 60),
        ("U", "H"): lambda age: 0.3 * math.exp(-0.05 * (age - 60)),
        ("H", "D"): mcwr.Gompertz(0.005, 0.1, 60, constant=0.001),
        ("U", "D"): 0.15,
    }

    def matrix(age):
        a, b, c = (float(curve(age)) for curve in list(curves.values())[:3])
        return np.array([[0, a, c], [b, 0, 0.15]])

    nothing = np.zeros((2, 3))
    expected = by_the_equations(
        matrix, [60, 100], lambda _: np.array([0, 1]), lambda _: nothing, 0, 2
    )
    for given in (curves, matrix):
        model = continuous(given, ages=[60, 80], last_age="truncate")
        found = analytic.moments(model, MEASURES["U"])
        assert found.mean.loc[60, "reward"].tolist() == pytest.approx(expected[1], abs=25e-7)
        assert found.raw_moment(2).loc[60, "reward"].tolist() == pytest.approx(expected[2], 1e-6)


def test_one_measure_may_have_several_discount_rates():
    model = alive(0.1, ages=[0, 3], last_age="open")
    a, b = math.log(1.03), math.log(1.1)
    time, death = rewards.occupancy().discounted(0.03), rewards.entries("D").discounted(0.1)
    found = analytic.summary(
        model, {"time": time, "death": death, "sum": time + 7 * death}, order=4
    )
    for k in range(1, 5):

        def term(t, k=k):
            return (-math.expm1(-a * t) / a + 7 * math.exp(-b * t)) ** k * 0.1 * math.exp(-0.1 * t)

        assert found.raw_moment(k)["sum"] == pytest.approx(integrate.quad(term, 0, np.inf)[0])
    covariance = (0.1 / (0.1 + a) * 0.1 / (0.1 + b) - 0.1 / (0.1 + a + b)) / a
    assert found.covariance.loc["time", "death"] == pytest.approx(covariance, rel=1e-12)


def test_random_sums_make_a_compound_distribution():
    model = continuous(RATES, ages=[0, 4], last_age="open")
    cost = rewards.transition_value({("H", "U"): Gamma(10, 4)})
    fee = rewards.initial_value({"H": Normal(3, 2)})
    found = analytic.summary(model, {"cost": cost + fee, "onsets": MEASURES["onsets"], "fee": fee})
    mean, variance = 15 / 11, 240 / 121  # Of the number of onsets.
    assert found.mean["cost"] == pytest.approx(10 * mean + 3)
    assert found.variance["cost"] == pytest.approx(100 * variance + 16 * mean + 4)
    assert found.covariance.loc["cost"].tolist()[1:] == pytest.approx([10 * variance, 4])
    among = found.variance_components.loc["cost", "among_trajectories"]
    assert among == pytest.approx(100 * variance)


def test_episodes_begin_at_the_start_at_an_onset_and_on_ageing_into_marked_cells():
    model = alive(0.1, ages=[0, 2, 5, 9], last_age="open")
    marked = rewards.episodes("alive", cells=[[1], [0], [1], [1]])
    found = analytic.moments(model, {"plain": marked, "discounted": marked.discounted(0.05)})
    p = np.exp(-0.1 * np.array([5, 3]))
    assert found.mean["plain"].tolist() == pytest.approx([1 + p[0], p[1], 1, 1])
    assert found.variance["plain"].tolist() == pytest.approx([*(p * (1 - p)), 0, 0])
    assert found.mean["discounted"].tolist() == pytest.approx(
        [1 + p[0] / 1.05**5, p[1] / 1.05**3, 1, 1]
    )
    mixed = analytic.summary(model, marked, start={(0, "alive"): 0.5, (5, "alive"): 0.5})
    assert mixed.mean.iloc[0] == pytest.approx(1 + p[0] / 2)
    assert analytic.episode_length(continuous(RATES), "U") == pytest.approx(1 / 0.3)


def test_a_closed_model_ends_in_deaths_by_its_last_causes_and_a_truncated_one_in_none():
    rates = {("alive", "a"): 0.03, ("alive", "b"): 0.01}
    for rule, share in (("close", 1), ("truncate", -math.expm1(-0.4))):
        model = continuous(rates, "alive", absorbing=["a", "b"], ages=[0, 5], last_age=rule)
        assert one(model, rewards.entries("a"))[0] == pytest.approx(0.75 * share)
        assert one(model, rewards.occupancy())[0] == pytest.approx(-math.expm1(-0.4) / 0.04)


@pytest.mark.parametrize("second", [0.3, 3000.0])
def test_life_is_lost_from_the_exact_age_at_death(second):
    model = alive([0.05, second], ages=[0, 10], last_age="open")

    def left(t, k):  # The kth raw moment of the life that is left at t.
        if t >= 10:
            return math.factorial(k) / second**k
        gap = 10 - t
        before = special.gammainc(k + 1, 0.05 * gap) * math.factorial(k) / 0.05**k
        after = sum(math.comb(k, j) * gap ** (k - j) * left(10, j) for j in range(k + 1))
        return before + math.exp(-0.05 * gap) * after

    def expect(g):  # Over deaths before 10; and the probability and discount of later ones.
        return integrate.quad(lambda t: g(t) * 0.05 * math.exp(-0.05 * t), 0, 10, epsabs=0)[0]

    lost = rewards.life_lost()
    measures = {"lost": lost, "late": lost.discounted(0.03), "life": rewards.occupancy()}
    found = analytic.summary(model, measures)
    for k in (1, 2, 3):
        for name, force in (("lost", 0), ("late", k * math.log(1.03))):
            later = math.exp(-0.5 - 10 * force) * second / (second + force) * left(10, k)
            expected = expect(lambda t, k=k, force=force: left(t, k) * math.exp(-force * t)) + later
            assert found.raw_moment(k)[name] == pytest.approx(expected, rel=1e-11)
    product = expect(lambda t: t * left(t, 1)) + math.exp(-0.5) * (10 + 1 / second) / second
    covariance = product - found.raw_moment(1)["lost"] * left(0, 1)
    assert found.covariance.loc["lost", "life"] == pytest.approx(covariance, rel=1e-10)


def test_a_standard_may_be_another_model_or_expectancies_that_are_interpolated():
    model = alive(0.2, ages=[0, 10], last_age="open")
    assert one(model, rewards.life_lost(standard=alive(0.05))) == pytest.approx((20, 400))
    mean = 30 - 2 * -math.expm1(-2) / 0.2  # 30 - 2 min(t, 10)
    for given in ({0: 30, "10+": 10}, [30, 10]):
        assert one(model, rewards.life_lost(standard=given))[0] == pytest.approx(mean, rel=1e-12)
    with pytest.raises(mcwr.InputError, match="the standard in discrete time"):
        analytic.summary(model, rewards.life_lost(standard=model.discretize()))


def test_any_reward_can_be_lost_from_the_state_at_death():
    model = continuous(RATES, ages=[0, 3], last_age="open")
    N = np.linalg.inv([[0.07, -0.05], [-0.2, 0.3]])
    dies_in = N[0] * [0.02, 0.1]
    episodes = N[:, 0] * 0.05 + [0, 1]
    assert one(model, rewards.lost(rewards.episodes("U")))[0] == pytest.approx(dies_in @ episodes)
    healthy = np.linalg.inv(np.linalg.inv(N) + math.log(1.03) * np.eye(2))[:, 0]
    lost = rewards.lost(rewards.occupancy("H").discounted(0.03))
    assert one(model, lost)[0] == pytest.approx(dies_in @ healthy, rel=1e-12)


def in_fractions(Q, flow, sums):
    """The mean, variance and third central moment from each state, with no round-off."""
    Q, living = np.vectorize(Fraction)(Q), len(Q)
    moments = [np.full(Q.shape[1], Fraction(1))]
    for k in (1, 2, 3):
        known = k * flow * moments[-1][:living]
        known += sum(math.comb(k, j) * (Q * sums**j) @ moments[k - j] for j in range(1, k + 1))
        A = np.column_stack([np.diag(Q.sum(axis=1)) - Q[:, :living], known])
        for i in range(living):
            A[i] /= A[i, i]
            A -= np.outer(A[:, i] * (np.arange(living) != i), A[i])
        moments.append(np.append(A[:, -1], [0] * (Q.shape[1] - living)))
    a, b, c = (m[:living] for m in moments[1:])
    return [x.astype(float) for x in (a, b - a * a, c - 3 * a * b + 2 * a**3)]


@pytest.mark.parametrize("ages", [[0], [0, 1, 40]])
@pytest.mark.parametrize(
    "Q",
    [
        [[0, 1e4, 0, 1e-8], [1e4, 0, 1e-8, 0], [0, 0.3, 0, 1e-8]],
        [[0, 1e4, 0, 1e-8], [0, 0, 1e4, 0], [0, 0, 0, 1e4]],
        [[0, 1e-8, 0, 0.02], [1e4, 0, 1e-4, 1], [1e-8, 0, 0, 1e-8]],
        [[0, 3, 1e-8, 0], [1e4, 0, 1e4, 1e-8], [5, 1e-8, 0, 1e-3]],
    ],
)
def test_rates_from_1e_minus_8_to_1e4_lose_fewer_than_six_digits(Q, ages):
    model = continuous(Q, list("abc"), ages=ages, last_age="open")
    onset, none = np.zeros((2, 3, 4), dtype=object)
    onset[0, 1] = 1
    cases = [(rewards.occupancy(s), np.eye(3, dtype=object)[k], none) for k, s in enumerate("abc")]
    cases += [(rewards.occupancy(), np.ones(3, dtype=object), none)]
    cases += [(rewards.transitions([("a", "b")]), np.zeros(3, dtype=object), onset)]
    for reward, flow, sums in cases:
        found = analytic.moments(model, reward)
        tables = found.mean, found.variance, found.central_moment(3)
        for table, expected in zip(tables, in_fractions(np.array(Q), flow, sums), strict=True):
            assert table.loc[0, "reward"].tolist() == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_nearly_certain_outcome_keeps_its_small_variance_and_a_certain_one_has_none():
    rates = {("H", "U"): 1e4, ("U", "H"): 0.3, ("H", "D"): 1e-8, ("U", "D"): 1e-8}
    model = continuous(rates, ages=[0, 1], last_age="close")
    assert one(model, rewards.occupancy())[1] == pytest.approx(
        8e-8 / 3 - 16e-16 / 3, rel=1e-10, abs=0
    )
    assert one(model, rewards.entries("D")) == (pytest.approx(1), 0)
    assert one(model, rewards.exits("H") - rewards.entries("H")) == (pytest.approx(1), 0)


@pytest.mark.parametrize(
    ("reward", "order"),
    [
        (MEASURES["U"], 2),
        (rewards.occupancy("H", timing="start"), 1),
        (MEASURES["onsets"], 1),
        (MEASURES["QALY"], 1),
        (rewards.life_lost(), 1),
        (rewards.episodes("U", ages=(62, 66)), 1),
    ],
)
def test_steps_converge_to_continuous_time_at_their_order(reward, order):
    model = continuous(AGEING, ages=[60, 62, 65], last_age="open")
    plain = rewards.occupancy("H") if str(reward) == "time in H" else reward
    limit = np.array(one(model, plain))
    coarse, fine = (np.array(one(model.discretize(h), reward)) - limit for h in (1 / 16, 1 / 32))
    assert math.log2(coarse[0] / fine[0]) == pytest.approx(order, abs=0.05)
    assert abs(fine[1]) < 0.6 * abs(coarse[1])


def test_a_stable_start_is_the_leading_eigenvector_of_the_rates():
    values = linalg.eigvals(np.array([[-0.07, 0.05], [0.2, -0.3]]).T)
    for scale in (1, 1e5):
        model = continuous({move: scale * rate for move, rate in RATES.items()})
        found = one(model, rewards.occupancy(), start="stable")[0]
        assert found == pytest.approx(-1 / values.real.max() / scale)


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (rewards.occupancy("H", timing="start"), "timing='start'.* no meaning in continuous time"),
        (rewards.value(1.0, timing="end"), "timing='end'"),
        (rewards.life_lost(timing="end"), "timing='end'"),
        (rewards.value(Normal(1, 0.1)), "drawn afresh"),
        (rewards.value(1.0, partial="chance"), "partial='chance'"),
        (rewards.prevalence(0.2), "draws health afresh"),
        (rewards.transitions([("H", "H")]), "to itself"),
        (rewards.occupancy().discounted(0.03, at="end"), "at='end'"),
        (rewards.occupancy("U", durations=(0, 1)), "time in a state"),
        (rewards.lost(rewards.occupancy().horizon(5)), "horizon"),
    ],
)
def test_what_needs_steps_is_refused_with_a_way_out(reward, message):
    with pytest.raises(mcwr.InputError, match=message) as error:
        analytic.summary(continuous(RATES), reward)
    assert "discretize" in str(error.value)
    assert analytic.summary(continuous(RATES).discretize(1), reward).mean.iloc[0] > 0


def test_results_that_are_made_of_steps_are_refused():
    model = continuous(RATES)
    with pytest.raises(mcwr.InputError, match="discretize"):
        analytic.matrices(model)
    with pytest.raises(mcwr.InputError, match="discretize"):
        analytic.batch_moments(model, [model.P])


def test_sullivan_weighs_the_time_in_each_age_group():
    model = alive(0.1, ages=[0, 10], last_age="open")
    found = analytic.sullivan(model, {0: 0.1, 4: 0.2, "15+": 0.5}).to_frame()
    reach = np.exp(-0.1 * np.array([4, 15, 5]))
    assert found["total"].tolist() == pytest.approx([10, 10])
    assert found["with_condition"].tolist() == pytest.approx(
        [1 + reach[0] + 3 * reach[1], 2 + 3 * reach[2]]
    )


@pytest.mark.parametrize("ages", [[0], [0, 2.5, 30]])
def test_the_life_course_has_the_times_of_its_closed_forms(ages):
    course = analytic.life_course(continuous(RATES, ages=ages, last_age="open"), "U")
    assert course.risk == pytest.approx(5 / 7, rel=1e-12)
    entry, death = course.first_entry, course.death
    assert (entry.mean, entry.sd, entry.skewness) == pytest.approx((1 / 0.07, 1 / 0.07, 2), 1e-10)
    for q in (0.01, 0.5, 0.999):
        assert entry.quantile(q) == pytest.approx(-math.log1p(-q) / 0.07, abs=entry.error_bound)
    assert entry.error_bound < 0.15
    assert death.mean == pytest.approx(350 / 11, rel=1e-12)
    # After the last exit, those who recover (2/3) and never fall ill again (2/7) live 1/0.07 more.
    recovers = (2 / 3 * 2 / 7) / (2 / 3 * 2 / 7 + 1 / 3)
    assert course.last_exit.mean == pytest.approx((1 - recovers) / 0.07 + 270 / 11, rel=1e-11)
    at_30 = course.prevalence.query("age == 30")["survivors"]
    assert at_30.tolist() == pytest.approx(
        linalg.expm(30 * np.array([[-0.07, 0.05], [0.2, -0.3]]))[0]
    )


def test_the_life_course_keeps_the_start_and_the_end_apart_and_takes_stiff_rates():
    rates = {("H", "U"): 1e4, ("U", "D"): 1e-2}
    model = continuous(rates, ages=[0, 10], last_age="truncate")
    course = analytic.life_course(model, "U", start={"H": 0.25, "U": 0.75})
    assert (course.first_entry.values[0], course.first_entry.probabilities[0]) == (
        0,
        pytest.approx(0.75),
    )
    assert course.first_entry.mean == pytest.approx(0.25e-4, rel=1e-10)
    left = math.exp(-0.2) * (0.75 + 0.25 / (1 - 1e-6))
    assert course.causes.tolist() == pytest.approx([1 - left, left], rel=1e-10)
    assert course.death.quantile(0.5) == 20


def test_a_rare_round_trip_counts_beside_a_very_fast_rate_elsewhere():
    rates = {("H", "U"): 1e-8, ("U", "H"): 1.0, ("H", "D"): 0.1, ("U", "D"): 0.1, ("X", "D"): 1e4}
    model = mcwr.from_rates(rates, states=["H", "U", "X"], time="continuous")
    healthy = 1 / (0.1 + 1e-8 * 0.1 / 1.1)
    onsets = rewards.transitions([("H", "U")])
    assert one(model, onsets)[0] == pytest.approx(1e-8 * healthy, rel=1e-11, abs=0)
