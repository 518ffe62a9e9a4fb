"""Tables, life tables, examples and study files in continuous time."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special

import mcwr
from mcwr import InputError, analytic, rewards
from mcwr.inputs.bundled.scaffold import write_example
from mcwr.inputs.source import Options, load

Q = np.array([[-0.07, 0.05, 0.02], [0.2, -0.3, 0.1], [0, 0, 0]])
YEARS = np.linalg.inv(-Q[:2, :2])[0]  # In H and U, from H.
RATES = pd.DataFrame({"age": [70, 75], "HU": 0.05, "HD": 0.02, "UH": 0.2, "UD": 0.1})
STUDY = """format = 1
[model]
kind = "rates"
time = "continuous"
states = ["H", "U"]
rates = { "H -> U" = 0.05, "U -> H" = 0.2, "H -> D" = 0.02, "U -> D" = 0.1 }
"""
GOMPERTZ = """format = 1
[values]
dying = { curve = "gompertz", level = 0.003, slope = 0.1, origin = 50 }
[model]
kind = "rates"
time = "continuous"
states = "alive"
ages = [50]
accuracy = 1e-9
rates."alive -> D" = "dying"
"""


def years(model):
    return analytic.summary(model).mean.tolist()[: len(model.states)]


@pytest.fixture
def study(tmp_path):
    def read(text, **options):
        (tmp_path / "s.toml").write_text(text)
        return load(tmp_path / "s.toml", Options(**options))[0]

    return read


def test_a_table_of_rates_keeps_its_rates():
    model = mcwr.read_transitions(RATES, rates=True, time="continuous", last_age="open")
    assert years(model) == pytest.approx(YEARS, rel=1e-12)


def test_a_table_of_probabilities_gets_the_rates_behind_them():
    P = linalg.expm(5 * Q)
    frame = RATES.assign(HU=P[0, 1], HD=P[0, 2], UH=P[1, 0], UD=P[1, 2])
    with pytest.warns(match="If it holds rates"):
        model = mcwr.read_transitions(frame, time="continuous", last_age="open")
    assert years(model) == pytest.approx(YEARS, rel=1e-10)
    assert "holds the probabilities of steps" in model.notes[-1]


@pytest.mark.parametrize("named", [False, True])
def test_rates_are_cut_into_steps_of_a_chosen_length(named):
    long = RATES.melt("age", var_name="transition", value_name="hazard")
    source, rates = (long, None) if named else (RATES, True)
    model = mcwr.read_transitions(source, rates=rates, time="discrete", step=2.5, last_age="drop")
    assert (model.ages.tolist(), model.last_age) == ([70, 72.5, 75, 77.5], "drop")
    assert model.P[2] == pytest.approx(linalg.expm(2.5 * Q)[:2])


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"mx": [0.02, 0.1]}, 0.02),
        ({"qx": [0.2, 1], "ex": [np.nan, 10]}, -math.log(0.8) / 5),
        ({"lx": [1000, 800], "Lx": [4600, 8000]}, -math.log(0.8) / 5),
    ],
)
def test_a_life_table_has_constant_hazards(columns, first):
    frame = pd.DataFrame({"age": ["70-74", "75+"], **columns})
    model = mcwr.read_life_table(frame, time="continuous", last_age="open", causes={"a": 0.25})
    assert model.rates[:, 0, 1:] == pytest.approx(np.outer([first, 0.1], [0.25, 0.75]))
    expectancy = -math.expm1(-5 * first) / first + math.exp(-5 * first) * 10
    assert years(model) == pytest.approx([expectancy])
    assert f"is {expectancy:.3f}, where" in model.notes[-1]


def test_a_life_table_in_python_keeps_its_survivors_and_refuses_a_prevalence():
    model = mcwr.from_life_table([60, 61], qx=[0.2, 0.5], last_age="close", time="continuous")
    assert model.P[:, 0, 1] == pytest.approx([0.2, 0.5])
    assert years(model) == pytest.approx([0.2 / -math.log(0.8) + 0.8 * 0.5 / math.log(2)])
    with pytest.raises(InputError, match="afresh at each step"):
        mcwr.from_prevalence(model, {"well": 0.9, "ill": 0.1})


def test_a_study_is_in_its_own_time_unless_another_is_chosen(study):
    assert years(study(STUDY).model) == pytest.approx(YEARS, rel=1e-12)
    stepped = STUDY.replace('time = "continuous"\n', "")
    assert study(stepped).model.time == "discrete"
    assert study(stepped, time="continuous").model == study(STUDY).model
    for text in (STUDY, stepped):
        halves = study(text, time="discrete", step=0.5).model
        assert halves.P[0] == pytest.approx(linalg.expm(Q / 2)[:2])


def test_a_gompertz_curve_in_a_study_reaches_its_accuracy(study):
    exact = math.exp(0.03) * special.exp1(0.03) / 0.1
    assert years(study(GOMPERTZ).model) == pytest.approx([exact], rel=1e-9)
    error = abs(years(study(GOMPERTZ, accuracy=1e-3).model)[0] / exact - 1)
    assert 1e-9 < error < 1e-3


def test_replicates_and_standards_take_the_time_of_the_model(study):
    other = '{ kind = "rates", states = ["H", "U"], rates = { "* -> D" = 0.25 } }'
    text = STUDY.replace("[model]", f"bootstrap = [{other}]\n[model]")
    found = study(f'{text}[measures.lost]\nkind = "life_lost"\nstandard_model = {other}')
    assert found.bootstrap[0].time == "continuous"
    lost = analytic.summary(found.model, found.measures)
    assert (lost.mean["lost"], lost.variance["lost"]) == pytest.approx((4, 16))


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (STUDY.replace("[model]", 'timing = "end"\n[model]'), {}, "no meaning in continuous"),
        (STUDY, {"timing": "start"}, "no meaning in continuous"),
        (STUDY, {"last_age": "drop"}, "Use last_age='truncate'"),
        (STUDY, {"step": 0.5}, "--time discrete"),
        (STUDY + 'method = "linear"', {}, "Leave method out"),
        (STUDY + '[measures.ill]\nkind = "prevalence"\nshares = 0.2', {}, "measures.ill.*afresh"),
        (GOMPERTZ.replace('"dying"', '{ sum = ["dying", 1] }'), {}, "the whole of a rate"),
        (GOMPERTZ.replace("gompertz", "makeham"), {}, "needs the key constant"),
    ],
)
def test_what_has_no_meaning_is_refused(study, text, options, said):
    with pytest.raises(InputError, match=said):
        study(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (STUDY + "ax = 0.3", {}, "ax is not used"),
        (STUDY.replace("[model]", 'timing = "mid"\n[model]'), {}, "timing of s.toml is not used"),
        (STUDY, {"timing": "mid"}, r"timing\) is not used"),
        (STUDY, {"accuracy": 0.01}, "accuracy is not used"),
    ],
)
def test_what_plays_no_part_is_named(study, text, options, said):
    with pytest.warns(match=said):
        assert years(study(text, **options).model) == pytest.approx(YEARS)


@pytest.mark.parametrize(
    ("name", "said"), [("italy", "no valid generator"), ("belgium", "prevalence"), ("daly", "prev")]
)
def test_examples_without_rates_say_why(name, said):
    with pytest.raises(InputError, match=said):
        mcwr.examples.study(name, time="continuous")


def test_sick_sicker_has_the_integrals_of_its_published_rates():
    rates = np.array([[-0.152, 0.15, 0], [0.5, -0.611, 0.105], [0, 0, -0.02]])
    A = rates - math.log(1.03) * np.eye(3)
    time = np.linalg.solve(A, linalg.expm(75 * A) - np.eye(3))[0]
    found = mcwr.examples.study("sick-sicker", time="continuous")
    assert analytic.summary(found.model, found.measures).mean.tolist() == pytest.approx(
        [time @ [2000, 4000, 15000], time @ [1, 0.75, 0.5]], rel=1e-10
    )


def cancer_by_differential_equations():
    """Two raw moments of the example's six measures, from the published rates, by Runge-Kutta."""
    free, ill = np.arange(7) < 3, np.arange(7) >= 3
    dies = np.array([0, 0, 0, 0, 0, 0.0302, 0.2099])
    moves = np.zeros((7, 7))
    moves[[1, 2, 3, 3, 4], [2, 3, 4, 5, 6]] = 0.0346, 0.0215, 0.3697, 0.2382, 0.4852
    diagnosed = np.zeros((7, 7))
    diagnosed[[3, 4], [5, 6]] = moves[[3, 4], [5, 6]]

    def slopes(_, y, age):
        m1, m2 = y.reshape(2, 7, 7)  # [state, measure], with the years of life as the last.
        onset = np.interp(age, [50, 55, 60, 65, 70, 100], [8.36, 9.9, 11.56, 13.33, 15.21, 26.49])
        moves[0, 1] = onset / 1000
        other = np.exp(np.polyval([-0.21865, -0.20048, 0.3179, 2.4507, -3.35067], (age - 75) / 25))
        A = moves - np.diag(moves.sum(axis=1) + dies + other)
        none = np.zeros(7)
        flow = np.array(
            [free, ill * (age >= 65), ill * (age < 65), np.eye(7)[0], none, none, none + 1]
        ).T
        d1, d2 = A @ m1 + flow, A @ m2 + 2 * flow * m1
        d1[:, 4] += diagnosed.sum(axis=1)
        d2[:, 4] += diagnosed @ (1 + 2 * m1[:, 4])
        d1[:, 5] += dies * m1[:, 6]
        d2[:, 5] += dies * m2[:, 6]
        return np.ravel([d1, d2])

    y = np.zeros(98)
    for age in range(99, 49, -1):
        y = integrate.solve_ivp(slopes, (0, 1), y, "DOP853", args=(age,), rtol=1e-12, atol=1e-15).y
        y = y[:, -1]
    return y.reshape(2, 7, 7)[:, :, :6]


