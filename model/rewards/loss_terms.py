"""Terms for what a death takes away."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..ages import ByAge, Profile, Timeline, reach
from ..arrays.durations import with_durations
from ..arrays.schedule import Lifetime, from_each_age
from ..chain import AGE_TOLERANCE, Model, space_of
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .algebra import Draw, Reward, StepRewards, Term, Unit, last_change, settings_of, unit_of
from .transition_terms import nothing


@dataclass(frozen=True, eq=False)
class Loss(Term):
    """On death from some causes, `reward` over another life from the beginning of that step."""

    causes: tuple[str, ...] | None
    standard: Model | Profile | None  # Where that life is lived, or its expected reward by age.
    reward: Reward
    source: Hashable

    def lay(self, timeline: Timeline) -> StepRewards:
        model = timeline.model
        dies = nothing(timeline)
        for cause in model.absorbing if self.causes is None else self.causes:
            if cause in model.states:
                raise InputError(f"{cause!r} is a living state. Name an absorbing one as a cause.")
            dies[:, :, space_of(model).index(cause, absorbing=True)] = 1
        if isinstance(self.standard, ByAge | np.ndarray):
            return StepRewards(dies * _expectancies(timeline, self.standard)[:, None, None])

        standard = model if self.standard is None else with_durations(self.standard, [self.reward])
        if self.standard is None:
            phase = np.arange(len(model.phases))
        elif len(standard.states) == 1:
            phase = np.zeros(len(model.phases), dtype=np.int64)
        else:
            phase = space_of(standard).entry[
                [space_of(standard).index(state) for state in model.states]
            ]
            phase = phase[space_of(model).living_state_of]
        # The fundamental matrix counts the last step of those whom `drop` lets go.
        if standard.last_age == "drop":
            standard = standard.replace(last_age="truncate")
        life, first = from_each_age(standard, {"what is lost": self.reward}, discounts=False)
        rows = first[_matching_ages(timeline, life.ages[first], standard.last_age == "open")]
        node = rows[:, None] * len(standard.phases) + phase
        table = Lifetime(life, node.ravel(), self.standard is None)
        dies = dies[:, space_of(model).living_state_of][:, :, space_of(model).state_of]
        row = np.where(dies > 0, np.arange(node.size).reshape(*node.shape, 1), -1)
        return StepRewards(draws={self.source: Draw(table, row, np.ones_like(dies), dies[None])})

    def reach(self) -> float:
        if isinstance(self.standard, Model):
            return max(float(self.standard.ages[-1]), last_change(self.reward))
        return max(reach([self.standard]), last_change(self.reward))

    def unit(self) -> Unit:
        return unit_of(self.reward)

    def inner(self) -> Reward | None:
        return self.reward

    @property
    def is_lived(self) -> bool:
        """Whether the loss is a random life, and not a fixed value."""
        return self.standard is None or isinstance(self.standard, Model)

    def notes(self, model: Model) -> tuple[str, ...]:
        notes = []
        standard = model if self.standard is None else self.standard
        if isinstance(standard, Model) and standard.last_age == "drop":
            notes.append(
                "A lost life is counted as under last_age='truncate', not 'drop': those who "
                "survive the last step earn it, as in the papers' fundamental matrix."
            )
        if isinstance(standard, Model) and model.last_age == "open" != standard.last_age:
            notes.append(
                f"The standard ends at age {standard.ages[-1]:g} and the model is open, so later "
                "deaths lose what those at that age lose."
            )
        return (*notes, *self._step_notes(float(model.steps.max())))

    def _step_notes(self, step: float) -> list[str]:
        note = (
            "What a death takes away is counted from the beginning of its step, not from the age "
            f"at death; with steps of up to {step:g} that can move it by half a step's worth. Use "
            "shorter steps."
        )
        return [note] * (step > 1)

    @property
    def _causes(self) -> str:
        return "any cause" if self.causes is None else ", ".join(self.causes)

    def describe(self) -> str:
        return f"({self.reward}) lost to {self._causes}"


@dataclass(frozen=True, eq=False)
class LifeLost(Loss):
    """The loss of time alive. Its timing is its own, whatever that of the other rewards."""

    def inner(self) -> None:
        return None

    def _step_notes(self, step: float) -> list[str]:
        if not self.is_lived or settings_of(self.reward, "timing") != {"start"}:
            return super()._step_notes(step)
        return [
            "Life lost is counted in whole steps from the beginning of the step of death, as in "
            f"the papers; with steps of up to {step:g} it exceeds the life table's e-dagger by up "
            "to about that much. Giving it timing='mid' takes off about half a step."
        ]

    def describe(self) -> str:
        return f"life lost to {self._causes}"


def _expectancies(timeline: Timeline, standard: Profile) -> Floats:
    """Expectancies hold at exact ages, so between two listed ages they are interpolated."""
    standard = timeline.settled("The standard life expectancy", standard)
    by_step = timeline.lay("The standard life expectancy", standard, 0)
    if not isinstance(standard, ByAge):
        return by_step
    return np.asarray(np.interp(timeline.ages, standard.ages, standard.values))


def _matching_ages(timeline: Timeline, ages: Floats, is_open: bool) -> Ints:
    rows = np.searchsorted(ages, timeline.ages - AGE_TOLERANCE).clip(0, len(ages) - 1)
    found = np.abs(ages[rows] - timeline.ages) <= AGE_TOLERANCE
    timeline.require(
        found
        | ((timeline.ages > ages[-1]) & (is_open | (timeline.ages > timeline.model.ages[-1]))),
        "The standard schedule has no step that begins at some of the model's ages.",
        "Give a standard that covers the model's ages, or one with an open last age.",
    )
    return rows.astype(np.int64)
