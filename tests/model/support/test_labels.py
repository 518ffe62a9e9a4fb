"""Labels beat positions: frames, Series, sets and repeated keys."""

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

P = np.array([[0.8, 0.15, 0.05], [0.2, 0.6, 0.2]])
FRAME = pd.DataFrame(P, index=["H", "U"], columns=["H", "U", "D"])
HU = ["H", "U"]


def mean(model, reward=None):
    return analytic.summary(model, reward or rewards.occupancy()).to_frame()["mean"].iloc[0]


def shuffled(frame, rng):
    return frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]


def test_a_frame_with_death_first_gives_the_fundamental_matrix():
    years = np.linalg.inv(np.eye(2) - P[:, :2])[0].sum() - 0.5
    assert mean(mcwr.Model(FRAME[["D", "H", "U"]], states=HU)) == pytest.approx(years) == 10.5


@pytest.mark.parametrize("seed", range(12))
def test_the_order_and_the_names_in_a_frame_change_no_model(seed):
    rng = np.random.default_rng(seed)
    names = [
        *rng.permutation(["well", "ill", "care", "X", "gone"] if seed % 2 else [1, 2, 3, 4, 5])
    ]
    living, dead = names[:3], names[3:]
    arrays, shares = rng.dirichlet(np.ones(5), (2, 3)), rng.dirichlet(np.ones(3), 2)
    frames = [pd.DataFrame(array, living, names) for array in arrays]
    common = {"states": living, "absorbing": dead, "ages": [60, 61], "last_age": "open"}
    mixed = [shuffled(frame, rng) for frame in frames]
    by_age = shuffled(pd.DataFrame(shares, [60, 61], living), rng)
    ax = pd.Series({61: 0.4, 60: 0.3})
    assert mcwr.Model(mixed, prevalence=by_age, ax=ax, **common) == mcwr.Model(
        arrays, prevalence=shares, ax=[0.3, 0.4], **common
    )
    plain = mcwr.Model(arrays, **common)
    assert mcwr.from_columns([frame.T for frame in mixed], **common) == plain
    U, M = ([shuffled(frame[part].T, rng) for frame in frames] for part in (living, dead))
    assert mcwr.from_columns(U, M, **common) == plain
    assert mcwr.from_durations([[frame] for frame in mixed], **common) == plain
    rates = arrays[0] * (1 - np.eye(3, 5))
    labelled = shuffled(pd.DataFrame(rates, living, names), rng)
    assert mcwr.from_rates(labelled, **common) == mcwr.from_rates(rates, **common)


def test_axes_called_to_and_from_turn_a_matrix():
    turned = FRAME.rename_axis(index="from", columns="to").T
    assert mcwr.Model(turned, states=HU) == mcwr.Model(P, states=HU)


def test_labels_that_are_no_states_go_by_their_order_with_a_warning():
    plain = mcwr.Model(P, states=HU)
    with pytest.warns(ModelWarning, match="'Dead' for 'D'"):
        assert mcwr.Model(FRAME[["D", "U", "H"]].rename(columns={"D": "Dead"}), states=HU) == plain
    with pytest.warns(ModelWarning, match="rows of P have no labels"):
        assert mcwr.Model(FRAME.iloc[::-1, ::-1].reset_index(drop=True), states=HU) == plain
    assert mcwr.Model(pd.DataFrame(P), states=HU) == plain


@pytest.mark.parametrize(
    "label", [lambda m, t: f"{m[0]}->{m[1]} {t}", lambda m, t: f"{t}:{m}", lambda m, t: (*m, t)]
)
def test_a_covariance_and_coefficients_go_by_their_labels(label):
    rng = np.random.default_rng(1)
    root = rng.normal(size=(4, 4))
    names = pd.Index([label(m, t) for m in ("HU", "HD") for t in ("(Intercept)", "age")])
    lines = {("H", "U"): pd.Series({"age": 0.1, "Intercept": -9}), ("H", "D"): (-8, 0.05)}
    common = {"ages": [60, 61], "states": HU, "last_age": "close"}
    frame = pd.DataFrame(root @ root.T, names, names)
    logits = mcwr.Logits(lines, covariance=shuffled(frame, rng), **common)
    assert logits.coefficients["H", "U"].tolist() == [-9, 0.1]
    np.testing.assert_allclose(logits.covariance, root @ root.T)
    with pytest.warns(ModelWarning, match="labels of covariance"):
        mcwr.Logits(lines, covariance=pd.DataFrame(np.eye(4), [*"wxyz"], [*"wxyz"]), **common)


