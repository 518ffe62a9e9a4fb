"""Kernels for paired lives. A log of steps has (person, step of life, cell of the model's P)."""

import numpy as np

from ...model.support.jit import kernel
from ...model.support.types import Array, Floats, Ints
from ..kernels.philox import Stream, U, philox

# The counter's last word. The paths of single scenarios use 0.
_STEP, _START, _POPULATION = U(1), U(2), U(3)


@kernel
def population_words(stream: Stream, words: Floats) -> None:
    """The word that puts each person into a population."""
    for person in range(len(words)):
        words[person] = philox(stream.seed, stream.first + U(person), U(0), _POPULATION)[0]


@kernel
def walk(
    stream: Stream,
    who: Array,
    start: tuple[Floats, Floats],
    edges: Floats,
    is_open: bool,
    log: Array,
) -> int:
    """Live the lives of `who` by inverting one word a step through `edges[row, from, to]`.

    `start` has the edges of the ages, and of the phases at each age. Returns the number of steps,
    of which `log` gets as many as it has room for.
    """
    (seed, first), (ages, phases), (rows, living, targets) = stream, start, edges.shape
    count = 0
    for person in who:
        words = philox(seed, first + U(person), U(0), _START)
        row = phase = step = 0
        while words[0] >= ages[row]:
            row += 1
        while words[1] >= phases[row, phase]:
            phase += 1
        while phase < living and row < rows:
            if step % 4 == 0:
                words = philox(seed, first + U(person), U(step // 4), _STEP)
            word, target = words[step % 4], 0
            while word >= edges[row, phase, target]:
                target += 1
            if count < len(log):
                log[count, 0], log[count, 1] = person, step
                log[count, 2] = (row * living + phase) * targets + target
            phase, step, count = target, step + 1, count + 1
            row += not (is_open and row == rows - 1)
    return count


@kernel
def spell_out(
    events: Array, sojourn: Array, column: Ints, shape: tuple[int, int, int], n: int, log: Array
) -> int:
    """One scenario's steps in the `events` of a joint chain, in whose states it is at `column`.

    Returns their number, of which `log` gets as many as it has room for.
    """
    rows, living, targets = shape
    lived, count = np.zeros(n, np.int64), 0
    for e in range(len(events)):
        person, taken = events[e, 0], events[e, 2]
        phase, stays = column[sojourn[taken, 1]], sojourn[taken, 2]
        if phase >= living:
            continue
        for t in range(stays + 1):
            row = min(sojourn[taken, 0] + t, rows - 1)
            target = phase if t < stays else column[sojourn[taken, 3]]
            if count < len(log):
                log[count, 0], log[count, 1] = person, lived[person] + t
                log[count, 2] = (row * living + phase) * targets + target
            count += 1
        lived[person] += stays + 1
    return count


@kernel
def find_cells(log: Array, runs: Ints, size: int, n: int, cells: Array) -> None:
    """Each step's cell in a schedule with these `runs`, whose rows have `size` cells."""
    age = np.empty(n, np.int64)
    for e in range(len(log)):
        person, step = log[e, 0], log[e, 1]
        if step == 0:
            age[person] = log[e, 2] // size
        row = min(runs[age[person], 0] + step, runs[age[person], 1])
        cells[e] = row * size + log[e, 2] % size


@kernel
def add_gains(log: Array, places: Array, gain: Floats, totals: Floats) -> None:
    """Add `gain[measure, place]` to `totals[measure, person]` for each line of a log."""
    for m in range(len(gain)):
        own, total = gain[m], totals[m]
        for e in range(len(log)):
            total[log[e, 0]] += own[places[e]]
