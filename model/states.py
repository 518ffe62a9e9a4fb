"""The state space: which of the user's states each row and column of P belongs to.

A *phase* is a row of P. A living state has one phase, or several where the chain must remember
more than the user's state, as it does for durations. The columns of P are the phases, then the
absorbing states. Rewards, starts and results speak of states; only the engines see phases.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .support.errors import unknown
from .support.types import Floats, Ints, frozen


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The phases of a model, in tables that say nothing of why a state has several.

    Attributes:
        phases: Their names. The phases of one state lie together, in the order of the states.
        state_of: For each column of P, its place in `states + absorbing`.
        entry: For each living state, the phase of those who start in it.
        destination: `[phase, state]`, the column of P that a transition to that state leads to.
    """

    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    phases: tuple[str, ...]
    state_of: Ints
    entry: Ints
    destination: Ints

    @classmethod
    def of_durations(
        cls, states: tuple[str, ...], absorbing: tuple[str, ...], durations: Sequence[int]
    ) -> "StateSpace":
        """With a phase for each of a state's `durations`, of which the last holds from then on."""
        phases = tuple(
            state if count == 1 else f"{state} ({spent}{'+' * (spent == count - 1)})"
            for state, count in zip(states, durations, strict=True)
            for spent in range(count)
        )
        counts = np.array([*durations, *[1] * len(absorbing)])
        first, state_of = counts.cumsum() - counts, np.repeat(np.arange(len(counts)), counts)
        rows, own = np.arange(len(phases)), state_of[: len(phases)]
        destination = np.tile(first, (len(phases), 1))
        destination[rows, own] = np.minimum(rows + 1, (first + counts - 1)[own])
        entry = first[: len(states)]
        return cls(states, absorbing, phases, frozen(state_of), frozen(entry), frozen(destination))

    @property
    def living_state_of(self) -> Ints:
        """For each phase, its place in `states`."""
        return self.state_of[: len(self.phases)]

    @property
    def duration(self) -> Ints:
        """For each phase, the number of steps since its state was entered."""
        return np.arange(len(self.phases)) - self.entry[self.living_state_of]

    @property
    def is_plain(self) -> bool:
        """Whether each state has one phase."""
        return len(self.phases) == len(self.states)

    def index(self, state: object, absorbing: bool = False) -> int:
        """The place of a living state, or with `absorbing` of any, in `states + absorbing`."""
        known = self.states + self.absorbing if absorbing else self.states
        if str(state) in known:
            return known.index(str(state))
        raise unknown("state" if absorbing else "living state", state, known)

    def sum_by_state(self, values: Floats) -> Floats:
        """`values[..., phase]` or `values[..., column]`, added up within each state."""
        firsts = np.flatnonzero(np.diff(self.state_of[: values.shape[-1]], prepend=-1))
        return np.add.reduceat(values, firsts, axis=-1)

    def by_destination(self, values: Floats) -> Floats:
        """From `[..., phase, column]` to `[..., phase, state]`."""
        return values[..., np.arange(len(self.phases))[:, None], self.destination]
