"""The numbers in a table of results, each with what it claims to be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.support.types import Floats, Ints
from .labels import Statistic

MOMENTS = ("mean", "variance", "sd", "cv", "skewness", "raw_moment", "central_moment")
TRACE = "trace"


class Claim(NamedTuple):
    """One number.

    Attributes:
        state: The starting state, or "" for the cohort. In a trace, the state that is counted.
        age: The starting age, or NaN for the cohort's own.
        at: The values of the measures that a probability is of. In a trace, the cycle.
        given: NaN if the table spells out NaN or an infinity.
        unit: That of its last printed digit.
        fine_unit: The same, if the trailing zeros of its column were dropped.
    """

    line: int
    column: str
    statistic: Statistic
    measures: tuple[str, ...]
    state: str
    age: float
    given: float
    unit: float
    fine_unit: float
    at: tuple[float, ...] = ()

    def describe(self) -> str:
        """The number in words."""
        if self.statistic.name == TRACE:
            return f"{self.state} at cycle {self.at[0]:g}"
        of = " and ".join(self.measures)
        if self.at:
            of = " and ".join(f"{m} = {v:g}" for m, v in zip(self.measures, self.at, strict=True))
        start = f" from {self.state}" * bool(self.state)
        start += f" at age {self.age:g}" * (not math.isnan(self.age))
        return f"the {str(self.statistic).replace('_', ' ')} of {of}{start}"


class Group(NamedTuple):
    """Claims that one calculation answers: "by age", "cohort", "distribution" or `TRACE`."""

    kind: str
    measures: tuple[str, ...] = ()
    state: str = ""
    age: float | None = None


def _group(claim: Claim) -> Group:
    name = claim.statistic.name
    if name == TRACE:
        return Group(TRACE)
    if name in MOMENTS and claim.state:
        return Group("by age", claim.measures)
    kind = "cohort" if name in (*MOMENTS, "covariance", "correlation") else "distribution"
    return Group(kind, claim.measures, claim.state, None if math.isnan(claim.age) else claim.age)


@dataclass(frozen=True)
class Claims:
    """All the numbers that were understood. A trace has `size` people, and its rows a `clock`."""

    rows: Sequence[Claim]
    size: float = 1.0
    clock: str = "cycle"

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: Ints) -> "Claims":
        """Some of them."""
        return Claims([self.rows[at] for at in places], self.size, self.clock)

    @cached_property
    def given(self) -> Floats:
        """The numbers."""
        return np.array([claim.given for claim in self.rows])

    @cached_property
    def ages(self) -> Floats:
        """Their starting ages."""
        return np.array([claim.age for claim in self.rows])

    @cached_property
    def by_statistic(self) -> dict[Statistic, Ints]:
        """The places of each statistic's claims."""
        found: dict[Statistic, list[int]] = {}
        for at, claim in enumerate(self.rows):
            found.setdefault(claim.statistic, []).append(at)
        return {statistic: np.array(places) for statistic, places in found.items()}

    @cached_property
    def groups(self) -> dict[Group, tuple[Ints, "Claims"]]:
        """The places of each group's claims, and those claims."""
        found: dict[Group, list[int]] = {}
        for at, claim in enumerate(self.rows):
            found.setdefault(_group(claim), []).append(at)
        return {key: (np.array(at), self.take(np.array(at))) for key, at in found.items()}

    @property
    def is_trace(self) -> bool:
        """Whether they are a cohort trace."""
        return self.rows[0].statistic.name == TRACE
