"""A model's steps as plain arrays, and what a reshaped model remembers of its table."""

from dataclasses import dataclass

import numpy as np

from ..support.types import Floats, LastAge

# The notes of a reshaped model begin with these words, which an export keeps.
EXTRAPOLATED = "Old ages are extrapolated"
REFINED = "Wide steps are refined"
REFINE_ADVICE = "For shorter steps use model.refine(1) (--refine 1)."


@dataclass(frozen=True)
class Rows:
    """The arrays of a model in steps, under the same names.

    `open_group` is the age from which they are `open_row`s, which stand for a life table's rate.
    """

    P: Floats
    ages: Floats
    steps: Floats
    ax: Floats
    last_age: LastAge
    phases: tuple[str, ...]
    absorbing: tuple[str, ...]
    open_group: float | None = None

    @property
    def living(self) -> int:
        """The number of phases."""
        return len(self.phases)

    def alive(self) -> Floats:
        """The shares `[age, phase]` of a cohort from the first state, up to the last step's end."""
        alive = np.zeros((len(self.P) + 1, self.living))
        alive[0, 0] = 1
        for at, row in enumerate(self.P):
            alive[at + 1] = alive[at] @ row[:, : self.living]
        return alive

    def expectancies(self, first: int = 0) -> Floats:
        """The life expectancy in each phase at the age of row `first`, under mid timing."""
        moves = self.P[first:, :, : self.living]
        survives = moves.sum(axis=2)
        years = self.steps[first:, None] * survives + self.ax[first:, None] * (1 - survives)
        left = years[-1]
        if self.last_age == "open":
            left = np.linalg.solve(np.eye(self.living) - moves[-1], left)
        elif self.last_age == "close":
            left = np.full(self.living, self.ax[-1])
        elif self.last_age == "drop":
            left = self.ax[-1] * (1 - survives[-1])
        for at in range(len(moves) - 2, -1, -1):
            left = years[at] + moves[at] @ left
        return np.asarray(left)


@dataclass(frozen=True)
class Reshaped:
    """New rows, the note that says what they assume, and any reasons to doubt that."""

    rows: Rows
    note: str
    doubts: tuple[str, ...] = ()


def open_row(expectancy: float, step: float) -> tuple[float, float]:
    """The qx and ax of a step that repeats, and so gives this life expectancy."""
    return min(1, step / (expectancy + step / 2)), min(expectancy, step / 2)


def life_table_rows(q: Floats, causes: Floats) -> Floats:
    """`P[age, 1, to]` from the risks of dying and the shares `[..., cause]` of the deaths."""
    return np.column_stack([1 - q, q[:, None] * causes])[:, None]
