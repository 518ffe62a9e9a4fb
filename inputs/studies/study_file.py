"""Study files: one TOML file that names the data, the conventions, the start and the measures.

Each population under each scenario is a study of its own, from the file's keys with some changed.
Those of one scenario are then mixed, and the scenarios are handed to their baseline.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...model.chain import Model
from ...model.estimate import with_model
from ...model.populations.mixture import Mixture
from ...model.populations.scenarios import BASELINE
from ...model.support.errors import InputError, ModelWarning, quoted, unknown, warn
from ..changes import changed
from ..formats.models import Population, describe
from ..mixing import (
    EachChanged,
    Labels,
    Shares,
    groups_of,
    label_of,
    mixed,
    shares_of,
    starting_age,
)
from ..options import Options, option
from ..overrides import overridden
from ..tables import files
from ..tables.joining import warn_of_other_groups
from ..tables.reading import read_table
from ..tables.table import Table, label_key
from ..time_scale import with_notes
from .keys import ColumnKeys, PlacedError, ScenarioKeys, StudyKeys, VariantKeys, at, parse
from .models import build
from .population import populations_in, study_of
from .study import Study
from .syntax import document_of, require_format, with_misplaced_keys
from .uncertain import Draws
from .values import Files, Values, reading
from .variants import Changes, changes_of, frailty_of, own_choices, ratios_of, varied

# The column that tells apart the populations which are listed one by one.
_LISTED = "population"
_AT_MEANS = "The study's uncertain values are at their means, except in intervals."


def studies_in(path: Path, options: Options) -> list[Study]:
    """A study for each population of the file, with its tables read under `options`."""
    text = files.decode(files.read_bytes(path), path.name, None)[0]
    document = document_of(text, path.name)
    with _placed(path, text):
        require_format(document)
        keys = parse(StudyKeys, {"model": {}} | document if "populations" in document else document)
        file = _File.of(path, text, keys, options)
        groups = file.groups()
    studies = [file.study(group, Draws()) for group in groups]
    file.warn_of_unused()
    return [
        replace(each, files=tuple(dict.fromkeys([*file.folder.paths, *each.files])))
        for each in studies
    ]


@contextmanager
def _placed(path: Path, text: str, where: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        joint = ", " if isinstance(error, PlacedError) else ": "
        where = f" ({where})" if where else ""
        raise InputError(
            f"{path.name}{where}{joint}{with_misplaced_keys(str(error), text)}"
        ) from None


class _Member(NamedTuple):
    """A population's study before its scenario's `changes`, with its keys, values and rows."""

    study: Study
    changes: Changes
    keys: StudyKeys
    values: Values
    table: Table | None
    defined: dict[str, tuple[str, ...]]  # Where in the file each of its named values is.


@dataclass
class _File:
    """A study file with its options, and all that need be read or built only once.

    Attributes:
        columns: The columns that name the populations of the file's own mixture.
        mix: Those that are mixed in this run.
        variants: The tables of populations and scenarios, by their places in the file.
    """

    path: Path
    text: str
    keys: StudyKeys
    options: Options
    columns: tuple[str, ...]
    mix: tuple[str, ...]
    variants: dict[tuple[str, ...], VariantKeys]
    names: list[str] = field(default_factory=list)
    _used: set[tuple[tuple[str, ...], str]] = field(default_factory=set)
    _models: dict[str, tuple[Population, set[str]]] = field(default_factory=dict)
    _tables: dict[str, Table] = field(default_factory=dict)
    _said: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path, text: str, keys: StudyKeys, options: Options) -> "_File":
        own = tuple(keys.mix) or (_LISTED,) * bool(keys.populations)
        if options.mix and own and set(options.mix) != set(own):
            raise InputError(f"The study mixes {quoted(own)} already. Leave out {option('mix')}.")
        columns = own or options.mix
        if not columns and (keys.shares is not None or options.shares is not None):
            raise InputError(
                "shares is for a mixture. Name the column of its populations with the key mix, or "
                "list them as [populations.NAME]."
            )
        single = {n for n, v in {**options.where, **options.at}.items() if not isinstance(v, list)}
        apart = {*options.by, *single} & {*columns}
        if apart and (apart != {*columns} or options.shares is not None):
            raise InputError(
                f"The study mixes {quoted(columns)}. To run its populations alone, choose all of "
                f"those with {option('by')} or {option('where')}, and give no {option('shares')}."
            )
        variants: dict[tuple[str, ...], VariantKeys] = {}

        def add(kind: type[VariantKeys], given: Mapping[str, Any], *place: str) -> None:
            for name, table in given.items():
                with at(".".join((*place, name))):
                    variants[*place, name] = found = parse(kind, table)
                if isinstance(found, ScenarioKeys):
                    add(VariantKeys, found.populations, *place, name, "populations")

        add(VariantKeys, keys.populations, "populations")
        add(ScenarioKeys, keys.scenarios, "scenarios")
        if BASELINE in keys.scenarios:
            raise InputError(f"The study itself is the {BASELINE}. Rename [scenarios.{BASELINE}].")
        if keys.bootstrap is not None and any(
            variants["populations", name].model_fields_set & {"model", "values"}
            for name in keys.populations
        ):
            raise InputError(
                "One bootstrap cannot serve populations with models or values of their own. Put "
                "them and their replicates in files with a column for the key mix."
            )
        by = tuple(name for name in options.by or keys.by if name not in columns)
        return cls(
            path, text, keys, replace(options, by=by), columns, () if apart else columns, variants
        )

    @cached_property
    def folder(self) -> Files:
        return Files(self.path.parent, {self.path: None})

    def groups(self) -> list[dict[str, Labels]]:
        """For each study, the labels of its populations by their names."""
        options, keys = self.options, self.keys
        if self.columns == (_LISTED,) and not keys.mix and keys.populations:
            self.names = list(keys.populations)
            chosen = options.where.get(_LISTED)
            if chosen is not None and chosen not in self.names:
                raise unknown("population", chosen, self.names)
            first = self.variants["populations", self.names[0]]
            found = [
                {**labels, _LISTED: name}
                for labels in populations_in(varied(keys, first), self.folder, self._unlisted())
                for name in self.names
                if chosen in (None, name)
            ]
        else:
            every = replace(options, by=options.by + self.columns)
            found = populations_in(keys, self.folder, self._alone(every))
            self.names = list(dict.fromkeys(label_of(labels, self.columns) for labels in found))
            if self.columns and not self.mix:
                found = self._chosen(found)
        for *place, name in self.variants:
            if place[-1] == "populations" and name not in self.names:
                with at(".".join(place)):
                    if not self.columns:
                        raise InputError("The study is no mixture. Add the key mix, or drop this.")
                    raise unknown("population", name, self.names)
        if not self.mix:
            return [{label_of(labels, self.columns): labels} for labels in found]
        return [{k: found[at] for k, at in group.items()} for group in groups_of(found, self.mix)]

    def _unlisted(self) -> Options:
        where = {name: value for name, value in self.options.where.items() if name != _LISTED}
        return replace(self.options, where=where)

    def _alone(self, options: Options) -> Options:
        """Without a choice among the populations of the mixture, so that all are found."""
        where, values = (
            {n: v for n, v in given.items() if self.mix or n not in self.columns}
            for given in (options.where, options.at)
        )
        return replace(options, where=where, at=values)

    def _chosen(self, found: list[dict[str, str]]) -> list[dict[str, str]]:
        for name, value in {**self.options.where, **self.options.at}.items():
            if name in self.columns:
                labels = {label_key(each[name]): each[name] for each in found}
                if (key := label_key(str(value))) not in labels:
                    raise unknown(name, value, labels.values())
                found = [each for each in found if each[name] == labels[key]]
        return found

    def study(self, group: Mapping[str, Labels], draws: Draws) -> Study:
        """The baseline with its scenarios."""
        members = {k: self._member(k, labels, None, draws) for k, labels in group.items()}
        base = self._together(members, None)
        scenarios = {}
        for name in self.keys.scenarios:
            own = {k: self._member(k, labels, name, draws) for k, labels in group.items()}
            scenarios[name] = self._scenario(name, own, members, base)
        with _placed(self.path, self.text), at("ratios"):
            ratios = ratios_of(self.keys, base.measures, bool(self.options.healthy))
        if draws.asked and draws.rng is None:
            base, scenarios = _noted(base), {name: _noted(s) for name, s in scenarios.items()}
        redraw = partial(self.redrawn, group) if draws.asked else None
        return replace(base, scenarios=scenarios, ratios=ratios, redraw=redraw)

    def redrawn(self, group: Mapping[str, Labels], rng: np.random.Generator) -> Study:
        """`study` under one draw. Only a warning of a kind that is new is passed on."""

        def attempt(draws: Draws) -> tuple[Study, dict[str, str]]:
            with warnings.catch_warnings(record=True, action="always") as caught:
                study = self.study(group, draws)
            texts = (str(w.message) for w in caught if issubclass(w.category, ModelWarning))
            return study, {re.sub(r"[\d.,e+-]+", "", text): text for text in texts}

        if (key := repr(group)) not in self._said:
            self._said[key] = set(attempt(Draws())[1])
        try:
            study, said = attempt(Draws(rng))
        except InputError as error:
            raise InputError(
                f"One draw of the uncertain values is impossible. {error}\nChoose distributions "
                "that keep to the possible values: dirichlet for the ways out of one state, beta "
                "for one probability, and gamma or lognormal for what is positive."
            ) from None
        for kind in [kind for kind in said if kind not in self._said[key]]:
            self._said[key].add(kind)
            warn(f"In some draws of the uncertain values: {said[kind]}")
        return study

    def _where(self, labels: Labels, scenario: str | None) -> AbstractContextManager[None]:
        words = [f"for {describe(labels)}"] * bool(labels)
        words += [f"in the scenario {scenario!r}"] * (scenario is not None)
        return _placed(self.path, self.text, ", ".join(words))

    def _member(self, name: str, labels: Labels, scenario: str | None, draws: Draws) -> _Member:
        places: list[tuple[str, ...]] = [("populations", name)]
        if scenario is not None:
            places += [("scenarios", scenario), ("scenarios", scenario, "populations", name)]
        variants = {place: self.variants[place] for place in places if place in self.variants}
        is_listed = not self.keys.mix and bool(self.keys.populations)
        options = replace(self._unlisted() if is_listed else self._alone(self.options), by=())
        running = {k: v for k, v in labels.items() if not is_listed or k != _LISTED}
        with self._where(labels, scenario):
            keys = self.keys
            for variant in variants.values():
                keys = varied(keys, variant)
            values = Values(
                self.folder, keys.values, {**options.where, **running}, running, draws=draws
            )
            for place, variant in variants.items():
                if place[0] == "scenarios":
                    kept, firm = own_choices(self.keys, variant)
                    values.kept |= kept
                    values.firm += firm
            found = self._model(keys.model, values, options)
            if own := [n for n in {**values.where, **options.at} if n.casefold() in values.kept]:
                warn(
                    f"The scenario {scenario!r} keeps its own choice of {quoted(own)} for the "
                    "model. The choice of population is for the baseline."
                )
            population = name if self.columns else None
            study = study_of(keys, found, values, options, self.path, population, self.names)
            frailty = frailty_of(keys.frailty, values).under(options)
            changes = []
            for place, variant in variants.items():
                with at(".".join(place)):
                    changes.append(changes_of(variant.changes, values, study.model))
        if is_listed:
            title = f"{self.keys.title or self.path.stem}: {describe(labels)}"
            study = replace(study, population=labels, title=title)
        with self._where(labels, scenario) if variants else nullcontext():
            columns = {**keys.model.get("columns", {}), **options.columns}
            study = overridden(study, replace(options, columns=columns), found.table, self._read)
        with self._where(labels, scenario):
            if places[0] in variants:  # A population's own changes are part of its baseline.
                study = changed(study, changes.pop(0))
            with at("frailty"):
                study = changed(study, frailty)
        later = Changes(tuple(change for each in changes for change in each.each))
        defined: dict[str, tuple[str, ...]] = dict.fromkeys(self.keys.values, ())
        defined |= {name: place for place, each in variants.items() for name in each.values}
        return _Member(study, later, keys, values, found.table, defined)

    def _model(self, given: Mapping[str, Any], values: Values, options: Options) -> Population:
        """It is built once, unless it depends on an uncertain value."""
        where, asked = values.for_model(values.where), values.draws.asked
        options = replace(options, where=where, at=values.for_model(options.at))
        key = repr((given, values.named, values.where, sorted(values.kept)))
        if key in self._models:
            found, used = self._models[key]
            values.used |= used
            return found
        with at("model"):
            found = build(given, values, options)
        if values.draws.asked == asked:
            self._models[key] = found, set(values.used)
        return found

    def _read(self, file: str, options: Options) -> Table:
        if (key := repr((file, options))) not in self._tables:
            self._tables[key] = read_table(file, options)
        return self._tables[key]

    def _together(self, members: Mapping[str, _Member], scenario: str | None) -> Study:
        """The study of the one member, or of the mixture of several."""
        studies = {}
        for name, member in members.items():
            with self._where(member.study.population, scenario), at("changes"):
                studies[name] = changed(member.study, member.changes)
        study = next(iter(studies.values()))
        if self.mix:
            labels = {k: v for k, v in study.population.items() if k not in self.mix}
            with self._where(labels, scenario):
                shares = self._shares(members)
                study = mixed(studies, shares, self.mix, self.keys.title or self.path.stem)
        for member in members.values():
            self._used |= {(member.defined[name], name) for name in member.values.used}
        return study

    def _shares(self, members: Mapping[str, _Member]) -> Shares:
        studies = {name: member.study for name, member in members.items()}
        first = next(iter(members.values()))
        given, is_own = first.keys.shares, first.keys.shares is not self.keys.shares
        if given is None or (self.options.shares is not None and not is_own):
            tables = {name: member.table for name, member in members.items()}
            return shares_of(studies, tables, self.options, self.mix, self._read)
        with at("shares"):
            if not isinstance(given, Mapping):
                raise InputError(
                    "Give a share for each population, as in { low = 0.4, high = 0.6 }, or a "
                    "column, as in { file = ..., column = ... }."
                )
            if "file" not in given:
                return Shares(first.values.each(given, first.values.number))
            sizes = {name: member.values.numbers(given) for name, member in members.items()}
            if len(members) > 1 and _LISTED in first.study.population and not self.keys.mix:
                raise InputError("Populations that are listed need a number each, and no file.")
            keys = parse(ColumnKeys, given)
            populations = [study.population for study in studies.values()]
            warn_of_other_groups(self.folder.table(keys, reading(keys)), populations, self.mix)
            return Shares.of_sizes(sizes, starting_age(first.study), Path(given["file"]).name)

    def _scenario(
        self, name: str, own: Mapping[str, _Member], members: Mapping[str, _Member], base: Study
    ) -> Study:
        is_short = all(own[k].study.model == members[k].study.model for k in members)
        if not is_short:  # The replicates are of the baseline's model.
            own = {k: m._replace(study=replace(m.study, bootstrap=())) for k, m in own.items()}
        study = self._together(own, name)
        with self._where(base.population, name):
            if study.measures.keys() != base.measures.keys():
                raise InputError(
                    f"Its measures are {quoted(study.measures)}, and those of the baseline "
                    f"{quoted(base.measures)}. Give the baseline each of them too; a reward that "
                    "only the scenario has can be one of its parts."
                )
        change: Callable[[Model], Model] = next(iter(own.values())).changes
        if self.mix:
            assert isinstance(study.model, Mixture)
            assert isinstance(base.model, Mixture)
            shares = None if study.model.shares == base.model.shares else study.model.shares
            change = EachChanged({k: m.changes for k, m in own.items()}, shares, study.model)
        return replace(study, title=f"{study.title}: {name}", change=change if is_short else None)

    def warn_of_unused(self) -> None:
        """Name a variant's keys that options replace, and the values that nothing asked for."""
        for place, variant in self.variants.items():
            for key in ("start", "start_age", "frailty", "measures"):
                flag = "healthy" if key == "measures" else key
                if key in variant.model_fields_set and getattr(self.options, flag) not in (
                    None,
                    (),
                ):
                    what = "variance of the frailty" if key == "frailty" else key
                    kept = " Its other keys, such as its transitions, stay." * (key == "frailty")
                    where = ".".join(place)
                    warn(f"{option(flag)} takes the place of the {what} of [{where}].{kept}")
        tables = {(): self.keys.values} | {place: v.values for place, v in self.variants.items()}
        for place, table in tables.items():
            if "populations" in place[::2] and not self.mix:
                continue
            if unused := [name for name in table if (place, name) not in self._used]:
                where = f" of [{'.'.join(place)}]" if place else ""
                message = (
                    f"Nothing in {self.path.name} uses the values {quoted(unused)}{where}. Use "
                    "them or drop them."
                )
                warn(message if place else with_misplaced_keys(message, self.text))


def _noted(study: Study) -> Study:
    model = with_notes(study.model, _AT_MEANS)
    return replace(study, model=model, logits=study.logits and with_model(study.logits, model))
