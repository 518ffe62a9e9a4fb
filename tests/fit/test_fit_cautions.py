"""Warnings where a fit converges, but the panel is not what the estimator takes it for."""

import numpy as np
import pytest
from fitting.surveyed import survey

import mcwr
from mcwr import fit

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")


@pytest.fixture(scope="module")
def rows():
    return survey(2000, gaps=(1.8, 2.2))


def read(rows, **options):
    return mcwr.read_panel(rows, states=["H", "U"], **options)


@pytest.mark.parametrize(
    "column",
    [
        lambda rows: rows["age"] ** 2,
        lambda rows: (rows["age"] - 78) ** 2,
        lambda rows: rows["age"] * rows["x"],
        lambda rows: np.where(rows["age"] < 75, "65-74", "75+"),
        lambda rows: rows["age"] // 10,
        lambda rows: rows.groupby("id").cumcount(),
    ],
    ids=["square", "centred square", "interaction", "labelled groups", "numbered groups", "wave"],
)
def test_a_column_that_moves_with_age_warns(rows, column):
    with pytest.warns(mcwr.ModelWarning) as caught:
        fit.logits(read(rows.assign(z=column)), "age + x + z")
    said = [str(each.message) for each in caught if "moves with age" in str(each.message)]
    assert [each[:3] for each in said] == ["'z'"]


def test_covariates_that_change_for_other_reasons_do_not(rows):
    rng = np.random.default_rng(1)
    changing = rows.assign(
        bmi=rng.normal(27, 3, len(rows)) - rows["age"] / 20,
        widowed=(rows["age"] > rng.uniform(60, 110, 2000)[rows["id"]]) * 1,
        entry=rows.groupby("id")["age"].transform("min"),
        smokes=rng.choice(["no", "yes"], len(rows)),
    )
    assert fit.logits(read(changing), "age + bmi + widowed + entry + smokes").converged


def test_a_third_of_the_deaths_at_the_next_wave_are_noticed_and_the_advice_works(rows):
    late = (rows["state"] == "dead") & (rows["id"] % 3 == 0)
    before = rows["age"].shift()
    wave = before + np.random.default_rng(1).uniform(1.8, 2.2, len(rows))
    mixed = rows.assign(age=rows["age"].mask(late, wave))
    with pytest.warns(mcwr.ModelWarning, match="heaped at the time of the next wave"):
        fit.rates(read(mixed))
    mended = fit.rates(read(mixed.assign(earliest_death_age=before.where(late)))).to_frame()
    dated = fit.rates(read(rows)).to_frame()
    assert (abs(mended["estimate"] - dated["estimate"]) < dated["se"] / 2).all()


@pytest.mark.filterwarnings("ignore:.*(completed years|whole)")
@pytest.mark.parametrize("unit", [1, 1 / 4, 1 / 12])
def test_rounded_ages_make_no_heap(unit):
    rows = survey(4000, gaps=(2, 2))
    found = fit.rates(read(rows.assign(age=(rows["age"] // unit) * unit)))
    assert not any("heaped" in note for note in found.notes)


def test_a_step_longer_than_the_gaps_is_named(rows):
    with pytest.warns(mcwr.ModelWarning) as caught:
        found = fit.logits(read(rows), step=8)
    assert any("longer than most gaps" in str(each.message) for each in caught)
    assert not found.converged
    assert found.notes[0].endswith("But first try a shorter step.")
    assert fit.logits(read(rows), step=2).converged
