"""A prevalence goes to the sex that it is for, however its file lays the sexes out."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest

# Women live 0.9, 0.6 and 0.2 years at the three ages, and men 0.75, 0.375 and 0.125.
RISKS = {"F": (0.2, 0.5, 1), "M": (0.5, 0.5, 1)}
WOMEN, MEN = 0.1 * 1.7, 0.2 * 1.25
AGES = (60, 61, 62)


@pytest.fixture
def unhealthy(command):
    def of(line, prevalence):
        rows = (f"{sex},{60 + k},{q}\n" for sex in RISKS for k, q in enumerate(RISKS[sex]))
        Path("life.csv").write_text("sex,age,qx\n" + "".join(rows))
        Path("women.csv").write_text("sex,age,qx\nF,60,0.2\nF,61,0.5\nF,62,1\n")
        Path("p.csv").write_text(prevalence)
        status, out, notes = command(["summary", *shlex.split(line), "--format", "csv"])
        if status:
            return None, notes
        return pd.read_csv(io.StringIO(out)).query("measure == 'unhealthy'")["mean"].tolist(), notes

    return of


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [("age,Men,Women", "0.2,0.1", ""), (",Men,,Women,\nage,%,n,%,n", "20,50,10,60", ":%")],
)
def test_columns_for_each_sex_are_joined(unhealthy, header, row, column):
    text = header + "\n" + "".join(f"{age},{row}\n" for age in AGES)
    for choice, expected in (("--by sex", [WOMEN, MEN]), ("--where sex=F", [WOMEN])):
        found, notes = unhealthy(f"life.csv {choice} --prevalence p.csv{column}", text)
        assert found == pytest.approx(expected), notes


def test_a_column_that_is_named_is_kept(unhealthy):
    text = "age,Men,Women\n" + "".join(f"{age},0.2,0.1\n" for age in AGES)
    found, _ = unhealthy("life.csv --where sex=F --prevalence p.csv:Women", text)
    assert found == pytest.approx([WOMEN])


def test_m_beside_h_is_asked_about(unhealthy):
    text = "age,sexo,p\n" + "".join(f"{age},M,0.1\n{age},H,0.2\n" for age in AGES)
    line = "life.csv --where sex=M --prevalence p.csv"
    found, notes = unhealthy(line, text)
    assert found is None and "join=sexo=M:LABEL" in notes
    assert unhealthy(line + " --prevalence-option join=sexo=M:H", text)[0] == pytest.approx([MEN])


def test_files_for_different_sexes_get_a_warning(unhealthy):
    for label, warned in (("Men", True), ("Women", False)):
        text = "age,sex,p\n" + "".join(f"{age},{label},0.1\n" for age in AGES)
        assert ("for the same sex" in unhealthy("women.csv --prevalence p.csv", text)[1]) == warned


def test_a_step_may_be_a_fraction(command):
    Path("life.csv").write_text("age,qx\n60,0.2\n61,0.5\n62,1\n")
    status, out, _ = command(["moments", "life.csv", "--refine", "1/4", "--format", "csv"])
    assert status == 0 and pd.read_csv(io.StringIO(out))["age"].iloc[1] == 60.25
