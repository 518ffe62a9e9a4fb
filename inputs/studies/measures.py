"""The tables `measures` and `parts` of a study file.

A `kind` is a function of `mcwr.rewards`, and its keys are that function's parameters. How a key is
read follows from the parameter's type.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, get_origin

from pydantic import create_model

from ...model.ages import AgeValues, Profile, Timeline
from ...model.arrays.coverage import first_covered, from_step, prevalences_of
from ...model.chain import Model
from ...model.continuous import ContinuousModel
from ...model.rewards import arguments, kinds
from ...model.rewards.algebra import DISCOUNT_TIMINGS, Reward, parts_of
from ...model.support import checks
from ...model.support.errors import InputError, unknown
from ...model.values.distributions import Value
from ..options import Options
from .keys import Given, MeasureKeys, Names, Pair, StudyKeys, at, parse
from .models import build
from .values import Values, by_transition, transition

_FUNCTIONS = {name: getattr(kinds, name) for name in kinds.__all__ if name.islower()}
# These make several measures, under names of their own.
_SEVERAL = [n for n, f in _FUNCTIONS.items() if inspect.signature(f).return_annotation != Reward]
_RENAMED = {"reward": "of"}


class _SumKeys(MeasureKeys):
    of: Given


@dataclass
class Measures:
    """Builds each reward once, so that all sums that use it share its random draws.

    A standard model is read with the options `time_scale`, so that it is like the study's own. In a
    mixture, the rewards are those of one `population`, which is among `populations`.
    """

    study: StudyKeys
    model: Model
    values: Values
    time_scale: Options
    population: str | None = None
    populations: Sequence[str] = ()
    units: dict[str, str] = field(default_factory=dict)
    _made: dict[str, dict[str, Reward]] = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def all(self) -> dict[str, Reward]:
        """The study's measures, in its order."""
        for name in self.study.parts:
            if name in self.study.measures:
                raise InputError(f"{name!r} is both a part and a measure. Rename one of them.")
            self._entry(name)
        found: dict[str, Reward] = {}
        for entry in self.study.measures:
            for name, reward in self._entry(entry).items():
                if found.setdefault(name, reward) is not reward:
                    raise InputError(f"Two measures are called {name!r}. Rename one of them.")
        self.units = {name: unit for name, unit in self.units.items() if name in found}
        return found

    def _entry(self, name: str) -> dict[str, Reward]:
        if name in self._open:
            raise InputError(f"{name!r} is defined by itself. Break the circle.")
        if name not in self._made:
            section = "measures" if name in self.study.measures else "parts"
            given = getattr(self.study, section)[name]
            self._open.append(name)
            with at(f"{section}.{name}", top=True):
                kind = checks.choice("kind", given.get("kind", "occupancy"), [*_FUNCTIONS, "sum"])
                made: Reward | dict[str, Reward]
                keys: MeasureKeys
                if kind in ("sum", "by_population"):
                    keys = parse(_SumKeys, given)
                    made = self._sum(keys) if kind == "sum" else self._own(keys)
                else:
                    made = self._called(kind, keys := parse(_keys_of(kind), given))
                made = made if isinstance(made, dict) else {name: made}
                self._made[name] = {key: self._adjusted(r, keys) for key, r in made.items()}
            self._open.pop()
            self.units |= dict.fromkeys(made, keys.unit) if keys.unit else {}
        return self._made[name]

    def _adjusted(self, reward: Reward, keys: MeasureKeys) -> Reward:
        # Laying the reward on the model now lets an error name its place in the file.
        for part in parts_of(reward) if not isinstance(keys, _SumKeys) else ():
            if isinstance(self.model, ContinuousModel):
                cuts = part.term.changes()
                part.term.in_continuous_time(Timeline.cut_at(self.model, cuts, self.model.end))
            else:
                first = first_covered(self.model, prevalences_of([reward]))
                part.term.lay(Timeline.of(from_step(self.model, first), part.term.reach()))
        reward = reward if keys.scale == 1 else reward * keys.scale
        timing = checks.choice("discount_at", keys.discount_at or "start", DISCOUNT_TIMINGS)
        if keys.discount is not None:
            reward = reward.discounted(keys.discount, timing)
        elif keys.discount_at is not None:
            raise InputError("discount_at is the timing of a discount. Add discount, or drop it.")
        return reward if keys.horizon is None else reward.horizon(keys.horizon)

    def named(self, name: str) -> Reward:
        """The measure or part of this name."""
        entries = self.study.parts | self.study.measures
        known = [n for n, e in entries.items() if e.get("kind") not in _SEVERAL]
        if name in known:
            return self._entry(name)[name]
        for entry in [entry for entry in entries if entry not in known and entry not in self._open]:
            if name in self._entry(entry):
                return self._entry(entry)[name]
            known += self._entry(entry)
        raise unknown("measure or part", name, known)

    def _sum(self, keys: _SumKeys) -> Reward:
        listed = isinstance(keys.of, list) and all(isinstance(item, str) for item in keys.of)
        terms = dict.fromkeys(keys.of, 1) if listed else keys.of
        if not isinstance(terms, Mapping) or not terms or len(terms) != len(keys.of):
            raise InputError("of takes distinct names, or factors such as { a = 1, b = -0.5 }.")
        scaled = [self.named(n) * checks.number(n, factor) for n, factor in terms.items()]
        return sum(scaled[1:], scaled[0])

    def _own(self, keys: _SumKeys) -> Reward:
        if self.population is None:
            raise InputError(
                "by_population is for a mixture, and the study is none. Add the key mix, or "
                "tables [populations.NAME]."
            )
        if not isinstance(keys.of, Mapping) or not all(type(n) is str for n in keys.of.values()):
            raise InputError('of takes a measure or part for each population: { low = "a", ... }.')
        for label in (label for label in keys.of if label not in self.populations):
            raise unknown("population", label, self.populations)
        if self.population not in keys.of:
            raise InputError(f"of has nothing for {self.population!r}. Give each population one.")
        return self.named(keys.of[self.population])

    def _called(self, kind: str, keys: MeasureKeys) -> Reward | dict[str, Reward]:
        given = {}
        for name, parameter in inspect.signature(_FUNCTIONS[kind]).parameters.items():
            value = _reading(parameter.annotation).read(self, keys, _RENAMED.get(name, name))
            if value is None and name == "timing" and parameter.default == "mid":
                value = self.study.timing
            if value is not None:
                given[name] = value
        return _FUNCTIONS[kind](**given)  # type: ignore[no-any-return]


