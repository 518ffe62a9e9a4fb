import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import analytic, microsim

HEADER = "age,HH,HU,HD,UH,UU,UD\n"
ROWS = ["70,0.8,0.1,0.1,0.2,0.5,0.3\n", "71,0.5,0.25,0.25,0,0.5,0.5\n", "72,0,0,1,0,0,1\n"]


@pytest.fixture
def run(command, tmp_path):
    """Runs a command in a folder that holds t.csv."""
    (tmp_path / "t.csv").write_text(HEADER + "".join(ROWS))
    return command


def table(run, line):
    status, out, err = run(line + " --format csv")
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))


def test_moments_of_a_table_by_hand(run):
    found = table(run, "moments t.csv --timing start").set_index(["measure", "age", "state"])
    assert list(found.columns) == ["mean", "variance", "sd", "cv", "skewness"]
    assert found.loc[("H", 70, "H"), "mean"] == pytest.approx(1 + 0.8 + 0.4)
    assert found.loc[("total", 71, "U"), "variance"] == pytest.approx(0.25)


def test_results_go_to_standard_output_with_their_conventions_and_notes_to_standard_error(run):
    status, out, err = run("joint t.csv --healthy H --start H=0.75,U=0.25 --last-age truncate")
    assert status == 0
    assert "last age: truncate; start: 0.75 H at age 70, 0.25 U at age 70" in out
    assert "Manhattan index" in out
    assert "wide table" in err
    assert "wide table" not in out


def test_starts_may_mix_ages(run):
    found = table(run, "summary t.csv --timing start --start H@72=0.5,U@71=0.5")
    assert found["mean"].tolist() == pytest.approx([0.5, 0.75, 1.25])


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("joint", analytic.joint),
        ("summary", analytic.summary),
        ("sensitivity", analytic.sensitivity),
        (
            "distribution --measure unhealthy",
            lambda m, r, **o: analytic.distribution(m, r["unhealthy"], **o),
        ),
        ("life-course --states U", lambda m, _, **o: analytic.life_course(m, "U", **o)),
        ("simulate -n 1,000 --seed 3", lambda *a, **o: microsim.simulate(*a, n=1000, seed=3, **o)),
        (
            "validate -n 1e4 --seed 3",
            lambda *a, **o: mcwr.compare.validate(*a, n=10**4, seed=3, **o),
        ),
        (
            "convergence --sizes 10,100 --replicates 9 --seed 3",
            lambda *a, **o: mcwr.compare.convergence(
                *a, sizes=[10, 100], replicates=9, seed=3, **o
            ),
        ),
        (
            "uncertainty --sample-size H=500,U=50 --draws 9 --seed 3",
            lambda *a, **o: analytic.uncertainty(
                *a, sample_size={"H": 500, "U": 50}, draws=9, seed=3, **o
            ),
        ),
        (
            "decompose --against italy-srh --statistic covariance",
            lambda m, r, **o: analytic.decompose(
                m, mcwr.examples.italy("SRH"), r, statistic="covariance", **o
            ),
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_csv_is_the_results_frame(run, line, call):
    study = mcwr.examples.study("italy")
    expected = call(study.model, study.measures, start="stable").to_frame()
    found = table(run, f"{line} italy")
    assert list(found.columns) == list(expected.columns)
    numeric = expected.select_dtypes("number")
    assert np.allclose(found[numeric.columns], numeric, equal_nan=True)
    assert run(f"{line} italy")[0] == 0


@pytest.mark.parametrize(
    "line",
    [
        "moments", "summary", "joint", "distribution", "life-course --states U", "sensitivity",
        "decompose --against t.csv", "uncertainty --sample-size H=99 --draws 5",
        "convergence --sizes 10,99 --replicates 5", "methods -n 1000 --healthy H",
    ],
)  # fmt: skip
def test_commands_draw_their_figures(run, tmp_path, line):
    status, _, err = run(f"{line} t.csv --figure f.svg")
    assert status == 0, err
    assert "<svg" in (tmp_path / "f.svg").read_text(encoding="utf-8")


def test_a_figures_axes_have_the_studys_units(run, tmp_path):
    assert run("distribution sick-sicker --grid 1000 --figure f.svg")[0] == 0
    assert "dollars" in (tmp_path / "f.svg").read_text(encoding="utf-8")


def test_by_runs_every_population_into_one_table(run, tmp_path):
    lines = [
        f"{sex},{row}"
        for sex, rows in (("f", ROWS), ("m", ["70,0,0,1,0,0,1\n", *ROWS[1:]]))
        for row in rows
    ]
    (tmp_path / "both.csv").write_text("sex," + HEADER + "".join(lines))
    found = table(run, "summary both.csv --by sex --timing start").query("measure == 'H'")
    assert found.set_index("sex")["mean"].to_dict() == pytest.approx({"f": 2.2, "m": 1})
    parts = table(run, "decompose both.csv --where sex=f --against-where sex=m --timing start")
    assert parts["contribution"].sum() == pytest.approx(-1.2)
    status, _, err = run("moments both.csv")
    assert status == 2
    assert "sex: 'f', 'm'" in err


def test_exit_status_is_the_verdict(run):
    assert run("simulate t.csv -n 5000 --seed 1 --lives l.csv --histories h.csv")[0] == 0
    assert run("validate t.csv --lives l.csv")[0] == run("validate t.csv --lives h.csv")[0] == 0
    status, out, _ = run("validate t.csv --lives l.csv --timing end")
    assert (status, "explained by timing='mid'" in out) == (1, True)
    assert run("validate cancer -n 100 --seed 1")[0] == 3


def test_written_lives_are_the_librarys(run):
    found = pd.read_csv(
        io.StringIO(run("simulate t.csv -n 40000 --seed 1 --lives -")[1]), index_col="person"
    )
    assert found.equals(microsim.lives(mcwr.read_transitions("t.csv"), n=40_000, seed=1))


def test_outside_columns_are_mapped_and_faults_located(run, tmp_path):
    lives = microsim.lives(mcwr.read_transitions("t.csv"), n=2000, seed=1).rename(
        columns={"H": "gesund"}
    )
    lives.to_csv("l.csv", sep=";", decimal=",", index=False)
    assert run("validate t.csv --lives l.csv --lives-column H=gesund")[0] == 0
    lives.iloc[5, 1] = np.nan
    lives.to_csv("l.csv", index=False)
    status, _, err = run("validate t.csv --lives l.csv --lives-column H=gesund")
    assert (status, "line 7" in err) == (2, True)


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        (HEADER + ROWS[0].replace("0.8", "NaN") + ROWS[1], "moments bad.csv", "line 2"),
        (HEADER + ROWS[0].replace("0.8,0.1", "1,-0.1") + ROWS[1], "moments bad.csv", "-0.1"),
        (HEADER + ROWS[0] + ROWS[1].replace("0,0.5,", "0,0.6,"), "joint bad.csv", "line 3"),
        (HEADER + ROWS[0] + ROWS[1].replace("71", "70") + ROWS[2], "moments bad.csv", "line"),
        (HEADER + "".join(ROWS) + ROWS[2].replace("72", "74"), "moments bad.csv", "74"),
        (HEADER, "simulate bad.csv", "bad.csv"),
        ("", "validate missing.csv", "no file missing.csv"),
        ("", "moments t.csv --healthy h2", "Did you mean 'H'"),
        ("", "moments t.csv --start H=0.5", "sum to 0.5"),
        ("", "simulate t.csv --start Z", "Unknown start"),
        ("", "simulate t.csv -n 0", "at least 1"),
        ("", "validate t.csv -n lots", "takes a number"),
        ("", "validate t.csv --alpha 5", "between 0 and 1"),
        ("", "moments t.csv --where sex", "NAME=VALUE"),
        ("", "moments t.csv --format xml", "csv"),
        ("", "moments t.csv --order 99", "at most 30"),
        ("", "moments t.csv -o nowhere/x.csv", "no folder"),
        ("", "moments t.csv -o t.csv", "t.csv"),
        ("", "simulate t.csv --lives t.csv", "t.csv"),
        ("", "report t.csv -o t.csv", "t.csv"),
        ("", "joint sick-sicker", "--grid"),
    ],
)
def test_bad_input_is_a_message_and_status_2(run, tmp_path, content, line, message):
    (tmp_path / "bad.csv").write_text(content)
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err.partition("Error: ")[2]
    assert "Traceback" not in err
    assert (tmp_path / "t.csv").read_text() == HEADER + "".join(ROWS)


