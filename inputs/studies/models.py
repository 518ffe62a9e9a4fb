"""The table `model` of a study file."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...model.ages import Timeline
from ...model.arguments import age_steps
from ...model.build.blank import blank_model
from ...model.build.columns import from_columns
from ...model.build.durations import from_durations
from ...model.build.life_table import from_life_table
from ...model.build.logits import Logits
from ...model.build.prevalence import from_prevalence
from ...model.build.rates import METHODS, TIMES, from_rates
from ...model.chain import Model, space_of
from ...model.estimate import with_model
from ...model.rewards.arguments import named_levels
from ...model.rewards.time_terms import level_shares
from ...model.support import checks
from ...model.support.errors import InputError, warn
from ...model.support.types import Floats
from ..formats.models import Population, SavedFit, read_populations
from ..options import Options, chosen_step, option, warn_of_accuracy
from ..reshaping import before_reshaping, reshaped, with_keys
from ..tables.ages import as_months, even_ages
from ..time_scale import DROP_NOTE, in_steps, with_notes
from . import keys
from .keys import at, parse
from .values import Values, by_transition, transition

_KINDS: dict[str, type[keys.BuiltKeys]] = {
    "probabilities": keys.ProbabilityKeys,
    "durations": keys.ProbabilityKeys,
    "columns": keys.ColumnMatrixKeys,
    "rates": keys.RateKeys,
    "logits": keys.LogitKeys,
    "life_table": keys.LifeTableKeys,
}


class _Span(keys.Keys):
    first: float
    last: float


def table_options(table: keys.TableKeys, overrides: Options) -> Options:
    """The keys of a model in a file as options, under those that the user gave."""
    own: dict[str, Any] = {}
    for item in fields(Options):
        given, default = getattr(overrides, item.name), getattr(Options(), item.name)
        written = default if item.name == "prevalence" else getattr(table, item.name, default)
        if item.name in ("where", "columns", "at"):
            replaced = {name.casefold() for name in given}
            own[item.name] = {k: v for k, v in written.items() if k.casefold() not in replaced}
            own[item.name] |= given
        else:
            own[item.name] = given if given != default else written
    own["last_age"] = _last_age(table, overrides)[0]
    return Options(**own)


def _last_age(
    given: keys.TableKeys | keys.BuiltKeys, overrides: Options
) -> tuple[str | None, list[str]]:
    """The rule for the last age, and a note if it stands in for one that needs steps."""
    in_steps = given.time != "continuous" and overrides.last_age is None
    if in_steps and given.last_age == "drop" and overrides.time == "continuous":
        return "truncate", [DROP_NOTE]
    return overrides.last_age or given.last_age, []


def from_file(table: keys.TableKeys, values: Values, overrides: Options) -> list[Population]:
    """The models in a file, one for each value of `overrides.by`."""
    options = table_options(table, overrides)
    warn_of_accuracy(options.accuracy)
    with at("causes"):
        causes = None if table.causes is None else values.each(table.causes, values.numbers)
    source = values.files.source(table, options)
    if isinstance(source, SavedFit) and (table.ax is not None or table.prevalence is not None):
        raise InputError(
            "The keys ax and prevalence are not for a fit, whose intervals could not allow for "
            "them. Leave them out; the key start chooses another starting mix."
        )
    if isinstance(source, SavedFit):  # Its key where gives covariates, which --at overrides too.
        own = {k: v for k, v in options.where.items() if k not in overrides.at}
        options = replace(options, where=own | dict(overrides.where))
    with before_reshaping(options):
        found = read_populations(source, options, causes, values.for_model(values.where))
    return [_finished(each, table, values, overrides) for each in found]


def is_panel(given: Mapping[str, Any]) -> bool:
    """Whether a model is fitted to interviews."""
    return given.get("kind") == "panel"


def _of_panel(given: Mapping[str, Any], values: Values, overrides: Options) -> Population:
    panel = parse(keys.PanelKeys, given)
    warn_of_accuracy(overrides.accuracy)
    with at("ages"):
        ends = panel.ages
        if isinstance(ends, list) and len(ends) == 2:
            ends = {"first": ends[0], "last": ends[1]}
        if ends is not None and not isinstance(ends, Mapping):
            raise InputError("Give the first and the last, as in [50, 110].")
        span = None if ends is None else parse(_Span, ends)
    (chosen,) = values.files.panel(panel).populations(overrides)
    ages = overrides.ages or (None if span is None else (span.first, span.last))
    last_age = overrides.last_age or panel.last_age
    found = Population.of_fit(chosen, replace(overrides, ages=ages, last_age=last_age))
    return reshaped(found, with_keys(overrides, panel))


class _Reshaping(keys.Keys):
    extrapolate: float | None = None
    refine: float | None = None


def reshaping_of(given: Mapping[str, Any], overrides: Options) -> Options:
    """`overrides` with the keys by which a model's table is extrapolated and refined."""
    own = {key: given[key] for key in _Reshaping.model_fields if key in given}
    return with_keys(overrides, parse(_Reshaping, own))


