"""Life tables that end while people are alive."""

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import ModelWarning, analytic, rewards

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")


def gompertz(last, width=1):
    """A life table from 60 that is open at `last`, from the integral of the survival curve."""
    fine = np.linspace(60, 130, 70_001)
    alive = 1e5 * np.exp(-0.05 * np.expm1(0.11 * (fine - 60)))
    above = np.append(((alive[1:] + alive[:-1]) / 2000)[::-1].cumsum()[::-1], 0)
    ages = np.arange(60, last + 1, width)
    lx, Tx = alive[(ages - 60) * 1000], above[(ages - 60) * 1000]
    deaths, Lx = -np.diff(lx, append=0), -np.diff(Tx, append=0)
    columns = {"qx": deaths / lx, "mx": deaths / Lx, "lx": lx, "Lx": Lx, "Tx": Tx, "ex": Tx / lx}
    return pd.DataFrame({"age": ages, **columns})


E60 = gompertz(60).ex[0]


def mean(model):
    return analytic.summary(model, rewards.occupancy()).to_frame()["mean"].iloc[0]


@pytest.mark.parametrize(("given", "error"), [("qx lx Tx", 1e-9), ("lx Tx", 1e-9), ("qx Tx", 0.1)])
def test_tx_gives_the_life_expectancy(given, error):
    table = gompertz(85, 5)[["age", *given.split()]]
    assert mean(mcwr.read_life_table(table, last_age="open")) == pytest.approx(E60, abs=error)
    columns = {name: table[name] for name in given.split()}
    model = mcwr.from_life_table(table.age, **columns, last_age="open")
    assert mean(model) == pytest.approx(E60, abs=error)


def test_tx_tells_what_follows_the_last_row_of_a_cut_table():
    table = gompertz(110)[["age", "qx", "lx", "Lx", "Tx"]]
    assert mean(mcwr.read_life_table(table, ages=(60, 100))) == pytest.approx(E60)


def test_a_rate_for_the_open_interval_alone_is_used():
    table = gompertz(100)[["age", "lx", "mx"]]
    table.loc[:39, "mx"] = np.nan
    assert mean(mcwr.read_life_table(table)) == pytest.approx(E60, abs=0.002)


def test_a_tx_on_another_radix_is_left_out():
    table = gompertz(110)
    with pytest.warns(ModelWarning, match="Tx does not fit"):
        model = mcwr.read_life_table(table[["age", "lx"]].assign(Tx=table.Tx / 100))
    assert mean(model) == pytest.approx(E60, abs=0.002)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (gompertz(85)[["age", "lx"]], {}),
        (gompertz(85)[["age", "lx"]], {"last_age": "open"}),
        (gompertz(85)[["age", "qx"]], {}),
        (gompertz(85)[["age", "qx"]].assign(ax=0.5), {}),
        (gompertz(110)[["age", "lx", "Lx"]][:26], {}),
        (gompertz(110)[["age", "mx"]], {"ages": (60, 85)}),
        (gompertz(110)[["age", "lx", "Lx"]], {"ages": (60, 85)}),
    ],
)
def test_a_table_that_ends_with_people_alive_warns(table, options):
    share = np.exp(-0.05 * np.expm1(0.11 * 25))
    with pytest.warns(ModelWarning, match=f"{share:.0%} of the cohort .* how long they live"):
        mcwr.read_life_table(table, **options)
    assert mcwr.read_life_table(table, **options | {"last_age": "close"}).last_age == "close"


def test_the_warning_leads_to_the_death_rates_in_the_same_file():
    names = {"qx": "PROBDEATH", "mx": "DEATHRATE"}
    table = gompertz(85).rename(columns=names).melt("age", [*names.values()], "indic", "OBS")
    with pytest.warns(ModelWarning, match="--where indic=DEATHRATE --columns mx=OBS"):
        mcwr.read_life_table(table, where={"indic": "PROBDEATH"}, columns={"qx": "OBS"})
    rates = {"where": {"indic": "DEATHRATE"}, "columns": {"mx": "OBS"}, "last_age": "open"}
    assert mean(mcwr.read_life_table(table, **rates)) == pytest.approx(E60, abs=0.005)


def test_the_warning_points_at_a_second_block():
    table = gompertz(99)[["age", "lx"]]
    folded = pd.concat([table[:20], table[20:].reset_index(drop=True)], axis=1)
    with pytest.warns(ModelWarning, match="Column 3 holds ages too"):
        mcwr.read_life_table(folded, columns={"age": "column 1", "lx": "column 2"})


