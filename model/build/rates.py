"""Models from transition intensities."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..ages import AgeValues, Timeline, profile
from ..chain import Model, age_steps
from ..probabilities import ROW_TOLERANCE, living_rows
from ..support import checks, frames, labels
from ..support.errors import InputError, counted, located
from ..support.types import Floats, LastAge
from .blank import blank_model, by_transition, transition_index

Method = Literal["exponential", "first-order", "linear"]
METHODS: tuple[Method, ...] = get_args(Method)


def from_rates(
    rates: ArrayLike | Mapping[Any, AgeValues],
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: LastAge | None = None,
    step: float | None = None,
    method: Method = "exponential",
) -> Model:
    """A model from transition intensities per unit of age, constant within each step.

    Args:
        rates: `Q[age, from, to]`, a single matrix for all ages, or a mapping from transitions
            (from, to) to rates by age. A diagonal holds zeros, or minus the sum of the rest of its
            row. A data frame is arranged by its labels.
        ages: The age at which each step begins. By default they count up from 0.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.
        method: How rates become probabilities over a step of length t. "exponential" is P =
            expm(Qt); "first-order" is (I - Qt/2)^-1 (I + Qt/2), as in footnote 6 of Caswell and van
            Daalen (2021); "linear" is I + Qt.

    Returns:
        The model of the probabilities over each step.

    Raises:
        InputError: If a rate is negative or missing, the shapes do not fit, or an approximate
            method gives a negative probability.

    Examples:
        >>> import mcwr
        >>> rates = {("H", "U"): 0.05, ("H", "D"): 0.01, ("U", "D"): 0.2}
        >>> mcwr.from_rates(rates, states=["H", "U"]).P[0, 0].round(4).tolist()
        [0.9418, 0.0439, 0.0143]
    """
    checks.choice("method", method, METHODS)
    keyed = frames.as_series(rates)
    if isinstance(keyed, Mapping) or (isinstance(keyed, pd.Series) and keyed.index.nlevels == 2):
        blank = blank_model(ages, step, states, checks.names("absorbing", absorbing))
        Q = np.zeros_like(blank.P)
        for transition, values in by_transition(
            blank, "rates", keyed, "{('H', 'U'): 0.05}"
        ).items():
            i, j = transition_index(blank, transition, "rates")
            name = f"The rate from {transition[0]} to {transition[1]}"
            Q[:, i, j] = Timeline.of(blank).lay(name, profile(name, values), 0)
    else:
        named = blank_model(None, None, states, absorbing)
        given = labels.matrices("rates", rates, named.states, named.absorbing)
        count = len(given) if given.ndim == 3 else 1
        blank = blank_model(age_steps(ages, step, count)[0], step, named.states, named.absorbing)
        if given.ndim not in (2, 3) or (given.ndim == 3 and count != len(blank.ages)):
            raise InputError(
                f"rates has shape {given.shape}, and there are {len(blank.ages)} ages. "
                "Arrange it as rates[age, from, to], with a matrix for each age."
            )
        rows = living_rows(given, blank.P.shape[1], blank.P.shape[2], "rates")
        Q = np.broadcast_to(rows, blank.P.shape)  # A single matrix serves all ages.
    P = _step_probabilities(_generator(Q, blank) * blank.steps[:, None, None], method)[
        :, : Q.shape[1]
    ]
    Timeline.of(blank).require(
        (P > -1e-12).all(axis=(1, 2)),
        f"The rates are too high for method={method!r}: a probability comes out negative.",
        "Use method='exponential', or shorter steps.",
    )
    return blank.replace(P=P.clip(0), last_age=last_age)


def _generator(Q: Floats, blank: Model) -> Floats:
    """The checked square intensity matrices, whose rows sum to 0."""
    targets = blank.states + blank.absorbing
    diagonal = np.eye(*Q.shape[1:], dtype=np.bool_)
    off_diagonal = np.where(diagonal, 0, Q)
    balanced = np.abs(Q.sum(axis=2)) <= ROW_TOLERANCE * np.maximum(off_diagonal.sum(axis=2), 1)
    fine = np.where(diagonal, (Q == 0) | balanced[:, :, None], np.isfinite(Q) & (Q >= 0))
    bad = np.argwhere(~fine & ~diagonal)
    bad = bad if len(bad) else np.argwhere(~fine)
    if len(bad):
        raise located(
            f"{counted(len(bad), 'intensity is', 'intensities are')} impossible.",
            [
                f"age {blank.ages[a]:g}, from {targets[i]} to {targets[j]}: {Q[a, i, j]:g}"
                for a, i, j in bad[:5]
            ],
            "A transition's rate cannot be negative or missing, and a diagonal holds 0 or minus "
            "the sum of the rest of its row.",
            len(bad),
        )
    square = np.zeros((len(Q), len(targets), len(targets)))
    square[:, : Q.shape[1]] = off_diagonal - diagonal * off_diagonal.sum(axis=2, keepdims=True)
    return square


def _step_probabilities(Q: Floats, method: str) -> Floats:
    identity = np.eye(Q.shape[1])
    if method == "linear":
        return identity + Q
    if method == "first-order":
        P = np.linalg.solve(identity - Q / 2, identity + Q / 2)
    else:
        from scipy.linalg import expm

        P = expm(Q)
    # Round-off must not allow a transition to which no chain of positive rates leads.
    reachable = (Q > 0) + identity
    for _ in range(Q.shape[1].bit_length()):
        reachable = np.sign(reachable @ reachable)
    return np.asarray(P * reachable, dtype=np.float64)
