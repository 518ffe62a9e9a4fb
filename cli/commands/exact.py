"""Commands of the exact engine."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import pandas as pd

from ... import analytic
from ...inputs.studies.study import Study
from ...model.chain import age_index
from ...model.result import choose_pair, measure_index, shown_tables, text_of
from ...model.rewards.algebra import Reward
from ...model.support.errors import InputError
from ..options import (
    Figure,
    Grid,
    Pair,
    Pooled,
    Seed,
    Simulation,
    Source,
    Text,
    Texts,
    assignments,
    listed,
    option,
)
from ..output import Output, draw, exit_status, for_each, in_turn
from ..streams import note

Measure = Annotated[Text, option("--measure", metavar="NAME", help="By default the first.")]
Compensate = Annotated[
    Text,
    option(
        "--compensate",
        metavar="WHAT",
        help="What gives way when a probability changes: stay, proportional or a state.",
    ),
]


def cohort(study: Study) -> dict[str, Any]:
    """The study's start, as arguments."""
    return {"start": study.start, "start_age": study.start_age}


def survey(study: Study) -> dict[str, Any]:
    """The study's sample size and how to read it, as arguments."""
    if study.sample_size is None:
        return {}
    return {"sample_size": study.sample_size, "pooled": study.pooled}


def _one(study: Study, name: Text) -> Mapping[str, Reward]:
    names = list(study.measures)
    chosen = names[0 if name is None else measure_index(names, name)]
    return {chosen: study.measures[chosen]}


def _less_notes(result: analytic.Summary, shown: analytic.Moments) -> analytic.Summary:
    notes = tuple(n for n in result.conventions.notes if n not in shown.conventions.notes)
    return replace(result, conventions=replace(result.conventions, notes=notes))


def moments(
    source: Source,
    output: Output,
    order: Annotated[int, option("--order", help="The highest order of moment.")] = 3,
    figure: Figure = None,
) -> None:
    """Exact statistics for each age and starting state. --start-age keeps that age alone."""
    studies = output.ready(source.studies(), figure)
    age = source.options.start_age

    def solve(study: Study) -> analytic.Moments:
        if age is not None and study.start_age is not None:
            age_index(study.model, study.start_age)
        return analytic.moments(study.model, study.measures, order=order)

    results = for_each(studies, solve)
    cohorts = []
    if source.options.start is not None and output.on_screen:
        cohorts = for_each(studies, lambda s: analytic.summary(s.model, s.measures, **cohort(s)))

    def at_age(result: analytic.Moments) -> pd.DataFrame:
        frame = result.to_frame()
        return frame[(frame["age"] - (age or 0)).abs() < 1e-6]

    output.show(studies, results, None if age is None else at_age)
    if cohorts:
        print()
        output.show(studies, [_less_notes(*pair) for pair in zip(cohorts, results, strict=True)])
    draw(figure, "by_age", studies, results)


def summary(
    source: Source,
    output: Output,
    components: Annotated[
        bool, option("--components", help="Split each variance by trajectory and starting group.")
    ] = False,
    figure: Figure = None,
) -> None:
    """Exact statistics of the cohort that --start and --start-age describe."""
    studies = output.ready(source.studies(), figure)
    results = for_each(studies, lambda s: analytic.summary(s.model, s.measures, **cohort(s)))
    output.show(
        studies, results, (lambda r: r.variance_components.reset_index()) if components else None
    )
    draw(figure, "variance_components", studies, results)


@dataclass(frozen=True)
class Tabulation:
    """What is tabulated of a distribution."""

    statistics: Annotated[
        bool, option("--statistics", help="Tabulate its statistics and indices, not probabilities.")
    ] = False


def _show_distributions(
    output: Output, studies: list[Study], results: list[Any], tabulation: Tabulation
) -> None:
    """On a screen, several populations' probabilities would be thousands of rows."""
    implied = output.on_screen and (len(studies) > 1 or len(shown_tables(results[0])) == 1)
    brief = implied or tabulation.statistics
    output.show(studies, results, (lambda r: r.summary().reset_index()) if brief else None)


