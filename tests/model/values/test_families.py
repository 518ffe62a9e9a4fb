"""Each family's moments, draws and study-file keys agree with scipy's distribution of that name.

The families are found here by themselves. One whose parameters are not `mean` and `sd` needs
entries in `PARAMETERS`.
"""

import inspect
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import mcwr
from mcwr import analytic, distributions, microsim, rewards
from mcwr.model.ages import Timeline
from mcwr.model.values import parametric
from mcwr.model.values.distributions import table_of
from mcwr.model.values.tables import Family, Parametric

PARAMETERS = {"mean": 3.0, "sd": 1.5}
KINDS = [
    k for k in distributions.Distribution.__subclasses__() if k.__module__ == parametric.__name__
]
ONE_STEP = mcwr.Model([[0, 1]], states="alive", last_age="close")
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


def example(kind):
    """Its parameters, one draw of it as a reward, and scipy's distribution."""
    given = {name: PARAMETERS[name] for name in inspect.signature(kind).parameters}
    table = table_of(kind(**given), Timeline.of(ONE_STEP))[0]
    curve = table.family.curve(*(each[0] for each in table.parameters))
    return given, rewards.value(kind(**given), timing="start"), curve


@each_kind
def test_it_is_public_and_has_the_mean_and_sd_that_were_given(kind):
    given, _, curve = example(kind)
    assert kind.__name__ in distributions.__all__
    assert curve.mean() == pytest.approx(given.get("mean", curve.mean()))
    assert curve.std() == pytest.approx(given.get("sd", curve.std()))


@each_kind
def test_its_moments_are_scipys(kind):
    _, reward, curve = example(kind)
    found = analytic.summary(ONE_STEP, reward, order=6)
    for k in range(1, 7):
        assert found.raw_moment(k).item() == pytest.approx(curve.moment(k), rel=1e-6)
    rounded = analytic.distribution(ONE_STEP, reward, grid=0.01)
    assert rounded.quantile(0.9) == pytest.approx(curve.ppf(0.9), abs=0.011)


@each_kind
def test_its_draws_follow_scipys_distribution(kind):
    _, reward, curve = example(kind)
    found = microsim.lives(ONE_STEP, reward, n=100_000, seed=1)["reward"].to_numpy()
    edges = np.unique(curve.ppf(np.linspace(0, 1, 41)[1:-1]))
    counts = np.bincount(np.searchsorted(edges, found), minlength=len(edges) + 1)
    expected = len(found) * np.diff([0, *curve.cdf(edges), 1])
    assert stats.chisquare(counts, expected).pvalue > 1e-4


@each_kind
def test_a_study_file_knows_it(kind, tmp_path):
    given, _, curve = example(kind)
    keys = ", ".join(f"{name} = {value}" for name, value in given.items())
    (tmp_path / "s.toml").write_text(
        f"""format = 1
        model = {{ kind = "probabilities", states = ["a"], P = {{ "a -> D" = 1 }} }}
        [measures.x]
        kind = "initial_value"
        value = {{ distribution = "{kind.__name__.lower()}", {keys} }}
        """
    )
    study = mcwr.read_study(tmp_path / "s.toml")
    assert analytic.summary(study.model, study.measures).sd.item() == pytest.approx(curve.std())


def test_a_family_that_lacks_a_part_is_refused():
    class Unfinished(Family):
        name, variate = "unfinished", "normal"

    with pytest.raises(TypeError, match="curve, draw, moments"):
        Parametric(Unfinished, (np.ones(1),))


def lognormal(mean, sd):
    return rewards.value(distributions.Lognormal(mean, sd), timing="start")


def lognormal_central_moment(k, mean, sd):
    """In exact fractions, from E[X^j] = mean^j (1 + cv^2)^(j (j - 1) / 2)."""
    mean, sd = Fraction(mean), Fraction(sd)
    raw = [mean**j * (1 + (sd / mean) ** 2) ** (j * (j - 1) // 2) for j in range(k + 1)]
    return float(sum(math.comb(k, j) * raw[j] * (-mean) ** (k - j) for j in range(k + 1)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("mean", "sd", "order"),
    [(1e9, 1, 30), (1, 1e-6, 30), (12_000, 6_000, 30), (3, 3, 30), (1, 100, 12), (3, 1, 2)],
)
def test_lognormal_central_moments_keep_their_digits(mean, sd, order):
    found = analytic.summary(ONE_STEP, lognormal(mean, sd), order=order)
    assert found.mean.item() == mean
    for k in range(2, order + 1):
        expected = lognormal_central_moment(k, mean, sd)
        assert found.central_moment(k).item() == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mean", [0, 7])
def test_a_lognormal_with_sd_0_is_its_mean(mean):
    reward = lognormal(mean, 0)
    found = analytic.summary(ONE_STEP, reward, order=30)
    assert found.mean.item() == mean
    assert all(found.central_moment(k).item() == 0 for k in range(2, 31))
    assert analytic.distribution(ONE_STEP, reward, grid=1).quantile(0.9) == mean
    assert (microsim.lives(ONE_STEP, reward, n=100, seed=1)["reward"] == mean).all()


@pytest.mark.parametrize(("mean", "sd"), [(1e9, 1), (1, 100)])
def test_the_log_of_a_lognormal_draw_is_normal_at_extreme_sds(mean, sd):
    found = microsim.lives(ONE_STEP, lognormal(mean, sd), n=20_000, seed=1)["reward"]
    variance = math.log1p((sd / mean) ** 2)
    standard = (np.log(found / mean) + variance / 2) / math.sqrt(variance)
    assert stats.kstest(standard, "norm").pvalue > 1e-4


@pytest.mark.filterwarnings("error")
def test_lognormal_values_by_age_add_their_cumulants():
    model = mcwr.Model([[[1, 0]]] * 3 + [[[0, 1]]], states="alive", last_age="close")
    reward = lognormal([0, 5, 2, 4], [0, 0, 1, 8])
    found = analytic.summary(model, reward)
    assert found.mean.item() == pytest.approx(11)
    assert found.sd.item() == pytest.approx(math.sqrt(1 + 64))
    # The third cumulant is sd^3 (3 cv + cv^3).
    assert found.central_moment(3).item() == pytest.approx(13 / 8 + 8**3 * 14)
    lives = microsim.lives(model, reward, n=20_000, seed=1)["reward"]
    assert lives.min() > 5
    assert lives.mean() == pytest.approx(11, abs=4 * math.sqrt(65 / 20_000))


@pytest.mark.parametrize(
    ("mean", "sd", "message"),
    [(0, 1, "Lognormal has mean 0 and yet varies"), (-1, 1, "mean"), (1, -1, "sd")],
)
def test_an_impossible_lognormal_is_refused(mean, sd, message):
    with pytest.raises(mcwr.InputError, match=message):
        analytic.summary(ONE_STEP, lognormal(mean, sd))


def test_a_heavy_tail_is_refused_on_a_fine_grid_and_leaves_its_variance_untested():
    cost = rewards.value(distributions.Lognormal(12_000, 60_000))
    with pytest.raises(mcwr.InputError, match="points at each step"):
        analytic.distribution(mcwr.examples.italy(), cost, grid=1000)
    heavier = rewards.value(distributions.Lognormal(1, 3), timing="start")
    assert "too heavy" in repr(mcwr.compare.validate(ONE_STEP, heavier, n=300_000, seed=1))
