"""Observed proportions, and a fit's values for the same people."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from fitting import small_panels
from scipy import linalg, stats

import mcwr
from mcwr import fit

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")


def panel_of(rows, *more, **options):
    return mcwr.read_panel(pd.DataFrame(rows, columns=["id", "age", "state", *more]), **options)


def cells(source, groups=(0,)):
    return fit.observed(source, groups=groups).set_index(["from", "to"])


def test_shares_are_the_counts_and_intervals_are_wilsons():
    table = cells(mcwr.read_panel(small_panels.counted()))
    assert table.loc["H", "observed"].tolist() == pytest.approx([0.7, 0.15, 0.15])
    assert table.loc["H", "n"].tolist() == [200] * 3
    assert table.loc[("", "U"), "observed"] == pytest.approx((100 + 80) / (300 + 240))
    wilson = stats.binomtest(30, 200).proportion_ci(method="wilson")
    ends = table.loc[("H", "U"), ["lower", "upper"]].tolist()
    assert ends == pytest.approx(list(wilson), rel=2e-3)  # The design's variance has n - 1.
    assert table["fitted"].isna().all()


def test_weights_count_and_survivors_in_an_unknown_state_are_shared_out():
    ends = [("H", 3), ("U", 1), ("?", 4), ("dead", 2), ("U", 0)]
    rows = [(k, *row, w) for k, (end, w) in enumerate(ends) for row in [(70, "H"), (72, end)]]
    table = cells(panel_of(rows, "survey_weight", unknown="?"))
    assert table.loc["H", "observed"].tolist() == pytest.approx([0.6, 0.2, 0.2])
    assert table.loc["H", "n"].tolist() == [4] * 3


def test_copies_within_a_cluster_do_not_narrow_an_interval():
    one = small_panels.counted().assign(cluster=lambda rows: rows["id"])
    copies = pd.concat([one.assign(id=one["id"] + 1000 * k) for k in range(4)])
    few, many = (cells(mcwr.read_panel(each)).loc["H", "upper"] for each in (one, copies))
    assert many.tolist() == pytest.approx(few.tolist())


def test_groups_begin_at_their_ages_and_younger_interviews_are_named():
    rows = [(k, age + gap, "H") for k, age in enumerate([58, 60, 64.9, 65]) for gap in (0, 1)]
    with pytest.warns(mcwr.ModelWarning, match="before 60"):
        table = cells(panel_of(rows), [60, 65]).loc["H"]
    assert table[["age_from", "n", "mean_age"]].to_numpy().tolist() == [[60, 2, 62.45], [65, 1, 65]]
    for groups in ([65, 60], [], [99], "old"):
        with pytest.raises(mcwr.InputError, match="groups"):
            fit.observed(panel_of(rows), groups=groups)


def test_a_saturated_fit_gives_back_what_was_observed():
    table = fit.observed(fit.logits(mcwr.read_panel(small_panels.counted()), "C(sex)"))
    moves = table[table["kind"] == "transition"]
    assert moves["fitted"].tolist() == pytest.approx(moves["observed"].tolist(), abs=0.004)
    deaths = moves[moves["to"] == "dead"]
    assert deaths["fitted"].tolist() == pytest.approx([0.15, 0.3])


def test_fitted_values_are_matrix_exponentials_over_each_persons_own_gaps():
    rows = small_panels.ageing(150)
    rows["age"] += np.random.default_rng(2).uniform(0, 0.8, len(rows))
    fitted = fit.rates(mcwr.read_panel(rows), "school", exact_deaths=False)
    b = fitted.coefficients.to_numpy().reshape(4, 2)

    def moved(start, end):
        Q = np.zeros((3, 3))
        Q[[0, 0, 1, 1], [1, 2, 0, 2]] = np.exp(b @ [1, start.school])
        P = linalg.expm((Q - np.diag(Q.sum(axis=1))) * (end.age - start.age))
        return P[small_panels.STATES.index(start.state)]

    dying, ill, prevalence = [], [], []
    for _, own in rows.groupby("id"):
        seen = list(own.itertuples())
        for before, after in pairwise(seen):
            p, whole, lives = moved(before, after), moved(seen[0], after), after.state != "dead"
            dying += [p[2]] * (before.state == "H")
            ill += [p[1] / (1 - p[2])] * (before.state == "H" and lives)
            prevalence += [whole[1] / (1 - whole[2])] * lives
    table = cells(fitted)["fitted"]
    assert table["H", "dead"] == pytest.approx(np.mean(dying), rel=1e-8)
    assert table["H", "U"] == pytest.approx((1 - np.mean(dying)) * np.mean(ill), rel=1e-8)
    assert table["", "U"] == pytest.approx(np.mean(prevalence), rel=1e-8)


@pytest.mark.parametrize("estimator", [fit.rates, lambda *given: fit.logits(*given, step=1 / 12)])
def test_the_dead_are_at_risk_until_the_interview_that_they_missed(estimator):
    # Half were to be seen again after one year and half after four. Deaths at the rate 0.3 are
    # laid at even quantiles. The times to death would give 0.34, and the survivors' gaps 0.39.
    lives = -np.log((np.arange(1000) + 0.5) / 1000) / 0.3
    ends = [(life, "dead") if life < gap else (gap, "H") for gap in (1, 4) for life in lives]
    rows = [(k, 70 + t, s) for k, end in enumerate(ends) for t, s in [(0, "H"), end]]
    found = cells(estimator(panel_of(rows), "1")).loc[("H", "dead")]
    truth = 1 - (np.exp(-0.3) + np.exp(-1.2)) / 2
    assert [found["observed"], found["fitted"]] == pytest.approx([truth, truth], abs=0.002)


def test_a_fit_without_age_misses_what_changes_with_age():
    panel = mcwr.read_panel(small_panels.ageing(3000))
    misses = {}
    for formula in ("1", "age"):
        table = cells(fit.logits(panel, formula), [60, 70, 80]).xs("dead", level="to")
        misses[formula] = (~table["fitted"].between(table["lower"], table["upper"])).sum()
    assert misses["1"] >= 3 and misses["age"] <= 1


def test_the_figure_draws_the_table():
    fitted = fit.logits(mcwr.read_panel(small_panels.ageing()))
    table = fit.observed(fitted, groups=[60, 75])
    ax = mcwr.reports.figures.observed(fitted, groups=[60, 75]).axes[0]
    onset = table[(table["from"] == "H") & (table["to"] == "U")]
    assert ax.lines[0].get_ydata().tolist() == onset["observed"].tolist()
    assert ax.lines[1].get_ydata().tolist() == onset["fitted"].tolist()