def joint(
    source: Source,
    output: Output,
    tabulation: Tabulation,
    pair: Pair = None,
    grid: Grid = None,
    figure: Figure = None,
) -> None:
    """The joint distribution d(h,u), its variance decomposition and its inequality indices."""
    studies, chosen = output.ready(source.studies(), figure), listed(pair) or None
    results = for_each(
        studies, lambda s: analytic.joint(s.model, s.measures, pair=chosen, grid=grid, **cohort(s))
    )
    _show_distributions(output, studies, results, tabulation)
    draw(figure, "joint", studies, results)


def distribution(
    source: Source,
    output: Output,
    tabulation: Tabulation,
    measure: Measure = None,
    grid: Grid = None,
    figure: Figure = None,
) -> None:
    """The exact distribution of one measure, with quantiles, Gini and Theil."""
    studies = output.ready(source.studies(), figure)
    results = for_each(
        studies, lambda s: analytic.distribution(s.model, _one(s, measure), grid=grid, **cohort(s))
    )
    _show_distributions(output, studies, results, tabulation)
    draw(figure, "distribution", studies, results)


def life_course(
    source: Source,
    output: Output,
    simulation: Simulation,
    states: Annotated[list[str], option("--states", metavar="STATES", help="The set of states.")],
    table: Annotated[
        Text, option("--table", metavar="NAME", help="Give only times, causes or prevalence.")
    ] = None,
    check: Annotated[bool, option("--check", help="Test the simulator against it.")] = False,
    figure: Figure = None,
) -> None:
    """Lifetime risk, times of first entry, last exit and death, causes of death, prevalence."""
    frames = {
        None: None,
        "times": analytic.LifeCourse.to_frame,
        "causes": lambda result: result.causes.reset_index(),
        "prevalence": lambda result: result.prevalence.copy(),
    }
    if table not in frames:
        raise InputError(f"--table must be times, causes or prevalence, not {table!r}.")
    studies, chosen = output.ready(source.studies(), figure), listed(states)
    run: dict[str, Any] = {"alpha": 0.01 / len(studies)}
    if check:
        run |= simulation.arguments()
    results = for_each(
        studies, lambda s: analytic.life_course(s.model, chosen, timing=s.timing, **cohort(s))
    )
    output.show(studies, results, frames[table])
    draw(figure, "life_course", studies, results)
    if check:
        from ... import compare

        checked = for_each(
            studies,
            lambda s: compare.validate_life_course(
                s.model, chosen, timing=s.timing, **run, **cohort(s)
            ),
        )
        note("".join(f"\n{text_of(each)}\n" for each in checked))
        raise SystemExit(exit_status([each.verdict for each in checked]))


def sensitivity(
    source: Source,
    output: Output,
    compensate: Compensate = None,
    pair: Pair = None,
    figure: Figure = None,
) -> None:
    """Exact derivatives and elasticities to each probability, value and starting share."""
    studies = output.ready(source.studies(), figure)
    choices: dict[str, Any] = {"compensate": compensate or "stay", "pair": listed(pair) or None}
    each = in_turn(
        studies, lambda s: analytic.sensitivity(s.model, s.measures, **choices, **cohort(s))
    )
    if len(studies) > 1:
        return output.show_in_turn(studies, each)
    results = list(each)
    output.show(studies, results)
    draw(figure, "sensitivity", studies, results)


Against = Annotated[
    Text, option("--against", metavar="SOURCE", help="The second population, read like SOURCE.")
]
AgainstWhere = Annotated[
    Texts,
    option("--against-where", metavar="COLUMN=VALUE", help="What differs from --where for it."),
]


