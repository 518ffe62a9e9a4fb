"""A prevalence need only cover the ages from the start: the model then begins there too."""

import math
from collections.abc import Iterable

import numpy as np

from ..ages import ByAge, Profile
from ..chain import AGE_TOLERANCE, Model
from ..continuous import ContinuousModel, Pieces
from ..rewards.algebra import Reward, terms_of
from ..rewards.time_terms import Prevalence
from ..start import Start, resolve_start
from ..support.errors import InputError


def prevalences_of(rewards: Iterable[Reward]) -> list[Profile]:
    """The shares of every prevalence among `rewards`."""
    terms = (term for reward in rewards for term in terms_of(reward))
    return [p for term in terms if isinstance(term, Prevalence) for p in term.levels.values()]


def first_covered(model: Model, prevalences: Iterable[object]) -> int:
    """The first of the model's steps at which all `prevalences` have begun, or 0 if none is."""
    # A Series' index may hold row numbers, which only the whole model can tell.
    labelled = (p for p in prevalences if isinstance(p, ByAge) and not hasattr(p, "in_order"))
    begins = max((p.ages[0] for p in labelled), default=-math.inf)
    return int(np.argmax(model.ages >= begins - AGE_TOLERANCE))


def from_step(model: Model, first: int) -> Model:
    """The model without the steps before `first`."""
    if not first:
        return model
    ages = model.ages[first:]
    note = f"The model is used from age {ages[0]:g} on, since the prevalence does not cover it all."
    shares = None if model.prevalence is None else model.prevalence[first:]
    if isinstance(model, ContinuousModel):
        at = int(model.pieces.at(ages[:1])[0])
        return ContinuousModel(
            Pieces(model.pieces.ages[at:], model.pieces.rates[at:]), ages=ages,
            step=model.steps[-1], states=model.states, absorbing=model.absorbing,
            last_age=model.last_age, prevalence=shares, notes=(*model.notes, note),
        )  # fmt: skip
    return model.replace(
        P=model.P[first:], ages=ages, step=model.steps[-1], ax=model.ax[first:], prevalence=shares,
        notes=(*model.notes, note),
    )  # fmt: skip


def starting_step(model: Model, start: Start, start_age: float | None) -> int:
    """The first step in which any of the cohort is."""
    return int(resolve_start(model, start, start_age).shares.any(axis=1).argmax())


def covered(
    model: Model, prevalences: Iterable[object], start: Start, start_age: float | None
) -> Model:
    """`model`, from the cohort's start on if one of `prevalences` lacks its first ages."""
    needed = first_covered(model, prevalences)
    if not needed:
        return model
    first = starting_step(model, start, start_age)
    if first < needed:
        age = f"{model.ages[needed]:g}"
        raise InputError(
            f"The prevalence has no value for age {model.ages[first]:g}, at which the cohort "
            f"starts. Start at the first age that it covers, with start_age={age} (--start-age "
            f"{age}), or add the missing ages."
        )
    return from_step(model, first)
