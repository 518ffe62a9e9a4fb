"""The model in continuous time that has a stepped model's probabilities, where there is one."""

import warnings

import numpy as np

from ..chain import Model, space_of
from ..continuous import ContinuousModel, Pieces
from ..probabilities import exponential, generator
from ..support.errors import InputError
from ..support.types import Floats

_ROUND_OFF = 1e-12
_NOBODY = 1e-7  # A share of survivors that no sample would show.


def embedded(model: Model, *, nearest: bool = False) -> ContinuousModel:
    """`model` with constant intensities in each step: the logarithms of its matrices.

    Where rates change within a step, a transition that is never made directly can get a slightly
    negative one. With `nearest` that becomes 0, and the state's other rates are scaled to keep
    their sum. Ages that nobody reaches then keep earlier rates.

    Raises:
        InputError: If there are none. Its message is one sentence that says why.
    """
    if isinstance(model, ContinuousModel):
        return model
    if not space_of(model).is_plain:
        raise InputError("Its transitions depend on the time in a state, which needs steps.")
    living, size = model.P.shape[1:]
    P, last_age, notes = model.P, model.last_age, list(model.notes)
    all_die = not P[-1, :, :living].any() and model.ax[-1] > 0
    count = len(P) - all_die
    used = min(count, _ages_reached(model)) if nearest else count
    rates = _logarithms(model, P[:used], nearest) / model.steps[:used, None, None]
    rates = rates[np.arange(count).clip(max=used - 1)]
    if all_die:
        rates, last_age = np.concatenate([rates, P[-1:] / model.ax[-1]]), "open"
        notes.append(
            f"All die in the step from age {model.ages[-1]:g}. In continuous time that age is "
            f"open, with the constant rate that gives a life expectancy of {model.ax[-1]:.3g}."
        )
    if last_age == "drop":
        last_age = "truncate"
        notes.append("In continuous time last_age='drop' has no meaning, and 'truncate' is used.")
    if not np.allclose(model.ax[:-1], model.steps[:-1] / 2):
        notes.append("In continuous time the rates say when people die, so ax is not used.")
    return ContinuousModel(
        Pieces(model.ages, rates.reshape(-1, living, size)), ages=model.ages, step=model.steps[-1],
        states=model.states, absorbing=model.absorbing, last_age=last_age,
        prevalence=model.prevalence, notes=notes,
    )  # fmt: skip


def _ages_reached(model: Model) -> int:
    """How many of the model's ages find anyone alive, from any state at the first."""
    living = len(model.states)
    alive = np.eye(living)
    for row, P in enumerate(model.P):
        if alive.sum(axis=1).max() < _NOBODY:
            return row
        alive = alive @ P[:, :living]
    return len(model.P)


def _logarithms(model: Model, P: Floats, nearest: bool) -> Floats:
    """The off-diagonal entries `[age, from, to]` of each matrix's principal logarithm, checked."""
    living, size = model.P.shape[1:]
    if not len(P):
        return P
    square = np.concatenate([P, np.tile(np.eye(size)[living:], (len(P), 1, 1))], axis=1)
    roots, vectors = np.linalg.eig(square.astype(complex))
    negative = (np.abs(roots.imag) < _ROUND_OFF) & (roots.real < _ROUND_OFF)
    if negative.any():
        raise InputError(
            f"Its matrix at age {model.ages[negative.any(axis=1).argmax()]:g} has no real "
            "logarithm: too few people are still in their state after a step."
        )
    logs = np.empty(square.shape)
    plain = np.linalg.cond(vectors) < 1e3
    by_roots = vectors[plain] * np.log(roots[plain])[:, None]
    logs[plain] = (by_roots @ np.linalg.inv(vectors[plain])).real
    if not plain.all():
        from scipy.linalg import logm

        with warnings.catch_warnings(action="ignore"):  # Its accuracy is checked below.
            logs[~plain] = [np.real(logm(matrix)) for matrix in square[~plain]]
    logs = logs[:, :living] * (1 - np.eye(living, size))
    logs[np.abs(logs) < _ROUND_OFF * np.abs(logs).max(axis=(1, 2), keepdims=True)] = 0
    if (logs < 0).any() and not nearest:
        bad = np.flatnonzero((logs < 0).any(axis=(1, 2)))
        first, targets = bad[0], model.states + model.absorbing
        i, j = np.unravel_index(logs[first].argmin(), logs.shape[1:])
        which = f"{len(bad):,} of its matrices have" if len(bad) > 1 else "Its matrix has"
        raise InputError(
            f"{which} no valid generator{', first' * (len(bad) > 1)} at age {model.ages[first]:g}: "
            f"the rate from {targets[i]} to {targets[j]} would be "
            f"{logs[first, i, j] / model.steps[first]:.2g}, since fewer make that transition in a "
            "step than would get there by way of other states."
        )
    wrong = np.abs(exponential(generator(logs)) - square).max(axis=(1, 2)) > 1e-9
    if wrong.any():
        raise InputError(
            f"The logarithm of its matrix at age {model.ages[wrong.argmax()]:g} cannot be found "
            "accurately."
        )
    if not nearest:
        return logs
    valid = logs.clip(0)
    kept = logs.sum(axis=2, keepdims=True) / valid.sum(axis=2, keepdims=True).clip(1e-300)
    return np.asarray(valid * kept.clip(0))
