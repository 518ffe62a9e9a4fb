"""The log-likelihood of all spells, in blocks that keep the memory within bounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.support.limits import require_memory
from ...model.support.progress import track
from ...model.support.types import Floats, Ints
from ..formulas.design import Design
from ..formulas.parameters import Parameters, orthonormal
from ..method import Moves
from . import kernels
from .spells import Spells
from .tree import Clock, Nodes, Sums, grown

# The numbers that one block may hold for its nodes, and the bytes of the blocks that are kept.
# The others are made anew each time.
_BLOCK = 12_000_000
_KEPT = 300e6


@dataclass(frozen=True)
class Block:
    """The tree of some distinct spells, with the terms of its rows."""

    kinds: Ints
    nodes: Nodes
    sums: Sums
    X: Floats


class Blocks:
    """The trees of a panel's distinct spells, which give each its likelihood."""

    def __init__(self, spells: Spells, moves: Moves, design: Design, clock: Clock) -> None:
        self.spells, self.moves, self.design, self.clock = spells, moves, design, clock
        self.kind, self._one = spells.kinds()
        self._scale: Floats | None = None
        self._shape = (0,) * moves.shape[0], (0,) * moves.shape[1]
        self._moves = moves.origin, moves.target, clock.method.step is not None
        first, last = spells.first[self._one], spells.last[self._one]
        width = (
            len(design.names) + 2 * len(moves.pairs) + 2 * (moves.shape[0] + 1) * moves.shape[1] + 8
        )
        sizes = width * clock.nodes_for(spells.gaps[self._one], last - first)
        require_memory(8 * sizes.max(), "The longest gap between interviews", "Use a longer step.")
        order = np.arange(len(sizes))
        if sizes.sum() > _BLOCK:  # Spells that can share their nodes come into the same block.
            order = np.lexsort((spells.rows.age[first], spells.patterns.of_row[first]))
        self._parts = np.split(order, np.flatnonzero(np.diff(sizes[order].cumsum() // _BLOCK)) + 1)
        self._kept: dict[int, Block] = {}
        self._room = _KEPT

    def each(self, label: str) -> Iterator[Block]:
        """The blocks in turn."""
        for k, kinds in enumerate(track(self._parts, len(self._parts), label)):
            if k in self._kept:
                yield self._kept[k]
                continue
            tree = grown(self.spells, self._one[kinds], self.moves.shape[0], self.clock)
            X = self.design.matrix(self.spells.patterns.at(tree.pattern), tree.age)
            block = Block(
                kinds, tree.nodes, tree.sums, X if self._scale is None else X @ self._scale
            )
            size = sum(each.nbytes for each in (*tree.nodes, *tree.sums, X))
            if size <= self._room:
                self._kept[k], self._room = block, self._room - size
            yield block

    def keep_none(self) -> None:
        """Hold no more blocks in memory, since each is needed only once."""
        self._room = 0

    def rescale(self, scale: Floats) -> None:
        """From now on, multiply the terms by `scale`."""
        self._scale = scale
        for k, block in self._kept.items():
            self._kept[k] = replace(block, X=block.X @ scale)

    def forward(self, block: Block, B: Floats) -> tuple[Floats, Floats, Floats]:
        """The likelihoods of a block's spells, then its rows' matrices and its nodes' numbers."""
        living, size = self.moves.shape
        odds, matrices = block.X @ B, np.zeros((len(block.X), living, size))
        np.exp(np.minimum(odds, 300, out=odds), out=odds)
        kernels.from_odds(odds, *self._moves, matrices)
        held, found = np.empty((living + len(block.nodes.parent), size)), np.empty(len(block.kinds))
        kernels.forward(self._shape, (*block.nodes,), (*block.sums,), matrices, held, found)
        return found, matrices, held

    def slopes(
        self, block: Block, B: Floats, weight: Floats, information: Floats | None = None
    ) -> tuple[float, Floats]:
        """A block's weighted log-likelihood, and its slopes to `B`. It adds to `information`."""
        found, matrices, held = self.forward(block, B)
        found[weight == 0] = 1
        if not found.min() > 1e-290:
            return -np.inf, np.zeros(B.shape)
        tree = (*block.nodes,), (*block.sums,)
        slopes = kernels.backward(self._shape, *tree, matrices, held, weight / found)
        if information is not None:
            kernels.inform(slopes, matrices, *self._moves, block.X, information)
        slopes = kernels.to_predictors(slopes, matrices, *self._moves)
        return float(weight @ np.log(found)), block.X.T @ slopes

    def likelihoods(self, B: Floats) -> Floats:
        """The likelihood of every spell."""
        found = np.empty(len(self._one))
        for block in self.each("Working out probabilities"):
            found[block.kinds] = self.forward(block, B)[0]
        return found[self.kind]


@dataclass(frozen=True)
class Likelihood:
    """The weighted log-likelihood as a function of the parameters."""

    blocks: Blocks
    parameters: Parameters
    scale: Floats
    mean: Floats  # Of each orthonormal term.
    weight: Floats  # Of each kind of spell, on a scale on which a spell has 1 on average.

    @classmethod
    def of(cls, spells: Spells, moves: Moves, design: Design, clock: Clock) -> "Likelihood":
        """With parameters that suit the data."""
        blocks = Blocks(spells, moves, design, clock)
        scale = orthonormal(design, (block.X for block in blocks.each("Laying out the panel")))
        blocks.rescale(scale)
        largest, total, count = np.zeros(len(scale)), np.zeros(len(scale)), 0
        for block in blocks.each("Scaling the terms"):
            largest = np.maximum(largest, np.abs(block.X).max(axis=0, initial=0))
            total, count = total + block.X.sum(axis=0), count + len(block.X)
        parameters = Parameters.of(design, moves, clock.method.pooled, scale, largest)
        weight = np.bincount(blocks.kind, spells.weight / spells.weight.mean())
        return cls(blocks, parameters, scale, total / count, np.asarray(weight, np.float64))

    def reweighted(self, factors: Floats) -> "Likelihood":
        """With each spell's weight multiplied by its factor."""
        given = self.blocks.spells.weight
        weight = np.bincount(self.blocks.kind, factors * given / given.mean())
        return replace(self, weight=np.asarray(weight, np.float64))

    def by(self, clock: Clock) -> "Likelihood":
        """The same function of the same parameters, with age followed by another clock."""
        blocks = Blocks(self.blocks.spells, self.blocks.moves, self.blocks.design, clock)
        blocks.rescale(self.scale)
        return replace(self, blocks=blocks)

    def __call__(
        self, points: Floats, label: str, information: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The log-likelihood and its gradient at each row of `points`."""
        basis = self.parameters.basis
        flat = basis.reshape(-1, basis.shape[2])
        matrices = (points @ flat.T).reshape(len(points), *basis.shape[:2])
        values, slopes = np.zeros(len(points)), np.zeros(matrices.shape)
        for block in self.blocks.each(label):
            weight = self.weight[block.kinds]
            for k, B in enumerate(matrices):
                value, slope = self.blocks.slopes(block, B, weight, information)
                values[k] += value
                slopes[k] += slope
        return values, slopes.reshape(len(points), -1) @ flat

    def informed(self, point: Floats, label: str) -> tuple[float, Floats, Floats]:
        """The same at one point, with the information that unbroken observation would give."""
        basis = self.parameters.basis.transpose(1, 0, 2)
        moves, columns, _ = basis.shape
        information = np.zeros((moves, moves, columns, columns))
        values, gradients = self(point[None], label, information)
        flat = basis.reshape(moves * columns, -1)
        matrix = information.transpose(0, 2, 1, 3).reshape(len(flat), -1)
        return float(values[0]), gradients[0], flat.T @ matrix @ flat

    def scores(self, point: Floats, shifts: Floats, unit: Ints, units: int) -> Floats:
        """How much each column of `shifts` adds to the log-likelihood of each unit of spells."""
        blocks, basis = self.blocks, self.parameters.basis
        weight = blocks.spells.weight / blocks.spells.weight.mean()
        found, place = np.zeros((shifts.shape[1], units)), np.empty(len(self.weight), np.int64)
        for block in blocks.each("Finding the design-based errors"):
            place[:] = -1
            place[block.kinds] = np.arange(len(block.kinds))
            inside = np.flatnonzero(place[blocks.kind] >= 0)
            at, base = place[blocks.kind[inside]], blocks.forward(block, basis @ point)[0]
            for k, shift in enumerate(shifts.T):
                change = np.log(blocks.forward(block, basis @ (point + shift))[0] / base)
                found[k] += np.bincount(unit[inside], weight[inside] * change[at], units)
        return found.T
