"""Models from intensities, from column-oriented matrices and from durations in a state."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..support import checks, labels
from ..ages import AgeValues, Timeline, profile
from ..support.types import Floats
from ..chain import Model, age_steps
from ..support.errors import InputError, counted, located
from ..support.limits import MAX_STATES, require_memory
from ..probabilities import ROW_TOLERANCE, living_rows
from ..chain import space_of


def blank_model(
    ages: Iterable[float] | None, step: float | None, states: checks.Names, absorbing: checks.Names
) -> Model:
    """A model in which nobody moves: a checked frame of ages and names."""
    states = checks.ordered_names("states", states)
    absorbing = checks.ordered_names("absorbing", absorbing)
    checks.whole("The number of living states", len(states), 1, MAX_STATES)
    stay = np.eye(len(states), len(states) + len(absorbing))
    return Model(
        stay, ages=ages, step=step, states=states, absorbing=absorbing, last_age="truncate"
    )


def transition_index(model: Model, move: object, what: str) -> tuple[int, int]:
    """The row and column of a move (from, to) between two different states."""
    if not isinstance(move, tuple) or len(move) != 2 or str(move[0]) == str(move[1]):
        raise InputError(
            f"{what} has the key {move!r}. Key it by moves (from, to) between different states."
        )
    return space_of(model).index(move[0]), space_of(model).index(move[1], absorbing=True)


def by_move(model: Model, name: str, given: Any, example: str) -> dict[tuple[str, str], Any]:
    """A mapping from transitions, with its keys checked and as pairs of names."""
    listed = checks.mapping(name, given, example)
    for move in listed:
        transition_index(model, move, name)
    return checks.keyed(name, (((str(i), str(j)), value) for (i, j), value in listed.items()))


def from_rates(
    rates: ArrayLike | Mapping[Any, AgeValues],
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: str | None = None,
    step: float | None = None,
    method: str = "exponential",
) -> Model:
    """A model from intensities per unit of age, constant within each step.

    Args:
        rates: `Q[age, from, to]`, or a mapping from moves (from, to) to rates by age. A diagonal
            holds zeros, or minus the sum of the rest of its row. A data frame is arranged by its
            labels.
        method: With step length t, "exponential" is P = expm(Qt); "first-order" is
            (I - Qt/2)^-1 (I + Qt/2), as in Caswell and van Daalen's footnote 6; "linear" is
            I + Qt.
    """
    checks.choice("method", method, ("exponential", "first-order", "linear"))
    if isinstance(rates, Mapping) or (isinstance(rates, pd.Series) and rates.index.nlevels == 2):
        frame = blank_model(ages, step, states, checks.names("absorbing", absorbing))
        Q = np.zeros_like(frame.P)
        for move, values in by_move(frame, "rates", rates, "{('H', 'U'): 0.05}").items():
            i, j = transition_index(frame, move, "rates")
            name = f"The rate from {move[0]} to {move[1]}"
            Q[:, i, j] = Timeline.of(frame).lay(name, profile(name, values), 0)
    else:
        named = blank_model(None, None, states, absorbing)
        given = labels.matrices("rates", rates, named.states, named.absorbing)
        count = len(given) if given.ndim == 3 else 1
        frame = blank_model(age_steps(ages, step, count)[0], step, named.states, named.absorbing)
        if given.ndim not in (2, 3) or (given.ndim == 3 and count != len(frame.ages)):
            raise InputError(
                f"rates has shape {given.shape}, and there are {len(frame.ages)} ages. "
                "Arrange it as rates[age, from, to], with a matrix for each age."
            )
        Q = living_rows(given, frame.P.shape[1], frame.P.shape[2], "rates") + 0 * frame.P
    P = _skeleton(_generator(Q, frame) * frame.steps[:, None, None], method)[:, : Q.shape[1]]
    Timeline.of(frame).require(
        (P > -1e-12).all(axis=(1, 2)),
        f"The rates are too high for method={method!r}: a probability comes out negative.",
        "Use method='exponential', or shorter steps.",
    )
    return frame.replace(P=P.clip(0), last_age=last_age)


def _generator(Q: Floats, frame: Model) -> Floats:
    """The checked square intensity matrices, whose rows sum to 0."""
    targets = frame.states + frame.absorbing
    diagonal = np.eye(*Q.shape[1:], dtype=np.bool_)
    moves = np.where(diagonal, 0, Q)
    balanced = np.abs(Q.sum(axis=2)) <= ROW_TOLERANCE * np.maximum(moves.sum(axis=2), 1)
    fine = np.where(diagonal, (Q == 0) | balanced[:, :, None], np.isfinite(Q) & (Q >= 0))
    bad = np.argwhere(~fine & ~diagonal)
    bad = bad if len(bad) else np.argwhere(~fine)
    if len(bad):
        raise located(
            f"{counted(len(bad), 'intensity is', 'intensities are')} impossible.",
            [
                f"age {frame.ages[a]:g}, from {targets[i]} to {targets[j]}: {Q[a, i, j]:g}"
                for a, i, j in bad[:5]
            ],
            "A move's rate cannot be negative or missing, and a diagonal holds 0 or minus the sum "
            "of the rest of its row.",
            len(bad),
        )
    square = np.zeros((len(Q), len(targets), len(targets)))
    square[:, : Q.shape[1]] = moves - diagonal * moves.sum(axis=2, keepdims=True)
    return square


def _skeleton(Q: Floats, method: str) -> Floats:
    identity = np.eye(Q.shape[1])
    if method == "linear":
        return identity + Q
    if method == "first-order":
        P = np.linalg.solve(identity - Q / 2, identity + Q / 2)
    else:
        from scipy.linalg import expm

        P = expm(Q)
    # Round-off must not open a move to which no chain of positive rates leads.
    reachable = (Q > 0) + identity
    for _ in range(Q.shape[1].bit_length()):
        reachable = np.sign(reachable @ reachable)
    return np.asarray(P * reachable, dtype=np.float64)


def from_columns(
    U: ArrayLike,
    M: ArrayLike | None = None,
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: str | None = None,
    step: float | None = None,
) -> Model:
    """A model from matrices with origins in columns, as in the papers of Caswell and others.

    Args:
        U: `U[age, to, from]` among the living states, or the full `P[age, to, from]`. A single
            matrix makes a stage-only model. A data frame is arranged by its labels.
        M: `M[age, cause, from]`. It may be left out when there is one cause of death.
    """
    frame = blank_model(None, None, states, absorbing)
    living = len(frame.states)
    P = _transposed("U", U, frame)
    if M is not None:
        deaths = _transposed("M", M, frame)
        if deaths.shape[:-1] != P.shape[:-1]:
            raise InputError("M must have the ages and the columns of U, and a row for each cause.")
        P = np.concatenate([P, deaths], axis=-1)
    elif P.shape[-2:] == (living, living) and len(frame.absorbing) == 1:
        rest = 1 - P.sum(axis=-1, keepdims=True)
        P = np.concatenate([P, np.where(rest > 1e-14, rest, 0)], axis=-1)
    return frame.replace(P=P, ages=ages, step=step, last_age=last_age)


def _transposed(name: str, matrix: ArrayLike, frame: Model) -> Floats:
    array = labels.matrices(
        name, matrix, frame.states, frame.absorbing, origins_in_columns=True,
        deaths_only=name == "M",
    )  # fmt: skip
    if array.ndim not in (2, 3):
        raise InputError(f"{name} has shape {array.shape}. Arrange it as {name}[age, to, from].")
    return array.swapaxes(-1, -2)


def from_durations(
    P: ArrayLike,
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: str | None = None,
    step: float | None = None,
) -> Model:
    """A model whose moves depend on the time spent in the current state.

    In `P[age, duration, from, to]`, duration d is for those who have stayed d steps since they
    entered their state. The last duration is the cap: it holds for all longer stays. Rewards,
    starts and results use the names in `states`; a person who starts in a state has just entered.
    """
    frame = blank_model(None, None, states, absorbing)
    table = labels.matrices("P", P, frame.states, frame.absorbing)
    if table.ndim != 4 or not table.size:
        raise InputError(f"P has shape {table.shape}. Arrange it as P[age, duration, from, to].")
    table = living_rows(table, frame.P.shape[1], frame.P.shape[2])
    differs = (table != table[:, -1:]).any(axis=(0, 3))
    counts = [int(np.flatnonzero(column).max(initial=-1)) + 2 for column in differs.T]
    phases = checks.whole("The number of states times durations", sum(counts), 1, MAX_STATES)
    entry = np.cumsum([0, *counts, *[1] * len(frame.absorbing)])
    require_memory(24.0 * len(table) * phases * entry[-1], "This model", "Lower the cap.")
    expanded = np.zeros((len(table), phases, entry[-1]))
    for state, count in enumerate(counts):
        for spent in range(count):
            targets = entry[:-1].copy()
            targets[state] += min(spent + 1, count - 1)
            expanded[:, entry[state] + spent, targets] = table[:, spent, state]
    return frame.replace(P=expanded, ages=ages, step=step, last_age=last_age, durations=counts)
