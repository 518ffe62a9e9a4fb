"""Scenarios as users give them, checked once for both engines."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from ..alike import require_alike
from ..arrays.problem import Problem
from ..chain import Model
from ..estimate import Estimate, Fitted
from ..rewards.algebra import Measures, Reward
from ..start import Start
from ..support import checks
from ..support.errors import InputError, quoted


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


Source = Model | Estimate | Fitted
# A model, a model with measures of its own, or a study. The first scenario is the baseline.
Scenarios = Mapping[str, Source | tuple[Source, Measures] | Studied]


def problems_of(
    scenarios: Scenarios, measures: Measures, start: Start, start_age: float | None
) -> dict[str, Problem]:
    """A problem for each scenario, all with the same states, ages and names of measures.

    A scenario's own measures replace those of `measures` that have the same names.
    """
    given = checks.mapping("scenarios", scenarios, "{'base': a, 'new': b}")
    given = checks.keyed("scenarios", ((str(name), each) for name, each in given.items()))
    if len(given) < 2:
        raise InputError("Give at least two scenarios, the baseline first: {'base': a, 'new': b}.")
    problems: dict[str, Problem] = {}
    for name, each in given.items():
        try:
            problem = _problem(each, measures, start, start_age)
            base = next(iter(problems.values()), problem)
            require_alike(base.model, problem.model, durations=False)
            if set(base.names) != set(problem.names):
                raise InputError(
                    f"Its measures are {quoted(problem.names)}, and those of the baseline "
                    f"{quoted(base.names)}. Give all scenarios measures of the same names."
                )
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None
        problems[name] = problem.select(base.names)
    return problems


def _problem(given: Any, measures: Measures, start: Start, start_age: float | None) -> Problem:
    if isinstance(given, Studied):
        return Problem.of(
            given.model,
            given.measures if measures is None else measures,
            given.start if start is None else start,
            given.start_age if start_age is None else start_age,
        )
    model, own = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if isinstance(own, Mapping) and isinstance(measures, Mapping):
        own = {**measures, **own}
    model = model.estimate() if isinstance(model, Fitted) else model
    model = model.model if isinstance(model, Estimate) else model
    return Problem.of(model, measures if own is None else own, start, start_age)
