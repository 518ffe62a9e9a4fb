"""One population of a report, and the results that several sections share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict, TypeVar

from ... import analytic
from ...analytic.numerics.forward import Pass
from ...inputs.studies.study import Study
from ...microsim.runner import Run
from ...model.arrays.schedule import for_cohort
from ...model.chain import Model
from ...model.result import Result
from ...model.rewards.algebra import Reward
from ...model.start import Start, resolve_start
from ...model.support.errors import InputError, warn
from ...model.support.limits import TooLargeError
from ..units import reward_units, splits_life

# Distributions larger than this, in points and in operations, would hold up a report.
_MOST_DISTRIBUTIONS = 24
_T = TypeVar("_T")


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
    unaffordable: list[str] = field(default_factory=list)  # The same, for lack of memory.

    def afford(self, what: str, work: Callable[[], _T]) -> _T | None:
        """The result of `work`; or None if memory is too short, with a note that names `what`."""
        try:
            return work()
        except (TooLargeError, MemoryError) as error:
            why = str(error) if isinstance(error, TooLargeError) else "The memory ran out."
        self.unaffordable.append(f"The report leaves out {what}. {' '.join(why.split())}")
        warn(self.unaffordable[-1])
        return None

    def new_notes(self, result: Result) -> list[str]:
        """The notes of `result` that the section on the model does not show."""
        return [n for n in result.conventions.notes if n not in self.summary.conventions.notes]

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

    def _if_quick(
        self, what: str, function: Callable[..., _T], measures: Mapping[str, Reward]
    ) -> _T | None:
        """An exact distribution, if the measures have one that is quick to compute."""

        def work() -> _T | None:
            shares = resolve_start(self.model, **self.starting).shares
            try:
                quick = Pass(for_cohort(self.model, measures, shares), None, 1e-12).is_quick
            except InputError:  # The values are continuous, or lie on no lattice or a vast one.
                quick = False
            if quick:
                return function(self.model, measures, **self.starting)
            self.left_out.append(
                f"{what}, whose values lie on no lattice, or on too fine a one. Its moments are "
                "exact all the same."
            )
            return None

        return self.afford(what, work)

    @cached_property
    def joint(self) -> analytic.Joint | None:
        pair = self.first(2)
        what = f"the joint distribution of {' and '.join(pair)}"
        return self._if_quick(what, analytic.joint, pair) if len(pair) == 2 else None

    @cached_property
    def distributions(self) -> dict[str, analytic.Distribution | None]:
        return {
            name: self._if_quick(f"the distribution of {name}", analytic.distribution, {name: each})
            for name, each in self.first(_MOST_DISTRIBUTIONS).items()
        }