_Read = Callable[[Measures, MeasureKeys, str], Any]


@dataclass(frozen=True)
class _Reading:
    """How a parameter is given: its key's type, and how to make the argument from the keys.

    `other` names a key that may stand in its place, with that key's type.
    """

    type: Any
    read: _Read
    other: tuple[str, Any] | None = None


def _converted(convert: Callable[[Measures, Any], Any], placed: bool = True) -> _Read:
    """Reads one key, if it is given. With `placed`, an error names the key."""

    def read(measures: Measures, keys: MeasureKeys, key: str) -> Any:
        given = getattr(keys, key)
        with at(key) if placed else nullcontext():
            return None if given is None else convert(measures, given)

    return read


_AS_GIVEN = _converted(lambda _, given: given)
_NUMBERS = _converted(lambda m, given: m.values.numbers(given))
_VALUE = _converted(lambda m, given: m.values.value(given))
_VALUES = _converted(lambda m, given: m.values.each(given, m.values.value))
_SHARES = _converted(lambda m, given: m.values.levels(given))
_MODEL = _converted(lambda m, given: build(given, m.values, m.time_scale).model)
_TABLE = dict[str, Any]


def _by_state(measures: Measures, keys: MeasureKeys, key: str) -> Any:
    one, several = _VALUE(measures, keys, "value"), _VALUES(measures, keys, key)
    if (one is None) == (several is None):
        raise InputError("Give either value, for all living states, or values, by state.")
    return several if one is None else one


def _by_transition(measures: Measures, given: _TABLE) -> Any:
    by_transition("values", given)  # Warns of two spellings of one transition.
    values = measures.values.each(given, measures.values.value)
    return {transition(key): value for key, value in values.items()}


def _weights(measures: Measures, given: Any) -> Any:
    values = measures.values
    return values.each(given, values.numbers) if isinstance(given, Mapping) else given


def _standard(measures: Measures, keys: MeasureKeys, key: str) -> Model | Profile | None:
    numbers, model = _NUMBERS(measures, keys, key), _MODEL(measures, keys, "standard_model")
    if numbers is not None and model is not None:
        raise InputError("Give either standard or standard_model, not both.")
    return model or numbers  # type: ignore[no-any-return]


_READINGS: dict[Any, _Reading] = {
    checks.Names: _Reading(Names, _AS_GIVEN),
    checks.Names | None: _Reading(Names, _AS_GIVEN),
    AgeValues: _Reading(Given, _NUMBERS),
    Value: _Reading(Given, _VALUE),
    Reward: _Reading(str, _converted(Measures.named, placed=False)),
    Model: _Reading(None, lambda measures, *_: measures.model),
    Model | None: _Reading(
        None, lambda m, keys, _: _MODEL(m, keys, "standard_model"), ("standard_model", _TABLE)
    ),
    arguments.Window: _Reading(Pair, _AS_GIVEN),
    arguments.Transitions: _Reading(
        Names, _converted(lambda _, given: [*map(transition, given)], placed=False)
    ),
    arguments.Marked: _Reading(Given, _NUMBERS),
    arguments.ValuesByState: _Reading(_TABLE, _by_state, ("value", Given)),
    arguments.ValuesByTransition: _Reading(_TABLE, _converted(_by_transition)),
    arguments.Shares: _Reading(Given, _SHARES),
    arguments.SharesByLevel: _Reading(Given, _SHARES),
    arguments.LevelWeights: _Reading(Given, _converted(_weights)),
    arguments.Standard: _Reading(Given, _standard, ("standard_model", _TABLE)),
}


def _reading(annotation: Any) -> _Reading:
    if annotation in (bool, int, float, str):
        return _Reading(annotation, _AS_GIVEN)
    return _Reading(str, _AS_GIVEN) if get_origin(annotation) is Literal else _READINGS[annotation]


@cache
def _keys_of(kind: str) -> type[MeasureKeys]:
    """The keys of a kind. Those that are left out are None."""
    fields: dict[str, Any] = {}
    for name, parameter in inspect.signature(_FUNCTIONS[kind]).parameters.items():
        reading = _reading(parameter.annotation)
        required = parameter.default is parameter.empty and reading.other is None
        if reading.type is not None:
            fields[_RENAMED.get(name, name)] = reading.type, ... if required else None
        if reading.other is not None:
            fields[reading.other[0]] = reading.other[1], None
    return create_model(kind, __base__=MeasureKeys, **fields)
