"""Life tables extrapolated and refined, against closed forms and the HMD's whole tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import mcwr
from mcwr import InputError, ModelWarning, analytic, rewards

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

GROUPS = np.arange(50, 90, 5)


def kannisto(x):
    """Survival from 50 where logit(mu) = -12 + 0.115 age."""
    return ((1 + np.exp(-12 + 0.115 * 50)) / (1 + np.exp(-12 + 0.115 * x))) ** (1 / 0.115)


def gompertz(x):
    return np.exp(-2e-5 / 0.1 * (np.exp(0.1 * x) - np.exp(0.1 * 50)))


def columns(survival, ages):
    above = np.array([quad(survival, age, 140)[0] for age in ages])
    return {"lx": survival(ages), "Tx": above}


def abridged(survival=kannisto, ages=GROUPS, **more):
    return mcwr.from_life_table(ages, **columns(survival, ages), last_age="open", **more)


def survivors(model, ages):
    return np.cumprod(np.append(1, model.P[:-1, 0, 0]))[model.ages.searchsorted(ages)]


def expectancies(model, ages):
    life = rewards.occupancy()
    return [analytic.summary(model, life, start_age=age).mean.item() for age in ages]


@pytest.mark.parametrize("survival", [kannisto, gompertz])
def test_the_spread_is_that_of_the_curve_behind_the_table(survival):
    raw = [
        quad(lambda x, k=k: k * (x - 65) ** (k - 1) * survival(x), 65, 140)[0] for k in (1, 2, 3)
    ]
    mean, second, third = np.array(raw) / survival(65)
    sd = np.sqrt(second - mean**2)
    skewness = (third - 3 * mean * second + 2 * mean**3) / sd**3
    model = abridged(survival).extrapolate().refine()
    found = analytic.summary(model, rewards.occupancy(), start_age=65)
    assert found.mean.item() == pytest.approx(mean, rel=1e-9)
    assert found.sd.item() == pytest.approx(sd, rel=0.003)
    assert found.skewness.item() == pytest.approx(skewness, abs=0.02)


def test_kannistos_curve_is_found_again_from_five_year_groups():
    model = abridged().extrapolate()
    assert survivors(model, model.ages) == pytest.approx(kannisto(model.ages), rel=1e-4)


@pytest.mark.parametrize("last_age", ["close", "truncate"])
@pytest.mark.parametrize("step", [1, 5])
def test_a_table_without_an_open_age_goes_on_by_its_own_slope(step, last_age):
    ages = np.arange(50, 86, step)
    qx = 1 - kannisto(ages + step) / kannisto(ages)
    model = mcwr.from_life_table(ages, qx=qx, last_age=last_age).extrapolate(115)
    assert (model.ages[-1], model.last_age) == (115, last_age)
    assert survivors(model, model.ages) == pytest.approx(kannisto(model.ages), rel=1e-5)


def test_a_last_row_in_which_all_die_is_replaced():
    ages = np.arange(70, 91)
    model = mcwr.from_life_table(ages, lx=kannisto(ages), last_age="close").extrapolate()
    assert survivors(model, [100]) == pytest.approx(kannisto(100) / kannisto(70), rel=1e-6)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda model: model.extrapolate(),
        lambda model: model.refine(),
        lambda model: model.refine(2.5).refine(0.5).extrapolate(110),
        lambda model: model.refine().replace(last_age="open").extrapolate(),
    ],
)
def test_survivors_and_life_expectancies_are_kept(reshape):
    given, model = columns(gompertz, GROUPS), reshape(abridged(gompertz))
    assert survivors(model, GROUPS) == pytest.approx(given["lx"], rel=1e-12)
    assert expectancies(model, GROUPS) == pytest.approx(given["Tx"] / given["lx"], rel=1e-9)


@pytest.mark.parametrize("ax", [0, 0.01, 0.4, 2.5, 4.7, 5])
@pytest.mark.parametrize("q", [0, 0.02, 1])
def test_refining_keeps_the_years_lived_wherever_in_an_interval_people_die(q, ax):
    P = [[[1 - q, q]], [[0.5, 0.5]]]
    model = mcwr.Model(P, ages=[0, 5], states="alive", ax=[2.5, 2], last_age="close")
    with pytest.warns() if 0 < ax < 1 else np.errstate():  # Such an ax looks like a fraction.
        model = model.replace(ax=[ax, 2])
    assert expectancies(model.refine(), [0, 5]) == pytest.approx([q * ax + (1 - q) * 7, 2])


@pytest.mark.parametrize("last_age", ["open", "close"])
def test_the_order_does_not_matter(last_age):
    qx = 1 - kannisto(GROUPS + 5) / kannisto(GROUPS)
    table = mcwr.from_life_table(GROUPS, qx=qx, last_age="close")
    table = abridged() if last_age == "open" else table
    one, other = table.refine().extrapolate(), table.extrapolate().refine()
    assert one == other and one.notes == other.notes
    assert "Kannisto" in one.notes[-2] and "lx, Lx" in one.notes[-1]
    assert not any("held constant" in note for note in one.notes)


def test_causes_keep_their_shares():
    shares = np.linspace(0.4, 0.1, len(GROUPS))
    model = abridged(causes={"cancer": shares}).extrapolate().refine()
    lx = kannisto(GROUPS)
    died = analytic.summary(model, rewards.entries("cancer")).mean.item()
    assert died == pytest.approx((lx - np.append(lx[1:], 0)) @ shares)


SHARES = np.linspace(0.1, 0.5, len(GROUPS))


@pytest.mark.parametrize(
    "given",
    [
        SHARES,
        pd.Series(SHARES, GROUPS),
        dict(zip(GROUPS, SHARES, strict=True)),
        dict(zip([*GROUPS[:-1], "85+"], SHARES, strict=True)),
    ],
)
@pytest.mark.parametrize("size", [200, np.full(len(GROUPS), 200), dict.fromkeys(GROUPS, 200)])
def test_a_prevalence_for_the_old_steps_gives_sullivans_mean_and_error(given, size):
    Lx = -np.diff(columns(kannisto, GROUPS)["Tx"], append=0)
    model = abridged().extrapolate().refine()
    found = analytic.sullivan(model, given, sample_size=size).to_frame().iloc[0]
    assert found["with_condition"] == pytest.approx(Lx @ SHARES)
    assert found["parameter_se"] == pytest.approx(np.sqrt(Lx**2 @ (SHARES * (1 - SHARES)) / 200))
    mean = analytic.summary(model, rewards.prevalence(given)).mean.item()
    assert mean == pytest.approx(Lx @ SHARES)


def test_a_standard_for_the_old_steps_is_interpolated_and_its_end_is_noted():
    model = abridged().extrapolate().refine()
    found = analytic.summary(model, rewards.life_lost(standard=90.0 - GROUPS))
    deaths = -np.diff(survivors(model, model.ages), append=0)
    assert found.mean.item() == pytest.approx(deaths @ (90 - model.ages).clip(5))
    assert any("standard's last age is 85" in note for note in found.conventions.notes)


def test_a_standard_model_in_the_old_steps_is_told_to_follow():
    model = abridged().extrapolate().refine()
    with pytest.raises(InputError, match=r"standard\.refine"):
        analytic.summary(model, rewards.life_lost(standard=abridged()))
    followed = rewards.life_lost(standard=abridged().refine().extrapolate())
    own = analytic.summary(model, rewards.life_lost()).mean.item()
    assert analytic.summary(model, followed).mean.item() == pytest.approx(own)


def test_the_survival_of_a_wide_step_is_not_taken_for_that_of_its_parts():
    levels = {"well": 1 - SHARES, "ill": SHARES}
    with pytest.raises(InputError, match="The survival of 'ill' has shape"):
        mcwr.from_prevalence(abridged().refine(), levels, survival={"ill": 1 - SHARES})


def test_a_last_row_of_the_wrong_kind_is_doubted():
    ages = np.arange(70, 86)
    qx = 1 - kannisto(ages + 1) / kannisto(ages)
    with pytest.warns(ModelWarning, match="does not fit the trend.*last_age='close'"):
        kept = mcwr.from_life_table(ages, qx=qx, last_age="open").extrapolate()
    assert expectancies(kept, [85]) == pytest.approx([1 / qx[-1] - 0.5])
    with pytest.warns(ModelWarning, match="all older ages, set last_age='open'"):
        abridged().replace(last_age="close").extrapolate()


def test_stopping_early_or_having_nothing_to_do_is_said():
    with pytest.warns(ModelWarning, match="reach age 90, where the extrapolation stops"):
        abridged().extrapolate(90)
    same = abridged().extrapolate(85).refine(5)
    assert same == abridged()
    assert [note[:20] for note in same.notes[-2:]] == [
        "Nothing is extrapola",
        "Nothing is refined: ",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: abridged().refine(2), r"not a multiple of 2\. Use model.refine\(1.66666667\)"),
        (lambda: abridged().replace(last_age="drop").refine(), "last_age='truncate'"),
        (lambda: abridged().refine(0), "step to refine to"),
        (lambda: abridged().refine(1e-12), "number of steps"),
        (lambda: abridged().extrapolate(np.nan), "age to extrapolate to"),
        (lambda: abridged().extrapolate(1e12), "number of steps"),
        (lambda: abridged(ages=GROUPS[-2:]).extrapolate(), "no trend"),
        (lambda: abridged(time="continuous").refine(), r"model.discretize\(\)"),
        (lambda: mcwr.from_prevalence(abridged(), {"a": 0.5, "b": 0.5}).refine(), "its life table"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_advice_of_refusals_works():
    assert abridged().refine(1.66666667).steps == pytest.approx(5 / 3)
    model = abridged(time="continuous").discretize().extrapolate().refine()
    assert survivors(model, GROUPS) == pytest.approx(kannisto(GROUPS))


@pytest.mark.parametrize(
    "name", ["fltper_1x1_BE.txt", "mltper_1x1_BE.txt", "Belgium_female_2018.txt", "fltper_5x1.txt"]
)
def test_hmd_tables_cut_at_85_give_the_spread_of_the_whole_tables(data, name):
    path = data / "life-tables" / name
    tables = pd.read_csv(path, sep=r"\s+", skiprows=2 * ("per_" in name), na_values=".")
    measures = {"life": rewards.occupancy(), "lost": rewards.life_lost(timing="mid")}
    years = tables[tables["Year"] >= 1950].groupby("Year")
    assert len(years)
    for year, table in years:
        # The 5x1 table has no single years, so its own groups up to 110+ are refined.
        whole = mcwr.read_life_table(path, where={"Year": year}).refine()
        ages = table["Age"].astype(str).str.extract(r"(\d+)")[0].astype(int)
        kept = (ages <= 85) & ((ages % 5 == 0) | (ages == 1))
        cut = table[kept].assign(Age=[*map(str, ages[kept][:-1]), "85+"])
        cut["Lx"] = -np.diff(cut["Tx"], append=0)
        model = mcwr.read_life_table(cut[["Age", "lx", "Lx", "ex"]], last_age="open")
        found, true = (
            analytic.summary(each, measures, start_age=65)
            for each in (model.refine().extrapolate(), whole)
        )
        errors = (
            found.sd["life"] / true.sd["life"] - 1,
            found.skewness["life"] - true.skewness["life"],
            found.mean["lost"] / true.mean["lost"] - 1,
        )
        print(name, year, "SD {:+.2%}, skewness {:+.3f}, life lost {:+.2%}".format(*errors))
        assert (np.abs(errors) < [0.01, 0.1, 0.02]).all()
