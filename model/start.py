"""Who is in the cohort at the outset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .chain import Model, age_index, space_of
from .probabilities import ROW_TOLERANCE
from .support import checks, frames
from .support.errors import InputError, unknown
from .support.types import Floats

# A state, "stable", or shares by state or by (age, state).
Start = str | int | Mapping[Any, float] | None


@dataclass(frozen=True)
class StartingMix:
    """A checked start: `shares[age, phase]`, which sum to 1, and its description."""

    shares: Floats
    label: str
    notes: tuple[str, ...] = ()


def resolve_start(model: Model, start: Start, start_age: float | None) -> StartingMix:
    """Turn any form of `start` into shares of the model's ages and phases."""
    row = 0 if start_age is None else age_index(model, start_age)
    shares = np.zeros(model.P.shape[:2])
    at = f" at age {model.ages[row]:g}"
    start = frames.as_series(start)
    if isinstance(start, Mapping | pd.Series):
        return _mixture(model, checks.keyed("start", start.items()), row, start_age is not None)
    if start is None and model.prevalence is not None:
        shares[row, space_of(model).entry] = model.prevalence[row]
        return StartingMix(shares, "prevalence" + at)
    if start is not None and not isinstance(start, str | int | np.integer):
        raise InputError(
            f"start cannot be a {type(start).__name__}. Give a state, 'stable', or shares such as "
            f"{{{model.states[0]!r}: 1.0}}."
        )
    name = model.states[0] if start is None else str(start)
    if name in model.states:
        shares[row, space_of(model).entry[space_of(model).index(name)]] = 1
    elif name == "stable":
        shares[row] = _stable(model, row)
        return StartingMix(shares, name + at, (_stable_note(model, row, shares[row]),))
    else:
        raise unknown("start", name, (*model.states, "stable"))
    return StartingMix(shares, name + at)


def _mixture(model: Model, start: Mapping[Any, float], row: int, age_given: bool) -> StartingMix:
    shares = np.zeros(model.P.shape[:2])
    parts = []
    for key, share in start.items():
        state, index = key, row
        if isinstance(key, tuple):
            if len(key) != 2 or age_given:
                raise InputError(
                    f"start has the key {key!r}. To mix ages, use keys such as "
                    f"({model.ages[0]:g}, {model.states[0]!r}) and leave start_age out."
                )
            state, index = key[1], age_index(model, key[0], "The starting age")
        share = checks.number(f"The starting share of {key!r}", share, 0)
        shares[index, space_of(model).entry[space_of(model).index(state)]] += share
        parts.append(f"{share:.4g} {state} at age {model.ages[index]:g}")
    total = shares.sum()
    if abs(total - 1) > ROW_TOLERANCE:
        raise InputError(
            f"The shares in start sum to {total:.6g}. Make them sum to 1: "
            "divide counts or percentages by their total."
        )
    label = ", ".join(parts) if len(parts) <= 6 else f"a mixture of {len(parts)} groups"
    return StartingMix(shares / total, label)


def _stable_note(model: Model, row: int, mix: Floats) -> str:
    by_state = dict(zip(model.states, space_of(model).sum_by_state(mix), strict=True))
    shown = sorted(by_state, key=lambda state: -by_state[state])[:8]
    listed = ", ".join(f"{by_state[s] * 100:.4g}% {s}" for s in model.states if s in shown)
    more = f" and {len(by_state) - 8} rarer states" * (len(by_state) > 8)
    return (
        "A stable start is the mix that survivors would settle into; at age "
        f"{model.ages[row]:g} it is {listed}{more}."
    )


def _stable(model: Model, row: int) -> Floats:
    """The mix that survivors would settle into if this age's probabilities applied for ever."""
    living = len(model.phases)
    moves = model.P[row, :, :living]
    if model.rates is not None:  # The same mix as from P, in which high rates can leave nobody.
        leaving = model.rates[row].sum(axis=1)
        pace = 2 * leaving.max() or 1
        moves = np.diag(1 - leaving / pace) + model.rates[row, :, :living] / pace
    values, vectors = np.linalg.eig(moves.T)
    top = values.real.argmax()
    tied = np.abs(values - values[top]) < 1e-12
    mixes = np.abs(vectors[:, tied]) / np.abs(vectors[:, tied]).sum(axis=0)
    if np.ptp(mixes, axis=1).max() > 1e-6 or (living > 1 and values[top].real < 1e-15):
        raise InputError(
            f"There is no single stable mix of states at age {model.ages[row]:g}: nobody survives, "
            "or the states do not communicate. Give start as a state or as shares."
        )
    mix: Floats = np.where(mixes[:, 0] > 1e-15, mixes[:, 0], 0.0)
    return mix / float(mix.sum())
