"""A model with its measures and start, checked once and then passed around as one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from ..chain import Model, require_model, require_steps
from ..continuous import ContinuousModel
from ..result import Conventions, conventions_of
from ..rewards.algebra import Measures, Reward
from ..rewards.kinds import resolve_measures
from ..start import Start, StartingMix, resolve_start
from ..support.types import Ints
from . import continuous
from .continuous import ContinuousSchedule
from .coverage import covered, prevalences_of
from .durations import with_durations
from .schedule import Schedule, for_cohort, from_each_age

AnySchedule = Schedule | ContinuousSchedule


def for_each_start(model: Model, measures: Mapping[str, Reward]) -> tuple[AnySchedule, Ints]:
    """A schedule that serves every starting age, and the row at which a life from each begins."""
    if isinstance(model, ContinuousModel):
        return continuous.from_each_age(model, measures)
    schedule, first = from_each_age(model, measures)
    return schedule, first[: len(model.ages)]


@dataclass(frozen=True, eq=False)
class Problem:
    """What a cohort's results are of.

    Each public function makes one with `Problem.of`, and all below it take that. A copy from
    `dataclasses.replace` works out its start anew, as a "stable" one needs on another model; give
    it a `StartingMix` as its start to hold the shares.
    """

    model: Model
    measures: Mapping[str, Reward]
    start: Start | StartingMix = None
    start_age: float | None = None

    @classmethod
    def of(
        cls, model: Model, measures: Measures, start: Start, start_age: float | None
    ) -> "Problem":
        """From a user's arguments, all of which are checked."""
        named = resolve_measures(require_model(model), measures)
        model = covered(model, prevalences_of(named.values()), start, start_age)
        problem = cls(model, named, start, start_age).with_durations()
        _ = problem.mix
        return problem

    def with_durations(self, *others: Reward) -> "Problem":
        """On a model that remembers the durations on which its measures, or `others`, depend."""
        model = with_durations(self.model, [*self.measures.values(), *others])
        return self if model is self.model else replace(self, model=model)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the measures."""
        return tuple(self.measures)

    @cached_property
    def mix(self) -> StartingMix:
        """Who is in the cohort at the outset."""
        if isinstance(self.start, StartingMix):
            return self.start
        return resolve_start(self.model, self.start, self.start_age)

    @cached_property
    def schedule(self) -> AnySchedule:
        """The arrays that the engines take."""
        if isinstance(self.model, ContinuousModel):
            return continuous.for_cohort(self.model, self.measures, self.mix.shares)
        return for_cohort(self.model, self.measures, self.mix.shares)

    @property
    def stepped(self) -> Schedule:
        """The same, for work that has a meaning only in steps."""
        require_steps(self.model, "This calculation")
        assert isinstance(self.schedule, Schedule)
        return self.schedule

    def select(self, names: Iterable[str]) -> "Problem":
        """With only these measures, in this order."""
        return replace(self, measures={name: self.measures[name] for name in names})

    def conventions(self, seed: int | None = None) -> Conventions:
        """The conventions and notes that its results carry."""
        return conventions_of(self.model, self.measures, self.schedule, self.mix, seed)
