"""The parts of a mixture, and who is left of each, age by age."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ...model.arrays.coverage import first_covered, from_step
from ...model.arrays.problem import Member, Problem
from ...model.chain import Model, age_index, space_of
from ...model.continuous import ContinuousModel
from ...model.populations.mixture import Mixture
from ...model.rewards.algebra import Reward
from ...model.support.errors import InputError
from ...model.support.types import Floats

_MOST_OPEN_STEPS = 500
_FEWEST_ALIVE = 1e-9


def chains_of(problem: Problem, what: str) -> tuple[Member, ...]:
    """The populations, for a result that is by their own transitions."""
    models = (problem.model, *(member.problem.model for member in problem.members))
    if any(isinstance(model, Mixture) and type(model) is not Mixture for model in models):
        raise InputError(
            f"{what} is by transition probabilities, and with frailty each person has their own. "
            "Change the model with model.scaled, and give both to compare.scenarios."
        )
    return problem.members


def by_population(frames: Mapping[str, pd.DataFrame], model: Model) -> pd.DataFrame:
    """One table from each population's. Only that of a mixture has a column for them."""
    if not isinstance(model, Mixture):
        return frames[""]
    return pd.concat(frames, names=["population"]).reset_index(0).reset_index(drop=True)


def from_first_covered(
    model: Model, measures: Mapping[str, Reward], prevalences: Iterable[object],
    start_age: float | None,
) -> tuple[Problem, int]:  # fmt: skip
    """The cohort behind results by age, and how many of the model's last ages they are for.

    They begin at `start_age`, or else at the first age that has `prevalences`. A mixture has its
    shares there.
    """
    first = covers = first_covered(model, prevalences)
    if start_age is not None and (first := age_index(model, start_age)) < covers:
        raise InputError(
            f"The prevalence has no value for age {start_age:g}, at which the cohort starts. Start "
            f"at age {model.ages[covers]:g} or later, or add the missing ages."
        )
    count = len(model.ages) - first
    if isinstance(model, Mixture):
        return Problem(model, measures, None, model.ages[first] if first else None), count
    return Problem(from_step(model, covers), measures).with_durations(), count


def survivors_note(problem: Problem, where: str) -> str:
    """How results for every age mix the populations."""
    age = problem.model.ages[problem.mix.shares.any(axis=1).argmax()]
    return (
        f"The people {where} are the survivors of a cohort that starts as the mixture does "
        f"({problem.mix.label}), so its mix changes with age. The shares, and any frailty's mean "
        f"of 1, hold at age {age:g}. With another start_age (--start-age) they hold at that age "
        "instead, which gives other results."
    )


def survivors(problem: Problem, further: int = 0) -> tuple[Floats, Floats]:
    """The model's ages and `further` ones, and the cohort's shares alive `[chain, age, state]`."""
    model = problem.model
    later = model.ages[-1] + model.steps[-1] * np.arange(1, further + 1)
    ages = np.append(model.ages, later)
    alive = np.zeros((len(problem.chains), len(ages), len(model.states)))
    for found, (_, share, chain) in zip(alive, problem.chains, strict=True):
        own, count = chain.model, len(chain.model.ages) + further  # It may begin at a later age.
        P = own.P[np.minimum(np.arange(count - 1), len(own.P) - 1)]
        if further and isinstance(own, ContinuousModel):
            P = own.pieces.between(ages[-count:])
        stocks = np.pad(share * chain.mix.shares, ((0, further), (0, 0)))
        for at, row in enumerate(P):
            stocks[at + 1] += stocks[at] @ row[:, : len(row)]
        found[-count:] = space_of(own).sum_by_state(stocks)
    return ages, alive


def chain_weights(problem: Problem) -> Floats:
    """The mix `[age, state, chain]` of those who are in each state at each age.

    It begins with the shares, at the first age that all chains have. Where nobody is, it is that of
    all who are alive, or of the last who were.
    """
    alive = survivors(problem)[1].transpose(1, 2, 0)
    weights, mix = np.empty_like(alive), np.array([chain.share for chain in problem.chains])
    first = problem.mix.shares.any(axis=1).argmax()
    for at, here in enumerate(alive):
        if at > first and here.any():
            mix = here.sum(axis=0) / here.sum()
        totals = here.sum(axis=1, keepdims=True)
        weights[at] = mix
        np.divide(here, totals, out=weights[at], where=(totals > 0) & (at > first))
    return weights[0 if problem.start_age is None else first :]


def composition(problem: Problem) -> pd.DataFrame:
    """Columns: age, population, survivors (as a share of the cohort), and share of survivors."""
    ages, alive = survivors(problem, _MOST_OPEN_STEPS * (problem.model.last_age == "open"))
    strata = problem.strata
    left = np.zeros((len(strata.labels), len(ages)))
    np.add.at(left, strata.population, alive.sum(axis=2))
    total = left.sum(axis=0)
    kept = total > _FEWEST_ALIVE * (ages > problem.model.ages[-1])
    index = pd.MultiIndex.from_product([ages[kept], strata.labels], names=["age", "population"])
    columns = {"survivors": left[:, kept], "share": left[:, kept] / total[kept]}
    return pd.DataFrame({name: v.T.ravel() for name, v in columns.items()}, index).reset_index()
