"""Ages from dates, deaths known to a day or a year, and the end of follow-up."""

import numpy as np
import pandas as pd
import pytest
from fitting.panel_rows import histories, read

import mcwr
from mcwr import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
ALIVE = "alive, state unknown"


@pytest.mark.parametrize(
    "dates",
    [
        ("1930-01-20", "2000-01-20", "2002-07-20"),
        ("1930-01-20 00:00:00", "2000-01-20T09:30:00Z", "2002/7/20"),
        ("20/01/1930", "20.1.2000", "20-07-2002"),
        ("1/20/1930", "1/20/2000 3:00 PM", "7/20/2002"),
        ("20jan1930", "January 20, 2000", "20th July 2002"),
        ("01/1930", "2000-01", "Jul 2002"),
        ("1930m1", "200001", "07.2002"),
        ("19300120", "20000120", "20020720"),
        ("1930.25", "2000.25", "2002.75"),
        ("1930.5", "2000.5", "2003"),
    ],
)
def test_dates_in_any_spelling_give_the_ages(dates):
    rows = pd.DataFrame({"id": 1, "dob": dates[0], "date": dates[1:], "state": ["well", "dead"]})
    assert histories(mcwr.read_panel(rows)) == {"1": [(70, "well"), (72.5, "dead")]}


def test_datetimes_and_columns_of_years_and_months_give_the_ages():
    rows = pd.DataFrame({"id": 1, "state": ["well", "well", "dead"]})
    dates = pd.to_datetime(["2000-01-20", None, "2002-07-20"])
    stamped = rows.assign(birth=pd.Timestamp("1930-01-20"), date=dates)
    parts = rows.assign(birth_year=1930, birth_month="Jan", y=[2000, None, 2002], m=[1, 99, 7])
    roles = {"year": "y", "month": "m"}
    for panel in mcwr.read_panel(stamped), mcwr.read_panel(parts, columns=roles):
        assert histories(panel) == {"1": [(70, "well"), (72.5, "dead")]}
        assert panel.dropped == {"no date": 1}


@pytest.mark.parametrize(
    ("unit", "earliest"), [("td", np.nan), ("tc", np.nan), ("tm", np.nan), ("ty", 71.5)]
)
def test_statas_dates_keep_their_precision(unit, earliest, tmp_path):
    rows = pd.DataFrame({"id": [1, 2], "state": "well"}).assign(
        birth=pd.to_datetime(["1930-01-20", "1930-01-20"]),
        date=pd.to_datetime(["2000-01-20", "2003-01-20"]),
        death=pd.to_datetime(["2002-07-20", None]),
    )
    units = dict.fromkeys(["birth", "date", "death"], unit)
    rows.to_stata(tmp_path / "panel.dta", convert_dates=units, write_index=False)
    found = mcwr.read_panel(tmp_path / "panel.dta").interviews
    np.testing.assert_allclose([*found.age[:2], found.earliest[1]], [70, 72.5, earliest])


def test_the_order_of_day_and_month_is_never_guessed():
    text = "id,birth,date,state\n1,01/01/1930,01/01/2000,well\n1,01/01/1930,01/07/2002,dead\n"
    with pytest.raises(InputError, match=r"'01/07/2002' \(row 2.*two ways"):
        read(text)
    assert read(text, dates="day-first").interviews.age[1] == pytest.approx(72.5)
    assert read(text, dates="month-first").interviews.age[1] == pytest.approx(72 + 6 / 31 / 12)
    proved = read(text + "2,13/01/1930,01/01/2000,well\n")
    assert proved.interviews.age[1] == pytest.approx(72.5)
    with pytest.raises(InputError, match="day comes first in '13/01/1930'"):
        read(text + "2,13/01/1930,01/13/2000,well\n")
    with pytest.raises(InputError, match="is not a date"):
        read(text + "2,13/01/1930,01/01/2000,well\n", dates="month-first")


@pytest.mark.parametrize("date", ["01/02/03", "2001-02-30", "15341", "13/2001", "soon", "2001 q1"])
def test_what_is_no_date_is_refused(date):
    with pytest.raises(InputError, match=f"(?s)not a date.*row 2, column 'date': '{date}'"):
        read(f"id,birth,date,state\n1,1930,2000-01-01,well\n1,1930,{date},dead\n")


def test_months_become_years_only_in_their_own_role():
    text = "id,age_months,state\n1,840,well\n1,870,dead\n"
    assert read(text).interviews.age.tolist() == [70, 72.5]
    assert read(text, columns={"age": "age_months"}).interviews.age.tolist() == [840, 870]


def died(death, last="2002-07", column="death", **options):
    """The age and the earliest age of the death of someone who was born at the start of 1930."""
    text = f"id,birth,date,state,{column}\n1,1930.0001,2000-01,well,{death}\n1,,{last},well,\n"
    rows = read(text + "2,1950.5,2020-01,well,\n", **options).interviews
    assert rows.state[:3].tolist() == [0, 0, 1]
    return pytest.approx((rows.age[2], rows.earliest[2]), abs=2e-4, nan_ok=True)


