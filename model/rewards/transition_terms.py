"""Terms that are earned by making a transition, or by starting in a state."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..ages import Timeline, changes
from ..chain import Model, space_of
from ..support.types import Floats
from ..values.distributions import Distribution, Fixed, changes_of, table_of
from .algebra import ContinuousRewards, StepRewards, Term, Unit
from .collector import DrawCollector, Selection
from .once import drawn_once, unused_note
from .time_terms import Marks, marked, next_age


def nothing(timeline: Timeline) -> Floats:
    """A reward of 0 for each `[age, from, to]`."""
    living = len(timeline.model.states)
    return np.zeros((len(timeline.ages), living, living + len(timeline.model.absorbing)))


def _lump_sums(
    timeline: Timeline, values: list[tuple[Selection, Distribution]], source: Hashable
) -> StepRewards:
    """Each value on its cells, which begin with a slice of all ages."""
    fixed = nothing(timeline)
    collector = DrawCollector(fixed.shape)
    for cells, value in values:
        if isinstance(value, Fixed):
            fixed[cells] = value.numbers(timeline)[:, None]
        else:
            table, rows = table_of(value, timeline)
            collector.add(cells, table, rows[:, None], np.ones_like(fixed[cells]))
    return StepRewards(fixed, collector.draws(source))


@dataclass(frozen=True, eq=False)
class TransitionValue(Term):
    """A value for each listed transition."""

    values: Mapping[tuple[str, str], Distribution]
    source: Hashable
    label: str
    draw: str = "each"

    def lay(self, timeline: Timeline) -> StepRewards:
        if self.draw == "once":
            return drawn_once(
                self.values, self.source, timeline,
                lambda values: replace(self, values=values, draw="each").lay(timeline).fixed,
            )  # fmt: skip
        values: list[tuple[Selection, Distribution]] = []
        for (origin, target), value in self.values.items():
            i, j = (
                space_of(timeline.model).index(origin),
                space_of(timeline.model).index(target, True),
            )
            values.append((np.s_[:, i, j : j + 1], value))
        return _lump_sums(timeline, values, self.source)

    def origins(self) -> Iterable[str]:
        return [origin for origin, _ in self.values]

    def changes(self) -> list[float]:
        return changes_of(self.values)

    def unit(self) -> Unit:
        return "count" if self.label == "transitions" else ""

    def notes(self, model: Model) -> tuple[str, ...]:
        return unused_note(self.draw, self.values)

    def describe(self) -> str:
        listed = ", ".join(f"{a} to {b}" for a, b in self.values)
        return f"{self.label} {listed}" + (self.draw == "once") * " (drawn once)"


@dataclass(frozen=True, eq=False)
class InitialValue(Term):
    """A value for starting in a state. The key None stands for every living state."""

    values: Mapping[str | None, Distribution]
    source: Hashable

    def lay(self, timeline: Timeline) -> StepRewards:
        values: list[tuple[Selection, Distribution]] = [
            (np.s_[:, space_of(timeline.model).index(name), :], value)
            for key, value in self.values.items()
            for name in (timeline.model.states if key is None else (key,))
        ]
        return StepRewards(initial=_lump_sums(timeline, values, self.source))

    def initial(self) -> Literal["fixed", "random"]:
        return "fixed" if all(isinstance(v, Fixed) for v in self.values.values()) else "random"

    def changes(self) -> list[float]:
        return changes_of(self.values)

    def describe(self) -> str:
        states = "any living state" if None in self.values else ", ".join(map(str, self.values))
        return f"value of starting in {states}"


@dataclass(frozen=True, eq=False)
class Crossing(Term):
    """The number of "entries" into a set of states, or of "exits" from it."""

    states: tuple[str, ...]
    kind: str

    def lay(self, timeline: Timeline) -> StepRewards:
        model = timeline.model
        counts = nothing(timeline)
        inside = np.zeros(counts.shape[2], dtype=np.bool_)
        inside[[space_of(model).index(state, self.kind == "entries") for state in self.states]] = (
            True
        )
        origin = inside[: len(model.states), None]
        counts[:] = ~origin & inside if self.kind == "entries" else origin & ~inside
        return StepRewards(counts)

    def unit(self) -> Unit:
        return "count"

    def describe(self) -> str:
        return (
            f"{self.kind} {'into' if self.kind == 'entries' else 'from'} {', '.join(self.states)}"
        )


@dataclass(frozen=True, eq=False)
class Episodes(Crossing):
    """Entries into a set of living states, or into its marked cells, and starting there."""

    cells: Marks | None

    def lay(self, timeline: Timeline) -> StepRewards:
        inside = marked(timeline, self.states, self.cells)
        origin = inside[:, : len(timeline.model.states), None]
        onsets = ~origin & inside[next_age(timeline), None]
        return StepRewards(onsets.astype(float), initial=StepRewards(origin + nothing(timeline)))

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        inside = marked(timeline, self.states, self.cells)
        living = inside[:, : len(timeline.model.states)]
        onsets = ~living[:, :, None] & inside[:, None]
        ageing = np.zeros(living.shape)
        ageing[1:] = living[1:] & ~living[:-1]
        sums = StepRewards(onsets.astype(float), initial=self.lay(timeline).initial)
        return ContinuousRewards(sums, ageing=ageing)

    def initial(self) -> Literal["fixed"]:
        return "fixed"

    def changes(self) -> list[float]:
        return changes([self.cells and self.cells.values])

    def describe(self) -> str:
        return (
            f"episodes in {', '.join(self.states)}" + (self.cells is not None) * " (marked cells)"
        )
