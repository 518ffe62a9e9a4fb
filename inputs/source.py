"""From the command's SOURCE and options to studies."""

import difflib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..model.estimate import with_model
from ..model.rewards import kinds
from ..model.support.errors import InputError, quoted
from .bundled import examples
from .formats.models import Population, describe, read_populations
from .options import Options, chosen_step, option, table_choices, warn_of_accuracy
from .overrides import completed, overridden, prevalence_table
from .reshaping import before_reshaping, reshaped
from .studies.study import Study
from .tables import files
from .time_scale import in_steps

__all__ = ["Options", "load", "read_study", "study_of"]


def load(source: str | Path, options: Options) -> list[Study]:
    """The studies in a table, a study file or a bundled example: one for each population."""
    path = files.as_path(source)
    if not os.path.exists(files.on_disk(path)) or os.path.isdir(path):
        studies = [reshaped(_example(str(source), options), options)]
    elif path.suffix.lower() == ".toml":
        from .studies.study_file import studies_in

        studies = studies_in(path, options)
    else:
        warn_of_accuracy(options.accuracy)
        # A choice of rows may be meant for the file of prevalences alone.
        other = prevalence_table(options)
        fixed = options.prevalence_options.get("where", {})
        shared = {n for n in options.where if other and other.find(n) is not None} - fixed.keys()
        own = {name: value for name, value in options.where.items() if name not in shared}
        with before_reshaping(options):
            found = read_populations(path, replace(options, where=own), None, options.where)
        return [study_of(path, each, options) for each in found]
    return [overridden(study, options, None) for study in studies]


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
    return completed(first)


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
    for chosen in table_choices(options if step is None else replace(options, step=None)):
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


def study_of(path: Path, population: Population, options: Options) -> Study:
    """The study of a population that was read from `path`, under `options`."""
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
    return overridden(study, options, population.table)
