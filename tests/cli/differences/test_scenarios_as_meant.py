"""A scenario is what its user wrote, or a warning says why it may not be."""

import math
import warnings

import numpy as np
import pytest

import mcwr
from mcwr import ModelWarning, analytic, compare, rewards
from mcwr.inputs.source import Options, load

TABLE = "sex,age,qx,ill\nf,0,0.2,0.1\nf,1,1,0.1\nm,0,0.5,0.3\nm,1,1,0.3\n"
OF_TABLE = """format = 1
timing = "start"
model = { file = "t.csv", last_age = "close", where = { sex = "f" } }
values.p = { file = "t.csv", column = "ill", where = { sex = "f" } }
measures.ill = { kind = "prevalence", shares = "p" }
measures.life = {}
"""
CHAIN = """format = 1
timing = "start"
values.k = { uncertain = "beta", mean = 0.5, se = 0.1 }
measures.life = {}
[model]
kind = "probabilities"
states = ["H", "U"]
P = { "H -> U" = 0.1, "H -> D" = 0.1, "U -> D" = 0.2 }
[scenarios.a]
"""
LIFE = mcwr.Model([[0.9, 0.1]], states="alive")


@pytest.fixture
def read(tmp_path):
    def study(text, **options):
        (tmp_path / "t.csv").write_text(TABLE)
        (tmp_path / "s.toml").write_text(text)
        return load(tmp_path / "s.toml", Options(**options))[0]

    return study


def row(result, measure, statistic="mean"):
    return result.to_frame().set_index(["measure", "statistic"]).loc[measure, statistic]


def expectancy(model, **start):
    return analytic.summary(model, rewards.occupancy(), **start).mean.iloc[0]


def test_a_wildcard_replaces_the_named_entries_of_the_baseline(read):
    study = read(CHAIN + 'model.P = { "* -> D" = "k", "U -> D" = 0.3 }')
    assert study.scenarios["a"].model.P[0, :, 2] == pytest.approx([0.5, 0.3])


def test_only_a_scenario_that_changes_nothing_is_said_to():
    with pytest.warns(ModelWarning, match="'b' is the same as the baseline"):
        compare.scenarios({"a": LIFE, "b": LIFE.scaled("D", 1)}, n=0)
    with warnings.catch_warnings(action="error"):
        compare.scenarios({"a": LIFE, "b": (LIFE, {"total": 2 * rewards.occupancy()})},
                          {"total": rewards.occupancy()}, n=0)  # fmt: skip


@pytest.mark.parametrize("options", [{"where": {"sex": "f"}}, {"by": ("sex",)}])
@pytest.mark.parametrize(
    ("keys", "ill"),
    [
        ('model.where.sex = "m"', 0.15),
        ('model = { file = "t.csv", last_age = "close", where = { sex = "m" } }', 0.15),
        ('values.p = { file = "t.csv", column = "ill", where = { sex = "m" } }', 0.54),
    ],
)
def test_a_scenario_keeps_its_own_population(read, options, keys, ill):
    with pytest.warns(ModelWarning, match="keeps its own choice|takes the rows"):
        study = read(f"{OF_TABLE}[scenarios.a]\n{keys}", **options)
    found = row(compare.scenarios(study, n=0), "ill")
    assert (found.baseline, found.value) == pytest.approx((0.18, ill))


def test_another_file_with_the_choice_of_the_baseline_follows_the_options(read):
    keys = 'scenarios.a.model = { file = "t.csv", last_age = "close", where = { sex = "f" } }'
    assert read(OF_TABLE + keys, where={"sex": "m"}).scenarios["a"].model.P[0, 0, 1] == 0.5


@pytest.mark.parametrize("rate", [0.2, 0.5])
def test_the_rate_of_an_open_age_group_is_scaled(rate):
    table = mcwr.from_life_table(
        [75, 80, 85], mx=[0.02, 0.04, rate], causes={"c": 0.3}, last_age="open"
    )
    half = table.scaled(table.absorbing, 0.5, scale="hazard")
    assert expectancy(half, start_age=85) == pytest.approx(2 / rate)
    cured = half.scaled("c", 0, scale="hazard")
    assert expectancy(cured, start_age=85) == pytest.approx(2 / (0.7 * rate))
    assert "refine" in half.notes[-1]
    assert 'scale="hazard"' in table.scaled("c", 0.5, ages=(85, None)).notes[-1]


