"""Models and measures as they might have come out of another survey of the same size."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...model.ages import AgeValues, ByAge, Profile, Timeline, profile
from ...model.chain import Model, space_of
from ...model.probabilities import require_mortal
from ...model.rewards.algebra import Reward, Term, map_terms, terms_of
from ...model.rewards.time_terms import Prevalence, canonical_order
from ...model.support.errors import InputError, quoted, warn
from ...model.support.types import Bools, Floats
from .samples import Reading, Samples, doubtful, kinds

Setting = tuple[Model, Mapping[str, Reward]]
SampleSize = AgeValues | Mapping[str, AgeValues]
Redraw = Callable[[np.random.Generator], Floats]


def prevalences_in(measures: Mapping[str, Reward]) -> list[Prevalence]:
    """The prevalences that `measures` hold, at any depth."""
    terms = (term for reward in measures.values() for term in terms_of(reward))
    return [term for term in terms if isinstance(term, Prevalence)]


def sizes_by_state(
    model: Model, measures: Mapping[str, Reward], size: SampleSize
) -> dict[str, Profile]:
    """`size` by state, or nothing if it is the size of a survey of prevalence."""
    if not isinstance(size, Mapping | pd.Series | pd.DataFrame):
        return {}
    keys = [str(key) for key in size.keys()]  # noqa: SIM118
    if isinstance(size, pd.DataFrame) or not all(
        k.rstrip("+").replace(".", "").isdigit() for k in keys
    ):
        by_state = True
    else:
        # States may be named by numbers. As ages, these would have to cover the model's first.
        surveyed = model.prevalence is not None or prevalences_in(measures)
        by_state = set(keys) <= set(model.states) and not (
            surveyed and min(map(float, keys)) <= model.ages[0]
        )
    pairs = zip(keys, (values for _, values in size.items()), strict=True) if by_state else ()
    return {k: profile(f"sample_size of {k!r}", v) for k, v in pairs}


def resampled_transitions(
    setting: Setting,
    sizes: Mapping[str, Profile],
    cohort: Floats,
    reading: Reading,
    rng: np.random.Generator,
) -> Iterator[Setting]:
    """An endless run of resamples of the transitions from the states in `sizes`.

    The people in a state are divided among its durations as the cohort that starts as
    `cohort[age, phase]` is.
    """
    model, measures = setting
    owner, at_risk = space_of(model).state_of, _at_risk(model, cohort)
    # Staying leads to another column from each duration, so compare them by state.
    by_state = model.P @ np.eye(owner[-1] + 1)[owner]
    split = model.P / np.where(by_state > 0, by_state, 1)[..., owner]
    redraws = []
    for state, size in sorted(sizes.items(), key=lambda pair: space_of(model).index(pair[0])):
        rows = np.flatnonzero(owner == space_of(model).index(state))
        redraws.append(
            (rows, _from_state(model, state, by_state[:, rows], at_risk[:, rows], size, reading))
        )
        if len(rows) > 1:
            reading.notes.append(
                f"The sample_size of {state!r} is divided among its durations in the proportions "
                "of the cohort."
            )
    if known := [state for state in model.states if state not in sizes]:
        reading.notes.append(
            f"sample_size leaves out {quoted(known)}, so the transitions from there are taken as "
            "known."
        )
    kept = lost = 0
    while True:
        P = model.P.copy()
        for rows, redraw in redraws:
            P[:, rows] = redraw(rng)[..., owner] * split[:, rows]
        if _mortal(model, P):
            kept += 1
            yield model.replace(P=P), measures
            continue
        lost += 1
        if lost > 20 + kept:
            raise InputError(
                "In most samples of this size nobody dies at the open last age, so life "
                "expectancy has no upper limit. Check sample_size, or choose another last_age."
            )
        if lost == 1:
            reading.notes.append(_UNBOUNDED)
            warn(_UNBOUNDED)


_UNBOUNDED = (
    "In some resamples nobody dies at the open last age, so that life has no end. They are left "
    "out, which makes the standard errors and upper limits too low."
)


def _mortal(model: Model, P: Floats) -> bool:
    try:
        if model.last_age == "open":
            require_mortal(P[-1], model.phases, "")
    except InputError:
        return False
    return True


def _at_risk(model: Model, cohort: Floats) -> Floats:
    """The number of steps `[age, phase]` that a member of the cohort is expected to begin."""
    alive, living = cohort.copy(), model.P[:, :, : len(model.phases)]
    for age in range(1, len(alive)):
        alive[age] += alive[age - 1] @ living[age - 1]
    if model.last_age == "open":
        alive[-1] = np.linalg.solve(np.eye(living.shape[1]) - living[-1].T, alive[-1])
    return alive


def _from_state(
    model: Model, state: str, P: Floats, at_risk: Floats, size: Profile, reading: Reading
) -> Redraw:
    """Redraws a state's `P[age, duration, to]`.

    Some of its probabilities may repeat across ages while others do not, as a constant onset does
    beside rising mortality. It is therefore drawn in two stages, each with its own samples: some
    destinations against the rest, and then the rest among those who are left.
    """
    first = np.ones(P.shape[2], dtype=np.bool_) if reading.pooled is False else _apart(model, P)

    def stage(shares: Floats, reaching: Floats) -> Redraw:
        ages = reading.transitions(state, Timeline.of(model), shares, size)
        sample = np.repeat(ages.which, P.shape[1])
        flat = shares.reshape(len(sample), -1)
        which, weight = kinds(sample, flat), at_risk.ravel().clip(1e-300)
        part = (
            np.bincount(which, weight * reaching.ravel())[which]
            / np.bincount(sample, weight)[sample]
        )
        samples = Samples(which, np.repeat(ages.people, P.shape[1]) * part)
        return lambda rng: samples.redrawn(rng, flat).reshape(shares.shape)

    if first.all():
        return stage(P, np.ones(P.shape[:2]))
    left = P[..., ~first].sum(axis=2, keepdims=True)
    outer = stage(np.concatenate([P[..., first], left], axis=2), np.ones(P.shape[:2]))
    inner = stage(_among(P[..., ~first]), left)

    def redraw(rng: np.random.Generator) -> Floats:
        drawn, shares = np.empty_like(P), outer(rng)
        drawn[..., first], drawn[..., ~first] = shares[..., :-1], shares[..., -1:] * inner(rng)
        return drawn

    return redraw


def _among(P: Floats) -> Floats:
    """The probabilities given one of these destinations; the first if nobody reaches any."""
    total = P.sum(axis=2, keepdims=True)
    return np.asarray(np.where(total > 0, P / total.clip(1e-300), np.eye(P.shape[2])[0]))


def _apart(model: Model, P: Floats) -> Bools:
    """The destinations of a first stage, such that it or the second repeats across most ages."""

    def repeats(shares: Floats) -> int:
        return int(((np.diff(kinds(shares)) == 0) & doubtful(shares)[1:]).sum())

    # Estimates from counts often agree at a few ages by accident.
    least = max(repeats(P) + 1, (len(P) - 1) / 2)
    columns = np.array([repeats(P[..., to]) >= least for to in range(P.shape[2])])
    if columns.any():
        return columns
    deaths = np.arange(P.shape[2]) >= len(model.states)
    for first in (deaths, ~deaths) if deaths.any() else ():
        if repeats(_among(P[..., ~first])) >= least:
            return first
    return ~columns


def _follows_prevalence(model: Model) -> Bools:
    """The ages at which survivors are spread by the next prevalence, as `from_prevalence` has it.

    None are, unless all are but perhaps the last, which may have been cut from a longer table.
    """
    if model.prevalence is None or len(model.phases) > len(model.states):
        return np.zeros(len(model.ages), dtype=np.bool_)
    ages = np.abs(_spread(model, model.prevalence) - model.P).max(axis=(1, 2)) < 1e-6
    return np.asarray(ages & ages[:-1].all())


def _spread(model: Model, shares: Floats) -> Floats:
    P, living = model.P.copy(), len(model.states)
    following = np.concatenate([shares[1:], shares[-1:]])[:, None]
    P[..., :living] = P[..., :living].sum(axis=2, keepdims=True) * following
    return P


def _table(
    setting: Setting, term: Prevalence, size: Profile, reading: Reading
) -> tuple[ByAge, Samples]:
    """A prevalence's samples, over the ages of any standard in which lost lives may read it."""
    model, measures = setting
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
            return reading.prevalence(standard, term.levels, size)
    return reading.prevalence(model, term.levels, size)


