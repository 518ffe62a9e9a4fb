"""Changes of labels or of bookkeeping that must leave every result as it is."""

import numpy as np
import pandas as pd
import pytest
from oracles import LAST_AGES, random_model

import mcwr
from mcwr import analytic, compare, microsim, rewards
from mcwr.distributions import Discrete

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")
SEEDS = range(4)
NAMES = ("healthy", "ill", "episodes", "cost", "lost")


def measures_for(state, names=NAMES):
    """`state` gives the model's name for each of A, B, C, D0 and D1."""
    ill = [state["B"], state["C"]]
    cost = rewards.value({state["B"]: Discrete([1, 3], [0.5, 0.5]), state["C"]: 2})
    cost += rewards.transition_value({(state["A"], state["C"]): 4})
    made = (
        rewards.occupancy(state["A"]),
        rewards.occupancy(ill),
        rewards.episodes(ill),
        (cost + rewards.initial_value({state["B"]: 2})).discounted(0.05),
        rewards.lost(rewards.occupancy(state["A"]), state["D0"]),
    )
    return dict(zip(names, made, strict=True))


def results(model, other, state, start, names=NAMES, order=range(5)):
    """What every exact function says, in an order that no label affects."""
    by_name = measures_for(state, names)
    measures = {names[k]: by_name[names[k]] for k in order}
    names, pair, ill = list(names), list(names[:2]), [state["B"], state["C"]]
    living = [state[s] for s in "ABC"]
    summary = analytic.summary(model, measures, start=start)
    by_age = analytic.moments(model, measures)
    joint = analytic.joint(model, measures, pair=pair, start=start)
    course = analytic.life_course(model, ill, start=start)
    batch = analytic.batch_moments(model, model.P[None], measures).to_frame()
    methods = compare.methods(model, measures, healthy=state["A"], start=start, n=2, seed=1)
    methods = methods.to_frame().query("method != 'microsimulation'")
    slopes = analytic.sensitivity(model, measures, pair=pair, start=start).to_frame()
    slopes = slopes.query("parameter == 'transition' & statistic == 'sd'")
    gap = analytic.decompose(model, other, by_name[names[4]], statistic="variance", start=start)
    sizes = dict.fromkeys(living, 200)
    tested = compare.validate(model, measures, pair=pair, start=start, n=5000, seed=1).to_frame()
    return {
        "summary": summary.to_frame().set_index("measure").loc[names],
        "covariance": summary.covariance.loc[names, names],
        "components": summary.variance_components.loc[names],
        "moments": by_age.sd[names].swaplevel().loc[living],
        "covariance by age": by_age.covariance(*pair).swaplevel().loc[living],
        "batch": batch.set_index(["measure", "state"]).loc[names].swaplevel().loc[living, "sd"],
        "joint": joint.to_frame(),
        "survivors": joint.survivors().groupby("state")["survivors"].sum().loc[living],
        "distribution": analytic.distribution(model, by_name[names[2]], start=start).to_frame(),
        "episode length": analytic.episode_length(model, ill, start=start),
        "course": [
            course.risk,
            course.first_entry.sd,
            course.last_exit.sd,
            course.causes[state["D1"]],
        ],
        "sensitivity": slopes.groupby(["measure", "to"])["elasticity"]
        .sum()
        .loc[names][:, state["D0"]],
        "decomposition": gap.by_component.sort_index(),
        "methods": methods.set_index("measure").loc[pair, ["mean", "sd", "covariance"]],
        "lives needed": compare.lives_needed(model, measures, precision=0.1, start=start)[names],
        "uncertainty": analytic.uncertainty(
            model, measures, sample_size=sizes, start=start, draws=2
        )
        .to_frame()
        .query("statistic == 'mean'")
        .set_index("measure")
        .loc[names, "estimate"],
        "validate": tested.query("statistic == 'variance'")
        .set_index("measure")
        .loc[names, "exact"],
    }


def assert_same(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-10, err_msg=name)


def case(seed):
    last_age = LAST_AGES[seed % 4]
    model, other = (random_model(2 * seed + k, last_age, states=3) for k in (0, 1))
    return model, other, {name: name for name in model.states + model.absorbing}


@pytest.mark.parametrize("seed", SEEDS)
def test_reordering_and_renaming_states_and_measures_changes_no_result(seed):
    model, other, same = case(seed)
    rng = np.random.default_rng(seed)
    order = np.concatenate([np.roll(np.arange(3), 1 + seed % 2), [4, 3]])
    # Labels that sort differently, look like numbers, or are words of mcwr's own.
    state = dict(zip(same, rng.permutation(["2", "1", "total", "dead", "H"]).tolist(), strict=True))
    labels = [list(state.values())[k] for k in order]
    moved = [
        m.replace(P=m.P[:, order[:3]][:, :, order], states=labels[:3], absorbing=labels[3:])
        for m in (model, other)
    ]
    names = rng.permutation(["unhealthy", "healthy", "z", "10", "mean"]).tolist()
    starts = "stable" if seed % 2 else {(60, "A"): 0.6, (61, "C"): 0.4}
    start = starts if seed % 2 else {(age, state[s]): p for (age, s), p in starts.items()}
    assert_same(
        results(*moved, state, start, names, rng.permutation(5)),
        results(model, other, same, starts),
    )


def with_durations(model, counts):
    """The same chain, with rows of their own for durations that make no difference."""
    entry = np.cumsum([0, *counts, *[1] * len(model.absorbing)])
    P = np.zeros((len(model.ages), sum(counts), entry[-1]))
    for state, count in enumerate(counts):
        for spent in range(count):
            targets = entry[:-1].copy()
            targets[state] += min(spent + 1, count - 1)
            P[:, entry[state] + spent, targets] = model.P[:, state]
    return model.replace(P=P, durations=counts)


@pytest.mark.parametrize("seed", SEEDS)
def test_durations_that_make_no_difference_change_no_result(seed):
    model, other, same = case(seed)
    start = "stable" if seed < 3 else {"A": 0.5, "B": 0.5}
    counts = np.random.default_rng(seed).permutation([1, 2, 3]).tolist()
    longer = [with_durations(m, counts) for m in (model, other)]
    assert_same(results(*longer, same, start), results(model, other, same, start))
    equal = np.repeat(model.P[:, None], 3, axis=1)
    labels = {"ages": model.ages, "states": model.states, "absorbing": model.absorbing}
    assert mcwr.from_durations(equal, last_age=model.last_age, **labels) == model


@pytest.mark.parametrize("seed", SEEDS)
def test_lives_with_needless_durations_pass_as_those_of_the_plain_model(seed):
    model, _, same = case(seed)
    longer, measures = with_durations(model, [2, 3, 1]), measures_for(same)
    run = {"n": 20_000, "start": "stable", "seed": seed}
    for lives in (microsim.lives(longer, measures, **run), microsim.histories(longer, **run)):
        verdicts = [compare.audit(m, measures, lives, start="stable") for m in (model, longer)]
        assert [each.verdict for each in verdicts] == ["pass", "pass"]
        means = [each.to_frame().query("statistic == 'mean'")["simulated"] for each in verdicts]
        pd.testing.assert_series_equal(*means)
    assert compare.validate(longer, measures, components=True, **run).verdict == "pass"
    assert compare.validate_life_course(longer, "B", **run).verdict == "pass"
