"""The paths of lives in steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.chain import Model, space_of
from ..model.support.types import Array, Floats, Ints
from .events import Histories
from .kernels.alias_tables import Events, build_events, mean_steps
from .kernels.fixed_rewards import count_steps, list_states
from .kernels.paths import record_events
from .kernels.philox import Stream


class StepLog(NamedTuple):
    """Events in steps, each person's in order. An event is some stays and then a transition."""

    log: Array  # uint32 [event, 3]: the person as in `who`, the event's number from 0, its outcome
    sojourn: Array  # int32 [outcome, 4]: the model's row, phase, steps stayed, target


class Paths(NamedTuple):
    """States at each exact age, person after person, from the start to after the last step."""

    person: Ints
    step: Ints  # Counted from the model's first age.
    state: Ints  # Among the living and absorbing states.


def exact_age(model: Model, step: Ints) -> Floats:
    """The age at which a step begins, going on past the model's last."""
    row = np.minimum(step, len(model.ages) - 1)
    return model.ages[row] + (step - row) * model.steps[-1]  # type: ignore[no-any-return]


@dataclass(frozen=True)
class StepSampler:
    """Paths in steps, through the rows and phases of `model`."""

    model: Model
    steps: float  # A bound on the mean number of steps in a life.

    @property
    def chunk(self) -> int:
        """A number of people whose events can be held at once."""
        return int(min(2**15, max(1, 2**22 // self.steps)))

    def log(self, people: Stream, who: Array) -> StepLog:
        """The events of these people."""
        raise NotImplementedError

    def paths(self, people: Stream, who: Array) -> Paths:
        """Their states, step by step."""
        log, sojourn = self.log(people, who)
        lengths, first_row = np.zeros((2, int(who[-1]) + 1), dtype=np.int64)
        lengths[who] = 1
        count_steps(log, sojourn, lengths)
        begins, phases = lengths.cumsum() - lengths, np.empty(lengths.sum(), dtype=np.int64)
        list_states(log, sojourn, begins.copy(), first_row, phases)
        return Paths(
            np.repeat(np.arange(len(lengths)) + int(people.first), lengths),
            np.arange(len(phases)) + np.repeat(first_row - begins, lengths),
            space_of(self.model).state_of[phases],
        )

    def histories(self, people: Stream, who: Array) -> Histories:
        """The same, with ages for steps."""
        paths = self.paths(people, who)
        return Histories(paths.person, exact_age(self.model, paths.step), paths.state)


@dataclass(frozen=True)
class PathSampler(StepSampler):
    """The paths of a Markov chain, from alias tables."""

    events: Events

    @classmethod
    def of(cls, model: Model, shares: Floats) -> "PathSampler":
        """For those who start as `shares[age, phase]`."""
        steps = mean_steps(model, shares)
        return cls(model, steps, build_events(model, shares))

    def log(self, people: Stream, who: Array) -> StepLog:
        room = 8 * len(who) + 2048
        while True:
            log = np.empty((room, 3), dtype=np.uint32)
            count = record_events(self.events, people, who, log)
            if count >= 0:
                return StepLog(log[:count], self.events.sojourn)
            room *= 4
