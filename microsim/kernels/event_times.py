"""Kernels that walk people from event to event in continuous time, many at a time.

A *node* is a state in a piece of age, numbered `state * pieces + piece`. The time of the next event
is where the state's cumulative hazard has grown by an exponential value, and a guide table finds
that piece in one look-up. The tables depend on the model alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.continuous import ContinuousModel
from ...model.support.jit import inline, kernel
from ...model.support.types import Array, Floats
from .philox import HALF, LOW, ONE, ZERO, Stream, U, philox
from .samplers import log_uniform

_BLOCK = 512
_TURN = U(2**32)
# No exponential value exceeds 37.5, so nobody stays through a piece with this much hazard. Counting
# no more keeps a huge rate from swamping the digits of later ones.
_IMPASSABLE = 64.0
# Columns of `Hazards.nodes`: the first age, the age just before the next piece, the rate of leaving
# and its inverse, and the cumulative hazard at the piece's beginning and at its end.
_FIRST, _LAST, _RATE, _WAIT, _BEFORE, _AFTER = range(6)


class Hazards(NamedTuple):
    """A model's pieces. Unless it is open, the last is the moment at which it ends."""

    nodes: Floats  # [node, 6]
    edges: Floats  # [node, way]: upper edges on a uniform value, for the possible ways out
    ways: Array  # uint32 [node, way]: the state that each leads to
    # uint32 [state, bucket]: a node no later than that in which a cumulative hazard is reached. The
    # bucket is the hazard's leading bits, so there are as many for each power of two.
    guide: Array
    shift: int
    lowest: int
    end: float


class Entrants(NamedTuple):
    """Where some lives begin."""

    person: Array  # uint32: counted from the stream's first
    state: Array  # uint32
    piece: Array  # uint32
    age: Floats


class EventLog(NamedTuple):
    """Events, each life's in order. A life's last is its death or the end of its follow-up."""

    life: Array  # uint32: its place among the entrants
    number: Array  # uint32: within the life, from 1
    state: Array  # uint32: the one entered, or still held at the end of follow-up
    age: Floats


def hazards_of(model: ContinuousModel, begins: Floats) -> Hazards:
    """The tables of a model whose pieces begin at `begins`, the last of which lasts for ever."""
    moves = model.pieces.rates[model.pieces.at(begins)].swapaxes(0, 1).copy()
    rate = moves.sum(axis=2)
    if model.end < math.inf:
        moves[:, -1], rate[:, -1] = model.at_end, 0
    living, pieces = rate.shape
    nodes = np.zeros((living, pieces, 6))
    nodes[..., _FIRST], nodes[..., _RATE] = begins, rate
    nodes[..., _LAST] = np.append(np.nextafter(begins[1:], -math.inf), math.inf)
    np.divide(1, rate, out=nodes[..., _WAIT], where=rate > 1e-300)
    passed = np.minimum(rate[:, :-1] * np.diff(begins), _IMPASSABLE).cumsum(axis=1)
    nodes[:, 1:, _BEFORE], nodes[:, :-1, _AFTER], nodes[:, -1, _AFTER] = passed, passed, math.inf

    moves = moves.reshape(living * pieces, -1)
    ways = np.argsort(moves == 0, axis=1, kind="stable")[:, : (moves > 0).sum(axis=1).max()]
    edges = np.take_along_axis(moves, ways, axis=1).cumsum(axis=1)
    edges /= np.where(edges[:, -1:] > 0, edges[:, -1:], 1)

    shift = 52 - min(pieces.bit_length() + 1, 9)
    most = max(float(passed.max(initial=0)), 2.0**-14)
    lowest, highest = np.array([2.0**-14, most]).view(np.int64) >> shift
    floors = (np.arange(lowest, highest + 2) << shift).view(np.float64)
    floors[0] = 0
    guide = [s * pieces + passed[s].searchsorted(floors, "right") for s in range(living)]
    return Hazards(
        nodes.reshape(-1, 6), edges, ways.astype(np.uint32), np.array(guide, np.uint32),
        shift, int(lowest), model.end,
    )  # fmt: skip


@kernel
def _variates(seed: np.uint64, first: np.uint64, who: Array, clock: Floats, coin: Floats) -> None:
    """An exponential and a uniform value of 52 bits. `who` is the event times 2^32 + the person."""
    for k in range(len(who)):
        a, b, c, d = philox(seed, first + (who[k] & LOW), who[k] >> HALF, ZERO)
        # Bits laid into a float between 1 and 2, which vectorises as a conversion would not.
        one = U(0x3FF0000000000000)
        clock[k] = U(one | (a << U(20)) | (b >> U(12))).view(np.float64) - 1.0
        coin[k] = U(one | (c << U(20)) | (d >> U(12))).view(np.float64) - 1.0
    for k in range(len(who)):
        clock[k] = -log_uniform(clock[k] * 2.0**32 + (2.0**-21 - 0.5))


@inline
def _first_above(edges: Floats, value: float) -> Any:
    low, count = ZERO, U(len(edges))
    while count > ONE:
        half = count >> ONE
        low += half * U(value >= edges[low + half - ONE])
        count -= half
    return low


