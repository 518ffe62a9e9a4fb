"""A panel survey of a simulated cohort.

When people are due, and until when their deaths are known, is drawn without regard to their lives.
So the design cannot bias a fit by itself.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import AGE_TOLERANCE, Model
from ...model.continuous import SAME_MOMENT, ContinuousModel
from ...model.panel import ALIVE, Interviews, Panel, People
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.limits import require_memory
from ...model.support.progress import track
from ...model.support.running import choose_seed
from ...model.support.types import Bools, Floats, Ints
from ..events import Histories
from ..kernels.philox import MAX_PEOPLE
from ..sampling import Populations
from ..steps import exact_age

# After this many lives, a survey is given up if under one in `_RAREST` has lived to enter it.
_PATIENCE, _RAREST = 50_000, 1000


def interviews(
    model: Model,
    *,
    n: float,
    ages: float | Iterable[float] | None = None,
    waves: int = 4,
    spacing: float = 2,
    jitter: float = 0,
    dropout: float = 0,
    missed: float = 0,
    exact_deaths: bool = True,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
) -> Panel:
    """Interview a simulated cohort in waves, as a panel survey would.

    Deaths are known up to each person's last wave, and no later. A survivor who misses that wave
    is then alive in an unknown state. No wave is held beyond the model's ages, nor where
    `last_age="close"` forces deaths.

    A model in steps has states only where its steps begin. Each interview is moved to the nearest
    such age, and a death is dated to its step.

    Args:
        model: The true model, in steps or in continuous time.
        n: The number of people at the first wave.
        ages: The youngest and oldest age at the first wave, or one age. People are sampled from
            the living, as in a stationary population, so there are fewer of the old. By default
            all enter at the age at which they start.
        waves: The number of waves, the first included.
        spacing: The time between waves.
        jitter: Each later interview is early or late by up to this much, uniformly.
        dropout: The probability of leaving for good before each later wave. Nothing is known of
            those who have left, not even their deaths.
        missed: The probability of missing a later wave, while staying in the survey.
        exact_deaths: Whether deaths are dated. If False, the panel holds the two waves between
            which each happened.
        start: Who is in the cohort that is sampled: a state; "stable", the mix that survivors
            would settle into; shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and
            state, as in `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it
            has one, and otherwise its first state.
        start_age: The age at which that cohort starts. By default the model's first.
        seed: Makes the survey repeatable. By default one is picked, which the first note gives.

    Returns:
        The panel, for `mcwr.fit`. Its `to_frame` gives a table that `mcwr.read_panel` reads.
        The people of a mixture have the covariate population.

    Raises:
        InputError: If the design does not fit the model's ages or steps, or hardly anybody lives
            to enter.

    Examples:
        >>> import mcwr
        >>> model = mcwr.examples.italy()
        >>> panel = mcwr.microsim.interviews(model, n=500, ages=(60, 85), dropout=0.1, seed=1)
        >>> panel.states, len(panel.people.names)
        (('H', 'U'), 500)
    """
    problem = Problem.of(model, None, start, start_age)
    mix, seed = problem.mix, choose_seed(seed)
    n = checks.whole("n, the number of people,", n, 1, MAX_PEOPLE // _RAREST)
    exact_deaths = checks.flag("exact_deaths", exact_deaths)
    begins = model.ages[mix.shares.any(axis=1)]
    populations = Populations.of(problem)
    design = _Design(
        populations.sources[0].problem.model,
        _entry_ages(ages, begins[0]),
        begins,
        checks.whole("waves", waves, 2, 10_000),
        checks.positive("spacing", spacing),
        checks.number("jitter", jitter, 0),
        checks.number("dropout", dropout, 0, 1),
        checks.number("missed", missed, 0, 1),
        exact_deaths,
    )
    require_memory(80.0 * n * design.waves, f"A panel of {n:,} people", "Ask for fewer.")
    design.check()
    parts = list(_surveyed(design, populations, n, seed))
    lengths, population, age, state, earliest, is_cut = map(
        np.concatenate, zip(*parts, strict=True)
    )
    notes = [f"These people are simulated. Start: {mix.label}; seed: {seed}."]
    if design.grid is not None:
        notes.append(
            "The model has states only where its steps begin, so each interview is at the nearest "
            "such age" + ", and a death is dated to its step" * design.exact_deaths + "."
        )
    if is_cut.any():
        notes.append(
            f"The model's own transitions end at age {design.horizon:g}, so later waves are not "
            "held. Some people's follow-up ends early for that."
        )
    covariates = pd.DataFrame(index=pd.RangeIndex(len(age)))
    if populations.labels:
        codes = np.repeat(population, lengths)
        covariates["population"] = np.array(populations.labels, dtype=object)[codes]
    rows = Interviews(
        person=np.repeat(np.arange(n), lengths), age=age, state=state, earliest=earliest,
        covariates=covariates,
    )  # fmt: skip
    return Panel(
        states=model.states, absorbing=model.absorbing, interviews=rows,
        people=People(names=pd.RangeIndex(1, n + 1).astype(str)), notes=tuple(notes),
    )  # fmt: skip


def _entry_ages(ages: float | Iterable[float] | None, first: float) -> tuple[float, float] | None:
    if ages is None:
        return None
    listed = list(ages) if isinstance(ages, Iterable) and not isinstance(ages, str) else [ages]
    given = [checks.number("Each of ages", age) for age in listed]
    if not given or given != sorted(given) or (len(given) > 2 and not isinstance(ages, range)):
        raise InputError(
            "ages must be the youngest and the oldest age at the first wave, as in (65, 90), "
            f"not {ages!r}."
        )
    if given[0] < first - AGE_TOLERANCE:
        raise InputError(
            f"ages begins at {given[0]:g}, but the cohort starts at age {first:g}. Let people "
            "enter at that age or later."
        )
    return max(given[0], first), max(given[-1], first)


class _Rows(NamedTuple):
    """Part of a panel."""

    lengths: Ints  # By person.
    population: Ints  # By person.
    age: Floats
    state: Ints
    earliest: Floats
    is_cut: Bools  # By person: whether they outlive a last wave that the model's end has set.


@dataclass(frozen=True)
class _Design:
    """A survey's plan, on the ages of a model."""

    model: Model
    entry: tuple[float, float] | None
    begins: Floats  # The ages at which the cohort starts.
    waves: int
    spacing: float
    jitter: float
    dropout: float
    missed: float
    exact_deaths: bool

    @property
    def span(self) -> tuple[float, float]:
        """The youngest and oldest age at entry."""
        return self.entry or (self.begins[0], self.begins[-1])

    @cached_property
    def horizon(self) -> float:
        """The last age at which the state is the model's own doing, and not its last-age rule's."""
        model = self.model
        if model.last_age == "open":
            return math.inf
        if isinstance(model, ContinuousModel):
            return model.end - 2 * SAME_MOMENT * (model.last_age == "close")
        return float(model.ages[-1] + model.steps[-1] * (model.last_age != "close"))

    @cached_property
    def grid(self) -> Floats | None:
        """The ages at which steps begin, to beyond the last wave."""
        model = self.model
        if isinstance(model, ContinuousModel):
            return None
        beyond = self.span[1] + self.waves * self.spacing - model.ages[-1]
        count = len(model.ages) + max(math.ceil(beyond / model.steps[-1]), 0) + 1
        require_memory(32.0 * count, "A survey of so many steps", "Check ages and spacing.")
        return exact_age(model, np.arange(count))

    @cached_property
    def entry_steps(self) -> Ints:
        """The places in `grid` at which people may enter."""
        assert self.grid is not None
        low, high = self.span
        return np.flatnonzero(
            np.abs(self.grid - (low + high) / 2) <= (high - low) / 2 + AGE_TOLERANCE
        )

    def check(self) -> None:
        """Refuse a plan that the model cannot serve."""
        low, high = self.span
        if self.jitter >= self.spacing / 2:
            raise InputError(
                f"jitter is {self.jitter:g}, which could put waves {self.spacing:g} apart out of "
                f"order. Keep it under {self.spacing / 2:g}."
            )
        if high >= self.horizon or low + self.spacing > self.horizon + SAME_MOMENT:
            raise InputError(
                f"The model's own transitions end at age {self.horizon:g}, so people who enter at "
                f"{high:g} cannot be seen again {self.spacing:g} later. Choose younger ages, or a "
                "model with last_age='open'."
            )
        if self.grid is None:
            return
        if not len(self.entry_steps):
            raise InputError(
                f"No step of the model begins at ages {low:g} to {high:g}, and it has no states "
                f"between steps. The nearest begins at {self.on_grid(np.array(low)):g}."
            )
        met = (self.grid[1:] > low) & (self.grid[:-1] < high + (self.waves - 1) * self.spacing)
        if (longest := np.diff(self.grid)[met].max()) > self.spacing + AGE_TOLERANCE:
            raise InputError(
                f"spacing is {self.spacing:g}, but the model has steps of {longest:g}, and no "
                "states between them. Space the waves more widely, or use a model with shorter "
                "steps or in continuous time."
            )

    def on_grid(self, ages: Floats) -> Floats:
        """The nearest ages at which the model has states."""
        if self.grid is None:
            return ages
        middles = (self.grid[:-1] + self.grid[1:]) / 2
        return np.asarray(self.grid[middles.searchsorted(ages + SAME_MOMENT)])

    def entering(self, uniform: Floats) -> Floats:
        """Ages spread evenly over those of entry."""
        if self.grid is None:
            return self.span[0] + (self.span[1] - self.span[0]) * uniform
        edges = np.diff(self.grid)[self.entry_steps].cumsum()
        return np.asarray(self.grid[self.entry_steps[edges.searchsorted(uniform * edges[-1])]])

    def observe(self, lives: Histories, population: Ints, uniform: Floats, most: int) -> _Rows:
        """The rows of the first `most` of these people who are alive at their age of entry."""
        first = np.flatnonzero(np.diff(lives.person, prepend=-1))
        last = np.append(first[1:], len(lives.age)) - 1
        death = np.where(lives.state[last] >= len(self.model.states), lives.age[last], np.inf)
        entry = lives.age[first] if self.entry is None else self.entering(uniform[:, 0, 0])
        who = np.flatnonzero((lives.age[first] <= entry) & (entry < death))[:most]
        entry, last, death = entry[who, None], last[who], death[who]
        late, leaves, misses = uniform[who, 1:].transpose(2, 0, 1)

        later = entry + self.spacing * np.arange(1, self.waves) + self.jitter * (2 * late - 1)
        due = np.hstack([entry, self.on_grid(later)])
        stays = np.logical_and.accumulate(leaves >= self.dropout, axis=1)
        is_beyond = due[:, 1:] > self.horizon + SAME_MOMENT / 2
        # Two waves can fall on the same step, and are then one.
        held = np.insert(stays & ~is_beyond & (np.diff(due) > 0), 0, True, axis=1)
        end = np.where(held, due, -np.inf).max(axis=1)
        alive, dies = held & (due < death[:, None]), death <= end
        answers = np.insert(misses >= self.missed, 0, True, axis=1)

        # Complex numbers sort by their real part first: here by person, and then by age.
        asked = lives.person[last, None] + 1j * due
        at = (lives.person + 1j * lives.age).searchsorted(asked, "right") - 1
        state = np.where(answers, lives.state[at], ALIVE)
        if not self.exact_deaths:
            earliest = np.where(alive, due, -np.inf).max(axis=1)
            death = np.where(held & ~alive, due, np.inf).min(axis=1)
        else:
            earliest = np.full(len(who), np.nan) if self.grid is None else lives.age[last - 1]
        kept = np.column_stack([alive & (answers | (due == end[:, None])), dies])
        return _Rows(
            kept.sum(axis=1),
            population[who],
            np.column_stack([due, death])[kept],
            np.column_stack([state, lives.state[last]])[kept],
            np.column_stack([np.full(due.shape, np.nan), earliest])[kept],
            (stays & is_beyond).any(axis=1) & ~dies,
        )


def _surveyed(design: _Design, populations: Populations, n: int, seed: int) -> Iterator[_Rows]:
    """Lives are taken in order until `n` have entered, so a larger survey holds a smaller one."""
    rng, chunk = np.random.default_rng(seed), min(populations.chunk, 2**20 // design.waves)
    populations.forewarn(n)
    tried = entered = 0
    for goal in track(range(chunk, n + chunk, chunk), -(-n // chunk), "Interviewing"):
        while entered < min(goal, n):
            if tried >= _PATIENCE and entered * _RAREST < tried:
                raise InputError(
                    f"Only {entered:,} of {tried:,} simulated people lived to enter at ages "
                    f"{design.span[0]:g} to {design.span[1]:g}. Choose younger ages, or start the "
                    "cohort later with start_age."
                )
            count = min(chunk, 64 + (n - entered) * (tried + 1) // (entered + 1))
            uniform = rng.random((count, design.waves, 3))
            lives = populations.histories(seed, tried, count)
            rows = design.observe(
                lives, populations.of_each(seed, tried, count), uniform, n - entered
            )
            tried, entered = tried + count, entered + len(rows.lengths)
            yield rows
