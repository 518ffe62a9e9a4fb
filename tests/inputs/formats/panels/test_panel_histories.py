"""Codes of states, contradictions in a person's rows, and the design of the survey."""

import numpy as np
import pandas as pd
import pytest
from fitting.panel_rows import histories, read

import mcwr
from mcwr import InputError, ModelWarning
from mcwr.model.panel import ALIVE, followed

pytestmark = pytest.mark.filterwarnings("error")


def life(*states, **options):
    rows = pd.DataFrame({"id": "p", "age": range(70, 70 + len(states)), "state": states})
    return mcwr.read_panel(rows, **options)


def test_several_codes_make_one_state():
    panel = life(
        *(0, 2.0, 99, -9, ".m", 1, 8, 9),
        states={"well": 0, "ill": [1, 2]}, absorbing={"dead": [8, 9]}, unknown=99, missing=-9,
    )  # fmt: skip
    assert panel.interviews.state.tolist() == [0, 1, ALIVE, 1, 2]
    assert panel.dropped == {"no state": 2, "a repeat of a death": 1}
    assert life(1, 2, 0, absorbing=0).absorbing == ("0",)
    assert life(10, 9, 2, 10, "dead").states == ("2", "9", "10")


@pytest.mark.parametrize(
    ("states", "dead"),
    [(["H", "U", "D"], "D"), (["H", "D", "H", "Dead"], "Dead"), (["not dead", "died"], "died")],
)
def test_death_is_known_by_its_name(states, dead):
    assert life(*states).absorbing == (dead,)


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        ([1, 2, 1, 3, 3], {}, "Nobody leaves the state '3'"),
        ([1, 2, 1], {}, "Nobody dies"),
        ([1, 2], {"states": [1, 2]}, "Nobody dies"),
        ([1, 2, 1], {"absorbing": 4}, "Nobody enters the absorbing state '4'"),
        ([1, 99, 1, "dead"], {}, "Taken for living states in 'state': '99'"),
        ([1, "(1)", 1, "dead"], {}, "Taken for living states"),
        ([1, "dead", 99], {"unknown": 99}, "comes after the death"),
    ],
)
def test_doubtful_states_warn(states, options, message):
    with pytest.warns(ModelWarning, match=message):
        panel = life(*states, **options)
    assert any(message in note for note in panel.notes)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("7,70,a,1\n7,71,dead,1\n7,72,a,1", {}, "after their death.*'7', row 3: 'a' at 72"),
        ("7,69,dead,1\n7,72,a,1", {}, "after their death"),
        ("7,70,a,1\n7,70,b,1", {}, "two states at one age.*'7', row 2: 'b' at 70, but 'a' on"),
        ("7,70,a,1\n7,71,x,1\n7,71,y,1", {"absorbing": ["x", "y"]}, "two absorbing states"),
        ("7,70,a,1\n7,71,b,1", {"states": "a"}, "stands for no state.*'7', row 2: 'b'"),
        ("7,70,a,1\n7,71,b,1", {"unknown": "b", "missing": "B"}, "two meanings"),
        ("7,70,a,1\n7,71,a,-1", {"columns": {"weight": "x"}}, "negative weight.*'7', row 2"),
        ("7,70,a,1\n7,71,a,2", {"columns": {"cluster": "x"}}, "more than one cluster.*'7'"),
        ("7,70,a,\n7,71,a,\n8,70,a,1", {"columns": {"stratum": "x"}}, "no stratum.*'7'"),
        ("7,70,a,75\n7,71,a,76", {"columns": {"death_age": "x"}}, "more than one time of death"),
        ("7,70,a,1\n,71,a,1", {}, "names no person.*row 2"),
        ("7,70,a,1\n8,71,a,1", {}, "no transitions"),
        ("7,,a,1\n8,71,,1", {}, "no transitions.*no state: 1; no age: 1"),
    ],
)
def test_contradictions_name_the_person(rows, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(f"id,age,state,x\n{rows}", **options)


def test_the_state_that_most_people_end_in_is_suggested_for_death():
    text = "id,age,state\n1,70,1\n1,71,3\n2,70,1\n2,71,3\n3,70,1\n3,71,4"
    with pytest.warns(ModelWarning, match="absorbing=3"):
        read(text)


def test_codes_come_in_any_plain_form():
    assert life(1, 2, 1, "dead", absorbing=None, unknown=None, missing=None).notes == (
        "Taken for death, by the name: 'dead'.",
    )
    assert life(1, 2, 1, "dead", absorbing=np.array(["dead"])).states == ("1", "2")
    assert life("a", None, "dead", unknown="").interviews.state.tolist() == [0, ALIVE, 1]


def test_dead_among_the_states_is_death():
    panel = life(1, 2, 1, 3, states={"well": 1, "ill": 2, "Dead": 3})
    assert (panel.states, panel.absorbing) == (("well", "ill"), ("Dead",))


def test_deaths_that_only_a_flag_reports_warn():
    text = "id,age,state,died\n1,70,a,0\n1,72,,1\n2,70,a,0\n2,72,dead,1\n"
    with pytest.warns(ModelWarning, match=r"'died' marks 1 person \('1'\) as dead"):
        read(text)
    assert read(text.replace(",,", ",dead,")).transitions.loc["a", "dead"] == 2


def test_repeats_are_ordinary_and_a_death_may_have_the_age_of_an_interview():
    text = "id,age,state\n1,69,?\n1,70,?\n1,70,a\n1,70,a\n1,72,dead\n1,72,a\n1,74,dead\n2,70,dead"
    panel = read(text, unknown="?")
    assert histories(panel) == {"1": [(70, "a"), (72, "a"), (72, "dead")]}
    assert sum(panel.dropped.values()) == 5


def test_clusters_are_numbered_within_strata():
    text = "id,age,state,psu,stratum\n1,70,a,1,N\n1,71,dead,,\n2,70,a,1,S\n3,70,a,2,S\n4,70,a,1,N"
    people = read(text).people
    assert (people.cluster.tolist(), people.stratum.tolist()) == ([0, 1, 2, 0], [0, 1, 1, 0])
    assert read(text, columns={"cluster": "id"}).people.cluster.tolist() == [0, 1, 2, 3]


def test_a_column_called_weight_is_not_taken_unasked():
    text = "id,age,state,weight\n1,70,a,\n1,71,a,2\n1,72,a,0\n1,73,dead,\n2,70,a,\n"
    with pytest.warns(ModelWarning, match="count equally"):
        assert read(text).interviews.weight is None
    assert "weight" in read(text, columns={"weight": ""}).interviews.covariates
    with pytest.warns(ModelWarning, match=r"no weight: 1 person \('2'\)"):
        panel = read(text, columns={"weight": "weight"})
    assert panel.interviews.weight.tolist() == [2, 2, 0, 0]


@pytest.mark.parametrize("end", [None, 74])
def test_untidy_rows_give_the_invariants_and_all_are_accounted_for(end):
    random = np.random.default_rng(1)
    n = 3000
    rows = pd.DataFrame({"id": random.integers(400, size=n), "age": random.integers(70, 79, n)})
    # A function of person and age, so that repeated visits agree.
    state = np.array(["a", "b", "?", ""])[random.integers(4, size=(400, 79))[rows.id, rows.age]]
    rows["state"] = np.where(rows.age >= random.integers(70, 84, 400)[rows.id], "dead", state)
    rows["age"] = rows.age.where(random.random(n) > 0.05)
    with pytest.warns(ModelWarning, match="have no age or date"):
        panel = mcwr.read_panel(rows, unknown="?", follow_up=end)
    found, start = panel.interviews, followed(panel)
    first = np.unique(found.person, return_index=True)[1]
    assert (np.diff(found.person) >= 0).all() and len(first) == len(panel.people.names)
    assert np.isin(found.state[first], [0, 1]).all()
    assert (found.state[start] < 2).all()
    assert (np.diff(found.age)[start] > 0).all()
    own = set(zip(rows.id.astype(str), rows.age, rows.state, strict=True))
    names = {"alive, state unknown": "?"}
    kept = [(p, a, names.get(s, s)) for p, a, s in panel.to_frame().to_numpy()]
    added = [row for row in kept if row not in own]
    assert all(row[1:] == (end, "?") for row in added)
    assert len(kept) - len(added) + sum(panel.dropped.values()) == n
