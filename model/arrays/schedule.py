"""A model in steps and its measures as plain arrays: what the engines take.

A schedule is a list of rows, each a step of life. Survivors of a row go on to the next one,
except after a `final` row; if the schedule is `open`, its last row repeats.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..ages import Timeline
from ..chain import AGE_TOLERANCE, Model, applied, require_steps, space_of
from ..rewards.algebra import (
    Draw,
    Reward,
    StepRewards,
    last_change,
    parts_of,
    with_discount,
)
from ..support.limits import require_memory
from ..support.types import Array, Floats, Ints
from ..values.tables import DrawTable
from .rows import Rows, forgets_start, in_measure
from .weights import weighted

# Where an open last age has to be written out, it is cut when fewer than this share survive.
NEGLIGIBLE = 1e-20

_A = TypeVar("_A", bound=Array)


@dataclass(frozen=True)
class Schedule(Rows):
    """Probabilities and rewards on each transition [row, from, to], among the model's phases.

    The weights of its draws are [measure, level, row, from, to].
    """

    P: Floats  # [row, from, to]
    fixed: Floats  # [measure, row, from, to]
    discount: Floats  # [measure, row]: the factor on all that follows the row.
    open: bool

    def _fixed_mixed(self, mix: Floats) -> "Schedule":
        fixed = np.tensordot(mix, self.fixed, axes=1)
        return replace(self, fixed=fixed, discount=np.ones(fixed.shape[:2]))

    def _fixed_plus(self, measures: Ints, earned: Floats) -> "Schedule":
        fixed = self.fixed[measures] + earned[:, 0]
        return replace(self, fixed=fixed, discount=self.discount[measures])

    def written_out(self) -> "Schedule":
        """With an open last row repeated until a negligible share survives."""
        if not self.open:
            return self
        count = len(self.P) + _open_steps(self.model)
        _require_room(self.model, count, len(self.names))
        steps = np.arange(count)
        rows = np.minimum(steps, len(self.P) - 1)
        draws = (
            Draw(d.table, d.row[rows], d.probability[rows], d.weight[:, :, rows])
            for d in self.draws
        )
        return replace(
            self,
            draws=tuple(draws),
            ages=self.ages[rows] + (steps - rows) * self.model.steps[-1],
            source=self.source[rows],
            final=steps == count - 1,
            start=self.start[rows] * (steps == rows)[:, None],
            P=self.P[rows],
            fixed=self.fixed[:, rows],
            discount=self.discount[:, rows],
            open=False,
        )


@dataclass(frozen=True)
class Lifetime(DrawTable):
    """The one measure of `schedule`, from `node[row]` (its row x phases + phase) until death."""

    schedule: Schedule
    node: Ints
    own: bool  # Whether the schedule is that of the model being studied.

    @property
    def known(self) -> int:
        return int(self.schedule.known_orders()[0])


def every_age(model: Model, measures: Mapping[str, Reward]) -> Schedule:
    """The schedule from any starting age, for measures that forget their start.

    A sum s paid at the start is spread over the steps as s - bs', where s' is the sum for the next
    age and state. From whichever row a life begins, all but the first s then cancel.
    """
    assert all(map(forgets_start, measures.values()))
    timeline = _timeline(model, measures)
    schedule = _assemble(timeline, measures, np.arange(len(timeline.ages)), None, None)
    for factors, reward in zip(schedule.discount, measures.values(), strict=True):
        if parts_of(reward)[0].rate:
            factors[:] = (1 + parts_of(reward)[0].rate) ** -timeline.steps
    return schedule


def from_each_age(
    model: Model, measures: Mapping[str, Reward], discounts: bool = True
) -> tuple[Schedule, Ints]:
    """A schedule that serves every starting age, and the row at which a life from each begins.

    The ages are the model's, then those of an open last age while rewards still change. Without
    `discounts` any discounting is folded into the rewards, as in `for_cohort`.
    """
    if all(forgets_start(r) and (discounts or not parts_of(r)[0].rate) for r in measures.values()):
        schedule = every_age(model, measures)
        return schedule, np.arange(len(schedule.P))
    shares = np.ones((len(_timeline(model, measures).ages), len(model.phases)))
    schedule = for_cohort(model, measures, shares)
    return schedule, np.flatnonzero(schedule.start.any(axis=1))


def single_steps(model: Model, measures: Mapping[str, Reward], first: bool) -> Schedule:
    """What each step earns before discounting and horizons, as a life's `first` or a later one."""
    timeline = _timeline(model, measures)
    rows = np.arange(len(timeline.ages))
    undiscounted = {name: with_discount(reward, 0.0) for name, reward in measures.items()}
    return _assemble(timeline, undiscounted, rows, None, rows if first else rows[:0])


