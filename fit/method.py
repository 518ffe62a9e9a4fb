"""What is fitted: the estimator's choices, and the transitions that can happen."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.support.errors import InputError, unknown
from ..model.support.types import Floats, Ints

ARROW = "->"
Transition = tuple[str | int, str | int] | str


@dataclass(frozen=True, kw_only=True)
class Method:
    """The choices of `fit.logits`, or of `fit.rates`, which has no step."""

    step: float | None
    exact_deaths: bool
    bridges: bool = True
    pooled: bool = False
    holds_age: bool = False

    def __str__(self) -> str:
        deaths = "deaths dated" if self.exact_deaths else "deaths between interviews"
        if self.step is None:
            age = "age held" if self.holds_age else "age advancing"
            return f"log-linear rates, {age} between interviews, {deaths}"
        gaps = f"gaps bridged, {deaths}" if self.bridges else "gaps dropped"
        return f"multinomial logits, step {self.step:.4g}, {gaps}" + ", pooled" * self.pooled


@dataclass(frozen=True)
class Moves:
    """The transitions, as places among the living and then the absorbing states."""

    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    pairs: tuple[tuple[int, int], ...]

    @cached_property
    def origin(self) -> Ints:
        """The state that each leaves."""
        return np.array([i for i, _ in self.pairs], dtype=np.int64)

    @cached_property
    def target(self) -> Ints:
        """The state that each enters."""
        return np.array([j for _, j in self.pairs], dtype=np.int64)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of living states, and of all."""
        return len(self.states), len(self.states) + len(self.absorbing)

    @property
    def names(self) -> tuple[tuple[str, str], ...]:
        """Each as (from, to)."""
        every = self.states + self.absorbing
        return tuple((every[i], every[j]) for i, j in self.pairs)

    @property
    def labels(self) -> list[str]:
        """Each as "from->to"."""
        return [ARROW.join(pair) for pair in self.names]

    def matrices(self, values: Floats, fill: float) -> Floats:
        """`values[age, transition]` as `[age, from, to]`, with `fill` in the other cells."""
        found = np.full((len(values), *self.shape), fill)
        found[:, self.origin, self.target] = values
        return found

    def place(self, transition: object, what: str) -> tuple[int, int]:
        """The places of a user's transition, whether or not it is among these."""
        every = self.states + self.absorbing
        parts = transition
        if isinstance(transition, str):
            written = {f"{a}{ARROW}{b}": (a, b) for a in every for b in every}
            parts = written.get(transition) or [p.strip() for p in transition.split(ARROW)]
        pair = [str(part) for part in parts] if isinstance(parts, Iterable) else []
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"{what} has {transition!r}. Give each transition as two different states, such "
                f"as {(every[0], every[-1])} or '{every[0]}{ARROW}{every[-1]}'."
            )
        for name in pair:
            if name not in every:
                raise unknown(f"state in {what}", name, every)
        if pair[0] in self.absorbing:
            raise InputError(
                f"{what} has a transition out of {pair[0]!r}, which ends a life. Leave it out."
            )
        return every.index(pair[0]), every.index(pair[1])
