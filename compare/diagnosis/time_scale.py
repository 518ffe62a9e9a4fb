"""Causes in how time passes: steps for continuous time, the reverse, and a stale clock."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...model.arrays.continuous import ContinuousSchedule
from ...model.arrays.problem import Problem
from ...model.build.embedding import embedded
from ...model.chain import Model, space_of
from ...model.continuous import ContinuousModel
from ...model.rewards.algebra import TIMINGS, settings_of, without_timing
from ...model.support.errors import InputError
from ...model.support.types import Floats
from ..external.microdata.lives import Lives
from ..external.path_totals import is_random
from ..external.rounding import rounding_of
from ..external.timed.counts import by_age
from ..settings import under_setting
from .candidates import Candidate, Doubt
from .timed.evidence import deviance_residuals

CONTINUOUS_TIME = "continuous time"
_AT_ANY_MOMENT = "continuous time, in which people move at any moment and not once a step"
_MOST_STEPS = 20_000  # In the span of the model's ages.


def _on(problem: Problem, model: Model) -> Problem:
    """The same cohort on a model that may have other ages."""
    ages, shares = problem.model.ages, space_of(problem.model).sum_by_state(problem.mix.shares)
    start = {(float(ages[a]), model.states[i]): float(shares[a, i]) for a, i in np.argwhere(shares)}
    return replace(problem, model=model, start=start, start_age=None)


def _atoms(totals: Floats) -> int:
    """How many totals are far commoner than the values that rounding would put beside them."""
    unit = 2 * rounding_of(totals, float(totals.std()))
    values, counts = np.unique(totals, return_counts=True)
    beside = np.zeros(len(values))
    adjacent = np.diff(values) < 1.5 * unit
    beside[1:] += counts[:-1] * adjacent
    beside[:-1] += counts[1:] * adjacent
    return int((counts >= (10 if unit else 3) + 5 * beside).sum())


def _is_smooth(problem: Problem, totals: Floats) -> bool:
    """Whether they could have a density, but for those who never leave a state or enter it."""
    return _atoms(totals) <= 2 + int(np.count_nonzero(problem.mix.shares))


def _has_density(problem: Problem, lives: Lives) -> bool:
    """Whether every total that is earned as time passes could have one."""
    schedule = problem.schedule
    assert isinstance(schedule, ContinuousSchedule)
    return all(
        _is_smooth(problem, readings[0].totals)
        for name, readings in lives.readings.items()
        if schedule.flow[schedule.names.index(name)].any() and not is_random(schedule, name)
    )


def in_continuous_time(problem: Problem) -> Candidate:
    """The intensities nearest to a model in steps. Building it may raise InputError."""
    plain = {name: without_timing(reward) for name, reward in problem.measures.items()}
    timed = any(settings_of(reward, "timing") - {"mid"} for reward in problem.measures.values())
    model = problem.model
    return Candidate(
        _AT_ANY_MOMENT,
        'give the model as rates with time = "continuous" (--time continuous)'
        + ", and leave out the timing" * timed,
        cache(lambda: _on(replace(problem, measures=plain), embedded(model, nearest=True))),
    )


def continuous_time(problem: Problem, lives: Lives) -> Iterator[Candidate | Doubt]:
    """Unless there are only the states at which steps begin, which are the same in both."""
    # Fixed rewards in steps would give some totals again and again.
    evident = any(
        len(np.unique(totals)) > max(lives.people / 10, 20) and _is_smooth(problem, totals)
        for name, totals in zip(lives.readings, lives.totals, strict=True)
        if not is_random(problem.schedule, name)
    )
    found = replace(in_continuous_time(problem), evident=evident)
    try:
        if lives.readings and _has_density(found.build(), lives):
            yield replace(found, lives=lives.under(found.build()) if lives.has_paths else None)
    except InputError as error:
        if evident:
            why = str(error).splitlines()[0].split(". ")[0].rstrip(".")
            yield Doubt(
                f"{CONTINUOUS_TIME}, which could not be tried on this model ({why})", found.remedy
            )


def _likely_steps(model: Model, lives: Lives) -> list[float]:
    """Those of which the totals or the visits are multiples, the model's own, and one unit."""
    gaps = [np.diff(np.unique(each[0].totals.round(6))) for each in lives.readings.values()]
    units = [float(each.min()) for each in gaps if len(each)]
    steps = [*units, *(2 * unit for unit in units), float(model.steps[0]), 1.0]
    if (records := lives.records) is not None:
        steps.insert(0, float(np.median(records.spells.end - records.spells.begin)))
    span = model.ages[-1] + model.steps[-1] - model.ages[0]
    steps = [step for step in steps if span / _MOST_STEPS < step < 100 * span]
    # A month may have been printed as 0.0833.
    steps = [1 / round(1 / step) if step < 0.5 else round(step, 3) for step in steps]
    return list(dict.fromkeys(steps))[:8]


def _stepped(problem: Problem, step: float, timing: str) -> Problem:
    return under_setting(_on(problem, problem.model.discretize(step)), "timing", timing)


def steps(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    """Steps of some length, in place of continuous time."""
    records = lives.records
    if records is not None and records.grid:
        yield Candidate(
            f"steps of {records.grid:.4g}, at whose ends the states are the model's",
            f"use the model in steps, model.discretize({records.grid:.4g}), with the state at "
            "every step",
            lambda: problem,
            lives=replace(lives, readings={}, records=records.at_each_step()),
        )
    if not lives.readings or (records is not None and records.kind == "events"):
        return
    for step in _likely_steps(problem.model, lives):
        for timing in TIMINGS:
            build = partial(_stepped, problem, step, timing)
            with suppress(InputError):  # The histories do not have such steps.
                yield Candidate(
                    f"steps of {step:.4g} with timing={timing!r}, and not continuous time",
                    f"use the model in steps, model.discretize({step:.6g}), with "
                    f'timing = "{timing}"',
                    build,
                    lives=None if records is None else lives.under(build()),
                )


def stale_clock(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    """Times to the next event that are drawn once, on entering a state.

    The age at which all die is one more change that such a clock can miss, or meet with the causes
    of death of an earlier age. So the lives are followed only up to that moment.
    """
    model, records = problem.model, lives.records
    assert isinstance(model, ContinuousModel)
    if records is None or records.kind != "events" or not np.ptp(model.pieces.rates, axis=0).any():
        return
    overrun = False
    if model.last_age == "close":
        state, living = records.state.copy(), len(model.states)
        ends = records.last[records.age[records.last] >= model.end - records.reach]
        overrun = bool(((state[ends] >= 0) & (state[ends] < living)).any())
        state[ends] = state[np.where(np.isin(ends, records.first), ends, ends - 1)]
        records, model = replace(records, state=state), model.replace(last_age="truncate")
    stale = replace(records, stale=True)
    with_it, without = (
        np.square(deviance_residuals(tally.observed, tally.expected)).sum()
        for tally in (by_age(model, stale), by_age(model, records))
    )
    if with_it < without:
        yield Candidate(
            "a clock that is not redrawn when the age interval changes, so that each spell keeps "
            "the rates of the age at which it began"
            + f", and lives that do not end at age {model.end:g}"
            * overrun,
            "have the simulator draw a new time to the next event whenever the rates change"
            + f", and have those who reach age {model.end:g} die there" * overrun,
            partial(replace, problem, model=model),
            numbers=int(overrun),  # Two departures are less credible than one.
            lives=replace(lives, readings={}, records=stale),
        )
