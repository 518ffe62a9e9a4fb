"""`mcwr scenarios`, and the report's section on scenarios."""

import io
from dataclasses import replace

import pandas as pd
import pytest

import mcwr
from mcwr.compare.interventions import comparison

STUDY = """format = 1
timing = "start"
[values]
onset = 0.2
[model]
kind = "probabilities"
states = ["H", "U"]
absorbing = ["cancer", "other"]
P = { "H->U" = "onset", "U->cancer" = 0.25, "U->other" = 0.5 }
"""
LISTED = STUDY + '[scenarios.later]\nchanges = [{ transitions = "H -> U", times = 0.5 }]\n'


@pytest.fixture
def run(command, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "other.toml").write_text(STUDY.replace("onset = 0.2", "onset = 0.5"))
    (tmp_path / "listed.toml").write_text(LISTED)
    return command


def means(out):
    frame = pd.read_csv(io.StringIO(out))
    return frame[frame["statistic"] == "mean"].set_index("measure")["difference"]


@pytest.mark.parametrize(
    ("words", "healthy", "ill"),
    [
        ("s.toml --scale H->U=0.5", 5, 0),
        ("s.toml --scale H->U=0.5 --scale other=0.5", 5, 2 - 4 / 3),
        ("s.toml --scale H->U=0.5@1-", 0.8 * 5, 0),
        ("s.toml --scale H->U=0.5@-1", 0.1 * 5, 0),
        ("s.toml --scale H->U=2 --scale-on hazard", 1 / 0.36 - 5, 0),
        ("s.toml --remove cancer", 0, 1 / (1 - 0.25 ** (2 / 3)) - 4 / 3),
        ("s.toml --against other.toml", -3, 0),
        ("listed.toml", 5, 0),
    ],
)
def test_each_kind_of_scenario(run, words, healthy, ill):
    status, out, err = run(f"scenarios {words} -n 0 --format csv")
    assert status == 0 and "was not used" not in err, err
    assert means(out)[["H", "U"]].tolist() == pytest.approx([healthy, ill])


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("", "There is no scenario"),
        ("--scale H->U", "Write 'H->U=0.8'"),
        ("--scale H->U=half", "Write 'H->U=0.8'"),
        ("--scale H->U=0.5@65", "Write 'H->U=0.8'"),
        ("--remove U", "cause of death"),
        ("--remove cancer --ratio H", "two measures"),
    ],
)
def test_bad_options_say_what_to_do(run, words, advice):
    status, _, err = run(f"scenarios s.toml -n 0 {words}")
    assert status == 2 and advice in err


def test_the_verdict_decides_the_exit_status_and_that_of_the_report(run, monkeypatch):
    line = "scenarios listed.toml -n 20000 --seed 1"
    status, out, _ = run(line)
    assert status == 0 and "PASS" in out
    sound = comparison.paired_differences

    def faulty(*arguments):
        found = sound(*arguments)
        tests = tuple(replace(test, p_value=0.0) for test in found.validation._tests)
        return replace(found, validation=replace(found.validation, _tests=tests))

    monkeypatch.setattr(comparison, "paired_differences", faulty)
    assert run(line)[0] == 1
    monkeypatch.setattr("mcwr.reports.page.html.as_svgs", lambda panels, name: ([], ""))
    assert run("report listed.toml -n 2000 --seed 1 -o page.html")[0] == 1
    with open("page.html", encoding="utf-8") as page:
        text = page.read()
    assert "paired lives do not agree" in text and "compressed as a share of life" in text


def test_uncertain_values_reach_both_commands(run, tmp_path):
    uncertain = 'onset = { uncertain = "beta", events = 20, n = 100 }'
    (tmp_path / "u.toml").write_text(LISTED.replace("onset = 0.2", uncertain))
    choices = "u.toml --draws 20 --seed 1 --format csv"
    alone = pd.read_csv(io.StringIO(run(f"uncertainty {choices}")[1])).iloc[0]
    apart = pd.read_csv(io.StringIO(run(f"scenarios {choices} -n 0")[1])).iloc[0]
    # Halving the onset doubles the healthy years of each draw.
    assert apart["parameter_se"] == pytest.approx(alone["parameter_se"])
    assert alone["lower"] < 5 < alone["upper"]
    assert mcwr.compare.scenarios(mcwr.read_study("u.toml"), n=0, draws=0).method is None
