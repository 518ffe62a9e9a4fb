"""Panels in each layout give the rows that were written down, and print what was read."""

import numpy as np
import pandas as pd
import pytest
from fitting.panel_rows import histories, read, same_panel

import mcwr
from mcwr import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")

LONG = """\
id,age,state,sex,bmi
b,83,ill,m,22
a,70,well,f,25
a,74.5,dead,f,
a,72,ill,f,26
b,81,well,m,23
"""
EXPECTED = {"a": [(70, "well"), (72, "ill"), (74.5, "dead")], "b": [(81, "well"), (83, "ill")]}


def test_long_rows_are_sorted_and_keep_their_covariates(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(LONG)
    panel = mcwr.read_panel(path)
    assert histories(panel) == EXPECTED
    assert (panel.states, panel.absorbing) == (("ill", "well"), ("dead",))
    np.testing.assert_array_equal(panel.interviews.covariates["bmi"], [23, 22, 25, 26, np.nan])
    same_panel(panel, read(LONG))


@pytest.mark.parametrize(
    ("form", "state"),
    [
        ("r{wave}%s", "r{wave}adl"),
        ("r{wave}%s", "adl"),
        ("%s_{wave}", "adl"),
        ("%s_w{wave}", "adl_w{wave}"),
        ("%s.{wave}", "adl"),
    ],
)
def test_the_wave_may_be_anywhere_in_a_name(form, state):
    names = [(form % v).format(wave=w) for w in (2, 9, 10) for v in ("age", "adl", "bmi", "wgt")]
    text = f"id,sex,{','.join(names)}\n"
    text += "a,f,70,well,25,1,72,ill,26,2,74.5,dead,,\nb,m,81,well,23,3,,,,,83,ill,22,4\n"
    panel = read(text, columns={"state": state, "weight": form % "wgt"})
    assert histories(panel) == EXPECTED
    assert panel.interviews.weight.tolist() == [1, 2, 2, 3, 4]
    assert panel.interviews.covariates["wave"].tolist() == [2, 9, 10, 2, 10]
    assert panel.interviews.covariates["sex"].tolist() == list("fffmm")
    np.testing.assert_array_equal(panel.interviews.covariates["bmi"], [25, 26, np.nan, 23, 22])
    assert panel.dropped == {"no state": 1}


def test_a_number_that_is_no_wave_and_a_spouse_stay_apart():
    panel = read(
        "r1age,r2age,r1adl5,r2adl5,s1adl5,s2adl5,r1wt,r2wt,death age\n70,72,0,1,4,5,2,9,73\n",
        columns={"state": "r{wave}adl5", "weight": "r1wt"},
    )
    assert histories(panel) == {"1": [(70, "0"), (72, "1"), (73, "dead")]}
    assert panel.interviews.covariates["s_adl5"].tolist() == [4, 5, 5]
    assert panel.interviews.weight.tolist() == [2, 2, 2]


def test_the_wave_may_be_the_age_or_the_year():
    by_age = read("id,state50,state52\n1,well,dead\n", columns={"age": "wave"})
    assert histories(by_age) == {"1": [(50, "well"), (52, "dead")]}
    text = "id,birth year,age,state_2010,state_2012,death age\n1,1940,70,well,well,72\n"
    by_year = read(text, columns={"year": "wave"})
    assert histories(by_year) == {"1": [(70, "well"), (72, "well"), (72, "dead")]}
    assert by_year.interviews.covariates["age_reported"].tolist() == [70] * 3


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("id,r1adl,r2adl\n1,0,1", {}, r"'r\{wave\}adl'"),
        ("id,r1age,r1adl,r2adl\n1,70,0,1", {"state": "r1adl", "age": "r1age"}, r"r\{wave\}adl"),
        ("id,age,adl1,adl2\n1,70,0,1", {"state": "adl", "age": "age"}, "one for each wave"),
        ("id,age1,age2,state1,state2\n7,72,70,0,1", {}, "(?s)age that falls.*'7'.*72, then 70"),
        ("id,age1,age2,state1,state2\n7,70,72,0,1\n7,60,62,0,0", {}, "more than one row"),
        ("id,age1,age2,state1,state2\n7,,72,dead,well", {}, "after their death"),
        ("id,age,state\n1,70,0", {"state": "w{wave}"}, "No column"),
        ("id,age,state\n1,70,0", {"stat": "state"}, "Did you mean 'state'"),
    ],
)
def test_a_wrong_layout_is_refused(text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns=columns)


