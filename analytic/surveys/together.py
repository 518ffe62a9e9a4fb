"""The parameter uncertainty of one scenario or several, with one draw for all of them.

A scenario that is a change to another's model, or has the same model, belongs to that one's
family, and is made anew from each of its draws. Families are drawn independently, except that
estimates from the same fit share their coefficients. Uncertain values are drawn beside the data.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...model.ages import ByAge
from ...model.arrays.coverage import prevalences_of
from ...model.arrays.problem import Problem
from ...model.estimate import origins_of
from ...model.populations.scenarios import Scenario, Studied
from ...model.support import checks
from ...model.support.errors import InputError, quoted, warn
from ...model.support.running import choose_seed
from ...model.support.types import Floats
from .intervals import Intervals, delta_intervals, percentile_intervals
from .prevalences import prevalences_in
from .samples import POOLED_UNUSED, SampleReader
from .sources import (
    Bootstrap,
    Coefficients,
    Data,
    Source,
    Survey,
    no_source,
    source_of,
    taken_as_known,
)

Problems = dict[str, Problem]
DRAWS = 1000


class Found(NamedTuple):
    """Intervals, how they were found in words, and the seed of any draws."""

    intervals: Intervals
    method: str
    seed: int | None


@dataclass(frozen=True)
class _Family:
    """Scenarios that rest on the model of the first. `source` varies all their measures at once."""

    members: list[str]
    source: Source | None


def _key(scenario: str, measure: str) -> str:
    return repr((scenario, measure))


def _surveys(problem: Problem) -> frozenset[bytes]:
    """The values of its prevalences, in a form that can be compared."""
    shares = prevalences_of(problem.measures.values())
    return frozenset(np.asarray(p.values if isinstance(p, ByAge) else p).tobytes() for p in shares)


def _is_change(scenario: Scenario, base: Scenario) -> bool:
    """A study's change may be to another baseline than this one."""
    if scenario.borrowed or scenario.change is None:
        return scenario.borrowed
    try:
        return scenario.change(base.model) == scenario.model
    except InputError:
        return False


