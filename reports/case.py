"""One population of a report, and the results that several sections share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict

from .. import analytic
from ..analytic.forward import Pass
from ..inputs.study import Study
from ..microsim.runner import Run
from ..model.chain import Model
from ..model.errors import InputError
from ..model.reward import Reward
from ..model.schedule import for_cohort
from ..model.start import Start, resolve_start
from .units import reward_units, splits_life

# Distributions larger than this, in points and in operations, would hold up a report.
_MOST_DISTRIBUTIONS = 24


class Starting(TypedDict):
    start: Start
    start_age: float | None


class Simulating(Starting):
    seed: int
    threads: int


@dataclass(frozen=True)
class Case:
    """A study with its label and the settings of its simulations."""

    study: Study
    label: str
    run: Run
    alpha: float
    left_out: list[str] = field(default_factory=list)  # What could not be shown, and why.

    @property
    def model(self) -> Model:
        return self.study.model

    @property
    def measures(self) -> Mapping[str, Reward]:
        return self.study.measures

    def first(self, count: int) -> dict[str, Reward]:
        """The first few measures."""
        return dict(list(self.measures.items())[:count])

    @property
    def starting(self) -> Starting:
        return {"start": self.study.start, "start_age": self.study.start_age}

    @property
    def simulating(self) -> Simulating:
        return {**self.starting, "seed": self.run.seed, "threads": self.run.threads}

    @cached_property
    def units(self) -> dict[str, str]:
        return reward_units(self.model, self.measures, self.study.units)

    @cached_property
    def summary(self) -> analytic.Summary:
        return analytic.summary(self.model, self.measures, **self.starting)

    @cached_property
    def splits_life(self) -> bool:
        return splits_life(self.summary._solution.schedule)

    def _feasible(self, measures: Mapping[str, Reward]) -> bool:
        """Whether the measures have an exact distribution that is quick to compute."""
        shares = resolve_start(self.model, **self.starting).shares
        try:
            return Pass(for_cohort(self.model, measures, shares), None, 1e-12).is_quick
        except InputError:  # The values are continuous, or lie on no lattice.
            return False

    @cached_property
    def joint(self) -> analytic.Joint | None:
        pair = self.first(2)
        if len(pair) == 2 and self._feasible(pair):
            return analytic.joint(self.model, pair, **self.starting)
        return None

    @cached_property
    def distributions(self) -> dict[str, analytic.Distribution | None]:
        return {
            name: analytic.distribution(self.model, {name: reward}, **self.starting)
            if self._feasible({name: reward})
            else None
            for name, reward in self.first(_MOST_DISTRIBUTIONS).items()
        }
