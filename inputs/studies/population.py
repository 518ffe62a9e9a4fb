"""One population of a study file, under one scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.chain import Model, space_of
from ...model.rewards import kinds
from ...model.rewards.algebra import TIMINGS
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.errors import InputError, warn
from ..formats.models import Population, describe, read_populations
from ..options import CUT_ADVICE, Options, chosen_step, option, table_choices
from ..reshaping import before_reshaping
from ..tables.populations import split_by
from .keys import ColumnKeys, Keys, PanelKeys, StudyKeys, TableKeys, at, parse
from .measures import Measures
from .models import build, from_file, is_panel, reshaping_of, table_options
from .study import Study, health_measures, with_observed
from .values import Files, Values, reading
from .variants import file_values


class _Group(Keys):
    age: float
    state: str | int
    share: float


def populations_in(study: StudyKeys, folder: Files, options: Options) -> list[dict[str, str]]:
    """The values of the `by` columns, from the model's file or else the first that has them."""
    if "file" in study.model or is_panel(study.model):
        if not options.by:
            return [{}]
        with at("model"):
            if is_panel(study.model):
                fits = folder.panel(parse(PanelKeys, study.model))
                return [dict(each.labels) for each in fits.populations(options)]
            keys = parse(TableKeys, study.model)
            chosen = table_options(keys, options)
            # The file's own choice of a population gives way to running them all.
            running = {name.casefold() for name in options.by}
            where = {n: v for n, v in chosen.where.items() if n.casefold() not in running}
            chosen = replace(chosen, where=where | dict(options.where))
            with before_reshaping(chosen):
                found = read_populations(folder.source(keys, chosen), chosen)
            return [dict(each.labels) for each in found]
    for name in table_choices(options):
        if name not in ("by", "where") and not (name == "step" and chosen_step(options)):
            raise InputError(
                f"{option(name)} is for a model in a file. Set it in the study instead."
                + (f" {CUT_ADVICE}" if name == "step" else "")
            )
    named = [*options.by, *options.where]
    if not named:
        return [{}]
    for given in file_values([study.model, study.values, study.parts, study.measures]):
        column = parse(ColumnKeys, given)
        table = folder.table(column, reading(column))
        if all(table.find(name) is not None for name in named):
            rows = Values(folder, {}, options.where).narrowed(table, {})
            return [labels for labels, _ in split_by(rows, options.by)]
    raise InputError(
        f"No file of the study has the columns {', '.join(named)}. Correct {option('where')} "
        f"or {option('by')}."
    )


def study_of(
    study: StudyKeys, found: Population, values: Values, options: Options, path: Path,
    population: str | None, populations: Sequence[str],
) -> Study:  # fmt: skip
    """The study of the model `found`, which may be a `population` of a mixture."""
    timing, labels = checks.choice("timing", study.timing, TIMINGS), values.running
    model = found.model
    if model.time == "continuous":
        _warn_of_step_keys(study, path.name)
    time = "continuous" if model.time == "continuous" else options.time
    own = reshaping_of(study.model, options)
    time_scale = Options(
        time=time, step=chosen_step(options), extrapolate=own.extrapolate, refine=own.refine
    )
    builder = Measures(study, model, values, time_scale, population, populations)
    measures = builder.all()
    with at("healthy"):
        for state in study.healthy:
            space_of(model).index(state)
        if study.healthy and not measures:
            measures = health_measures(model, tuple(study.healthy), timing)
    with at("start"):
        start = _start(study.start)
        if options.start is None and options.start_age is None:
            resolve_start(model, start, study.start_age)
    with at("observed_prevalence"):
        given = study.observed_prevalence
        observed = None if given is None else values.unhealthy(given)
    with at("sample_size"):
        size = None if study.sample_size is None else values.levels(study.sample_size)
    with at("bootstrap"):
        bootstrap = _bootstrap(study.bootstrap, model, values, time_scale)
    title = study.title or path.stem
    made = Study(
        model=model,
        measures=measures or kinds.by_state(model, timing=timing),
        start=start,
        start_age=study.start_age,
        title=f"{title}: {describe(labels)}" if labels else title,
        description=study.description.strip(),
        units=builder.units,
        population=labels,
        healthy=tuple(study.healthy) or None,
        logits=found.logits,
        bootstrap=bootstrap,
        sample_size=size,
        pooled=study.pooled,
        timing=timing,
    )
    return made if observed is None else with_observed(made, *observed)


def _warn_of_step_keys(study: StudyKeys, name: str) -> None:
    """Name the keys that repeat a default for steps. Other values are refused where they count."""
    defaults = {"timing": "mid", "partial": "fraction", "discount_at": "start"}
    tables = [study.model_dump(include=study.model_fields_set & {"timing"})]
    tables += [*study.parts.values(), *study.measures.values()]
    for key, default in defaults.items():
        if any(table.get(key) == default for table in tables):
            warn(f"The key {key} of {name} is not used, because continuous time has no steps.")


def _start(given: Any) -> Start:
    if not isinstance(given, list):
        return given  # type: ignore[no-any-return]
    shares: dict[Any, float] = {}
    for group in (parse(_Group, item) for item in given):
        key = group.age, str(group.state)
        shares[key] = shares.get(key, 0) + group.share
    return shares


def _bootstrap(given: Any, model: Model, values: Values, time_scale: Options) -> tuple[Model, ...]:
    """Models from a list of model tables, or from one file whose `by` columns tell them apart."""
    rule = replace(time_scale, last_age=model.last_age)
    if given is None:
        return ()
    for item in given if isinstance(given, list) else [given]:
        for key, own in (("last_age", model.last_age), ("time", model.time)):
            if isinstance(item, Mapping) and item.get(key, own) != own:
                rule = replace(rule, time=model.time)
                warn(
                    f"The {key} of bootstrap is not used: replicates take the model's rule, "
                    f"{own!r}. Drop it."
                )
    if isinstance(given, list) and all(isinstance(item, Mapping) for item in given):
        return tuple(build(item, values, rule).model for item in given)
    if not isinstance(given, Mapping) or not isinstance(given.get("by"), str | list):
        raise InputError('Give a list of models, or a file and its column: by = "replicate".')
    keys = parse(TableKeys, {key: item for key, item in given.items() if key != "by"})
    found = from_file(keys, values, replace(rule, by=checks.names("by", given["by"])))
    return tuple(each.model for each in found)
