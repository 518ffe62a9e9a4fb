"""The values in a study file: numbers, columns of files, arithmetic and distributions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...model.ages import ByAge, Profile
from ...model.build.curves import Gompertz
from ...model.support import checks
from ...model.support.errors import InputError, unknown, warn
from ...model.support.types import Floats
from ...model.values.distributions import Distribution, from_keys
from ..formats.counts import counted_shares
from ..formats.models import Imach, Opened, open_source
from ..formats.prevalence import as_unhealthy, column_name, warn_if_falling
from ..formats.survey import survey_from
from ..formats.transitions.names import Transition, arrow
from ..formats.values import values_from
from ..options import FILE_OPTIONS, VALUE_OPTIONS, Options, flagged
from ..tables.ages import read_ages, steps_of
from ..tables.cells import age_label
from ..tables.joining import joining_advised, rows_for
from ..tables.table import Table
from .keys import ColumnKeys, CurveKeys, FileKeys, PanelKeys, at, parse
from .panels import PanelFits
from .uncertain import Draws, is_row

_FORMS = ("file", "distribution", "sum", "product", "ratio", "one_minus", "risk", "uncertain")
_CURVES = ("gompertz", "makeham")
_SURVEYS = ("prevalence", "mean", "moments", "sample", "size")


@dataclass
class Files:
    """The files of one study, each read once."""

    folder: Path
    paths: dict[Path, None] = field(default_factory=dict)
    _opened: dict[tuple[object, ...], Opened] = field(default_factory=dict)
    _panels: dict[str, PanelFits] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        """A file's path, which is relative to the study file."""
        path = Path(name.replace("\\", "/"))
        path = self.folder / (path.expanduser() if name.startswith("~/") else path)
        self.paths[path] = None
        return path

    def source(self, keys: FileKeys, options: Options) -> Opened:
        """All that a file holds."""
        key = keys.file, *(getattr(options, name) for name in FILE_OPTIONS)
        if key not in self._opened:
            self._opened[key] = open_source(self.path(keys.file), options)
        return self._opened[key]

    def table(self, keys: FileKeys, options: Options) -> Table:
        """All of the table in a file."""
        found = self.source(keys, options)
        if not isinstance(found, Table):
            what = "a model of IMaCh's" if isinstance(found, Imach) else "a saved fit"
            raise InputError(f"{keys.file} is {what}. Name it under [model].")
        return found

    def panel(self, keys: PanelKeys) -> PanelFits:
        """The fits that these keys describe."""
        return self._panels.setdefault(repr(keys), PanelFits(self.path(keys.file), keys))


