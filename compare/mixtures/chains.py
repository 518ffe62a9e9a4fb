"""A mixture with the same change in each Markov chain. A plain model is its own one chain."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.populations.frailty import Frail, has_own_loss
from ...model.populations.mixture import Mixture
from ...model.rewards.kinds import by_population
from ...model.rewards.populations import for_population
from ...model.support.errors import InputError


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


def with_weights(problem: Problem, weights: Iterable[float]) -> Problem:
    """With a population for each of its `chains`, and these shares."""
    chains = {str(k): chain.problem for k, chain in enumerate(problem.chains)}
    measures = {}
    for name in problem.names:
        first, *others = own = [chain.measures[name] for chain in chains.values()]
        differs = any(other is not first for other in others)
        measures[name] = by_population(dict(zip(chains, own, strict=True))) if differs else first
    models = {label: chain.model for label, chain in chains.items()}
    starts: dict[str, Any] = {label: chain.mix for label, chain in chains.items()}
    shares = dict(zip(chains, map(float, weights), strict=True))
    return Problem(Mixture(models, shares, starts, problem.model.notes), measures)


def common_measures(problem: Problem) -> list[str]:
    """Those that do not differ by population."""
    label = problem.members[0].label
    return [name for name, r in problem.measures.items() if for_population(r, label) is r]
