"""Kernels that turn a log of events into rewards and into states by age."""

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array, Floats, Ints

# Columns of the placed events.
NODE, STAYS, MOVE, LAST = range(4)


@kernel
def place(
    log: Array, spell: Array, runs: Ints, living: int, targets: int, placed: Array, groups: Ints
) -> None:
    """Find each event's place in the schedule, and each person's starting node in the model.

    `runs[age]` is the first and last row for those who start at that age. A life that outlasts
    its last row repeats it. `placed` gets the node at which the event begins, the steps stayed,
    the cell of the move and the node of that phase in the last row.
    """
    row, last = np.empty(len(groups), np.int64), np.empty(len(groups), np.int64)
    for e in range(len(log)):
        person, taken = log[e, 0], log[e, 2]
        phase, stays = spell[taken, 1], spell[taken, 2]
        if log[e, 1] == 0:
            row[person], last[person] = runs[spell[taken, 0], 0], runs[spell[taken, 0], 1]
            groups[person] = spell[taken, 0] * living + phase
        moved = min(row[person] + stays, last[person])
        placed[NODE, e] = row[person] * living + phase
        placed[STAYS, e] = stays
        placed[MOVE, e] = (moved * living + phase) * targets + spell[taken, 3]
        placed[LAST, e] = last[person] * living + phase
        row[person] = min(moved + 1, last[person])


@kernel
def add_fixed(
    log: Array,
    placed: Array,
    living: int,
    before: Floats,
    stay: Floats,
    move: Floats,
    total: Floats,
) -> None:
    """Add one measure's fixed rewards. `before[node]` is the sum of `stay` over earlier rows."""
    for e in range(len(log)):
        node = np.uint64(placed[NODE, e])
        wanted = node + np.uint64(placed[STAYS, e]) * np.uint64(living)
        end = min(wanted, np.uint64(placed[LAST, e]))
        earned = before[end] - before[node] + move[placed[MOVE, e]]
        if wanted > end:
            earned += (wanted - end) // np.uint64(living) * stay[end]
        total[log[e, 0]] += earned


@kernel
def count_steps(log: Array, spell: Array, steps: Ints) -> None:
    """The number of steps that each person begins."""
    for e in range(len(log)):
        steps[log[e, 0]] += spell[log[e, 2], 2] + 1


@kernel
def list_states(log: Array, spell: Array, cursor: Ints, first: Ints, states: Array) -> None:
    """Write each person's phases, from the start to after the last step, from `cursor[person]`."""
    for e in range(len(log)):
        person, taken = log[e, 0], log[e, 2]
        if log[e, 1] == 0:
            first[person] = spell[taken, 0]
        at = cursor[person]
        cursor[person] += spell[taken, 2] + 1
        for k in range(at, cursor[person]):
            states[k] = spell[taken, 1]
        states[cursor[person]] = spell[taken, 3]
