"""Polars frames and Series, whose row labels are in columns."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import analytic, compare, rewards
from mcwr.model.support.frames import as_pandas

pl = pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

P = [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]]
STATES = ["H", "U"]
SHUFFLED = {"D": [0.3, 0.1], "U": [0.5, 0.1], "H": [0.2, 0.8]}


def test_columns_of_any_type_are_converted_with_their_gaps():
    frame = as_pandas(
        pl.DataFrame(
            {
                "whole": [1, None],
                "text": ["a", None],
                "category": pl.Series(["a", None], dtype=pl.Categorical),
                "decimal": [Decimal("0.25"), None],
                "truth": [True, None],
            }
        )
    )
    assert frame.iloc[0].tolist() == [1, "a", "a", 0.25, True]
    assert frame.iloc[1].isna().all()


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame])
def test_readers_take_frames(kind):
    long = kind({"from": [*"HHHUUU"], "to": [*"HUDHUD"], "p": np.ravel(P)})
    assert mcwr.read_transitions(long).P[0] == pytest.approx(np.array(P))
    table = kind({"age": [80, 90], "lx": [1000, 400], "adl": [0, 1]})
    assert mcwr.read_life_table(table, last_age="close").P[0, 0, 0] == pytest.approx(0.4)
    assert mcwr.read_values(table, "lx").values.tolist() == [1000, 400]
    assert mcwr.read_survey(table, "adl", groups=[80]).prevalence().values.tolist() == [0.5]
    assert mcwr.read_lives(table)["lx"].tolist() == [1000, 400]


def test_a_matrix_goes_by_its_labels():
    rows = pl.DataFrame({"state": ["U", "H"]} | SHUFFLED)
    turned = pl.DataFrame({"to": ["D", "H", "U"], "U": [0.3, 0.2, 0.5], "H": [0.1, 0.8, 0.1]})
    for model in (
        mcwr.Model(rows, states=STATES),
        mcwr.Model([rows], states=STATES),
        mcwr.Model(turned, states=STATES),
        mcwr.from_columns(turned, states=STATES),
        mcwr.from_columns(rows.rename({"state": "from"}), states=STATES),
        mcwr.from_durations([[rows, rows]], states=STATES),
    ):
        assert model.P[0] == pytest.approx(np.array(P))


def test_values_by_age_go_by_the_column_of_ages():
    frame = pl.DataFrame({"U": [0.4, 0.1], "Age": [71, 70], "H": [0.6, 0.9]})
    shares, unhealthy = [[0.9, 0.1], [0.6, 0.4]], frame.select("Age", "U")
    model = mcwr.Model(
        P, states=pl.Series(STATES), ages=frame["Age"].sort(), last_age="close", prevalence=frame,
        ax=unhealthy,
    )  # fmt: skip
    assert model.prevalence.tolist() == shares
    assert model.ax.tolist() == mcwr.ByAge([70, 71], unhealthy).values.tolist() == [0.1, 0.4]
    cancer = unhealthy.rename({"U": "cancer"})
    table = mcwr.from_life_table([70, 71], qx=unhealthy, causes=cancer, last_age="truncate")
    assert table.absorbing == ("cancer", "other")
    assert table.P[:, 0, 1] == pytest.approx([0.01, 0.16])
    assert mcwr.from_prevalence(table, frame).prevalence[:, ::-1].tolist() == shares
    for values in (unhealthy, pl.Series([0.1, 0.4])):
        reward = rewards.value({"H": values}, timing="start")
        mean = analytic.summary(model, reward, start="H").to_frame()["mean"].item()
        assert mean == pytest.approx(0.1 + 0.8 * 0.4)


def test_rates_and_coefficients_go_by_their_labels():
    rates = pl.DataFrame({"to": [2], "from": [1], "rate": [0.5]})
    assert mcwr.from_rates(rates, states=1, absorbing=2).P[0, 0, 0] == pytest.approx(np.exp(-0.5))
    line = pl.DataFrame({"term": ["age", "intercept"], "estimate": [0.1, -9]})
    terms = ["H->D age", "H->D intercept"]
    covariance = pl.DataFrame({"term": terms, terms[0]: [1.0, 0], terms[1]: [0.0, 4]})
    logits = mcwr.Logits({("H", "D"): line}, ages=[90], states="H", covariance=covariance)
    assert logits.model.P[0, 0, 0] == pytest.approx(0.5)
    assert np.diag(logits.covariance).tolist() == [4, 1]


def test_an_audit_tests_the_same_lives_in_either_kind_of_frame():
    model = mcwr.Model([[0.8, 0.2]], states="H")
    measures = {"years": rewards.occupancy(timing="start")}
    lives = {"years": np.random.default_rng(1).geometric(0.2, 5000)}
    ours, theirs = (compare.audit(model, measures, k(lives)) for k in (pl.DataFrame, pd.DataFrame))
    assert ours.verdict == "pass"
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame())


def test_a_report_audits_lives_in_a_polars_frame(tmp_path):
    model = mcwr.Model([[0.8, 0.2]], states="H")
    lives = pl.DataFrame({"years": np.random.default_rng(1).geometric(0.2, 5000) + 1})
    measures = {"years": rewards.occupancy(timing="start")}
    made = mcwr.reports.report(
        model, tmp_path / "r.html", measures=measures, lives=lives, n=1000, seed=0
    )
    assert made.verdict == "fail"  # Every life is a year too long.


def test_rewards_and_starts_read_polars_frames_by_their_labels():
    model = mcwr.Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
    shares = pl.DataFrame({"state": ["U", "H"], "share": [1.0, 0.0]})
    measures = {
        "cells": mcwr.rewards.occupancy(cells=pl.DataFrame({"U": [0], "H": [1]}), timing="start"),
        "value": mcwr.rewards.value(shares, timing="start"),
    }
    # The second row of the fundamental matrix is (0.3, 0.3) / 0.09.
    found = mcwr.analytic.summary(model, measures, start=shares)
    assert found.mean.tolist() == pytest.approx([10 / 3, 10 / 3])