@kernel
def sort_people(stream: Stream, edges: Floats, people: Array, ends: Array) -> None:
    """List `people` by the first edge above their value, and set `ends` from 0 to each run's."""
    seed, first = stream
    chosen, coin = np.empty(len(people), np.uint32), np.empty(_BLOCK)
    for begin in range(0, len(people), _BLOCK):
        size = min(_BLOCK, len(people) - begin)
        for k in range(size):
            a, b, _, _ = philox(seed, first + U(begin + k), ZERO, ZERO)
            coin[k] = U(U(0x3FF0000000000000) | (a << U(20)) | (b >> U(12))).view(np.float64) - 1.0
        for k in range(size):
            chosen[begin + k] = _first_above(edges, coin[k])
    for k in range(len(people)):
        ends[chosen[k]] += 1
    before = 0
    for k in range(len(ends)):
        ends[k], before = before, before + ends[k]
    for k in range(len(people)):
        people[ends[chosen[k]]] = k
        ends[chosen[k]] += 1


@kernel
def choose_starts(
    stream: Stream, edges: Floats, starts: Entrants, chosen: Array, entrants: Entrants
) -> None:
    """Give each entrant the first of the `starts` whose edge is above their value for event 0."""
    (seed, first), (person, state, piece, age) = stream, entrants
    who, clock, coin = np.empty(_BLOCK, U), np.empty(_BLOCK), np.empty(_BLOCK)
    for begin in range(0, len(chosen), _BLOCK):
        size = min(_BLOCK, len(chosen) - begin)
        if len(edges) > 1:
            for k in range(size):
                who[k] = person[U(begin + k)]
            _variates(seed, first, who[:size], clock, coin)
        for k in range(size):
            at, low = U(begin + k), _first_above(edges, coin[k])
            chosen[at], state[at] = low, starts.state[low]
            piece[at], age[at] = starts.piece[low], starts.age[low]


@kernel
def _advance(hazards: Hazards, clock: Floats, node: Array, age: Floats, state: Array) -> None:
    """Move each life in its `state` on to the node and age of its next event."""
    nodes, guide, shift, lowest = hazards.nodes, hazards.guide, hazards.shift, hazards.lowest
    buckets = guide.shape[1] - 1
    for k in range(len(clock)):
        here, now = U(node[k]), age[k]
        # In the last piece this is -inf if it is open, and otherwise NaN: neither moves on.
        beyond = clock[k] - (nodes[here, _LAST] - now) * nodes[here, _RATE]
        moves = beyond >= 0.0
        goal = nodes[here, _AFTER] + beyond if moves else 0.0
        bits: Any = np.float64(goal).view(np.int64)
        bucket: Any = U(min(max((bits >> shift) - lowest, 0), buckets))
        there = U(guide[state[k], bucket])
        while goal >= nodes[there, _AFTER]:
            there += ONE
        since = nodes[there, _FIRST] if moves else now
        left = goal - nodes[there, _BEFORE] if moves else clock[k]
        there = there if moves else here
        node[k], age[k] = there, min(since + left * nodes[there, _WAIT], nodes[there, _LAST])


@kernel
def record_times(hazards: Hazards, stream: Stream, entrants: Entrants, log: EventLog) -> int:
    """Live the entrants' lives. Returns the number of events, or -1 if `log` is too short."""
    edges, ways, end_of_all = hazards.edges, hazards.ways, hazards.end
    (seed, first), (person, first_state, first_piece, first_age) = stream, entrants
    lives, numbers, states, ages = log
    living = U(len(hazards.guide))
    pieces, n = U(len(edges)) // living, len(person)
    who, life = np.empty(_BLOCK, U), np.empty(_BLOCK, np.uint32)
    node, state = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    age, clock, coin = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    way = np.empty(_BLOCK, np.uint32)
    active = begun = count = 0
    while begun < n or active:
        end = min(_BLOCK, active + n - begun)
        if count + end > len(ages):
            return -1
        for k in range(end - active):
            at, new = U(active + k), U(begun + k)
            who[at], life[at], age[at] = _TURN + U(person[new]), new, first_age[new]
            state[at], node[at] = first_state[new], first_state[new] * pieces + first_piece[new]
        begun += end - active
        _variates(seed, first, who[:end], clock, coin)
        _advance(hazards, clock[:end], node, age, state)
        for k in range(end):
            way[k] = 0
        for w in range(edges.shape[1] - 1):
            for k in range(end):
                way[k] += coin[k] >= edges[node[k], w]
        alive = ZERO
        for k in range(end):
            at, here, now, whose, which = U(count + k), node[k], age[k], who[k], life[k]
            target = ways[here, way[k]]
            lives[at], numbers[at], states[at], ages[at] = which, whose >> HALF, target, now
            node[alive] = here + (U(target) - U(state[k])) * pieces
            who[alive], life[alive], state[alive], age[alive] = whose + _TURN, which, target, now
            alive += U((target < living) & (now < end_of_all))
        active, count = np.int64(alive), count + end  # type: ignore[assignment]
    return count
