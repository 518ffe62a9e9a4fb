"""Kernels that draw a random reward at every step of every life.

Events are sorted by the cell at which they begin, longest first. All people in such a group then
face the same law at each step, and those still in their spell are a prefix of the group, so the
inner loops have no look-ups and no branches.
"""

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array, Floats, Ints
from .alias_tables import LONGEST_SPELL
from .fixed_rewards import LAST, MOVE, NODE, STAYS
from .philox import U, philox
from .samplers import WORDS, box_muller, finite, gamma, poisson

FINITE, LEVELS, NORMAL, GAMMA, POISSON = range(5)
_BLOCK = 512
# The counter's last word: flags, then the step within the spell, then the attempt.
_ON_MOVE, _COIN, _STEP = U(2**31), U(2**30), 2**16


@kernel
def _sort_by(keys: Array, size: int, order: Array) -> Array:
    """A stable counting sort of the events in `order`."""
    place = np.zeros(size + 1, np.uint32)
    for e in order:
        place[keys[e] + np.uint32(1)] += 1
    for key in range(size):
        place[key + 1] += place[key]
    out = np.empty_like(order)
    for e in order:
        out[place[keys[e]]] = e
        place[keys[e]] += 1
    return out


@kernel
def arrange(placed: Array, wanted: Array, moves: bool) -> Array:
    """The events whose move (or else whose node) is `wanted`, in groups as described above."""
    keys = placed[MOVE] if moves else placed[NODE]
    order = np.empty(len(keys) + 1, np.uint32)
    count = U(0)
    for e in range(len(keys)):
        order[count] = e
        count += U(wanted[keys[e]] & (moves | (placed[STAYS, e] > 0)))
    order = order[: np.int64(count)]
    if not moves:
        order = _sort_by(placed[STAYS], LONGEST_SPELL, order)[::-1].copy()
    return _sort_by(keys, len(wanted), order)


@kernel
def _fill(seed: np.uint64, who: Array, event: Array, use: np.uint64, words: Array) -> None:
    for k in range(len(who)):
        a, b, c, d = philox(seed, who[k], U(event[k]), use)
        words[0, k], words[1, k], words[2, k], words[3, k] = a, b, c, d


@kernel
def pay(
    seed: np.uint64, first: np.uint64, log: Array, placed: Array, order: Array, moves: bool,
    living: int, targets: int, kind: int, a: Floats, b: Floats, law: Ints, chance: Floats,
    weight: Floats, measures: Ints, totals: Floats,
) -> None:  # fmt: skip
    """Add a draw to `totals[measures]`, on the moves or else on the stays of the events in `order`.

    Row `law[cell]` of `a` and `b` is values and edges, or mean and SD. `first` holds the stream.
    """
    who, event, steps = np.empty(_BLOCK, U), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.int64)
    words, coins = np.empty((4, _BLOCK), np.uint32), np.empty((4, _BLOCK), np.uint32)
    normals, x = np.empty((4, _BLOCK)), np.empty(_BLOCK)
    sums = np.empty((len(measures), _BLOCK))
    keys = placed[MOVE] if moves else placed[NODE]
    flag = _ON_MOVE if moves else U(0)
    begin = 0
    while begin < len(order):
        key, last, size = np.int64(keys[order[begin]]), np.int64(placed[LAST, order[begin]]), 0
        while size < _BLOCK and begin + size < len(order) and keys[order[begin + size]] == key:
            e = order[begin + size]
            who[size], event[size] = first + U(log[e, 0]), log[e, 1]
            steps[size] = 1 if moves else placed[STAYS, e]
            size += 1
        for m in range(len(measures)):
            for k in range(size):
                sums[m, k] = 0.0
        n, filled, tossed = size, -1, -1
        for t in range(steps[0]):
            while steps[n - 1] <= t:
                n -= 1
            node = min(key + t * living, last)
            cell = key if moves else node * targets + node % living
            row = law[cell]
            if row < 0:
                continue
            lane, use = t % 4, flag | U((t - t % 4) * _STEP)
            if kind != GAMMA and filled != t // 4:
                filled = t // 4
                _fill(seed, who[:n], event, use, words)
                if kind == NORMAL:
                    box_muller(words[0], words[1], normals[0, :n], normals[1])
                    if t - lane + 2 < steps[0]:
                        box_muller(words[2], words[3], normals[2, :n], normals[3])
            if chance[cell] < 1.0 and tossed != t // 4:
                tossed = t // 4
                _fill(seed, who[:n], event, use | _COIN, coins)
            for level in range(weight.shape[1]):
                if kind == LEVELS:
                    low, high = b[row, level - 1] if level else 0.0, b[row, level]
                    if low == high:
                        continue
                    for k in range(n):
                        x[k] = 1.0 if (words[lane, k] >= low) & (words[lane, k] < high) else 0.0
                elif kind == NORMAL:
                    mean, sd = a[row, 0], b[row, 0]
                    for k in range(n):
                        x[k] = mean + sd * normals[lane, k]
                elif kind == FINITE:
                    finite(words[lane], a[row], b[row], x[:n])
                elif kind == POISSON:
                    poisson(words[lane], a[row, 0], x[:n])
                else:
                    gamma(seed, who, event, flag | U(t * _STEP), a[row, 0], b[row, 0], x[:n])
                if chance[cell] < 1.0:
                    edge = chance[cell] * WORDS - 0.5
                    for k in range(n):
                        x[k] = x[k] if coins[lane, k] < edge else 0.0
                for m in range(len(measures)):
                    factor = weight[m, level, cell]
                    if factor != 0.0:
                        for k in range(n):
                            sums[m, k] += factor * x[k]
        for m in range(len(measures)):
            for k in range(size):
                totals[measures[m], log[order[begin + k], 0]] += sums[m, k]
        begin += size


@kernel
def live_on(
    seed: np.uint64, first: np.uint64, log: Array, nodes: Ints, edges: Floats, earned: Floats,
    following: Ints, lost: Floats, steps: Array,
) -> int:  # fmt: skip
    """For each event in `log`, live out a lost life from `nodes[event]`, step by step.

    Its fixed rewards are added to `lost[person]`. `following[row]` is the next row, or -1. As far
    as there is room, `steps` gets (person, step, cell). Returns the number of steps.
    """
    _, living, targets = edges.shape
    count = 0
    for e in range(len(log)):
        row, phase = nodes[e] // living, nodes[e] % living
        total, step = 0.0, 0
        words = (U(0), U(0), U(0), U(0))
        while phase < living and row >= 0:
            if step % 4 == 0:
                words = philox(seed, first + U(log[e, 0]), U(log[e, 1]), U(step // 4))
            target = 0
            while words[step % 4] >= edges[row, phase, target]:
                target += 1
            total += earned[row, phase, target]
            if count < len(steps):
                steps[count, 0], steps[count, 1] = log[e, 0], step
                steps[count, 2] = (row * living + phase) * targets + target
            row, phase, step, count = following[row], target, step + 1, count + 1
        lost[log[e, 0]] += total
    return count
