"""The simulator against the exact engine."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import reduce

import pandas as pd

from ..microsim.kernels.philox import MAX_PEOPLE
from ..microsim.plan import Plan
from ..microsim.runner import Run
from ..model.arrays.schedule import for_cohort
from ..model.chain import Model, require_model
from ..model.result import choose_pair, conventions_of
from ..model.rewards.algebra import Measures, Reward
from ..model.rewards.kinds import resolve_measures
from ..model.start import Start, StartingMix, resolve_start
from ..model.support import checks
from ..model.support.errors import InputError
from .inference.derived import derived_table
from .inference.expected import Reference
from .inference.observed import Evidence, Gatherer
from .inference.p_values import critical_z, run_tests
from .result import Validation

_PERSON_NUMBERS = 256 * MAX_PEOPLE


def pair_of(names: Sequence[str], pair: Sequence[str] | None) -> tuple[int, int] | None:
    """The places of the two measures whose joint distribution is tested, if there are two."""
    if pair is None and len(names) < 2:
        return None
    first, second = choose_pair(names, pair)
    return names.index(first), names.index(second)


def reference_for(
    model: Model,
    measures: Mapping[str, Reward],
    origin: StartingMix,
    pair: Sequence[str] | None,
    components: bool = False,
) -> Reference:
    """What the exact engine claims of a cohort."""
    schedule = for_cohort(model, measures, origin.shares)
    return Reference(schedule, pair_of(list(measures), pair), components)


def gather(run: Run, plan: Plan, gatherer: Gatherer) -> Evidence:
    """Simulate the run, and add up what it shows."""
    return reduce(operator.add, run.reduce(plan, gatherer, gatherer.group_means is not None))


def _origins(
    model: Model, start: Start, start_age: float | None, every_state: bool, ages: Iterable[float]
) -> list[StartingMix]:
    origins = [resolve_start(model, start, start_age)]
    if not isinstance(ages, Iterable):
        raise InputError(f"at_ages must be a list of ages, such as [50, 70], not {ages!r}.")
    ages = list(ages)
    if every_state:
        own = model.ages[origins[0].shares.any(axis=1).argmax()]
        origins += [resolve_start(model, s, age) for age in [own, *ages] for s in model.states]
    else:
        origins += [resolve_start(model, start, age) for age in ages]
    return list({origin.shares.tobytes(): origin for origin in origins}.values())


def validate(
    model: Model,
    measures: Measures = None,
    *,
    n: int = 1_000_000,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    alpha: float = 0.01,
    pair: Sequence[str] | None = None,
    every_state: bool = False,
    at_ages: Iterable[float] = (),
    components: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Validation:
    """Simulate `n` lives and test them against the exact values.

    The tests cover means, variances, third moments, covariances and, where they exist, the
    distributions and the three indices.

    Args:
        alpha: The chance of a false "fail" that is allowed for all tests together.
        pair: The two measures whose joint distribution is tested; by default the first two.
        every_state: Also check `n` lives from each living state.
        at_ages: Also check `n` lives from each of these starting ages.
        components: Also test the variance among trajectories and between starting groups.
    """
    named = resolve_measures(require_model(model), measures)
    alpha, run = checks.proportion("alpha", alpha), Run.of(n, seed, threads, executor)
    origins = _origins(model, start, start_age, every_state, at_ages)
    checks.whole("The number of lives from all starts", len(origins) * run.n, 1, _PERSON_NUMBERS)
    references = [reference_for(model, named, origin, pair, components) for origin in origins]
    z_limit = critical_z(alpha, sum(len(r.claims) + len(r.distributions) for r in references))
    tests, derived = [], []
    for k, (origin, reference) in enumerate(zip(origins, references, strict=True)):
        gatherer = Gatherer.of(reference, run.n)
        evidence = gather(replace(run, first=k * run.n), Plan(reference.schedule), gatherer)
        tests += [replace(t, start=origin.label) for t in run_tests(gatherer, evidence, z_limit)]
        derived.append(derived_table(reference, evidence, named))
        derived[-1].insert(0, "start", origin.label)
    label = origins[0].label + f" and {len(origins) - 1} more" * (len(origins) > 1)
    conventions = conventions_of(model, named, references[0].schedule, origins[0], run.seed)
    return Validation(
        replace(conventions, start=label),
        run.n,
        alpha,
        tuple(tests),
        pd.concat(derived, ignore_index=True),
    )
