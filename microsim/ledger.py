"""What lives in continuous time earn: a schedule as flat tables, and how it is paid on events."""

from collections.abc import Iterator

import numpy as np

from ..model.arrays.continuous import ContinuousSchedule, Expectancies, LostLife
from ..model.arrays.lattice import spacing
from ..model.rewards.algebra import Draw
from ..model.support.types import Array, Floats
from .events import EventSampler
from .kernels.event_times import Entrants, EventLog
from .kernels.fixed_rewards import TRANSITION, Placed
from .kernels.flows import (
    Earnings,
    RowFinder,
    Sojourns,
    add_discounted,
    add_plain,
    find_sojourns,
    running_sums,
)
from .kernels.philox import Stream
from .payers import LifelongValue, Payer, ValuePayer, require_cells


class Ledger:
    """The measures of a schedule. Each life is discounted from its own beginning."""

    def __init__(self, schedule: ContinuousSchedule, streams: Iterator[int]) -> None:
        require_cells(schedule.rates)
        self._shape, self._forces = schedule.rates.shape[1:], schedule.forces
        self._rows = _row_finder(schedule)
        instant = (schedule.steps == 0) & ~schedule.final
        # [measure, stream, row, state]: paid to all who are there at an instant.
        passing = np.einsum("mfrii->mfri", schedule.sums[..., : self._shape[0]]) * instant[:, None]
        # A life can begin in no instant but that of the sums at the start.
        self._initial = (schedule.initial + passing.sum(axis=1)).reshape(len(passing), -1)
        self._earnings = [_earnings(schedule, f, passing[:, f]) for f in range(len(self._forces))]
        self._ticks = [_tick(schedule, m) for m in range(len(passing))]
        self._once = [
            (LifelongValue(draw, streams), Ledger(schedule.per_unit(draw), streams))
            for draw in schedule.once
        ]
        afresh = schedule.given().draws
        self._payers = [
            (_LossPayer if isinstance(draw.table, LostLife | Expectancies) else ValuePayer)(
                draw, schedule.rates, streams
            )
            for draw in afresh
        ]
        drawn = np.zeros(schedule.rates.shape, dtype=np.bool_)
        for draw in afresh:
            drawn |= draw.weight.any(axis=(0, 1))
        self._drawn = drawn.ravel()

    def totals(self, people: Stream, entrants: Entrants, first_row: Array, log: EventLog) -> Floats:
        """The totals `[measure, life]` of lives that begin in `first_row`."""
        (living, targets), count = self._shape, len(log.age)
        first, last, cell = np.empty((3, count), dtype=np.uint32)
        sojourns = Sojourns(first, last, cell, np.empty((2, count)))
        find_sojourns(self._rows, (living, targets), entrants, first_row, log, sojourns)
        totals = np.zeros((len(self._ticks), len(first_row)))
        if self._initial.any():
            totals += self._initial[:, first_row * living + entrants.state]
        for earnings in self._earnings:
            if not earnings.force:
                add_plain(log.life, sojourns, living, earnings, totals)
            elif len(earnings.measures):
                add_discounted(log, entrants.age, sojourns, living, earnings, totals)
        for m, tick in enumerate(self._ticks):
            if tick is not None:  # Sums of tenths, say, pick up round-off.
                totals[m] = np.rint(totals[m] / tick) * tick
        for value, units in self._once:
            earned = units.totals(people, entrants, first_row, log)
            totals += earned * value.of(people, entrants.person)
        if self._payers:
            opening = (first_row * living + entrants.state) * targets + entrants.state
            lives = np.arange(len(opening), dtype=np.uint32)
            starts = EventLog(lives, np.zeros_like(lives), entrants.state, entrants.age)
            for events, cells in ((starts, opening), (log, cell)):
                self._draw(people, entrants, events, cells, totals)
        return totals

    def _draw(
        self, people: Stream, entrants: Entrants, log: EventLog, cells: Array, totals: Floats
    ) -> None:
        """Add the random sums and the losses of these events."""
        paid = np.flatnonzero(self._drawn.take(cells))
        if not len(paid):
            return
        life, age = log.life.take(paid), log.age.take(paid)
        events = Placed(np.zeros((len(paid), 3), np.uint32), np.zeros((4, len(paid)), np.uint32))
        events.log[:, 0], events.log[:, 1] = entrants.person.take(life), log.number.take(paid)
        events.places[TRANSITION] = cells.take(paid)
        worth = np.exp(np.outer(-self._forces, age - entrants.age.take(life)))
        by_person = np.zeros((len(totals), entrants.person.max() + 1))
        for payer in self._payers:
            if isinstance(payer, _LossPayer):
                payer.pay_at(people, events, age, by_person, worth)
            else:
                payer.pay(people, events, by_person, worth)
        totals += by_person.take(entrants.person, axis=1)


