"""From the command's SOURCE and options to studies."""

import difflib
import os
from dataclasses import replace
from pathlib import Path

from ..model.ages import ByAge
from ..model.build.logits import Logits
from ..model.chain import Model, space_of
from ..model.rewards import kinds as rewards
from ..model.rewards.algebra import TIMINGS, Reward, settings_of, with_setting
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from .bundled import examples
from .formats.models import Population, describe, read_populations
from .formats.values import as_unhealthy, values_from
from .options import Options, option, table_choices
from .studies.study import Study, health_measures, with_observed
from .tables import files
from .tables.joining import counterpart, rows_for
from .tables.table import Table, read_table

__all__ = ["Options", "load", "read_study"]


def load(source: str | Path, options: Options) -> list[Study]:
    """The studies in a table, a study file or a bundled example: one for each population."""
    path = files.as_path(source)
    if not os.path.exists(path) or os.path.isdir(path):
        studies = [_example(str(source), options)]
    elif path.suffix.lower() == ".toml":
        from .studies.study_file import studies_in

        studies = studies_in(path, options)
    else:
        # A choice of rows may be meant for the file of prevalences alone.
        other = _file_and_column(options.prevalence or "")[0]
        own = {n: v for n, v in options.where.items() if other is None or other.find(n) is None}
        found = read_populations(path, replace(options, where=own), None, options.where)
        return [_overridden(_tabled(path, each), options, each.table) for each in found]
    return [_overridden(study, options, None) for study in studies]


def read_study(path: str | os.PathLike[str], *, where: dict[str, object] | None = None) -> Study:
    """The study in a TOML file. If it runs several populations, `where` chooses one."""
    from .studies.study_file import studies_in

    first, *others = studies_in(files.as_path(path), Options(where=where or {}))
    if others:
        listed = quoted((describe(study.population) for study in (first, *others)), 8)
        raise InputError(f"{path} runs several populations: {listed}. Choose one with where=.")
    return first


def _example(name: str, options: Options) -> Study:
    if name.lower() not in (*examples.NAMES, "italy"):
        if os.path.isdir(name):
            raise InputError(f"{name} is a folder. Name a table or a study file in it.")
        near = difflib.get_close_matches(name.lower(), examples.NAMES, n=1)
        raise InputError(
            f"There is no file {name}, and no example of that name."
            + (f" Did you mean {near[0]!r}?" if near else "")
            + f" The examples are {quoted(examples.NAMES)}."
        )
    for chosen in table_choices(options):
        raise InputError(
            f"{option(chosen)} is for tables, and {name!r} is a bundled example. Leave it out, or "
            f"write the example's files with `mcwr init {name}`."
        )
    study = examples.study(name)
    if options.last_age is None:
        return study
    logits = study.logits
    model = study.model.replace(last_age=options.last_age)
    if logits is not None:
        logits = Logits(
            logits.coefficients, ages=model.ages, step=model.steps[-1], states=model.states,
            absorbing=model.absorbing, last_age=model.last_age, covariance=logits.covariance,
        )  # fmt: skip
    return replace(study, model=model, logits=logits)


def _tabled(path: Path, population: Population) -> Study:
    model, labels = population.model, population.labels
    return Study(
        model=model,
        measures=rewards.by_state(model),
        title=f"{path.name}: {describe(labels)}" if labels else path.name,
        population=labels,
        logits=population.logits,
        files=(path,),
    )


def _column(
    name: str, given: str, own: Table | None, study: Study, options: Options
) -> tuple[tuple[Table, str | None, Options], tuple[Path, ...]]:
    """The rows, column and options for an option that is COLUMN, FILE or FILE:COLUMN."""
    if own is not None and own.find(given) is not None:
        age = {role: name for role, name in options.columns.items() if role == "age"}
        reading = Options(columns=age, ages=options.ages, uneven=options.uneven)
        return (own, given, reading), ()
    table, column = _file_and_column(given)
    if table is None or table.path is None:
        raise InputError(
            f"{option(name)} is {given!r}, which is neither a file nor a column of the "
            "model's table. Give COLUMN, FILE or FILE:COLUMN."
            + (f" The columns are {quoted(own.names)}." if own else "")
        )
    for label, value in study.population.items():
        if counterpart(table, label, value) is None:
            warn(
                f"{table.name} has no column for {label!r}, so every {label} takes the same rows "
                f"of it. If it tells them apart, call that column {label!r} and use the labels of "
                "the model's table."
            )
    rows = rows_for(table, {}, options.where, study.population)
    return (rows, column, Options()), (table.path,)


def _file_and_column(given: str) -> tuple[Table | None, str | None]:
    file, _, column = (given, "", "") if os.path.isfile(given) else given.rpartition(":")
    return read_table(file, Options()) if os.path.isfile(file) else None, column or None


def _sullivan(shares: ByAge, timing: str) -> dict[str, Reward]:
    levels = {"healthy": ByAge(shares.ages, 1 - shares.values, shares.end), "unhealthy": shares}
    measures = {level: rewards.prevalence(levels, level, timing=timing) for level in levels}
    return measures | {"total": rewards.occupancy(timing=timing)}


def _overridden(study: Study, options: Options, table: Table | None) -> Study:
    if options.prevalence is not None:
        place, read = _column("prevalence", options.prevalence, table, study, options)
        shares, source = as_unhealthy(values_from(*place, shares=True), *place)
        study = with_observed(replace(study, files=(*study.files, *read)), shares, source)
        if len(study.model.states) == 1:
            study = replace(study, measures=_sullivan(shares, study.timing), units={})
    if isinstance(options.sample_size, str):
        place, read = _column("sample_size", options.sample_size, table, study, options)
        study = replace(study, sample_size=values_from(*place), files=(*study.files, *read))
    elif options.sample_size is not None:
        study = replace(study, sample_size=options.sample_size)
    if options.sample_size is not None:  # It takes the place of any other source of uncertainty.
        study = replace(study, logits=None, bootstrap=())
    if options.healthy:
        healthy = _states(study.model, options.healthy)
        used = {t for reward in study.measures.values() for t in settings_of(reward, "timing")}
        timing = used.pop() if len(used) == 1 else study.timing
        measures = health_measures(study.model, healthy, timing)
        study = replace(study, healthy=healthy, measures=measures, units={}, timing=timing)
    if options.timing is not None:
        timing = checks.choice("timing", options.timing, TIMINGS)
        if not any(settings_of(reward, "timing") for reward in study.measures.values()):
            warn(
                f"{option('timing')} changes none of the measures {quoted(study.measures)}, "
                "because none counts time in a state."
            )
        retimed = {
            name: with_setting(reward, "timing", timing) for name, reward in study.measures.items()
        }
        study = replace(study, measures=retimed, timing=timing)
    if options.start is not None:
        study = replace(study, start=options.start)
    if options.start_age is not None:
        study = replace(study, start_age=options.start_age)
    return study


def _states(model: Model, names: checks.Names) -> tuple[str, ...]:
    return tuple(
        model.states[space_of(model).index(name)] for name in checks.names("healthy", names)
    )
