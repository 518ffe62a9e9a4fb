"""Models and measures as they might have come out of another survey of the same size."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..model.ages import AgeValues, ByAge, Grid, Profile, profile, reach
from ..model.arrays import Floats
from ..model.chain import AGE_TOLERANCE, Model
from ..model.errors import InputError
from ..model.reward import Part, Reward
from ..model.rewards import named_levels
from ..model.time_terms import Prevalence, canonical_order, level_shares

Setting = tuple[Model, Mapping[str, Reward]]
SampleSize = AgeValues | Mapping[str, AgeValues]


def survey_groups(
    model: Model, levels: Mapping[str, Profile], size: Profile
) -> tuple[ByAge, Floats]:
    """The age groups in which prevalence was measured: their shares by level, and their sizes.

    The groups are those of the prevalence if it is labelled with ages, and else the model's steps.
    """
    grid = Grid.of(model, reach([*levels.values(), size]))
    labelled = [values for values in levels.values() if isinstance(values, ByAge)]
    frame, end = model, np.inf
    if labelled:
        used = grid.overlap("The prevalence", labelled[0]).any(axis=0)
        edges = np.append(labelled[0].ages, labelled[0].end)
        ages, end = labelled[0].ages[used], edges[np.flatnonzero(used)[-1] + 1]
        step = float(min(end - ages[-1], 1.0))
        frame = Model([[0, 1]], ages=ages, step=step, states="alive", last_age="close")
        if isinstance(size, np.ndarray) and size.shape == used.shape:
            size = size[used]
    groups = Grid.of(frame)
    if isinstance(size, ByAge):
        starts = np.abs(groups.ages[:, None] - size.ages).min(axis=1) <= AGE_TOLERANCE
        inside = (size.ages > groups.ages[0]) & (size.ages < groups.ages[-1])
        groups.require(
            starts & (inside.sum() <= max(len(starts) - 2, 0)),
            "sample_size and the prevalence have different age groups.",
            "Label both with the groups of the survey.",
        )
    shares = level_shares(groups, levels, rest=True)
    return ByAge(frame.ages, shares, end), groups.lay("sample_size", size, 1)


def _redrawn(rng: np.random.Generator, shares: Floats, size: Floats) -> Floats:
    people = np.rint(size).astype(np.int64)
    return rng.multinomial(people, shares / shares.sum(axis=-1, keepdims=True)) / people[..., None]


def resampled(
    model: Model, measures: Mapping[str, Reward], size: SampleSize, rng: np.random.Generator
) -> Iterator[Setting]:
    """An endless run of multinomial resamples: of transitions if `size` is by state."""
    sizes = named_levels(size)
    if "" not in sizes:
        return _transitions(model, measures, sizes, rng)
    if model.prevalence is not None:
        return _multistate_prevalence(model, measures, sizes[""], rng)
    return _prevalences(model, measures, profile("sample_size", sizes[""]), rng)


def _transitions(
    model: Model,
    measures: Mapping[str, Reward],
    sizes: Mapping[str, Profile],
    rng: np.random.Generator,
) -> Iterator[Setting]:
    people = np.zeros((len(model.ages), len(model.states)))
    for state, size in sizes.items():
        people[:, model._state_index(state)] = Grid.of(model).lay(
            f"sample_size of {state!r}", size, 1
        )
    people = people[:, model._owner[: len(model.phases)]]
    while True:
        drawn = _redrawn(rng, model.P, people.clip(1))
        yield model.replace(P=np.where(people[..., None] > 0, drawn, model.P)), measures


def _multistate_prevalence(
    model: Model, measures: Mapping[str, Reward], size: Profile, rng: np.random.Generator
) -> Iterator[Setting]:
    assert model.prevalence is not None
    grid, living = Grid.of(model), len(model.states)
    group = np.arange(len(model.ages))
    if isinstance(size, ByAge):
        group = grid.overlap("sample_size", size).argmax(axis=1)
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    grid.require(
        np.isclose(model.prevalence, model.prevalence[first][group]).all(axis=1),
        "The prevalence changes within an age group of sample_size.",
        "Label both with the groups of the survey.",
    )
    people = grid.lay("sample_size", size, 1)[first]
    while True:
        shares, P = _redrawn(rng, model.prevalence[first], people)[group], model.P.copy()
        following = np.concatenate([shares[1:], shares[-1:]])[:, None]
        P[..., :living] = P[..., :living].sum(axis=2, keepdims=True) * following
        yield model.replace(P=P, prevalence=shares), measures


def _prevalences(
    model: Model, measures: Mapping[str, Reward], size: Profile, rng: np.random.Generator
) -> Iterator[Setting]:
    terms = {p.term for r in measures.values() for p in r._parts if isinstance(p.term, Prevalence)}
    if not terms:
        raise InputError(
            "No measure has a prevalence. For the people behind transition probabilities, give "
            f"sample_size by state, as in {{{model.states[0]!r}: 500}}."
        )
    # Terms that share a table, or are each other's complements, must share its resamples too.
    tables: dict[object, tuple[ByAge, Floats]] = {}
    places: dict[object, tuple[object, list[int]]] = {}
    for term in (p.term for r in measures.values() for p in r._parts if p.term in terms):
        assert isinstance(term, Prevalence)
        groups, people = survey_groups(model, term.levels, size)
        order, key = canonical_order([*term.levels, ""], groups.values)
        tables.setdefault(key, (ByAge(groups.ages, groups.values[:, order], groups.end), people))
        places[term] = key, [order.index(k) for k in range(len(term.levels))]
    while True:
        drawn = {key: _redrawn(rng, groups.values, n) for key, (groups, n) in tables.items()}

        def change(part: Part, drawn: Mapping[object, Floats] = drawn) -> Part:
            if not isinstance(part.term, Prevalence):
                return part
            key, columns = places[part.term]
            groups = tables[key][0]
            levels = {
                name: ByAge(groups.ages, drawn[key][:, k], groups.end)
                for name, k in zip(part.term.levels, columns, strict=True)
            }
            return replace(part, term=replace(part.term, levels=levels))

        yield model, {name: reward._each(change) for name, reward in measures.items()}
