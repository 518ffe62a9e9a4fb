"""Kernels that turn a log of events into rewards and into states by age."""

from typing import NamedTuple

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array, Floats, Ints

# Rows of `Placed.places`.
NODE, STAYS, TRANSITION, LAST = range(4)


class Placed(NamedTuple):
    """Events, with their places in a schedule."""

    log: Array  # [event, 3]: person, event number, outcome
    # [4, event]: the node at which it begins, the steps stayed, the cell of its transition, and
    # the node of that phase in the last row
    places: Array


class FixedReward(NamedTuple):
    """One measure's fixed rewards, as flat arrays."""

    before: Floats  # [node]: the sum of `stay` over earlier rows
    stay: Floats  # [node]
    transition: Floats  # [cell]


@kernel
def place(events: Placed, sojourn: Array, runs: Ints, shape: tuple[int, int], groups: Ints) -> None:
    """Fill in each event's places, and each person's starting node in the model.

    `runs[age]` is the first and last row for those who start at that age. A life that outlasts
    its last row repeats it. `shape` is that of one age's P.
    """
    (log, places), (living, targets) = events, shape
    row, last = np.empty(len(groups), np.int64), np.empty(len(groups), np.int64)
    for e in range(len(log)):
        person, taken = log[e, 0], log[e, 2]
        phase, stays = sojourn[taken, 1], sojourn[taken, 2]
        if log[e, 1] == 0:
            row[person], last[person] = runs[sojourn[taken, 0], 0], runs[sojourn[taken, 0], 1]
            groups[person] = sojourn[taken, 0] * living + phase
        moved = min(row[person] + stays, last[person])
        places[NODE, e] = row[person] * living + phase
        places[STAYS, e] = stays
        places[TRANSITION, e] = (moved * living + phase) * targets + sojourn[taken, 3]
        places[LAST, e] = last[person] * living + phase
        row[person] = min(moved + 1, last[person])


@kernel
def add_fixed(events: Placed, living: int, reward: FixedReward, total: Floats) -> None:
    """Add one measure's fixed rewards to each person's total."""
    (log, places), (before, stay, transition) = events, reward
    for e in range(len(log)):
        node = np.uint64(places[NODE, e])
        wanted = node + np.uint64(places[STAYS, e]) * np.uint64(living)
        end = min(wanted, np.uint64(places[LAST, e]))
        earned = before[end] - before[node] + transition[places[TRANSITION, e]]
        if wanted > end:
            earned += (wanted - end) // np.uint64(living) * stay[end]
        total[log[e, 0]] += earned


@kernel
def count_steps(log: Array, sojourn: Array, steps: Ints) -> None:
    """The number of steps that each person begins."""
    for e in range(len(log)):
        steps[log[e, 0]] += sojourn[log[e, 2], 2] + 1


@kernel
def list_states(log: Array, sojourn: Array, cursor: Ints, first: Ints, states: Array) -> None:
    """Write each person's phases, from the start to after the last step, from `cursor[person]`."""
    for e in range(len(log)):
        person, taken = log[e, 0], log[e, 2]
        if log[e, 1] == 0:
            first[person] = sojourn[taken, 0]
        at = cursor[person]
        cursor[person] += sojourn[taken, 2] + 1
        for k in range(at, cursor[person]):
            states[k] = sojourn[taken, 1]
        states[cursor[person]] = sojourn[taken, 3]