def build(given: Mapping[str, Any], values: Values, overrides: Options) -> Population:
    """The model that a table describes, for the population of `values`."""
    with before_reshaping(reshaping_of(given, overrides)):
        return _built(given, values, overrides)


def _built(given: Mapping[str, Any], values: Values, overrides: Options) -> Population:
    if is_panel(given):
        return _of_panel(given, values, overrides)
    if "file" in given:
        if "kind" in given:
            raise InputError(
                f"The kind {given['kind']!r} takes no file. For a table of transitions or a saved "
                'fit, leave kind out; for interviews, write kind = "panel".'
            )
        (found,) = from_file(parse(keys.TableKeys, given), values, overrides)
        return found
    if "kind" not in given:
        kinds = ", ".join([*_KINDS, "panel"])
        raise InputError(f"Give the key file, or the key kind with one of {kinds}.")
    kind = checks.choice("kind", given["kind"], [*_KINDS, "panel"])
    built = parse(_KINDS[kind], given)
    step = as_months(built.step)
    with at("ages"):
        ages = _ages(built.ages, step)
    common: dict[str, Any] = {
        "ages": ages, "step": step, "last_age": _last_age(built, overrides)[0],
    }  # fmt: skip
    written = checks.choice("time", built.time or "discrete", TIMES)
    time = overrides.time or written
    if not isinstance(built, keys.RateKeys):
        warn_of_accuracy(overrides.accuracy)
        if overrides.step is not None:
            raise InputError(
                f"{option('step')} cuts a model of rates into steps, and this one is of the kind "
                f"{kind!r}. Leave it out."
            )
    if ages is None and kind in ("logits", "life_table"):
        raise InputError("The key 'ages' is missing. Add it as { first = 50, last = 110 }.")
    if isinstance(built, keys.LifeTableKeys):
        model = _life_table(built, values, common | {"time": time})
        return _finished(Population(model), built, values, overrides)
    assert isinstance(built, keys.ChainKeys)
    common |= {"states": built.states, "absorbing": built.absorbing}
    logits = None
    if isinstance(built, keys.LogitKeys):
        lines = by_transition("coefficients", built.coefficients)
        logits = Logits(lines, covariance=built.covariance, **common)
        model = logits.model
    elif isinstance(built, keys.RateKeys):
        model = _of_rates(built, values, overrides, common)
    elif isinstance(built, keys.ColumnMatrixKeys):
        model = from_columns(built.U, built.M, **common)
    else:
        assert isinstance(built, keys.ProbabilityKeys)
        with at("P"):
            P = _probabilities(built, values, ages, step)
        model = (from_durations if kind == "durations" else Model)(P, **common)
    return _finished(Population(model, logits=logits).in_time(time), built, values, overrides)


def _of_rates(
    built: keys.RateKeys, values: Values, overrides: Options, common: dict[str, Any]
) -> Model:
    with at("rates"):
        rates = _by_transition("rates", built.rates, values, built.states, values.rate)
    method = checks.choice("method", built.method, METHODS)
    accuracy = built.accuracy if overrides.accuracy is None else overrides.accuracy
    step, rule = chosen_step(overrides), common["last_age"]
    if "continuous" not in (built.time, overrides.time) and step is None:
        return from_rates(rates, method=method, accuracy=accuracy, **common)
    is_cut = overrides.time == "discrete"
    if is_cut and rule == "drop":
        common = common | {"last_age": "truncate"}
    model = from_rates(rates, method=method, time="continuous", accuracy=accuracy, **common)
    if "method" in built.model_fields_set and not is_cut:
        warn("method is not used, because continuous time has no steps. Leave it out.")
    return in_steps(model, step, rule) if is_cut else model


