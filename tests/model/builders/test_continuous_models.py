"""Making, changing and discretizing models in continuous time."""

import math
import pickle

import numpy as np
import pytest

import mcwr
from mcwr import analytic, rewards
from mcwr.model.build.embedding import embedded

RATES = {("H", "U"): 0.05, ("U", "H"): 0.2, ("H", "D"): 0.02, ("U", "D"): [0.1, 0.3]}
SHAPE = {"states": ["H", "U"], "ages": [50, 60]}


def model(last_age="open", **options):
    return mcwr.from_rates(RATES, **SHAPE, last_age=last_age, time="continuous", **options)


def alive(rate, **options):
    return mcwr.from_rates({("alive", "D"): rate}, states="alive", **options)


@pytest.mark.parametrize("rule", ["open", "close", "truncate"])
def test_discretizing_on_its_own_intervals_gives_the_model_that_the_rates_give_in_steps(rule):
    found, expected = model(rule).discretize(), mcwr.from_rates(RATES, **SHAPE, last_age=rule)
    assert (found.time, found.rates, found.last_age) == ("discrete", None, rule)
    np.testing.assert_allclose(found.P, expected.P, rtol=1e-13)


def test_a_step_may_span_intervals_and_the_last_is_cut_where_the_model_ends():
    table = alive([0.1, 0.3], ages=[0, 5], last_age="truncate", time="continuous").discretize(4)
    assert (table.ages.tolist(), table.steps.tolist()) == ([0, 4, 8], [4, 4, 2])
    assert -np.log(table.P[:, 0, 0]) == pytest.approx([0.4, 1.0, 0.6])
    opened = alive([0.1, 0.3], ages=[0, 5], last_age="open", time="continuous").discretize(4)
    assert -np.log(opened.P[:, 0, 0]) == pytest.approx([0.4, 1.0, 1.2])


def test_rates_by_finer_or_later_age_groups_change_at_their_own_ages():
    table = alive({0: 0.1, 2: 0.5, "9+": 1.0}, ages=[0, 5], last_age="open", time="continuous")
    assert table.rates[:, 0, 1] == pytest.approx([0.34, 0.6])
    life = -math.expm1(-0.2) / 0.1 + math.exp(-0.2) * -math.expm1(-3.5) / 0.5 + math.exp(-3.7)
    assert analytic.summary(table, rewards.occupancy()).mean.iloc[0] == pytest.approx(life)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_curve_gives_the_survival_of_its_integral(time):
    table = alive(mcwr.Gompertz(0.01, 0.1), ages=[0, 10], last_age="truncate", time=time)
    assert -np.log(table.P[:, 0, 0]) == pytest.approx(0.1 * np.diff(np.exp([0, 1, 2])), rel=1e-10)


def test_a_curve_with_a_jump_or_a_pole_is_followed():
    weibull = alive(lambda age: 0.5 / math.sqrt(age), time="continuous", accuracy=1e-3)
    assert analytic.summary(weibull, rewards.occupancy()).mean.iloc[0] == pytest.approx(2, 2e-3)
    for edge in (0.02, 3.3, 4.9, 5.01, 9.99):
        jump = alive(
            lambda age, edge=edge: 0.1 if age < edge else 0.4,
            ages=[0, 10],
            last_age="open",
            time="continuous",
        )
        life = -math.expm1(-0.1 * edge) / 0.1 + math.exp(-0.1 * edge) / 0.4
        assert analytic.summary(jump, rewards.occupancy()).mean.iloc[0] == pytest.approx(life, 1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model("drop"), "last_age='truncate'"),
        (lambda: model(method="linear"), "Leave method out"),
        (lambda: model().replace(P=model().P), "has no P"),
        (lambda: model().replace(rates=-model().rates), "age 50, from H to U: -0.05"),
        (lambda: model().discretize(0), "step must be above 0"),
        (lambda: model().discretize().discretize(1), "already in steps"),
        (lambda: alive(0.0, time="continuous"), "never die"),
        (lambda: alive(mcwr.Gompertz(0.1, -0.1), time="continuous"), "never die"),
        (lambda: alive(lambda age: 0.5 - age, time="continuous"), "from alive to D: -"),
        (lambda: alive(lambda age: {}[age], time="continuous"), "cannot be worked out at age"),
        (lambda: alive(0.1, time="continous"), "Did you mean 'continuous'"),
    ],
)
def test_bad_input_is_refused_with_its_place(make, message):
    with pytest.raises(mcwr.InputError, match=message):
        make()


