"""Each family's moments, draws and study-file keys agree with scipy's distribution of that name.

The families are found here by themselves. One whose parameters are not `mean` and `sd` needs
entries in `PARAMETERS`.
"""

import inspect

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
