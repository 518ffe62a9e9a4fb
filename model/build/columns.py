"""Models from matrices with origins in columns."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..chain import Model
from ..support import checks, labels
from ..support.errors import InputError
from ..support.types import Floats, LastAge
from .blank import blank_model


def from_columns(
    U: ArrayLike,
    M: ArrayLike | None = None,
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: LastAge | None = None,
    step: float | None = None,
) -> Model:
    """A model from matrices with origins in columns, as in the papers of Caswell and others.

    Args:
        U: `U[age, to, from]` among the living states, or the full `P[age, to, from]`. A single
            matrix serves all ages. A data frame is arranged by its labels.
        M: The probabilities of dying, `M[age, cause, from]`. It may be left out when there is one
            cause of death.
        ages: The age at which each step begins. By default they count up from 0.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.

    Returns:
        The model, whose `P` has origins in rows.

    Raises:
        InputError: If the shapes do not fit the states and ages, or the probabilities out of a
            state do not sum to 1.

    Examples:
        >>> import mcwr
        >>> model = mcwr.from_columns([[0.8, 0.2], [0.1, 0.5]], states=["H", "U"])
        >>> model.P[0].round(2).tolist()
        [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]]
    """
    blank = blank_model(None, None, states, absorbing)
    living = len(blank.states)
    P = _transposed("U", U, blank)
    if M is not None:
        deaths = _transposed("M", M, blank)
        if deaths.shape[:-1] != P.shape[:-1]:
            raise InputError("M must have the ages and the columns of U, and a row for each cause.")
        P = np.concatenate([P, deaths], axis=-1)
    elif P.shape[-2:] == (living, living) and len(blank.absorbing) == 1:
        rest = 1 - P.sum(axis=-1, keepdims=True)
        P = np.concatenate([P, np.where(rest > 1e-14, rest, 0)], axis=-1)
    return blank.replace(P=P, ages=ages, step=step, last_age=last_age)


def _transposed(name: str, matrix: ArrayLike, blank: Model) -> Floats:
    array = labels.matrices(
        name, matrix, blank.states, blank.absorbing, origins_in_columns=True,
        deaths_only=name == "M",
    )  # fmt: skip
    if array.ndim not in (2, 3):
        raise InputError(f"{name} has shape {array.shape}. Arrange it as {name}[age, to, from].")
    return array.swapaxes(-1, -2)
