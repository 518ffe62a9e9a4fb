"""The prevalence that the command and the report draw in continuous time."""

import math

import pytest
from matplotlib.figure import Figure

import mcwr
from mcwr.inputs.studies.study import Study
from mcwr.reports.analyses.exact.life_course import LifeCourse


def test_the_prevalence_is_drawn_to_the_end_of_follow_up():
    rates = {("H", "U"): 0.03, ("H", "D"): 0.02, ("U", "D"): 0.02}
    model = mcwr.from_rates(
        rates, ages=[50, 55, 70], states=["H", "U"], last_age="truncate", time="continuous"
    )
    analysis = LifeCourse(states=("U",))
    result = analysis.compute(Study(model=model, measures=mcwr.rewards.by_state(model)))
    ax = Figure().add_subplot()
    analysis.figure(result, None)[1].draw(ax)
    assert ax.get_xlim() == (50, 85)
    outline = ax.collections[0].get_paths()[0].vertices
    assert outline[outline[:, 0] == 85, 1].max() == pytest.approx(math.exp(-0.03 * 35))