IMACH = """\
# number, sex, weight, birth, death, and three waves
1 1 2.5 12/1903 12/1986 06/1984 1 06/1986 2 99/9999 3
2 0 0.5\t09/1901 99/9999 09/1984 2 03/1986 -1 09/1988 1
3 0 1.0 01/1900 99/1987 01/1984 1 01/1986 -2 99/9999 3
4 1 1.0 01/1910 99/9999 01/1984 1 99/9999 -1 01/1988 -1
"""


def test_imachs_data_file_is_known_without_options(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text(IMACH)
    panel = mcwr.read_panel(path)
    assert histories(panel) == {
        "1": [(80.5, "1"), (82.5, "2"), (83, "3")],
        "2": [(83, "2"), (87, "1")],
        "3": [(84, "1"), (round(88 - 1 / 24, 6), "3")],
        "4": [(74, "1"), (78, "alive, state unknown")],
    }
    assert np.nanmax(panel.interviews.earliest) == pytest.approx(87 - 1 / 24)
    assert panel.interviews.weight.tolist() == [2.5] * 3 + [0.5] * 2 + [1] * 4
    assert panel.interviews.covariates["V1"].tolist() == [1] * 3 + [0] * 4 + [1] * 2
    same_panel(panel, mcwr.read_panel(pd.read_csv(path, sep=r"\s+", comment="#", header=None)))
    assert mcwr.read_panel(path, columns={"weight": ""}).interviews.weight is None
    assert list(histories(mcwr.read_panel(path, where={"V1": 1}))) == ["1", "4"]


@pytest.mark.parametrize(("minus", "end"), [("-", ",\n"), ("\N{MINUS SIGN}", "\r\n")])
def test_imachs_data_file_may_come_from_a_spreadsheet(minus, end, tmp_path):
    text = "".join(",".join(line.split()) + end for line in IMACH.splitlines()[1:])
    (tmp_path / "data.csv").write_bytes(text.replace("-", minus).encode())
    (tmp_path / "data.txt").write_text(IMACH)
    same_panel(*(mcwr.read_panel(tmp_path / name) for name in ("data.csv", "data.txt")))


def test_imachs_highest_code_may_be_a_living_state_and_covariates_may_vary(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text(
        "1 1 01/1900 01/1987 01/1984 1 20 01/1985 -1 21 01/1986 2 22\n"
        "2 1 01/1900 99/9999 01/1984 2 30 01/1985 1 31 01/1988 2 32\n"
    )
    panel = mcwr.read_panel(path)
    assert (panel.states, panel.absorbing) == (("1", "2"), ("dead",))
    assert panel.interviews.covariates["V1"].tolist() == [20, 21, 22, 22, 30, 31, 32]


def test_a_frame_of_a_panel_reads_back_the_same():
    text = """\
pid,years,code,age,state,cluster,w,region,site,first
1,-2,b,70,NY,7,1.5,N,1,
1,0.1,9,72,NY,7,2,N,1,
1,3,x,75,NY,7,,N,1,1
2,0,a,60,TX,8,1,S,1,
2,2,b,62,TX,8,1,S,1,
"""
    roles = {"age": "years", "state": "code", "weight": "w", "stratum": "region"}
    roles |= {"cluster": "site", "earliest": "first"}
    panel = read(text, columns=roles, states=["b", "a"], absorbing="x", unknown=9)
    assert panel.people.cluster.tolist() == [0, 1]
    assert panel.interviews.earliest[2] == 1
    frame = panel.to_frame()
    assert frame["state_"].tolist() == ["b", "alive, state unknown", "x", "a", "b"]
    same_panel(panel, mcwr.read_panel(frame))


def test_a_file_of_a_panel_reads_back_the_same(tmp_path):
    text = "id,birth,date,state,death\n1,1930-02-03,2000-05-06,ill,2003\n2,1931,2004,well,\n"
    panel = read(text, follow_up=2005)
    panel.to_frame().to_csv(tmp_path / "panel.csv", index=False)
    same_panel(panel, mcwr.read_panel(tmp_path / "panel.csv"))


def test_printing_says_what_was_read():
    panel = read(LONG + "b,85,,m,\nc,,well,f,20\n", states=["well", "ill"])
    assert panel.transitions.to_dict("index") == {
        "well": {"well": 0, "ill": 2, "dead": 0},
        "ill": {"well": 0, "ill": 0, "dead": 1},
    }
    for part in (
        "Panel of 2 people, 4 interviews and 1 death",
        "person=id, state=state, age=age",
        "sex: f, m",
        "bmi: 22 to 26",
        "no state: 1",
        "no age: 1",
        "1 person ('c')",
    ):
        assert part in str(panel)
    assert "<b>" not in read(LONG.replace("ill", "<b>"))._repr_html_()


def test_long_identifiers_stay_apart():
    rows = pd.DataFrame({"id": np.repeat([2**60, 2**60 + 1], 2), "age": [70, 71, 72, 73]})
    panel = mcwr.read_panel(rows.assign(state=["well", "well", "well", "dead"]))
    assert panel.people.names.tolist() == [str(2**60), str(2**60 + 1)]


def test_two_spellings_of_an_identifier_are_joined_or_warned_of(tmp_path):
    path = tmp_path / "joined.csv"
    path.write_text("id,age,state\n7,70,well\n8,70,well\n7.0,72,dead\n8,72,well\n")
    assert histories(mcwr.read_panel(path))["7"] == [(70, "well"), (72, "dead")]
    path.write_text("id,age,state\n7,70,well\n8,70,well\n007,72,well\n8,72,dead\n")
    with pytest.warns(ModelWarning, match="'7', '007' differ only"):
        assert len(mcwr.read_panel(path).people.names) == 3


def test_a_choice_of_rows_that_cuts_a_history_warns():
    assert list(histories(read(LONG, where={"sex": "f"}))) == ["a"]
    with pytest.warns(ModelWarning) as caught:
        read(LONG, where={"state": ["well", "ill"]}, states=["well", "ill"])
    assert "only some of the rows of 1 person ('a')" in str(caught[0].message)
    text = "age1,state1,job1,age2,state2,job2,age3,state3,job3\n70,a,1,72,a,1,74,dead,\n"
    with pytest.warns(ModelWarning) as caught:
        read(text, where={"job": 1})
    assert "only some of the rows of 1 person ('1')" in str(caught[0].message)


def test_the_survey_is_the_same_in_both_of_its_layouts(data):
    long = mcwr.read_panel(data / "panels/survey_simulated_long.csv.gz", absorbing=3, unknown=99)
    waves = mcwr.read_panel(data / "panels/survey_simulated_waves.txt.gz")
    assert len(long.interviews.age) == 28_636
    assert (waves.states, waves.absorbing) == (long.states, long.absorbing)
    assert waves.people.names.equals(long.people.names)
    for name in ("person", "age", "state", "earliest"):
        np.testing.assert_array_equal(*(getattr(p.interviews, name) for p in (waves, long)))


def test_the_transitions_of_cav_are_those_of_msms_manual(data):
    panel = mcwr.read_panel(data / "panels/msm_cav.csv", columns={"age": "years"}, absorbing=4)
    expected = [[1367, 204, 44, 148], [46, 134, 54, 48], [4, 13, 107, 55]]
    assert panel.transitions.to_numpy().tolist() == expected


def test_all_3731_deaths_of_dtms_workdata_are_kept_or_accounted_for(data):
    panel = mcwr.read_panel(data / "panels/dtms_workdata.csv.gz")
    early = panel.dropped["a death with no known state before it"]
    assert panel.transitions["Dead"].sum() + early == 3731
