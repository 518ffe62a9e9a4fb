"""Time for each person who lives under two scenarios, set-up and the table of lives included."""

import baselines
import numba
import numpy as np
import pytest

import mcwr
from mcwr import microsim, rewards


def test_paired_lives_against_a_plain_loop(race):
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    base, n = mcwr.examples.italy("ADL"), 2_000_000
    scenarios = {"base": base, "new": base.scaled([("H", "U")], 0.9)}
    years = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}

    def ours():
        start = {"H": 0.99, "U": 0.01}
        return microsim.paired_lives(scenarios, years, n=n, start=start, seed=1, threads=2)

    def plain():
        edges = np.array([baselines.closed_edges(model) for model in scenarios.values()])
        return baselines.plain_paired_years(edges, 0.99, n)

    name = "a person under two scenarios, Italian ADL; the plain loop"
    lives, looped = race(name, 4, (ours, n), (plain, n))
    found = np.diff(lives["healthy"].to_numpy().reshape(2, n), axis=0)
    expected = np.diff(looped[..., 0], axis=0)
    assert found.std() == pytest.approx(expected.std(), rel=0.1)
    assert abs(found.mean() - expected.mean()) < 6 * expected.std() * (2 / n) ** 0.5
