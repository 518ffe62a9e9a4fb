"""Paired lives, against a list of all the paths that one uniform number a step can give."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import mcwr
from mcwr import InputError, Model, compare, microsim, rewards
from mcwr.analytic.pairing.differences import Difference
from mcwr.compare.interventions.paired import paired_differences
from mcwr.distributions import Bernoulli, Normal
from mcwr.microsim.pairing import paths
from mcwr.microsim.pairing.plan import PairedPlan
from mcwr.microsim.runner import Run
from mcwr.model.populations.pairing import arms_of
from mcwr.model.populations.scenarios import problems_of

YEARS = {"healthy": rewards.occupancy("H"), "ill": rewards.occupancy("U")}
ADL = mcwr.examples.italy("ADL")
ONSET = {"base": ADL, "new": ADL.scaled([("H", "U")], 0.9)}


def small(seed, last_age="close"):
    P = np.random.default_rng(seed).dirichlet([3, 2, 1], (4, 2))
    return Model(P, ages=range(4), states=["H", "U"], last_age=last_age)


A, B, C = small(1), small(2), small(3)


@pytest.fixture(params=["by events", "by steps"])
def either_way(request, monkeypatch):
    if request.param == "by steps":
        monkeypatch.setattr(paths, "_MOST_JOINT_STATES", 0)


def inverted(rows):
    """The length of each interval of a uniform number, and what it picks in each row."""
    edges = [np.cumsum(row) for row in rows]
    for low, high in pairwise(sorted({0, *np.concatenate(edges).round(13)})):
        yield high - low, tuple(int(np.searchsorted(each, (low + high) / 2)) for each in edges)


def enumerated(models, starts, first=0):
    """The probability of each combination of healthy years, with half a year at each transition."""
    alive = Counter({(states, (0.0,) * len(models)): p for p, states in inverted(starts)})
    for age in range(first, 4):
        later = Counter()
        for (states, years), mass in alive.items():
            rows = [
                [0, 0, 1] if i == 2 or age == 3 else model.P[age, i]
                for model, i in zip(models, states, strict=True)
            ]
            for p, to in inverted(rows):
                steps = zip(years, states, to, strict=True)
                later[to, tuple(y + ((i == 0) + (j == 0)) / 2 for y, i, j in steps)] += mass * p
        alive = later
    return Counter({years: mass for (_, years), mass in alive.items()})


def wide(scenarios, measures, **options):
    """The lives as `[measure, scenario, person]`."""
    frame = microsim.paired_lives(scenarios, measures, seed=1, **options)
    return frame.iloc[:, 2:].to_numpy().T.reshape(frame.shape[1] - 2, len(scenarios), -1)


def verdict_on(scenarios, measures, start=None, n=40_000):
    problems = problems_of(scenarios, measures, start, None)
    return paired_differences(problems, Run.of(n, 1, 1), 0.01)


def assert_distributed(years, expected):
    found, n = Counter(map(tuple, years.T.tolist())), years.shape[1]
    assert set(found) <= set(expected)
    common = [key for key, p in expected.items() if n * p >= 10]
    counts, means = [found[key] for key in common], [n * expected[key] for key in common]
    statistic = sum((c - m) ** 2 / m for c, m in zip(counts, means, strict=True))
    assert stats.chi2.sf(statistic, len(common)) > 1e-3


def assert_moments(scenarios, start, expected):
    exact = Difference.of(*arms_of(problems_of(scenarios, YEARS, start, None)))
    gain, p = np.diff(list(expected))[:, 0], np.array(list(expected.values()))
    central = [p @ (gain - p @ gain) ** k for k in range(2, 9)]
    assert exact.mean[0] == pytest.approx(p @ gain, rel=1e-9)
    assert exact.moments[0, 1:] == pytest.approx([p @ gain, *central], rel=1e-9)


def test_three_scenarios_have_the_joint_distribution_of_one_uniform_a_step(either_way):
    starts = [[0.7, 0.3], [0.4, 0.6], [0.9, 0.1]]
    models = [m.replace(prevalence=[s] * 4) for m, s in zip((A, B, C), starts, strict=True)]
    years = wide(dict(zip("abc", models, strict=True)), YEARS, n=100_000)[0]
    assert_distributed(years, enumerated([A, B, C], starts))


def test_several_starting_ages_agree_with_enumeration(either_way):
    start, expected = {(0, "H"): 0.3, (0, "U"): 0.3, (2, "H"): 0.4}, Counter()
    for share, age, mix in ((0.6, 0, [0.5, 0.5]), (0.4, 2, [1, 0])):
        expected.update({k: share * p for k, p in enumerated([A, B], [mix] * 2, age).items()})
    assert_moments({"a": A, "b": B}, start, expected)
    assert_distributed(wide({"a": A, "b": B}, YEARS, n=50_000, start=start)[0], expected)


def test_populations_are_picked_by_one_uniform_in_the_order_of_the_baseline(either_way):
    scenarios = {
        "a": mcwr.mixture({"low": A, "high": B}, {"low": 0.5, "high": 0.5}),
        "b": mcwr.mixture({"high": B, "low": C}, {"high": 0.8, "low": 0.2}),
    }
    expected = Counter()
    for share, models in ((0.2, [A, C]), (0.3, [A, B]), (0.5, [B, B])):
        expected.update({k: share * p for k, p in enumerated(models, [[1, 0]] * 2).items()})
    assert_moments(scenarios, "H", expected)
    assert_distributed(wide(scenarios, YEARS, n=50_000)[0], expected)


def test_geometric_lives_differ_as_the_closed_form_says(either_way):
    # At the first death, the other survives with probability 1/2, and then lives Geometric(0.1).
    scenarios = {name: Model([[1 - q, q]], states="H") for name, q in (("a", 0.2), ("b", 0.1))}
    result = verdict_on(scenarios, {"steps": rewards.occupancy(timing="start")})
    row = result.frame.iloc[0]
    assert result.validation.verdict == "pass"
    assert row["sd_exact"] ** 2 == pytest.approx(190 / 2 - 5**2)
    assert row["share_lower"] == 0
    assert row["share_same"] == pytest.approx(0.5, abs=0.01)
    needed = compare.lives_needed(
        scenarios, {"steps": rewards.occupancy(timing="start")}, precision=0.1
    )
    assert needed.to_dict() == {("b", "steps"): np.ceil(70 * (stats.norm.isf(0.025) / 0.1) ** 2)}


RANDOM = {
    "fresh": rewards.value({"H": Normal(1, 0.5), "U": Normal(0.5, 0.2)}),
    "once": rewards.value({"H": Normal(1, 0.5)}, draw="once"),
}


def test_lives_are_identical_until_the_models_first_differ(either_way):
    early = {
        "time": rewards.occupancy("H", ages=(50, 70)),
        "value": rewards.value({"H": Normal(1, 0.5)}, ages=(50, 70)),
    }
    scenarios = {"base": ADL, "late": ADL.scaled([("H", "U")], 0.5, ages=(70, None)), "same": ADL}
    lives = wide(scenarios, {**early, **YEARS, **RANDOM}, n=3000)
    assert np.array_equal(lives[:2, 0], lives[:2, 1])
    assert (lives[2, 0] != lives[2, 1]).any()
    assert np.array_equal(lives[:, 0], lives[:, 2])


def test_a_value_that_one_scenario_adds_leaves_the_other_draws_common():
    care, drug = rewards.value({"H": Normal(10, 5)}), rewards.value({"U": Normal(3, 1)})
    shared = {"ill": YEARS["ill"], "cost": care, **RANDOM}
    lives = wide({"a": A, "b": (A, {"cost": drug + care})}, shared, n=2000)
    never_ill = lives[0, 0] == 0
    assert 100 < never_ill.sum() < 1900
    assert lives[1, 0, never_ill] == pytest.approx(lives[1, 1, never_ill])
    assert np.array_equal(lives[2:, 0], lives[2:, 1])


@pytest.mark.parametrize("last_age", ["close", "drop", "open"])
def test_discounts_durations_and_random_values_pass(either_way, last_age):
    measures = {
        **YEARS,
        **RANDOM,
        "discounted": rewards.occupancy("H").discounted(0.1),
        "long": rewards.occupancy("U", durations=(1, None)),
        "deaths": rewards.entries("D"),
        "soon": (YEARS["ill"] + rewards.initial_value({"U": 3})).horizon(2),
        "lost": rewards.life_lost(),
    }
    own = {"discounted": rewards.occupancy("H").discounted(0.2), "long": YEARS["ill"]}
    scenarios = {"a": small(1, last_age), "b": (small(2, last_age), own)}
    result = verdict_on(scenarios, measures, {(0, "H"): 0.5, (1, "U"): 0.5})
    assert result.validation.verdict == "pass"
    assert result.frame.set_index("measure")["sd_exact"].isna().to_dict() == {
        name: name in (*RANDOM, "lost") for name in measures
    }


def test_lower_onset_in_italy_has_the_spread_of_a_plain_loop():
    rng, n = np.random.default_rng(1), 100_000
    state, years = np.tile((rng.random(n) >= 0.99) * 1, (2, 1)), np.zeros((2, n))
    for age in range(len(ADL.ages)):
        u = rng.random(n)
        for k, model in enumerate(ONSET.values()):
            edges = np.vstack([model.P[age].cumsum(axis=1), [0, 0, 1]]) * (age < len(ADL.ages) - 1)
            new = (u >= edges[state[k], 0]) * 1 + (u >= edges[state[k], 1])
            years[k] += (state[k] == 0) / 2 + (new == 0) / 2
            state[k] = new
    row = verdict_on(ONSET, YEARS, {"H": 0.99, "U": 0.01}, n).frame.iloc[0]
    looped = (years[1] - years[0]).std()
    assert [row["sd_exact"], row["sd_simulated"]] == pytest.approx([looped] * 2, rel=0.05)


def test_a_life_depends_on_neither_threads_nor_the_number_of_people():
    scenarios = {"a": mcwr.mixture({"x": A, "y": B}, {"x": 0.5, "y": 0.5}), "b": C}
    one, two = (wide(scenarios, RANDOM, n=70_000, threads=k) for k in (1, 2))
    assert np.array_equal(one, two)
    assert np.array_equal(one[..., :100], wide(scenarios, RANDOM, n=100))


def test_the_table_is_long_and_says_what_the_coupling_decides():
    frame = microsim.paired_lives({"z": A, "a": B}, YEARS, n=2, seed=1)
    assert list(frame) == ["scenario", "person", "healthy", "ill"]
    assert frame[["scenario", "person"]].to_numpy().tolist() == [
        [s, k] for s in "za" for k in (0, 1)
    ]
    assert "no data identify" in frame.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("fault", "statistic"),
    [(lambda x: np.roll(x, 1, axis=-1), "variance"), (lambda x: x * 1.005, "mean")],
    ids=["other people", "a bias"],
)
def test_a_planted_fault_fails(monkeypatch, fault, statistic):
    sound = PairedPlan.simulate

    def faulty(*arguments):
        totals = sound(*arguments)
        totals[:, 1] = fault(totals[:, 1])
        return totals

    monkeypatch.setattr(PairedPlan, "simulate", faulty)
    tests = verdict_on(ONSET, {**YEARS, **RANDOM}).validation.to_frame()
    failed = tests[tests["result"] == "fail"]
    assert (statistic, "healthy (new - base)") in zip(
        failed["statistic"], failed["measure"], strict=True
    )
    assert ("fresh (new - base)" in set(failed["measure"])) == (statistic == "mean")
    assert verdict_on({"a": A, "b": A}, YEARS).validation.verdict == "fail"


def test_a_rare_random_difference_that_nobody_meets_is_inconclusive():
    care = rewards.value({"H": Normal(1, 0.01)})
    rare = 1e9 * rewards.value({"H": Bernoulli(1e-9)})
    result = verdict_on({"a": (A, {"cost": care}), "b": (A, {"cost": rare + 2 * care})}, None)
    assert result.validation.verdict == "inconclusive"


def test_lives_needed_for_random_values_is_an_upper_bound():
    with pytest.warns(UserWarning, match="upper bound"):
        needed = compare.lives_needed({"a": A, "b": B}, RANDOM, precision=0.01)
    spread = np.diff(wide({"a": A, "b": B}, RANDOM, n=20_000), axis=1)[:, 0].std(axis=1)
    assert (needed.to_numpy() > (1.96 * spread / 0.01) ** 2).all()
    variances = compare.lives_needed({"a": A, "b": B}, RANDOM, precision=1, statistic="variance")
    assert variances.isna().all()


def test_what_cannot_be_paired_is_refused():
    timed = mcwr.from_rates([[0, 0.1]], states=["H"], last_age="open", time="continuous")
    late = mcwr.mixture({"x": A}, {"x": 1}, starts={"x": {(1, "H"): 1}})
    for scenarios, measures, message in (
        ({"a": timed, "b": timed.discretize(1)}, None, "continuous"),
        ({"a": A, "b": late}, None, "start at other ages in the scenario 'b'"),
        ({"a": A, "b": B}, {"person": YEARS["ill"]}, "Rename"),
    ):
        with pytest.raises(InputError, match=message):
            microsim.paired_lives(scenarios, measures, n=10)
