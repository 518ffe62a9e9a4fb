"""A mixture with the same change in each Markov chain. A plain model is its own one chain."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.populations.frailty import Frail, has_own_loss
from ...model.populations.mixture import Mixture
from ...model.rewards.populations import for_population
from ...model.support.errors import InputError
from ...model.support.types import Floats


def given_models(model: Model) -> list[Model]:
    """The plain models that the user gave, in the order in which `each_model` changes them."""
    if isinstance(model, Frail):
        return [model.base]
    if not isinstance(model, Mixture):
        return [model]
    return [inner for each in model.populations.values() for inner in given_models(each)]


def each_problem(problem: Problem, change: Callable[[Problem], Problem]) -> Problem:
    """With the model and the start of every chain changed, and the same measures.

    A frailty becomes the plain mixture of its nodes.
    """
    model = problem.model
    if not isinstance(model, Mixture):
        return change(problem)
    if isinstance(model, Frail) and any(map(has_own_loss, problem.measures.values())):
        raise InputError("Give the life that is lost under frailty a standard, such as model.base.")
    changed = {label: each_problem(each, change) for label, _, each in problem.members}
    # A population that has no share stays, since the measures may name it.
    first = next(iter(changed.values()))
    models = {label: changed.get(label, first).model for label in model.populations}
    starts: dict[str, Any] = {
        label: each.mix for label, each in changed.items() if not isinstance(each.model, Mixture)
    }
    return Problem(Mixture(models, model.shares, starts, model.notes), problem.measures)


def on_shared_ages(problem: Problem) -> Problem:
    """With the ages of its chains, from which a late prevalence may have cut the first."""
    counts = {len(each.model.ages) for _, _, each in problem.chains}
    if counts == {len(problem.model.ages)}:
        return problem
    if len(counts) > 1:
        raise InputError(
            "A prevalence begins after the model's first age, and the populations do not all start "
            "there. Give them one starting age, or models that begin where the prevalence does."
        )
    return each_problem(problem, replace)


def with_weights(problem: Problem, weights: Floats) -> Problem:
    """With these shares of its `chains`, and no starts of the populations' own."""

    def reweighted(model: Model, shares: Floats) -> Model:
        if not isinstance(model, Mixture):
            return model
        models, found = dict(model.populations), dict.fromkeys(model.populations, 0.0)
        for label in filter(model.shares.get, models):
            inner = models[label]
            count = np.count_nonzero([*inner.shares.values()]) if isinstance(inner, Mixture) else 1
            own, shares = shares[:count], shares[count:]
            found[label] = float(own.sum())
            if found[label]:
                models[label] = reweighted(inner, own / found[label])
        return Mixture(models, found, {}, model.notes)

    return Problem(reweighted(each_problem(problem, replace).model, weights), problem.measures)


def common_measures(problem: Problem) -> list[str]:
    """Those that do not differ by population."""
    label = problem.members[0].label
    return [name for name, r in problem.measures.items() if for_population(r, label) is r]
