"""One population in the forms that different methods take.

A multistate model implies a life table and a prevalence. With L(x) the time that the cohort
lives in the step from age x, and U(x) the part of it that is unhealthy, the prevalence is
U(x) / L(x). Sullivan's sum of L(x) times prevalence is then the multistate mean exactly, and
whatever else differs is due to the method and not to the data.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import analytic
from ..model import checks, rewards
from ..model.ages import AgeValues, ByAge, Grid, profile, reach
from ..model.arrays import Floats
from ..model.chain import AGE_TOLERANCE, Model
from ..model.errors import InputError
from ..model.reward import Part, Reward, Term
from ..model.schedule import for_cohort, full_length
from ..model.start import Start, resolve_start
from ..model.time_terms import Occupancy, Prevalence, level_shares


@dataclass(frozen=True)
class Form:
    """A model with its three measures and its start."""

    model: Model
    measures: Mapping[str, Reward]
    start: Start
    start_age: float | None = None

    def summary(self) -> analytic.Summary:
        return analytic.summary(
            self.model, self.measures, start=self.start, start_age=self.start_age
        )

    @property
    def shares(self) -> Floats:
        return resolve_start(self.model, self.start, self.start_age).shares

    def flows(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By step: ages, survivors, deaths `[step, cause]` and time lived `[measure, step]`."""
        length = full_length(self.model, self.measures)
        shares, ages = self.shares, self.model.ages
        # One run of rows from the first starting age, which later starters join.
        earliest = shares * (ages == ages[shares.any(axis=1)][0])[:, None]
        schedule = for_cohort(self.model, self.measures, earliest, length)
        alive, living = np.zeros(schedule.start.shape), schedule.P.shape[1]
        joining = shares[schedule.source[0] :]
        alive[: len(joining)] = joining
        for row in range(1, len(alive)):
            alive[row] += alive[row - 1] @ schedule.P[row - 1, :, :living]
        moves = alive[:, :, None] * schedule.P
        lived = np.einsum("rij,mrij->mr", moves, schedule.fixed)
        return schedule.ages, alive.sum(axis=1), moves[:, :, living:].sum(axis=1), lived


def plain_terms(measures: Mapping[str, Reward]) -> dict[str, Term]:
    """The measures that are one term, with no factor, window, discount or horizon."""
    lone = {name: r._parts[0] for name, r in measures.items() if len(r._parts) == 1}
    return {name: part.term for name, part in lone.items() if part == Part(part.term)}


def split_names(first: str | None, second: str | None) -> tuple[str, str, str]:
    """The user's own names for the two kinds of time, where there are any."""
    first = first or ("healthy" if second != "healthy" else "not healthy")
    second = second or ("unhealthy" if first == "healthy" else f"not {first}")
    total = "total"
    while total in (first, second):
        total += " life"
    return first, second, total


def state_split(
    model: Model, named: Mapping[str, Reward], healthy: checks.Names | None, timing: str
) -> dict[str, Reward]:
    """Healthy, unhealthy and total time in a multistate model."""
    everyone = frozenset(model.states)
    sets = {
        name: frozenset(term.states)
        for name, term in plain_terms(named).items()
        if isinstance(term, Occupancy) and term.states and term.cells is None
    }
    if healthy is None:
        well = next((s for s in sets.values() if s < everyone), frozenset(model.states[:1]))
    else:
        listed = checks.names("healthy", healthy)
        well = frozenset(model.states[model._state_index(state)] for state in listed)
    if not well or well == everyone:
        raise InputError(
            "healthy= (--healthy) must list some of the living states, and leave at least one out."
        )
    sides = well, everyone - well
    names = split_names(*(next((k for k, s in sets.items() if s == side), None) for side in sides))
    chosen = [[state for state in model.states if state in side] for side in (*sides, everyone)]
    return {k: rewards.occupancy(s, timing=timing) for k, s in zip(names, chosen, strict=True)}


