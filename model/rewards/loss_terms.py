"""Terms for what a death takes away."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..ages import ByAge, Profile, Timeline, changes
from ..arrays import continuous
from ..arrays.durations import with_durations
from ..arrays.schedule import Lifetime, from_each_age
from ..chain import AGE_TOLERANCE, Model, space_of, table_ages
from ..continuous import ContinuousModel
from ..reshaping.rows import REFINE_ADVICE
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .algebra import (
    ContinuousRewards,
    Draw,
    Reward,
    StepRewards,
    Term,
    Unit,
    changes_in,
    settings_of,
    unit_of,
    with_setting,
)
from .transition_terms import nothing


@dataclass(frozen=True, eq=False)
class Loss(Term):
    """On death from some causes, `reward` over another life from the beginning of that step."""

    causes: tuple[str, ...] | None
    standard: Model | Profile | None  # Where that life is lived, or its expected reward by age.
    reward: Reward
    source: Hashable

    def _deaths(self, timeline: Timeline) -> Floats:
        """1 for the transitions `[age, from, to]` that count."""
        model = timeline.model
        if isinstance(self.standard, Model) and self.standard.time != model.time:
            raise InputError(
                f"The model is in {model.time} time and the standard in {self.standard.time} time. "
                "Give both the same (time=, or model.discretize(step)), or give the standard as "
                "life expectancies by age."
            )
        dies = nothing(timeline)
        for cause in model.absorbing if self.causes is None else self.causes:
            if cause in model.states:
                raise InputError(f"{cause!r} is a living state. Name an absorbing one as a cause.")
            dies[:, :, space_of(model).index(cause, absorbing=True)] = 1
        return dies

    def lay(self, timeline: Timeline) -> StepRewards:
        model, dies = timeline.model, self._deaths(timeline)
        if isinstance(self.standard, ByAge | np.ndarray):
            return StepRewards(dies * _expectancies(timeline, self.standard)[:, None, None])

        standard = model if self.standard is None else with_durations(self.standard, [self.reward])
        own = self.standard is None
        phase = np.arange(len(model.phases)) if own else _entry_phases(model, standard)
        # The fundamental matrix counts the last step of those whom `drop` lets go.
        if standard.last_age == "drop":
            standard = standard.replace(last_age="truncate")
        life, first = from_each_age(standard, {"what is lost": self.reward}, discounts=False)
        rows = first[_matching_ages(timeline, life.ages[first], standard.last_age == "open")]
        node = rows[:, None] * len(standard.phases) + phase
        table = Lifetime(life, node.ravel(), own)
        dies = dies[:, space_of(model).living_state_of][:, :, space_of(model).state_of]
        row = np.where(dies > 0, np.arange(node.size).reshape(*node.shape, 1), -1)
        return StepRewards(draws={self.source: Draw(table, row, np.ones_like(dies), dies[None])})

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        model, dies = timeline.model, self._deaths(timeline)
        table: continuous.Expectancies | continuous.LostLife
        if isinstance(self.standard, ByAge | np.ndarray):
            table = continuous.Expectancies(*_at_exact_ages(timeline, self.standard))
            states = np.zeros(len(model.states), dtype=np.int64)
        else:
            standard = model if self.standard is None else self.standard
            assert isinstance(standard, ContinuousModel)
            if standard.ages[0] > model.ages[0] + AGE_TOLERANCE or standard.end < model.ages[-1]:
                raise InputError(
                    f"The standard runs from age {standard.ages[0]:g} to {standard.end:g}, and the "
                    f"model has ages {model.ages[0]:g} to {model.ages[-1]:g}. Give a standard that "
                    "covers the model's ages."
                )
            life = continuous.of_lost_life(standard, self._lived_in_continuous_time())
            table = continuous.LostLife(life, self.standard is None)
            states = _entry_phases(model, standard)
        row = np.where(dies > 0, states[:, None], -1)
        draw = Draw(table, row, np.ones_like(dies), dies[None])
        return ContinuousRewards(StepRewards(draws={self.source: draw}))

    def _lived_in_continuous_time(self) -> Reward:
        return self.reward

    def changes(self) -> list[float]:
        if isinstance(self.standard, Model):
            return [*self.standard.ages.tolist(), *changes_in(self.reward)]
        return changes([self.standard]) + changes_in(self.reward)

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
        if isinstance(model, ContinuousModel):
            if isinstance(standard, ContinuousModel) and standard.end < model.end:
                return (
                    f"The standard ends at age {standard.end:g}, so later deaths lose nothing.",
                )
            return ()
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
        if not isinstance(standard, Model) and table_ages(model) is not None:
            listed = _at_exact_ages(Timeline.of(model), standard)[0][-1]
            if listed < model.ages[-1]:
                notes.append(
                    f"The standard's last age is {listed:g}, so later deaths lose what those at "
                    "that age lose."
                )
        return (*notes, *self._step_notes(float(model.steps.max())))

    def _step_notes(self, step: float) -> list[str]:
        note = (
            "What a death takes away is counted from the beginning of its step, not from the age "
            f"at death; with steps of up to {step:g} that can move it by half a step's worth. "
            + REFINE_ADVICE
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

    def _lived_in_continuous_time(self) -> Reward:
        by_default = settings_of(self.reward, "timing") == {"start"}
        return with_setting(self.reward, "timing", "mid") if by_default else self.reward

    def _step_notes(self, step: float) -> list[str]:
        if not self.is_lived or settings_of(self.reward, "timing") != {"start"}:
            return super()._step_notes(step)
        return [
            "Life lost is counted in whole steps from the beginning of the step of death, as in "
            f"the papers; with steps of up to {step:g} it exceeds the life table's e-dagger by up "
            "to about that much. Giving it timing='mid' takes off about half a step. "
            + REFINE_ADVICE
        ]

    def describe(self) -> str:
        return f"life lost to {self._causes}"


def _entry_phases(model: Model, standard: Model) -> Ints:
    """For each of the model's phases, the standard's in which a lost life begins."""
    if len(standard.states) == 1:
        return np.zeros(len(model.phases), dtype=np.int64)
    entry = space_of(standard).entry[[space_of(standard).index(state) for state in model.states]]
    return entry[space_of(model).living_state_of]


def _at_exact_ages(timeline: Timeline, standard: Profile) -> tuple[Floats, Floats]:
    """The ages at which a standard gives the life expectancy, and its checked values there."""
    standard = timeline.settled("The standard life expectancy", standard)
    timeline.lay("The standard life expectancy", standard, 0)
    if isinstance(standard, ByAge):
        return standard.ages, standard.values
    return timeline.model.ages, np.broadcast_to(standard, timeline.model.ages.shape)


def _expectancies(timeline: Timeline, standard: Profile) -> Floats:
    """Expectancies hold at exact ages, so between two listed ages they are interpolated."""
    return np.asarray(np.interp(timeline.ages, *_at_exact_ages(timeline, standard)))


def _matching_ages(timeline: Timeline, ages: Floats, is_open: bool) -> Ints:
    rows = np.searchsorted(ages, timeline.ages - AGE_TOLERANCE).clip(0, len(ages) - 1)
    found = np.abs(ages[rows] - timeline.ages) <= AGE_TOLERANCE
    timeline.require(
        found
        | ((timeline.ages > ages[-1]) & (is_open | (timeline.ages > timeline.model.ages[-1]))),
        "The standard schedule has no step that begins at some of the model's ages.",
        "Give a standard that covers the model's ages, or one with an open last age. "
        "standard.refine(step) gives it shorter steps, and standard.extrapolate(to) older ages.",
    )
    return rows.astype(np.int64)