def second_population(source: Source, against: Text, where: Texts) -> Study | None:
    """The study that --against and --against-where name."""
    if against is None and not where:
        return None
    chosen = {**source.options.where, **assignments("--against-where", where)}
    return Source(against or source.name, replace(source.options, where=chosen)).study("--against")


@dataclass(frozen=True)
class Subject:
    """What a statistic is of: one measure, or a pair."""

    measure: Measure = None
    pair: Pair = None


def decompose(
    source: Source,
    output: Output,
    subject: Subject,
    against: Against = None,
    against_where: AgainstWhere = None,
    statistic: Annotated[
        str,
        option(
            "--statistic", metavar="NAME", help="mean, variance, sd, cv, skewness or covariance."
        ),
    ] = "mean",
    compensate: Compensate = None,
    figure: Figure = None,
) -> None:
    """Split the difference between two populations (the second less SOURCE) by age and cause."""
    other = second_population(source, against, against_where)
    studies = source.studies() + ([other] if other else [])
    if len(studies) != 2:
        raise InputError(
            f"decompose takes two populations, not {len(studies)}. Name the second with --against "
            "or --against-where, or use --by on a column with two values."
        )
    a, b = studies
    if a.start_age != b.start_age:
        raise InputError("The two studies start at different ages. Choose one with --start-age.")
    both = output.ready([replace(a, population={}, files=a.files + b.files)], figure)
    if statistic == "covariance":
        names = list(choose_pair(list(a.measures), listed(subject.pair) or None))
    else:
        names = list(_one(a, subject.measure))
    rewards = [{name: _one(study, name)[name] for name in names} for study in studies]
    first = b.model.states[0] if b.model.prevalence is None else None
    result = analytic.decompose(
        a.model, b.model, rewards[0], reward_b=rewards[1], statistic=statistic,
        start_b=first if b.start is None else b.start, compensate=compensate, **cohort(a),
    )  # fmt: skip
    if a.title != b.title:
        note(f"a is {a.title}; b is {b.title}")
    output.show(both, [result])
    draw(figure, "decomposition", both, [result])


@dataclass(frozen=True)
class Resampling:
    """The options of intervals that come from random draws."""

    draws: Annotated[int, option("--draws", help="The number of resamples.")] = 1000
    seed: Seed = None


def uncertainty(
    source: Source,
    output: Output,
    resampling: Resampling,
    method: Annotated[
        Text, option("--method", metavar="NAME", help="For coefficients: delta or draws.")
    ] = None,
    level: Annotated[float, option("--level", help="The intervals' confidence.")] = 0.95,
    pooled: Pooled = None,
    figure: Figure = None,
) -> None:
    """Intervals for the exact statistics, from coefficients, bootstrap models or survey counts."""

    def solve(study: Study) -> analytic.Uncertainty:
        choices: dict[str, Any] = {"method": method, "level": level, **cohort(study)}
        choices |= survey(study)
        if study.sample_size is not None or (method == "draws" and not study.bootstrap):
            choices |= {"draws": resampling.draws, "seed": resampling.seed}
        return analytic.uncertainty(
            study.logits or study.model,
            study.measures,
            bootstrap=study.bootstrap or None,
            **choices,
        )

    studies = output.ready(source.studies(pooled), figure)
    results = for_each(studies, solve)
    output.show(studies, results)
    draw(figure, "uncertainty", studies, results)


def sullivan(source: Source, output: Output, pooled: Pooled = None) -> None:
    """Sullivan's expectancies by age from --prevalence; --sample-size adds their error."""

    def solve(study: Study) -> analytic.Sullivan:
        if study.observed_prevalence is None or isinstance(study.sample_size, Mapping):
            raise InputError(
                "sullivan takes a life table with --prevalence, and a --sample-size that is a "
                "number or a column."
            )
        return analytic.sullivan(study.model, study.observed_prevalence, **survey(study))

    studies = output.ready(source.studies(pooled))
    output.show(studies, for_each(studies, solve))