TABLE = mcwr.from_life_table([0, 1, 2], qx=[0.5, 0.5, 1], last_age="close")


@pytest.mark.parametrize("index", [[0, 2, 4], [7, 8, 9], [2, 1, 0]])
def test_row_numbers_are_not_taken_for_ages(index):
    value = rewards.value(pd.Series([1, 10, 100], index), timing="start")
    with pytest.warns(ModelWarning, match="taken in order"):
        assert mean(TABLE, value) == pytest.approx(1 + 10 / 2 + 100 / 4)


def test_an_index_of_ages_needs_no_warning():
    named = pd.Series([100, 10, 1], [2, 1, 0]).rename_axis("age")
    assert mean(TABLE, rewards.value(named, timing="start")) == pytest.approx(31)
    later = TABLE.replace(ages=[50, 51, 52])
    for index in ([52, 51, 50], [60, 55, 50, 45]):
        value = rewards.value(pd.Series(2, index), timing="start")
        assert mean(later, value) == pytest.approx(2 * 1.75)


def test_columns_of_one_filtered_frame_go_together():
    both = pd.DataFrame({"age": [0, 0, 1, 1, 2, 2], "qx": [0.5, 0.1, 0.5, 0.2, 1, 1]})[::2]
    assert mcwr.from_life_table(both.age, qx=both.qx, last_age="close") == TABLE


def test_a_set_is_sorted_and_warns_only_where_order_matters():
    with pytest.warns(ModelWarning, match="no order"):
        model = mcwr.Model(P, states={"U", "H"})
    assert model.states == ("H", "U")
    assert mean(model, rewards.occupancy({"H", "U"})) == pytest.approx(10.5)
    rates = {("H", cause): 0.1 for cause in "abcde"}
    assert mcwr.from_rates(rates, states="H", absorbing={*"edcba"}).absorbing == (*"abcde",)


def test_two_values_for_one_key_are_named():
    with pytest.warns(ModelWarning, match="0.05 and 0.5"):
        mcwr.from_rates({(1, 2): 0.05, ("1", "2"): 0.5}, states=1, absorbing=2)
    with pytest.warns(ModelWarning, match="-3 and -2"):
        mcwr.from_logits({(1, 2): -3, ("1", "2"): -2}, ages=[0], states=1, absorbing=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mcwr.from_life_table([0], qx=[0.5], causes=["cancer"]),
        lambda: mcwr.from_prevalence(TABLE, {"a": 0.5, "b": 0.5}, survival=[0.5]),
        lambda: mcwr.from_logits([(-3, 0.1)], ages=[0], states="H"),
        lambda: mcwr.read_transitions(FRAME, where=["sex"]),
        lambda: mcwr.read_life_table(FRAME, columns=["age"]),
        lambda: mcwr.read_study("any.toml", where=["sex"]),
    ],
)
def test_a_list_is_no_mapping(call):
    with pytest.raises(InputError, match="must be a mapping"):
        call()


def test_an_ax_that_looks_like_a_fraction_is_warned_of_once():
    with pytest.warns(ModelWarning, match="looks like a fraction.*2.5"):
        model = mcwr.from_life_table([60, 65, 70], qx=[0.1, 0.2, 1], ax=0.5, last_age="close")
    assert model.replace(last_age="truncate").ax.tolist() == [0.5] * 3


def test_prevalence_on_wide_steps_notes_its_distance_from_sullivan():
    table = mcwr.from_life_table([60, 65], qx=[0.2, 1], last_age="close")
    model = mcwr.from_prevalence(table, {"free": [0.9, 0.6], "ill": [0.1, 0.4]})
    sullivan = 0.1 * 4.5 + 0.4 * 0.8 * 2.5
    assert mean(model, rewards.occupancy("ill")) - sullivan == pytest.approx(0.6)
    assert "adds about 0.6 to the time in 'ill'" in model.notes[-1]
    assert len(mcwr.from_prevalence(TABLE, {"a": [1, 0.5, 0], "b": [0, 0.5, 1]}).notes) == 1
