"""Results that others have printed or computed."""

import json

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import analytic, rewards
from mcwr.distributions import Poisson

INDICES = ("euclidean", "chebyshev", "manhattan")


def test_the_bundled_adl_example_gives_riffes_tables_as_printed():
    model = mcwr.examples.italy("ADL")
    joint = analytic.joint(model, rewards.by_state(model, timing="end"), start="stable")
    found = [*joint.variance, joint.total.variance, joint.covariance.loc["H", "U"]]
    assert np.round(found, 2).tolist() == [65.07, 26.13, 91.45, 0.12]
    assert [round(joint.inequality(index), 2) for index in INDICES] == [8.25, 7.55, 10.40]
    assert np.round([*joint.mean + 0.5, joint.total.mean + 0.5], 2).tolist() == [30.90, 5.77, 36.16]


def test_bundled_examples_give_the_figures_of_their_sources():
    def means(name):
        study = mcwr.examples.study(name)
        return analytic.summary(study.model, study.measures).mean

    assert means("sick-sicker").round(3).tolist() == pytest.approx([151580, 20.711], abs=0.5, rel=0)
    assert round(means("sick-sicker")["QALY"], 3) == 20.711
    assert means("cancer")["diagnoses"] == pytest.approx(0.01647, abs=5e-6)


def test_all_nine_italian_joint_distributions(data):
    expected = pd.read_csv(data / "italy/expected_joint.csv")
    assert len(expected) == 9
    for measure, timing, *figures in expected.itertuples(index=False):
        model = mcwr.read_transitions(data / "italy/share_all.csv", where={"measure": measure})
        joint = analytic.joint(model, rewards.by_state(model, timing=timing), start="stable")
        found = [*joint.mean, *joint.variance, joint.covariance.iloc[0, 1], joint.total.variance]
        found += [*map(joint.inequality, INDICES), joint.total.mean_absolute_deviation]
        assert found == pytest.approx(figures, abs=1e-7, rel=0)


def test_every_moment_of_caswell_and_van_daalens_programs(data):
    by_age, wu = (
        pd.read_csv(data / "crc" / name) for name in ("rates_by_age.csv", "wu2006_rates.csv")
    )
    stages = ["normal", "small_adenoma", "large_adenoma", "preclinical_early", "preclinical_late"]
    stages += ["clinical_early", "clinical_late"]
    rates = {(row["from"], row["to"]): row["rate_per_year"] for _, row in wu.iterrows()}
    rates["normal", "small_adenoma"] = by_age["normal_to_small_adenoma"]
    rates |= {(stage, "other"): by_age["other_cause_hazard"] for stage in stages}
    model = mcwr.from_rates(
        rates, ages=by_age["age"], states=stages, absorbing=["death_crc", "other"], last_age="drop"
    )
    early = np.outer(model.ages < 65, np.ones(7))
    measures = {
        "long": rewards.occupancy(),
        "normal": rewards.occupancy("normal"),
        "cancerfree": rewards.occupancy(stages[:3]),
        "CRCearly": rewards.occupancy(stages[3:], cells=early),
        "CRClate": rewards.occupancy(stages[3:], cells=1 - early),
        "allages": rewards.transitions([(stages[3], stages[5]), (stages[4], stages[6])]),
        "YLL": rewards.life_lost("death_crc"),
    }
    found = analytic.moments(model, measures)
    expected = pd.read_csv(data / "crc/expected_moments.csv")
    assert len(expected) == 2450
    rows = (expected["age"] - 50) * 7 + expected["stage"] - 1
    columns = expected["measure"].map(list(measures).index)
    for name, table in {f"rho{k}": found.raw_moment(k) for k in (1, 2, 3)}.items():
        assert table.to_numpy()[rows, columns] == pytest.approx(expected[name], rel=1e-8, abs=1e-30)
    # One outcome is a constant half year. Its SD is 0, and the file holds the root of round-off.
    constant = expected["rho2"] == expected["rho1"] ** 2
    assert expected["sd"][constant].max() < 1e-8
    sd = expected["sd"].mask(constant, 0)
    assert found.sd.to_numpy()[rows, columns] == pytest.approx(sd, rel=1e-8, abs=1e-30)
    assert analytic.summary(model, rewards.entries(stages[5:])).mean.iloc[0] == pytest.approx(
        0.02232, abs=5e-6
    )


@pytest.mark.parametrize(
    ("name", "header", "total", "free"),
    [("ex_1.csv", 4, 81.4152, 66.5732), ("ex_4.csv", 4, 81.3719, 66.5423)],
)
def test_the_sullivan_guide(data, name, header, total, free):
    table = pd.read_csv(data / "sullivan" / name, header=header)
    ages = table["x"].str.extract(r"(\d+)")[0].astype(int)
    model = mcwr.from_life_table(ages, lx=table["lx"], Lx=table.filter(regex="^n?Lx$").iloc[:, 0])
    found = analytic.summary(
        model, {"e": rewards.occupancy(), "free": rewards.prevalence(1 - table["pix"])}
    )
    assert found.mean.round(4).tolist() == [total, free]
    if "Nx" in table:
        by_age = analytic.sullivan(model, table["pix"], sample_size=table["Nx"]).to_frame()
        assert round(by_age["parameter_se"][0], 6) == 0.355173
        assert by_age["parameter_se"].tolist() == pytest.approx(table["S(DFLE)"])


