"""Those who reach the end of follow-up in continuous time, who lie on one line of d(h,u)."""

import numpy as np
import pytest
from scipy.linalg import expm

import mcwr
from mcwr import analytic, microsim, rewards
from mcwr.reports import figures

RATES = {("H", "U"): 0.05, ("U", "H"): 0.2, ("H", "D"): 0.02, ("U", "D"): 0.1}
Q = np.array([[-0.07, 0.05], [0.2, -0.3]])


def model(end=40, rates=RATES):
    ages = [50, 50 + end / 2]
    return mcwr.from_rates(
        rates, states=["H", "U"], ages=ages, last_age="truncate", time="continuous"
    )


def residuals(joint, cohort):
    meshes = figures.agreement(joint, cohort).axes[2].collections
    return meshes[0].get_array().compressed(), len(meshes) > 1


@pytest.mark.parametrize("end", [40, 37.3])
def test_the_survivors_alone_have_the_greatest_total(end):
    joint = analytic.joint(model(end))
    total, healthy, alive = joint.total, joint.margin("H"), expm(Q * end)[0].sum()
    assert total.values[-1] == pytest.approx(end, abs=1e-9)
    assert total.probabilities[-1] == pytest.approx(alive, abs=1e-9)
    (always_well,) = healthy.probabilities[np.abs(healthy.values - end) < 1e-9]
    assert always_well == pytest.approx(np.exp(-0.07 * end), abs=1e-9)
    assert abs(healthy.quantile(0.999) - end) <= healthy.error_bound
    assert total.quantile(1 - alive + 1e-6) == pytest.approx(end, abs=1e-9)
    for time in (1, 20, end - 0.5, end - 0.01):
        assert abs(total.quantile(1 - expm(Q * time)[0].sum()) - time) <= total.grid


def test_the_line_of_survivors_shows_only_a_real_difference():
    joint = analytic.joint(model())
    z, grey = residuals(joint, microsim.simulate(model(), n=1e6, seed=1))
    assert not grey
    assert (np.abs(z) >= 4).sum() <= 2  # 0.2 are expected.
    other = model(rates=RATES | {("U", "H"): 0.22})
    z, _ = residuals(joint, microsim.simulate(other, n=1e6, seed=1))
    assert (np.abs(z) >= 4).sum() > 10


def test_a_line_that_the_grid_blurs_is_grey():
    measures = {"H": rewards.occupancy("H"), "total": rewards.occupancy()}
    cohort = microsim.simulate(model(), measures, n=1e6, seed=1)
    z, grey = residuals(analytic.joint(model(), measures), cohort)
    assert grey and len(z) > 2000
    assert (np.abs(z) >= 4).sum() <= 2
