"""Scenarios and uncertain values in study files."""

import math
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import mcwr
from mcwr import analytic
from mcwr.inputs.source import Options, load
from mcwr.inputs.tables import files

# With `start` timing, a life that ends with probability q in each step lasts 1 / q on average.
LIFE = """format = 1
timing = "start"
{top}
[values]
q = {q}
{values}
[model]
kind = "probabilities"
states = "alive"
P."alive -> D" = "q"
[measures.life]
"""
CAUSES = """format = 1
[model]
kind = "rates"
time = "continuous"
states = ["H", "U"]
absorbing = ["cancer", "other"]
rates = { "H -> U" = 0.1, "* -> cancer" = 0.02, "* -> other" = 0.03 }
"""


@pytest.fixture
def read(tmp_path):
    def study(text, **options):
        (tmp_path / "s.toml").write_text(text)
        return load(tmp_path / "s.toml", Options(**options))[0]

    return study


def life(rest="", q="0.1", values="", top=""):
    return LIFE.format(q=q, values=values, top=top) + rest


def mean(study, name="life"):
    found = analytic.summary(
        study.model, study.measures, start=study.start, start_age=study.start_age
    )
    return found.mean[name]


@pytest.mark.parametrize(
    ("keys", "expected", "is_short"),
    [
        ("values.q = 0.2", 5, False),
        ('model.P."alive->D" = 0.25', 4, False),
        ('model = { kind = "probabilities", states = "alive", P = [[0.5, 0.5]] }', 2, False),
        ("measures.life = { scale = 3 }", 30, True),
        ('changes = [{ transitions = "alive -> D", times = 0.5 }]', 20, True),
        ('changes = [{ transitions = "D", times = "k" }]\nvalues.k = 2', 5, True),
        ('changes = [{ transitions = "* -> D", times = 2, scale = "hazard" }]', 1 / 0.19, True),
    ],
)
def test_a_scenario_is_the_study_with_some_keys_changed(read, keys, expected, is_short):
    study = read(life(f"[scenarios.new]\n{keys}"))
    new = study.scenarios["new"]
    assert (mean(study), mean(new)) == pytest.approx((10, expected))
    assert new.change(study.model) == new.model if is_short else new.change is None
    assert study.redraw is None


def test_a_cause_is_removed_from_an_age_on(read):
    study = read(CAUSES + '[scenarios.cure]\nchanges = [{ remove = "cancer", ages = [10, inf] }]')
    alive = math.exp(-0.5)
    assert mean(study.scenarios["cure"], "total") == pytest.approx(
        (1 - alive) / 0.05 + alive / 0.03
    )


def test_options_reach_the_scenarios(read):
    assert mean(read(life("[scenarios.a]\nvalues.q = 0.2"), timing="end").scenarios["a"]) == (
        pytest.approx(4)
    )
    text = CAUSES + '[scenarios.a]\nchanges = [{ remove = "cancer" }]'
    ill = read(text, start="U", healthy=("H",)).scenarios["a"]
    assert (mean(ill, "healthy"), mean(ill, "unhealthy")) == pytest.approx((0, 1 / 0.03))
    with pytest.warns(mcwr.ModelWarning, match=r"place of the start of \[scenarios.a\]"):
        read(text + '\nstart = "H"', start="U")


def test_a_value_that_a_scenario_misspells_is_named(read):
    with pytest.warns(mcwr.ModelWarning, match=r"'qq' of \[scenarios.a\]"):
        read(life("[scenarios.a]\nvalues.qq = 0.2"))


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ('"beta", events = 30, n = 100', stats.beta(30, 70)),
        ('"beta", alpha = 2, beta = 5', stats.beta(2, 5)),
        ('"beta", mean = 0.5, se = 0.1', stats.beta(12, 12)),
        ('"gamma", mean = 6, se = 3', stats.gamma(4, scale=1.5)),
        ('"gamma", shape = 4, scale = 1.5', stats.gamma(4, scale=1.5)),
        ('"gamma", shape = 4, rate = 2', stats.gamma(4, scale=0.5)),
        ('"lognormal", meanlog = -0.7, sdlog = 0.4', stats.lognorm(0.4, scale=math.exp(-0.7))),
        ('"lognormal", mean = 2, se = 2', stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
        ('"normal", mean = -1, se = 2', stats.norm(-1, 2)),
    ],
)
def test_an_uncertain_value_is_at_its_mean_or_at_one_quantile_for_life(read, keys, law):
    text = '[measures.paid]\nkind = "value"\nvalue = "x"'
    study = read(life(text, values=f"x = {{ uncertain = {keys} }}"))
    assert mean(study, "paid") == pytest.approx(10 * law.mean())
    for seed in range(3):
        x = law.ppf(np.random.default_rng(seed).random())
        drawn = study.redraw(np.random.default_rng(seed))
        found = analytic.summary(drawn.model, drawn.measures)
        assert (found.mean["paid"], found.variance["paid"]) == pytest.approx((10 * x, 90 * x * x))


