"""Following a cohort into a set of states, out of it and to death."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.ages import Timeline
from ...model.arrays.schedule import Schedule
from ...model.chain import space_of
from ...model.continuous import SAME_MOMENT, ContinuousModel
from ...model.rewards.time_terms import origin_share
from ...model.support.types import Bools, Floats, Ints, Timing
from .continuous.exponential import probabilities_over

EVENTS = ("first entry", "last exit", "death")
_Times = dict[str, list[tuple[Floats, Floats]]]

# In continuous time: the points and weights of the rule on each panel, from 0 to 1.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(9)
_POINTS, _WEIGHTS = (1 + _POINTS) / 2, _WEIGHTS / 2
_PANELS = 2_000
_MOST_AGES = 2_000  # For which an open last age gives the prevalence.
_LEFT_ALIVE = 1e-16


class LifeEvents(NamedTuple):
    """What happens to a cohort, as shares of it."""

    events: _Times  # Times since the start, and their shares.
    ages: Floats
    alive: Floats  # [age, phase]
    causes: Floats  # By absorbing state, and last those alive at the end of follow-up.
    resolution: float = 0.0  # The most by which a time can differ from the one that stands for it.


def together(parts: Sequence[tuple[float, LifeEvents]]) -> LifeEvents:
    """What happens to a cohort whose parts have these shares."""
    events: _Times = {name: [] for name in EVENTS}
    ages = np.unique(np.concatenate([each.ages for _, each in parts]))
    ages = ages[np.diff(ages, prepend=-math.inf) > SAME_MOMENT]
    alive, listed = np.zeros((len(ages), parts[0][1].alive.shape[1])), np.ones(len(ages), bool)
    for share, each in parts:
        for name, found in each.events.items():
            events[name] += [(time, share * mass) for time, mass in found]
        at = ages.searchsorted(each.ages - SAME_MOMENT)
        alive[at] += share * each.alive
        # In a long open age a part skips ages. Beyond its last, none of it is left.
        listed[np.setdiff1d(np.arange(at[-1]), at)] = False
    causes = np.sum([share * each.causes for share, each in parts], axis=0)
    resolution = max(each.resolution for _, each in parts)
    return LifeEvents(events, ages[listed], alive[listed], causes, resolution)


def in_steps(schedule: Schedule, shares: Floats, inside: Bools, timing: Timing) -> LifeEvents:
    """Follow those who start as `shares[age, phase]` into and out of the columns `inside`."""
    model, P, living = schedule.model, schedule.P, schedule.P.shape[1]
    here, steps = inside[:living], model.steps[schedule.source]
    ends = schedule.ages + steps
    when = origin_share(Timeline.of(model), timing)[schedule.source, 0][:, space_of(model).state_of]
    when = schedule.ages[:, None] + when * steps[:, None]  # [row, to]: the age at each transition

    never = np.ones(P.shape[::2])  # [row, to]: the probability of never being in the set again.
    never[:, inside] = 0
    for r in range(len(P) - 2, -1, -1):
        never[r, :living] *= P[r + 1] @ never[r + 1]

    events: _Times = {name: [] for name in EVENTS}
    alive, causes = np.zeros(schedule.start.shape), np.zeros(len(model.absorbing) + 1)
    for first in np.flatnonzero(shares.any(axis=1)):
        stocks = np.zeros((len(P) + 1, 2, living))  # Everyone, and those not yet in the set.
        stocks[first] = shares[first], shares[first] * ~here
        for r in range(first, len(P)):
            stocks[r + 1] = stocks[r] @ P[r, :, :living]
            stocks[r + 1, 1, here] = 0
        everyone, not_yet, left = stocks[:-1, 0], stocks[:-1, 1], stocks[-1, 0]
        time, last = when - schedule.ages[first], ends[-1:] - schedule.ages[first]
        entering, leaving, flows = (
            np.einsum("ri,rij->rj", who, P) for who in (not_yet, everyone * here, everyone)
        )
        events["first entry"] += [(time, entering * inside), (np.zeros(1), stocks[first, 0] @ here)]
        events["last exit"] += [(time, leaving * never), (last, left @ here)]
        events["death"] += [(time[:, living:], flows[:, living:]), (last, left.sum())]
        alive += everyone
        causes += np.append(flows[:, living:].sum(axis=0), left.sum())
    return LifeEvents(events, schedule.ages, alive, causes)


def in_continuous_time(model: ContinuousModel, shares: Floats, inside: Bools) -> LifeEvents:
    """The same, with each density held at the points of Gauss-Legendre rules on short panels.

    So moments keep about 12 digits, and a quantile is off by less than the gap between two points.
    """
    living, size = model.P.shape[1:]
    here = inside[:living]
    ages, edges = _panels(model)
    widths = np.diff(edges)
    piece = model.pieces.at(edges[:-1] + widths / 2)
    rates = model.pieces.rates[piece]
    everyone = _within_panels(model.pieces.rates, piece, widths)
    # For those outside the set, entering it ends the follow-up.
    stopped = _within_panels(model.pieces.rates * ~here[:, None], piece, widths)
    outside = stopped._replace(P=stopped.P * ~inside)

    never = np.ones((len(edges), size)) * ~inside  # The probability of no entry from an edge on.
    for k in range(len(widths) - 1, -1, -1):
        never[k, :living] = outside.P[outside.kind[k], -1] @ never[k + 1]
    never_again = np.ones((len(widths), len(_POINTS), size))
    for n in range(len(_POINTS)):  # The rule is symmetric, so point -2 - n reaches the panel's end.
        never_again[:, n, :living] = outside.backward(-2 - n, never[1:])

    events: _Times = {name: [] for name in EVENTS}
    alive, causes = np.zeros((len(ages), living)), np.zeros(size - living + 1)
    weight = (widths[:, None] * _WEIGHTS)[:, :, None]
    for first in np.flatnonzero(shares.any(axis=1)):
        begin = int(edges.searchsorted(model.ages[first]))
        at_edges, people = everyone.forward(shares[first], begin)
        not_yet = outside.forward(shares[first] * ~here, begin)[1]
        entering, leaving, flows = (
            weight * who @ rates for who in (not_yet, people * here, people)
        )
        time = (edges[:-1, None] + widths[:, None] * _POINTS) - model.ages[first]
        left = at_edges[-1] * (model.end < math.inf)
        last = edges[-1:] - model.ages[first]
        events["first entry"] += [(time, entering @ inside), (np.zeros(1), shares[first] @ here)]
        events["last exit"] += [(time, (leaving * never_again).sum(axis=2)), (last, left @ here)]
        events["death"] += [(time, flows[..., living:].sum(axis=2)), (last, left.sum())]
        alive += at_edges[edges.searchsorted(ages)]
        ends = left @ model.at_end
        causes += np.append(
            flows[..., living:].sum(axis=(0, 1)) + ends[living:], ends[:living].sum()
        )
    return LifeEvents(events, ages, alive, causes, float(widths.max() * np.diff(_POINTS).max()))


def _panels(model: ContinuousModel) -> tuple[Floats, Floats]:
    """The ages for which prevalence is given, and the edges of the panels, which include them."""
    pieces, ages, end = model.pieces, model.ages, model.end
    pace = pieces.rates.sum(axis=2).max(axis=1)
    if end == math.inf:
        lengths = 1.2 ** np.arange(400) / pace[-1]
        staying = probabilities_over(pieces.rates[-1:], np.zeros(400, dtype=np.int64), lengths)
        left = staying[:, :, : len(model.states)].sum(axis=2).max(axis=1)
        end = pieces.ages[-1] + lengths[(left < _LEFT_ALIVE).argmax()]
        count = (end - ages[-1]) / model.steps[-1]
        stride = math.ceil(count / _MOST_AGES)
        ages = np.append(ages, ages[-1] + model.steps[-1] * np.arange(stride, count, stride))
    begins = pieces.ages[pieces.ages < end - SAME_MOMENT]
    longest = (end - begins[0]) / _PANELS
    edges: list[Floats] = [ages, begins, np.array([end])]
    # What fades fast from either end of a piece needs short panels there.
    for low, high, rate in zip(begins, np.append(begins[1:], end), pace, strict=False):
        widest = min(longest, (high - low) / 2)
        near = widest / 2.0 ** np.arange(math.ceil(math.log2(max(widest * rate, 1))) + 1)
        edges += [low + near, high - near] if widest * rate > 1 else []
    known = np.unique(np.concatenate(edges))
    gaps = np.diff(known)
    count = np.ceil(gaps / longest).astype(np.int64)
    within = np.arange(count.sum()) - (count.cumsum() - count).repeat(count)
    return ages, np.append(known[:-1].repeat(count) + within * (gaps / count).repeat(count), end)


class _Panels(NamedTuple):
    """The probabilities from the beginning of each panel to its points, and last to its end."""

    P: Floats  # [kind, point, from, to]
    kind: Ints  # [panel]

    def forward(self, shares: Floats, begin: int) -> tuple[Floats, Floats]:
        """Those alive `[edge, state]` and `[panel, point, state]`, of `shares` at edge `begin`."""
        P = self.P[..., : len(shares)]
        alive = np.zeros((len(self.kind) + 1, len(shares)))
        alive[begin] = shares
        for k in range(begin, len(self.kind)):
            alive[k + 1] = alive[k] @ P[self.kind[k], -1]
        points = [np.einsum("ki,kij->kj", alive[:-1], P[self.kind, n]) for n in range(len(_POINTS))]
        return alive, np.stack(points, axis=1)

    def backward(self, point: int, values: Floats) -> Floats:
        """The mean `[panel, from]` of `values[panel, to]` at one of the points."""
        return np.asarray(np.einsum("kij,kj->ki", self.P[self.kind, point], values))


def _within_panels(rates: Floats, piece: Ints, widths: Floats) -> _Panels:
    keys = np.stack([piece, np.round(np.log(widths), 11)])
    _, first, kind = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    lengths = np.outer(widths[first], np.append(_POINTS, 1))
    P = probabilities_over(rates, piece[first].repeat(lengths.shape[1]), lengths.ravel())
    return _Panels(P.reshape(*lengths.shape, *P.shape[1:]), kind.ravel())
