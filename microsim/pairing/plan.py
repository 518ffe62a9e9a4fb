"""Everything needed to live any range of people under every scenario."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ...model.arrays.lattice import spacing
from ...model.arrays.schedule import Schedule
from ...model.populations.frailty import Frail
from ...model.populations.pairing import Arm, starting_shares
from ...model.support.types import Array, Floats
from ...model.values.tables import DrawTable, Once, Parametric
from ..kernels.alias_tables import mean_steps
from ..kernels.fixed_rewards import TRANSITION, Placed
from ..kernels.philox import MAX_DRAW_STREAMS, Stream, U
from ..payers import Payer, edges_of, payers_for, require_cells
from ..sampling import everybody
from .by_events import EventGroup
from .kernels import add_gains, find_cells, population_words
from .paths import JointChain, Walker, overlaps


class PairedPlan:
    """Scenarios, ready to simulate. A *group* is the people who share a population in each."""

    def __init__(self, arms: Sequence[Arm]) -> None:
        shares, chains = overlaps([edges_of(arm.shares) for arm in arms])
        self._shape = len(arms), len(arms[0].problem.names)
        self._edges = edges_of(shares[shares > 0])
        models = (each.model for arm in arms for each in arm.populations)
        frail = next((model for model in models if isinstance(model, Frail)), None)
        self._groups: list[EventGroup | _Group] = []
        for group in chains[shares > 0]:
            own = [arm.populations[at] for arm, at in zip(arms, group, strict=True)]
            self._groups.append(
                EventGroup(own, frail) if arms[0].by_events else _Group([p.stepped for p in own])
            )
        # It ignores threads, and so results do too.
        self.chunk = min(group.chunk for group in self._groups)

    def simulate(self, seed: int, first: int, n: int) -> Floats:
        """The totals `[measure, scenario, person]` of people `first` to `first + n`."""
        people, totals = Stream(U(seed), U(first)), np.zeros((*self._shape, n))
        members = [everybody(n)]
        if len(self._groups) > 1:
            words = np.empty(n)
            population_words(people, words)
            which = self._edges.searchsorted(words, "right")
            ends = np.bincount(which, minlength=len(self._groups)).cumsum()
            members = np.split(which.argsort(kind="stable").astype(np.uint32), ends[:-1])
        for group, who in zip(self._groups, members, strict=True):
            if len(who):
                group.live(people, who, totals)
        return totals.transpose(1, 0, 2)


class _Group:
    """People who follow one chain in each scenario."""

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        shares = [starting_shares(schedule) for schedule in schedules]
        models = [schedule.model for schedule in schedules]
        self.steps = max(map(mean_steps, models, shares))
        self.chunk = int(min(2**15, max(1, 2**21 // self.steps)))
        by_age = shares[0].sum(axis=1)
        self._walkers = [Walker.of(*each, by_age) for each in zip(models, shares, strict=True)]
        self._joint = JointChain.of(models[0], self._walkers, self.steps)
        self._rewards = list(map(_Rewards, schedules, _payers(schedules)))
        self._gains = [
            None if self._joint is None or earned is None else self._joint.gains(k, earned)
            for k, earned in enumerate(map(_by_age, schedules))
        ]

    def live(self, people: Stream, who: Array, totals: Floats) -> None:
        """Put what these people earn into `totals[scenario, measure, person]`."""
        room, joint = int(len(who) * self.steps) + 1024, self._joint
        events = np.empty((0, 3), np.uint32) if joint is None else joint.sampler.log(people, who)[0]
        for k, (rewards, gain) in enumerate(zip(self._rewards, self._gains, strict=True)):
            if gain is not None:
                add_gains(events, events[:, 2], gain, totals[k])
                rewards.tidy(who, totals[k])
            elif joint is None:
                rewards.pay(people, who, self._walkers[k].steps(people, who, room), totals[k])
            else:
                rewards.pay(people, who, joint.steps(k, events, totals.shape[2], room), totals[k])


class _Rewards:
    """One scenario's measures. Values are drawn by person and step, whatever the path."""

    def __init__(self, schedule: Schedule, payers: list[Payer]) -> None:
        require_cells(schedule.P)
        self._runs, self._size, self._payers = schedule.runs(), schedule.P[0].size, payers
        self._fixed = np.ascontiguousarray(schedule.fixed.reshape(len(schedule.names), -1))
        self._ticks = [spacing(earned[schedule.P > 0]) for earned in schedule.fixed]

    def pay(self, people: Stream, who: Array, log: Array, totals: Floats) -> None:
        """Put what a log of steps earns into `totals[measure, person]`."""
        steps = Placed(log, np.zeros((4, len(log)), dtype=np.uint32))
        find_cells(log, self._runs, self._size, totals.shape[1], steps.places[TRANSITION])
        add_gains(log, steps.places[TRANSITION], self._fixed, totals)
        self.tidy(who, totals)
        for payer in self._payers:
            payer.pay(people, steps, totals)

    def tidy(self, who: Array, totals: Floats) -> None:
        """Rid fixed totals of the round-off that sums of twelfths, say, pick up."""
        for total, tick in zip(totals, self._ticks, strict=True):
            if tick is not None and np.frexp(tick)[0] != 0.5:
                total[who] = np.rint(total[who] / tick) * tick


def _by_age(schedule: Schedule) -> Floats | None:
    """The rewards `[measure, age, from, to]`, if they are fixed and depend on no other clock."""
    ages, first = len(schedule.model.ages), schedule.source[0]
    if schedule.draws or not np.array_equal(schedule.source, np.arange(first, ages)):
        return None
    if schedule.final[:-1].any():
        return None
    return np.pad(schedule.fixed, [(0, 0), (first, 0), (0, 0), (0, 0)])


def _payers(schedules: Sequence[Schedule]) -> list[list[Payer]]:
    """Each scenario's payers, such that draws that correspond have the same random numbers.

    Those are draws of one measure from equal distributions, and then the rest in their order.
    """
    slots: list[tuple[int, Hashable]] = []
    chosen = []
    for schedule in schedules:
        keys = [
            (int(draw.weight.any(axis=(1, 2, 3, 4)).argmax()), _signature(draw.table))
            for draw in schedule.draws
        ]
        own: dict[int, int] = {}
        for width in (2, 1, 0):
            for at, key in enumerate(keys):
                if at not in own and not width:
                    slots.append(key)
                free = (s for s in range(len(slots)) if s not in own.values())
                fitting = [s for s in free if slots[s][: width or 2] == key[: width or 2]]
                if at not in own and fitting:
                    own[at] = fitting[0]
        chosen.append(own)
    stride = (MAX_DRAW_STREAMS - 1) // max(
        len(slots), 1
    )  # A lost life takes streams for its own draws.
    return [
        [
            payer
            for at, draw in enumerate(schedule.draws)
            for payer in payers_for(
                replace(schedule, draws=(draw,)), itertools.count(1 + stride * own[at])
            )
        ]
        for schedule, own in zip(schedules, chosen, strict=True)
    ]


def _signature(table: DrawTable) -> Hashable:
    """Equal for tables of the same distributions. All lost lives count as alike."""
    if isinstance(table, Once):
        return Once, _signature(table.value)
    if isinstance(table, Parametric):
        return table.family, np.array(table.parameters).tobytes()
    arrays = (each for each in vars(table).values() if isinstance(each, np.ndarray))
    return type(table), *(each.tobytes() for each in arrays if each.dtype == np.float64)
