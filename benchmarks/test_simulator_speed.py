"""Time for each life, through the public functions, set-up included."""

import baselines
import numba
import numpy as np
import pytest

import mcwr
from mcwr import analytic, microsim, rewards
from mcwr.distributions import Normal
from mcwr.microsim import walk

sides = pytest.mark.parametrize("side", ["mcwr", "baseline"])
YEARS = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}
START = {"H": 0.99, "U": 0.01}
OURS, THEIRS = 10_000_000, 1_000_000


@pytest.fixture(autouse=True)
def two_threads():
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))


def ours(model, measures, start, n=OURS, threads=2):
    def run():
        return microsim.simulate(model, measures, n=n, start=start, seed=1, threads=threads).mean

    return run, n


def compete(race, group, target, side, model, measures, start, baseline, n=OURS):
    """Both sides must get the exact means, or their times say nothing."""
    function, lives = ours(model, measures, start, n) if side == "mcwr" else baseline
    means, exact = (
        race(group, target, side, function, lives),
        analytic.summary(model, measures, start=start),
    )
    assert (np.abs(means - exact.mean) < 6 * exact.sd / lives**0.5).all()


@sides
@pytest.mark.parametrize(("measure", "target"), [("ADL", 20), ("GALI", 10)])
def test_against_a_plain_loop(race, side, measure, target):
    model = mcwr.examples.italy(measure)

    def plain():
        return (
            np.ones(THEIRS)
            @ baselines.plain_years(baselines.closed_edges(model), 0.99, THEIRS)
            / THEIRS
        )

    compete(
        race,
        f"{measure}, against the plain loop",
        target,
        side,
        model,
        YEARS,
        START,
        (plain, THEIRS),
    )


@sides
def test_against_quantecon(race, side):
    quantecon = pytest.importorskip("quantecon")
    model, n = mcwr.examples.italy(), 200_000

    def chain():
        dense = baselines.dense_chain(model.P, close=True).T
        first = (np.random.default_rng(1).random(n) > 0.99).astype(int)
        paths = quantecon.MarkovChain(dense).simulate_indices(len(model.ages) + 1, init=first)
        visits = np.bincount(paths.ravel())[:-1].reshape(-1, 2).sum(axis=0)
        return (visits - np.bincount(first) / 2) / n

    compete(race, "ADL, against QuantEcon", 100, side, model, YEARS, START, (chain, n))


@sides
def test_prevalence(race, side):
    table = mcwr.examples.study("belgium").model
    p, qx = np.linspace(0.08, 0.5, len(table.ages)), np.append(table.P[:-1, 0, 1], 1)
    baseline = (lambda: baselines.plain_prevalence(qx, p, THEIRS).mean()), THEIRS
    compete(
        race,
        "prevalence at every step",
        4,
        side,
        table,
        rewards.prevalence(p),
        None,
        baseline,
        3 * THEIRS,
    )


@sides
@pytest.mark.parametrize("example", ["belgium", "italy"])
def test_normal_values(race, side, example):
    model, mean, sd = mcwr.examples.study(example).model, np.array([1, 0.6]), np.array([0.1, 0.2])
    value = rewards.value({state: Normal(mean[k], sd[k]) for k, state in enumerate(model.states)})
    baseline = (
        (
            lambda: baselines.plain_normal(
                baselines.closed_edges(model), 1.0, mean, sd, THEIRS
            ).mean()
        ),
        THEIRS,
    )
    group = f"normal values at every step, {'a life table' if example == 'belgium' else 'ADL'}"
    compete(race, group, 4, side, model, value, None, baseline, 3 * THEIRS)


@sides
def test_two_threads_against_one(race, side):
    threads = 2 if side == "mcwr" else 1
    function, n = ours(mcwr.examples.italy(), YEARS, START, 2 * OURS, threads)
    assert race("2 threads, against 1", 1.8, side, function, n, 60).sum() == pytest.approx(
        36.17, abs=0.01
    )


@numba.njit
def _only_draw(events):
    who, words = np.arange(512).astype(np.uint64), np.empty((4, 512), np.uint32)
    for block in range(events // 1024):
        walk._words(np.uint64(1), np.uint64(512 * block), who, words)
    return words


@sides
def test_each_event_against_its_random_numbers_alone(race, side):
    model, n, group = (
        mcwr.examples.italy(),
        2 * OURS,
        "an event on 1 thread, against its random numbers",
    )
    events = n * (
        1
        + analytic.summary(
            model, rewards.entries("H") + rewards.entries("U"), start=START
        ).mean.iloc[0]
    )
    function = (
        ours(model, YEARS, START, n, 1)[0] if side == "mcwr" else lambda: _only_draw(int(events))
    )
    assert np.all(race(group, "-", side, function, events) > 0)
