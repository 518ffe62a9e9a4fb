"""Spells as a tree of small steps in age, in which spells that begin alike share their steps.

The roots are the living states. A node takes its parent's probabilities of the living states, and
holds those after its own step, with the probabilities of dying within that step. The likelihood of
a spell is a weighted sum of a few of these numbers.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...model.panel import ALIVE
from ...model.support.types import Array, Bools, Floats, Ints
from ..method import Method
from .groups import groups, spread
from .spells import ON_GRID, Spells

_MOMENT = 1e-9
# The two Gauss points of a stretch lie this share of it from its middle.
_GAUSS = 3**0.5 / 6


class Nodes(NamedTuple):
    """The nodes after the roots. Each comes after its parent."""

    parent: Array
    row: Array  # The row of the design that gives its probabilities or rates.
    other: Array  # The row at the stretch's other Gauss point, or the same row.
    length: Floats  # A time, or for a linear node the share of a step.
    is_linear: Bools  # It multiplies by I + length Q, and not by exp(length Q).


class Sums(NamedTuple):
    """The terms of the spells' likelihoods: `share` of a node's number for a state."""

    spell: Array
    node: Array
    state: Array
    share: Floats


class Tree(NamedTuple):
    """The nodes and sums, with the covariate pattern and age of each row of the design."""

    nodes: Nodes
    sums: Sums
    pattern: Ints
    age: Floats


@dataclass(frozen=True)
class Clock:
    """How age passes in the likelihood."""

    method: Method
    uses_age: bool
    width: float  # Rates that change with age are followed in stretches cut at its multiples.

    @property
    def advances(self) -> bool:
        """Whether the terms change between two interviews."""
        return self.uses_age and not self.method.holds_age

    def nodes_for(self, gaps: Floats, links: Ints) -> Floats:
        """About the most nodes that spells of these lengths and numbers of links need."""
        if self.method.step is not None:
            return np.asarray(gaps / self.method.step + links)
        return np.asarray(2 * (gaps / self.width + 2 * links) if self.advances else links + 1.0)


class _Links(NamedTuple):
    """The time from one row to the next, in each of some spells."""

    spell: Ints
    parent: Ints
    pattern: Ints
    begin: Floats
    end: Floats
    earliest: Floats  # Of a death.
    state: Ints

    def where(self, chosen: Bools) -> "_Links":
        columns: list[Any] = [each[chosen] for each in self]
        return _Links(*columns)


def grown(spells: Spells, chosen: Ints, living: int, clock: Clock) -> Tree:
    """The tree of the spells `chosen`, which its sums number from 0."""
    rows, tree = spells.rows, _Growing(living, clock)
    spell, at, last = np.arange(len(chosen)), spells.first[chosen], spells.last[chosen]
    node = rows.state[at].astype(np.int64)
    while len(spell):
        origin = 0 if clock.uses_age else rows.age[at]
        begin, end, earliest = (
            (age - origin).round(10)
            for age in (rows.age[at], rows.age[at + 1], rows.earliest[at + 1])
        )
        earliest = np.where(
            np.isnan(earliest), end if clock.method.exact_deaths else begin, earliest
        )
        pattern, state = spells.patterns.of_row[at], rows.state[at + 1]
        links, dies = _Links(spell, node, pattern, begin, end, earliest, state), state >= living
        tree.die(links.where(dies))
        links, at, last = links.where(~dies), at[~dies] + 1, last[~dies]
        node, ends = tree.survive(links), at == last
        for k in range(living):
            seen = ends & ((links.state == k) | (links.state == ALIVE))
            tree.add(links.spell[seen], node[seen], k)
        spell, node, at, last = (each[~ends] for each in (links.spell, node, at, last))
    return tree.finished()


class _Growing:
    """A tree while nodes and sums are added to it."""

    def __init__(self, living: int, clock: Clock) -> None:
        self.living, self.size, self.clock = living, living, clock
        self.parents: list[Ints] = []
        self.steps: list[tuple[Array, ...]] = []
        self.sums: list[tuple[Array, ...]] = []

    def survive(self, links: _Links) -> Ints:
        """The nodes at the ends of `links`."""
        step = self.clock.method.step
        if step is None:
            return self._flow(links, links.parent, links.begin, links.end)
        steps = _snapped((links.end - links.begin) / step)
        whole = np.floor(steps)
        node = self._whole_steps(links, whole.astype(np.int64))
        age, part = links.begin + whole * step, steps - whole
        node, link, _ = self._chains(node, (part > 0).astype(np.int64), links.pattern, age, part)
        self._lay(links, link, age[link], part[link], is_linear=True)
        return node

    def die(self, links: _Links) -> None:
        """Add the sums of `links` that end in death."""
        if self.clock.method.step is None:
            self._die_in_time(links)
            return
        low, high = (
            _snapped((age - links.begin) / self.clock.method.step)
            for age in (links.earliest, links.end)
        )
        is_dated = high - low < _MOMENT
        high = np.where(is_dated, np.ceil(high).clip(1), high)
        low, count = np.where(is_dated, high - 1, low), np.ceil(high).astype(np.int64)
        last = self._whole_steps(links, count)
        # Deaths are spread evenly within a step, of which a window may hold only a part.
        link, back = spread(count - np.floor(low).astype(np.int64))
        ending = count[link] - back
        share = np.minimum(ending, high[link]) - np.maximum(ending - 1, low[link])
        self.add(links.spell[link], last[link] - back, links.state[link], share)

    def _die_in_time(self, links: _Links) -> None:
        alive = self._flow(links, links.parent, links.begin, links.earliest)
        is_dated = links.end - links.earliest < 10 * _MOMENT
        # The dead of a linear node of length 1 hold the density of death.
        node, link, _ = self._chains(
            alive, is_dated.astype(np.int64), links.pattern, links.begin, links.end
        )
        self._lay(links, link, links.end[link], 1.0, is_linear=True)
        self.add(links.spell[is_dated], node[is_dated], links.state[is_dated])
        links, alive = links.where(~is_dated), alive[~is_dated]
        node = self._flow(links, alive, links.earliest, links.end)
        parent = np.concatenate([np.arange(self.living), *self.parents])
        while (inside := node != alive).any():
            self.add(links.spell[inside], node[inside], links.state[inside])
            node = np.where(inside, parent[node], node)

    def _whole_steps(self, links: _Links, count: Ints) -> Ints:
        assert self.clock.method.step is not None
        node, link, place = self._chains(links.parent, count, links.pattern, links.begin)
        self._lay(links, link, links.begin[link] + place * self.clock.method.step, 1.0, True)
        return node

    def _flow(self, links: _Links, node: Ints, begin: Floats, end: Floats) -> Ints:
        """The nodes at `end` in continuous time, from those at `begin`."""
        if not self.clock.advances:
            time = (end - begin).round(10)
            count = (time > _MOMENT).astype(np.int64)
            node, link, _ = self._chains(node, count, links.pattern, links.begin, time)
            self._lay(links, link, begin[link], time[link], is_linear=False)
            return node
        width = self.clock.width
        first, last = (np.floor(age / width + _MOMENT) for age in (begin, end))
        count = 2 * (last - first).astype(np.int64)
        node, link, place = self._chains(node, count, links.pattern, begin)
        edge = (first[link] + place // 2) * width
        self._halves(links, link, place % 2, np.maximum(edge, begin[link]), edge + width)
        begin = np.maximum(last * width, begin)
        count = 2 * (end - begin > _MOMENT).astype(np.int64)
        node, link, place = self._chains(node, count, links.pattern, begin, end)
        self._halves(links, link, place, begin[link], end[link])
        return node

    def _halves(self, links: _Links, link: Ints, half: Ints, begin: Floats, end: Floats) -> None:
        """Lay stretches as two nodes each, for the commutator-free Magnus method of order 4."""
        age = (begin + end) / 2 + (2 * half - 1) * _GAUSS * (end - begin)
        self._lay(links, link, age, (end - begin) / 2, False, partner=1 - 2 * half)

    def _chains(self, parent: Ints, count: Ints, *keys: Array) -> tuple[Ints, Ints, Ints]:
        """Hang `count` nodes in a line from each parent. Lines with the same keys are one.

        Gives the last node of each, and for the new nodes a link that has them and their place.
        """
        wanted = np.flatnonzero(count)
        line, first = groups(parent[wanted], *(key[wanted] for key in keys))
        longest = np.zeros(len(first), np.int64)
        np.maximum.at(longest, line, count[wanted])
        owner, place = spread(longest)
        link, last = wanted[first[owner]], parent.copy()
        last[wanted] = self.size + (longest.cumsum() - longest)[line] + count[wanted] - 1
        self.parents.append(np.where(place, self.size + np.arange(len(link)) - 1, parent[link]))
        self.size += len(link)
        return last, link, place

    def _lay(
        self, links: _Links, link: Ints, age: Floats, length: Any, is_linear: bool, partner: Any = 0
    ) -> None:
        """Describe the nodes that `_chains` has just made."""
        age = age if self.clock.advances else links.begin[link]
        self.steps.append(_alike(links.pattern[link], age, length, is_linear, partner))

    def add(self, spell: Ints, node: Ints, state: Any, share: Any = 1.0) -> None:
        """Add terms to the sums."""
        self.sums.append(_alike(spell, node, state, share))

    def finished(self) -> Tree:
        """The tree, with a row of the design for each distinct pattern and age."""
        pattern, age, length, is_linear, partner = map(
            np.concatenate, zip(*self.steps, strict=True)
        )
        age = age.round(9)
        row, first = groups(pattern, age)
        indices = np.concatenate(self.parents), row, row[np.arange(len(row)) + partner]
        parent, own, other = (each.astype(np.uint32) for each in indices)
        spell, node, state, share = map(np.concatenate, zip(*self.sums, strict=True))
        sums = Sums(spell.astype(np.uint32), node.astype(np.uint32), state.astype(np.uint32), share)
        nodes = Nodes(parent, own, other, length, is_linear)
        return Tree(nodes, sums, pattern[first], age[first])


def _alike(first: Array, *others: Any) -> tuple[Array, ...]:
    return first, *(np.full(len(first), each) if np.isscalar(each) else each for each in others)


def _snapped(steps: Floats) -> Floats:
    return np.where(np.abs(steps - steps.round()) <= ON_GRID, steps.round(), steps)