def test_the_cancer_example_solves_its_differential_equations(tmp_path):
    expected = cancer_by_differential_equations()
    bundled = mcwr.examples.study("cancer", time="continuous")
    written = load(Path(write_example("cancer", tmp_path)[0]), Options(time="continuous"))[0]
    for found in (bundled, written):
        moments = analytic.moments(found.model, found.measures, order=2)
        for order in (1, 2):
            at_50 = moments.raw_moment(order).to_numpy()[:7]
            assert at_50 == pytest.approx(expected[order - 1], rel=1e-8, abs=1e-14)
        assert any("'truncate' is used" in note for note in found.model.notes)
    # Nobody can skip the two transitions that count as diagnoses.
    clinical = rewards.entries(["clinical early", "clinical late"])
    assert analytic.summary(bundled.model, clinical).mean.iloc[0] == pytest.approx(
        expected[0, 0, 4]
    )


GROUPS = pd.DataFrame({"age": ["50-54", "55-69", "70-84"], "from": "H", "to": "D"})
HAZARDS = np.array([0.003, 0.011, 0.04])


@pytest.mark.parametrize("life_table", [False, True])
def test_uneven_groups_are_cut_into_steps(life_table):
    table = GROUPS[["age"]].assign(mx=HAZARDS) if life_table else GROUPS.assign(hazard=HAZARDS)
    model = mcwr.read_transitions(table, time="discrete", step=1, last_age="truncate")
    assert model.ages.tolist() == list(range(50, 85))
    assert model.P[:, 0, 0] == pytest.approx(np.exp(-HAZARDS).repeat([5, 15, 15]))