def for_cohort(
    model: Model, measures: Mapping[str, Reward], shares: Floats, length: int | None = None
) -> Schedule:
    """The schedule of a cohort that starts as `shares[age, phase]`.

    Discounting, horizons and sums paid at the start are folded into the rewards. They run from a
    person's own start, so with them each starting age gets its own run of rows, and an open last
    age is written out. `length`, at least `full_length`, asks for the latter in any case.
    """
    parts = [part for reward in measures.values() for part in parts_of(reward)]
    first = np.flatnonzero(shares.any(axis=1))
    timed = any(part.rate or part.horizon < math.inf for part in parts)
    initial = any(part.term.initial() != "none" for part in parts)
    timeline = _timeline(model, measures)
    if not (timed or (initial and len(first) > 1) or (length and model.last_age == "open")):
        if initial:  # The first step must not be one that repeats.
            timeline = Timeline.of(
                model, max(timeline.ages[-1], timeline.ages[first[0]] + timeline.steps[first[0]])
            )
        schedule = _assemble(timeline, measures, np.arange(len(timeline.ages)), None, first)
        schedule.start[: len(shares)] = shares
        return schedule

    end = np.full(len(first), length or full_length(model, measures))
    longest = max(part.horizon for part in parts)
    if longest < math.inf and length is None:
        # One row past the horizon remains, which pays nothing.
        end = np.minimum(end, first + math.ceil(longest / timeline.steps.min()) + 1)
    _require_room(model, int((end - first).sum()), len(measures))
    steps = np.concatenate([np.arange(a, b) for a, b in zip(first, end, strict=True)])
    rows = np.minimum(steps, len(timeline.ages) - 1)
    ages = timeline.ages[rows] + (steps - rows) * timeline.steps[-1]
    elapsed = ages - np.repeat(timeline.ages[first], end - first)
    bounds = np.cumsum(end - first)
    begins = bounds - (end - first)
    schedule = replace(_assemble(timeline, measures, rows, elapsed, begins), ages=ages)
    schedule.final[bounds - 1] = True
    schedule.start[begins] = shares[first]
    return schedule


def whole_life(model: Model, measures: Mapping[str, Reward]) -> Schedule:
    """One run of rows from the first age, with an open last age written out."""
    shares = np.zeros(model.P.shape[:2])
    shares[0, 0] = 1
    return for_cohort(model, measures, shares, full_length(model, measures))


def full_length(model: Model, measures: Mapping[str, Reward]) -> int:
    """The number of steps from the model's first age that a negligible share outlives."""
    return len(_timeline(model, measures).ages) + _open_steps(model)


def _timeline(model: Model, measures: Mapping[str, Reward]) -> Timeline:
    if model.last_age != "open":
        return Timeline.of(model)
    return Timeline.of(model, max(last_change(reward) for reward in measures.values()))


def _open_steps(model: Model) -> int:
    """A number of repeats of an open last age that a negligible share survives."""
    if model.last_age != "open":
        return 0
    stride, power = 1, model.P[-1, :, : len(model.phases)]
    while power.sum(axis=1).max() > 0.1 and stride < 2**40:
        stride, power = 2 * stride, power @ power
    count, alive = 0, np.ones(len(power))
    while alive.max() > NEGLIGIBLE and count < 2**50:
        count, alive = count + stride, power @ alive
    return count


