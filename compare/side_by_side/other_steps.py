"""The same problem in continuous time, or in steps of another length.

Values that were given as one number for each of a model's ages keep those ages.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from ...model.ages import ByAge, Profile, Timeline
from ...model.arrays.problem import Problem
from ...model.build.embedding import embedded
from ...model.chain import AGE_TOLERANCE, Model
from ...model.continuous import ContinuousModel
from ...model.rewards.algebra import (
    Part,
    Reward,
    StepRewards,
    Term,
    Unit,
    map_terms,
    parts_of,
    without_timing,
)
from ...model.rewards.loss_terms import Loss
from ...model.rewards.transition_terms import InitialValue
from ...model.start import StartingMix
from ...model.support.errors import InputError
from ...model.support.types import Floats

STEPS = (5, 2, 1, 1 / 2, 1 / 4, 1 / 12)
# Limits on work that nobody asked for: the transitions over all steps and starting ages; and in
# continuous time, the operations of one matrix product for each age and measure.
MOST_CELLS, _MOST_OPERATIONS = 2e6, 2e6


def quick_measures(model: Model) -> int:
    """How many measures can be solved in continuous time in about a second."""
    return int(_MOST_OPERATIONS / (len(model.P) * model.P.shape[2] ** 3))


def is_small(model: Model) -> bool:
    """Whether the model is in continuous time, or is quick to solve there for three measures."""
    return model.time == "continuous" or quick_measures(model) >= 3


def step_label(step: float) -> str:
    """A step's length, such as 5 or 1/12. NaN stands for a model's own uneven steps."""
    if math.isnan(step):
        return "uneven"
    part = Fraction(step).limit_denominator(1000)
    return str(part) if step < 1 and part.numerator == 1 and float(part) == step else f"{step:g}"


def own_step(model: Model, first: float) -> float:
    """The length of the model's steps from the age `first`, or NaN if they are uneven."""
    widths = model.steps[model.ages > first - AGE_TOLERANCE]
    return float(widths[0]) if np.ptp(widths) < AGE_TOLERANCE else math.nan


def in_continuous_time(problem: Problem) -> Problem:
    """With the intensities that its matrices imply, and without the choices that steps need."""
    measures = {name: continuous_reward(reward) for name, reward in problem.measures.items()}
    return replace(problem, model=embedded(problem.model), measures=measures)


def continuous_reward(reward: Reward) -> Reward:
    """The limit of a reward as steps shrink, with any standard model in continuous time too."""

    def change(term: Term) -> Term:
        if not isinstance(term, Loss):
            return term
        standard = term.standard
        if isinstance(standard, Model):
            try:
                standard = embedded(standard)
            except InputError as error:
                raise InputError(f"Its standard has no form in continuous time: {error}") from None
        return replace(term, standard=standard, reward=without_timing(term.reward))

    return map_terms(without_timing(reward), change)


def rows_in_steps(limit: ContinuousModel, first: float, step: float) -> float:
    """About how many ages `stepped_from` gives."""
    last = limit.pieces.ages[-1] + step if limit.end == math.inf else limit.end
    return float(last - first) / step


def stepped_from(model: Model, first: float, step: float | None) -> Model:
    """`model` in steps that begin at the age `first`: of this length, or its age intervals."""
    limit = embedded(model)
    if limit.ages[0] + AGE_TOLERANCE < first < limit.end:
        row = int(limit.ages.searchsorted(first + AGE_TOLERANCE)) - 1
        ages = np.append(first, limit.ages[row + 1 :])
        limit = ContinuousModel(
            limit.pieces, ages=ages, states=limit.states, absorbing=limit.absorbing,
            step=limit.steps[-1] if limit.end == math.inf else limit.end - ages[-1],
            last_age=limit.last_age,
            prevalence=None if limit.prevalence is None else limit.prevalence[row:],
        )  # fmt: skip
    return limit.discretize(step)


