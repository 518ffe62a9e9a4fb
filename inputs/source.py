"""From the command's SOURCE and options to studies."""

import difflib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..model.estimate import with_model
from ..model.rewards import kinds
from ..model.support.errors import InputError, quoted
from .bundled import examples
from .changes import Frailty, changed
from .formats.models import Population, describe, read_populations
from .mixing import each_population, groups_of, mixed, mixed_columns, shares_of
from .options import Options, chosen_step, option, table_choices, warn_of_accuracy
from .overrides import overridden, prevalence_table, shares_table
from .reshaping import before_reshaping, reshaped
from .studies.study import Study
from .tables import files
from .time_scale import in_steps

__all__ = ["Options", "load", "read_study", "studies_of"]


def load(source: str | Path, options: Options) -> list[Study]:
    """The studies in a table, a study file or a bundled example: one for each population."""
    path = files.as_path(source)
    options = mixed_columns(options, path)
    if not os.path.exists(files.on_disk(path)) or os.path.isdir(path):
        study = reshaped(_example(str(source), options), options)
        return [changed(overridden(study, options, None), Frailty().under(options))]
    if path.suffix.lower() == ".toml":
        from .studies.study_file import studies_in

        return studies_in(path, options)
    warn_of_accuracy(options.accuracy)
    # A choice of rows may be meant for the file of prevalences, or that of shares, alone.
    other = prevalence_table(options)
    fixed = options.prevalence_options.get("where", {})
    shared = {n for n in options.where if other and other.find(n) is not None} - fixed.keys()
    if (sizes := shares_table(options)) is not None:
        shared |= {name for name in options.where if sizes.find(name) is not None}
    own = {name: value for name, value in options.where.items() if name not in shared}
    with before_reshaping(options):
        reading = replace(each_population(options), where=own)
        found = read_populations(path, reading, None, options.where)
    return studies_of(path, found, options)


def read_study(path: str | os.PathLike[str], *, where: Mapping[str, object] | None = None) -> Study:
    """The study in a TOML study file.

    Args:
        path: The study file. The tables that it names are found relative to it.
        where: The population to use, as in `{"sex": "female"}`, if the file runs several.

    Returns:
        The study, with its model, measures and start.

    Raises:
        InputError: If the file or one of its tables cannot be used, or it runs several populations
            and `where` does not choose one. The message names the key.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("study.toml").write_text('''
        ... format = 1
        ... healthy = "H"
        ... [model]
        ... kind = "probabilities"
        ... states = ["H", "U"]
        ... P = [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]]
        ... ''')
        >>> list(mcwr.read_study("study.toml").measures)
        ['healthy', 'unhealthy', 'total']
    """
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
    step = chosen_step(options)
    unfit = table_choices(options if step is None else replace(options, step=None))
    for chosen in unfit + ["mix"] * bool(options.mix):
        raise InputError(
            f"{option(chosen)} is for tables, and {name!r} is a bundled example. Leave it out, or "
            f"write the example's files with `mcwr init {name}`."
        )
    warn_of_accuracy(options.accuracy)
    if step is not None:
        study = examples.study(name, time="continuous")
        return replace(study, model=in_steps(study.model, step, options.last_age), logits=None)
    study = examples.study(name, time="continuous" if options.time == "continuous" else "discrete")
    if options.last_age is None:
        return study
    model = study.model.replace(last_age=options.last_age)
    logits = None if study.logits is None else with_model(study.logits, model)
    return replace(study, model=model, logits=logits)


def studies_of(path: Path, populations: Sequence[Population], options: Options) -> list[Study]:
    """The studies of the populations that were read from `path`, mixed if `options` say so."""
    options = mixed_columns(options)
    studies = [_study_of(path, each, options) for each in populations]
    if not options.mix:
        return studies
    found = []
    for group in groups_of([each.labels for each in populations], options.mix):
        own = {label: studies[at] for label, at in group.items()}
        tables = {label: populations[at].table for label, at in group.items()}
        shares = shares_of(own, tables, options, options.mix)
        found.append(mixed(own, shares, options.mix, path.name))
    return found


def _study_of(path: Path, population: Population, options: Options) -> Study:
    population = reshaped(population, options)
    model, labels = population.model, population.labels
    study = Study(
        model=model,
        measures=kinds.by_state(model),
        title=f"{path.name}: {describe(labels)}" if labels else path.name,
        population=labels,
        logits=population.logits,
        files=(path,),
    )
    return changed(overridden(study, options, population.table), Frailty().under(options))
