"""Multistate models extrapolated on the log-odds, and refined by roots."""

import numpy as np
import pytest
from scipy.linalg import expm

import mcwr
from mcwr import InputError, analytic, rewards

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

LINES = {("H", "U"): (-8, 0.07), ("H", "D"): (-12, 0.11), ("U", "H"): (1, -0.04)}
LINES["U", "D"] = (-8.7, 0.08)


def logits(last, step=1):
    ages = range(50, last + 1, step)
    return mcwr.from_logits(LINES, ages=ages, states=["H", "U"], last_age="close")


def cut(model, age):
    count = int(age - model.ages[0]) + 1
    return model.replace(P=model.P[:count], ages=model.ages[:count], prevalence=None)


@pytest.mark.parametrize("step", [1, 2])
def test_lines_in_the_log_odds_are_found_again(step):
    assert pytest.approx(logits(120, step).P, abs=1e-10) == logits(86, step).extrapolate().P


@pytest.mark.parametrize("age", [85, 90])
def test_the_published_italian_table_is_found_again_from_its_younger_ages(data, age):
    where = {"measure": "ADL", "version": 1}
    whole = mcwr.read_transitions(data / "italy" / "share_all.csv", where=where, last_age="close")
    found, true = map(analytic.summary, (cut(whole, age).extrapolate(whole.ages[-1]), whole))
    assert found.mean.tolist() == pytest.approx(true.mean.tolist(), rel=0.01)
    assert found.sd.tolist() == pytest.approx(true.sd.tolist(), rel=0.01)


@pytest.mark.parametrize("age", [85, 90])
def test_the_italian_example_is_found_again(age):
    whole = mcwr.examples.italy()
    assert pytest.approx(whole.P, abs=1e-8) == cut(whole, age).extrapolate().P


def test_an_open_last_row_keeps_the_cohorts_life_expectancy():
    table = logits(85)
    P = table.P.copy()
    P[-1] = logits(90).P[-1]
    table = table.replace(P=P, last_age="open")
    found, before = (analytic.summary(m, rewards.occupancy()) for m in (table.extrapolate(), table))
    assert found.mean.item() == pytest.approx(before.mean.item(), rel=1e-10)
    assert found.sd.item() < before.sd.item()


def test_durations_are_extrapolated_but_not_refined():
    P = np.repeat(logits(120).P[:, None], 2, axis=1)
    P[:, 1, 1] *= [0.2, 1, 1]
    P /= P.sum(axis=3, keepdims=True)
    whole = mcwr.from_durations(P, ages=range(50, 121), states=["H", "U"])
    assert pytest.approx(whole.P, abs=1e-10) == cut(whole, 85).extrapolate().P
    with pytest.raises(InputError, match="durations cannot be refined"):
        whole.refine(0.5)


def test_a_transition_that_is_seen_at_one_age_gets_no_trend():
    P = logits(85).P.copy()
    P[:-1, 1, 1] += P[:-1, 1, 0]
    P[:-1, 1, 0] = 0
    new = logits(85).replace(P=P).extrapolate().P[len(P) :, 1]
    assert new[:, 0] / new[:, 1] == pytest.approx(P[-1, 1, 0] / P[-10:, 1, 1].sum())


@pytest.mark.parametrize("recovery", [0.2, 0])  # Without recovery, the matrix is defective.
@pytest.mark.parametrize("last_age", ["open", "truncate"])
def test_refining_gives_the_probabilities_of_the_rates_behind_a_table(recovery, last_age):
    Q = np.array([[-0.1, 0.07, 0.03], [recovery, -recovery - 0.1, 0.1], [0, 0, 0]])
    wide = mcwr.Model(expm(5 * Q), ages=[70, 75], states=["H", "U"], last_age=last_age)
    model = wide.refine()
    assert model.ages.tolist() == list(range(70, 76 if last_age == "open" else 80))
    assert np.abs(model.P - expm(Q)[:2]).max() < 1e-12


@pytest.mark.parametrize(
    ("P", "fault"),
    [
        ([[0.5, 0.5, 0], [0, 0.5, 0.5]], "from H to D would be -0.061"),
        ([[0.1, 0.8, 0.1], [0.8, 0.1, 0.1]], "too few people are still in their state"),
    ],
)
def test_a_matrix_without_a_valid_root_is_refused(P, fault):
    with pytest.raises(InputError, match=f"age 0: .*{fault}"):
        mcwr.Model(P, states=["H", "U"], step=2).refine()


@pytest.mark.filterwarnings("ignore:The death rate")  # A noisy sample may raise doubts.
def test_sample_sizes_are_those_of_the_tables_own_steps():
    table, life, rng = logits(85), rewards.occupancy(), np.random.default_rng(1)
    means = [
        analytic.summary(table.replace(P=counts / 300).extrapolate(), life).mean.item()
        for counts in rng.multinomial(300, table.P, (150, *table.P.shape[:2]))
    ]
    sizes = {"H": 300, "U": np.full(len(table.ages), 300)}
    found = analytic.uncertainty(table.extrapolate(), life, sample_size=sizes, draws=150, seed=2)
    # The ratio of two SDs from 150 draws each has a standard error of 0.08.
    assert found.to_frame()["parameter_se"][0] == pytest.approx(np.std(means, ddof=1), rel=0.25)


def test_an_export_reads_back_and_refuses_the_sample_sizes_of_its_table(tmp_path):
    model = logits(86, 2).extrapolate().refine()
    mcwr.write_model(model, tmp_path / "model.csv")
    back = mcwr.read_transitions(tmp_path / "model.csv")
    assert back == model and set(model.notes) <= set(back.notes)
    with pytest.raises(InputError, match="Start from the table itself"):
        analytic.uncertainty(back, sample_size={"H": 300})
