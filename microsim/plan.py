"""Everything needed to simulate any range of people, in a form that can be sent to a worker."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..model.arrays.continuous import ContinuousSchedule
from ..model.arrays.lattice import spacing
from ..model.arrays.problem import AnySchedule
from ..model.arrays.schedule import Schedule
from ..model.chain import Model
from ..model.support.types import Array, Floats, Ints
from .events import EventSampler
from .kernels.alias_tables import Events, build_events, mean_steps
from .kernels.fixed_rewards import FixedReward, Placed, add_fixed, place
from .kernels.paths import Counts, count_totals, record_events
from .kernels.philox import Stream, U
from .ledger import Ledger
from .payers import payers_for


@dataclass(frozen=True)
class Batch:
    """Simulated totals `values[measure, k]`, each standing for `counts[k]` people.

    Without `counts` each column is one person, in order, who started at node `groups[k]`.
    """

    values: Floats
    counts: Floats | None = None
    groups: Ints | None = None


@dataclass(frozen=True)
class PathSampler:
    """The paths of a cohort."""

    events: Events
    steps: float  # A bound on the mean number of steps in a life.

    @classmethod
    def of(cls, model: Model, shares: Floats) -> "PathSampler":
        steps = mean_steps(model, shares)
        return cls(build_events(model, shares), steps)

    @property
    def chunk(self) -> int:
        """A number of people whose events can be held at once."""
        return int(min(2**15, max(1, 2**22 // self.steps)))

    def log(self, seed: int, first: int, n: int) -> Array:
        """(person less `first`, event number, outcome) for each event of `n` people."""
        room = 8 * n + 2048
        while True:
            log = np.empty((room, 3), dtype=np.uint32)
            count = record_events(self.events, Stream(U(seed), U(first)), n, log)
            if count >= 0:
                return log[:count]
            room *= 4


@dataclass(frozen=True)
class _Packing:
    """Totals on lattices, packed side by side into one integer."""

    gain: Array  # [outcome]
    zero: int
    low: Ints
    place: list[int]
    size: list[int]
    tick: Floats

    def unpack(self, keys: Array) -> Floats:
        fields = zip(self.place, self.size, strict=True)
        ticks = np.array([keys // U(place) % U(size) for place, size in fields], dtype=np.float64)
        return (ticks + self.low[:, None]) * self.tick[:, None]


class Plan:
    """A cohort's schedule, ready to simulate."""

    def __init__(self, schedule: AnySchedule) -> None:
        self.schedule = schedule
        rows = np.flatnonzero(schedule.start.any(axis=1))
        shares = np.zeros(schedule.model.P.shape[:2])
        shares[schedule.source[rows]] = schedule.start[rows]
        self._lives = (
            _InSteps(schedule, shares)
            if isinstance(schedule, Schedule)
            else _InContinuousTime(schedule, shares)
        )

    def chunk(self, n: int, by_person: bool) -> int:
        """How many people to take at a time. It ignores threads, and so results do too."""
        load = max(len(self.schedule.draws) // 2, len(self.schedule.names) // 16, 1)
        return self._lives.chunk(n, by_person, load)

    def simulate(self, seed: int, first: int, n: int, by_person: bool) -> Batch:
        """People `first` to `first + n`, one by one if `by_person` or if they cannot be counted."""
        return self._lives.simulate(seed, first, n, by_person)

    def forewarn(self, n: int) -> None:
        """Say so if the model's rates will make `n` lives take very long."""
        if isinstance(self._lives, _InContinuousTime):
            self._lives.sampler.forewarn(n)


class _InContinuousTime:
    def __init__(self, schedule: ContinuousSchedule, shares: Floats) -> None:
        self.sampler = EventSampler.of(schedule.model, shares)
        self._ledger = Ledger(schedule, itertools.count(1))
        ages = self.sampler.starts // shares.shape[1]
        self._first_row = schedule.runs()[ages, 0].astype(np.uint32)

    def chunk(self, n: int, by_person: bool, load: int) -> int:
        return max(1, self.sampler.chunk // load)

    def simulate(self, seed: int, first: int, n: int, by_person: bool) -> Batch:
        people = Stream(U(seed), U(first))
        start, entrants = self.sampler.enter(people, n)
        log = self.sampler.live(people, entrants)
        totals = self._ledger.totals(people, entrants, self._first_row.take(start), log)
        return Batch(totals, None, self.sampler.starts.take(start))


class _InSteps:
    def __init__(self, schedule: Schedule, shares: Floats) -> None:
        model = schedule.model
        self.schedule = schedule
        self.sampler = PathSampler.of(model, shares)
        self._runs = schedule.runs()
        phases = np.arange(len(model.phases))
        self._stay = np.ascontiguousarray(schedule.fixed[:, :, phases, phases])
        self._before = np.zeros_like(self._stay)
        np.cumsum(self._stay[:, :-1], axis=1, out=self._before[:, 1:])
        self._ticks = [spacing(earned[schedule.P > 0]) for earned in schedule.fixed]
        self._packing = self._pack()
        self._payers = payers_for(schedule, itertools.count(1))

    def _pack(self) -> _Packing | None:
        """The fast path, for fixed rewards on lattices that follow the model's own rows."""
        schedule = self.schedule
        rows = len(schedule.P)
        plain = np.array_equal(schedule.source, np.arange(len(schedule.model.ages)))
        if schedule.draws or None in self._ticks or not plain or schedule.final[:-1].any():
            return None
        tick = np.array(self._ticks, dtype=np.float64)
        ticks = np.rint(schedule.fixed * (schedule.P > 0) / tick[:, None, None, None]).astype(int)
        # Under e^-70 of lives in an open last age last 200 times the longest mean.
        repeats = np.append(
            np.ones(rows - 1, int), 1 + schedule.open * int(200 * self.sampler.steps)
        )
        low = ticks.min(axis=(2, 3)).clip(None, 0) @ repeats
        size = [int(n) for n in ticks.max(axis=(2, 3)).clip(0) @ repeats - low + 1]
        place = [math.prod(size[m + 1 :]) for m in range(len(size))]
        if math.prod(size) >= 2**62:
            return None
        transition = np.tensordot(np.array(place), ticks, axes=1)
        stay = np.einsum("rii->ri", transition[:, :, : transition.shape[1]])
        before = stay.cumsum(axis=0) - stay
        row, phase, stays, target = self.sampler.events.sojourn.T
        end = np.minimum(row + stays, rows - 1)
        gain = before[end, phase] - before[row, phase] + transition[end, phase, target]
        gain += (row + stays - end) * stay[-1, phase]
        gain[0] = 0
        # Keys start at 1, since 0 marks a free slot in the table of counts.
        return _Packing(gain.view(U), 1 - int(np.array(place) @ low), low, place, size, tick)

    def chunk(self, n: int, by_person: bool, load: int) -> int:
        if self._packing is not None and not by_person:
            return int(max(1, min(2**20, max(2**15, -(-n // 16)), 2**26 // self.sampler.steps)))
        return max(1, self.sampler.chunk // load)

    def simulate(self, seed: int, first: int, n: int, by_person: bool) -> Batch:
        packing, events = self._packing, self.sampler.events
        if packing is None or by_person:
            return self._each(seed, first, n)
        keys, counts = np.empty(n, dtype=U), np.empty(n)
        stream, out = Stream(U(seed), U(first)), Counts(keys, counts)
        found = count_totals(events, stream, n, packing.gain, U(packing.zero), out)
        return Batch(packing.unpack(keys[:found] - U(1)), counts[:found].copy())

    def _each(self, seed: int, first: int, n: int) -> Batch:
        _, living, targets = self.schedule.P.shape
        log = self.sampler.log(seed, first, n)
        events = Placed(log, np.empty((4, len(log)), dtype=np.uint32))
        groups = np.empty(n, dtype=np.int64)
        place(events, self.sampler.events.sojourn, self._runs, (living, targets), groups)
        totals = np.zeros((len(self._ticks), n))
        for m, tick in enumerate(self._ticks):
            if self.schedule.fixed[m].any():
                tables = (t[m].ravel() for t in (self._before, self._stay, self.schedule.fixed))
                add_fixed(events, living, FixedReward(*tables), totals[m])
                if tick is not None:  # Sums of twelfths, say, pick up round-off.
                    totals[m] = np.rint(totals[m] / tick) * tick
        for payer in self._payers:
            payer.pay(Stream(U(seed), U(first)), events, totals)
        return Batch(totals, None, groups)
