"""Each random reward as flat tables, and how it is paid on a log of events."""

from collections.abc import Iterator

import numpy as np

from ..model.arrays.schedule import Schedule
from ..model.rewards.algebra import Draw
from ..model.support.errors import InputError
from ..model.support.types import Array, Floats
from ..model.values.tables import Finite, Levels, Lifetime
from .kernels import random_rewards as draws
from .kernels.alias_tables import mean_steps
from .kernels.fixed_rewards import MOVE
from .kernels.philox import STREAM, U

_KINDS = {"normal": draws.NORMAL, "gamma": draws.GAMMA, "poisson": draws.POISSON}
_TOO_LARGE = "This model is too large to simulate. Use fewer states, ages or random rewards."
_MOST_LOGGED = 2**22  # Steps of lost lives that are held at once, on average.


def edges_of(probabilities: Floats) -> Floats:
    """Upper edges on a 32-bit word. A class of probability 0 is empty, even at the end."""
    cumulative = probabilities.cumsum(axis=-1)
    return np.asarray(np.rint(cumulative / cumulative[..., -1:] * 2.0**32))


def payers_for(schedule: Schedule, streams: Iterator[int]) -> list["Payer"]:
    """A payer for each draw, with its own one of the `streams` of random numbers."""
    if schedule.P.size >= 2**32:
        raise InputError(_TOO_LARGE)
    return [
        (_LossPayer if isinstance(draw.table, Lifetime) else _ValuePayer)(draw, schedule.P, streams)
        for draw in schedule.draws
    ]


class Payer:
    """One draw: the measures that it adds to, their weights, and its law's row in each cell."""

    def __init__(self, draw: Draw, P: Floats, streams: Iterator[int]) -> None:
        stream = next(streams)
        if stream >= 2**16:
            raise InputError(_TOO_LARGE)
        self._stream = U(stream) << STREAM
        self._measures = np.flatnonzero(draw.weight.any(axis=(1, 2, 3, 4)))
        self._weight = draw.weight[self._measures].reshape(
            len(self._measures), draw.weight.shape[1], P.size
        )
        self._row = np.where(draw.weight.any(axis=(0, 1)) & (P > 0), draw.row, -1).ravel()

    def pay(
        self, seed: np.uint64, first: np.uint64, log: Array, placed: Array, totals: Floats
    ) -> None:
        """Add to `totals[measure, person]`, for the events of the people from `first` on."""
        raise NotImplementedError


class _ValuePayer(Payer):
    def __init__(self, draw: Draw, P: Floats, streams: Iterator[int]) -> None:
        super().__init__(draw, P, streams)
        self._shape, self._chance, law = P.shape, draw.chance.flatten(), draw.table
        on_stay = np.einsum("rii->ri", self._row.reshape(P.shape)[:, :, : P.shape[1]]) >= 0
        self._wanted = {True: self._row >= 0, False: np.tile(on_stay.any(axis=0), len(P))}
        if isinstance(law, Finite):
            self._kind = draws.FINITE
            self._a, self._b = law.values.copy(), edges_of(law.probabilities)
        elif isinstance(law, Levels):
            edges = np.ascontiguousarray(edges_of(law.probabilities))
            self._kind, self._a, self._b = draws.LEVELS, edges, edges
        else:
            assert not isinstance(law, Lifetime)
            self._kind = _KINDS[law.family]
            self._a, self._b = law.mean[:, None].copy(), law.sd[:, None].copy()

    def pay(
        self, seed: np.uint64, first: np.uint64, log: Array, placed: Array, totals: Floats
    ) -> None:
        for moves, wanted in self._wanted.items():
            if wanted.any():
                draws.pay(
                    seed, first + self._stream, log, placed, draws.arrange(placed, wanted, moves),
                    moves, self._shape[1], self._shape[2], self._kind, self._a, self._b,
                    self._row, self._chance, self._weight, self._measures, totals,
                )  # fmt: skip


class _LossPayer(Payer):
    """Lives out what each death takes away, and pays that life's own random rewards."""

    def __init__(self, draw: Draw, P: Floats, streams: Iterator[int]) -> None:
        super().__init__(draw, P, streams)
        assert isinstance(draw.table, Lifetime)
        life, self._node = draw.table.schedule, draw.table.node
        self._steps = mean_steps(life.model, np.ones(life.model.P.shape[:2]))
        self._edges, self._earned = edges_of(life.P), life.fixed[0]
        later = np.minimum(np.arange(len(life.P)) + 1, len(life.P) - 1)
        self._following = np.where(life.final, -1, later)
        self._payers = payers_for(life, streams)

    def pay(
        self, seed: np.uint64, first: np.uint64, log: Array, placed: Array, totals: Floats
    ) -> None:
        deaths = np.flatnonzero(self._row[placed[MOVE]] >= 0)
        cells, log, lost = placed[MOVE, deaths], log[deaths], np.zeros((1, totals.shape[1]))
        nodes, size = self._node[self._row[cells]], max(1, int(_MOST_LOGGED / self._steps))
        for at in range(0, len(log), size):
            self._live(seed, first, log[at : at + size], nodes[at : at + size], lost)
        people = log[:, 0]  # Each dies once.
        totals[np.ix_(self._measures, people)] += self._weight[:, 0, cells] * lost[0, people]

    def _live(
        self, seed: np.uint64, first: np.uint64, log: Array, nodes: Array, lost: Floats
    ) -> None:
        lives = seed, first + self._stream, log, nodes, self._edges, self._earned, self._following
        count = draws.live_on(*lives, lost[0], np.empty((0, 3), dtype=np.uint32))
        if self._payers:  # Now that their length is known, live them again and keep the steps.
            steps, placed = np.empty((count, 3), dtype=np.uint32), np.zeros((4, count), np.uint32)
            draws.live_on(*lives, np.zeros_like(lost[0]), steps)
            placed[MOVE] = steps[:, 2]
            for payer in self._payers:
                payer.pay(seed, first, steps, placed, lost)