def _ages(given: Any, step: float | None) -> Floats | None:
    if isinstance(given, Mapping):
        span = parse(_Span, given)
        return even_ages(
            checks.number("first", span.first), checks.number("last", span.last), step or 1
        )
    if isinstance(given, list) and len(given) == 2 and step is None:
        raise InputError(
            f"This may mean two ages or a range. Write {{ first = {given[0]}, last = {given[1]} }} "
            "for a range, or add the key step for two ages."
        )
    return None if given is None else age_steps(given, step, 0)[0]


def _by_transition(
    name: str, given: Any, values: Values, states: list[str], resolve: Callable[[Any], Any]
) -> Any:
    """Values by transition, in which "*" as the origin stands for every living state not listed."""
    if not isinstance(given, Mapping):
        return given
    by_transition(name, given)  # Warns of a repeat in the user's own numbers and names.
    listed = {transition(key): v for key, v in values.each(given, resolve).items()}
    general = {(s, j): v for (i, j), v in listed.items() if i == "*" for s in states if s != j}
    return general | {pair: v for pair, v in listed.items() if pair[0] != "*"}


def _probabilities(
    built: keys.ProbabilityKeys, values: Values, ages: Floats | None, step: float | None
) -> Any:
    """An array as it is, or probabilities by transition. Staying, if left out, is the remainder."""
    if not isinstance(built.P, Mapping) or built.kind == "durations":
        return built.P
    blank = blank_model(ages, step, built.states, built.absorbing)
    P, listed = np.zeros_like(blank.P), set()
    by_pair = _by_transition("P", built.P, values, built.states, values.numbers)
    for (origin, target), given in by_pair.items():
        i, j = space_of(blank).index(origin), space_of(blank).index(target, absorbing=True)
        P[:, i, j] = Timeline.of(blank).lay(
            f"The probability from {origin} to {target}", given, 0, 1
        )
        listed.add((i, j))
    for i in range(len(blank.states)):
        if (i, i) not in listed:
            P[:, i, i] = np.maximum(1 - P[:, i].sum(axis=1), 0)
    return P


def _life_table(built: keys.LifeTableKeys, values: Values, common: dict[str, Any]) -> Model:
    given = {name: getattr(built, name) for name in ("qx", "mx", "lx", "Lx", "ax", "ex", "Tx")}
    columns = values.each({k: v for k, v in given.items() if v is not None}, values.numbers)
    with at("causes"):
        causes = None if built.causes is None else values.each(built.causes, values.numbers)
    return from_life_table(causes=causes, **columns, **common)


def _finished(
    found: Population, given: keys.TableKeys | keys.BuiltKeys, values: Values, overrides: Options
) -> Population:
    """The model with the keys `ax`, `extrapolate`, `refine`, `prevalence` and `survival`."""
    model = with_notes(found.model, *_last_age(given, overrides)[1])
    if given.ax is not None and not isinstance(given, keys.LifeTableKeys):
        with at("ax"):
            ax = Timeline.of(model).lay("ax", values.numbers(given.ax), 0)
            if model.time == "continuous":
                warn("The key ax is not used: in continuous time the rates say when people die.")
            else:
                model = model.replace(ax=ax)
    logits = None if found.logits is None else with_model(found.logits, model)
    found = reshaped(replace(found, model=model, logits=logits), with_keys(overrides, given))
    survival = getattr(given, "survival", None)
    if survival is not None and found.model != model:
        raise InputError(
            "survival is for the table's own steps, so the model cannot be extrapolated or "
            "refined. Drop survival, or leave out extrapolate and refine."
        )
    model = found.model
    if survival is not None and (given.prevalence is None or len(model.phases) > 1):
        raise InputError(
            "survival is for a life table with the key prevalence. Add that, or drop it."
        )
    if given.prevalence is not None:
        with at("survival"):
            own = values.each(survival or {}, values.numbers)
        with at("prevalence"):
            shares = values.each(given.prevalence, values.numbers)
            if len(model.phases) == 1:
                model = from_prevalence(model, shares, survival=own)
            else:
                for state in shares:
                    space_of(model).index(state)
                ordered = named_levels({state: shares.get(state, 0.0) for state in model.states})
                model = model.replace(
                    prevalence=level_shares(Timeline.of(model), ordered, rest=False)
                )
    logits = None if found.logits is None else with_model(found.logits, model)
    return replace(found, model=model, logits=logits)
