"""One population in the forms that different methods take.

A multistate model implies a life table and a prevalence. With L(x) the time that the cohort
lives in the step from age x, and U(x) the part of it that is unhealthy, the prevalence is
U(x) / L(x). Sullivan's sum of L(x) times prevalence is then the multistate mean exactly, and
whatever else differs is due to the method and not to the data.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ... import analytic
from ...model.ages import AgeValues, ByAge, Timeline, profile, reach
from ...model.arrays.schedule import for_cohort, full_length
from ...model.chain import AGE_TOLERANCE, Model
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Reward
from ...model.start import Start, resolve_start
from ...model.support.types import Floats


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


def laid_prevalence(model: Model, prevalence: AgeValues, first_age: float) -> ByAge:
    """A prevalence on the model's steps, and on those of its open last age."""
    given = Timeline.of(model).settled("The prevalence", profile("The prevalence", prevalence))
    if isinstance(given, ByAge) and model.ages[0] < given.ages[0] <= first_age + AGE_TOLERANCE:
        # Ages before the cohort starts need no prevalence of their own.
        given = ByAge([model.ages[0], *given.ages[1:]], given.values, given.end)
    timeline = Timeline.of(model, reach([given]))
    return ByAge(timeline.ages, timeline.lay("The prevalence", given, 0, 1), np.inf)


def implied(form: Form) -> tuple[Model, ByAge]:
    """The life table and the person-years prevalence of a multistate cohort."""
    model, (ages, alive, deaths, lived) = form.model, form.flows()
    kept = slice(int(np.argmax(alive > 0)), None)
    ages, alive, deaths, lived = ages[kept], alive[kept], deaths[kept], lived[:, kept]
    qx = np.divide(deaths.sum(axis=1), alive, out=np.ones_like(alive), where=alive > 0).clip(0, 1)
    ill = np.divide(lived[1], lived[2], out=np.zeros_like(alive), where=lived[2] > 0).clip(0, 1)
    last_age = "close" if model.last_age == "open" and not qx[-1] else model.last_age
    if last_age == "open":  # Once the mix of states has settled, one row serves for the rest.
        settled = np.isclose(qx, qx[-1], 1e-12, 0) & np.isclose(ill, ill[-1], 1e-12, 0)
        count = np.flatnonzero(~settled | (ages <= model.ages[-1])).max(initial=0) + 2
        ages, qx, ill = ages[:count], qx[:count], ill[:count]
    table = Model(
        np.stack([1 - qx, qx], axis=1)[:, None],
        ages=ages,
        states="alive",
        step=model.steps[-1],
        ax=value_at(ByAge(model.ages, model.ax), ages),
        last_age=last_age,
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
