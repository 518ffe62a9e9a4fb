"""The populations and scenarios of a study file: each is the study with some keys changed."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...model.chain import Model
from ...model.populations.scaling import Scale
from ...model.support import checks
from ...model.support.errors import InputError, quoted, unknown, warn
from ..changes import Frailty, Transitions, transitions_of
from .keys import ChangeKeys, FrailtyKeys, StudyKeys, VariantKeys, at, parse
from .values import Values, by_transition

_BY_TRANSITION = ("P", "rates", "coefficients")
_BY_NAME = ("where", "at", "columns", "causes")


def varied(study: StudyKeys, variant: VariantKeys) -> StudyKeys:
    """`study` with the keys of a population or scenario in place of its own."""
    given = variant.model_fields_set & StudyKeys.model_fields.keys() - {"populations"}
    own = {name: getattr(variant, name) for name in given}
    for name in given & {"values", "parts", "measures"}:
        own[name] = getattr(study, name) | own[name]
    if "model" in given and not variant.model.keys() & {"kind", "file"}:
        with at("model"):
            own["model"] = study.model | {
                key: _entries(key, study.model.get(key), item)
                for key, item in variant.model.items()
            }
        if "where" in study.model:  # For a fit it would come before the variant's `at`.
            fixed = _choice(variant.model, "at").keys() - _choice(variant.model, "where").keys()
            if isinstance(where := own["model"]["where"], Mapping):
                own["model"]["where"] = {
                    name: item for name, item in where.items() if name.casefold() not in fixed
                }
    return study.model_copy(update=own)


def file_values(given: Any) -> Iterator[Mapping[str, Any]]:
    """The tables that name a file, at any depth."""
    if isinstance(given, Mapping):
        if "file" in given:
            yield given
        else:
            yield from file_values([v for k, v in given.items() if k != "standard_model"])
    elif isinstance(given, list):
        for item in given:
            yield from file_values(item)


def own_choices(study: StudyKeys, scenario: VariantKeys) -> tuple[set[str], list[Any]]:
    """What options leave alone: the names in its model's `where` and `at`, and values from files.

    Another file with the baseline's choice of rows is no choice of the scenario's own.
    """

    def sources(keys: StudyKeys | VariantKeys) -> list[Mapping[str, Any]]:
        return [*file_values([[*keys.model.values()], keys.values, keys.parts, keys.measures])]

    def differing(table: Mapping[str, Any], others: list[Mapping[str, Any]]) -> set[str]:
        known = [pair for other in others for pair in _choice(other, "at", "where").items()]
        return {k for k, v in _choice(table, "at", "where").items() if (k, v) not in known}

    is_another = bool(scenario.model.keys() & {"kind", "file"})
    baseline = [study.model, *sources(study)]
    return (
        differing(scenario.model, [study.model] * is_another),
        [table for table in sources(scenario) if differing(table, baseline)],
    )


def _choice(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    given = (table[key] for key in keys if isinstance(table.get(key), Mapping))
    return {name.casefold(): item for each in given for name, item in each.items()}


def _entries(key: str, old: Any, new: Any) -> Any:
    """A key of the model, which keeps the entries that the variant does not give."""
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return new
    if key in _BY_TRANSITION:
        own = by_transition(key, new)
        kept = by_transition(key, old).items()
        both = {(i, j): item for (i, j), item in kept if i == j or ("*", j) not in own} | own
        return {" -> ".join(pair): item for pair, item in both.items()}
    return {**old, **new} if key in _BY_NAME else new


@dataclass(frozen=True)
class Changes:
    """The short changes of a scenario, each as the arguments of `Model.scaled`."""

    each: tuple[tuple[Transitions, float, checks.Window, Scale | None], ...] = ()

    def __call__(self, model: Model) -> Model:
        for transitions, factor, ages, scale in self.each:
            model = model.scaled(transitions, factor, ages=ages, scale=scale)
        return model


def changes_of(given: list[Any], values: Values, model: Model) -> Changes:
    """From the list `changes`."""
    found = []
    for number, item in enumerate(given, start=1):
        with at(f"changes[{number}]"):
            keys = parse(ChangeKeys, item)
            ages = None if keys.ages is None else (keys.ages[0], keys.ages[1])
            named = keys.model_fields_set - {"ages"}
            scale: Any = keys.scale
            if named == {"remove"}:
                if living := [name for name in keys.remove if name in model.states]:
                    raise InputError(
                        f"remove takes causes of death, and {quoted(living)} is a living state. "
                        f'Write {{ transitions = "* -> {living[0]}", times = 0 }}.'
                    )
                found.append((transitions_of(keys.remove, model), 0.0, ages, "hazard"))
            elif named - {"scale"} == {"transitions", "times"}:
                with at("times"):
                    factor = checks.number("times", values.number(keys.times), 0)
                found.append((transitions_of(keys.transitions, model), factor, ages, scale))
            else:
                raise InputError(
                    'Write a change as { transitions = "H -> U", times = 0.8 }, or as '
                    '{ remove = "cancer" }. Both take ages, and the first takes scale.'
                )
    return Changes(tuple(found))  # type: ignore[arg-type]


def frailty_of(given: Any, values: Values) -> Frailty:
    """From the key `frailty`."""
    if given is None:
        return Frailty()
    with at("frailty"):
        keys = parse(FrailtyKeys, given)
        with at("variance"):
            return Frailty(
                values.number(keys.variance), keys.distribution, tuple(keys.transitions), keys.until
            )


def ratios_of(
    study: StudyKeys, measures: Collection[str], replaced: bool
) -> tuple[tuple[str, str], ...]:
    """From the key `ratios`. Those of measures that an option has `replaced` are left out."""
    found = []
    for text in study.ratios:
        cuts = [(text[:k].strip(), text[k + 1 :].strip()) for k, c in enumerate(text) if c == "/"]
        if not cuts:
            raise InputError(f'Write a ratio of two measures as "cost / life", not {text!r}.')
        if known := [pair for pair in cuts if set(pair) <= set(measures)]:
            found.append(known[0])
        elif replaced:
            warn(f"The ratio {text!r} is not used, because --healthy replaces the measures.")
        else:
            raise unknown("measure", next(n for n in cuts[0] if n not in measures), measures)
    return tuple(found)