def test_sullivan_from_the_columns_of_one_table(run, tmp_path):
    (tmp_path / "s.csv").write_text("age,lx,Lx,ill,N\n70-74,100,450,0.2,64\n75+,80,400,0.5,25\n")
    first = table(run, "sullivan s.csv --prevalence ill --sample-size N").iloc[0]
    error = ((4.5 * 0.05) ** 2 + (4 * 0.1) ** 2) ** 0.5
    assert first.tolist() == pytest.approx([70, 8.5, 2.9, 5.6, error])


def test_json_is_valid_where_a_statistic_is_undefined(run):
    rows = json.loads(run("moments t.csv --format json")[1], parse_constant=pytest.fail)
    assert [row["skewness"] for row in rows if row["age"] == 72] == [None] * 6


def test_an_example_is_written_edited_and_exported(run):
    status, out, _ = run("init daly -o work")
    study = out.splitlines()[0]
    assert status == 0
    assert table(run, f"summary {study}")["mean"].tolist() == pytest.approx(
        table(run, "summary daly")["mean"], rel=1e-5
    )
    assert run("export cancer -o model.csv")[0] == 0
    assert mcwr.read_transitions("model.csv") == mcwr.examples.study("cancer").model


def test_the_demo_fits_one_screen_and_writes_its_picture_and_report(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "mcwr", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    lines = done.stdout.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert "10,000,000 simulated lives" in done.stdout
    assert "PASS" in done.stdout
    assert (tmp_path / "mcwr-demo.png").read_bytes().startswith(b"\x89PNG")
    assert "mcwr-demo.html" in done.stdout
    assert (tmp_path / "mcwr-demo.html").stat().st_size > 10_000
