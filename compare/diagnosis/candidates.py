"""What a cause of failure offers to the search: changes to a problem, or to the lives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...model.arrays.problem import Problem
from ..external.microdata.lives import Lives

MOST_OPTIONS = 40  # Of one cause, which bounds the time on a model with many states.


@dataclass(frozen=True)
class Candidate:
    """A change that might explain a failure: to the problem, or to how the lives are read."""

    description: str
    remedy: str  # The option or study key that makes the change, as an instruction.
    build: Callable[[], Problem]  # Raises InputError if the problem cannot be changed so.
    numbers: int = 0  # How many numbers were fitted to the lives.
    lives: Lives | None = None  # None if they are unchanged.
    # Whether the lives show it directly, so that no fitted number is a rival if it passes.
    evident: bool = False


@dataclass(frozen=True)
class Doubt:
    """A cause that the lives point to, but that cannot be tested. No other is then named."""

    description: str
    remedy: str


@dataclass(frozen=True)
class Family:
    """Candidates that differ in one number, which is fitted from a `guess` within `bounds`."""

    member: Callable[[float], Candidate]
    of_values: bool  # Whether the number changes the rewards, and not the probabilities.
    guess: float = 1.0
    bounds: tuple[float, float] = (0.0, np.inf)


Cause = Callable[[Problem, Lives], Iterator[Candidate | Family | Doubt]]
