"""Gathering the random values of different transitions into as few draws as possible."""

from collections.abc import Hashable

import numpy as np

from ..support.types import Floats, Ints
from ..values.tables import ValueTable
from .algebra import Draw

# Some cells of `[age, from, to]`, as from `np.s_[:, origin, :]`.
Selection = tuple[slice | int, ...]


class DrawCollector:
    """Makes one draw for each family of distributions. A cell may be added to only once."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._tables: dict[Hashable, ValueTable] = {}
        self._arrays: dict[Hashable, tuple[Ints, Floats, Floats]] = {}

    def add(
        self,
        cells: Selection,
        table: ValueTable,
        rows: Ints,
        weight: Floats,
        probability: Floats | float = 1.0,
    ) -> None:
        """Let `cells` pay `weight` times a draw from `rows` of `table`, with that probability."""
        used, family, shape = weight != 0, table.family, self._shape
        if not used.any():
            return
        if family in self._tables:
            rows, table = rows + len(self._tables[family]), self._tables[family].joined(table)
        else:
            self._arrays[family] = np.full(shape, -1), np.ones(shape), np.zeros(shape)
        self._tables[family] = table
        for array, values in zip(self._arrays[family], (rows, probability, weight), strict=True):
            array[cells] = np.where(used, values, array[cells])

    def draws(self, source: Hashable) -> dict[Hashable, Draw]:
        """The draws, under keys made from `source`."""
        return {
            (source, family): Draw(self._tables[family], row, probability, weight[None])
            for family, (row, probability, weight) in self._arrays.items()
        }
