"""`--results` in validate and report, and outside files of several populations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# Two steps: those who survive the first live 1.5 years, and the others 0.5.
TABLE = "sex,age,qx\nf,70,0.2\nf,71,1\nm,70,0.4\nm,71,1\n"


@pytest.fixture
def run(command):
    Path("t.csv").write_text(TABLE)
    Path("r.csv").write_text(
        "sex,measure,mean,variance\nf,total,1.300,0.160\nm,total,1.600,0.240\n"
    )
    return command


def test_each_population_is_checked_against_its_own_rows(run):
    assert run("validate t.csv --where sex=f --results r.csv")[0] == 0
    status, shown, _ = run("validate t.csv --by sex --results r.csv -n 2000")
    assert status == 1
    assert shown.count("PASS") == shown.count("FAIL") == 1
    assert "--timing start" in shown
    assert run("validate t.csv --where sex=m --results r.csv --timing start")[0] == 0


def test_part_of_a_table_is_inconclusive_until_the_rest_is_named(run):
    Path("r.csv").write_text("LE,variance,se\n1.30,0.16,0.01\n")
    line = ["validate", "t.csv", "--where", "sex=f", "--results", "r.csv"]
    assert run(line)[0] == 3
    assert run([*line, "--results-name", "LE=mean total,se="])[0] == 0


@pytest.mark.parametrize("extra", ["-o r.csv", "--tolerance wide", "--input-decimals few"])
def test_bad_options_are_refused(run, extra):
    assert run(f"validate t.csv --where sex=f --results r.csv {extra}")[0] == 2


def test_the_report_leads_with_the_verdict_on_results_and_lives(run):
    years = np.repeat([0.5, 1.5, 0.5, 1.5], [400, 1600, 800, 1200])
    pd.DataFrame({"sex": np.repeat(["f", "m"], 2000), "alive": years, "total": years}).to_csv(
        "l.csv", index=False
    )
    status, shown, _ = run("validate t.csv --by sex --lives l.csv")
    assert (status, shown.count("PASS")) == (0, 2)
    assert "0.5%" in shown
    assert run("report t.csv --by sex --results r.csv --lives l.csv -n 2000 --seed 1")[0] == 1
    page = Path("report.html").read_text("utf-8")
    assert "The given results do not agree with the exact values" in page
    assert "outside lives agree with the exact values" in page
    assert "Check of given results" in page


@pytest.mark.parametrize("command_line", ["validate t.csv", "report t.csv -n 2000 --seed 1"])
def test_rows_of_no_population_are_named_and_rule_out_a_pass(run, command_line):
    Path("r.csv").write_text("sex,measure,mean\nf,total,1.30\nm,total,1.10\nmale,total,9.90\n")
    status, shown, _ = run(f"{command_line} --by sex --results r.csv")
    assert status == 3
    assert "sex='male'" in shown
    Path("l.csv").write_text("sex,total\nf,1.5\nm,0.5\nmale,0.5\n")
    status, _, said = run(f"{command_line} --by sex --lives l.csv")
    assert status == 2
    assert "sex='male'" in said
