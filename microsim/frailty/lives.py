"""The paths of people whose frailty is drawn from its own distribution, and not from nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.arrays.problem import AnySchedule, Problem
from ...model.arrays.schedule import Schedule, for_cohort, full_length
from ...model.chain import Model, space_of
from ...model.continuous import SAME_MOMENT, ContinuousModel
from ...model.populations.frailty import Frail
from ...model.support.errors import InputError
from ...model.support.types import Array, Bools, Floats
from ...model.values.parametric import GammaFamily, LognormalFamily
from ..events import EventSampler
from ..kernels.alias_tables import mean_steps
from ..kernels.event_times import Entrants, EventLog
from ..kernels.philox import FRAILTY_STREAM, SIBLING, Stream, U
from ..steps import StepLog, StepSampler
from .kernels import Exits, Steps, Stretches, draw_frailties, walk_steps, walk_times

_MOST_LOGGED = 2**26
# Frailties beyond those of nearly everyone, for sizing the work.
_EXTREMES = 1e-9, 1e3


@dataclass(frozen=True)
class Frailties:
    """Each person's frailty, which depends on the seed and their number alone."""

    is_gamma: bool
    constants: Floats

    @classmethod
    def of(cls, model: Frail) -> "Frailties":
        is_gamma = model.distribution == "gamma"
        family = GammaFamily if is_gamma else LognormalFamily
        return cls(is_gamma, np.hstack(family.constants(np.ones(1), np.sqrt([model.variance]))))

    def draw(self, people: Stream, who: Array) -> Floats:
        """Those of these people."""
        stream = Stream(people.seed, people.first & ~U(SIBLING)).numbered(FRAILTY_STREAM)
        return draw_frailties(stream, who, self.is_gamma, self.constants)


def _exits(ways: Floats, chosen: Bools, hazard: Floats) -> Exits:
    """From the `ways[row, from, to]` out, among which each `hazard[row, from]` is shared."""
    plain, frail = ways * ~chosen, ways * chosen
    parts = np.stack([plain.sum(axis=2), frail.sum(axis=2)], axis=2)
    with np.errstate(invalid="ignore"):
        shared = hazard[..., None] * (parts / parts.sum(axis=2, keepdims=True))
    return Exits(np.where(parts > 0, shared, 0.0), plain, frail)


@dataclass(frozen=True)
class FrailSteps(StepSampler):
    """Paths in steps."""

    frailties: Frailties
    tables: Steps

    @classmethod
    def of(cls, frail: Frail, model: Model, shares: Floats) -> "FrailSteps":
        """On its base `model`, for those who start as `shares[age, phase]`."""
        space, phases = space_of(model), np.arange(len(model.phases))
        stay = space.destination[phases, space.living_state_of]
        ways = model.P.copy()
        ways[:, phases, stay] = 0
        with np.errstate(divide="ignore"):
            hazard = np.log1p(ways.sum(axis=2) / model.P[:, phases, stay])
        exits = _exits(ways, frail.chosen[np.ix_(space.living_state_of, space.state_of)], hazard)
        starts = np.flatnonzero(shares)
        edges = shares.ravel()[starts].cumsum()
        rule = model.last_age
        tables = Steps(exits, stay, rule == "open", rule == "close", starts, edges / edges[-1])
        return cls(model, mean_steps(model, shares), Frailties.of(frail), tables)

    def log(self, people: Stream, who: Array) -> StepLog:
        z, room = self.frailties.draw(people, who), 8 * len(who) + 2048
        while room <= _MOST_LOGGED:
            log, sojourn = np.empty((room, 3), np.uint32), np.empty((room, 4), np.int32)
            count = walk_steps(self.tables, people, who, z, log, sojourn)
            if count >= 0:
                return StepLog(log[:count], sojourn[:count])
            room *= 4
        raise InputError(
            "With this frailty some lives in the open last age are too long to simulate. Use "
            "longer steps, or another last_age."
        )


@dataclass(frozen=True)
class FrailEvents(EventSampler):
    """Paths in continuous time."""

    frailties: Frailties
    tables: Stretches

    @classmethod
    def on(cls, frail: Frail, model: ContinuousModel, shares: Floats) -> "FrailEvents":
        """On its base `model`, for those who start as `shares[age, state]`."""
        lived = model.pieces.ages < model.end - SAME_MOMENT
        rates, ends = model.pieces.rates[lived], np.append(model.pieces.ages[lived][1:], model.end)
        exits = _exits(rates, frail.chosen, rates.sum(axis=2))
        tables = Stretches(exits, ends, model.last_age == "close")
        plain = vars(EventSampler.of(model, shares))
        return cls(**plain, frailties=Frailties.of(frail), tables=tables)

    def record(self, people: Stream, entrants: Entrants, log: EventLog) -> int:
        z = self.frailties.draw(people, entrants.person)
        return walk_times(self.tables, people, entrants, z, log)


@dataclass(frozen=True, eq=False)
class _AnyFrailty(Problem):
    """A base's problem in steps. Where an open last age is written out, that lasts for everyone."""

    pairs: tuple[tuple[str, str], ...] = ()  # The transitions that frailty multiplies.

    @cached_property
    def schedule(self) -> AnySchedule:
        model, measures, shares = self.model, self.measures, self.mix.shares
        own: Schedule = for_cohort(model, measures, shares)
        if own.open or model.last_age != "open":
            return own
        others = (model.scaled(self.pairs, z, scale="hazard") for z in _EXTREMES)
        length = max(full_length(each, measures) for each in (model, *others))
        return for_cohort(model, measures, shares, length)


def with_frailty(problem: Problem) -> tuple[Problem, StepSampler | EventSampler]:
    """For a model with frailty, the problem whose rewards are paid, and the paths."""
    frail, base = problem.model, problem.base
    assert isinstance(frail, Frail)
    if isinstance(base.model, ContinuousModel):
        return base, FrailEvents.on(frail, base.model, base.mix.shares)
    names = frail.states + frail.absorbing
    pairs = tuple((names[i], names[j]) for i, j in np.argwhere(frail.chosen))
    paid = _AnyFrailty(base.model, base.measures, base.start, base.start_age, pairs)
    return paid, FrailSteps.of(frail, base.model, base.mix.shares)