@pytest.mark.parametrize(
    ("start", "expected"), [("1", [28.1178, 5.8298]), ("2", [25.7613, 7.5274])]
)
def test_imach_expectancies_and_their_standard_errors(data, start, expected):
    found = analytic.uncertainty(
        mcwr.read_imach(data / "imach/rBEFgali.txt"), start=start
    ).spreads()
    assert found["mean"].round(4).tolist()[:2] == expected
    line = next(
        x for x in (data / "imach/STDE_BEFgali.txt").read_text().splitlines() if x.startswith(" 50")
    )
    errors = [float(word.strip("()")) for word in line.split()[2::2]]
    assert found["parameter_se"].tolist() == pytest.approx(
        errors[:3] if start == "1" else errors[3:], rel=0.02
    )


@pytest.mark.parametrize(
    ("sex", "mean", "sd", "skewness"), [("m", 24.5, 9.4, -0.75), ("f", 27.9, 8.5, -1.34)]
)
def test_caswell_and_zarullis_longevity_in_belgium(data, sex, mean, sd, skewness):
    table = mcwr.read_life_table(data / f"life-tables/{sex}ltper_1x1_BE.txt", where={"Year": 2011})
    model = mcwr.Model(table.P[55:91], ages=range(55, 91), states="alive", last_age="close")
    found = analytic.summary(model, rewards.occupancy()).to_frame().iloc[0]
    assert [round(found["mean"] - 0.5, 1), round(found["sd"], 1)] == [mean, sd]
    assert found["skewness"] == pytest.approx(skewness, abs=0.015)


def test_a_stage_classified_plant(data):
    U, F = (pd.read_csv(data / "stages" / name, index_col=0) for name in ("matU.csv", "matF.csv"))
    model = mcwr.from_columns(U, states=U.columns)
    seeds = rewards.value({stage: Poisson(mean) for stage, mean in F.sum().items()}, timing="start")
    found = analytic.moments(model, {"life": rewards.occupancy(timing="start"), "seeds": seeds})
    assert found.mean["life"].round(6).tolist() == [
        1.250506,
        2.509116,
        3.103368,
        4.061429,
        2.142828,
    ]
    assert found.variance["life"].round(7).tolist() == [
        0.7816213,
        5.9010591,
        7.3974919,
        8.6697104,
        4.8607628,
    ]
    assert round(found.mean["seeds"].iloc[0], 6) == 1.852091


@pytest.mark.parametrize("name", ["sick_sicker.json", "sick_sicker_age.json"])
@pytest.mark.parametrize("strategy", ["SoC", "A", "B", "AB"])
def test_the_darth_tutorials_costs_and_qalys(data, name, strategy):
    given = json.loads((data / "sick-sicker" / name).read_text())
    hazard = given["r_HD"]
    if isinstance(hazard, str):
        hazard = pd.read_csv(data / "sick-sicker/LifeTable_USA_Mx_2015.csv")["Total"][
            25:101
        ].to_numpy()
    dies = (
        1 - np.exp(-np.outer(hazard + np.zeros(76), [1, given["hr_S1"], given["hr_S2"]]))[..., None]
    )
    worsening = given["r_S1S2"] * (given["hr_S1S2_trtB"] if "B" in strategy else 1)
    a, b, c = 1 - np.exp(-np.array([given["r_HS1"], given["r_S1H"], worsening]))
    P = np.concatenate([(1 - dies) * [[1 - a, a, 0], [b, 1 - b - c, c], [0, 0, 1]], dies], axis=2)
    states = given["states"][:3]
    model = mcwr.Model(P, ages=range(25, 101), states=states, last_age="truncate")

    treatment = sum(given[f"c_trt{drug}"] for drug in "AB" if drug in strategy)
    cost = np.array(given["cost"][:3]) + treatment * np.array([0, 1, 1])
    utility = [1, given["u_trtA"] if "A" in strategy else given["utility"][1], given["utility"][2]]
    weight = np.array([1, *[2, 4] * 37, 1]) / 3
    arrival = np.append(weight[1:], 0) / 1.03

    def total(by_state, by_move):
        stays = rewards.value(
            {s: weight * v for s, v in zip(states, by_state, strict=True)}, timing="start"
        )
        moves = rewards.transition_value({move: arrival * v for move, v in by_move.items()})
        return (stays + moves).discounted(given["discount"])

    extra = {("H", "S1"): given.get("ic_HS1", 0)} | {(s, "D"): given.get("ic_D", 0) for s in states}
    measures = {
        "cost": total(cost, extra),
        "qaly": total(utility, {("H", "S1"): -given.get("du_HS1", 0)}),
    }
    found = analytic.summary(model, measures).mean
    assert {"cost": round(found["cost"]), "qaly": round(found["qaly"], 3)} == given["published"][
        strategy
    ]


def test_dtms_expectancies_distributions_and_first_retirement(data):
    model = mcwr.read_transitions(data / "dtms/work_men.csv")
    found = analytic.summary(model, start="Working")
    assert found.mean[["Working", "Non-working", "Retired"]].round(6).tolist() == [
        13.307529,
        3.074697,
        13.537985,
    ]
    assert round(found.variance["Working"], 6) == 47.940545
    for label, row in pd.read_csv(data / "dtms/expected_years_working.csv", index_col=0).iterrows():
        start = label.removeprefix("start:").removesuffix("_50")
        exact = analytic.distribution(model, rewards.occupancy("Working"), start=start).to_frame()
        exact = exact.set_index("value")["probability"].reindex(
            row.index.astype(float), fill_value=0
        )
        assert exact.tolist() == pytest.approx(row.tolist(), abs=1e-12)
    course = analytic.life_course(model, "Retired", start="Working")
    found = [course.risk, course.first_entry.mean, course.first_entry.variance]
    assert np.round(found, 6).tolist() == [0.882896, 14.258745, 42.522289]
