"""Study files say what the Python interface says, and options override them."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import ByAge, InputError, analytic, examples, rewards
from mcwr.distributions import Bernoulli, Discrete, Gamma, Moments, Normal, Poisson, Sample
from mcwr.inputs.bundled.scaffold import write_example
from mcwr.inputs.source import Options, load

CHAIN = """
[model]
kind = "probabilities"
ages = { first = 50, last = 52 }
states = ["H", "U"]
last_age = "close"
P = [[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]]
"""
P = np.array([[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]])
FRAME = {"ages": [50, 51, 52], "states": ["H", "U"], "last_age": "close"}
MODEL = mcwr.Model(P, **FRAME)
SEXES = "sex,age,HH,HU,HD,UH,UU,UD\nf,50,.5,.25,.25,.25,.25,.5\nm,50,.25,.25,.5,0,.5,.5\n"


@pytest.fixture
def write(tmp_path):
    def study(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "s.toml").write_text("format = 1\n" + textwrap.dedent(text))
        return tmp_path / "s.toml"

    return study


def assert_same_moments(study, model, measures):
    found = analytic.moments(study.model, study.measures).to_frame()
    pd.testing.assert_frame_equal(found, analytic.moments(model, measures).to_frame(), rtol=1e-9)


def means(study):
    found = analytic.summary(
        study.model, study.measures, start=study.start, start_age=study.start_age
    )
    return dict(found.mean)


@pytest.mark.parametrize("name", examples.NAMES)
def test_a_written_example_gives_the_results_of_the_bundled_one(name, tmp_path):
    paths = write_example(name, tmp_path / "new")
    study, bundled = mcwr.read_study(paths[0]), examples.study(name)
    assert_same_moments(study, bundled.model, bundled.measures)
    for field in ("title", "description", "start", "start_age", "units", "healthy"):
        assert getattr(study, field) == getattr(bundled, field)
    assert set(study.files) == set(paths)


def test_writing_an_example_overwrites_nothing(tmp_path):
    (tmp_path / "belgium-grip.csv").write_text("mine")
    with pytest.raises(InputError, match=r"belgium-grip.csv"):
        write_example("belgium", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_study_of_format_1_still_opens():
    study = mcwr.read_study(Path(__file__).parents[1] / "frozen" / "study-1.toml")
    # From H: 2 steps in H, and an even chance of 4 in U. From U: 4 steps there.
    assert means(study) == pytest.approx({"healthy": 1, "onsets": 0.25, "bill": 3 * 10 + 25})
    assert (study.title, study.units) == ("Frozen", {"bill": "euros"})


LEVELS = {"a": 0.5, "b": 0.3, "c": 0.2}
TWO_YEARS = mcwr.Model([[0.5, 0.5]], ages=[50], states="alive")
REWARDS = {
    'states = "U"\ntiming = "end"\nages = [51, inf]': rewards.occupancy(
        "U", timing="end", ages=(51, None)
    ),
    "cells = [[1, 0], [0, 1], [1, 1]]": rewards.occupancy(cells=[[1, 0], [0, 1], [1, 1]]),
    "scale = -2\ndiscount = 0.03\nhorizon = 2": (-2 * rewards.occupancy())
    .discounted(0.03)
    .horizon(2),
    'kind = "entries"\nstates = "U"': rewards.entries("U"),
    'kind = "exits"\nstates = "U"': rewards.exits("U"),
    'kind = "episodes"\nstates = "H"': rewards.episodes("H"),
    'kind = "transitions"\nmoves = ["H -> U", "U->D"]': rewards.transitions(
        [("H", "U"), ("U", "D")]
    ),
    'kind = "transition_value"\nvalues."H -> U" = [1, 2, 3]': rewards.transition_value(
        {("H", "U"): [1, 2, 3]}
    ),
    'kind = "value"\nvalues = { H = 1, U = 2 }\nmoves = "origin"': rewards.value(
        {"H": 1, "U": 2}, moves="origin"
    ),
    'kind = "prevalence"\nshares = { 50 = 0.1, "51+" = 0.2 }': rewards.prevalence([0.1, 0.2, 0.2]),
    'kind = "prevalence"\nshares = { a = 0.5, b = 0.3, c = 0.2 }\n'
    "levels = { a = 1, b = 0.5 }": rewards.prevalence(LEVELS, {"a": 1, "b": 0.5}),
    'kind = "life_lost"\ntiming = "mid"': rewards.life_lost(timing="mid"),
    'kind = "life_lost"\nstandard = [3, 2, 1]': rewards.life_lost(standard=[3, 2, 1]),
    'kind = "life_lost"\n'
    'standard_model = { kind = "life_table", ages = [50], qx = 0.5 }': rewards.life_lost(
        standard=TWO_YEARS
    ),
}
VALUES = {
    '{ distribution = "bernoulli", p = 0.3 }': Bernoulli(0.3),
    '{ distribution = "poisson", mean = [1, 2, 3] }': Poisson([1, 2, 3]),
    '{ distribution = "normal", mean = 3, sd = 1 }': Normal(3, 1),
    '{ distribution = "gamma", mean = 3, sd = 1 }': Gamma(3, 1),
    '{ distribution = "discrete", values = [0, 4], probabilities = [0.9, 0.1] }': Discrete(
        [0, 4], [0.9, 0.1]
    ),
    '{ distribution = "sample", values = [1, 5], weights = [3, 1] }': Sample([1, 5], [3, 1]),
    '{ distribution = "moments", mean = 1, variance = 2 }': Moments(1, 2),
    '{ distribution = "moments", raw = [1, 3] }': Moments(1, 2),
    '{ file = "r.csv", column = "v", survey = "sample", groups = [50] }': Sample([1, 5], [3, 1]),
    '{ file = "r.csv", column = "v", survey = "moments", order = 2, groups = [50] }': Moments(2, 3),
    '{ file = "r.csv", column = "v", survey = "mean", groups = [50] }': 2,
    '{ file = "r.csv", column = "v", survey = "prevalence", levels = 5, groups = [50] }': 0.25,
    '{ file = "r.csv", column = "v", extend = true }': [1, 5, 5],
    '{ sum = [1, { product = [{ 50 = 2, "52+" = 3 }, { 0 = 1, "51+" = 2 }] }] }': [3, 5, 7],
}
REWARDS |= {f'kind = "value"\nvalue = {text}': rewards.value(law) for text, law in VALUES.items()}


@pytest.mark.parametrize("keys", REWARDS)
def test_a_measure_is_its_python_reward(keys, write):
    path = write(f"{CHAIN}[measures.m]\n{keys}", r="age,v,weight\n50,1,3\n51,5,1\n")
    assert_same_moments(mcwr.read_study(path), MODEL, {"m": REWARDS[keys]})


def test_one_entry_can_make_several_measures(write):
    text = """
    [measures]
    states = { kind = "by_state" }
    cuts = { kind = "groupings", shares = { a = 0.5, b = 0.3, c = 0.2 }, ordinal = true }
    """
    expected = rewards.by_state(MODEL) | rewards.groupings(LEVELS, ordinal=True)
    assert_same_moments(mcwr.read_study(write(CHAIN + text)), MODEL, expected)


def test_sums_share_the_draws_of_their_parts(write):
    text = """
    [measures]
    nothing = { kind = "sum", of = { twice = 1, cost = -2 } }
    twice = { kind = "sum", of = ["cost"], scale = 2 }
    cost = { kind = "value", value = { distribution = "normal", mean = 3, sd = 1 } }
    """
    study = mcwr.read_study(write(CHAIN + text))
    frame = analytic.moments(study.model, study.measures).to_frame()
    assert frame.groupby("measure").variance.max()["nothing"] == pytest.approx(0, abs=1e-12)


COMMON = 'ages = [50, 51, 52]\nlast_age = "close"\n'
STATES = COMMON + 'states = ["H", "U"]\n'
LIFE = mcwr.from_life_table([50, 51, 52], mx=0.1, causes={"flu": 0.2}, last_age="close")
BY_DURATION = [[P.tolist(), P[::-1].tolist()]] * 3
MODELS = {
    STATES + f'kind = "columns"\nU = {P[:, :2].T.tolist()}': MODEL,
    STATES + f'kind = "durations"\nP = {BY_DURATION}': mcwr.from_durations(BY_DURATION, **FRAME),
    STATES + f'kind = "probabilities"\nP = {P.tolist()}\nax = 0.2\n'
    "prevalence = { U = 0.1, H = 0.9 }": MODEL.replace(ax=0.2, prevalence=[[0.9, 0.1]] * 3),
    STATES + 'kind = "rates"\nmethod = "linear"\n'
    'rates = { "H->U" = 0.25, "U->H" = 0.25, "U->D" = 0.5, "*->D" = 0.25 }': MODEL,
    STATES + 'kind = "logits"\ncoefficients."H->D" = [-9, 0.1]': mcwr.from_logits(
        {("H", "D"): (-9, 0.1)}, **FRAME
    ),
    COMMON + 'kind = "life_table"\nmx = 0.1\ncauses.flu = 0.2': LIFE,
    COMMON + 'kind = "life_table"\nmx = 0.1\ncauses.flu = 0.2\n'
    "prevalence = { H = 0.75, U = 0.25 }\nsurvival.U = 0.5": mcwr.from_prevalence(
        LIFE, {"H": 0.75, "U": 0.25}, survival={"U": 0.5}
    ),
}


@pytest.mark.parametrize("keys", MODELS)
def test_a_model_is_its_python_model(keys, write):
    assert mcwr.read_study(write(f"[model]\n{keys}")).model == MODELS[keys]


def test_the_other_fields_of_a_study(write):
    text = f"""
    start = [{{ age = 50, state = "H", share = 0.75 }}, {{ age = 52, state = "U", share = 0.25 }}]
    healthy = "H"
    observed_prevalence = {{ "50+" = 0.2 }}
    sample_size = {{ H = 900, U = [90, 80, 70] }}
    bootstrap = {{ file = "t.csv", by = "sex" }}
    [model]\n{STATES}kind = "logits"
    coefficients."H -> D" = [-9, 0.1]
    covariance = [[1, 0], [0, 0.01]]
    """
    study = mcwr.read_study(write(text, t=SEXES))
    assert study.start == {(50, "H"): 0.75, (52, "U"): 0.25}
    assert list(study.measures) == ["healthy", "unhealthy", "total"]
    assert isinstance(study.observed_prevalence, ByAge)
    assert study.sample_size["U"].tolist() == [90, 80, 70]
    assert study.logits.covariance.tolist() == [[1, 0], [0, 0.01]]
    assert [model.P[0, 0, 0] for model in study.bootstrap] == [0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('titel = "x"' + CHAIN, "Unknown key 'titel'. Did you mean 'title'"),
        (CHAIN + "lastage = 1", "at model: Unknown key 'lastage'. Did you mean 'last_age'"),
        (CHAIN + '[measures.m]\nstate = "H"', "at measures.m: .* Did you mean 'states'"),
        (CHAIN + '[measures.m]\nstates = "X"', "at measures.m: Unknown living state 'X'"),
        (CHAIN + '[measures.m]\ndiscount = "3%"', "discount cannot be '3%'"),
        (CHAIN + '[measures.m]\nkind = "value"\nvalues.H.fil = "x"', "m.values.H: .* mean 'file'"),
        (CHAIN + '[measures.m]\nkind = "value"\nvalue.file = "x.csv"', "no file .*x.csv"),
        (CHAIN + '[measures.m]\nkind = "sum"\nof = ["m"]', "defined by itself"),
        (CHAIN + '[values]\na = "a"\n[measures.m]\nkind = "value"\nvalue = "a"', "by itself"),
        (CHAIN.replace("{ first = 50, last = 52 }", "[50, 52]"), "two ages or a range"),
        ("title = x", "not valid TOML.*line 2"),
        ("", "'model' is missing"),
    ],
)
def test_a_fault_names_its_key(text, message, write):
    with pytest.raises(InputError, match=f"s.toml.*{message}"):
        mcwr.read_study(write(text))


def test_by_runs_each_population_through_every_file_that_has_it(write):
    text = """
    by = "sex"
    timing = "start"
    model.file = "t.csv"
    measures.cost = { kind = "value", value = { file = "c.csv", column = "cost" } }
    """
    path = write(text, t=SEXES, c="sex,cost\nm,10\nf,1\n")
    studies = load(path, Options(start="U"))
    assert [study.population for study in studies] == [{"sex": "f"}, {"sex": "m"}]
    # Rows of (I - U)^-1: (0.8, 1.6) for women and (0, 2) for men.
    assert [means(study)["cost"] for study in studies] == pytest.approx([2.4, 20])
    with pytest.raises(InputError, match="several populations"):
        mcwr.read_study(path)
    assert mcwr.read_study(path, where={"sex": "m"}).model == studies[1].model


def test_options_override_a_study_file(write):
    path = write('start = "H"\n[model]\nfile = "t.csv"\nwhere.sex = "f"', t=SEXES)
    options = Options(where={"Sex": "m"}, healthy=("H",), start="U", timing="end")
    (study,) = load(path, options)
    assert means(study) == pytest.approx({"healthy": 0, "unhealthy": 1, "total": 1})
    assert len(load(path, Options(by=("sex",)))) == 2
    assert load(path, Options(last_age="truncate"))[0].model.last_age == "truncate"


def test_a_table_gives_a_study_for_each_population(tmp_path):
    (tmp_path / "t.csv").write_text(SEXES)
    women, men = load(tmp_path / "t.csv", Options(by=("sex",), timing="start"))
    assert means(women) == pytest.approx({"H": 2.4, "U": 0.8, "total": 3.2})
    assert (men.population, men.files) == ({"sex": "m"}, (tmp_path / "t.csv",))


def test_a_life_table_takes_prevalence_from_a_column_or_a_file(tmp_path):
    (tmp_path / "t.csv").write_text("age,mx,ill\n80+,0.1,0.25\n")
    (tmp_path / "p.csv").write_text("age,a,b\n70+,0.5,0.25\n")
    for prevalence in ("ill", f"{tmp_path / 'p.csv'}:b"):
        (study,) = load(tmp_path / "t.csv", Options(prevalence=prevalence))
        assert means(study) == pytest.approx({"healthy": 7.5, "unhealthy": 2.5, "total": 10})


def test_where_may_be_meant_for_the_file_of_prevalences_alone(tmp_path):
    (tmp_path / "t.csv").write_text("age,mx\n80+,0.1\n")
    (tmp_path / "p.csv").write_text("country,age,prevalence\nA,70+,0.5\nB,70+,0.2\n")
    options = Options(prevalence=str(tmp_path / "p.csv"), where={"country": "B"})
    assert means(load(tmp_path / "t.csv", options)[0])["unhealthy"] == pytest.approx(2)


def test_an_example_takes_options_of_analysis_only():
    (study,) = load("italy", Options(last_age="truncate", start_age=65))
    assert (study.model.last_age, study.start, study.start_age) == ("truncate", "stable", 65)
    with pytest.raises(InputError, match=r"--where.* is for tables"):
        load("italy", Options(where={"sex": "f"}))
    with pytest.raises(InputError, match="Did you mean 'cancer'"):
        load("cancr", Options())
