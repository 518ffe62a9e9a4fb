"""The tables `measures` and `parts` of a study file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...model.ages import Profile, Timeline
from ...model.chain import Model
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Reward, parts_of
from ...model.support import checks
from ...model.support.errors import InputError, unknown
from ..options import Options
from . import keys
from .keys import at, parse
from .models import build
from .values import Values, move

_KINDS: dict[str, type[keys.MeasureKeys]] = {
    "occupancy": keys.OccupancyKeys,
    "value": keys.ValueKeys,
    "initial_value": keys.InitialValueKeys,
    "transitions": keys.TransitionKeys,
    "transition_value": keys.TransitionValueKeys,
    "entries": keys.CrossingKeys,
    "exits": keys.CrossingKeys,
    "episodes": keys.EpisodeKeys,
    "prevalence": keys.PrevalenceKeys,
    "life_lost": keys.LifeLostKeys,
    "lost": keys.LostKeys,
    "sum": keys.SumKeys,
    "by_state": keys.ByStateKeys,
    "groupings": keys.GroupingKeys,
    "daly": keys.DalyKeys,
}
# These make several measures, under names of their own.
_SEVERAL = (keys.ByStateKeys, keys.GroupingKeys, keys.DalyKeys)


@dataclass
class Measures:
    """Builds each reward once, so that all sums that use it share its random draws."""

    study: keys.StudyKeys
    model: Model
    values: Values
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
                kind = checks.choice("kind", given.get("kind", "occupancy"), list(_KINDS))
                spec = parse(_KINDS[kind], given)
                made = (
                    self._several(spec) if isinstance(spec, _SEVERAL) else {name: self._one(spec)}
                )
                self._made[name] = {key: self._adjusted(r, spec) for key, r in made.items()}
            self._open.pop()
            self.units |= dict.fromkeys(made, spec.unit) if spec.unit else {}
        return self._made[name]

    def _adjusted(self, reward: Reward, spec: keys.MeasureKeys) -> Reward:
        # Laying the reward on the model now lets an error name its place in the file.
        for part in parts_of(reward) if not isinstance(spec, keys.SumKeys) else ():
            part.term.lay(Timeline.of(self.model, part.term.reach()))
        reward = reward if spec.scale == 1 else reward * spec.scale
        reward = reward if spec.discount is None else reward.discounted(spec.discount)
        return reward if spec.horizon is None else reward.horizon(spec.horizon)

    def _named(self, name: str) -> Reward:
        entries = self.study.parts | self.study.measures
        known = [n for n, e in entries.items() if _KINDS.get(str(e.get("kind"))) not in _SEVERAL]
        if name in known:
            return self._entry(name)[name]
        for entry in [entry for entry in entries if entry not in known and entry not in self._open]:
            if name in self._entry(entry):
                return self._entry(entry)[name]
            known += self._entry(entry)
        raise unknown("measure or part", name, known)

    def _several(self, spec: keys.MeasureKeys) -> dict[str, Reward]:
        if isinstance(spec, keys.DalyKeys):
            disability = self._named(spec.disability)
            return rewards.daly(spec.causes, disability, standard=self._standard(spec))
        assert isinstance(spec, keys.GroupingKeys | keys.ByStateKeys)
        timing = spec.timing or self.study.timing
        if isinstance(spec, keys.ByStateKeys):
            return rewards.by_state(self.model, timing=timing)
        return rewards.groupings(
            self._shares(spec.shares), ordinal=spec.ordinal, timing=timing, partial=spec.partial
        )

    def _one(self, spec: keys.MeasureKeys) -> Reward:
        values = self.values
        if isinstance(spec, keys.SumKeys):
            terms = dict.fromkeys(spec.of, 1) if _all_text(spec.of) else spec.of
            if not isinstance(terms, Mapping) or not terms or len(terms) != len(spec.of):
                raise InputError("of takes distinct names, or factors such as { a = 1, b = -0.5 }.")
            scaled = [self._named(n) * checks.number(n, factor) for n, factor in terms.items()]
            return sum(scaled[1:], scaled[0])
        assert isinstance(spec, keys.WindowKeys)
        ages = None if spec.ages is None else (spec.ages[0], spec.ages[1])
        if isinstance(spec, keys.EpisodeKeys):
            return rewards.episodes(spec.states, ages=ages, cells=self._cells(spec.cells))
        if isinstance(spec, keys.InitialValueKeys):
            return rewards.initial_value(self._worth(spec), ages=ages)
        if isinstance(spec, keys.LostKeys):
            model = self._standard_model(spec.standard_model)
            return rewards.lost(self._named(spec.of), spec.causes, standard=model, ages=ages)
        if isinstance(spec, keys.CrossingKeys):
            count = rewards.entries if spec.kind == "entries" else rewards.exits
            return count(spec.states, ages=ages)
        if isinstance(spec, keys.TransitionKeys):
            return rewards.transitions([*map(move, spec.moves)], ages=ages)
        if isinstance(spec, keys.TransitionValueKeys):
            with at("values"):
                checks.keyed("values", ((move(k), v) for k, v in spec.values.items()))
                paid = {move(k): v for k, v in values.each(spec.values, values.value).items()}
            return rewards.transition_value(paid, ages=ages)
        if isinstance(spec, keys.LifeLostKeys):
            standard = self._standard(spec)
            return rewards.life_lost(spec.causes, standard=standard, timing=spec.timing, ages=ages)
        assert isinstance(spec, keys.PrevalenceKeys | keys.OccupancyKeys | keys.ValueKeys)
        timing = spec.timing or self.study.timing
        if isinstance(spec, keys.PrevalenceKeys):
            levels = spec.levels
            if isinstance(levels, Mapping):
                with at("levels"):
                    levels = values.each(levels, values.numbers)
            return rewards.prevalence(
                self._shares(spec.shares), levels, timing=timing, partial=spec.partial, ages=ages
            )
        cells = self._cells(spec.cells)
        if isinstance(spec, keys.OccupancyKeys):
            return rewards.occupancy(spec.states, timing=timing, ages=ages, cells=cells)
        return rewards.value(
            self._worth(spec),
            timing=timing, partial=spec.partial, moves=spec.moves, ages=ages, cells=cells,
        )  # fmt: skip

    def _cells(self, given: Any) -> Profile | None:
        with at("cells"):
            return None if given is None else self.values.numbers(given)

    def _worth(self, spec: keys.ValueKeys | keys.InitialValueKeys) -> Any:
        if (spec.value is None) == (spec.values is None):
            raise InputError("Give either value, for all living states, or values, by state.")
        with at("value" if spec.values is None else "values"):
            if spec.values is None:
                return self.values.value(spec.value)
            return self.values.each(spec.values, self.values.value)

    def _shares(self, given: Any) -> Any:
        with at("shares"):
            return self.values.levels(given)

    def _standard(self, spec: keys.LifeLostKeys | keys.DalyKeys) -> Model | Profile | None:
        if spec.standard_model is None:
            with at("standard"):
                return None if spec.standard is None else self.values.numbers(spec.standard)
        if spec.standard is not None:
            raise InputError("Give either standard or standard_model, not both.")
        return self._standard_model(spec.standard_model)

    def _standard_model(self, given: dict[str, Any] | None) -> Model | None:
        with at("standard_model"):
            return None if given is None else build(given, self.values, Options()).model


def _all_text(given: object) -> bool:
    return isinstance(given, list) and all(isinstance(item, str) for item in given)
