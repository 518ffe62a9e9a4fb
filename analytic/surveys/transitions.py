"""Probabilities or intensities as another survey of the same size might have given them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...model.ages import ByAge, Profile, Timeline, with_edges
from ...model.arrays.problem import Problem
from ...model.chain import AGE_TOLERANCE, Model, space_of
from ...model.continuous import SAME_MOMENT, ContinuousModel, Pieces
from ...model.probabilities import require_mortal
from ...model.reshaping.remaking import remade, table_behind
from ...model.reshaping.rows import EXTRAPOLATED, REFINED
from ...model.support.errors import InputError, quoted, warn
from ...model.support.types import Bools, Floats
from .samples import SampleReader, Samples, can_vary, row_groups

Redraw = Callable[[np.random.Generator], Floats]
# It gives None where nobody would die at an open last age.
RedrawModel = Callable[[np.random.Generator], Model | None]


def resampled_transitions(
    problem: Problem, sizes: Mapping[str, Profile], reader: SampleReader, rng: np.random.Generator
) -> Iterator[Problem]:
    """An endless run of resamples of the transitions from the states in `sizes`."""
    model = problem.model
    sizes = dict(sorted(sizes.items(), key=lambda pair: space_of(model).index(pair[0])))
    if isinstance(model, ContinuousModel):
        redraw = _intensities(model, sizes, reader)
    else:
        redraw = _of_table(problem, sizes, reader)
    if known := [state for state in model.states if state not in sizes]:
        reader.notes.append(
            f"sample_size leaves out {quoted(known)}, so the transitions from there are taken as "
            "known."
        )
    kept = lost = 0
    while True:
        if (other := redraw(rng)) is not None:
            kept += 1
            yield replace(problem, model=other)
            continue
        lost += 1
        if lost > 20 + kept:
            raise InputError(
                "In most samples of this size nobody dies at the open last age, so life "
                "expectancy has no upper limit. Check sample_size, or choose another last_age."
            )
        if lost == 1:
            reader.notes.append(_UNBOUNDED)
            warn(_UNBOUNDED)


_UNBOUNDED = (
    "In some resamples nobody dies at the open last age, so that life has no end. They are left "
    "out, which makes the standard errors and upper limits too low."
)


def _of_table(problem: Problem, sizes: Mapping[str, Profile], reader: SampleReader) -> RedrawModel:
    """The people are those behind the table, which may since have been extrapolated or refined."""
    model, table = problem.model, table_behind(problem.model)
    if table is model:
        return _probabilities(model, problem.mix.shares, sizes, reader)
    if table is None:
        raise InputError(
            "sample_size counts the people behind a table's own steps. This model was extrapolated "
            "or refined, and then changed or exported, or it was scaled beyond its open last age, "
            "so it no longer has them. Start from the table itself, extrapolate or refine it last "
            "(--extrapolate, --refine), and give a change as a scenario."
        )
    if any(note.startswith((EXTRAPOLATED, REFINED)) for note in model.notes):
        reader.notes.append(
            "sample_size is that of the table's own steps. Each resample is extrapolated or "
            "refined anew, and the form of the curves is taken as known."
        )
    cohort = np.zeros(table.P.shape[:2])
    np.add.at(cohort, table.ages.searchsorted(model.ages + AGE_TOLERANCE) - 1, problem.mix.shares)
    redraw = _probabilities(table, cohort, sizes, reader)
    return lambda rng: None if (other := redraw(rng)) is None else remade(other, model)


def _probabilities(
    model: Model, cohort: Floats, sizes: Mapping[str, Profile], reader: SampleReader
) -> RedrawModel:
    """The people in a state are divided among its durations as the `cohort` is."""
    space = space_of(model)
    state_of, at_risk = space.state_of, _at_risk(model, cohort)
    # Staying leads to another column from each duration, so compare them by state.
    by_state = space.sum_by_state(model.P)
    split = model.P / np.where(by_state > 0, by_state, 1)[..., state_of]
    redraws = []
    for state, size in sizes.items():
        rows = np.flatnonzero(state_of == space.index(state))
        redraws.append(
            (rows, _from_state(model, state, by_state[:, rows], at_risk[:, rows], size, reader))
        )
        if len(rows) > 1:
            reader.notes.append(
                f"The sample_size of {state!r} is divided among its durations in the proportions "
                "of the cohort."
            )

    def redrawn(rng: np.random.Generator) -> Model | None:
        P = model.P.copy()
        for rows, redraw in redraws:
            P[:, rows] = redraw(rng)[..., state_of] * split[:, rows]
        return model.replace(P=P) if _mortal(model, P[-1]) else None

    return redrawn


_EVENTS = (
    "In continuous time, sample_size is the person-time at risk in each age interval. The events "
    "of each transition are drawn as Poisson counts, and an intensity is events over person-time."
)
_SHAPE_KEPT = (
    "Where an intensity changes within an age interval, its level there is drawn and its shape is "
    "taken as known. Intervals are drawn independently; for the uncertainty of a fitted curve, "
    "give models with other coefficients as bootstrap."
)


def _intensities(
    model: ContinuousModel, sizes: Mapping[str, Profile], reader: SampleReader
) -> RedrawModel:
    """Each intensity is scaled by its own count of events, in each age group of its exposure."""
    reader.notes.append(_EVENTS)
    targets, moves, ages = model.states + model.absorbing, [], model.pieces.ages
    for state, given in sizes.items():
        size = Timeline.of(model).settled(f"sample_size of {state!r}", given)
        timeline = Timeline.cut_at(model, size.ages if isinstance(size, ByAge) else (), model.end)
        means = model.pieces.means(np.append(timeline.ages, timeline.ages[-1] + timeline.steps[-1]))
        ages, i = with_edges(ages, timeline.ages, model.end, SAME_MOMENT), targets.index(state)
        for j in np.flatnonzero(means[:, i].any(axis=0)):
            samples = reader.exposure(
                f"from {state!r} to {targets[j]!r}", timeline, means[:, i, j], size
            )
            moves.append((i, j, timeline.ages, means[:, i, j], samples))
    best = model.pieces.rates[model.pieces.at(ages)]
    groups = [begins.searchsorted(ages + SAME_MOMENT, "right") - 1 for _, _, begins, _, _ in moves]
    for (i, j, _, means, _), group in zip(moves, groups, strict=True):
        if not np.allclose(best[:, i, j], means[group], 1e-9, 0):
            reader.notes.append(_SHAPE_KEPT)

    def redrawn(rng: np.random.Generator) -> Model | None:
        rates = best.copy()
        for (i, j, _, means, samples), group in zip(moves, groups, strict=True):
            rates[:, i, j] *= samples.factors(rng, means)[group]
        mortal = _mortal(model, (rates[-1] > 0).astype(float))
        return model.replace(pieces=Pieces(ages, rates)) if mortal else None

    return redrawn


def _mortal(model: Model, last: Floats) -> bool:
    try:
        if model.last_age == "open":
            require_mortal(last, model.phases, "")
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
    model: Model, state: str, P: Floats, at_risk: Floats, size: Profile, reader: SampleReader
) -> Redraw:
    """Redraws a state's `P[age, duration, to]`.

    Some of its probabilities may repeat across ages while others do not, as a constant onset does
    beside rising mortality. It is therefore drawn in two stages, each with its own samples: some
    destinations against the rest, and then the rest among those who are left.
    """
    first = (
        np.ones(P.shape[2], dtype=np.bool_) if reader.pooled is False else _first_stage(model, P)
    )

    def stage(shares: Floats, reaching: Floats) -> Redraw:
        ages = reader.transitions(state, Timeline.of(model), shares, size)
        sample = np.repeat(ages.which, P.shape[1])
        flat = shares.reshape(len(sample), -1)
        which, weight = row_groups(sample, flat), at_risk.ravel().clip(1e-300)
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


def _first_stage(model: Model, P: Floats) -> Bools:
    """The destinations of a first stage, such that it or the second repeats across most ages."""

    def repeats(shares: Floats) -> int:
        return int(((np.diff(row_groups(shares)) == 0) & can_vary(shares)[1:]).sum())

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
