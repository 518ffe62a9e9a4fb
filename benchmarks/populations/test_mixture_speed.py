"""The time for each population of a mixture, 100 against 10. Linear cost gives 1 or more."""

import numpy as np
import pytest

import mcwr
from mcwr import analytic, microsim, rewards

ADL = mcwr.examples.italy("ADL")
YEARS = {"healthy": rewards.occupancy("H"), "unhealthy": rewards.occupancy("U")}
LIVES = 1_000_000


def joint(model):
    frame = analytic.joint(model, YEARS).to_frame()
    return frame["probability"] @ frame["healthy"]


def simulated(model):
    return microsim.simulate(model, YEARS, n=LIVES, seed=1, threads=2).mean["healthy"]


# Each gives healthy life expectancy, to within this. A standard error of the last is under 0.01.
WORK = {
    "exact summary": (lambda model: analytic.summary(model, YEARS).mean["healthy"], 1e-9),
    "exact joint distribution": (joint, 1e-9),
    "a million lives": (simulated, 0.06),
}


def mixture_of(count):
    """Onset from half to one and a half times the Italian, in equal shares."""
    factors = np.linspace(0.5, 1.5, count)
    models = {f"{f:.3f}": ADL.scaled([("H", "U")], f, scale="hazard") for f in factors}
    return mcwr.mixture(models, dict.fromkeys(models, 1 / count))


@pytest.mark.parametrize("name", WORK)
def test_a_hundred_populations_against_ten(race, name):
    (work, tolerance), many, few = WORK[name], mixture_of(100), mixture_of(10)
    found = race(
        f"{name}, for each of 100 populations; for each of 10",
        1,
        (lambda: work(many), 100),
        (lambda: work(few), 10),
        rounds=7,
    )
    for mean, model in zip(found, (many, few), strict=True):
        each = [analytic.summary(own, YEARS).mean["healthy"] for own in model.populations.values()]
        assert mean == pytest.approx(np.mean(each), abs=tolerance)