def test_an_open_interval_that_many_reach_warns_and_is_noted():
    with pytest.warns(ModelWarning, match=r"spread .* open age group 80\+"):
        model = mcwr.read_life_table(gompertz(80))
    assert "SD and skewness" in model.notes[-1]
    assert len(model.replace(last_age="close").notes) == 1
    transitions = pd.DataFrame({"age": ["79", "80+"], "HH": [0.95, 0.9], "HD": [0.05, 0.1]})
    with pytest.warns(ModelWarning, match="95% of the cohort"):
        mcwr.read_transitions(transitions)


@pytest.mark.parametrize("table", [gompertz(100), gompertz(100, 5), gompertz(110)[["age", "qx"]]])
def test_a_whole_table_gives_no_warning(table):
    assert len(mcwr.read_life_table(table).notes) == 1


def test_constant_mortality_gives_no_warning():
    assert mean(mcwr.from_life_table([0, 1, 2], mx=0.1)) == pytest.approx(10)


def labelled(table):
    return table.assign(age=[f"{age}-{age + 4}" for age in table.age])


def with_last(table, name):
    """`table`, which ends at 85, with the whole table's column `name` for that age alone."""
    return table.assign(**{name: [np.nan] * (len(table) - 1) + [gompertz(85)[name].iloc[-1]]})


@pytest.mark.parametrize("given", ["lx mx", "mx", "lx Lx", "lx Lx mx"])
def test_a_closed_label_stays_closed_until_ex_is_added(given):
    table = labelled(gompertz(110, 5)[["age", *given.split()]][:6])
    with pytest.warns(ModelWarning, match="how long they live.* Add ex, the life expectancy, for"):
        model = mcwr.read_life_table(table)
    assert model.last_age == "close"
    assert mean(model) < E60
    with pytest.warns(ModelWarning, match="spread"):
        assert mean(mcwr.read_life_table(with_last(table, "ex"))) == pytest.approx(E60, abs=0.1)


@pytest.mark.parametrize("given", ["lx mx", "mx"])
def test_a_row_that_is_open_on_its_rate_alone_warns_of_the_means(given):
    with pytest.warns(ModelWarning, match="means are too high as well.* Add ex"):
        mcwr.read_life_table(gompertz(110, 5)[["age", *given.split()]][:4])


@pytest.mark.parametrize("given", ["qx Lx", "qx Lx Tx", "qx Tx"])
@pytest.mark.parametrize(("radix", "error"), [(1, 1e-9), (1e-5, 1e-9), (0.973, 0.06)])
def test_the_radix_follows_from_qx(given, radix, error):
    table = gompertz(85, 5)
    table[["Lx", "Tx"]] *= radix
    model = mcwr.read_life_table(table[["age", *given.split()]], last_age="open")
    assert mean(model) == pytest.approx(E60, abs=error)
    columns = {name: table[name] for name in given.split()}
    assert mean(mcwr.from_life_table(table.age, **columns, last_age="open")) == mean(model)


def test_the_radix_follows_from_rounded_columns():
    table = gompertz(100)[["age", "qx", "Lx"]].round({"qx": 5, "Lx": 0})
    assert mean(mcwr.read_life_table(table)) == pytest.approx(E60, abs=0.002)


def test_columns_that_cannot_be_used_are_named():
    table = gompertz(110)
    for unfit in (table[["age", "mx", "Lx"]], table[["age", "qx"]].assign(Lx=table.age)):
        with pytest.warns(ModelWarning, match="Lx is not used"):
            assert "column 3 ('Lx') was not used" in mcwr.read_life_table(unfit).notes[0]
    model = mcwr.read_life_table(with_last(table[["age", "qx"]], "Tx").assign(ex=np.nan))
    assert "3 ('Tx') was not used; column 4 ('ex') was not used" in model.notes[0]


@pytest.mark.parametrize(("given", "error"), [("lx", 0.1), ("lx Lx", 1e-9), ("qx Lx", 1e-9)])
def test_tx_for_the_last_age_alone_is_used(given, error):
    table = with_last(gompertz(110, 5)[["age", *given.split()]][:6], "Tx")
    assert mean(mcwr.read_life_table(table, last_age="open")) == pytest.approx(E60, abs=error)
