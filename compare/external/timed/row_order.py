"""The order of each person's rows, where rounding has given several of them one time."""

from collections.abc import Callable, Sequence
from itertools import pairwise, permutations

import numpy as np

from ....model.continuous import ContinuousModel
from ....model.support.types import Bools, Floats, Ints
from . import kinds
from .records import Kind

_MOST_TIED = 6  # Longer ties keep the order of the table, since every order is tried.
# How badly some rows, in this order, follow the row before them. Before a first row it is -1.
Misfit = Callable[[int, Sequence[int]], float]


def by_time(person: Ints, *keys: Floats | Bools) -> Ints:
    """The rows by person and `keys`, and then as in the table, which may run backwards."""
    place = np.argsort(person, kind="stable")
    rises = np.sign(np.diff(np.asarray(keys[0], float)[place]))[np.diff(person[place]) == 0]
    return np.lexsort(
        (np.arange(len(person)) * (-1 if rises.sum() < 0 else 1), *keys[::-1], person)
    )


def untangled(person: Ints, tied: Bools, suspect: Bools, misfit: Misfit) -> Ints:
    """The order of sorted rows that fits best, and is the present one if that fits as well.

    `tied` rows may change places with the row before. Only people with a `suspect` row are tried.
    """
    order = np.arange(len(person))
    people = np.intersect1d(person[tied], person[suspect])
    for low, high in zip(*(person.searchsorted(people, s) for s in ("left", "right")), strict=True):
        best: dict[int, tuple[float, list[int]]] = {-1: (0.0, [])}  # By the last row so far.
        for begin, end in pairwise([*(low + np.flatnonzero(~tied[low:high])), high]):
            rows, found = range(begin, end), dict[int, tuple[float, list[int]]]()
            for each in permutations(rows) if len(rows) <= _MOST_TIED else [tuple(rows)]:
                cost, path = min((c + misfit(k, each), path) for k, (c, path) in best.items())
                option = cost, [*path, *each]
                found[each[-1]] = min(option, found.get(each[-1], option))
            best = found
        order[low:high] = min(best.values())[1]
    return order


def in_order(
    model: ContinuousModel, shares: Floats, person: Ints, age: Floats, state: Ints,
    kind: Kind | None,
) -> tuple[Ints, list[str]]:  # fmt: skip
    """The rows in order, with tied events in one that the states around them allow; and notes.

    `shares` are the cohort's, by age and state.
    """
    living = len(model.states)
    order = by_time(person, age, state < 0, state >= living)
    person, age, state = person[order], age[order], state[order]
    first, last = np.diff(person, prepend=-1) != 0, np.diff(person, append=-1) != 0
    alive, before = (state >= 0) & (state < living), np.roll(state, 1)
    tied = ~first & (age == np.roll(age, 1)) & alive
    doubtful = np.isin(person, person[tied & (state != before)])
    clear = ~doubtful & ~tied & (state >= 0)
    if not doubtful.any():
        return order, []
    if not kind and clear.any():
        kind = kinds.infer(person[clear], age[clear], state[clear], living)
    if kind not in (None, "events"):
        return order, []
    # Rows at which nothing happens, such as birthdays, are at times that many people share.
    times, count = np.unique(age[clear & ~first & ~last & (state == before)], return_counts=True)
    idle = np.isin(age, times[count > 1]) & ~first
    # A further row, at -1, is for the start.
    possible = np.vstack([model.pieces.rates.any(axis=0), np.zeros(model.pieces.rates.shape[2])])
    possible[-1, :living] = shares.any(axis=0)
    starts = np.argwhere(shares)
    omitted = len(starts) == 1 and (age[first] > model.ages[starts[0, 0]]).mean() > 0.5
    opening = int(starts[0, 1]) if omitted else -1

    def misfit(previous: int, rows: Sequence[int]) -> float:
        path = [opening if previous < 0 else state[previous], *(state[k] for k in rows)]
        steps = [(a, b) for a, b in pairwise(path) if a < living and b >= 0]
        repeats, due = sum(a == b for a, b in steps), int(idle[min(rows)])
        ends = last[max(rows)] and repeats > due  # The end of follow-up repeats a state.
        impossible = sum(a != b and not possible[a, b] for a, b in steps)
        return float(abs(repeats - due - ends) + 2 * impossible)

    mended = untangled(person, tied, doubtful, misfit)
    note = (
        f"The histories of {len(np.unique(person[doubtful])):,} of the people have several events "
        "at one time. These are taken in the order of the table, unless the states around them "
        "rule that out."
    )
    return order[mended], [note]


def repeated(person: Ints, age: Floats, state: Ints, living: int) -> Bools:
    """The sorted rows that say again what the row before them says."""
    same = (np.diff(person, prepend=-1) == 0) & (state == np.roll(state, 1))
    # A last row may end the follow-up at the very time of an event.
    ends = (np.diff(person, append=-1) != 0) & (state >= 0) & (state < living) & ~np.roll(same, 1)
    return np.asarray(same & (age == np.roll(age, 1)) & ~ends)
