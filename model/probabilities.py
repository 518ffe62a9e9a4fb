"""Checks on arrays of transition probabilities."""

from collections.abc import Callable, Sequence
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from .support.errors import InputError, counted, located, quoted
from .support.types import Floats

ROW_TOLERANCE = 0.002
# Sums this close to 1 are left alone, so that a model survives export and import bit for bit.
_ROUND_OFF = 1e-14
_LIMITING = Lock()  # Limits that overlapped would restore each other's setting.

Place = Callable[[Sequence[int]], str]


def living_rows(P: Floats, living: int, total: int, name: str = "P") -> Floats:
    """The rows of living states from `P[..., from, to]`, which may hold absorbing rows too."""
    if P.shape[-2:] == (living, total):
        return P
    if P.shape[-2:] != (total, total):
        raise InputError(
            f"{name} has shape {P.shape}, but with {living} living and {total - living} absorbing "
            f"states each age needs {living} x {total} or {total} x {total} values.\n"
            f"Arrange it as {name}[age, from, to], living states first, or correct the states."
        )
    leaving = P[..., living:, :] * (1 - np.eye(total)[living:])
    if np.any(leaving != 0):
        raise InputError(
            f"{name} lets people leave an absorbing state, or has no number in its row.\n"
            f"Arrange it as {name}[age, from, to], living states first. For a matrix with origins "
            "in columns, use mcwr.from_columns."
        )
    return np.ascontiguousarray(P[..., :living, :])


def rescale(P: Floats, place: Place, targets: Sequence[str]) -> str | None:
    """Check `P[..., to]` and make its rows sum to 1, in place. Returns a note if they did not.

    `place` names a row from its index.
    """
    sums = (P.reshape(-1, P.shape[-1]) @ np.ones(P.shape[-1])).reshape(P.shape[:-1])
    if not (P.min() >= 0 and np.isfinite(sums).all()):
        bad = np.argwhere(~(np.isfinite(P) & (P >= 0)))
        raise located(
            f"{counted(len(bad), 'probability is', 'probabilities are')} missing or negative.",
            [f"{place(at[:-1])} to {targets[at[-1]]}: {P[tuple(at)]:g}" for at in bad[:5]],
            "Give each transition a probability from 0 to 1, and 0 where it cannot happen.",
            len(bad),
        )
    gap = np.abs(sums - 1)
    largest = gap.max()
    if largest > ROW_TOLERANCE + 1e-12:
        bad = np.argwhere(gap > ROW_TOLERANCE + 1e-12)
        raise located(
            f"{counted(len(bad), 'row does', 'rows do')} not sum to 1.",
            [f"{place(at)}: {sums[tuple(at)]:.6g}" for at in bad[:5]],
            "Each row should hold all transitions out of one state, staying and dying included.",
            len(bad),
        )
    if largest > _ROUND_OFF:
        P /= np.where(gap > _ROUND_OFF, sums, 1.0)[..., None]
    if largest < 1e-9:
        return None
    worst = [int(index) for index in np.unravel_index(gap.argmax(), gap.shape)]
    return f"Rows were rescaled to sum to 1; the largest change was {largest:.2g} ({place(worst)})."


def closed(last: Floats) -> Floats:
    """The row `last[..., from, to]` with everyone dying, by causes in its own proportions.

    A state with no deaths in that row takes the causes of all states together.
    """
    living = last.shape[-2]
    deaths = last[..., living:]
    pooled = deaths.sum(axis=-2, keepdims=True)
    pooled = np.where(pooled.any(axis=-1, keepdims=True), pooled, 1.0)
    deaths = np.where(deaths.any(axis=-1, keepdims=True), deaths, pooled)
    row = np.zeros_like(last)
    row[..., living:] = deaths / deaths.sum(axis=-1, keepdims=True)
    return row


def generator(rates: Floats) -> Floats:
    """Square matrices whose rows sum to 0, from `rates[..., from, to]` off the diagonal."""
    living, size = rates.shape[-2:]
    square = np.zeros((*rates.shape[:-2], size, size))
    square[..., :living, :] = rates - np.eye(living, size) * rates.sum(axis=-1, keepdims=True)
    return square


def exponential(Q: Floats) -> Floats:
    """expm of each of the square matrices `Q[..., from, to]`."""
    return only_reachable(expm(Q), Q).clip(0)


def expm(matrices: Floats) -> Floats:
    """scipy's, on one thread. On a busy machine, each small matrix would wait for BLAS's others."""
    from scipy import linalg

    with _LIMITING, _thread_pools().limit(limits=1, user_api="blas"):
        return np.asarray(linalg.expm(matrices))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def only_reachable(P: Floats, Q: Floats) -> Floats:
    """`P` without the round-off in transitions to which no chain of positive rates leads."""
    reachable = (Q > 0) + np.eye(Q.shape[-1])
    for _ in range(Q.shape[-1].bit_length()):
        reachable = np.sign(reachable @ reachable)
    return np.asarray(P * reachable, dtype=np.float64)


def require_mortal(last: Floats, states: Sequence[str], where: str) -> None:
    """Refuse an open last row `last[from, to]` in which some states never lead to death."""
    living = len(states)
    mortal = last[:, living:].sum(axis=1) > 1e-15
    while True:
        more = mortal | (last[:, :living][:, mortal] > 1e-15).any(axis=1)
        if (more == mortal).all():
            break
        mortal = more
    if not mortal.all():
        immortal = quoted(state for state, dies in zip(states, mortal, strict=True) if not dies)
        raise InputError(
            f"With last_age='open', people in {immortal} never die ({where}).\n"
            "Give them a way to die, or choose last_age='close' or 'truncate'."
        )