def test_one_draw_serves_all_scenarios_and_gives_the_inverse_beta_distribution(read):
    text = '[scenarios.half]\nchanges = [{ transitions = "D", times = 0.5 }]'
    study = read(life(text, q='{ uncertain = "beta", events = 20, n = 200 }'))
    rng = np.random.default_rng(1)
    draws = [study.redraw(rng) for _ in range(150)]
    lives = np.array([mean(each) for each in draws])
    assert [mean(each.scenarios["half"]) for each in draws[:10]] == pytest.approx(2 * lives[:10])
    assert stats.kstest(lives - 1, stats.betaprime(180, 20).cdf).pvalue > 0.001


def test_a_dirichlet_row_has_beta_margins_and_sums_to_one(read):
    study = read("""format = 1
        values.h = { uncertain = "dirichlet", counts = { H = 5, U = 3, V = 0, D = 2 } }
        [model]
        kind = "probabilities"
        states = ["H", "U", "V"]
        P = { "H->H" = "h.H", "H->U" = "h.U", "H->V" = "h.V", "H->D" = "h.D", "*->D" = 0.5 }""")
    assert study.model.P[0, 0] == pytest.approx([0.5, 0.3, 0, 0.2])
    rng = np.random.default_rng(1)
    rows = np.array([study.redraw(rng).model.P[0, 0] for _ in range(300)])
    assert not rows[:, 2].any()
    for column, count in ((0, 5), (1, 3), (3, 2)):
        assert stats.kstest(rows[:, column], stats.beta(count, 10 - count).cdf).pvalue > 0.001


def test_draws_read_no_file_and_repeat_no_warning(read, tmp_path, monkeypatch):
    (tmp_path / "life.csv").write_text("age,qx\n70,0.2\n71,0.5\n72,1\n")
    (tmp_path / "ill.csv").write_text("age,ill\n70,0.1\n71,0.3\n72,0.5\n")
    text = """format = 1
        values.k = { uncertain = "beta", mean = 0.5, se = 0.1 }
        model = { file = "life.csv", absorbing = "X" }
        scenarios.a.changes = [{ transitions = "D", times = "k", ages = [100, 110] }]"""
    with pytest.warns(mcwr.ModelWarning):
        study = read(text, prevalence=str(tmp_path / "ill.csv"))
    monkeypatch.setattr(files, "read_bytes", None)
    with warnings.catch_warnings(action="error"):
        drawn = study.redraw(np.random.default_rng(1))
    assert mean(drawn, "total") == pytest.approx(1.7)


def test_an_impossible_draw_is_refused_with_advice(read):
    study, rng = (
        read(life(q='{ uncertain = "normal", mean = 0.1, se = 5 }')),
        np.random.default_rng(1),
    )
    with pytest.raises(mcwr.InputError, match="One draw of the uncertain values is impossible"):
        [study.redraw(rng) for _ in range(20)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (life(q='{ uncertain = "beta", mean = 0.1, sd = 0.01 }'), "varies among people"),
        (life(q='{ uncertain = "beta", mean = 0.1, se = 0.5 }'), "standard error below 0.3"),
        (life(q='{ uncertain = "beta", events = 0, n = 9 }'), "events must be above 0"),
        (life(q='{ uncertain = "beta", mean = [0.1], se = 0.01 }'), "values.q.mean: This must be"),
        (life(q='{ uncertain = "dirichlet", counts = { a = 1, b = 9 } }'), "row of probabilities"),
        (
            life('kind = "value"\nvalue = { uncertain = "normal", mean = 1, se = 1 }'),
            "needs a name",
        ),
        (life("[scenarios.baseline]"), "itself is the baseline"),
        (life("[scenarios.a]\nvalue.q = 1"), "scenarios.a: Unknown key 'value'"),
        (life("[scenarios.a]\nvalues.q = 2"), "in the scenario 'a'"),
        (life("[scenarios.a]\nmeasures.other = {}"), "Give the baseline each of them"),
        (life("[scenarios.a]\nchanges = [{ times = 2 }]"), "scenarios.a.changes[1]: Write a"),
        (life('[scenarios.a]\nchanges = [{ remove = "alive" }]'), "is a living state"),
        (life("[scenarios.a]", top='ratios = "cost / life"'), "Unknown measure 'cost'"),
    ],
)
def test_mistakes_are_placed(read, text, message):
    with pytest.raises(mcwr.InputError, match=re.escape(message)):
        read(text)