def test_a_step_of_constant_hazard_stays_one():
    table = mcwr.from_life_table([80, 85], mx=[0.5, 0.5], ex=[2, 2], last_age="open")
    assert table.P[0, 0, 0] == pytest.approx(math.exp(-2.5))
    assert expectancy(table.scaled("D", 0.5, scale="hazard")) == pytest.approx(4)


@pytest.mark.parametrize("ages", [None, (90, 100)])
def test_deaths_under_a_prevalence_are_those_of_the_life_table(ages):
    table = mcwr.from_life_table([75, 80, 85], mx=[0.02, 0.04, 0.2], last_age="open")
    shares = {"H": [0.9, 0.8, 0.5], "U": [0.1, 0.2, 0.5]}
    model = mcwr.from_prevalence(table, shares)
    first = mcwr.from_prevalence(table.scaled("D", 0.5, ages=ages, scale="hazard"), shares)
    assert pytest.approx(first.P) == model.scaled("D", 0.5, ages=ages, scale="hazard").P
    with pytest.raises(mcwr.InputError, match=r"model\.prevalence"):
        model.scaled([("U", "D")], 0.5)


def test_the_option_for_a_sample_size_keeps_the_uncertain_values(read):
    text = CHAIN + 'changes = [{ transitions = "D", times = "k" }]'
    studies = read("sample_size = { H = 500 }\n" + text), read(text, sample_size={"H": 500})
    by_key, by_option = (compare.scenarios(s, n=0, draws=5, seed=1) for s in studies)
    assert "uncertain values" in by_option.method
    assert row(by_option, "life").upper == row(by_key, "life").upper


def test_life_lost_without_a_standard_is_doubted():
    both = {"a": LIFE, "b": LIFE.scaled("D", 0.5)}
    with pytest.warns(ModelWarning, match="baseline's model as standard"):
        compare.scenarios(both, rewards.life_lost(), n=0)
    with warnings.catch_warnings(action="error"):
        compare.scenarios(both, rewards.life_lost(standard=LIFE), n=0)


def test_a_window_beyond_the_open_age_leaves_the_draws_of_the_baseline_alone():
    def interval(ages):
        both = {"a": LIFE, "b": lambda model: model.scaled("D", 0.5, ages=ages)}
        result = compare.scenarios(both, sample_size={"alive": 500}, n=0, draws=10, seed=1)
        return row(result, "total")[["lower", "upper"]].to_numpy(float)

    assert interval((0, 600)) == pytest.approx(interval(None), rel=1e-6)


def test_an_option_may_name_a_column_of_the_table_of_a_study(read):
    study = read(OF_TABLE.partition("values.p")[0], prevalence="ill")
    assert analytic.summary(study.model, study.measures).mean["unhealthy"] == pytest.approx(0.18)


def test_ratios_serve_a_scenario_of_the_options(command, tmp_path):
    (tmp_path / "r.toml").write_text('ratios = "life / life"\n' + CHAIN.partition("[scen")[0])
    status, out, err = command("scenarios r.toml --scale D=0.5 -n 0")
    assert (status, "life / life" in out, "ratios is not used" in out + err) == (0, True, False)


def test_an_edited_input_is_said_to_be_drawn_apart(read):
    study = read(CHAIN + 'model.P."H -> U" = 0.09\nvalues.k = 1', sample_size={"H": 500})
    with pytest.warns(ModelWarning, match="far too wide.*changes"):
        compare.scenarios(study, n=0, draws=2, seed=1)
    study = read(OF_TABLE + "scenarios.a.values.p = 0.09", sample_size=300, where={"sex": "f"})
    with pytest.warns(ModelWarning, match="far too wide.*scale"):
        compare.scenarios(study, n=0, draws=2, seed=1, pooled=False)


def test_ill_health_has_the_interval_of_the_time_in_it():
    model = mcwr.Model([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3]], states=["H", "U"])
    both = {"a": model, "b": lambda m: m.scaled([("H", "U")], 0.5)}
    result = compare.scenarios(both, sample_size={"H": 500}, n=0, draws=10, seed=1)
    assert row(result, "ill health", "time").lower == pytest.approx(row(result, "U").lower)
    assert np.isfinite(row(result, "ill health", "share of life").upper)
