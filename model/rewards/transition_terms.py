"""Terms that are earned by making a transition, or by starting in a state."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..ages import Grid, reach
from ..support.types import Floats
from ..values.distributions import Distribution, Fixed
from .algebra import Laid, Term
from .time_terms import Cells, Marks, Pile, marked, next_age


def nothing(grid: Grid) -> Floats:
    """A reward of 0 for each `[age, from, to]`."""
    living = len(grid.model.states)
    return np.zeros((len(grid.ages), living, living + len(grid.model.absorbing)))


def _lump_sums(grid: Grid, values: list[tuple[Cells, Distribution]], source: Hashable) -> Laid:
    """Each value on its cells, which begin with a slice of all ages."""
    fixed = nothing(grid)
    pile = Pile(fixed.shape)
    for cells, value in values:
        if isinstance(value, Fixed):
            fixed[cells] = value.numbers(grid)[:, None]
        else:
            law, rows = value._table(grid)
            pile.add(cells, law, rows[:, None], np.ones_like(fixed[cells]))
    return Laid(fixed, pile.draws(source))


@dataclass(frozen=True, eq=False)
class MoveValue(Term):
    """A value for each listed move."""

    values: Mapping[tuple[str, str], Distribution]
    source: Hashable
    label: str

    def lay(self, grid: Grid) -> Laid:
        values: list[tuple[Cells, Distribution]] = []
        for (origin, target), value in self.values.items():
            i, j = grid.model._state_index(origin), grid.model._state_index(target, True)
            values.append((np.s_[:, i, j : j + 1], value))
        return _lump_sums(grid, values, self.source)

    def reach(self) -> float:
        return max(value._reach() for value in self.values.values())

    def describe(self) -> str:
        return f"{self.label} " + ", ".join(f"{a} to {b}" for a, b in self.values)


@dataclass(frozen=True, eq=False)
class InitialValue(Term):
    """A value for starting in a state. The key None stands for every living state."""

    values: Mapping[str | None, Distribution]
    source: Hashable

    def lay(self, grid: Grid) -> Laid:
        values: list[tuple[Cells, Distribution]] = [
            (np.s_[:, grid.model._state_index(name), :], value)
            for key, value in self.values.items()
            for name in (grid.model.states if key is None else (key,))
        ]
        return Laid(initial=_lump_sums(grid, values, self.source))

    def initial(self) -> Literal["fixed", "random"]:
        return "fixed" if all(isinstance(v, Fixed) for v in self.values.values()) else "random"

    def reach(self) -> float:
        return max(value._reach() for value in self.values.values())

    def describe(self) -> str:
        states = "any living state" if None in self.values else ", ".join(map(str, self.values))
        return f"value of starting in {states}"


@dataclass(frozen=True, eq=False)
class Crossing(Term):
    """The number of "entries" into a set of states, or of "exits" from it."""

    states: tuple[str, ...]
    kind: str

    def lay(self, grid: Grid) -> Laid:
        model = grid.model
        counts = nothing(grid)
        inside = np.zeros(counts.shape[2], dtype=np.bool_)
        inside[[model._state_index(state, self.kind == "entries") for state in self.states]] = True
        origin = inside[: len(model.states), None]
        counts[:] = ~origin & inside if self.kind == "entries" else origin & ~inside
        return Laid(counts)

    def describe(self) -> str:
        return (
            f"{self.kind} {'into' if self.kind == 'entries' else 'from'} {', '.join(self.states)}"
        )


@dataclass(frozen=True, eq=False)
class Episodes(Crossing):
    """Entries into a set of living states, or into its marked cells, and starting there."""

    cells: Marks | None

    def lay(self, grid: Grid) -> Laid:
        inside = marked(grid, self.states, self.cells)
        origin = inside[:, : len(grid.model.states), None]
        onsets = ~origin & inside[next_age(grid), None]
        return Laid(onsets.astype(float), initial=Laid(origin + nothing(grid)))

    def initial(self) -> Literal["fixed"]:
        return "fixed"

    def reach(self) -> float:
        return reach([self.cells and self.cells.values])

    def describe(self) -> str:
        return (
            f"episodes in {', '.join(self.states)}" + (self.cells is not None) * " (marked cells)"
        )