def test_an_accuracy_that_is_not_used_and_survivors_who_are_made_to_die_are_named():
    with pytest.warns(mcwr.ModelWarning, match="accuracy is not used"):
        model(accuracy=1e-3)
    with pytest.warns(mcwr.ModelWarning, match="outlive the last age"):
        model(None)


def test_a_model_is_equal_to_its_copies_and_not_to_its_steps():
    assert pickle.loads(pickle.dumps(model())) == model() == model("close").replace(last_age="open")
    assert model().replace(rates=model().rates) == model() != model().discretize()
    assert model().replace(ages=[0, 10]).rates == pytest.approx(model().rates)


def test_the_rates_behind_a_stepped_model_are_found_again():
    assert embedded(model().discretize()).rates == pytest.approx(model().rates, abs=1e-13)
    chain = {("a", "b"): 0.5, ("b", "D"): 0.5}  # Its matrix has no basis of eigenvectors.
    found = embedded(mcwr.from_rates(chain, states=["a", "b"])).rates[0]
    assert found.tolist() == [[0, pytest.approx(0.5), 0], [0, 0, pytest.approx(0.5)]]


@pytest.mark.parametrize(
    ("P", "message"),
    [
        ([[0.8, 0.2, 0], [0, 0.7, 0.3]], "rate from H to D would be -0.0"),
        ([[0.1, 0.8, 0.1], [0.8, 0.1, 0.1]], "no real logarithm"),
    ],
)
def test_probabilities_that_no_rates_give_say_why(P, message):
    with pytest.raises(mcwr.InputError, match=message):
        embedded(mcwr.Model(P, states=["H", "U"]))


def gompertz_life(level, last_age="open"):
    rates = {("a", "D"): mcwr.Gompertz(level, 0.1, origin=50)}
    return mcwr.from_rates(
        rates, ages=[50, 65, 80], states=["a"], last_age=last_age, time="continuous"
    )


def test_new_rates_keep_the_shape_of_a_curve():
    from scipy.special import exp1

    curved = gompertz_life(0.003)
    assert curved.replace(rates=curved.rates) == curved
    lower = curved.replace(rates=0.9 * curved.rates)
    life = np.exp(0.027) * exp1(0.027) / 0.1
    assert mcwr.analytic.summary(lower).mean["a"] == pytest.approx(life, rel=1e-6)
    assert "keep that shape" in lower.notes[0]


def test_a_model_is_not_opened_where_its_later_rates_are_gone(tmp_path):
    groups = {("a", "D"): {50: 0.01, 60: 0.02, 70: 0.05, "80+": 0.2}}
    grouped = mcwr.from_rates(
        groups, ages=[50, 60], states=["a"], last_age="truncate", time="continuous"
    )
    assert "from age 70 on are not used" in grouped.notes[0]
    for ended in grouped, grouped.replace(rates=grouped.rates), gompertz_life(0.003, "truncate"):
        with pytest.raises(mcwr.InputError, match="cannot be made to go on"):
            ended.replace(last_age="open")
        mcwr.write_model(ended, tmp_path / "model.csv")
        with pytest.raises(mcwr.InputError, match="cannot be made to go on"):
            mcwr.read_transitions(tmp_path / "model.csv", last_age="open")
    whole = gompertz_life(0.003)
    assert whole.replace(last_age="truncate").replace(last_age="open") == whole


def test_the_warning_of_an_early_close_gives_the_age_at_which_people_die():
    with pytest.warns(mcwr.ModelWarning, match="36.79% .* outlive the last age, 70,"):
        mcwr.from_rates({("a", "D"): 0.05}, ages=[50, 60], states=["a"], time="continuous")