def resampled_prevalences(
    setting: Setting, size: Profile, starts: bool, reading: Reading, rng: np.random.Generator
) -> Iterator[Setting]:
    """An endless run of resamples of the model's prevalence and of those in the measures.

    `starts` says whether the cohort starts from the model's prevalence.
    """
    model, measures = setting
    follows, terms = _follows_prevalence(model), prevalences_in(measures)
    by_state = f"give sample_size by state, as in {{{model.states[0]!r}: 500}}."
    own = None
    if follows.any():
        own = reading.model_prevalence(model, size)
    elif model.prevalence is not None and starts:
        # One age is drawn from, so it matters little which others share its sample.
        own = Reading(bool(reading.pooled), reading.notes).model_prevalence(model, size)
        reading.notes.append(
            "sample_size is that of the prevalence from which the cohort starts, and the "
            f"transitions are taken as known. For the people behind them, {by_state}"
        )
    elif terms:
        if len(model.states) > 1:
            reading.notes.append(
                "sample_size is that of the prevalence; transitions are taken as known."
            )
    elif model.prevalence is None:
        raise InputError(
            f"No measure has a prevalence. For the people behind transitions, {by_state}"
        )
    else:
        reading.notes.append(
            "sample_size is that of the model's prevalence, from which this cohort does not "
            f"start, so the intervals have no width. For the people behind transitions, {by_state}"
        )
        warn(reading.notes[-1])

    # Terms that share a table, or are each other's complements, must share its resamples too.
    tables: dict[Hashable, tuple[Floats, Samples]] = {}
    places: dict[int, tuple[Hashable, ByAge, list[int]]] = {}
    for term in terms:
        groups, samples = _table(setting, term, size, reading)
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
            P = (
                np.where(follows[:, None, None], _spread(model, shares), model.P)
                if follows.any()
                else model.P
            )
            other = model.replace(P=P, prevalence=shares)
        yield other, {name: map_terms(reward, change) for name, reward in measures.items()}