class _LossPayer(Payer):
    """Pays what each death takes away: an expectancy, or another life from that exact age."""

    def __init__(self, draw: Draw, P: Floats, streams: Iterator[int]) -> None:
        super().__init__(draw, P, streams)
        assert isinstance(draw.table, LostLife | Expectancies)
        self._table = draw.table
        if isinstance(draw.table, LostLife):
            life = draw.table.schedule
            self._sampler = EventSampler.of(life.model, np.ones(life.model.P.shape[:2]))
            self._ledger = Ledger(life, streams)

    def pay_at(
        self, people: Stream, events: Placed, ages: Floats, totals: Floats, worth: Floats
    ) -> None:
        """As `pay`, for events at these `ages` that are discounted by `worth[stream, event]`."""
        deaths = np.flatnonzero(self._row[events.places[TRANSITION]] >= 0)
        cells, dead, age = events.places[TRANSITION, deaths], events.log[deaths, 0], ages[deaths]
        if isinstance(self._table, Expectancies):
            lost = np.interp(age, self._table.ages, self._table.values)
        else:
            lost, size = np.empty(len(dead)), self._sampler.chunk
            for part in (slice(at, at + size) for at in range(0, len(dead), size)):
                entrants = self._sampler.at(dead[part], self._row[cells[part]], age[part])
                log = self._sampler.live(people.numbered(self._stream), entrants)
                rows = self._table.schedule.row_at(entrants.age).astype(np.uint32)
                lost[part] = self._ledger.totals(people, entrants, rows, log)[0]
        weight = (self._weight[:, :, cells] * worth[:, deaths]).sum(axis=1)
        totals[np.ix_(self._measures, dead)] += weight * lost  # Each dies once.


def _row_finder(schedule: ContinuousSchedule) -> RowFinder:
    ages, final = schedule.ages, schedule.final
    runs = np.split(np.arange(len(ages)), np.flatnonzero(final)[:-1] + 1)
    origin, buckets = float(ages.min()), 16 * max(map(len, runs))
    scale = buckets / (float(np.ptp(ages)) or 1.0)
    bucket = ((ages - origin) * scale).astype(np.int64)
    guide = [rows[(bucket[rows].searchsorted(range(buckets + 1)) - 1).clip(0)] for rows in runs]
    return RowFinder(
        np.array(ages),
        np.where(final, np.inf, np.roll(ages, -1)),
        (final.cumsum() - final).astype(np.uint32),
        np.array(guide, dtype=np.uint32),
        origin,
        scale,
    )


def _earnings(schedule: ContinuousSchedule, stream: int, passing: Floats) -> Earnings:
    force = float(schedule.forces[stream])
    flow, sums = schedule.flow[:, stream], schedule.sums[:, stream]
    measures = np.flatnonzero(flow.any(axis=(1, 2)) | sums.any(axis=(1, 2, 3)))
    steps = np.where(schedule.final, 0, schedule.steps)
    lasting = -np.expm1(-force * steps) / force if force else steps
    whole = np.ascontiguousarray((flow * lasting[:, None] + passing)[measures])
    ahead = running_sums(whole, np.exp(-force * steps) * ~schedule.final)
    flow, ahead, sums = (
        np.ascontiguousarray(table.reshape(len(table), np.prod(table.shape[1:])))
        for table in (flow[measures], ahead, sums[measures])
    )
    return Earnings(force, measures, flow, ahead, sums)


def _tick(schedule: ContinuousSchedule, m: int) -> float | None:
    """The unit of which a measure's fixed rewards are multiples, if they are plain lump sums."""
    if schedule.flow[m].any() or schedule.sums[m, schedule.forces != 0].any():
        return None
    return spacing(np.append(schedule.sums[m], schedule.initial[m]))
