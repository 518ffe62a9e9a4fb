"""Scenarios as users give them, checked once for both engines."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeGuard, runtime_checkable

import numpy as np

from ..alike import require_alike, written_alike
from ..arrays.problem import Problem
from ..chain import Model, require_model
from ..estimate import Estimate, Fitted, with_model
from ..rewards.algebra import Measures, Reward
from ..start import Start
from ..support import checks
from ..support.errors import InputError, quoted

BASELINE = "baseline"
Change = Callable[[Model], Model]


@runtime_checkable
class Studied(Protocol):
    """A `mcwr.Study`, as far as a scenario needs it."""

    @property
    def model(self) -> Model: ...
    @property
    def measures(self) -> Mapping[str, Reward]: ...
    @property
    def start(self) -> Start: ...
    @property
    def start_age(self) -> float | None: ...
    @property
    def healthy(self) -> tuple[str, ...] | None: ...
    @property
    def logits(self) -> Estimate | None: ...
    @property
    def bootstrap(self) -> tuple[Model, ...]: ...
    @property
    def sample_size(self) -> Any: ...
    @property
    def pooled(self) -> bool | None: ...
    @property
    def scenarios(self) -> "Mapping[str, Studied]": ...
    @property
    def ratios(self) -> tuple[tuple[str, str], ...]: ...
    @property
    def redraw(self) -> "Callable[[np.random.Generator], Studied] | None": ...
    @property
    def change(self) -> Change | None: ...


def is_study(given: object) -> TypeGuard[Studied]:
    """`isinstance` would read every field, and the command would then count each as used."""
    return hasattr(given, "redraw") and hasattr(given, "scenarios")


Source = Model | Estimate | Fitted | Change
# A model, a function of the baseline's model, either with measures of its own, or a study. The
# first scenario is the baseline. A study alone stands for itself and its own scenarios.
Scenarios = Mapping[str, Source | tuple[Source, Measures] | Studied] | Studied


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario as it was given, which can be made again from other estimates.

    `measures`, `start` and `start_age` are the user's own. Where they are None those of `study`
    hold: its own study or, for a function, that of the baseline.
    """

    model: Model
    measures: Measures
    start: Start
    start_age: float | None
    estimate: Estimate | None = None
    change: Change | None = None
    study: Studied | None = None
    borrowed: bool = False  # Whether the study is the baseline's.
    amends: bool = False  # Whether `measures` replace only some of the study's.

    @classmethod
    def of(
        cls, given: Any, measures: Measures, start: Start, start_age: float | None,
        base: "Scenario | None" = None,
    ) -> "Scenario":  # fmt: skip
        """From one of the forms that `Scenarios` lists."""
        if is_study(given):
            fit = given.logits and with_model(given.logits, given.model)
            return cls(given.model, measures, start, start_age, fit, given.change, given)
        model, own = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        if isinstance(own, Mapping) and isinstance(measures, Mapping):
            own = {**measures, **own}
        amends, measures = measures is None, measures if own is None else own
        model = model.estimate() if isinstance(model, Fitted) else model
        if isinstance(model, Estimate):
            return cls(model.model, measures, start, start_age, model)
        if not callable(model):
            return cls(model, measures, start, start_age)
        if base is None:
            raise InputError("The baseline cannot be a function. Give a model first.")
        changed = model(base.model)
        if not isinstance(changed, Model):
            raise InputError(
                f"Its function gives a {type(changed).__name__}. Let it return a model, as "
                "lambda model: model.scaled([('H', 'U')], 0.8) does."
            )
        return cls(changed, measures, start, start_age, None, model, base.study, True, amends)

    @cached_property
    def problem(self) -> Problem:
        """What its results are of."""
        study, measures = self.study, self.measures
        if study is None:
            return Problem.of(self.model, measures, self.start, self.start_age)
        if self.amends and isinstance(measures, Mapping):
            measures = {**study.measures, **measures}
        return Problem.of(
            self.model,
            study.measures if measures is None else measures,
            study.start if self.start is None else self.start,
            study.start_age if self.start_age is None else self.start_age,
        )

    def redrawn(self, study: Studied) -> "Scenario":
        """With another draw of its study."""
        if self.borrowed:
            assert self.change is not None
            return replace(self, model=self.change(study.model), study=study)
        return replace(self, model=study.model, change=study.change, study=study)


def scenarios_of(
    scenarios: Scenarios, measures: Measures, start: Start, start_age: float | None
) -> dict[str, Scenario]:
    """The scenarios, all with the same states, ages and names of measures.

    A scenario's own measures replace those of `measures` that have the same names.
    """
    if is_study(scenarios):
        pairs: Any = [(BASELINE, scenarios), *scenarios.scenarios.items()]
    else:
        pairs = checks.mapping("scenarios", scenarios, "{'base': a, 'new': b}").items()
    given = checks.keyed("scenarios", ((str(name), each) for name, each in pairs))
    if len(given) < 2:
        raise InputError("Give at least two scenarios, the baseline first: {'base': a, 'new': b}.")
    found: dict[str, Scenario] = {}
    for name, each in given.items():
        with _in_scenario(name):
            first = next(iter(found.values()), None)
            found[name] = Scenario.of(each, measures, start, start_age, first)
            require_model(found[name].model)
    for name, model in written_alike({name: each.model for name, each in found.items()}).items():
        with _in_scenario(name):
            found[name] = replace(found[name], model=model)
            problem, base = found[name].problem, next(iter(found.values())).problem
            require_alike(base.model, problem.model, durations=False)
            if set(base.names) != set(problem.names):
                raise InputError(
                    f"Its measures are {quoted(problem.names)}, and those of the baseline "
                    f"{quoted(base.names)}. Give all scenarios measures of the same names."
                )
    return found


@contextmanager
def _in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the scenario {name!r}: {error}") from None


def problems_in(scenarios: Mapping[str, Scenario]) -> dict[str, Problem]:
    """Their problems, with the measures in the baseline's order."""
    names = next(iter(scenarios.values())).problem.names
    return {name: each.problem.select(names) for name, each in scenarios.items()}


def problems_of(
    scenarios: Scenarios, measures: Measures, start: Start, start_age: float | None
) -> dict[str, Problem]:
    """A problem for each of a user's scenarios."""
    return problems_in(scenarios_of(scenarios, measures, start, start_age))
