import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError, Model, analytic, rewards

ROW = [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]]


def model(P=None, **options):
    defaults = {"ages": [70, 71, 72], "states": ["H", "U"], "last_age": "close"}
    return Model([ROW] * 3 if P is None else P, **(defaults | options))


def with_cell(value, at=(1, 1, 0)):
    P = np.array([ROW] * 3)
    P[at] = value
    return P


@pytest.mark.parametrize("value", [np.nan, -0.2, np.inf])
def test_an_impossible_probability_is_located(value):
    with pytest.raises(InputError, match=r"age 71, from U to H(.|\n)*from 0 to 1"):
        model(with_cell(value))


def test_a_bad_row_sum_names_age_state_and_sum():
    with pytest.raises(InputError, match=r"age 71, from U: 1\.04"):
        model(with_cell(0.24))


def test_rounded_rows_are_rescaled_with_one_note():
    rounded = model(with_cell(0.2015))
    assert rounded.P[1, 1] == pytest.approx(np.array([0.2015, 0.5, 0.3]) / 1.0015)
    assert len(rounded.notes) == 1
    assert "0.0015 (age 71, from U)" in repr(analytic.moments(rounded))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"P": np.full((3, 2, 2), 0.5)}, "2 x 3 or 3 x 3"),
        ({"P": np.full((3, 3, 2), 0.5)}, "2 x 3 or 3 x 3"),
        ({"P": [0.5, 0.5]}, r"P\[age, from, to\]"),
        ({"P": [[0.5, 0.5], [1]]}, "equal length"),
        ({"P": [ROW] * 4}, "4 ages, but ages lists 3"),
        ({"P": np.transpose([*ROW, [0, 0, 1]])}, "from_columns"),
        ({"ages": [70, 72, 71]}, "71 follows 72"),
        ({"ages": 70}, "a list"),
        ({"states": ["H", "H"]}, "'H' twice"),
        ({"absorbing": "H"}, "'H' twice"),
        ({"last_age": "closed"}, "Did you mean 'close'"),
        ({"ax": [0.5, 1.5, 0.5]}, "age 71: 1.5"),
        ({"step": 0}, "above 0"),
    ],
)
def test_a_malformed_model_says_what_to_do(options, message):
    with pytest.raises(InputError, match=message):
        model(**options)


def test_a_model_cannot_be_changed_from_any_side():
    P = np.array([ROW] * 3)
    made = model(P)
    P[0, 0, 0] = 0
    assert made.P[0, 0, 0] == 0.8
    for each in (made, copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        assert each == made
        with pytest.raises(ValueError, match="read-only"):
            each.P[0, 0, 0] = 0
        with pytest.raises(AttributeError):
            each.last_age = "open"


def test_new_ages_change_the_last_step_only_if_it_followed_the_others():
    assert model().replace(ages=[70, 75, 80]).steps.tolist() == [5, 5, 5]
    assert model(step=3).replace(ages=[70, 75, 80]).steps.tolist() == [5, 5, 3]


def test_closing_by_default_warns_with_the_share_that_outlives_the_table():
    with pytest.warns(mcwr.ModelWarning, match="25.00%") as caught:
        Model([[[0.5, 0.5]]] * 2, states="alive")
    assert caught[0].filename == __file__


def test_one_age_is_open_by_default_and_immortal_states_are_named():
    assert Model(ROW, states=["H", "U"]).last_age == "open"
    with pytest.raises(InputError, match="'B', 'C' never die"):
        Model([[0.5, 0.2, 0, 0.3], [0, 0, 1, 0], [0, 1, 0, 0]], states=list("ABC"))


def test_stable_start_is_the_mix_that_survivors_keep():
    # The living block [[.8, .1], [.2, .5]] has the left eigenvector (1, r), with 2r^2 + 3r = 1.
    r = (17**0.5 - 3) / 4
    first = rewards.occupancy("U", timing="start", ages=(70, 71))
    assert analytic.summary(model(), first, start="stable").mean.iloc[0] == pytest.approx(
        r / (1 + r)
    )


def test_every_form_of_start_means_the_same():
    def mean(start, **options):
        return analytic.summary(model(), start=start, **options).mean.tolist()

    assert mean(None) == mean("H") == mean({"H": 1}) == mean({(70, "H"): 1})
    assert mean(pd.Series({"U": 1.0}), start_age=71) == mean({(71, "U"): 1}) != mean("U")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "stabel"}, "Did you mean 'stable'"),
        ({"start": "u"}, "Did you mean 'U'"),
        ({"start": {"H": 0.5, "U": 0.4}}, "sum to 0.9"),
        ({"start": {"H": 1.5, "U": -0.5}}, "share of 'U' must be at least 0"),
        ({"start": {"H": float("nan")}}, "finite"),
        ({"start": {"D": 1}}, "Unknown living state 'D'"),
        ({"start": [0.5, 0.5]}, "cannot be a list"),
        ({"start_age": 70.4}, "The nearest is 70"),
        ({"start": {(70, "H"): 1}, "start_age": 70}, "leave start_age out"),
    ],
)
def test_a_bad_start_says_what_to_do(options, message):
    with pytest.raises(InputError, match=message):
        analytic.summary(model(), **options)


def test_states_that_do_not_communicate_have_no_stable_mix():
    with pytest.raises(InputError, match="no single stable mix"):
        analytic.summary(Model([[0.5, 0, 0.5], [0, 0.5, 0.5]], states=["A", "B"]), start="stable")


def test_a_users_names_stay_text_in_a_notebook():
    page = analytic.summary(model(states=["<b>$x$ & y", "U"]))._repr_html_()
    assert "&lt;b&gt;$x$ &amp; y" in page
    assert "<b>$x" not in page
