"""Prevalences as another survey of the same size might have given them."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model.ages import ByAge, Profile
from ...model.arrays.problem import Problem
from ...model.chain import Model, space_of
from ...model.rewards.algebra import Reward, Term, map_terms, terms_of
from ...model.rewards.time_terms import Prevalence, canonical_order
from ...model.support.errors import InputError, warn
from ...model.support.types import Bools, Floats
from .samples import SampleReader, Samples


def prevalences_in(measures: Mapping[str, Reward]) -> list[Prevalence]:
    """The prevalences that `measures` hold, at any depth."""
    terms = (term for reward in measures.values() for term in terms_of(reward))
    return [term for term in terms if isinstance(term, Prevalence)]


def _follows_prevalence(model: Model) -> Bools:
    """The ages at which survivors are spread by the next prevalence, as `from_prevalence` has it.

    None are, unless all are but perhaps the last, which may have been cut from a longer table.
    """
    if model.prevalence is None or model.time == "continuous" or not space_of(model).is_plain:
        return np.zeros(len(model.ages), dtype=np.bool_)
    ages = np.abs(_with_prevalence(model, model.prevalence) - model.P).max(axis=(1, 2)) < 1e-6
    return np.asarray(ages & ages[:-1].all())


def _with_prevalence(model: Model, shares: Floats) -> Floats:
    P, living = model.P.copy(), len(model.states)
    following = np.concatenate([shares[1:], shares[-1:]])[:, None]
    P[..., :living] = P[..., :living].sum(axis=2, keepdims=True) * following
    return P


def _samples_behind(
    problem: Problem, term: Prevalence, size: Profile, reader: SampleReader
) -> tuple[ByAge, Samples]:
    """A prevalence's samples, over the ages of any standard in which lost lives may read it."""
    model, measures = problem.model, problem.measures
    labelled = all(isinstance(values, ByAge) for values in term.levels.values())
    standards = [
        standard
        for reward in measures.values()
        for loss in terms_of(reward)
        if isinstance(standard := getattr(loss, "standard", None), Model)
        and (inner := loss.inner())
        for other in prevalences_in({"": inner})
        if labelled or other is term
    ]
    for standard in sorted(standards, key=lambda each: -each.ages[-1]):
        with suppress(InputError):  # Then this is not the table that those lives read.
            return reader.prevalence(standard, term.levels, size)
    return reader.prevalence(model, term.levels, size)


def _model_samples(
    problem: Problem, follows: bool, size: Profile, reader: SampleReader
) -> Samples | None:
    """The samples behind the model's own prevalence, if the results depend on it.

    `follows` says whether the transitions follow it. Notes say what is taken as known.
    """
    model = problem.model
    by_state = f"give sample_size by state, as in {{{model.states[0]!r}: 500}}."
    own = None
    if follows:
        own = reader.model_prevalence(model, size)
    elif model.prevalence is not None and problem.start is None:
        # One age is drawn from, so it matters little which others share its sample.
        own = SampleReader(bool(reader.pooled), reader.notes).model_prevalence(model, size)
        reader.notes.append(
            "sample_size is that of the prevalence from which the cohort starts, and the "
            f"transitions are taken as known. For the people behind them, {by_state}"
        )
    elif prevalences_in(problem.measures):
        if len(model.states) > 1:
            reader.notes.append(
                "sample_size is that of the prevalence; transitions are taken as known."
            )
    elif model.prevalence is None:
        raise InputError(
            f"No measure has a prevalence. For the people behind transitions, {by_state}"
        )
    else:
        reader.notes.append(
            "sample_size is that of the model's prevalence, from which this cohort does not "
            f"start, so the intervals have no width. For the people behind transitions, {by_state}"
        )
        warn(reader.notes[-1])
    return own


def resampled_prevalences(
    problem: Problem, size: Profile, reader: SampleReader, rng: np.random.Generator
) -> Iterator[Problem]:
    """An endless run of resamples of the model's prevalence and of those in the measures."""
    model, measures = problem.model, problem.measures
    follows, terms = _follows_prevalence(model), prevalences_in(measures)
    own = _model_samples(problem, bool(follows.any()), size, reader)

    # Terms that share a table, or are each other's complements, must share its resamples too.
    tables: dict[Hashable, tuple[Floats, Samples]] = {}
    places: dict[int, tuple[Hashable, ByAge, list[int]]] = {}
    for term in terms:
        groups, samples = _samples_behind(problem, term, size, reader)
        order, content = canonical_order([*term.levels, ""], groups.values)
        table = content, groups.ages.tobytes()
        tables.setdefault(table, (groups.values[:, order], samples))
        places[id(term.levels)] = table, groups, list(np.argsort(order)[:-1])
    while True:
        drawn = {key: each.redrawn(rng, shares) for key, (shares, each) in tables.items()}
        for shares in drawn.values():
            if shares.shape[1] == 2 and (shares == 0.5).all():
                shares += [1e-8, -1e-8]  # Or a condition could not be told from its complement.

        def change(term: Term, drawn: Mapping[Hashable, Floats] = drawn) -> Term:
            if not isinstance(term, Prevalence):
                return term
            key, groups, columns = places[id(term.levels)]
            levels = (ByAge(groups.ages, drawn[key][:, k], groups.end) for k in columns)
            return replace(term, levels=dict(zip(term.levels, levels, strict=True)))

        other = model
        if own is not None and model.prevalence is not None:
            shares = own.redrawn(rng, model.prevalence)
            changes = {"prevalence": shares}
            if follows.any():
                changes["P"] = np.where(
                    follows[:, None, None], _with_prevalence(model, shares), model.P
                )
            other = model.replace(**changes)
        redrawn = {name: map_terms(reward, change) for name, reward in measures.items()}
        yield replace(problem, model=other, measures=redrawn)