def test_a_life_table_that_has_the_chosen_step_keeps_its_ax():
    table = pd.DataFrame({"age": [70, 75], "qx": [0.1, 1], "ax": [3.0, 2.0]})
    model = mcwr.read_transitions(table, time="discrete", step=5, last_age="close")
    assert model.ax.tolist() == [3, 2]


@pytest.mark.parametrize(
    ("column", "time", "last"),
    [("hazard", "continuous", 15), ("hazard", None, 1), ("p", None, 1), ("p", "discrete", 1)],
)
def test_a_step_that_contradicts_the_last_label_gives_a_warning(column, time, last):
    table = GROUPS.assign(**{column: HAZARDS})
    with pytest.warns(mcwr.ModelWarning, match="labelled as 15 wide"):
        model = mcwr.read_transitions(table, time=time, step=1, last_age="truncate")
    assert model.steps.tolist() == [5, 15, last]


@pytest.mark.parametrize("name", ["rate per 1000", "Rates (per 1000)", "hazard_per_1000"])
def test_whole_numbers_under_a_scaled_heading_are_the_rates(name):
    table = GROUPS.assign(**{name: [3, 11, 40]}, se=[0.5, 0.7, 0.9])
    model = mcwr.read_transitions(table, time="continuous", last_age="truncate")
    assert model.rates[:, 0, 1] == pytest.approx(HAZARDS)


def test_the_note_gives_a_last_step_of_another_length():
    model = mcwr.read_transitions(GROUPS.assign(hazard=HAZARDS), ages=(50, 55), last_age="close")
    assert "in steps of 5, with a last step of 15" in model.notes[0]
