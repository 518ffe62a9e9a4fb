"""One population in the forms that different methods take.

A multistate model implies a life table and a prevalence. With L(x) the time that the cohort
lives in the step from age x, and U(x) the part of it that is unhealthy, the prevalence is
U(x) / L(x). Sullivan's sum of L(x) times prevalence is then the multistate mean exactly, and
whatever else differs is due to the method and not to the data.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...analytic.results.summary import summary_of
from ...model.ages import AgeValues, ByAge, Timeline, profile, reach
from ...model.arrays.coverage import prevalences_of
from ...model.arrays.problem import Problem
from ...model.arrays.schedule import for_cohort, full_length
from ...model.build.prevalence import from_prevalence
from ...model.chain import AGE_TOLERANCE, Model, space_of
from ...model.continuous import ContinuousModel
from ...model.populations.mixture import Mixture
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Reward, Term, map_terms, without_timing
from ...model.rewards.time_terms import Prevalence
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.types import Floats
from ..mixtures.chains import common_measures, each_problem, given_models, with_weights
from ..mixtures.pooled_chain import pooled_chain
from .healthy_time import Split, prevalence_split, state_split
from .other_steps import dated, same_start

_MOST_YEARS = 250  # Beyond this, the unit of time is taken to be shorter than a year.


@dataclass(frozen=True)
class Population:
    """One population, as a multistate cohort and as a life table with a prevalence."""

    multistate: Problem  # Its measures are healthy, unhealthy and total time.
    life_table: Model
    prevalence: ByAge
    observed: ByAge | None  # A prevalence to show beside the one that the transitions imply.
    split: Split
    has_transitions: bool  # False if the multistate model was made from the prevalence.
    entrants: Mapping[float, float]  # The share of the cohort that starts at each age.

    def by_prevalence(self, ill: ByAge) -> Problem:
        """The life table with this prevalence as its reward (Caswell and Zarulli 2018)."""
        levels, timing = _two_levels(ill), self.split.timing
        parts = [
            rewards.prevalence(levels, each, timing=timing, partial="chance") for each in levels
        ]
        times = [*parts, rewards.occupancy(timing=timing)]
        start = {(age, self.life_table.states[0]): share for age, share in self.entrants.items()}
        return Problem(self.life_table, dict(zip(self.split.names, times, strict=True)), start)

    def in_continuous_time(self, given: Problem, limit: Model) -> Problem:
        """The same three times on the `limit` of the model that the user has `given`.

        A life table's time is weighed by the prevalence, which keeps the means and no more.
        """
        if self.has_transitions:
            times = [without_timing(reward) for reward in self.multistate.measures.values()]
        else:
            times = [
                *map(rewards.value, _two_levels(self.prevalence).values()),
                rewards.occupancy(),
            ]
        measures = dict(zip(self.split.names, times, strict=True))
        if isinstance(limit, Mixture):
            return replace(given, measures=measures)
        return Problem(limit, measures, given.mix)


def population_of(
    given: Problem, healthy: checks.Names | None, prevalence: AgeValues | None
) -> Population:
    """Both forms of the user's cohort, from whichever of them the model is."""
    if given.model.time == "continuous":
        if prevalence is not None:
            name = "The prevalence"
            prevalence = dated(given_models(given.model)[0], name, profile(name, prevalence))
        given = _mixed_in_short_steps(given)
    by_age = zip(given.model.ages, given.mix.shares.sum(axis=1), strict=True)
    entrants = {float(age): share for age, share in by_age if share}
    chain = given.chains[0].problem.model
    observed = None if prevalence is None else _by_step(chain, prevalence, min(entrants))
    if len(given.model.states) > 1:
        return _from_multistate(given, healthy, observed, entrants)
    if healthy is not None:
        raise InputError(
            "healthy= (--healthy) names states, and this model has only one. Give "
            "prevalence= (--prevalence) instead."
        )
    return _from_life_table(given, observed, entrants)


def _in_years(model: ContinuousModel) -> ContinuousModel:
    """With each age interval in equal parts of at most 1, unless lives are too long for years."""
    parts = np.ceil(model.steps - AGE_TOLERANCE).clip(1).astype(np.int64)
    if parts.max() == 1:
        return model
    life = summary_of(Problem(model, {"life": rewards.occupancy()}, model.states[0])).mean.iloc[0]
    if max(life, model.steps.sum()) > _MOST_YEARS:
        return model
    row = np.arange(len(parts)).repeat(parts)
    widths = (model.steps / parts)[row]
    ages = model.ages[row] + widths * (np.arange(len(row)) - (parts.cumsum() - parts)[row])
    return ContinuousModel(
        model.pieces, ages=ages, step=widths[-1], states=model.states, absorbing=model.absorbing,
        last_age=model.last_age, notes=model.notes,
    )  # fmt: skip


def _in_short_steps(given: Problem) -> Problem:
    """With each age interval in steps of a year or less. An open last age may need further ones."""
    assert isinstance(given.model, ContinuousModel)
    model = _in_years(given.model).discretize()

    def change(term: Term) -> Term:
        if not isinstance(term, Prevalence):
            return term
        levels, scores = (
            {k: dated(given.model, "The prevalence", values) for k, values in each.items()}
            for each in (term.levels, term.scores)
        )
        return replace(term, levels=levels, scores=scores)

    measures = {name: map_terms(reward, change) for name, reward in given.measures.items()}
    return Problem(model, measures, same_start(given, model))


