"""Terms that are earned by making a move."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .ages import ByAge, Grid, Profile, reach
from .arrays import Floats, Ints
from .chain import AGE_TOLERANCE, Model
from .distributions import Distribution, Fixed
from .errors import InputError
from .laws import Lifetime
from .reward import Draw, Laid, Part, Reward, Term
from .schedule import every_age
from .time_terms import Occupancy, Pile


def _nothing(grid: Grid) -> Floats:
    living = len(grid.model.states)
    return np.zeros((len(grid.ages), living, living + len(grid.model.absorbing)))


@dataclass(frozen=True, eq=False)
class MoveValue(Term):
    """A value for each listed move."""

    values: Mapping[tuple[str, str], Distribution]
    source: Hashable
    label: str

    def lay(self, grid: Grid) -> Laid:
        fixed = _nothing(grid)
        pile = Pile(fixed.shape)
        for (origin, target), value in self.values.items():
            cells = np.s_[:, grid.model._state_index(origin), grid.model._state_index(target, True)]
            if isinstance(value, Fixed):
                fixed[cells] = value.numbers(grid)
            else:
                pile.add(cells, *value._table(grid), np.ones(len(grid.ages)))
        return Laid(fixed, pile.draws(self.source))

    def reach(self) -> float:
        return max(value._reach() for value in self.values.values())

    def describe(self) -> str:
        return f"{self.label} " + ", ".join(f"{a} to {b}" for a, b in self.values)


@dataclass(frozen=True, eq=False)
class Crossing(Term):
    """The number of "entries" into a set of states, of "exits" from it or of "episodes" in it."""

    states: tuple[str, ...]
    kind: str

    def lay(self, grid: Grid) -> Laid:
        model = grid.model
        counts = _nothing(grid)
        inside = np.zeros(counts.shape[2], dtype=np.bool_)
        inside[[model._state_index(state, self.kind == "entries") for state in self.states]] = True
        origin = inside[: len(model.states), None]
        counts[:] = ~origin & inside if self.kind == "entries" else origin & ~inside
        # Counting episodes where they end takes in one that is under way at the start.
        if self.kind == "episodes" and model.last_age == "truncate":
            counts[-1] += inside
        return Laid(counts)

    def describe(self) -> str:
        word = {"entries": "into", "exits": "from", "episodes": "in"}[self.kind]
        return f"{self.kind} {word} {', '.join(self.states)}"


@dataclass(frozen=True, eq=False)
class LifeLost(Term):
    """On death from some causes, the life that the person had left at the start of that step."""

    causes: tuple[str, ...] | None
    standard: Model | Profile | None
    counting: str  # The timing by which the lost life is counted.
    source: Hashable

    def lay(self, grid: Grid) -> Laid:
        model = grid.model
        dies = _nothing(grid)
        for cause in model.absorbing if self.causes is None else self.causes:
            if cause in model.states:
                raise InputError(f"{cause!r} is a living state. Name an absorbing one as a cause.")
            dies[:, :, model._state_index(cause, absorbing=True)] = 1
        if isinstance(self.standard, ByAge | np.ndarray):
            return Laid(dies * _expectancies(grid, self.standard)[:, None, None])

        standard = model if self.standard is None else self.standard
        if self.standard is None:
            phase = np.arange(len(model.phases))
        elif len(standard.states) == 1:
            phase = np.zeros(len(model.phases), dtype=np.int64)
        else:
            phase = standard._entry[[standard._state_index(state) for state in model.states]]
            phase = phase[model._owner[: len(model.phases)]]
        node = _matching_ages(grid, standard)[:, None] * len(standard.phases) + phase
        # The fundamental matrix counts the last step of those whom `drop` lets go.
        if standard.last_age == "drop":
            standard = standard.replace(last_age="truncate")
        life = Reward((Part(Occupancy(None, None, self.counting)),))
        law = Lifetime(
            every_age(standard, {"life": life}), life, node.ravel(), self.standard is None
        )
        dies = dies[:, model._owner[: len(model.phases)]][:, :, model._owner]
        row = np.where(dies > 0, np.arange(node.size).reshape(*node.shape, 1), -1)
        return Laid(draws={self.source: Draw(law, row, np.ones_like(dies), dies[None])})

    def reach(self) -> float:
        if isinstance(self.standard, Model):
            return float(self.standard.ages[-1])
        return reach([self.standard])

    def describe(self) -> str:
        return f"life lost to {'any cause' if self.causes is None else ', '.join(self.causes)}"


def _expectancies(grid: Grid, standard: Profile) -> Floats:
    """Expectancies hold at exact ages, so between two listed ages they are interpolated."""
    laid = grid.lay("The standard life expectancy", standard, 0)
    if not isinstance(standard, ByAge):
        return laid
    return np.asarray(np.interp(grid.ages, standard.ages, standard.values))


def _matching_ages(grid: Grid, standard: Model) -> Ints:
    rows = np.searchsorted(standard.ages, grid.ages - AGE_TOLERANCE).clip(0, len(standard.ages) - 1)
    found = np.abs(standard.ages[rows] - grid.ages) <= AGE_TOLERANCE
    grid.require(
        found | ((standard.last_age == "open") & (grid.ages > standard.ages[-1])),
        "The standard schedule has no step that begins at some of the model's ages.",
        "Give a standard that covers the model's ages, or one with an open last age.",
    )
    return rows.astype(np.int64)
