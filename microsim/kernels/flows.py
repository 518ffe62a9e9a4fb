"""Kernels that turn a log of events in continuous time into rewards.

A sojourn earns in the row in which it begins, in the row in which it ends, and in the whole rows
between them, which are a difference of two running sums. So its cost does not depend on its length.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array, Floats, Ints
from .event_times import Entrants, EventLog
from .philox import ONE, U


class RowFinder(NamedTuple):
    """The ages of a schedule's rows, and a guide to them in buckets of equal width."""

    begins: Floats  # [row]
    ends: Floats  # [row]: infinite for the last of a run
    run: Array  # uint32 [row]
    guide: Array  # uint32 [run, bucket]: a row no later than that of any age in the bucket
    origin: float
    scale: float


class Sojourns(NamedTuple):
    """For each event, the sojourn that it ends. A node is `row * living + state`."""

    first: Array  # uint32: the node in which it began
    last: Array  # uint32: the node in which it ends
    cell: Array  # uint32: the event's flat index in [row, from, to]
    # [2, event]: the time spent in its first row and in its last. If those are one row, all the
    # time counts for the first.
    times: Floats


class Earnings(NamedTuple):
    """What some measures earn under one force of discount."""

    force: float
    measures: Ints
    flow: Floats  # [measure, node]
    ahead: Floats  # [measure, node]: of staying until the last row, valued at the row's beginning
    sums: Floats  # [measure, cell]


@kernel
def running_sums(whole: Floats, carried: Floats) -> Floats:
    """From what staying through each row earns `[measure, row, state]`, `Earnings.ahead`."""
    ahead = whole.copy()
    for m in range(len(whole)):
        for row in range(whole.shape[1] - 2, -1, -1):
            for state in range(whole.shape[2]):
                ahead[m, row, state] += carried[row] * ahead[m, row + 1, state]
    return ahead


@kernel
def find_sojourns(
    rows: RowFinder,
    shape: tuple[int, int],
    entrants: Entrants,
    first_row: Array,
    log: EventLog,
    out: Sojourns,
) -> None:
    """Place each event among the rows, for lives that begin in `first_row`."""
    (begins, ends, run, guide, origin, scale), (first, last, cell, times) = rows, out
    (lives, _, states, ages), living, targets = log, U(shape[0]), U(shape[1])
    row, state, age = first_row.copy(), entrants.state.copy(), entrants.age.copy()
    buckets = guide.shape[1] - 1.0
    for e in range(len(ages)):
        life, now = lives[e], ages[e]
        was, since, held = U(row[life]), age[life], U(state[life])
        at = U(guide[run[was], U(np.int64(min(max((now - origin) * scale, 0.0), buckets)))])
        while now >= ends[at]:
            at += ONE
        first[e], last[e] = was * living + held, at * living + held
        cell[e] = (at * living + held) * targets + U(states[e])
        times[0, e] = min(now, ends[was]) - since
        times[1, e] = (now - begins[at]) * (at > was)
        row[life], state[life], age[life] = at, states[e], now


@kernel
def add_plain(
    lives: Array, sojourns: Sojourns, living: int, earnings: Earnings, totals: Floats
) -> None:
    """Add what is not discounted to `totals[measure, life]`."""
    first, last, cell, times = sojourns
    for m in range(len(earnings.measures)):
        flow, ahead, sums = earnings.flow[m], earnings.ahead[m], earnings.sums[m]
        total = totals[earnings.measures[m]]
        for e in range(len(lives)):
            a, b = U(first[e]), U(last[e])
            between = ahead[min(a + U(living), b)] - ahead[b]
            earned = flow[a] * times[0, e] + between + flow[b] * times[1, e]
            total[lives[e]] += earned + sums[cell[e]]


@kernel
def add_discounted(
    log: EventLog, began: Floats, sojourns: Sojourns, living: int, paid: Earnings, totals: Floats
) -> None:
    """The same for what is discounted to the age at which each life `began`."""
    (first, last, cell, times), (force, measures, flow, ahead, sums) = sojourns, paid
    lives, ages, worth = log.life, log.age, np.ones(len(began))
    for e in range(len(lives)):
        life, a, b = lives[e], U(first[e]), U(last[e])
        fall = math.expm1(-force * times[0, e])
        in_first, in_last = -worth[life] * fall / force, 0.0
        leaving = entering = now = worth[life] * (1.0 + fall)
        if b > a:
            entering = math.exp(-force * (ages[e] - times[1, e] - began[life]))
            fall = math.expm1(-force * times[1, e])
            in_last, now = -entering * fall / force, entering * (1.0 + fall)
        after = min(a + U(living), b)
        leaving = leaving if after < b else entering
        for m in range(len(measures)):
            between = leaving * ahead[m, after] - entering * ahead[m, b]
            earned = flow[m, a] * in_first + between + flow[m, b] * in_last
            totals[measures[m], life] += earned + now * sums[m, cell[e]]
        worth[life] = now