@dataclass
class Values:
    """Resolves values for one population.

    Attributes:
        named: The study's table `values`.
        where: The population. It applies to every file that has such columns.
        running: The part of `where` that the `by` columns give.
        used: The names of the values that have been asked for.
        draws: The uncertain values.
        kept: The names, in lower case, whose choice for the model comes before `where`.
        firm: The values from files whose own choice of rows does.
    """

    files: Files
    named: Mapping[str, Any]
    where: Mapping[str, object]
    running: Mapping[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    draws: Draws = field(default_factory=Draws)
    kept: set[str] = field(default_factory=set)
    firm: list[Any] = field(default_factory=list)
    _open: list[str] = field(default_factory=list)
    _read: list[tuple[Table, str | None, Options]] = field(default_factory=list)

    def for_model(self, choice: Mapping[str, Any]) -> dict[str, Any]:
        """The part of a `choice` of population that applies to the model."""
        return {name: item for name, item in choice.items() if name.casefold() not in self.kept}

    def narrowed(
        self, table: Table, own: Mapping[str, object], values: str | None = None, firm: bool = False
    ) -> Table:
        """The rows of this population that also match a file's `own` choice."""
        return rows_for(table, own, self.where, self.running, firm=firm, values=values)

    def value(self, given: Any) -> Profile | Distribution:
        """Any form of value."""
        if isinstance(given, str):
            return self._named(given, self.value)  # type: ignore[no-any-return]
        if not isinstance(given, Mapping):
            if isinstance(given, bool) or not isinstance(given, int | float | list):
                raise InputError(f"{given!r} is not a value. Give a number, a list or a table.")
            return checks.numbers("The value", given)
        if "uncertain" in given:
            if not self._open:
                raise InputError(
                    "An uncertain value needs a name, so that all its uses share one draw. Put it "
                    "under [values], and write its name here."
                )
            return np.asarray(self.draws.value(given, self.number))
        if "file" in given:
            with flagged("", VALUE_OPTIONS), joining_advised(self.running):
                return self._column(parse(ColumnKeys, given), given in self.firm)
        if "curve" in given:
            raise InputError(
                "A curve can only be the whole of a rate under [model.rates]. For a multiple of "
                "one, write it again with that multiple of its level and constant."
            )
        if "distribution" in given:
            return self._distribution(dict(given))
        if given and all(map(age_label, given)):
            return _labelled(given)
        if len(given) != 1 or next(iter(given)) not in _FORMS:
            odd = next((key for key in given if key not in _FORMS and not age_label(key)), None)
            problem = "" if odd is None else f"{unknown('key', odd, _FORMS)} "
            raise InputError(f"{problem}A value is a table of ages, or has one of those keys.")
        ((form, operand),) = given.items()
        with at(form):
            if form == "one_minus":
                return _combine(lambda parts: 1 - parts[0], [self.numbers(operand)])
            if form == "risk":
                return _combine(lambda parts: -np.expm1(-parts[0]), [self.numbers(operand)])
            if not isinstance(operand, list) or not operand:
                raise InputError("Give a list of values.")
            if form == "ratio":
                return _ratio([*map(self.numbers, operand)])
            return _combine(sum if form == "sum" else math.prod, [*map(self.numbers, operand)])

    def numbers(self, given: Any) -> Profile:
        """A value that is not a distribution."""
        found = self.value(given)
        if isinstance(found, Distribution):
            raise InputError("This must be a number or numbers by age, not a distribution.")
        return found

    def number(self, given: Any) -> float:
        """A value that is the same at all ages."""
        found = self.numbers(given)
        if isinstance(found, ByAge) or np.ndim(found):
            raise InputError(
                "This must be one number, and not numbers by age or from a file. An uncertain "
                "factor can multiply those, as in { product = [...] }."
            )
        return float(found)

    def rate(self, given: Any) -> Profile | Gompertz:
        """An intensity: numbers, or a curve of age."""
        if isinstance(given, str):
            return self._named(given, self.rate)  # type: ignore[no-any-return]
        if not isinstance(given, Mapping) or "curve" not in given:
            return self.numbers(given)
        keys = parse(CurveKeys, given)
        if checks.choice("curve", keys.curve, _CURVES) == "makeham" and keys.constant is None:
            raise InputError("Makeham's curve needs the key constant. Add it, or write 'gompertz'.")
        return Gompertz(keys.level, keys.slope, keys.origin, keys.constant or 0.0)

    def unhealthy(self, given: Any) -> tuple[Profile, str]:
        """The share who are unhealthy, even from a column of the healthy, and its source."""
        if isinstance(given, str):
            return self._named(given, self.unhealthy)  # type: ignore[no-any-return]
        self._read.clear()
        shares = self.numbers(given)
        if isinstance(shares, ByAge) and "file" in given and "survey" not in given:
            return as_unhealthy(shares, *self._read[0])
        source = "the study's observed_prevalence"
        if self._read:
            columns = dict.fromkeys(column_name(*place) for place in self._read)
            source += f", which is worked out from the {' and the '.join(columns)}"
        warn_if_falling(shares, source, "write observed_prevalence = { one_minus = ... }")
        return shares, source

    def each(self, given: Mapping[str, Any], resolve: Callable[[Any], Any]) -> dict[str, Any]:
        """A table of values by state, level or cause."""
        found = {}
        for name, item in given.items():
            with at(name):
                found[name] = resolve(item)
        return found

    def levels(self, given: Any) -> Profile | dict[str, Profile]:
        """Numbers, or a table of numbers by name."""
        if isinstance(given, str):
            return self._named(given, self.levels)  # type: ignore[no-any-return]
        if isinstance(given, Mapping) and not given.keys() & set(_FORMS):
            plain = all(age_label(key) and isinstance(v, int | float) for key, v in given.items())
            if not plain:
                return self.each(given, self.numbers)
        return self.numbers(given)

    def _named(self, name: str, resolve: Callable[[Any], Any]) -> Any:
        row, _, outcome = name.partition(".")
        if name not in self.named and is_row(self.named.get(row)):
            shares = self._named(row, lambda given: self.draws.row(given, self.number))
            if outcome not in shares:
                raise unknown(f"outcome of {row}", outcome, shares)
            return resolve(shares[outcome])
        if name not in self.named:
            if advice := checks.quotes_advice(name):
                raise InputError(f"The value cannot be {name!r}.{advice}")
            if not self.named:
                raise InputError(
                    f"{name!r} is not a number, and the study has no [values] that could name it. "
                    "Write a number, or a file as { file = ... }."
                )
            raise unknown("value", name, self.named)
        if name in self._open:
            raise InputError(f"The value {name!r} is defined by itself. Break the circle.")
        self._open.append(name)
        self.used.add(name)
        try:
            with at(f"values.{name}", top=True):
                return resolve(self.named[name])
        finally:
            self._open.pop()

    def _column(self, keys: ColumnKeys, firm: bool) -> Profile | Distribution:
        options = reading(keys)
        names: list[str | None] = [*keys.column] or [None]
        table = self.narrowed(self.files.table(keys, options), keys.where, names[0], firm)
        self._read += [(table, name, options) for name in names]
        if keys.survey is None:
            for key in keys.model_fields_set & {"groups", "levels", "order"}:
                raise InputError(f"{key} is for survey records. Add the key survey, or drop it.")
            found = [
                counted_shares(table, name, options, keys.extend)
                or values_from(table, name, options, keys.extend)
                for name in names
            ]
            if len(found) == 1:
                return found[0]
            return ByAge(found[0].ages, np.stack([f.values for f in found], axis=1), found[0].end)
        kind = checks.choice("survey", keys.survey, _SURVEYS)
        if len(keys.column) != 1:
            raise InputError("Name the one column that holds the answers, with the key column.")
        unused = ["per", "uneven", *["levels"] * (kind != "prevalence")]
        for key in (*unused, *["order"] * (kind != "moments")):
            if key in keys.model_fields_set:
                warn(f"The key {key} of {keys.file} is not used with survey = {kind!r}. Drop it.")
        survey = survey_from(table, keys.column[0], keys.groups, options, keys.extend)
        if kind == "prevalence":
            return survey.prevalence(keys.levels)
        if kind == "moments":
            return survey.moments(keys.order)
        if kind == "sample":
            return survey.sample()
        return survey.mean() if kind == "mean" else survey.size()

    def _distribution(self, given: dict[str, Any]) -> Distribution:
        def numbers(key: str, value: Any) -> Profile:
            with at(key):
                return self.numbers(value)

        return from_keys(given.pop("distribution"), given, numbers)


def reading(keys: FileKeys) -> Options:
    """A file's keys as options."""
    return Options(
        **{name: getattr(keys, name) for name in FileKeys.model_fields if name != "file"}
    )


def transition(name: str) -> Transition:
    """The transition in a key such as "H -> U"."""
    found = arrow(name)
    if found is None:
        raise InputError(f'{name!r} is not a transition. Write it as "FROM -> TO".')
    return found


def by_transition(name: str, given: Mapping[str, Any]) -> dict[Transition, Any]:
    """A table keyed by transitions, which may be spelled in several ways."""
    spellings = checks.keyed(name, ((" -> ".join(transition(key)), v) for key, v in given.items()))
    return {transition(key): value for key, value in spellings.items()}


def _labelled(given: Mapping[str, Any]) -> ByAge:
    options = Options(uneven=True)
    labels = np.array(list(given), dtype=object)
    table = Table("this table", [("age",)], [labels], np.arange(1, len(labels) + 1))
    ages = read_ages(table, 0, options)[1]
    steps = steps_of(table, ages, options)
    values = checks.numbers("The values", list(given.values()))[np.argsort(ages.start)]
    return ByAge(steps.ages, values, None if steps.last is None else steps.ages[-1] + steps.last)


def _ratio(parts: list[Profile]) -> Profile:
    if len(parts) != 2:
        raise InputError("Give a numerator and a denominator, as in [350, 1734].")
    if not np.all(parts[1].values if isinstance(parts[1], ByAge) else parts[1]):
        raise InputError("The denominator is 0. Give those at risk.")
    return _combine(lambda both: both[0] / both[1], parts)


def _combine(rule: Callable[[list[Floats]], Any], parts: list[Profile]) -> Profile:
    """Arithmetic on values. Those by age are brought to common groups first."""
    grouped = [part for part in parts if isinstance(part, ByAge)]
    try:
        if not grouped:
            return checks.numbers("The result", rule(parts))  # type: ignore[arg-type]
        if any(isinstance(part, np.ndarray) and part.ndim for part in parts):
            raise ValueError
        low, end = max(part.ages[0] for part in grouped), min(part.end for part in grouped)
        ages = np.unique(np.concatenate([part.ages for part in grouped]))
        ages = ages[(ages >= low) & (ages < end)]
        laid = [
            p.values[np.searchsorted(p.ages, ages, "right") - 1] if isinstance(p, ByAge) else p
            for p in parts
        ]
        return ByAge(ages, rule(laid), end)
    except ValueError:
        raise InputError(
            "These values do not fit together. Combine lists of one length, or tables that share "
            "some ages, with plain numbers."
        ) from None
