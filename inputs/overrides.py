"""What the command's options change in a study: its prevalence, measures, timing and start."""

import os
from dataclasses import replace
from pathlib import Path

from ..model.ages import ByAge
from ..model.chain import Model, space_of
from ..model.rewards import kinds
from ..model.rewards.algebra import TIMINGS, Reward, settings_of, with_setting
from ..model.rewards.time_terms import require_no_timing
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from ..model.support.types import Timing
from .formats.prevalence import as_unhealthy
from .formats.values import values_from
from .options import Options, option
from .studies.study import Study, health_measures, with_observed
from .tables.joining import counterpart, rows_for
from .tables.reading import read_table
from .tables.table import Table


def _column(
    name: str, given: str, own: Table | None, study: Study, options: Options
) -> tuple[tuple[Table, str | None, Options], tuple[Path, ...]]:
    """The rows, column and options for an option that is COLUMN, FILE or FILE:COLUMN."""
    if own is not None and own.find(given) is not None:
        age = {role: name for role, name in options.columns.items() if role == "age"}
        reading = Options(columns=age, ages=options.ages, uneven=options.uneven)
        return (own, given, reading), ()
    table, column = file_and_column(given)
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


def file_and_column(given: str) -> tuple[Table | None, str | None]:
    """The table and the column in FILE or FILE:COLUMN. There is no table if there is no file."""
    file, _, column = (given, "", "") if os.path.isfile(given) else given.rpartition(":")
    return read_table(file, Options()) if os.path.isfile(file) else None, column or None


def _sullivan(shares: ByAge, timing: Timing) -> dict[str, Reward]:
    levels = {"healthy": ByAge(shares.ages, 1 - shares.values, shares.end), "unhealthy": shares}
    measures = {level: kinds.prevalence(levels, level, timing=timing) for level in levels}
    return measures | {"total": kinds.occupancy(timing=timing)}


def overridden(study: Study, options: Options, table: Table | None) -> Study:
    """`study` under `options`, which may name columns of the `table` that its model came from."""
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
        timing = checks.choice("timing", used.pop(), TIMINGS) if len(used) == 1 else study.timing
        measures = health_measures(study.model, healthy, timing)
        study = replace(study, healthy=healthy, measures=measures, units={}, timing=timing)
    if options.timing is not None:
        timing = checks.choice("timing", options.timing, TIMINGS)
        own = {t for reward in study.measures.values() for t in settings_of(reward, "timing")}
        if study.model.time == "continuous":
            require_no_timing(timing)
            if own | {study.timing} == {"mid"}:
                warn(f"{option('timing')} is not used, because continuous time has no steps.")
        elif not own:
            warn(
                f"{option('timing')} changes none of the measures {quoted(study.measures)}, "
                "because none counts time in a state."
            )
        retimed = {
            name: with_setting(reward, "timing", timing) for name, reward in study.measures.items()
        }
        study = replace(study, measures=retimed, timing=timing)
    if study.model.time == "continuous":
        require_no_timing(study.timing)
    if options.start is not None:
        study = replace(study, start=options.start)
    if options.start_age is not None:
        study = replace(study, start_age=options.start_age)
    return study


def _states(model: Model, names: checks.Names) -> tuple[str, ...]:
    return tuple(
        model.states[space_of(model).index(name)] for name in checks.names("healthy", names)
    )
