"""The paths of lives in continuous time: who starts where, and the exact age at each event."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.continuous import SAME_MOMENT, ContinuousModel
from ..model.support.errors import InputError, warn
from ..model.support.types import Array, Floats, Ints
from .kernels.event_times import (
    Entrants,
    EventLog,
    Hazards,
    choose_starts,
    hazards_of,
    record_times,
)
from .kernels.philox import Stream

_MOST_EVENTS = 1e6  # In a life, on average.
_MOST_LOGGED = 2**25
_MANY_IN_A_LIFE, _MANY_IN_A_RUN = 1e3, 2e9
_ADVICE = (
    "The exact engine takes such rates. To simulate, merge the states between which people move so "
    "fast, or use model.discretize(step)."
)


class Histories(NamedTuple):
    """The state that each person is in from each age, person after person."""

    person: Ints
    age: Floats
    state: Ints  # Among the living and absorbing states.


@dataclass(frozen=True)
class EventSampler:
    """The paths of a cohort, or of lives that begin at any moment."""

    hazards: Hazards
    begins: Floats  # [piece]
    starts: Ints  # The cohort's cells of [age, state], as flat indices.
    edges: Floats  # [start]: upper edges on a uniform value
    entries: Entrants  # [start]
    events: float  # About the mean number in a life, for sizing the work.

    @classmethod
    def of(cls, model: ContinuousModel, shares: Floats) -> "EventSampler":
        """For those who start as `shares[age, state]`."""
        begins = model.pieces.ages[model.pieces.ages < model.end - SAME_MOMENT]
        begins = np.append(begins, [model.end] * (model.end < math.inf))
        starts = np.flatnonzero(shares)
        age, state = np.divmod(starts, shares.shape[1])
        entries = _entrants(begins, np.arange(len(starts)), state, model.ages[age])
        weights = shares.ravel()[starts]
        each = _events_ahead(model, begins)[entries.piece, state]
        events = float(each @ weights / weights.sum())
        if not 0 < events <= _MOST_EVENTS:
            many = f"about {events:.1g}" if 0 < events < 1e14 else "countless"
            raise InputError(f"A life has {many} transitions, too many to simulate. {_ADVICE}")
        edges = weights.cumsum()
        return cls(hazards_of(model, begins), begins, starts, edges / edges[-1], entries, events)

    @property
    def chunk(self) -> int:
        """A number of people whose events can be held at once, and mostly in the CPU's cache."""
        return int(min(2**14, max(2**16 // self.events, min(64, 2**21 // self.events), 1)))

    def forewarn(self, n: int) -> None:
        """Say so if high rates will make `n` lives take very long."""
        if self.events > _MANY_IN_A_LIFE and n * self.events > _MANY_IN_A_RUN:
            warn(
                f"A life has about {self.events:.1g} transitions, so {n:,} lives will take as long "
                f"as {n * self.events / 4:.1g} ordinary ones. Ask for fewer. {_ADVICE}"
            )

    def enter(self, people: Stream, who: Array) -> tuple[Array, Entrants]:
        """Which of the `starts` each of these people has, and where that is."""
        start, state, piece = np.empty((3, len(who)), np.uint32)
        entrants = Entrants(who, state, piece, np.empty(len(who)))
        choose_starts(people, self.edges, self.entries, start, entrants)
        return start, entrants

    def at(self, person: Array, state: Array, age: Floats) -> Entrants:
        """Lives that begin at any ages."""
        return _entrants(self.begins, person, state, age)

    def record(self, people: Stream, entrants: Entrants, log: EventLog) -> int:
        """Write their events to `log`. Returns their number, or -1 if it is too short."""
        return record_times(self.hazards, people, entrants, log)

    def live(self, people: Stream, entrants: Entrants) -> EventLog:
        """The events of these lives."""
        # One roomy block. Its unused part costs nothing, and glibc then keeps a chunk's memory for
        # the next, where otherwise page faults can double the time.
        room = 4 * int(self.events * len(entrants.age)) + 2048
        while room <= _MOST_LOGGED:
            block = np.empty((5, room), dtype=np.uint32)
            log = EventLog(block[2], block[3], block[4], block[:2].ravel().view(np.float64))
            count = self.record(people, entrants, log)
            if count >= 0:
                return EventLog(*(column[:count] for column in log))
            room *= 2
        raise InputError(
            f"Some lives have millions of transitions, too many to simulate. {_ADVICE}"
        )

    def histories(self, people: Stream, who: Array) -> Histories:
        """A row for the start and for each event of these people."""
        (_, entrants), n = self.enter(people, who), len(who)
        log = self.live(people, entrants)
        lengths = np.bincount(log.life) + 1
        opens = lengths.cumsum() - lengths
        rows = opens.take(log.life) + log.number
        age, state = np.empty(n + len(rows)), np.empty(n + len(rows), dtype=np.int64)
        age[opens], state[opens] = entrants.age, entrants.state
        age[rows], state[rows] = log.age, log.state
        return Histories(np.repeat(who.astype(np.int64) + int(people.first), lengths), age, state)


def _entrants(begins: Floats, person: Array, state: Array, age: Floats) -> Entrants:
    piece = (begins.searchsorted(age, "right") - 1).clip(0)
    return Entrants(person.astype(np.uint32), state.astype(np.uint32), piece.astype(np.uint32), age)


def _events_ahead(model: ContinuousModel, begins: Floats) -> Floats:
    """Roughly the mean number of events `[piece, state]` still to come.

    It would be exact if the length of each piece were exponential, which takes only a linear solve.
    """
    rates, living = model.pieces.rates[model.pieces.at(begins)], len(model.states)
    leaving, onward = rates.sum(axis=2), np.append(1 / np.diff(begins), 0)
    ahead = np.ones((len(begins) + 1, living))
    lived = len(begins) - (model.end < math.inf)
    system = (leaving + onward[:, None])[:, :, None] * np.eye(living) - rates[:, :, :living]
    try:
        times = np.linalg.inv(system[:lived])
    except np.linalg.LinAlgError:  # The way out of some states is lost in the round-off of moves.
        return ahead * math.inf
    for piece in range(lived - 1, -1, -1):
        ahead[piece] = times[piece] @ (leaving[piece] + onward[piece] * ahead[piece + 1])
    return ahead
