"""Kernels that walk people from event to event, many at a time and without branches."""

from typing import NamedTuple

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array
from .alias_tables import ENDED, Events
from .philox import HALF, LOW, ONE, ZERO, Stream, U, philox

_BLOCK = 512
_SLOTS = 2**15
_SLOT_SHIFT, _SLOT_MASK = U(64 - 15), U(_SLOTS - 1)
_GOLDEN = U(0x9E3779B97F4A7C15)
_TURN = U(2**32)


class Counts(NamedTuple):
    """Packed totals, and how many people have each."""

    keys: Array
    counts: Array


@kernel
def _words(seed: np.uint64, first: np.uint64, who: Array, words: Array) -> None:
    """Words for two events. `who` is the pair's number times 2^32, plus the person less `first`."""
    for k in range(len(who)):
        a, b, c, d = philox(seed, first + (who[k] & LOW), who[k] >> HALF, ZERO)
        words[0, k], words[1, k], words[2, k], words[3, k] = a, b, c, d


@kernel
def _choose(alias: Array, node: Array, column: Array, coin: Array, outcome: Array) -> None:
    for k in range(len(outcome)):
        own = (node[k] >> HALF) + (((node[k] & LOW) * U(column[k])) >> HALF)
        entry = alias[own]
        # All ones if the coin is below the threshold. A conditional would become a branch that
        # is mispredicted often enough to double the time.
        keep = (U(coin[k]) - (entry >> HALF)) >> HALF
        outcome[k] = ((entry ^ own) & keep) ^ (entry & LOW)


@kernel
def _enrol(
    who: Array, node: Array, keys: Array, people: Array, opening: np.uint64, key: np.uint64
) -> None:
    for k in range(len(who)):
        who[k], node[k], keys[k] = people[k], opening, key


@kernel
def _empty_table(table: Array, keys: Array, counts: Array, found: int) -> int:
    for slot in range(_SLOTS):
        if table[slot, 1]:
            keys[found], counts[found] = table[slot, 0], table[slot, 1]
            table[slot, 0] = table[slot, 1] = 0
            found += 1
    return found


@kernel
def count_totals(
    events: Events, stream: Stream, people: Array, gain: Array, zero: np.uint64, out: Counts
) -> int:
    """Live the lives of `people`, each adding up `gain[outcome]` from `zero`, and count the totals.

    Returns how many keys were written, among which one may occur more than once.
    """
    alias, after, opening = events.alias, events.after, events.opening[0]
    (seed, first), (found_keys, found_counts), n = stream, out, len(people)
    who, node, keys, done = (
        np.empty(_BLOCK, U), np.empty(_BLOCK, U), np.empty(_BLOCK, U), np.empty(_BLOCK, U),
    )  # fmt: skip
    words = np.empty((4, _BLOCK), np.uint32)
    table = np.zeros((_SLOTS, 2), U)
    active = begun = filled = found = 0
    while begun < n or active:
        end = min(_BLOCK, active + n - begun)
        _enrol(who[active:end], node[active:end], keys[active:end], people[begun:], opening, zero)
        begun += end - active
        _words(seed, first, who[:end], words)
        for half in range(2):
            _choose(alias, node, words[2 * half], words[2 * half + 1], done[:end])
            for k in range(end):
                node[k] = after[done[k]]
                keys[k] += gain[done[k]]
        alive = dead = ZERO
        for k in range(end):
            at, key = node[k], keys[k]
            who[alive], node[alive], keys[alive], done[dead] = who[k] + _TURN, at, key, key
            alive += U(at != ENDED)
            dead += U(at == ENDED)
        active = np.int64(alive)  # type: ignore[assignment]
        for k in range(end - active):
            slot = (done[k] * _GOLDEN) >> _SLOT_SHIFT
            while table[slot, 0] != done[k]:
                if table[slot, 1] == ZERO:
                    table[slot, 0] = done[k]
                    filled += 1
                else:
                    slot = (slot + ONE) & _SLOT_MASK
            table[slot, 1] += ONE
        if filled > _SLOTS // 2:
            found, filled = _empty_table(table, found_keys, found_counts, found), 0
    return _empty_table(table, found_keys, found_counts, found)


@kernel
def record_events(events: Events, stream: Stream, people: Array, log: Array) -> int:
    """Write (person, event number, outcome) to `log` for `people`, each person's in order.

    Returns the number of events, or -1 if `log` is too short.
    """
    alias, after, opening = events.alias, events.after, events.opening[0]
    (seed, first), n = stream, len(people)
    who, node, outcome = np.empty(_BLOCK, U), np.empty(_BLOCK, U), np.empty(_BLOCK, U)
    words = np.empty((4, _BLOCK), np.uint32)
    active = begun = 0
    count = ZERO
    while begun < n or active:
        if np.int64(count) + 2 * _BLOCK >= len(log):
            return -1
        end = min(_BLOCK, active + n - begun)
        _enrol(
            who[active:end], node[active:end], outcome[active:end], people[begun:], opening, ZERO
        )
        begun += end - active
        _words(seed, first, who[:end], words)
        for half in range(2):
            _choose(alias, node, words[2 * half], words[2 * half + 1], outcome[:end])
            for k in range(end):
                taken, turn = outcome[k], who[k] >> HALF
                log[count, 0], log[count, 1], log[count, 2] = who[k], turn + turn + U(half), taken
                count += U(taken != ZERO)
                node[k] = after[taken]
        alive = ZERO
        for k in range(end):
            at = node[k]
            who[alive], node[alive] = who[k] + _TURN, at
            alive += U(at != ENDED)
        active = np.int64(alive)  # type: ignore[assignment]
    return np.int64(count)  # type: ignore[return-value]
