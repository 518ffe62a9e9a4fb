"""Checks and the table of methods for mixtures, against geometric lives in closed form."""

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import compare, rewards

Q, SHARES = np.array([0.2, 0.05]), np.array([0.4, 0.6])
YEARS = {"years": rewards.occupancy(timing="start")}
MEAN, WITHIN = SHARES @ (1 / Q), SHARES @ ((1 - Q) / Q**2)
VARIANCE = WITHIN + SHARES @ (1 / Q - MEAN) ** 2
P = np.array([[[0.55, 0.35, 0.1], [0.05, 0.75, 0.2]], [[0.9, 0.05, 0.05], [0.5, 0.35, 0.15]]])


def mixed(models):
    return mcwr.mixture(dict(zip("ab", models, strict=True)), {"a": 0.4, "b": 0.6})


def geometric(risks=Q, **options):
    return mixed(mcwr.Model([[1 - q, q]], states="alive", **options) for q in risks)


def check(model, measures, columns, **options):
    return compare.check(model, measures, pd.DataFrame(columns), n=4000, **options)


def table(mean, variance):
    return {"measure": ["years"], "mean": [f"{mean:.4f}"], "variance": [f"{variance:.4f}"]}


def test_a_right_table_passes():
    assert check(geometric(), YEARS, table(MEAN, VARIANCE)).verdict == "pass"


@pytest.mark.parametrize(
    ("mean", "variance", "words"),
    [
        (MEAN, WITHIN, "between populations"),
        (MEAN, MEAN * (MEAN - 1), "one Markov chain"),
        (1 / 0.11, 0.89 / 0.11**2, "afresh"),
        (MEAN - 0.5, VARIANCE, "timing='mid'"),
    ],
)
def test_the_usual_mistakes_are_explained(mean, variance, words):
    found = check(geometric(), YEARS, table(mean, variance))
    assert found.verdict == "fail" and words in found.explanations[0]


def test_rows_by_age_are_of_the_survivors():
    model, ages = geometric(ages=range(6), last_age="open"), np.arange(6)
    alive = SHARES * (1 - Q) ** ages[:, None]
    rows = {"age": ages, "state": "alive", "measure": "years"}
    means = (alive / alive.sum(axis=1, keepdims=True)) @ (1 / Q)
    assert check(model, YEARS, rows | {"mean": means.round(4)}).verdict == "pass"
    held = check(model, YEARS, rows | {"mean": f"{MEAN:.4f}"})
    assert "starting shares at every age" in held.explanations[0]
    assert "agrees with the exact value of all 5" in " ".join(held.sentences())


def test_a_trace_is_the_sum_of_the_populations():
    cycles = np.arange(8)

    def trace(alive):
        return {"cycle": cycles, "alive": alive.round(6), "D": 1 - alive.round(6)}

    assert check(geometric(), None, trace((1 - Q) ** cycles[:, None] @ SHARES)).verdict == "pass"
    assert "afresh" in check(geometric(), None, trace(0.89**cycles)).explanations[0]


def test_rounded_probabilities_of_each_population_are_allowed_for():
    true = np.array([0.2134, 0.0517]) + 4e-5
    columns = {"measure": ["years"], "mean": [f"{SHARES @ (1 / true):.5f}"]}
    model = geometric([0.2134, 0.0517])
    assert check(model, YEARS, columns).verdict == "pass"
    assert check(model, YEARS, columns, input_decimals="exact").verdict == "fail"
    columns["mean"] = [f"{SHARES @ (1 / (true + 2e-4)):.5f}"]
    assert check(model, YEARS, columns).verdict == "fail"


def test_gamma_frailty_is_checked_against_its_closed_form_survival():
    base = mcwr.Model([[0.8, 0.2]], ages=range(10), states="alive", last_age="truncate")
    model = mcwr.frailty(base, "D", variance=0.5)
    alive = (1 - 0.5 * np.log(0.8) * np.arange(10)) ** -2
    rows = {"age": range(10), "state": "alive", "measure": "years"}
    means = alive[::-1].cumsum()[::-1] / alive
    assert check(model, YEARS, rows | {"mean": means.round(3)}).verdict == "pass"
    assert check(model, YEARS, rows | {"mean": (means * 1.01).round(3)}).verdict == "fail"


def test_every_method_has_the_mixtures_means_and_one_chain_too_little_spread():
    model = mixed(mcwr.Model(p, states=["H", "U"]) for p in P)
    measures = {state: rewards.occupancy(state, timing="start") for state in "HU"}
    found = compare.methods(model, measures, n=2000, seed=1)
    rows = found.to_frame().query("measure == 'H'").set_index("method")
    visits = np.linalg.inv(np.eye(2) - P[..., :2])[:, 0, 0]
    exact = rows.drop("microsimulation")
    assert exact["mean"].to_numpy() == pytest.approx(SHARES @ visits, rel=1e-6)
    mean = SHARES @ visits  # The number of steps in H is geometric in each chain.
    variance = SHARES @ (2 * visits**2 - visits) - mean**2
    assert rows.loc["incidence with rewards", "variance"] == pytest.approx(variance)
    assert rows.loc["one pooled chain", "variance"] == pytest.approx(mean * (mean - 1))
    assert found.by_step.empty and "left out for a mixture" in " ".join(found.sentences())


def test_methods_take_a_mixture_of_life_tables_and_one_in_continuous_time():
    model = geometric(ages=range(3), last_age="open")
    rows = compare.methods(model, prevalence=0.25, n=100, seed=1).to_frame()
    means = rows.set_index(["method", "measure"])["mean"]
    assert means["Sullivan", "healthy"] == pytest.approx(0.75 * (MEAN - 0.5), rel=1e-6)
    rates = P * (1 - np.eye(2, 3))
    model = mixed(mcwr.from_rates(q, states=["H", "U"], time="continuous") for q in rates)
    means = compare.methods(model, n=100, seed=1).to_frame().set_index(["method", "measure"])
    times = np.linalg.inv(np.eye(2) * rates.sum(axis=2)[..., None] - rates[..., :2])[:, 0, 0]
    assert means.loc[("continuous time", "healthy"), "mean"] == pytest.approx(SHARES @ times)
    assert means.loc[("Sullivan", "healthy"), "mean"] == pytest.approx(SHARES @ times, rel=0.02)


def test_recovery_refuses_a_mixture():
    with pytest.raises(mcwr.InputError, match="one population's model"):
        compare.recovery(geometric(), mcwr.fit.rates, design={"n": 100})


def test_rows_by_age_are_disputed_by_simulation_in_a_mixture_with_frailty():
    model = mcwr.frailty(geometric(ages=range(3), last_age="truncate"), "D", variance=0.5)
    cost = {"cost": rewards.by_population({"a": 2 * YEARS["years"], "b": YEARS["years"]})}
    alive = SHARES / (1 - np.log(1 - Q)) ** 2
    row = {"age": [2], "state": "alive", "measure": "cost"}
    mean = alive @ [2, 1] / alive.sum()
    assert check(model, cost, row | {"mean": f"{mean:.4f}"}).verdict == "pass"
    wrong = check(model, cost, row | {"mean": f"{mean + 0.2:.4f}"})
    assert "rules out the given one" in " ".join(wrong.sentences())
