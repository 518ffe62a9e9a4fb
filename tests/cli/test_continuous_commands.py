"""The commands and the report's frame on a model in continuous time."""

import io
import math

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr.reports.analyses.general.model import ModelDescription
from mcwr.reports.figures import plot_model
from mcwr.reports.page.arguments import cases_of, run_of, studies_of

RATES = "age,HU,HD,UH,UD\n70,0.05,0.02,0.2,0.1\n75,0.05,0.02,0.2,0.1\n"
READ = "--rates --time continuous --last-age open"


def table(shown):
    assert shown[0] == 0, shown[2]
    return pd.read_csv(io.StringIO(shown[1]))


def test_rates_give_the_same_expectancies_before_and_after_an_export(command):
    years = np.linalg.inv([[0.07, -0.05], [-0.2, 0.3]])
    assert "timing: continuous" in command(f"summary - {READ}", RATES)[1]
    assert command(f"export - {READ} -o m.csv", RATES)[0] == 0
    assert table(command("summary m.csv --format csv"))["mean"][:2].tolist() == pytest.approx(
        years[0]
    )
    found = table(command("moments m.csv --start-age 75 --format csv"))
    assert found["mean"][:4].tolist() == pytest.approx(years.T.ravel())


def test_sullivan_integrates_a_constant_hazard_and_summary_refuses_the_prevalence(command):
    life = "age,mx,ill\n70-79,0.05,0.2\n80+,0.2,0.5\n"
    line = "- --time continuous --last-age open --prevalence ill --format csv"
    alive = math.exp(-0.5)
    expected = 0.2 * (1 - alive) / 0.05 + 0.5 * alive / 0.2
    assert table(command(f"sullivan {line}", life))["with_condition"][0] == pytest.approx(expected)
    status, _, err = command(f"summary {line}", life)
    assert status == 2 and "no meaning in continuous time" in err


def test_the_section_on_the_model_speaks_of_intensities_and_never_of_steps():
    model = mcwr.from_rates(
        {("H", "U"): [0.1, 3], ("U", "D"): 0.2}, ages=[70, 75], states=["H", "U"],
        last_age="truncate", time="continuous",
    )  # fmt: skip
    studies = studies_of(model, None, "stable", None)
    case = cases_of(studies, None, [None], [None], run_of(10, 1, 1, None), 0.01).first
    blocks = ModelDescription().section(case).blocks
    said = " ".join(each if isinstance(each, str) else each.caption for each in blocks)
    assert "Follow-up ends at age 80" in said and "intensity of each transition" in said
    assert "step" not in said and "probab" not in said

    ax = matplotlib.figure.Figure().subplots()
    plot_model.transitions(model)[0].draw(ax)
    assert ax.lines[0].get_xydata().tolist() == [[70, 0.1], [75, 0.1], [75, 3], [80, 3]]
    assert ax.get_ylabel() == "intensity" and ax.get_ylim()[1] > 3
