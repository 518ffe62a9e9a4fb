"""A problem under another convention for its rewards."""

from dataclasses import replace

from ..model.arrays.problem import Problem
from ..model.rewards.algebra import with_setting


def under_setting(problem: Problem, setting: str, choice: str) -> Problem:
    """With `choice` as the "timing" or the "partial" of every measure."""
    measures = {name: with_setting(r, setting, choice) for name, r in problem.measures.items()}
    return replace(problem, measures=measures)
