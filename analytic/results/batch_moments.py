"""Exact moments of many models at once, as in a bootstrap."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...model.arrays.durations import with_durations
from ...model.arrays.rows import forgets_start
from ...model.arrays.schedule import Lifetime, from_each_age
from ...model.chain import Model, require_model, space_of
from ...model.probabilities import closed, living_rows, require_mortal, rescale
from ...model.result import Result, conventions_of
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.limits import require_memory
from ...model.support.progress import track
from ...model.support.running import choose_threads
from ...model.support.types import Floats, frozen
from ..numerics.backward import backward
from ..numerics.solution import statistics, step_moments
from .moments import moments

# Models are checked and solved in groups of about this many probabilities, which stay in cache.
_GROUP = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class BatchMoments(Result):
    """Exact statistics of many models, from `analytic.batch_moments`.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        measures: The names of the measures.

    Examples:
        >>> import mcwr
        >>> model = mcwr.examples.italy()
        >>> mcwr.analytic.batch_moments(model, [model.P, model.P]).sd.shape
        (2, 3, 71, 2)
    """

    measures: tuple[str, ...]
    _model: Model
    _moments: Floats

    @property
    def mean(self) -> Floats:
        """The mean, as an array `[model, measure, age, state]`."""
        return self._moments[..., 1]

    @property
    def variance(self) -> Floats:
        """The variance, as an array `[model, measure, age, state]`."""
        return self._moments[..., 2]

    @property
    def sd(self) -> Floats:
        """The standard deviation, as an array `[model, measure, age, state]`."""
        return np.sqrt(self.variance)

    @property
    def cv(self) -> Floats:
        """The coefficient of variation, as an array `[model, measure, age, state]`."""
        return statistics(self._moments)["cv"]

    @property
    def skewness(self) -> Floats:
        """The skewness, as an array `[model, measure, age, state]`."""
        return statistics(self._moments)["skewness"]

    def to_frame(self) -> pd.DataFrame:
        """Columns: model, measure, age, state, mean, variance, sd, cv, skewness."""
        levels = [range(len(self._moments)), self.measures, self._model.ages, self._model.states]
        index = pd.MultiIndex.from_product(levels, names=["model", "measure", "age", "state"])
        columns = {name: values.ravel() for name, values in statistics(self._moments).items()}
        return pd.DataFrame(columns, index).reset_index()

    def _title(self) -> str:
        return f"Exact statistics of {len(self._moments):,} models"


def batch_moments(
    model: Model, P: ArrayLike, measures: Measures = None, *, threads: int | None = None
) -> BatchMoments:
    """The first three moments of many models that differ only in their probabilities.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader. It gives the
            ages, states and conventions that all share.
        P: The transition probabilities, as an array `[model, age, from, to]`.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        threads: How many threads to use. By default, one for each processor.

    Returns:
        `BatchMoments`, in which each statistic is an array `[model, measure, age, state]`.

    Raises:
        InputError: If `P` has the wrong shape or a row that is not valid, or if the result would
            not fit in memory.

    Examples:
        >>> import mcwr
        >>> adl, gali = mcwr.examples.italy("ADL"), mcwr.examples.italy("GALI")
        >>> batch = mcwr.analytic.batch_moments(adl, [adl.P, gali.P])
        >>> batch.mean[:, 0, 0, 0].round(2).tolist()  # Healthy life expectancy at 50.
        [30.92, 21.02]
    """
    named = resolve_measures(require_model(model), measures)
    if model.time == "continuous":
        raise InputError(
            "batch_moments takes the probabilities of steps, and this model is in continuous time. "
            "Call analytic.moments on model.replace(rates=...) for each, or use model.discretize()."
        )
    stack = P if isinstance(P, np.ndarray) and P.dtype == np.float64 else checks.numbers("P", P)
    if stack.ndim != 4 or stack.shape[1] != len(model.ages) or not len(stack):
        raise InputError(
            f"P has shape {stack.shape}. Arrange it as P[model, age, from, to], with the model's "
            f"{len(model.ages)} ages."
        )
    threads = choose_threads(threads)
    remembering = with_durations(model, named.values())
    schedule, rows = from_each_age(remembering, named)
    shape = (len(stack), len(named), len(rows), len(model.phases), 4)
    require_memory(8.0 * np.prod(shape), "These moments", "Pass fewer models at a time.")
    out = np.empty(shape)
    # Rewards are laid out once, unless they depend on the probabilities or on the starting age.
    one_by_one = (
        remembering is not model
        or bool(schedule.once)
        or not all(map(forgets_start, named.values()))
        or any(isinstance(draw.table, Lifetime) and draw.table.own for draw in schedule.draws)
    )
    mean, noise = step_moments(schedule.given(), 3)
    size = max(1, _GROUP // schedule.P.size)

    def solve(first: int) -> None:
        group = _checked(model, stack[first : first + size], first)
        if one_by_one:
            for k, table in enumerate(group, start=first):
                found = moments(model.replace(P=table), named)._moments
                out[k][:, : len(model.ages), space_of(model).entry] = found
            return
        if model.last_age == "close":
            group[:, -1] = closed(group[:, -1])
        if len(schedule.P) > len(model.ages):
            group = group.take(schedule.source, axis=1)
        backward(
            group, mean, noise, schedule.discount, schedule.final, 3, out[first : first + size]
        )

    firsts = range(0, len(stack), size)
    with ThreadPoolExecutor(1 if one_by_one else threads) as pool:
        for _ in track(pool.map(solve, firsts), len(firsts), "Solving models"):
            pass
    found = out[:, :, : len(model.ages)]
    if not space_of(model).is_plain:
        found = found.take(space_of(model).entry, axis=3)
    for index, known in enumerate(schedule.known_orders()):
        found[:, index, ..., known + 1 :] = np.nan
    return BatchMoments(
        conventions_of(model, named, schedule), schedule.names, model, frozen(found)
    )


def _checked(model: Model, group: Floats, first: int) -> Floats:
    """A checked and rescaled copy of some of the models."""
    group = np.array(living_rows(group, model.P.shape[1], model.P.shape[2]), order="C")
    rescale(
        group,
        lambda at: f"model {first + at[0]}, age {model.ages[at[1]]:g}, from {model.phases[at[2]]}",
        model.phases + model.absorbing,
    )
    if model.last_age == "open":
        for k, table in enumerate(group, start=first):
            require_mortal(table[-1], model.phases, f"model {k}")
    return group
