"""Models whose transitions depend on the time spent in the current state."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..chain import Model
from ..probabilities import living_rows
from ..states import StateSpace
from ..support import checks, labels
from ..support.errors import InputError
from ..support.limits import MAX_STATES, require_memory
from ..support.types import LastAge
from .blank import blank_model


def from_durations(
    P: ArrayLike,
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: LastAge | None = None,
    step: float | None = None,
) -> Model:
    """A model whose transition probabilities depend on the time spent in the current state.

    Rewards, starts and results use the names in `states`. A person who starts in a state has just
    entered it.

    Args:
        P: `P[age, duration, from, to]`, where duration d is for those who have stayed d steps since
            they entered their state. The last duration is the cap: it holds for all longer stays.
        ages: The age at which each step begins. By default they count up from 0.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.

    Returns:
        A model with a phase for each duration of the states in which duration matters.

    Raises:
        InputError: If `P` does not have four axes that fit the states and ages, or a row does not
            sum to 1.

    Examples:
        >>> import mcwr
        >>> first = [[0.8, 0.1, 0.1], [0.5, 0.3, 0.2]]
        >>> later = [[0.8, 0.1, 0.1], [0.1, 0.6, 0.3]]
        >>> mcwr.from_durations([[first, later]], states=["H", "U"]).phases
        ('H', 'U (0)', 'U (1+)')
    """
    blank = blank_model(None, None, states, absorbing)
    table = labels.matrices("P", P, blank.states, blank.absorbing)
    if table.ndim != 4 or not table.size:
        raise InputError(f"P has shape {table.shape}. Arrange it as P[age, duration, from, to].")
    table = living_rows(table, blank.P.shape[1], blank.P.shape[2])
    differs = (table != table[:, -1:]).any(axis=(0, 3))
    counts = [int(np.flatnonzero(column).max(initial=-1)) + 2 for column in differs.T]
    phases = checks.whole("The number of states times durations", sum(counts), 1, MAX_STATES)
    columns = phases + len(blank.absorbing)
    require_memory(24.0 * len(table) * phases * columns, "This model", "Lower the cap.")
    space = StateSpace.of_durations(blank.states, blank.absorbing, counts)
    rows, state = np.arange(phases), space.living_state_of
    expanded = np.zeros((len(table), phases, columns))
    expanded[:, rows[:, None], space.destination] = table[:, space.duration, state]
    return blank.replace(P=expanded, ages=ages, step=step, last_age=last_age, durations=counts)
