"""Mixtures, frailty and scenarios from tables, study files and fits, as commands take them."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import mcwr
from mcwr import analytic
from mcwr.model.estimate import covariance_of, refitted_models, shifted_model

# Lives of one state with q = 0.1 and 0.05 have, with `start` timing, the means 10 and 20 and the
# variances 90 and 380. In the shares 0.4 and 0.6 that makes 16, and 264 + 24.
TABLE = "sex,edu,age,from,to,p,n\n" + "".join(
    f"{sex},{edu},50+,H,{to},{p},{n}\n"
    for sex, edu, q, n in [
        ("f", "low", 0.1, 200), ("f", "high", 0.05, 300),
        ("m", "low", 0.2, 1), ("m", "high", 0.1, 1),
    ]
    for to, p in (("H", 1 - q), ("D", q))
)  # fmt: skip
FROM_FILE = """format = 1
timing = "start"
mix = "edu"
shares = { low = 0.4, high = 0.6 }
model = { file = "t.csv", where = { sex = "f" } }
"""
LISTED = """format = 1
timing = "start"
shares = { low = 0.4, high = 0.6 }
model = { kind = "probabilities", states = ["H", "U"], P = { "H->D" = "q", "U->D" = 0.5 } }
populations.low.values.q = 0.1
populations.high.values.q = 0.05
"""


@pytest.fixture
def run(command):
    Path("t.csv").write_text(TABLE)
    Path("sizes.csv").write_text("edu,people\nlow,20\nhigh,30\n")

    def frame(line, study=""):
        Path("s.toml").write_text(study)
        status, output, notes = command(f"{line} --format csv")
        assert status == 0, notes
        return pd.read_csv(io.StringIO(output))

    return frame


def of(frame, measure="total", statistic="mean"):
    return frame.loc[frame["measure"] == measure, statistic].tolist()


@pytest.mark.parametrize(
    ("line", "study"),
    [
        ("t.csv --where sex=f --by edu --shares low=0.4,high=0.6", ""),
        ("t.csv --where sex=f --mix edu --shares n", ""),
        ("t.csv --where sex=f --mix edu --shares sizes.csv:people", ""),
        ("s.toml", FROM_FILE),
        ("s.toml", FROM_FILE.replace("low = 0.4, high = 0.6", 'file = "sizes.csv"')),
        ("s.toml --mix edu --shares n", 'format = 1\nmodel = {file = "t.csv", where.sex = "f"}'),
        ("s.toml", LISTED),
    ],
)
def test_each_way_to_mix_gives_the_closed_form(run, line, study):
    found = run(f"summary {line} --timing start", study)
    assert of(found) + of(found, statistic="variance") == pytest.approx([16, 288])


def test_other_columns_are_each_run(run):
    found = run("summary t.csv --by sex --mix edu --shares n --timing start")
    assert of(found) == pytest.approx([16, 7.5])
    assert of(found, statistic="sex") == ["f", "m"]


@pytest.mark.parametrize(("study", "column"), [(FROM_FILE, "edu"), (LISTED, "population")])
def test_the_populations_of_a_study_run_alone_too(run, study, column):
    assert of(run(f"summary s.toml --by {column}", study)) == pytest.approx([10, 20])
    assert of(run(f"summary s.toml --where {column}=high", study)) == pytest.approx([20])


def test_each_population_has_its_own_start_and_values(run):
    own = """populations.low.start = "U"
        populations.low.values.w = 3
        values.w = 1
        measures.paid = { kind = "value", value = "w" }
        parts = { once = {}, twice = { scale = 2 } }
        measures.either = { kind = "by_population", of = { low = "once", high = "twice" } }
        measures.sum = { kind = "sum", of = ["paid", "either"] }"""
    found = run("summary s.toml", LISTED + own)
    paid, either = 0.4 * 3 * 2 + 0.6 * 20, 0.4 * 2 + 0.6 * 2 * 20
    assert found["mean"].tolist() == pytest.approx([paid, either, paid + either])


def test_each_life_table_has_its_own_prevalence(run):
    rows = "low,70,0.5\nlow,71,1\nhigh,70,0.2\nhigh,71,1\n"
    Path("life.csv").write_text("edu,age,qx\n" + rows)
    Path("ill.csv").write_text("edu,age,ill\nlow,70,0.3\nlow,71,0.4\nhigh,70,0.1\nhigh,71,0.2\n")
    line = "summary life.csv --by edu --shares low=0.4,high=0.6 --prevalence ill.csv --timing start"
    expected = 0.4 * (0.3 + 0.5 * 0.4) + 0.6 * (0.1 + 0.8 * 0.2)
    assert of(run(line), "unhealthy") == pytest.approx([expected])
    Path("ill.csv").write_text(Path("ill.csv").read_text().replace("edu", "population"))
    listed = """format = 1
        shares = { low = 0.4, high = 0.6 }
        populations.low.model = { file = "life.csv", where.edu = "low" }
        populations.high.model = { file = "life.csv", where.edu = "high" }"""
    found = run("summary s.toml --prevalence ill.csv --timing start", listed)
    assert of(found, "unhealthy") == pytest.approx([expected])


def test_a_scenario_changes_the_shares_or_one_population(run):
    Path("s.toml").write_text(
        FROM_FILE
        + """scenarios.school.shares = { low = 0.2, high = 0.8 }
        scenarios.aid.populations.low.changes = [{ transitions = "D", times = 0.5 }]"""
    )
    study = mcwr.read_study("s.toml")
    for name, expected in (("school", 18), ("aid", 20)):
        each = study.scenarios[name]
        assert analytic.summary(each.model, each.measures).mean["total"] == pytest.approx(expected)
        assert each.change(study.model) == each.model


def test_the_manual_gives_the_hiv_ratio_of_heemod_from_one_file_and_command(run):
    page = (Path(__file__).parents[3] / "docs/guide/differences/scenarios.md").read_text("utf-8")
    found = run("scenarios s.toml", page.split("title=hiv.toml")[1].split("```")[0])
    means = found[found["statistic"] == "mean"].set_index("measure")[["baseline", "value"]]
    assert means.loc["cost"].round(4).tolist() == [44_663.4536, 50_601.6513]
    assert means.loc["life"].round(7).tolist() == [7.9912066, 8.9373889]
    assert of(found, "cost / life", "difference") == pytest.approx([6275.9556], abs=5e-5)


def test_gamma_frailty_gives_its_closed_form_survival(run):
    study = """format = 1
        [model]
        kind = "rates"
        time = "continuous"
        states = "H"
        ages = { first = 0, last = 9 }
        last_age = "truncate"
        rates."H -> D" = 0.2"""
    expected = integrate.quad(lambda t: (1 + 0.5 * 0.2 * t) ** -2, 0, 10)[0]
    keyed = study.replace(
        "[model]", 'frailty = { variance = 0.5, transitions = "H -> D" }\n[model]'
    )
    assert of(run("summary s.toml", keyed)) == pytest.approx([expected])
    assert of(run("summary s.toml --frailty 0.5", study)) == pytest.approx([expected])
    assert of(run("summary s.toml --frailty lognormal=0.5", keyed)) != pytest.approx([expected])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("summary t.csv --by sex,edu --shares n", "--mix education"),
        ("summary t.csv --where sex=f --mix edu", "needs the shares of 'low', 'high'"),
        ("summary t.csv --where sex=f --mix edu --shares low=0.4,high=0.5", "sum to 0.9"),
        ("summary t.csv --where sex=f --mix edu --shares low=0.4,hi=0.6", "Did you mean 'high'"),
        ("summary t.csv --where sex=f,edu=low --mix edu --shares n", "Keep one"),
        ("summary italy --mix edu", "bundled example"),
        ("summary italy --frailty-on H->U", "Give its variance"),
        ("export t.csv --where sex=f --mix edu --shares n -o out.csv", "Export each population"),
    ],
)
def test_mistakes_are_refused_with_advice(run, command, line, message):
    status, _, notes = command(line)
    assert status == 2
    assert message in " ".join(notes.split())


def test_inspect_shows_a_mixture(run, command):
    status, output, _ = command("inspect t.csv --where sex=f --mix edu --shares n")
    assert status == 0
    assert "Mixture(" in output


@pytest.fixture
def fitted(run):
    """200 people with q = 0.2, and 300 with q = 0.1."""
    ends = [("low", k < 40) for k in range(200)] + [("high", k < 30) for k in range(300)]
    rows = [
        (k, edu, *row)
        for k, (edu, dies) in enumerate(ends)
        for row in [(70, "alive"), (71, "dead" if dies else "alive")]
    ]
    pd.DataFrame(rows, columns=["id", "edu", "age", "state"]).to_csv("panel.csv", index=False)
    return mcwr.fit.logits(mcwr.read_panel("panel.csv"), "edu")


# The variance of 0.4 / q1 + 0.6 / q2, to first order, and what that of the shares adds to it.
OF_RISKS = 0.4**2 * 0.8 / (200 * 0.2**3) + 0.6**2 * 0.9 / (300 * 0.1**3)
OF_SHARES = 5**2 * 0.4 * 0.6 / 500


@pytest.mark.filterwarnings("ignore:The data cover")
@pytest.mark.parametrize("shares", [None, {"low": 0.4, "high": 0.6}])
def test_a_mixture_from_a_fit_has_the_errors_of_binomial_samples(fitted, shares):
    found = analytic.uncertainty(fitted.estimate(over="edu", shares=shares)).to_frame()
    row = found[(found["measure"] == "total") & (found["statistic"] == "mean")].iloc[0]
    se = math.sqrt(OF_RISKS + OF_SHARES * (shares is None))
    assert (row["estimate"], row["parameter_se"]) == pytest.approx((7.5, se), rel=1e-4)


@pytest.mark.filterwarnings("ignore:The data cover")
def test_populations_of_one_fit_share_its_coefficients_in_every_replicate(fitted):
    frame = pd.read_csv("panel.csv").assign(half=lambda rows: rows["id"] % 2)
    both = mcwr.fit.logits(mcwr.read_panel(frame), "edu + half").estimate(over=["edu", "half"])
    rng = np.random.default_rng(1)
    shifted = shifted_model(both, rng.standard_normal(len(covariance_of(both))))
    for model in (shifted, *refitted_models(both, 2, rng)):
        logit = {k: np.log(m.P[0, 0, 1] / m.P[0, 0, 0]) for k, m in model.populations.items()}
        effect = logit["low/1"] - logit["low/0"]
        assert effect == pytest.approx(logit["high/1"] - logit["high/0"])
        assert abs(effect) > 1e-6


@pytest.mark.parametrize(
    "line",
    ["fit panel.csv --formula edu --mix edu", "uncertainty fit.json --mix edu", "fit s.toml"],
)
def test_commands_mix_a_panel_or_a_saved_fit(run, fitted, line):
    mcwr.write_fit(fitted, "fit.json")
    study = (
        'format = 1\nmix = "edu"\nmodel = { kind = "panel", file = "panel.csv", formula = "edu" }'
    )
    found = run(line, study)
    found = found[found["statistic"] == "mean"]
    assert of(found, statistic="estimate") + of(found, statistic="parameter_se") == pytest.approx(
        [7.5, math.sqrt(OF_RISKS + OF_SHARES)], rel=1e-4
    )
