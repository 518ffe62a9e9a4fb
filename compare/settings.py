"""A problem under another convention for its rewards."""

from collections.abc import Collection
from dataclasses import replace

from ..model.arrays.problem import Problem
from ..model.rewards.algebra import with_discount, with_setting
from ..model.support.types import DiscountTiming


def under_setting(problem: Problem, setting: str, choice: str) -> Problem:
    """With `choice` as the "timing" or the "partial" of every measure."""
    measures = {name: with_setting(r, setting, choice) for name, r in problem.measures.items()}
    return replace(problem, measures=measures)


def under_discount(
    problem: Problem,
    names: Collection[str],
    rate: float | None = None,
    at: DiscountTiming | None = None,
) -> Problem:
    """With another discount rate or timing in the measures called `names`."""
    changed = {name: with_discount(problem.measures[name], rate, at) for name in names}
    return replace(problem, measures={**problem.measures, **changed})