def _require_room(model: Model, rows: int, measures: int) -> None:
    require_memory(
        8 * model.P[0].size * rows * (measures + 2),
        f"{measures} measures on {rows:,} steps of {len(model.phases)} states",
        "Ask for fewer measures or starting ages at a time, or use longer steps.",
    )


def _assemble(
    timeline: Timeline,
    measures: Mapping[str, Reward],
    rows: Ints,
    elapsed: Floats | None,
    first: Ints | None,
) -> Schedule:
    """Add up the parts on the timeline's `rows`.

    `elapsed` is the time from the start to each; without it they are the whole timeline, in order.
    Lives begin at the places `first`, or anywhere if that is None.
    """
    model = timeline.model
    require_steps(model, "This calculation")
    _require_room(model, len(rows), len(measures))
    source = np.minimum(rows, len(model.ages) - 1)
    P = applied(model) if elapsed is None and len(rows) == len(model.P) else applied(model)[source]
    living, is_open = P.shape[1], elapsed is None and model.last_age == "open"
    fixed = np.zeros((len(measures), *P.shape))
    draws: dict[Hashable, Draw] = {}

    def spread(array: _A) -> _A:
        """From [..., step of the timeline, state, state] to [..., row, phase, phase]."""
        if array.shape[-2] != living:
            array = array.take(space_of(model).living_state_of, -2).take(
                space_of(model).state_of, -1
            )  # type: ignore[assignment]
        return array if elapsed is None else array.take(rows, -3)  # type: ignore[return-value]

    def add(index: int, rewards: StepRewards, factor: Floats | None) -> None:
        if rewards.fixed is not None:
            earned = spread(rewards.fixed)
            fixed[index] += earned if factor is None else np.multiply(earned, factor, out=earned)
        for key, draw in rewards.draws.items():
            if key not in draws:
                weight = np.zeros((len(measures), len(draw.weight), *P.shape))
                draws[key] = Draw(draw.table, spread(draw.row), spread(draw.probability), weight)
            draws[key].weight[index] += spread(draw.weight) * (1 if factor is None else factor)

    initial = []
    for index, (name, reward) in enumerate(measures.items()):
        for part in parts_of(reward):
            with in_measure(name):
                rewards = part.term.lay(timeline)
            if rewards.fixed is not None or rewards.draws:
                for piece, weight in weighted(part, rewards, timeline, rows, elapsed):
                    add(index, piece, weight)
            if rewards.initial is not None:
                initial.append((index, part, rewards.initial))
    if model.last_age == "drop":
        last = -1 if elapsed is None else source == len(model.ages) - 1
        for earned in (fixed, *(draw.weight for draw in draws.values())):
            earned[..., last, :, :living] = 0

    for index, part, rewards in initial:
        ages = timeline.ages[rows, None, None] + AGE_TOLERANCE
        factor = part.scale * ((part.window[0] <= ages) & (ages < part.window[1]))
        if first is not None:
            add(index, rewards, factor * np.isin(np.arange(len(rows)), first)[:, None, None])
            continue
        assert rewards.fixed is not None
        sums = spread(rewards.fixed) * factor
        later = np.concatenate([sums[1:, :, 0], sums[-1:, :, 0] * is_open])
        fixed[index] += sums
        fixed[index, ..., :living] -= (later * (1 + part.rate) ** -timeline.steps[:, None])[:, None]

    final = np.zeros(len(rows), dtype=np.bool_)
    final[-1] = not is_open
    discount, start = np.ones((len(measures), len(rows))), np.zeros(P.shape[:2])
    return Schedule(
        model, tuple(measures), tuple(draws.values()), timeline.ages, source, final, start,
        P, fixed, discount, is_open,
    )  # fmt: skip
