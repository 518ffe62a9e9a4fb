"""compare.methods against closed forms, enumeration and the published Italian figures."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import compare, rewards

N = 2_000


def rows(result, method):
    frame = result.to_frame()
    return frame[frame["method"] == method].set_index("measure")


def lasting(steps=10):
    """Nobody changes state or dies until follow-up ends."""
    stay = [[1, 0, 0], [0, 1, 0]]
    return mcwr.Model(stay, ages=range(steps), states=["H", "U"], last_age="truncate")


def random_model(last_age):
    P = np.random.default_rng(5).dirichlet([4, 3, 2, 1], (5, 3))
    ages, ax = [40, 41, 45, 50, 55], [0.2, 1.5, 2.5, 2.6, 2.0]
    return mcwr.Model(P, ages=ages, states=["a", "b", "c"], last_age=last_age, ax=ax)


def test_prevalence_misses_all_but_one_tth_of_the_variance_of_a_lifelong_condition():
    # Time ill is 10 x Bernoulli(0.3), which prevalence takes for Binomial(10, 0.3).
    result = compare.methods(lasting(), start={"H": 0.7, "U": 0.3}, n=N, seed=1)
    assert rows(result, "Sullivan")["mean"].tolist() == pytest.approx([7, 3, 10])
    assert rows(result, "prevalence with rewards").loc["unhealthy", "variance"] == pytest.approx(
        2.1
    )
    for method in ("incidence with rewards", "joint life table"):
        assert rows(result, method)["variance"].tolist() == pytest.approx([21, 21, 0], abs=1e-9)
        assert rows(result, method)["covariance"].iloc[0] == pytest.approx(-21)
    assert rows(result, "joint life table")["manhattan"].iloc[0] == pytest.approx(4 * 10 * 0.21)
    assert result.missed_spread["variance_missed"].tolist() == pytest.approx([0.9, 0.9])
    assert "misses 90% of the variance" in repr(result)


@pytest.mark.parametrize("last_age", ["close", "open", "truncate", "drop"])
@pytest.mark.parametrize("timing", ["start", "mid", "end"])
def test_the_implied_life_table_keeps_every_mean_and_the_spread_of_total_life(last_age, timing):
    measures = {"well": rewards.occupancy(["a", "c"], timing=timing)}
    start = {(41, "a"): 0.5, (41, "b"): 0.2, (50, "c"): 0.3}
    result = compare.methods(random_model(last_age), measures, start=start, n=N, seed=1)
    exact, prevalence = (rows(result, f"{k} with rewards") for k in ("incidence", "prevalence"))
    assert result.measures == ("well", "not well", "total")
    for found in (rows(result, "Sullivan"), prevalence):
        assert found["mean"].tolist() == pytest.approx(exact["mean"].tolist(), rel=1e-10)
    single = compare.methods(random_model(last_age), measures, start_age=41, n=N, seed=1)
    sds = [
        rows(single, f"{k} with rewards").loc["total", "sd"] for k in ("incidence", "prevalence")
    ]
    assert sds[0] == pytest.approx(sds[1], rel=1e-9)


def test_the_implied_life_table_is_the_one_worked_by_hand():
    P = [[0.6, 0.3, 0.1], [0.0, 0.5, 0.5]]
    model = mcwr.Model(P, ages=[0, 1], states=["H", "U"], last_age="close")
    table = compare.methods(model, n=N, seed=1).life_table
    assert table["lx"].tolist() == pytest.approx([1, 0.9])
    assert table["qx"].tolist() == pytest.approx([0.1, 1])
    assert table["Lx"].tolist() == pytest.approx([0.95, 0.45])
    assert table["prevalence"].tolist() == pytest.approx([0.15 / 0.95, 1 / 3])


def test_a_life_table_gives_the_moments_of_caswell_and_zarulli():
    # K whole years are geometric, and the year of death is earned whole with chance 1/2.
    q, p = 0.2, 0.25
    model = mcwr.Model([[1 - q, q]], states="alive")
    years, spread, well = (1 - q) / q + 0.5, (1 - q) / q**2 + 0.25, 1 - p
    result = compare.methods(model, prevalence=p, n=N, seed=1)
    found = rows(result, "prevalence with rewards").loc["healthy"]
    assert found["mean"] == pytest.approx(well * years)
    assert found["variance"] == pytest.approx(years * well * p + well**2 * spread)
    assert rows(result, "joint life table").loc["healthy", "mean"] == pytest.approx(well * years)
    assert result.missed_spread.empty


@pytest.mark.parametrize(
    ("measures", "means"),
    [
        ({"ill": rewards.prevalence(0.75)}, {"not ill": 0.25, "ill": 0.75}),
        ({"healthy": rewards.prevalence(0.25)}, {"healthy": 0.25, "unhealthy": 0.75}),
        ({"YLD": 0.2 * rewards.prevalence(0.75)}, {"healthy": 0.25, "unhealthy": 0.75}),
        ({"a": rewards.prevalence(0.3), "b": rewards.prevalence(0.7)}, {"a": 0.3, "b": 0.7}),
    ],
)
def test_a_life_table_takes_prevalence_and_names_from_its_measures(measures, means):
    model = mcwr.Model([[1, 0]], states="alive", last_age="truncate")
    found = rows(compare.methods(model, measures, n=N, seed=1), "Sullivan")["mean"]
    assert found.to_dict() == pytest.approx(means | {"total": 1})


def test_observed_prevalence_is_shown_beside_the_implied_one():
    result = compare.methods(lasting(), prevalence={0: 0.1, "5+": 0.5}, n=N, seed=1)
    assert rows(result, "Sullivan")["mean"].tolist() == pytest.approx([10, 0, 10])
    assert rows(result, "Sullivan (observed)")["mean"].tolist() == pytest.approx([7, 3, 10])
    observed = rows(result, "prevalence with rewards (observed)")
    assert observed.loc["unhealthy", "variance"] == pytest.approx(5 * 0.09 + 5 * 0.25)


def test_observed_prevalence_need_not_cover_the_ages_before_the_start():
    result = compare.methods(lasting(), prevalence={4: 0.1, "6+": 0.5}, start_age=4, n=N, seed=1)
    assert rows(result, "Sullivan (observed)").loc["unhealthy", "mean"] == pytest.approx(2.2)


def test_italy_gives_riffes_figures_and_blanks_where_a_method_has_none():
    measures = {k: rewards.occupancy(k, timing="end") for k in "HU"}
    result = compare.methods(mcwr.examples.italy(), measures, start="stable", n=100_000, seed=1)
    joint, simulated = rows(result, "joint life table"), rows(result, "microsimulation")
    indices = ["euclidean", "chebyshev", "manhattan"]
    assert joint["variance"].tolist() == pytest.approx([65.07, 26.13, 91.45], abs=0.005)
    assert joint[indices].iloc[0].tolist() == pytest.approx([8.25, 7.55, 10.40], abs=0.005)
    assert (abs(simulated["mean"] - joint["mean"]) < 4 * joint["sd"] / 100_000**0.5).all()
    assert rows(result, "Sullivan")[["sd", "covariance", *indices]].isna().all(axis=None)
    assert rows(result, "incidence with rewards")[indices].isna().all(axis=None)
    assert (result.to_frame()["seconds"] > 0).all()


def test_each_convention_gives_its_closed_form():
    model = mcwr.Model(
        [[0.5, 0, 0.5], [0, 0.5, 0.5]], ages=[0, 1], states=["H", "U"], last_age="close"
    )
    frame = compare.methods(model, n=N, seed=1).by_convention
    total = frame[frame["measure"] == "total"].set_index("choice")
    expected = {"start": 1.5, "mid": 1, "end": 0.5}
    expected |= {"close": 1, "open": 1.5, "truncate": 1.125, "drop": 0.875}
    assert total["mean"].to_dict() == pytest.approx(expected)
    assert total.index[total["chosen"]].tolist() == ["mid", "close"]


def test_steps_on_no_lattice_leave_the_joint_life_table_blank():
    model = lasting(3).replace(ages=[0, 1, 1 + np.pi], step=np.e)
    result = compare.methods(model, start={"H": 0.5, "U": 0.5}, n=N, seed=1)
    assert rows(result, "joint life table")["mean"].isna().all()
    assert "left blank" in result.sentences()[-1]


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        (["H", "U"], {"healthy": ["H", "U"]}, "leave at least one out"),
        (["H", "U"], {"healthy": "well"}, "Unknown living state"),
        (["H", "U"], {"prevalence": 30}, "not a percentage"),
        (["alive"], {}, "Give prevalence="),
        (["alive"], {"healthy": "alive"}, "only one"),
    ],
)
def test_bad_input_says_what_to_do(states, options, message):
    model = mcwr.Model(
        np.full((len(states), len(states) + 1), 1 / (len(states) + 1)), states=states
    )
    with pytest.raises(mcwr.InputError, match=message):
        compare.methods(model, n=N, **options)


def exact(result):
    """The numbers that involve no simulation and no clock."""
    frame = result.to_frame()
    return frame[frame["method"] != "microsimulation"].drop(columns=["measure", "seconds"])


def test_observed_prevalence_goes_to_the_unhealthy_measure_wherever_it_is_listed():
    measures = {"unhealthy": rewards.occupancy("U"), "healthy": rewards.occupancy("H")}
    result = compare.methods(mcwr.examples.italy("ADL"), measures, prevalence=0.1, n=2)
    means = rows(result, "Sullivan (observed)")["mean"]
    assert means["unhealthy"] == pytest.approx(0.1 * means["total"])
    assert means["unhealthy"] == pytest.approx(3.62, abs=0.005)


@pytest.mark.parametrize("counted", [(), ("c",), ("ab", "c"), ("a", "ab", "c")])
def test_the_order_and_names_of_states_and_measures_change_nothing(counted):
    P = np.array([[0.7, 0.1, 0.1, 0.1], [0.2, 0.4, 0.2, 0.2], [0.1, 0.1, 0.4, 0.4]])
    found = []
    for order, labels in (([0, 1, 2], "xyz"), ([2, 1, 0], "pqr"), ([1, 2, 0], "rqp")):
        name = dict(zip("abc", labels, strict=True))
        model = mcwr.Model(
            P[order][:, [*order, 3]],
            ages=range(3),
            states=[labels[k] for k in order],
            last_age="close",
        )
        sets = [[name[state] for state in each] for each in counted[:: -1 if order[0] else 1]]
        measures = {"+".join(states): rewards.occupancy(states) for states in sets} or None
        found.append(compare.methods(model, measures, prevalence=0.1, start=name["a"], n=2))
        assert "lowest mortality" in found[-1].conventions.notes[0]
    for other in found[1:]:
        pd.testing.assert_frame_equal(exact(other), exact(found[0]))
        pd.testing.assert_frame_equal(other.life_table, found[0].life_table)
    # The first step is begun in "a" and ends in "c", or in "b" as well.
    assert found[0].life_table["prevalence"][0] == pytest.approx((0.05 if counted else 0.1) / 0.95)


@pytest.mark.parametrize("names", [("healthy", "unhealthy"), ("z", "a")])
@pytest.mark.parametrize("rate", [0, 0.03])
def test_the_order_and_names_of_a_life_tables_measures_change_nothing(names, rate):
    model, ill = mcwr.from_life_table([0, 1], qx=[0, 1], last_age="close"), np.array([0.6, 0.8])
    pairs = [
        (k, rewards.prevalence(p).discounted(rate))
        for k, p in zip(names, (1 - ill, ill), strict=True)
    ]
    for measures in itertools.permutations(pairs):
        result = compare.methods(model, dict(measures), n=2)
        assert result.measures[:2] == (("healthy", "unhealthy") if rate else names)
        assert rows(result, "Sullivan")["mean"].tolist() == pytest.approx([0.5, 1, 1.5])


@pytest.mark.parametrize("last_age", ["close", "open", "truncate", "drop"])
def test_prevalence_misses_nothing_where_nobody_is_ever_ill(last_age):
    P = [[0.6, 0, 0.4], [0, 0.5, 0.5]]
    model = mcwr.Model(P, ages=[0, 5, 10], states=["H", "U"], last_age=last_age, ax=2)
    result = compare.methods(model, n=2)
    assert result.missed_spread.loc["healthy", "variance_missed"] == pytest.approx(0, abs=1e-12)
    assert "misses 0%" in result.sentences()[0]


def test_what_methods_does_not_use_gets_a_note():
    H, U = rewards.occupancy("H", timing="end"), rewards.occupancy("U", timing="end")
    measures = {"healthy": H, "ill": U, "life": rewards.occupancy(["U", "H"], timing="end")}
    found = compare.methods(lasting(), measures | {"cost": 9 * rewards.occupancy("U")}, n=2)
    assert found.conventions.timing == "end"
    assert "'life' is shown as 'total'" in found.conventions.notes[0]
    assert "no result for your 'cost'" in found.conventions.notes[1]
    found = compare.methods(lasting(), {"healthy": H, "ill": rewards.occupancy("U")}, n=2)
    assert "differ in timing" in found.conventions.notes[0]
    table = mcwr.from_life_table([0, 1], qx=[0, 1], last_age="close")
    found = compare.methods(table, {"unhealthy": rewards.prevalence(0.3)}, prevalence=0.1, n=2)
    assert "no result for your 'unhealthy'" in found.conventions.notes[0]


def test_the_notes_of_the_start_are_kept():
    model = mcwr.Model(
        [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], ages=[0, 1], states=["H", "U"], last_age="close"
    )
    assert "stable start" in compare.methods(model, start="stable", n=2).conventions.notes[0]


def test_a_long_open_last_age_takes_little_memory():
    model = mcwr.Model([[0.9, 0.099, 0.001], [0.2, 0.799, 0.001]], states=["H", "U"])
    assert rows(compare.methods(model, n=2), "Sullivan").loc["total", "mean"] == pytest.approx(
        999.5
    )
    table, shares = mcwr.from_life_table(range(50_000), qx=1.0), np.full(50_000, 0.5)
    tracemalloc.start()
    mcwr.from_prevalence(table, dict.fromkeys("HU", mcwr.ByAge(table.ages, shares)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_names_that_oppose_the_states_get_a_note():
    measures = {"healthy": rewards.occupancy("U"), "unhealthy": rewards.occupancy("H")}
    found = compare.methods(mcwr.examples.italy("ADL"), measures, n=10, seed=1)
    assert any("as the measures' names say" in note for note in found.conventions.notes)