def _mixed_in_short_steps(given: Problem) -> Problem:
    """The same for each chain of a mixture."""
    if not isinstance(given.model, Mixture):
        return _in_short_steps(given)
    found = each_problem(replace(given, measures={}), _in_short_steps)
    found = with_weights(found, [chain.share for chain in found.chains])
    first, *others = (chain.problem.model.ages for chain in found.chains)
    if not all(np.array_equal(first, ages) for ages in others):
        raise InputError(
            "The populations need different steps. Put the mixture in steps first, with "
            "model.discretize(1)."
        )
    chain = replace(given.chains[0].problem, measures=given.measures)
    return replace(found, measures=_in_short_steps(chain).measures)


def _from_multistate(
    given: Problem,
    healthy: checks.Names | None,
    observed: ByAge | None,
    entrants: Mapping[float, float],
) -> Population:
    split = state_split(pooled_chain(replace(given, measures={})).model, given.measures, healthy)
    states = np.array(given.model.states)
    times = _times(split, states[split.healthy == 1], states[split.healthy == 0], states)
    multistate = replace(given, measures=times)
    table, ill = _implied(multistate)
    return Population(multistate, table, ill, observed, split, True, entrants)


def _from_life_table(
    given: Problem, observed: ByAge | None, entrants: Mapping[float, float]
) -> Population:
    table = given.model
    own = given.measures.keys() - common_measures(given)
    if observed is None and prevalences_of(given.measures[name] for name in own):
        raise InputError(
            "The methods take one prevalence, and the populations have their own. Give one for all "
            "with prevalence= (--prevalence), or compare the methods in each population."
        )
    split, ill = prevalence_split(given.chains[0].problem.model, given.measures, observed)
    if isinstance(table, Mixture) or not space_of(table).is_plain:
        table, _ = _implied(replace(given, measures=_times(split, None, None, None)))
    levels = _two_levels(ill)
    start = {
        (age, level): share * float(value_at(shares, np.array(age)))
        for age, share in entrants.items()
        for level, shares in levels.items()
    }
    multistate = Problem(from_prevalence(table, levels), _times(split, *levels, None), start)
    return Population(multistate, table, ill, None, split, False, entrants)


def _times(split: Split, *states: checks.Names | None) -> dict[str, Reward]:
    """Time in the healthy states, the unhealthy ones and all of them, under the split's names."""
    times = [rewards.occupancy(each, timing=split.timing) for each in states]
    return dict(zip(split.names, times, strict=True))


def _life_table_functions(problem: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    """By step: ages, survivors, deaths `[step, cause]` and time lived `[measure, step]`."""
    first, parts = problem.mix.shares.any(axis=1).argmax(), []
    length = max(full_length(each.model, each.measures) for _, _, each in problem.chains)
    for _, share, chain in problem.chains:
        # One run of rows from the first starting age, which later starters join.
        shares, earliest = chain.mix.shares, np.zeros_like(chain.mix.shares)
        earliest[first] = shares.sum(axis=0)
        schedule = for_cohort(chain.model, chain.measures, earliest, length)
        alive, living = np.zeros(schedule.start.shape), schedule.P.shape[1]
        joining = share * shares[schedule.source[0] :]
        alive[: len(joining)] = joining
        for row in range(1, len(alive)):
            alive[row] += alive[row - 1] @ schedule.P[row - 1, :, :living]
        flows = alive[:, :, None] * schedule.P
        lived = np.einsum("rij,mrij->mr", flows, schedule.fixed)
        parts.append((alive.sum(axis=1), flows[:, :, living:].sum(axis=1), lived))
    alive, deaths, lived = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    return schedule.ages, alive, deaths, lived


def life_table_frame(problem: Problem, ill: ByAge) -> pd.DataFrame:
    """Columns age, qx, lx, Lx and prevalence. The problem's last measure is total time."""
    ages, alive, deaths, lived = _life_table_functions(problem.select(problem.names[-1:]))
    used = alive > 0
    columns = {
        "age": ages[used],
        "qx": deaths.sum(axis=1)[used] / alive[used],
        "lx": alive[used],
        "Lx": lived[0, used],
        "prevalence": value_at(ill, ages[used]),
    }
    return pd.DataFrame(columns)


def _by_step(model: Model, prevalence: AgeValues, first_age: float) -> ByAge:
    """A prevalence on the model's steps, and on those of its open last age."""
    given = Timeline.of(model).settled("The prevalence", profile("The prevalence", prevalence))
    if isinstance(given, ByAge) and model.ages[0] < given.ages[0] <= first_age + AGE_TOLERANCE:
        # Ages before the cohort starts need no prevalence of their own.
        given = ByAge([model.ages[0], *given.ages[1:]], given.values, given.end)
    timeline = Timeline.of(model, reach([given]))
    return ByAge(timeline.ages, timeline.lay("The prevalence", given, 0, 1), np.inf)


def _implied(problem: Problem) -> tuple[Model, ByAge]:
    """The life table and the person-years prevalence of a multistate cohort."""
    ages, alive, deaths, lived = _life_table_functions(problem)
    model = pooled_chain(problem).model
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


def _two_levels(ill: ByAge) -> dict[str, ByAge]:
    """The share unhealthy, with its complement."""
    return {"healthy": ByAge(ill.ages, 1 - ill.values, np.inf), "unhealthy": ill}
