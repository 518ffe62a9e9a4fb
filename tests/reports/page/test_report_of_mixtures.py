"""The report and the figures of mixtures, against geometric lives in closed form."""

import numpy as np
import pytest

import mcwr
from mcwr.reports import figures

P = {"low": [[0.55, 0.35, 0.1], [0.05, 0.85, 0.1]], "high": [[0.7, 0.05, 0.25], [0.5, 0.25, 0.25]]}
MODELS = {k: mcwr.Model(p, ages=range(4), states=["H", "U"], last_age="open") for k, p in P.items()}
MIXED = mcwr.mixture(MODELS, {"low": 0.4, "high": 0.6})


def test_the_page_splits_the_variance_and_shows_each_population(tmp_path):
    written = mcwr.reports.report(MIXED, tmp_path / "page.html", n=2000, seed=1)
    split = written.tables["lasting-differences"].set_index(["statistic", "measure"])
    between, within = 0.4 * 0.6 * (10 - 4) ** 2, 0.4 * 90 + 0.6 * 12
    assert split.loc[("variance", "total")].tolist() == pytest.approx(
        [between + within, between, within, between / (between + within)]
    )
    ratios = np.array([9.5, 3.5]) / 5.9
    theil = [0.4, 0.6] @ (ratios * np.log(ratios))
    assert split.loc[("theil", "total"), "between_populations"] == pytest.approx(theil)
    page = written.path.read_text(encoding="utf-8")
    assert written.verdict == "pass" and "For low." in page and "For high." in page
    assert "takes one Markov chain" not in page


def test_the_page_of_a_frailty_says_what_it_leaves_out(tmp_path):
    base = mcwr.Model([[0.7, 0.3]], ages=range(5), states="alive", last_age="truncate")
    frail = mcwr.frailty(base, "D", variance=0.5)
    written = mcwr.reports.report(frail, tmp_path / "page.html", n=2000, seed=1)
    assert "Left out: the section on sensitivity" in written.path.read_text(encoding="utf-8")
    assert any("between levels of frailty" in finding for finding in written.findings)


def test_figures_of_the_model_have_each_populations_own_lines():
    axes = {ax.get_title("left"): ax for ax in figures.transitions(MIXED).axes}
    for label, onset in (("low", 0.35), ("high", 0.05)):
        assert axes[f"From H: {label}"].lines[0].get_ydata() == pytest.approx(onset)
    parts = figures.variance_components(mcwr.analytic.summary(MIXED))
    assert "By population" in [ax.get_title("left") for ax in parts.axes]


def test_a_printed_summary_has_the_split():
    assert "between_populations" in repr(mcwr.analytic.summary(MIXED))
