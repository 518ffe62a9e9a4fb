"""What the command's options change in a study: its prevalence, measures, timing and start."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..model.ages import ByAge
from ..model.arrays.coverage import (
    covered,
    first_covered,
    from_step,
    prevalences_of,
    starting_step,
)
from ..model.chain import AGE_TOLERANCE, Model, space_of
from ..model.populations.mixture import Mixture
from ..model.rewards import kinds
from ..model.rewards.algebra import TIMINGS, Reward, settings_of, with_setting
from ..model.rewards.time_terms import require_no_timing
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from ..model.support.types import Timing
from .formats.counts import Counted
from .formats.prevalence import as_unhealthy, shares_from
from .formats.values import values_from
from .options import FILE_OPTIONS, VALUE_OPTIONS, Options, flagged, option, warn_unused
from .studies.study import Study, health_measures, with_observed
from .tables import files
from .tables.joining import counterpart, join_advice, joining_advised, rows_for, warn_of_other_sex
from .tables.reading import read_table
from .tables.table import Table

Read = Callable[[str, Options], Table]


@dataclass(frozen=True)
class _Column:
    """Where the values of --prevalence or --sample-size are, and how they are read."""

    table: Table
    name: str | None
    options: Options
    extend: bool
    files: tuple[Path, ...] = ()


def _flagged(name: str) -> AbstractContextManager[None]:
    return flagged("" if name == "shares" else f"--{name.replace('_', '-')}-option", VALUE_OPTIONS)


def _reading(chosen: Mapping[str, Any]) -> Options:
    return Options(**{k: v for k, v in chosen.items() if k not in ("column", "extend")})


def _file_and_column(given: str) -> tuple[str | None, str | None]:
    """The parts of FILE or FILE:COLUMN. There is no file if none exists."""
    file, _, column = (given, "", "") if files.is_file(given) else given.rpartition(":")
    return file if files.is_file(file) else None, column or None


def prevalence_table(options: Options) -> Table | None:
    """All of the table in the file of prevalences, if there is one."""
    file = _file_and_column(options.prevalence or "")[0]
    with _flagged("prevalence"):
        return None if file is None else read_table(file, _reading(options.prevalence_options))


def shares_table(options: Options) -> Table | None:
    """All of the table in the file of shares, if there is one."""
    file = _file_and_column(options.shares)[0] if isinstance(options.shares, str) else None
    return None if file is None else read_table(file, Options())


@contextmanager
def _column(
    name: str, given: str, own: Table | None, study: Study, options: Options, read: Read
) -> Iterator[_Column]:
    """The place of an option that is COLUMN, FILE or FILE:COLUMN. Errors name its own flag."""
    chosen = dict(getattr(options, f"{name}_options", {}))
    file, column = _file_and_column(given)
    is_own = own is not None and own.find(given) is not None
    survey = _file_and_column(options.prevalence or "")[0] if name == "sample_size" else None
    if not is_own and file is None and survey is not None:
        file, column = survey, given
    if not is_own and file is None:
        raise InputError(
            f"{option(name)} is {given!r}, which is neither a file nor a column of the "
            "model's table. Give COLUMN, FILE or FILE:COLUMN."
            + (f" The columns are {quoted(own.names)}." if own else "")
        )
    if not is_own and file and survey and Path(file).resolve() == Path(survey).resolve():
        shared = {k: v for k, v in options.prevalence_options.items() if k not in ("per", "column")}
        chosen = shared | {"columns": _age_column(shared.get("columns", {}))} | chosen
    reading, extend = _reading(chosen), bool(chosen.get("extend"))
    with _flagged(name), joining_advised(study.population):
        if "column" in chosen and (is_own or column):
            raise InputError(f"{given!r} names a column, and so does {option('column')}. Keep one.")
        if own is not None and is_own:
            warn_unused(reading, " ".join(FILE_OPTIONS), f"{given!r} is in the model's table")
            reading = replace(
                reading, columns=_age_column(options.columns) | dict(reading.columns),
                ages=reading.ages or options.ages, uneven=reading.uneven or options.uneven,
            )  # fmt: skip
            yield _Column(rows_for(own, reading.where, {}, {}), given, reading, extend)
            return
        assert file is not None
        table, column = read(file, reading), chosen.get("column", column)
        population = options.where, study.population
        rows = rows_for(table, reading.where, *population, firm=True, values=column)
        if own is not None:
            warn_of_other_sex(own, rows)
        yield _Column(rows, column, reading, extend, (Path(file),))
        for label, value in study.population.items():
            matched = any(remark.endswith(f" for {label}={value}") for remark in rows.remarks)
            if not matched and counterpart(rows, label, value) is None:
                warn(
                    f"{table.name} has no column for {label!r}, so every {label} takes the same "
                    f"rows of it. Does a column tell them apart? {join_advice('COLUMN', value)}"
                )


def _age_column(columns: Mapping[str, str]) -> dict[str, str]:
    return {role: name for role, name in columns.items() if role == "age"}


def _require_old_ages(values: ByAge, place: _Column, model: Model) -> None:
    if len(beyond := model.ages[model.ages > values.end - AGE_TOLERANCE]):
        raise InputError(
            f"{place.table.name} has no value for age {beyond[0]:g}: its groups end before "
            f"{values.end:g}. Add the missing ages, or let the last group hold for all older ages "
            f"with {option('extend', 'True')}."
        )


def _same_table(shares: object, counted: ByAge) -> bool:
    """Whether `shares` are those that were counted, or their complement."""
    if not isinstance(shares, ByAge) or not np.array_equal(shares.ages, counted.ages):
        return False
    return any(np.allclose(shares.values, p) for p in (counted.values, 1 - counted.values))


def completed(study: Study) -> Study:
    """`study` with what its prevalence implies: its first age, and the size of its sample."""
    if isinstance(study.model, Mixture):  # Each population has seen to its own.
        return study
    model, start = study.model, (study.start, study.start_age)
    shares = [study.observed_prevalence, *prevalences_of(study.measures.values())]
    counted = next((p for p in shares if isinstance(p, Counted) and p.people), None)
    unsized = study.sample_size is None and study.logits is None and not study.bootstrap
    unsized &= len(model.states) == 1
    # A sample size is for all the prevalences of a study, so none may come from elsewhere.
    if counted and unsized and all(p is None or _same_table(p, counted) for p in shares):
        note = "The counts behind the prevalence serve as its sample size."
        model = model.replace(notes=(*model.notes, note))
        study = replace(study, model=model, sample_size=counted.people, pooled=bool(study.pooled))
    needed = first_covered(model, shares)
    if not needed or study.logits is not None:
        return study
    model = covered(model, prevalences_of(study.measures.values()), *start)
    if model is study.model and (first := starting_step(model, *start)) >= needed:
        model = from_step(model, first)
    gone = model.ages[0] - AGE_TOLERANCE
    others = tuple(from_step(each, int((each.ages >= gone).argmax())) for each in study.bootstrap)
    return replace(study, model=model, bootstrap=others)


def _sullivan(shares: ByAge, timing: Timing) -> dict[str, Reward]:
    levels = {"healthy": ByAge(shares.ages, 1 - shares.values, shares.end), "unhealthy": shares}
    measures = {level: kinds.prevalence(levels, level, timing=timing) for level in levels}
    return measures | {"total": kinds.occupancy(timing=timing)}


def size_of(
    study: Study, given: str, options: Options, table: Table | None, read: Read = read_table
) -> tuple[ByAge, tuple[Path, ...]]:
    """A population's numbers by age in the column that --shares names, and any file of that."""
    with _column("shares", given, table, study, options, read) as place:
        return values_from(place.table, place.name, place.options), place.files


def overridden(
    study: Study, options: Options, table: Table | None, read: Read = read_table
) -> Study:
    """`study` under `options`, which may name columns of the `table` that its model came from."""
    if options.prevalence is not None:
        with _column("prevalence", options.prevalence, table, study, options, read) as place:
            column = place.table, place.name, place.options
            shares, source = as_unhealthy(shares_from(*column, place.extend), *column)
            if len(study.model.states) == 1:
                _require_old_ages(shares, place, study.model)
        study = with_observed(replace(study, files=(*study.files, *place.files)), shares, source)
        if len(study.model.states) == 1:
            study = replace(study, measures=_sullivan(shares, study.timing), units={})
    if isinstance(options.sample_size, str):
        with _column("sample_size", options.sample_size, table, study, options, read) as place:
            sizes = values_from(place.table, place.name, place.options, place.extend)
            _require_old_ages(sizes, place, study.model)
        study = replace(study, sample_size=sizes, files=(*study.files, *place.files))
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
    return completed(study)


def _states(model: Model, names: checks.Names) -> tuple[str, ...]:
    return tuple(
        model.states[space_of(model).index(name)] for name in checks.names("healthy", names)
    )