def stepped_reward(reward: Reward, own: Model, first: float, step: float | None) -> Reward:
    """A reward that was made for the model `own`, for `stepped_from(own, first, step)`."""

    def change(term: Term) -> Term:
        if isinstance(term, Loss):
            standard, lived_in = term.standard, own
            if isinstance(standard, Model):
                standard, lived_in = stepped_from(standard, first, step), standard
            lived = stepped_reward(term.reward, lived_in, first, step)
            term = replace(term, standard=standard, reward=lived)
        return _OnOwnAges(Reward((Part(term),)), own)

    return Reward(tuple(replace(part, term=change(part.term)) for part in parts_of(reward)))


def in_steps(problem: Problem, first: float, step: float | None) -> Problem:
    """The problem in steps that begin at the age `first`, with its start worked out anew."""
    model = problem.model
    measures = {k: stepped_reward(r, model, first, step) for k, r in problem.measures.items()}
    return replace(problem, model=stepped_from(model, first, step), measures=measures)


def same_start(problem: Problem, model: Model) -> StartingMix:
    """The very shares with which the problem's cohort starts, on the ages of another model."""
    shares = np.zeros(model.P.shape[:2])
    for row in np.flatnonzero(problem.mix.shares.any(axis=1)):
        age = problem.model.ages[row]
        at = np.abs(model.ages - age).argmin()
        if abs(model.ages[at] - age) > AGE_TOLERANCE:
            raise InputError(f"The starting age {age:g} falls inside a step.")
        shares[at] = problem.mix.shares[row]
    return replace(problem.mix, shares=shares)


def dated(own: Model, name: str, values: Profile, ndim: int = 0) -> Profile:
    """`values` with the ages of `own` as labels, if there is one for each of them."""
    values = Timeline.of(own).settled(name, values, ndim)
    if isinstance(values, np.ndarray) and values.ndim == ndim + 1 and len(values) == len(own.ages):
        return ByAge(own.ages, values, math.inf)
    return values


@dataclass(frozen=True)
class _OtherTimeline(Timeline):
    """Steps on which values are laid that were given for the ages of `own`."""

    own: Model

    def settled(self, name: str, values: Profile, ndim: int = 0) -> Profile:
        return dated(self.own, name, values)

    def lay(
        self,
        name: str,
        values: Profile,
        low: float = -math.inf,
        high: float = math.inf,
        ndim: int = 0,
    ) -> Floats:
        values = dated(self.own, name, values, ndim)
        if isinstance(values, ByAge):
            # A last group that covered the last step need not cover all of its parts.
            values = ByAge(values.ages, values.values, math.inf)
        return super().lay(name, values, low, high, ndim)


@dataclass(frozen=True, eq=False)
class _OnOwnAges(Term):
    """The one term of `reward`, with its values by age read as on the model `own`.

    It is held as an inner reward so that its timing can still be changed.
    """

    reward: Reward
    own: Model

    @property
    def _term(self) -> Term:
        return parts_of(self.reward)[0].term

    def _timeline(self, timeline: Timeline) -> Timeline:
        steps = timeline.steps
        if isinstance(self._term, InitialValue):  # It is of an exact age, and no mean over a step.
            steps = np.full(len(steps), 10 * AGE_TOLERANCE)
        return _OtherTimeline(timeline.model, timeline.ages, steps, timeline.ax, self.own)

    def lay(self, timeline: Timeline) -> StepRewards:
        return self._term.lay(self._timeline(timeline))

    def on_arrival(self, timeline: Timeline) -> StepRewards | None:
        return self._term.on_arrival(self._timeline(timeline))

    def inner(self) -> Reward:
        return self.reward

    def changes(self) -> list[float]:
        return self._term.changes()

    def describe(self) -> str:
        return self._term.describe()

    def initial(self) -> Literal["none", "fixed", "random"]:
        return self._term.initial()

    def unit(self) -> Unit:
        return self._term.unit()
