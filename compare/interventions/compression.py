"""Whether a scenario compresses or expands ill health, in years and as a share of life."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analytic.results.summary import summary_of
from ...model.arrays.problem import Problem
from ...model.result import time_unit
from ...model.rewards import kinds
from ...model.rewards.algebra import Reward
from ...model.support import checks
from ...model.support.errors import InputError, quoted
from ..side_by_side.healthy_time import prevalence_split, state_split
from .ratios import said
from .statistics import difference

ILL_HEALTH = "ill health"
_UNTOLD = (
    "Nothing tells which states are ill health, so its compression is not judged. Give healthy= "
    "(--healthy) for that."
)


class IllHealth(NamedTuple):
    """The mean time in ill health, undiscounted, and its share of the mean length of life."""

    time: float
    share: float


def ill_health(
    problems: Mapping[str, Problem], healthy: checks.Names | None
) -> tuple[dict[str, IllHealth], list[str]]:
    """That of each scenario, or of none if nothing tells what it is; and notes."""
    first = next(iter(problems.values())).chains[0].problem
    if len(first.model.states) == 1 and healthy is None:
        try:
            return {name: _of(problem, None) for name, problem in problems.items()}, []
        except InputError:  # No measure holds a prevalence.
            return {}, []
    try:
        split = state_split(first.model, first.measures, healthy)
    except InputError:
        if healthy is not None:
            raise
        return {}, [_UNTOLD]
    if any("healthy=" in note for note in split.notes):  # It is only a guess.
        return {}, [_UNTOLD]
    ill = [state for state, well in zip(first.model.states, split.healthy, strict=True) if not well]
    measures = {
        "ill": kinds.occupancy(ill, timing=split.timing),
        "life": kinds.occupancy(timing=split.timing),
    }
    found = {name: _of(problem, measures) for name, problem in problems.items()}
    return found, [f"Ill health is time in {quoted(ill)}, without discounting."]


def _of(problem: Problem, measures: Mapping[str, Reward] | None) -> IllHealth:
    """Without `measures`, each population's own prevalence tells who is ill."""
    means = np.zeros(2)
    for _, share, each in problem.chains:
        own = measures
        if own is None:
            split, ill = prevalence_split(each.model, each.measures, None)
            own = {
                "ill": kinds.prevalence(ill, timing=split.timing),
                "life": kinds.occupancy(timing=split.timing),
            }
        means += share * summary_of(replace(each, measures=own)).mean.to_numpy()
    return IllHealth(float(means[0]), float(means[0] / means[1]) if means[1] else np.nan)


def changes(new: IllHealth, base: IllHealth) -> list[str]:
    """The change in time and in share: "compressed", "expanded" or "unchanged"."""
    apart = (float(difference(a, b)) for a, b in zip(new, base, strict=True))
    return ["compressed" if x < 0 else "expanded" if x > 0 else "unchanged" for x in apart]


def sentence(scenario: str, new: IllHealth, base: IllHealth, problem: Problem) -> str:
    """Both changes in words."""
    (time, share), unit = changes(new, base), time_unit(problem.model)
    sizes = [f"from {said(base.time)} to {said(new.time)}"]
    sizes += [f"from {said(100 * base.share)}% to {said(100 * new.share)}%"]
    return (
        f"Under {scenario!r}, ill health is {time} in {unit} ({sizes[0]}), "
        f"{'and' if time == share else 'but'} {share} as a share of life ({sizes[1]})."
    )