def laid_prevalence(model: Model, prevalence: AgeValues, first_age: float) -> ByAge:
    """A prevalence on the model's steps, and on those of its open last age."""
    given = profile("The prevalence", prevalence)
    if isinstance(given, ByAge) and model.ages[0] < given.ages[0] <= first_age + AGE_TOLERANCE:
        # Ages before the cohort starts need no prevalence of their own.
        given = ByAge([model.ages[0], *given.ages[1:]], given.values, given.end)
    grid = Grid.of(model, reach([given]))
    return ByAge(grid.ages, grid.lay("The prevalence", given, 0, 1), np.inf)


def measured_prevalence(
    model: Model, named: Mapping[str, Reward]
) -> tuple[ByAge, tuple[str, str, str]]:
    """The share unhealthy that a life table's measures hold, and the measures' names."""
    terms = [p.term for r in named.values() for p in r._parts if isinstance(p.term, Prevalence)]
    if not terms:
        raise InputError(
            "This model has one living state, so nothing tells healthy from unhealthy time. Give "
            "prevalence= (--prevalence), or measures made with rewards.prevalence."
        )
    grid = Grid.of(model, max(term.reach() for term in terms))

    def share(term: Prevalence) -> Floats:
        counted = [name in term.scores for name in term.levels]
        return np.asarray(level_shares(grid, term.levels, rest=True)[:, :-1] @ counted).clip(0, 1)

    own = {
        name: share(term)
        for name, term in plain_terms(named).items()
        if isinstance(term, Prevalence)
        and all((grid.lay("The weight", score) == 1).all() for score in term.scores.values())
    }
    if not own:
        level = "+".join(terms[0].scores)
        names = split_names(f"not {level}", level) if level else split_names(None, None)
        return ByAge(grid.ages, share(terms[0]), np.inf), names
    name, part = next(iter(own.items()))
    other = next((k for k, s in own.items() if k != name and np.allclose(s, 1 - part)), None)
    if other is not None:
        return ByAge(grid.ages, 1 - part, np.inf), split_names(name, other)
    if name == "healthy":
        return ByAge(grid.ages, 1 - part, np.inf), split_names(name, None)
    return ByAge(grid.ages, part, np.inf), split_names(f"not {name}", name)


def implied(form: Form) -> tuple[Model, ByAge]:
    """The life table and the person-years prevalence of a multistate cohort."""
    model, (ages, alive, deaths, lived) = form.model, form.flows()
    kept = slice(int(np.argmax(alive > 0)), None)
    ages, alive, deaths, lived = ages[kept], alive[kept], deaths[kept], lived[:, kept]
    qx = np.divide(deaths.sum(axis=1), alive, out=np.ones_like(alive), where=alive > 0).clip(0, 1)
    ill = np.divide(lived[1], lived[2], out=np.zeros_like(alive), where=lived[2] > 0).clip(0, 1)
    table = Model(
        np.stack([1 - qx, qx], axis=1)[:, None],
        ages=ages,
        states="alive",
        step=model.steps[-1],
        ax=value_at(ByAge(model.ages, model.ax), ages),
        last_age="close" if model.last_age == "open" else model.last_age,
    )
    return table, ByAge(ages, ill, np.inf)


def value_at(values: ByAge, ages: Floats) -> Floats:
    """The value of the group in which each age falls."""
    return values.values[np.searchsorted(values.ages, ages + AGE_TOLERANCE) - 1]


def two_levels(ill: ByAge) -> dict[str, ByAge]:
    """The share unhealthy, with its complement."""
    return {"healthy": ByAge(ill.ages, 1 - ill.values, np.inf), "unhealthy": ill}


def by_prevalence(
    table: Model, ill: ByAge, names: tuple[str, ...], timing: str, start: Start
) -> Form:
    """The form of Caswell and Zarulli (2018)."""
    levels = two_levels(ill)
    parts = [rewards.prevalence(levels, level, timing=timing, partial="chance") for level in levels]
    measures = dict(zip(names, [*parts, rewards.occupancy(timing=timing)], strict=True))
    return Form(table, measures, start)
