"""A model in continuous time and its measures as plain arrays: what the engines take.

A row is a stretch of life in which no intensity and no reward changes. The last row of an open
model has infinite length. A row of length 0 is an *instant*, at which everyone alive makes one
transition, possibly to the same state, with the probabilities in that row of `rates`. Instants
pay random sums at the start and sums for reaching an age, and one ends every model that is not
open. So the last row of a run is always `final`.

Rewards are kept apart in *streams*, one for each force of discount. What a stream earns is worth
exp(-force * t) of that, where t is the row's `elapsed` plus the time since the row began.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..ages import Timeline, with_edges
from ..chain import AGE_TOLERANCE
from ..continuous import SAME_MOMENT, ContinuousModel
from ..rewards.algebra import (
    ALWAYS,
    ContinuousRewards,
    Draw,
    Part,
    Reward,
    StepRewards,
    only_in_steps,
    parts_of,
)
from ..support.errors import InputError, warn
from ..support.limits import require_memory
from ..support.types import Bools, Floats, Ints
from ..values.tables import DrawTable
from .rows import Rows, forgets_start, in_measure


@dataclass(frozen=True)
class ContinuousSchedule(Rows):
    """Intensities and rewards by row. Draws have weights [measure, stream, row, from, to]."""

    model: ContinuousModel
    steps: Floats  # [row]
    rates: Floats  # [row, from, to]
    forces: Floats  # [stream]
    flow: Floats  # [measure, stream, row, from]: earned for each unit of time.
    sums: Floats  # [measure, stream, row, from, to]: paid at a transition.
    initial: Floats  # [measure, row, from]: paid to those whose life begins in the row.
    # [row]: the time from a cohort's start to the row. It is None where a life can begin in any
    # row; each measure then has one stream, and is discounted from the beginning of each row.
    elapsed: Floats | None

    def _fixed_mixed(self, mix: Floats) -> "ContinuousSchedule":
        flow, sums, initial = (
            np.tensordot(mix, each, axes=1) for each in (self.flow, self.sums, self.initial)
        )
        return replace(self, flow=flow, sums=sums, initial=initial)

    def _fixed_plus(self, measures: Ints, earned: Floats) -> "ContinuousSchedule":
        flow = self.flow[measures] + np.diagonal(earned, axis1=-2, axis2=-1)
        sums = self.sums[measures] + earned * (1 - np.eye(*earned.shape[-2:]))
        return replace(self, flow=flow, sums=sums, initial=self.initial[measures])

    def streams(self) -> Bools:
        """Which streams `[measure, stream]` earn anything."""
        used = self.flow.any(axis=(2, 3)) | self.sums.any(axis=(2, 3, 4))
        for draw in self.draws:
            used |= draw.weight.any(axis=(2, 3, 4))
        return np.asarray(used)

    @property
    def discount(self) -> Floats:
        """`[measure, row]`: the factor on all that follows the row."""
        if self.elapsed is not None:
            return np.ones((len(self.names), len(self.steps)))
        force = self.forces[self.streams().argmax(axis=1)]
        return np.asarray(np.exp(-np.outer(force, np.where(self.final, 0, self.steps))))

    def row_at(self, ages: Floats) -> Ints:
        """In a schedule of one run, the row in which a life from each of `ages` begins."""
        return (self.ages.searchsorted(ages, "right") - 1).clip(0)

    def cut(self, ages: Floats) -> "ContinuousSchedule":
        """The same, with a new row beginning at each of `ages` that lies inside a row."""
        ages = np.unique(ages)
        low = ages.searchsorted(self.ages, "right")
        ends = np.where(self.final, self.ages + self.steps, np.roll(self.ages, -1))
        count = 1 + (ages.searchsorted(ends) - low).clip(0)
        rows = np.repeat(np.arange(len(count)), count)
        _require_room(self.model, len(rows), self.sums.shape[0] * self.sums.shape[1])
        part = np.arange(len(rows)) - (count.cumsum() - count)[rows]
        first, last = part == 0, part == count[rows] - 1
        begins = self.ages[rows]
        begins[~first] = ages[(low[rows] + part - 1)[~first]]
        steps = np.where(last, ends[rows], np.roll(begins, -1)) - begins
        draws = (
            Draw(d.table, d.row[rows], d.probability[rows], d.weight[:, :, rows])
            for d in self.draws
        )
        return replace(
            self,
            draws=tuple(draws),
            ages=begins,
            source=self.source[rows],
            final=self.final[rows] & last,
            start=self.start[rows] * first[:, None],
            steps=np.where(first & last, self.steps[rows], steps),
            rates=self.rates[rows],
            flow=self.flow[:, :, rows],
            sums=self.sums[:, :, rows],
            initial=self.initial[:, rows],
            elapsed=None if self.elapsed is None else self.elapsed[rows] + begins - self.ages[rows],
        )


@dataclass(frozen=True)
class LostLife(DrawTable):
    """The one measure of `schedule`, from the exact age at death. A draw's row is the state.

    That life begins in `schedule.row_at(age)`, earns that row's `initial`, and is discounted from
    its own beginning.
    """

    schedule: ContinuousSchedule
    own: bool  # Whether the schedule is that of the model being studied.

    @property
    def known(self) -> int:
        return int(self.schedule.known_orders()[0])


@dataclass(frozen=True)
class Expectancies(DrawTable):
    """A fixed loss: `values` interpolated between `ages` at the exact age at death."""

    ages: Floats
    values: Floats


def for_cohort(
    model: ContinuousModel, measures: Mapping[str, Reward], shares: Floats
) -> ContinuousSchedule:
    """The schedule of a cohort that starts as `shares[age, state]`.

    Discounting, horizons and random sums at the start run from a person's own start, so with them
    each starting age gets its own run of rows.
    """
    laid, first = _Laid(model, measures), np.flatnonzero(shares.any(axis=1))
    timed = any(p.rate or p.horizon < math.inf for _, p, _ in laid.parts) or laid.random_start
    if not timed:
        schedule = laid.assemble(model.ages[first[:1]])
        schedule.start[schedule.row_at(model.ages[first])] = shares[first]
        return schedule
    schedule = laid.assemble(model.ages[first])
    schedule.start[np.flatnonzero(np.roll(schedule.final, 1))] = shares[first]
    return schedule


def from_each_age(
    model: ContinuousModel, measures: Mapping[str, Reward]
) -> tuple[ContinuousSchedule, Ints]:
    """A schedule that serves every starting age, and the row at which a life from each begins."""
    if all(map(forgets_start, measures.values())):
        schedule = replace(_Laid(model, measures).assemble(model.ages[:1]), elapsed=None)
        return schedule, schedule.row_at(model.ages)
    schedule = for_cohort(model, measures, np.ones(model.P.shape[:2]))
    return schedule, np.flatnonzero(schedule.start.any(axis=1))


def of_lost_life(model: ContinuousModel, reward: Reward) -> ContinuousSchedule:
    """The schedule of a life that may begin at any moment."""
    if not forgets_start(reward):
        raise InputError(
            "In continuous time, what is lost at death can have one discount rate, and neither a "
            "horizon nor a random initial value. Put the horizon on the loss as a whole, or use a "
            "model in steps (model.discretize(step))."
        )
    return from_each_age(model, {"what is lost": reward})[0]


def _require_room(model: ContinuousModel, rows: int, tables: int) -> None:
    require_memory(
        8 * model.P[0].size * rows * (tables + 2),
        f"These measures on {rows:,} age intervals of {len(model.states)} states",
        "Ask for fewer measures or starting ages at a time, or for a lower accuracy of curves.",
    )


class _Run(NamedTuple):
    """Rows from one starting age."""

    ages: Floats
    steps: Floats
    elapsed: Floats
    # An age inside the stretch whose rewards hold. For an instant that is the stretch before it,
    # so that a window includes its end, as in steps.
    inside: Floats
    opening: Bools  # The instant of random sums at the start.
    ageing: Bools  # An instant of sums for reaching an age.
    final: Bools


class _Laid:
    """The parts of some measures, each laid on a timeline that is cut wherever a value changes."""

    def __init__(self, model: ContinuousModel, measures: Mapping[str, Reward]) -> None:
        self.model, self.names = model, tuple(measures)
        every = [part for reward in measures.values() for part in parts_of(reward)]
        edges = (age for part in every for age in part.term.changes())
        self.timeline = Timeline.cut_at(model, edges, model.end)
        self.parts: list[tuple[int, Part, ContinuousRewards]] = []
        for index, (name, reward) in enumerate(measures.items()):
            with in_measure(name):
                self.parts += [(index, part, self._lay(part)) for part in parts_of(reward)]
        self.random_start = any(part.term.initial() == "random" for part in every)
        self.forces = np.unique([math.log1p(part.rate) for part in every])

    def _lay(self, part: Part) -> ContinuousRewards:
        assert part.durations == ALWAYS  # `with_durations` has refused any other.
        if part.discount_at != "start":
            raise only_in_steps(
                f"Discounting at={part.discount_at!r}, a place in a step,",
                "Leave it out to discount each moment by its own time",
            )
        if part.window[1] <= self.model.ages[0] or part.window[0] >= self.model.end:
            warn(f"No age of the model lies inside the window of '{part.describe()}'.")
        return part.term.in_continuous_time(self.timeline)

    def _edges(self) -> Iterator[float]:
        yield from self.timeline.ages.tolist()
        for _, part, rewards in self.parts:
            yield from part.window
            for draw in rewards.sums.draws.values():
                if isinstance(draw.table, LostLife):
                    yield from draw.table.schedule.ages.tolist()

    def _run(self, begins: Floats, first: float) -> _Run:
        end = self.model.end
        horizons = (first + part.horizon for _, part, _ in self.parts)
        ages = with_edges(begins[begins >= first], horizons, end, SAME_MOMENT)
        steps = np.diff(ages, append=end)
        inside = ages + np.minimum(steps / 2, 1)
        paid = [r.ageing.any(axis=1) for _, _, r in self.parts if r.ageing is not None]
        reached = self.timeline.ages[np.any(paid, axis=0)] if paid else ages[:0]
        ageing = ages.searchsorted(reached[reached > first] - SAME_MOMENT)
        at = np.concatenate([[0] * self.random_start, ageing, [len(ages)] * (end < math.inf)])
        at = at.astype(np.int64)
        ages = np.insert(ages, at, np.append(ages, end)[at])
        steps, inside = np.insert(steps, at, 0), np.insert(inside, at, inside[(at - 1).clip(0)])
        row = np.arange(len(ages))
        opening, final = (row == 0) & self.random_start, row == len(ages) - 1
        return _Run(
            ages, steps, ages - first, inside, opening, (steps == 0) & ~opening & ~final, final
        )

    def assemble(self, starts: Floats) -> ContinuousSchedule:
        """A run of rows from each of the ages `starts`, with nobody in it yet."""
        model, pieces = self.model, self.model.pieces
        begins = pieces.ages[pieces.ages < model.end - SAME_MOMENT]
        begins = with_edges(begins, self._edges(), model.end, SAME_MOMENT)
        count = (len(begins) - begins.searchsorted(starts)).sum()
        _require_room(model, int(count), len(self.names) * len(self.forces))
        run = _Run(*map(np.concatenate, zip(*(self._run(begins, a) for a in starts), strict=True)))
        rates = pieces.rates[pieces.at(run.inside)]
        rates[run.steps == 0] = np.eye(*rates.shape[1:])
        rates[run.final & (run.steps == 0)] = model.at_end
        shape = (len(self.names), len(self.forces), *rates.shape)
        flow, sums = np.zeros(shape[:-1]), np.zeros(shape)
        initial = np.zeros((len(self.names), *rates.shape[:2]))
        draws: dict[Hashable, Draw] = {}
        laid = self.timeline.ages.searchsorted(run.inside) - 1
        reached = self.timeline.ages.searchsorted(run.ages + AGE_TOLERANCE) - 1
        possible, stays = rates > 0, np.eye(*rates.shape[1:])

        def add(place: tuple[int, int], paid: StepRewards, factor: Floats) -> None:
            if paid.fixed is not None:
                sums[place] += paid.fixed[laid] * factor
            for key, draw in paid.draws.items():
                if key not in draws:
                    draws[key] = Draw(
                        draw.table, draw.row[laid], draw.probability[laid], np.zeros(shape)
                    )
                draws[key].weight[place] += draw.weight[0, laid] * factor

        for index, part, rewards in self.parts:
            place = index, int(self.forces.searchsorted(math.log1p(part.rate)))
            counts = (part.window[0] < run.inside) & (run.inside < part.window[1])
            factor = part.scale * (counts & (run.elapsed + run.inside - run.ages < part.horizon))
            add(place, rewards.sums, (factor * ~run.opening)[:, None, None] * (1 - stays))
            add(place, rewards.lasting, (factor * (run.steps > 0))[:, None, None] * stays)
            if rewards.flow is not None:
                flow[place] += rewards.flow[laid] * (factor * (run.steps > 0))[:, None]
            if rewards.ageing is not None:
                earned = rewards.ageing[reached] * (factor * run.ageing)[:, None]
                sums[place] += earned[:, :, None] * stays
            if (opening := rewards.sums.initial) is not None:
                factor = part.scale * counts
                if self.random_start:
                    add(place, opening, (factor * run.opening)[:, None, None] * possible)
                elif opening.fixed is not None:
                    initial[index] += (
                        opening.fixed[laid, :, 0] * (factor * (run.steps > 0))[:, None]
                    )
        source = model.ages.searchsorted(run.inside) - 1
        return ContinuousSchedule(
            model, self.names, tuple(draws.values()), run.ages, source, run.final,
            np.zeros(rates.shape[:2]), run.steps, rates, self.forces, flow, sums, initial,
            run.elapsed,
        )  # fmt: skip