def test_a_death_is_exact_or_bounded_by_its_year_and_the_last_interview():
    assert died("2003-01") == (73 + 1 / 24, np.nan)
    assert died("73.25", column="age at death") == (73.25, np.nan)
    assert died("2004") == (75, 74)
    assert died("2002", column="year of death") == (73, 72 + 13 / 24)
    assert died("2002", follow_up="2002-09") == (72.75, 72 + 13 / 24)
    assert died("2002-07-01") == (72 + 13 / 24, np.nan)
    assert died("2002-07", last="2002-07-31") == (72 + (6 + 30.5 / 31) / 12, np.nan)
    with pytest.raises(InputError, match=r"(?s)after their death.*person '1', row 2"):
        died("2001")


def test_whole_ages_at_death_beside_exact_interviews_are_completed_years():
    rows = pd.DataFrame({"id": range(5), "age": 70.25, "state": "well", "death age": range(70, 75)})
    found = mcwr.read_panel(rows).interviews
    assert found.age[1::2].tolist() == [71, 72, 73, 74, 75]
    assert found.earliest[1::2].tolist() == [70.25, 71, 72, 73, 74]
    alike = mcwr.read_panel(rows.assign(age=70)).interviews
    assert alike.age[1::2].tolist() == [70, 71, 72, 73, 74]
    assert np.isnan(alike.earliest).all()


def test_a_wave_that_reports_a_death_bounds_it_if_its_column_does_not():
    text = "id,age,state,death age\n1,70,well,71\n1,72,dead,71\n2,70,well,\n2,72,dead,\n2,74,dead,"
    rows = read(text).interviews
    assert rows.age.tolist() == [70, 71, 70, 72]
    np.testing.assert_array_equal(rows.earliest, [np.nan, np.nan, np.nan, 70])
    with pytest.raises(InputError, match="before their time of death"):
        read(text.replace("71", "75"))


def test_with_whole_ages_the_dates_give_the_time_to_death():
    text = "id,age,date,state,death,birth\n1,70,2000-10,well,2001-01,1930-01\n2,60,2005,well,,\n"
    panel = read(text.replace("2005", "2005-01"), columns={"age": "age"})
    assert panel.interviews.age[1] == pytest.approx(70.25)


def test_those_who_have_not_died_are_alive_at_the_end_of_follow_up():
    text = "id,age,state\n1,0,well\n1,2,dead\n2,0,well\n3,0,well\n3,6,dead\n4,0,well\n4,5,well\n"
    panel = read(text + "4,7,well\n", follow_up=5)
    assert histories(panel) == {
        "1": [(0, "well"), (2, "dead")],
        "2": [(0, "well"), (5, ALIVE)],
        "3": [(0, "well"), (5, ALIVE)],
        "4": [(0, "well"), (5, "well")],
    }
    assert sum(panel.dropped.values()) == 2


@pytest.mark.parametrize("end", [2004, "2004", "12/2004", "2004-12-31", pd.Timestamp("2004-12-31")])
def test_follow_up_lasts_through_a_date(end):
    text = "id,birth,date,state,death\n1,1930-01-01,2000,well,2005\n2,1930-01-01,2000,well,2004\n"
    rows = read(text, follow_up=end).interviews
    assert rows.state.tolist() == [0, -1, 0, 1]
    assert rows.age[1] == pytest.approx(75, abs=0.003)


@pytest.mark.filterwarnings("error::mcwr.ModelWarning")
@pytest.mark.parametrize("month", ["", "-06"])
def test_an_end_of_follow_up_beyond_the_last_deaths_warns(month):
    """Of 1,000 people, 60 die in each year from 2001 to 2010."""
    deaths = [f"{2001 + k // 60}{month}" for k in range(600)] + [""] * 400
    rows = [f"{k},1930-01,2000-06,well,{death}" for k, death in enumerate(deaths)]
    text = "\n".join(["id,birth,date,state,death", *rows])
    for end in (2008, 2010):
        read(text, follow_up=end)
    for end in (2011, 2013, 2017):
        with pytest.warns(ModelWarning, match="of the end of follow-up .* die, where the time"):
            read(text, follow_up=end)


def test_follow_up_may_end_at_an_age_for_each_person():
    text = "id,age,state,end\n1,70,well,75\n2,60,well,62\n2,61,dead,62\n"
    assert histories(read(text, columns={"follow_up_age": "end"}))["1"][1] == (75, ALIVE)
    with pytest.raises(InputError, match="has no dates"):
        read(text, follow_up=2010)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age,state\n1,70,well\n1,,dead\n2,70,well\n2,71,dead", r"\('1'\) have no age or date"),
        ("id,age,state\n1,70,well\n1,999,well\n2,70,well\n2,71,dead", "Ages such as 999"),
        ("id,time,state,death age\n1,0,well,80\n1,2,well,80", "on the scale of 'time'"),
        ("id,birth,date,state,death\n1,1930,2000-01,well,2010-01", "after the last interview"),
    ],
)
def test_times_that_would_bias_a_fit_warn(text, message):
    with pytest.warns(ModelWarning, match=message):
        read(text)