@dataclass(frozen=True)
class Together:
    """Scenarios with the sources of their uncertainty. `notes` grows as they are drawn."""

    scenarios: Mapping[str, Scenario]
    families: list[_Family]
    changed: frozenset[str]  # The scenarios that are changes to the baseline's model.
    notes: list[str]

    @classmethod
    def of(cls, scenarios: Mapping[str, Scenario], given: Data) -> "Together":
        """`given` is the user's data for the baseline, which replace those of its study."""
        base, notes = next(iter(scenarios.values())), list[str]()
        changed = frozenset(
            name for name, each in scenarios.items() if each is not base and _is_change(each, base)
        )
        data = {name: Data.of(each) for name, each in scenarios.items()}
        first = next(iter(scenarios))
        inherited, data[first] = data[first], data[first].replaced_by(given)
        kin: dict[str, list[str]] = {}
        for name, each in scenarios.items():
            alike = (
                k
                for k in kin
                if scenarios[k].model == each.model
                and data[name].adds_nothing_to(inherited if k == first else data[k])
            )
            kin.setdefault(first if name in changed else next(alike, name), []).append(name)
        families = []
        for root, members in kin.items():
            own = data[root]
            if root != first and own.bootstrap is not None and own.bootstrap == inherited.bootstrap:
                own = replace(own, bootstrap=None)  # They are resamples of another model.
            if len(scenarios) > 1:
                own = own.best(notes)
            problem = scenarios[root].problem
            measures = {
                _key(name, k): reward
                for name in members
                for k, reward in scenarios[name].problem.measures.items()
            }
            source = source_of(
                replace(problem, model=own.model_behind(scenarios[root]), measures=measures),
                own,
                SampleReader(own.pooled, notes),
            )
            families.append(_Family(members, source))
        if given.pooled is not None and data[first].sample_size is None:
            notes.append(POOLED_UNUSED)
        together = cls(scenarios, families, changed, notes)
        notes += together._independence() if together.is_uncertain else ()
        return together

    @property
    def _sources(self) -> list[Source]:
        return [family.source for family in self.families if family.source is not None]

    @cached_property
    def _studies(self) -> dict[str, tuple[Studied, str | None]]:
        """For a scenario with uncertain values, the study that draws them, and its name there."""
        found: dict[str, tuple[Studied, str | None]] = {}
        studies = [each.study for each in self.scenarios.values() if each.study is not None]
        for name, each in self.scenarios.items():
            places = [
                (study, key)
                for study in studies
                for key, other in study.scenarios.items()
                if other is each.study and study.redraw is not None
            ]
            if places:
                found[name] = places[0]
            elif each.study is not None and each.study.redraw is not None:
                found[name] = each.study, None
        return found

    @property
    def is_uncertain(self) -> bool:
        """Whether there is any source of uncertainty."""
        return bool(self._sources or self._studies)

    def _independence(self) -> Iterator[str]:
        """Notes on what is taken as known, and on what is drawn apart."""
        groups: dict[Hashable, list[str]] = {}
        for family in self.families:
            source, names = family.source, family.members
            if source is not None or names[0] in self._studies:
                for name in names:
                    yield from taken_as_known(self.scenarios[name].problem, source)
            if isinstance(source, Coefficients):
                groups.setdefault(origins_of(source.fit)[0][0], []).extend(names)
            elif source is not None:
                groups.setdefault(isinstance(source, Bootstrap) or names[0], []).extend(names)
            elif names[0] not in self._studies:
                yield (
                    f"The model of {quoted(names)} is taken as known. To vary it with the "
                    "baseline, give it as a change to the baseline's model."
                )
            if isinstance(source, Survey) and source.of_prevalence and len(names) > 1:
                said = (
                    "Scenarios share the draws of a prevalence that is the same in them. "
                    "Prevalences that differ are taken to be from independent surveys."
                )
                if len({_surveys(self.scenarios[name].problem) for name in names}) > 1:
                    said += (
                        " If one is only an edit of another, the intervals are far too wide. For "
                        "one draw, keep the prevalence and multiply the measure (the key scale)."
                    )
                    warn(said)
                yield said
        if len(groups) > 1:
            listed = "; ".join(quoted(names) for names in groups.values())
            said = f"These scenarios are taken to rest on independent data: {listed}."
            if self._may_be_edits([names[0] for names in groups.values()]):
                said += (
                    " If one is only an edit of the baseline's inputs, the intervals are far too "
                    "wide. For one draw, give it as the key changes of a study's scenario, or as "
                    "a function of the baseline's model."
                )
                warn(said)
            yield said
        if sum(isinstance(source, Bootstrap) for source in self._sources) > 1:
            yield "The scenarios' bootstrap models are paired in the order in which they are given."
        if len({id(study) for study, _ in self._studies.values()}) > 1:
            yield "The uncertain values of different studies are drawn independently."
        if self._studies and self._sources:
            yield "The uncertain values are drawn independently of the data."
        if any(
            self.scenarios[name].measures is not None and not self.scenarios[name].amends
            for name in self._studies
        ):
            yield "The measures that are given in place of the study's are taken as known."

    def _may_be_edits(self, names: list[str]) -> bool:
        """Whether any is from the baseline's own study, whose data it may have inherited."""
        study = next(iter(self.scenarios.values())).study
        listed = () if study is None else study.scenarios.values()
        return any(self.scenarios[name].study is each for name in names for each in listed)

    def intervals(
        self, evaluate: Callable[[Problems], Floats], method: str | None, draws: int, level: float,
        seed: int | None, *, seed_is_used: bool = False,
    ) -> tuple[Floats, Found]:  # fmt: skip
        """The value of `evaluate` at the estimates, and its intervals."""
        sources = self._sources
        if not self.is_uncertain:
            raise no_source(next(iter(self.scenarios.values())).model)
        fitted = bool(sources) and all(isinstance(source, Coefficients) for source in sources)
        methods = ("delta", "draws", "bootstrap")[bool(self._studies) :] if fitted else ("draws",)
        chosen = checks.choice(
            "method for this source", methods[0] if method is None else method, methods
        )
        counts = {len(source.models) for source in sources if isinstance(source, Bootstrap)}
        if len(counts) > 1:
            raise InputError("The scenarios have different numbers of bootstrap models.")
        listed = not self._studies and all(isinstance(source, Bootstrap) for source in sources)
        is_random = chosen != "delta" and not listed
        if draws != DRAWS and counts and is_random:
            self.notes.append("draws (--draws) was not used: there is one to a bootstrap model.")
        for name, given in (("draws", draws != DRAWS), ("seed", seed is not None)):
            if given and not is_random and not (name == "seed" and seed_is_used):
                self.notes.append(
                    f"{name} (--{name}) was not used, since nothing is drawn at random here."
                )
        estimate = evaluate(self._made([source.problem for source in sources], self.scenarios))
        if chosen == "delta":
            intervals = delta_intervals(
                lambda z: evaluate(self._made(self._shifted(z), self.scenarios)),
                estimate, self._places[0], level,
            )  # fmt: skip
            return estimate, Found(intervals, "the delta method", None)
        count = counts.pop() if counts else checks.whole("draws", draws, 2, 10**7)
        seed = choose_seed(seed)
        resamples = self._resamples(count, seed, chosen == "bootstrap")
        intervals = percentile_intervals(map(evaluate, resamples), count, level)
        drawn = [source.drawn for source in sources] + ["uncertain values"] * bool(self._studies)
        described = f"{count:,} draws of the {' and the '.join(dict.fromkeys(drawn))}"
        if listed:
            described = f"{count:,} bootstrap models"
        elif chosen == "bootstrap":
            described = f"{count:,} bootstrap resamples of the panel"
            described += ", with draws of the uncertain values" * bool(self._studies)
        return estimate, Found(intervals, described, seed if is_random else None)

    @cached_property
    def _places(self) -> tuple[int, list[tuple[Coefficients, Floats, list[int]]]]:
        """How many normal values move all the coefficients; and each fit, its root and its own."""
        runs: dict[Hashable, range] = {}
        size, fits = 0, []
        for source in self._sources:
            if isinstance(source, Coefficients):
                origins = origins_of(source.fit)
                for key, length in origins:
                    if key not in runs:
                        runs[key], size = range(size, size + length), size + length
                fits.append((source, source.root(), [k for key, _ in origins for k in runs[key]]))
        return size, fits

    def _shifted(self, z: Floats) -> list[Problem]:
        return [source.shifted(root @ z[own]) for source, root, own in self._places[1]]

    def _resamples(self, count: int, seed: int, refit: bool) -> Iterator[Problems]:
        rng, of_values = np.random.default_rng(seed), np.random.default_rng([seed, 0, 1])
        normals = rng.standard_normal((count, 0 if refit else self._places[0]))
        streams: dict[Hashable, np.random.Generator] = {}
        runs: list[Iterator[Problem] | None] = []
        for source in self._sources:
            if isinstance(source, Bootstrap):
                runs.append(source.resamples())
            elif isinstance(source, Survey):
                runs.append(source.resamples(count, rng))
            elif refit:  # Estimates from one fit get copies of one stream, and so its resamples.
                own = np.random.default_rng([seed, len(streams), 2]) if streams else rng
                stream = streams.setdefault(origins_of(source.fit)[0][0], own)
                runs.append(source.refits(count, deepcopy(stream)))
            else:
                runs.append(None)
        for z in normals:
            shifted = iter(() if refit else self._shifted(z))
            drawn = [next(shifted if run is None else run) for run in runs]
            yield self._made(drawn, self._redrawn(of_values))

    def _redrawn(self, rng: np.random.Generator) -> Mapping[str, Scenario]:
        """The scenarios under one draw of the uncertain values."""
        found, drawn = dict(self.scenarios), {}
        for name, (study, key) in self._studies.items():
            assert study.redraw is not None
            if id(study) not in drawn:
                drawn[id(study)] = study.redraw(rng)
            whole = drawn[id(study)]
            found[name] = found[name].redrawn(whole if key is None else whole.scenarios[key])
        return found

    def _made(self, drawn: list[Problem], scenarios: Mapping[str, Scenario]) -> Problems:
        """Every scenario's problem, from that of each source and from the uncertain values."""
        made, each_source = {}, iter(drawn)
        for family in self.families:
            root, source = family.members[0], family.source
            data = None if source is None else next(each_source)
            surveyed = isinstance(source, Survey) and source.of_prevalence
            for name in family.members:
                own, first = scenarios[name], self.scenarios[name]
                if data is None and (name == root or name in self._studies):
                    made[name] = own.problem
                    continue
                if own is not first:
                    self._require_apart(name, own, surveyed)
                model = scenarios[root].model if data is None else data.model
                if name in self.changed and own.change is not None:
                    model = own.change(model)
                measures = own.problem.measures
                if data is not None and surveyed:
                    redrawn = {k: data.measures[_key(name, k)] for k in first.problem.names}
                    measures = {
                        k: redrawn[k] if prevalences_in({k: reward}) else reward
                        for k, reward in measures.items()
                    }
                made[name] = replace(own.problem, model=model, measures=measures)
                if name != root:  # Its own prevalences may begin at another age.
                    start: Any = own.problem.start
                    made[name] = Problem.of(model, measures, start, own.problem.start_age)
        return {name: made[name] for name in scenarios}

    def _require_apart(self, name: str, redrawn: Scenario, surveyed: bool) -> None:
        """Refuse uncertain values that are in what the data vary too."""
        is_change = name in self.changed and redrawn.change is not None
        if (not is_change and redrawn.model != self.scenarios[name].model) or (
            surveyed and prevalences_in(redrawn.problem.measures)
        ):
            raise InputError(
                "Uncertain values cannot be drawn together with a sample size behind prevalences, "
                "nor with data behind a model that holds such values. Keep one source of "
                "uncertainty: take out the data, or fix the values."
            )
