"""One person's paths under several chains: one uniform number a step, inverted through each.

The states of all chains together are then a Markov chain too. Where that is small, lives jump from
event to event on it. Otherwise each chain is walked step by step on the same numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...model.chain import Model, applied
from ...model.support.types import Array, Floats, Ints
from ..kernels.alias_tables import events_of
from ..kernels.philox import Stream
from ..payers import edges_of
from ..steps import PathSampler
from .kernels import spell_out, walk

_MOST_JOINT_STATES = 64
_WORDS = 2.0**32


def overlaps(edges: Sequence[Floats]) -> tuple[Floats, Ints]:
    """The intervals between all of `edges[chain][..., class]`.

    Returns their probabilities `[..., interval]`, and the classes `[..., interval, chain]`.
    """
    upper = np.sort(np.concatenate(edges, axis=-1), axis=-1)
    classes = [(each[..., None, :] < upper[..., None]).sum(axis=-1) for each in edges]
    return np.diff(upper, prepend=0) / _WORDS, np.stack(classes, axis=-1)


def _logged(fill: Callable[[Array], int], room: int) -> Array:
    """The log that `fill` writes, with a second try if it needs more room."""
    while True:
        log = np.empty((room, 3), dtype=np.uint32)
        count = fill(log)
        if count <= room:
            return log[:count]
        room = count


@dataclass(frozen=True)
class Walker:
    """One chain's paths, step by step."""

    start: tuple[Floats, Floats]  # The edges of the ages, and `[age, phase]`.
    edges: Floats
    is_open: bool

    @classmethod
    def of(cls, model: Model, shares: Floats, by_age: Floats) -> "Walker":
        """For those who start at the ages `by_age`, in phases in proportion to `shares`."""
        phases = edges_of(np.where(by_age[:, None] > 0, shares, 1.0))
        return cls((edges_of(by_age), phases), edges_of(applied(model)), model.last_age == "open")

    def steps(self, people: Stream, who: Array, room: int) -> Array:
        """The log of steps of these people."""
        return _logged(partial(walk, people, who, self.start, self.edges, self.is_open), room)


@dataclass(frozen=True)
class JointChain:
    """The chain of the states in all scenarios, which goes on until the last life has ended."""

    sampler: PathSampler
    columns: Ints  # [chain, joint state]
    shapes: tuple[tuple[int, int, int], ...]  # Of each chain's P.

    @classmethod
    def of(cls, base: Model, walkers: Sequence[Walker], steps: float) -> "JointChain | None":
        """None if too many combinations of states can be reached."""
        shapes = tuple((w.edges.shape[0], w.edges.shape[1], w.edges.shape[2]) for w in walkers)
        rows, places = shapes[0][0], dict[tuple[int, ...], int]()
        if rows * sum(shape[2] for shape in shapes) ** 2 > 2**22:
            return None

        def numbered(edges: Sequence[Floats]) -> tuple[Ints, Ints, Floats]:
            probability, classes = overlaps(edges)
            row, interval = np.nonzero(probability)
            found = map(tuple, classes[row, interval].tolist())
            to = np.array([places.setdefault(state, len(places)) for state in found])
            return row, to, probability[row, interval]

        first, moves, done = numbered([w.start[1] for w in walkers]), {}, 0
        while done < len(places) <= _MOST_JOINT_STATES:
            state = list(places)[done]
            if any(at < shape[1] for at, shape in zip(state, shapes, strict=True)):
                moves[done] = numbered([_row(w, at) for w, at in zip(walkers, state, strict=True)])
            done += 1
        if done < len(places):
            return None
        order = np.array([*moves, *(at for at in range(done) if at not in moves)])
        rank = order.argsort()
        P, shares = np.zeros((rows, len(moves), done)), np.zeros((rows, len(moves)))
        for origin, (row, to, probability) in enumerate(moves.values()):
            P[row, origin, rank[to]] = probability
        shares[first[0], rank[first[1]]] = first[2]
        shares *= np.diff(walkers[0].start[0], prepend=0)[:, None] / _WORDS
        sampler = PathSampler(base, steps, events_of(P, walkers[0].is_open, shares))
        return cls(sampler, np.ascontiguousarray(np.array(list(places))[order].T), shapes)

    def steps(self, chain: int, events: Array, n: int, room: int) -> Array:
        """One chain's log of steps, from the `events` of people numbered below `n`."""
        own = self.sampler.events.sojourn, self.columns[chain], self.shapes[chain]
        return _logged(partial(spell_out, events, *own, n), room)

    def gains(self, chain: int, earned: Floats) -> Floats:
        """What each outcome earns `[measure, outcome]`, from `earned[measure, row, from, to]`."""
        (rows, living, targets), column = self.shapes[chain], self.columns[chain]
        padded = np.zeros((len(earned), rows, targets, targets))  # The dead earn nothing.
        padded[:, :, :living] = earned
        stay = np.einsum("mrii->mri", padded)
        before = stay.cumsum(axis=1) - stay
        row, origin, stays, target = self.sampler.events.sojourn.T
        phase, end = column[origin], np.minimum(row + stays, rows - 1)
        gain = before[:, end, phase] - before[:, row, phase] + padded[:, end, phase, column[target]]
        return np.ascontiguousarray(gain + (row + stays - end) * stay[:, -1, phase])


def _row(walker: Walker, column: int) -> Floats:
    """The edges `[row, to]` from a column of P. The dead stay as they are."""
    rows, living, targets = walker.edges.shape
    if column < living:
        return walker.edges[:, column]
    return np.tile(_WORDS * (np.arange(targets) >= column), (rows, 1))
