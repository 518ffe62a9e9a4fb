"""The checked ages, states and transitions that every builder begins with."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..chain import Model, space_of
from ..support import checks
from ..support.errors import InputError
from ..support.limits import MAX_STATES


def blank_model(
    ages: Iterable[float] | None, step: float | None, states: checks.Names, absorbing: checks.Names
) -> Model:
    """A model in which nobody changes state: checked ages and names, for a builder to fill in."""
    states = checks.ordered_names("states", states)
    absorbing = checks.ordered_names("absorbing", absorbing)
    checks.whole("The number of living states", len(states), 1, MAX_STATES)
    stay = np.eye(len(states), len(states) + len(absorbing))
    return Model(
        stay, ages=ages, step=step, states=states, absorbing=absorbing, last_age="truncate"
    )


def transition_index(model: Model, transition: object, what: str) -> tuple[int, int]:
    """The row and column of a transition (from, to) between two different states."""
    if (
        not isinstance(transition, tuple)
        or len(transition) != 2
        or str(transition[0]) == str(transition[1])
    ):
        raise InputError(
            f"{what} has the key {transition!r}. Each key should be a transition (from, to) "
            "between different states."
        )
    return space_of(model).index(transition[0]), space_of(model).index(
        transition[1], absorbing=True
    )


def by_transition(model: Model, name: str, given: Any, example: str) -> dict[tuple[str, str], Any]:
    """A mapping from transitions, with its keys checked and as pairs of names."""
    listed = checks.mapping(name, given, example)
    for transition in listed:
        transition_index(model, transition, name)
    return checks.keyed(name, (((str(i), str(j)), value) for (i, j), value in listed.items()))
