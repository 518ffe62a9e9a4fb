"""Ages in completed years, and errors in a file with a row for each person."""

import numpy as np
import pandas as pd
import pytest
from fitting.panel_rows import histories, read, same_panel

import mcwr
from mcwr import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
DATED = "id,age,dob,date,state\n1,70,1930-01,2000-10,well\n1,72,1930-01,2002-04,dead\n"


def ages(panel):
    return panel.interviews.age.tolist()


def survey(gaps, first=70.0):
    rows = [
        (k, first + k % 9 + wave * gap, state)
        for k, gap in enumerate(gaps * 20)
        for wave, state in enumerate(["well", "well", "dead"])
    ]
    return pd.DataFrame(rows, columns=["id", "age", "state"])


def test_dates_take_the_place_of_whole_ages_unless_these_are_named():
    panel = read(DATED)
    assert ages(panel) == [70.75, 72.25]
    assert "worked out from the dates" in str(panel.notes)
    assert ages(read(DATED, columns={"age": "age"})) == [70, 72]
    assert ages(read(DATED.replace("1,70,", "1,70.7,").replace("1,72,", "1,72.2,"))) == [70.7, 72.2]


def test_whole_ages_stand_in_for_blank_dates():
    assert ages(read(DATED.replace("2000-10", ""))) == [70.5, 72.25]
    unborn = "2,60,,2000-01,well\n2,62,,2002-01,dead\n"
    assert histories(read(DATED + unborn))["2"] == [(60.5, "well"), (62.5, "dead")]


def test_dates_that_contradict_whole_ages_give_a_warning():
    with pytest.warns(ModelWarning, match="1 person.*more than two years"):
        read(DATED.replace("1930", "1920"))


def test_whole_ages_alone_get_a_note_on_a_grid_and_a_warning_off_it():
    for gaps in ([1, 1, 2, 3], [2, 2, 4]):
        panel = mcwr.read_panel(rows := survey(gaps))
        assert ages(panel) == rows["age"].tolist()
        assert "half a year too young" in str(panel.notes)
    with pytest.warns(ModelWarning, match="uneven gaps.*half a year too young"):
        mcwr.read_panel(survey([2, 2, 1, 3]))


@pytest.mark.parametrize(("name", "first"), [("age", 70.5), ("time", 0), ("months", 70)])
def test_other_times_are_not_taken_for_completed_years(name, first):
    panel = mcwr.read_panel(survey([2, 2, 1, 3], first).rename(columns={"age": name}))
    assert "too young" not in str(panel.notes)


def test_whole_ages_in_rows_of_death_are_read_as_those_in_a_column():
    living = pd.DataFrame({"id": range(5), "age": 70.25, "state": "well"})
    panel = mcwr.read_panel(pd.concat([living, living.assign(age=range(70, 75), state="dead")]))
    assert ages(panel)[1::2] == [71, 72, 73, 74, 75]
    assert panel.interviews.earliest[1::2].tolist() == [70.25, 71, 72, 73, 74]
    same_panel(panel, mcwr.read_panel(living.assign(death_age=range(70, 75))))
    same_panel(panel, mcwr.read_panel(panel.to_frame()))


@pytest.mark.parametrize("column", ["death year", "age at death", "pweight", "r{wave}date"])
def test_errors_in_a_wide_file_count_people_and_list_each_once(column):
    people = pd.DataFrame({"born": ["1930-01"] * 4})
    for wave in (1, 2, 3):
        people[f"r{wave}state"], people[f"r{wave}date"] = "well", f"200{wave}-01"
    for wave in (1, 2, 3):
        people[column.format(wave=wave)] = ["?x", np.nan, "?x", np.nan]
    with pytest.raises(InputError, match="For 2 people") as raised:
        mcwr.read_panel(people)
    assert [str(raised.value).count(f"row {k},") for k in range(1, 5)] == [1, 0, 1, 0]


def test_a_long_file_is_read_in_blocks_that_are_tracked(tmp_path, monkeypatch):
    seen = []

    def track(items, total, label):
        for done, item in enumerate(items, start=1):
            seen.append((done, total, label))
            yield item

    monkeypatch.setattr("mcwr.inputs.tables.delimited.track", track)
    survey([1], 70.5).assign(text="x" * 20_000).to_csv(tmp_path / "p.csv", index=False)
    assert len(ages(mcwr.read_panel(tmp_path / "p.csv"))) == 60
    assert seen[-2:] == [(1, 2, "Reading p.csv"), (2, 2, "Reading p.csv")]
